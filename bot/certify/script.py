"""The certification script: what the bot does, and what it waits for the venue to do.

The script is a generator that yields whenever it has to wait, and it is resumed after each turn of the bot's loop.
It only brings events about. `Transcript` decides whether a step has been seen, and `Observer` what it shows of the
settings. A step that goes wrong, for instance because a quote expires first, is tried again on a new request.

The script never builds a quote itself. It steers the bot from outside, through reference data and its sessions.
"""

from collections.abc import Callable, Generator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple, TypeVar

from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.certify.observer import Observer
from bot.certify.transcript import Say, Transcript
from bot.core.state.lifecycle import STANDING, Phase
from bot.fix.fields import SOH
from bot.live.process import Bot
from bot.model import facts, inputs
from bot.model.facts import QuoteEvent
from bot.model.inputs import QuoteRequest
from bot.model.reference import Mark
from bot.model.trades import Side
from bot.simulator.certification_cues import CUE_PREFIX, Cue
from bot.system.clock import Clock

T = TypeVar("T")
Waiting = Generator[None, None, T]
Instruction = Literal["whole", "half", "withdraw"]
FairPrice = Callable[[str], float | None]
"""A function that looks up a bond's price in the user's own store, by its identifier."""

UNIT_SETTINGS = ("units", "quote_units")
MAX_FACE = 1_000_000
MIN_FACE_TO_SPLIT = 30_000
PAR = 100.0
PRICE_CHANGE = 0.05
TRIES = 3
"""How often the script tries for something that the venue may never do, before it goes on without it."""
PAUSE_SECONDS = 1.0


class _Wanted(NamedTuple):
    """The request that the script is waiting for, and how it will be quoted."""

    side: Side | None = None
    instruction: Instruction = "whole"
    off_market: bool = False


class Script:
    """The order in which a certification makes the bot act and waits for the venue, during one run of the bot."""

    def __init__(self, bot: Bot, clock: Clock, observer: Observer, fair_price: FairPrice, say: Say) -> None:
        self.transcript = Transcript(say)
        self.waiting_for = ""
        self.disconnected = False
        """Whether the script has taken RQ down, so that a quote could not be withdrawn just now."""
        self._clock, self._observer, self._fair_price, self._say = clock, observer, fair_price, say
        self._bot, self._state = bot, bot.kernel.state
        self._marked_at: datetime | None = None
        self._venue = observer.venue()
        """The settings with which this run of the bot was started."""
        self._want: _Wanted | None = None
        self._requests: list[QuoteRequest] = []
        """The requests that the script has taken up. It works on the last one."""
        self._price = PAR
        bot.kernel.engine.on_commit.append(self.transcript.read)
        bot.kernel.before_messages.append(self._choose_request)

    def play(self) -> Waiting[None]:
        seen = self.transcript.seen
        while not {"bid", "change", "withdrawal"} <= seen.keys():
            yield from self._live_quote(_Wanted(Side.BID))
            yield from self._change()
            yield from self._withdraw()
        while not {"offer", "full fill"} <= seen.keys():
            yield from self._live_quote(_Wanted(Side.OFFER))
            yield from self._until(self._has_ended, "the venue to trade all of our offer", "FILL")
        for tries in range(1, 1000):
            yield from self._partial_fills()
            if "partial fill" in seen and ("change_size" in self._observer.observed or tries >= TRIES):
                break
        for _ in range(TRIES):
            if "reject" not in seen and (yield from self._quote(_Wanted(off_market=True))):
                self._say("The venue accepted a price far from the market. Ask it to switch its price band on.")
                yield from self._withdraw()
        for _ in range(TRIES):
            if not {"disconnect", "resend"} <= seen.keys():
                yield from self._disconnect_and_resend()
        yield from self._until(lambda: "ticket" in seen, "the completion ticket of a quote that has traded")
        yield from self._until(lambda: "correction" in seen, "the venue to correct a fill, in our favour", "CORRECT")
        yield from self._until(lambda: "bust" in seen, "the venue to bust a fill", "BUST")

    def observe(self) -> None:
        for request in self._requests:
            self._observer.read_fills(self.transcript, request.rfo)

    def has_wrong(self, *keys: str) -> bool:
        """Returns whether the bot runs with a value for any of these settings that the venue appears not to use."""
        wanted = self._observer.venue()
        return any(getattr(self._venue, key) != getattr(wanted, key) for key in keys)

    def _partial_fills(self) -> Waiting[None]:
        """Quotes half of a request, so that the venue accepts the same size in a change under any size model."""
        yield from self._live_quote(_Wanted(instruction="half"))
        yield from self._next_fill("the venue to trade a small part of our quote")
        yield from self._pause(unless=self._has_ended)  # Under cancel-on-fill the venue now cancels the rest.
        if "change_size" not in self._observer.observed and (yield from self._change("half")):
            yield from self._next_fill("the venue to trade another small part of our quote")
        yield from self._withdraw()

    def _disconnect_and_resend(self) -> Waiting[None]:
        """Asks for a resend from the last request that traded, so that fills come twice if RQ carries them."""
        yield from self._live_quote(_Wanted())
        entries, start = self.transcript.entries, len(self.transcript.entries)
        traded = [request for request in self._requests if self.transcript.fills(request.rfo)]
        self.disconnected, since_time = True, self._clock().wall
        self._bot.wire.log_out("rq", stay_out=True)  # The quote is deliberately not withdrawn first.
        yield from self._until(lambda: "rq" not in self._state.run.sessions, "RQ to end")
        self._bot.sessions.expect("rq", traded[-1].fix.number)  # The bot acts as if it had lost all since then.
        self._bot.wire.log_on()
        yield from self._until(lambda: self._is_ready() and self._has_ended(), "RQ to log on again and catch up")
        self.disconnected, self.transcript.disconnected_period = False, (since_time, self._clock().wall)
        since = entries[start:]
        resent = [each for each in since if isinstance(each.record, inputs.Message) and each.record.fix.resent]
        if self.transcript.transitions(self._rfo, QuoteEvent.DISCONNECTED):
            self.transcript.see("disconnect", [each for each in since if each.rfo == self._rfo and each not in resent])
        known = {each.record.exec_id for each in entries[:start] if isinstance(each.record, facts.Booked)}
        repeated = any(isinstance(each.record, facts.Booked) and each.record.exec_id in known for each in since)
        if resent and not repeated and not any(isinstance(each.record, facts.Quoted) for each in since):
            self.transcript.see("resend", [each for each in resent if each.rfo == traded[-1].rfo] or resent)

    def _live_quote(self, want: _Wanted) -> Waiting[None]:
        while not (yield from self._quote(want)):
            yield from self._pause()

    def _quote(self, want: _Wanted) -> Waiting[bool]:
        """Quotes the next request that fits, and returns whether the venue accepted the quote."""
        yield from self._until(self._is_ready, "the sessions to log on, and the market to be open")
        kind = {Side.BID: "a BWIC", Side.OFFER: "an OWIC", None: "a BWIC or an OWIC"}[want.side]
        size = f" for {MIN_FACE_TO_SPLIT:,} face or more" if want.instruction == "half" else ""
        self._want = want
        cue: Cue = "OWIC" if want.side is Side.OFFER else "BWIC"
        yield from self._until(lambda: self._want is None, f"the venue to send {kind}{size}", cue)
        yield from self._until(lambda: self._accepted() or self._has_ended(), "the answer to our quote", quietly=True)
        for passed in self.transcript.of(self._rfo, facts.Passed):
            self._say(f"The bot passed {self._rfo}: {passed.reason} ({passed.detail}).")
        for rejected in [] if want.off_market else self.transcript.transitions(self._rfo, QuoteEvent.REJECTED):
            self._say(f"The venue rejected our quote on {self._rfo}: {rejected.note}.")
            for report in self.transcript.of(self._rfo, inputs.QuoteStatusReport):
                self._observer.read_rejection(report)
            if self._price == PAR and not self.has_wrong(*UNIT_SETTINGS):
                advice = "load it with `rfobot import bonds` and `rfobot import marks`, or ask for a bond near par"
                self._say(f"The store has no price for {self._requests[-1].security.id}, so we assumed par: {advice}.")
        return self._accepted() > 0

    def _change(self, instruction: Instruction = "whole") -> Waiting[bool]:
        """Moves the price of the live quote, and returns whether the venue accepted that."""

        def answered() -> bool:
            return len(self.transcript.transitions(self._rfo, QuoteEvent.ACCEPTED, QuoteEvent.CHANGE_FAILED)) > 1

        if not self._is_standing():
            return False
        self._instruct(instruction, margin=PRICE_CHANGE)
        yield from self._until(lambda: answered() or not self._is_standing(), "the answer to our change", quietly=True)
        return self._accepted() > 1

    def _withdraw(self) -> Waiting[None]:
        """Withdraws the quote. The mark moves too, since a strategy is asked again only when fair value moves."""
        if self._is_standing():
            self._instruct("withdraw", margin=-PRICE_CHANGE)
        yield from self._until(self._has_ended, "the end of our quote", quietly=True)

    def _next_fill(self, waiting_for: str) -> Waiting[None]:
        before = self._fills()
        yield from self._until(lambda: self._fills() > before or self._has_ended(), waiting_for, "PART")

    def _pause(self, unless: Callable[[], bool] = lambda: False) -> Waiting[None]:
        end = self._clock().steady + PAUSE_SECONDS
        while self._clock().steady < end and not unless():
            yield

    def _until(
        self, condition: Callable[[], object], waiting_for: str, cue: Cue | None = None, quietly: bool = False
    ) -> Waiting[None]:
        if condition():
            return
        self.waiting_for = waiting_for
        if not quietly:
            self._say(f"Waiting for {waiting_for}.")
        if cue:
            self._bot.sessions.send("rq", "1", f"112={CUE_PREFIX}{cue}{SOH}")  # A cue travels in a TestRequest.
        while not condition():
            yield

    def _choose_request(self, messages: Sequence[inputs.Input]) -> None:
        """Marks the bond of the first request that fits, just before the bot takes that request up."""
        for request in messages:
            if not isinstance(request, QuoteRequest) or request.fix.resent or (want := self._want) is None:
                continue
            self._observer.read_request(request)
            least = MIN_FACE_TO_SPLIT if want.instruction == "half" else 0
            if self.has_wrong(*UNIT_SETTINGS) or want.side not in (None, request.side):
                continue
            if not least <= request.face <= MAX_FACE:
                self._say(f"{request.rfo} is passed: its face must be from {least:,} to {MAX_FACE:,} for this step.")
                continue
            self._want, self._price = None, self._fair_price(request.security.id) or PAR
            self._requests.append(request)
            self._instruct(want.instruction, margin=min(PAR, self._price) / 2 if want.off_market else 0)

    def _instruct(self, instruction: Instruction, margin: float) -> None:
        """Tells the scripted strategy what to do with the current request, by a mark `margin` points in our favour.

        The terms are made up, because no message depends on them and the test environment's bonds may be unknown.
        """
        now, request = self._clock().wall, self._requests[-1]
        self._marked_at = max(now, self._marked_at + timedelta(microseconds=1)) if self._marked_at else now
        bond = Bond(key_of(request.security.id), "corporate", 5.0, date(now.year + 5, 6, 15), calls=())
        price = round(Decimal(self._price - request.side.sign * margin), 3)
        mark = Mark(bond.id, self._marked_at, price, source=f"{instruction} {request.rfo}")
        self._bot.reference.load(now, bonds=[bond], marks=[mark], file="rfobot certify")
        self._bot.kernel.adopt()

    @property
    def _rfo(self) -> str:
        return self._requests[-1].rfo

    def _fills(self) -> int:
        return len(self.transcript.fills(self._rfo))

    def _accepted(self) -> int:
        return len(self.transcript.transitions(self._rfo, QuoteEvent.ACCEPTED))

    def _is_ready(self) -> bool:
        sessions = self._venue.addresses("rq", "tr", "dc")
        return not self._state.obstacles() and all(map(self._state.run.sessions.get, sessions))

    def _is_standing(self) -> bool:
        return self._rfo in self._state.rfos and self._state.rfos[self._rfo].phase in STANDING

    def _has_ended(self) -> bool:
        return self._rfo not in self._state.rfos or self._state.rfos[self._rfo].phase is Phase.FADING
