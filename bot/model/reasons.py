"""Why an RFO is passed."""

from enum import StrEnum


class Reason(StrEnum):
    """Three more kinds bring their own names: a limit, a bond that we cannot price, a strategy's Pass."""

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

    NO_REFERENCE = "reference store unavailable"
    UNKNOWN_BOND = "unknown bond"
    RESTRICTED = "restricted"
    DENOMINATION = "below denomination"
    NO_MARK = "no mark"
    STALE_MARK = "stale mark"
    HELD_MARK = "held mark"
    BAD_MARK = "bad mark"
    UNKNOWN_CALLS = "unknown calls"
    NO_CURVE = "no curve"
    STALE_CURVE = "stale curve"
    BLACKOUT = "blackout"

    NO_STRATEGY = "no strategy"
    STRATEGY_OFF = "strategy switched off"
    STRATEGY_FAILED = "strategy failed"
    STRATEGY_TIMED_OUT = "strategy timed out"


class Refusal(Exception):
    """Raised by whichever check first finds that we must not quote."""

    def __init__(self, reason: str, detail: str = "", limit: float | None = None, value: float | None = None):
        self.reason = str(reason)
        self.detail = detail
        # As floats, which is how they come back from the trail.
        self.limit, self.value = (None if number is None else float(number) for number in (limit, value))

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason
