"""What the script can make the running bot do."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Literal, Protocol

from bot.bonds.terms import Bond
from bot.engine.kernel import Kernel
from bot.fix.fields import SOH
from bot.fix.wire import FixWire
from bot.model.inputs import QuoteRequest
from bot.model.reference import Mark
from bot.simulator.cues import CUE_PREFIX, Cue
from bot.store.reference.store import ReferenceStore
from bot.store.reference.tables import key_of
from bot.system.clock import Clock

Instruction = Literal["whole", "half", "withdraw"]


class _Sessions(Protocol):
    def send(self, name: str, msg_type: str, body: str) -> int: ...

    def expect(self, name: str, number: int) -> None: ...


class RunningBot(Protocol):
    """The parts of `bot.live.process.Bot` that a certification uses. `InMemoryBot` has them too."""

    kernel: Kernel
    reference: ReferenceStore
    wire: FixWire

    @property
    def sessions(self) -> _Sessions: ...


class Dealer:
    """Steers the bot from outside, through reference data and its sessions. It never builds a quote itself."""

    def __init__(self, bot: RunningBot, clock: Clock) -> None:
        self._bot, self._clock = bot, clock
        self._marked_at: datetime | None = None

    def instruct(self, request: QuoteRequest, instruction: Instruction, price: float) -> None:
        """Marks the request's bond at `price`, and tells the scripted strategy what to do with the request.

        The terms are made up, because no message depends on them and the test environment's bonds may be unknown.
        """
        now, bot = self._clock().wall, self._bot
        self._marked_at = max(now, self._marked_at + timedelta(microseconds=1)) if self._marked_at else now
        bond = Bond(key_of(request.security.id), "corporate", 5.0, date(now.year + 5, 6, 15), calls=())
        mark = Mark(bond.id, self._marked_at, round(Decimal(price), 3), source=f"{instruction} {request.rfo}")
        bot.reference.load(now, bonds=[bond], marks=[mark], file="rfobot certify")
        bot.kernel.adopt()

    def cue(self, cue: Cue) -> None:
        self._bot.sessions.send("rq", "1", f"112={CUE_PREFIX}{cue}{SOH}")

    def disconnect(self) -> None:
        """Ends RQ without withdrawing any quote first, and keeps it down until `reconnect`."""
        self._bot.wire.log_out("rq", stay_out=True)

    def reconnect(self, resend_from: int) -> None:
        """Lets RQ log on again, as if we had lost every message from that sequence number on."""
        self._bot.sessions.expect("rq", resend_from)
        self._bot.wire.log_on()
