"""What a certification found. `rfobot certify --json` prints these values."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

STEPS = {
    "bid": "The venue accepts our bid on a BWIC.",
    "offer": "The venue accepts our offer on an OWIC.",
    "change": "The venue accepts a new price for a live quote.",
    "withdrawal": "The venue confirms our withdrawal of a live quote.",
    "full fill": "The bot books a fill that completes a quote.",
    "partial fill": "The bot books a fill that leaves part of a quote.",
    "ticket": "The completion ticket agrees with the fills, and the bot does not book it as another fill.",
    "correction": "The bot applies a correction to a fill.",
    "bust": "The bot removes a busted fill from its position.",
    "reject": "The venue rejects a quote, and the bot no longer counts it as live.",
    "disconnect": "RQ ends under a live quote, and the bot logs on again and makes sure that the quote is gone.",
    "resend": "The venue resends messages at our request, and the bot neither quotes nor books them again.",
}
"""The name of each step, and what must be seen for it."""

OBSERVED_SETTINGS = ("units", "quote_units", "change_size", "id_source", "deadline_zone")
"""What a certification observes. All but the last are keys of `[venue]`; the bot reads deadlines in either zone."""


class FixMessage(Struct, frozen=True):
    """A FIX message that proves a step of a certification, with `|` between its fields."""

    time: datetime
    session: str
    direction: Literal["sent", "received"]
    text: str


class Step(Struct, frozen=True):
    """One event that the venue wants to see in a certification, such as a bust, and the messages that showed it."""

    name: str
    seen: bool
    messages: list[FixMessage]


class Difference(Struct, frozen=True):
    """A key of `[venue]` whose value in the settings file is not the one that the venue uses."""

    setting: str
    configured: str
    observed: str

    def __str__(self) -> str:
        advice = f'Write {self.setting} = "{self.observed}" under [venue].'
        return f'venue.{self.setting} is "{self.configured}", but the venue uses "{self.observed}". {advice}'


class CertificationResult(Struct):
    """The outcome of a whole certification."""

    passed: bool
    steps: list[Step]
    settings: dict[str, str | None]
    """The value of each setting as the messages showed it, or None if they did not."""
    evidence: dict[str, str]
    """For each setting that was observed, a sentence that says from what."""
    differences: list[Difference]
    problem: str | None
    """Why the certification ended early, if it did."""
    report: str | None = None
    """The path of the HTML report."""
