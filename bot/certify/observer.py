"""Works out from the FIX messages how the venue has set up our account.

Sizes are read from the text of the messages, because the bot's own reading of them rests on the settings under test.
"""

import re
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal

from bot.certify.result import OBSERVED_SETTINGS, Difference
from bot.certify.transcript import Transcript
from bot.config.settings import Units, Venue
from bot.fix.fields import FACE_PER_UNIT, ID_SOURCES, SOH, BadField, Fields
from bot.model import facts, inputs
from bot.model.facts import QuoteEvent

_ABOUT_SIZE = re.compile(r"quantity|qty|size|denomination|minim|increment|\blots?\b", re.IGNORECASE)
_ABOUT_SOMETHING_ELSE = re.compile(
    r"price|band|limit|exceed|max|large|late|expired|closed|not open|halt", re.IGNORECASE
)
_UNITS_THRESHOLD = 32
"""A unit of size is worth either 1 or 1,000 of face. One that seems worth more than this is taken for 1,000."""
_IMMEDIATE = timedelta(seconds=1)


class Observer:
    """Works out from the venue's messages during a certification which units and size model it really uses."""

    def __init__(self, configured: Venue) -> None:
        self._configured = configured
        self.observed: dict[str, str] = {}
        self.evidence: dict[str, str] = {}
        self._guesses = {"quote_units": "bonds", "change_size": "total"}
        """The values to run with until there is proof. A size in bonds can only be too small, never too large.
        The bot changes a quote that has traded only under the total size model, and that change reveals the model."""

    def venue(self) -> Venue:
        """Returns the settings with which the bot should run, given what is known so far."""
        known = {key: value for key, value in self.observed.items() if key in ("units", "quote_units", "change_size")}
        return self._configured.model_copy(update=self._guesses | known)

    def settings(self) -> dict[str, str | None]:
        return {key: self.observed.get(key) for key in OBSERVED_SETTINGS}

    def differences(self) -> list[Difference]:
        pairs = (Difference(key, getattr(self._configured, key, value), value) for key, value in self.observed.items())
        return [pair for pair in pairs if pair.configured != pair.observed]

    def read_request(self, request: inputs.QuoteRequest) -> None:
        fields = _fields(request.fix.text)
        size = fields.number("38") or Decimal(0)
        if size % 1000:
            self._note("units", "bonds", f"A request had 38={size}, which is not a face value in whole bonds.")
        else:
            self._guesses["units"] = "face"
        for name, source in ID_SOURCES.items():
            if fields.get("22") == source:
                self._note("id_source", name, f"A request had 22={source} and 48={fields.get('48')}.")
        for tag, deadline in (("62", request.valid_until), ("126", request.expire_time)):
            if deadline:
                zone = "utc" if fields.time(tag) == deadline else "new_york"
                self._note("deadline_zone", zone, f"A request sent at {fields.get('52')} had {tag}={fields.get(tag)}.")
        self._note("deadline_zone", "absent", "A request had neither tag 62 nor tag 126.")

    def read_rejection(self, report: inputs.QuoteStatusReport) -> None:
        """Tries sizes in face value only once there is reason to think that a size in bonds was too small."""
        about_size = _ABOUT_SIZE.search(report.note) or "|103=13|" in report.fix.text
        if (about_size or self._configured.quote_units == "face") and not _ABOUT_SOMETHING_ELSE.search(report.note):
            self._guesses["quote_units"] = "face"

    def read_fills(self, transcript: Transcript, rfo: str) -> None:
        """Reads what the fills of one quote show. It may be called again as more of them come."""
        if not (bookings := transcript.fills(rfo)):
            return
        fills = [transcript.execution(rfo, booked.exec_id) for booked in bookings]
        with suppress(BadField, ArithmeticError):  # A fill that lacks one of the tags proves nothing.
            self._read_units(_fields(fills[0].fix.text), _fields(transcript.of(rfo, inputs.Sent)[0].text))
        with suppress(BadField):
            self._read_size_model(transcript, rfo, fills)

    def _read_units(self, fill: Fields, quote: Fields) -> None:
        if principal := fill.number("381"):
            face_per_unit = abs(principal) / (_number(fill, "32") * _number(fill, "31") / 100)
            shown = f"A fill had 32={fill.get('32')} and 31={fill.get('31')}, and a principal (381) of {principal}."
            self._note("units", _units(face_per_unit), shown, overrule=True)
        sent = _number(quote, "134") + _number(quote, "135")
        ordered = (_number(fill, "14") + _number(fill, "151")) * FACE_PER_UNIT[self.venue().units]
        shown = f"We quoted a size of {sent}, and its fill had 14={fill.get('14')} and 151={fill.get('151')}."
        self._note("quote_units", _units(ordered / sent), shown)

    def _read_size_model(self, transcript: Transcript, rfo: str, fills: list[inputs.ExecutionReport]) -> None:
        first, changes = fills[0], transcript.of(rfo, facts.QuoteChanged)
        if first.report.done:
            return
        reports = [*transcript.of(rfo, inputs.ExecutionReport), *transcript.of(rfo, inputs.QuoteStatusReport)]
        ends = [report.fix.sent for report in reports if re.search(r"\|(39=4|297=1)\|", report.fix.text)]
        expiry = transcript.of(rfo, facts.RfoOpened)[0].expires.wall
        if ends and not transcript.of(rfo, facts.Withdrawn) and min(ends) < min(first.fix.sent + _IMMEDIATE, expiry):
            self._note("change_size", "cancel-on-fill", "The venue cancelled the rest of a quote at its first fill.")
        elif len(changes) == 1 and len(transcript.transitions(rfo, QuoteEvent.ACCEPTED)) == 2:
            # The first fill after the change tells how much the change had left open.
            order = transcript.of(rfo, facts.Fact)
            booked = [(order.index(each), each.trade.face) for each in transcript.fills(rfo) if each.trade]
            before = [face for place, face in booked if place < order.index(changes[0])]
            if 0 < len(before) < len(fills):
                leaves = _fields(fills[len(before)].fix.text).face("151", self.venue().units) or 0
                changed_to, filled, left_open = changes[0].face, sum(before), booked[len(before)][1] + leaves
                shown = f"After {filled:,} had filled, a change with a size of {changed_to:,} left {left_open:,} open."
                if model := {changed_to - filled: "total", changed_to: "remainder"}.get(left_open):
                    self._note("change_size", model, shown)

    def _note(self, key: str, value: str, evidence: str, overrule: bool = False) -> None:
        if overrule or key not in self.observed:
            self.observed[key], self.evidence[key] = value, evidence


def _fields(recorded: str) -> Fields:
    return Fields(recorded.replace("|", SOH))


def _number(fields: Fields, tag: str) -> Decimal:
    if (number := fields.number(tag)) is None:
        raise BadField(f"tag {tag} is missing")
    return number


def _units(face_per_unit: Decimal) -> Units:
    return "bonds" if face_per_unit > _UNITS_THRESHOLD else "face"
