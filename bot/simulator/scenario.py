"""The settings of one run of the simulator."""

from dataclasses import dataclass, fields
from random import Random
from typing import Literal, get_args

Units = Literal["bonds", "face"]


@dataclass(frozen=True)
class VenueBehaviour:
    """How the simulator behaves on each point that the venue's specification leaves open."""

    deadline_zone: Literal["new_york", "utc"] = "new_york"
    deadline_form: Literal["seconds", "milliseconds", "absent"] = "seconds"
    """How tags 62 and 126 are written. Whole seconds are rounded down, which shortens collection."""
    automatic_removal: bool = True
    """Whether the venue cancels a quote that the dealer has left resting after ExpireTime."""
    fills_on: Literal["rq", "tr", "both"] = "rq"
    cancels_on_loss_of: Literal["either", "rq", "tr"] = "either"
    reports_mass_cancels: bool = False
    """Whether each quote lost to a disconnect, a halt or Cancel All gets a status report."""
    halt_signal: Literal["status", "cancel_all", "logout"] = "status"
    """What TR does in a halt, besides sending the market's state."""
    ticket_type: Literal["as_ended", "F", "4"] = "as_ended"
    """Tag 150 of a ticket. `as_ended` is F for a filled quote and 4 for a cancelled one."""
    rest_cancelled_type: Literal["0", "4"] = "0"
    """Tag 150 of the report that cancels the rest of a partly filled quote."""
    final_fill: Literal["own", "total"] = "own"
    """Whether 32 and 31 of a final fill are its own, or the total and the average."""
    change_size: Literal["remainder", "total", "cancel-on-fill"] = "total"
    units: Units = "bonds"
    quote_units: Units = "bonds"
    id_source: Literal["isin", "cusip", "figi"] = "isin"
    security_list: Literal["y", "AA"] = "y"

    @classmethod
    def drawn(cls, seed: int) -> "VenueBehaviour":
        """Returns a behaviour in which each answer is drawn at random from the seed."""
        choose = Random(f"readings {seed}").choice
        return cls(**{each.name: choose(get_args(each.type) or (True, False)) for each in fields(cls)})


@dataclass(frozen=True)
class Scenario:
    """The pace and the events of one run of the simulator. Its times are in seconds from the exchange's start."""

    seed: int = 0
    requests_per_second: float = 1.0
    """The average rate of requests, counting those that come in lists."""
    list_size: int = 12
    """One arrival in fifty is a list of this many requests at once."""
    collection_seconds: float = 5.0
    firm_seconds: float = 25.0
    amended_share: float = 0.02
    """The share of the dealer's traded quotes whose first fill is corrected or bust."""
    benchmark_seconds: float = 5.0
    """How often the markets in benchmark Treasuries are renewed."""
    halts: tuple[tuple[float, float], ...] = ()
    """The start and the end of each halt. Halts and closes must not overlap."""
    closes: tuple[tuple[float, float], ...] = ()
    jumps: tuple[tuple[float, float], ...] = ()
    """The time of each jump in rates, and the basis points by which the whole curve then moves."""
    large_minima: bool = False
    """Whether a quote's MINQTY is about half of its first size, so that a taker can leave an untradeable remainder."""
    unknown_groups: bool = False
    """Whether messages carry repeating groups, and have types, that the specification does not mention."""
    behaviour: VenueBehaviour = VenueBehaviour()
