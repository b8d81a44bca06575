"""All that a strategy imports."""

from abc import ABC, abstractmethod
from typing import Any

from pydantic import BaseModel, ConfigDict

from bot.bonds.terms import Bond
from bot.model.holdings import Side
from bot.model.view import Book, Fair, Level, Pass, Quote, Rfo, View

__all__ = ["Bond", "Book", "Fair", "Level", "Pass", "Quote", "Rfo", "Side", "Strategy", "View"]


class Strategy(ABC):
    """Prices RFOs. It keeps no state between calls, so the same RFO and view give the same answer."""

    class Params(BaseModel):
        """Subclass this to declare the keys of `params`. They are checked when the strategy is loaded."""

        model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    params: Any

    def __init__(self, **params: Any) -> None:
        self.params = self.Params(**params)

    @abstractmethod
    def price(self, rfo: Rfo, view: View) -> Quote | Pass: ...

    def reprice(self, rfo: Rfo, view: View) -> Quote | Pass | None:
        """Called when the book or fair value moves under `view.quote`.

        A Quote changes its price, a Pass withdraws it, and None leaves it as it is.
        """
        return None
