"""Why an RFO is passed."""

from enum import StrEnum


class Reason(StrEnum):
    """The bot's own reason codes for a pass.

    A pass can also bear the name of a limit, of a kind of bond that we cannot price, or a strategy's own reason.
    """

    BAD_REQUEST = "bad request"
    BAD_SIDE = "bad side"
    BAD_SIZE = "bad size"
    BAD_DEADLINE = "bad deadline"
    BAD_IDENTIFIER = "bad identifier"
    REPEATED = "repeated request"
    RESENT = "resent request"
    WINDOW_CLOSED = "window closed"

    HALTED = "halted"
    REDUCE_ONLY = "reduce only"
    STOPPING = "stopping"
    RESTARTED = "restarted"
    DISCONNECTED = "not connected"
    OUTSIDE_HOURS = "outside hours"
    VENUE_SILENT = "venue silent"
    MARKET_NOT_OPEN = "market not open"
    MODE_CHANGED = "mode changed"
    OVERLOADED = "overloaded"
    TOO_MANY_QUOTES = "too many live quotes"
    REVALUING = "revaluing"

    NO_REFERENCE = "reference store unavailable"
    UNKNOWN_BOND = "unknown bond"
    RESTRICTED = "restricted"
    DENOMINATION = "below denomination"
    NO_MARK = "no mark"
    STALE_MARK = "stale mark"
    HELD_MARK = "held mark"
    BAD_MARK = "bad mark"
    UNKNOWN_CALLS = "unknown calls"
    AMBIGUOUS_YIELD = "ambiguous yield"
    NO_CPI = "no cpi"
    NO_CURVE = "no curve"
    STALE_CURVE = "stale curve"
    STALE_PRINTS = "stale prints"
    STALE_GRID = "stale grid"
    STALE_FIT = "stale fit"
    NO_COMPARABLES = "no comparables"
    BLACKOUT = "blackout"
    BLOCKED = "blocked"
    ADJUSTED = "adjusted"

    NO_STRATEGY = "no strategy"
    STRATEGY_OFF = "strategy switched off"
    STRATEGY_FAILED = "strategy failed"
    STRATEGY_TIMED_OUT = "strategy timed out"


class Refusal(Exception):
    """The exception that carries a reason not to quote, raised by whichever check first finds one.

    It becomes a pass or a withdrawal.
    """

    def __init__(self, reason: str, detail: str = "", limit: float | None = None, value: float | None = None):
        self.reason = str(reason)
        self.detail = detail
        # These come back from the trail as floats, and a replay must find them equal.
        self.limit, self.value = (None if number is None else float(number) for number in (limit, value))

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason
