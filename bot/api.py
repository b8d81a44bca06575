"""All that a strategy and its test import. The strategy worker loads this, so it must stay quick to import."""

from abc import ABC, abstractmethod
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, get_args

from msgspec.structs import replace
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from bot.bonds.pricing import Pricing
from bot.bonds.tax import de_minimis_range
from bot.bonds.terms import Bond
from bot.model.desk_tables import Cells
from bot.model.estimates import Basis
from bot.model.trades import Side
from bot.model.view import NO_BOOK, Book, Fair, Level, LiveQuote, Pass, Quote, Rfo, View

__all__ = [
    "Bond",
    "Book",
    "Fair",
    "Field",
    "Level",
    "LiveQuote",
    "Pass",
    "Quote",
    "Rfo",
    "Side",
    "Strategy",
    "View",
    "band_margin",
    "make_rfo",
    "make_view",
    "near_de_minimis",
]

_SETTLE = date(2026, 1, 15)
_BOND = Bond("US99000AAA79", "corporate", 5.0, date(2031, 1, 15), calls=())


class Strategy(ABC):
    """The base class of a pricing strategy, which answers each RFO with a `Quote` or a `Pass`.

    A strategy must keep no state between calls, so that the same RFO and view always give the same answer.
    """

    class Params(BaseModel):
        """Subclass this to declare the keys of `params`. They are checked when the strategy is loaded."""

        model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

        @field_validator("*", mode="before")
        @classmethod
        def _flag_is_no_number(cls, value: object, info: ValidationInfo) -> object:
            """Refuses true and false for a number. Otherwise `margin = false` would be a margin of zero."""
            annotation = cls.model_fields[str(info.field_name)].annotation
            kinds = get_args(annotation) or (annotation,)
            if isinstance(value, bool) and bool not in kinds and (float in kinds or int in kinds):
                raise ValueError("it must be a number")
            return value

    params: Any

    def __init__(self, **params: Any) -> None:
        self.params = self.Params(**params)

    @abstractmethod
    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        """Answers a new RFO. An exception, or an answer that comes too late, is recorded as a pass."""

    def reprice(self, rfo: Rfo, view: View) -> Quote | Pass | None:
        """Reconsiders the live quote `view.quote`, after the order book or fair value has moved.

        A Quote changes its price, a Pass withdraws it, and None leaves it as it is.
        """
        return None


def near_de_minimis(view: View, within_bp: float) -> bool:
    """Whether a smaller move in yield than this would take a tax-exempt municipal to its de minimis threshold."""
    if not within_bp or (threshold := de_minimis_range(view.bond, view.settle)) is None:
        return False
    reach = within_bp * view.fair.dv01
    return threshold[0] - reach < view.fair.price < threshold[1] + reach


def band_margin(view: View, share: float) -> dict[str, float]:
    """Returns that share of an estimate's band in points, as a part of a margin named "band". A mark has no such part.

    We win most often where an estimate is most wrong, so a margin that ignores the band loses money.
    """
    return {"band": share * view.fair.band_bp * view.fair.dv01} if share and view.fair.band_bp else {}


def make_rfo(side: str = "bid", face: int = 100_000, *, summon: bool = False) -> Rfo:
    """Returns an RFO for a test. The side is ours: "bid" or "offer"."""
    return Rfo("RFO-1", Side(side), face, summon)


def make_view(
    price: float = 100.0,
    *,
    bond: Bond = _BOND,
    settle: date = _SETTLE,
    age: float = 0.0,
    spread: float | None = None,
    book: Book = NO_BOOK,
    position: int = 0,
    dv01: float = 0.0,
    time_left: float = 4.0,
    fees: float = 0.0,
    tick: float = 0.001,
    quote: LiveQuote | None = None,
    basis: Basis = "mark",
    band_bp: float | None = None,
    cost: float | None = None,
    days_held: int | None = None,
    data: dict[str, Cells] | None = None,
) -> View:
    """Returns a view for a test, with a fair value of `price`. The default bond is a five-year 5% corporate."""
    value = Pricing(bond, settle).at_price(price)
    as_of = datetime.combine(settle, time(), UTC) - timedelta(seconds=age)
    fair = Fair(price, value.yield_, spread, value.duration, value.dv01, value.workout, age, as_of, None, mark=price)
    fair = replace(fair, principal=bond.factor, basis=basis, band_bp=band_bp)
    rows = {name.lower(): row for name, row in (data or {}).items()}
    return View(bond, fair, book, position, dv01, time_left, settle, fees, tick, quote, cost, days_held, rows)
