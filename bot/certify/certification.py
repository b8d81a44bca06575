"""A whole certification: it runs the script, starts the bot again with other units if need be, and keeps the time."""

from collections.abc import Callable
from math import inf

from bot.certify.dealer import RunningBot
from bot.certify.observer import Observer
from bot.certify.result import Result
from bot.certify.script import Script
from bot.certify.transcript import Transcript
from bot.config.settings import Venue
from bot.model import inputs
from bot.system.clock import Clock

MOST_RUNS = 5
LOGON_SECONDS = 30.0
RECONNECT_SECONDS = 5.0
"""How long a stop is put off while the script has RQ down, so that the bot can still withdraw its quote."""
UNBOOKED_REPORTS = (
    "The venue has resent fills or corrections that are not from this certification. "
    "Start `rfobot run` so that it books them, stop it, and certify again."
)


class Certification:
    """Holds what outlasts one run of the bot. Its caller starts a bot with `venue()` until `finished` is set."""

    def __init__(
        self,
        written: Venue,
        clock: Clock,
        patience_seconds: float,
        fair_price: Callable[[str], float | None],
        say: Callable[[str], None],
    ) -> None:
        """The certification ends if `patience_seconds` pass without a new step."""
        self.finished = False
        self.problem: str | None = None
        self.transcript = Transcript(say)
        """The transcript of the latest run, which alone counts for the steps."""
        self._clock, self._patience, self._fair_price, self._say = clock, patience_seconds, fair_price, say
        self._observer = Observer(written)
        self._runs = 0

    def venue(self) -> Venue:
        return self._observer.venue()

    def attach(self, bot: RunningBot) -> None:
        """Starts the script from its beginning, on a bot with a new store."""
        self._bot, self._runs = bot, self._runs + 1
        self._script = Script(bot, self._clock, self._observer, self._fair_price, self._say)
        self._playing, self.transcript = self._script.play(), self._script.transcript
        self._started = self._progressed = self._clock().steady
        self._steps_seen = self._entries_read = 0
        self._caught_up: set[inputs.Session] = set()
        self._stop_by = inf

    def advance(self, interruption: str | None = None) -> bool:
        """Call it after each turn of the bot's loop. It returns True when the bot should stop."""
        bot, script, now = self._bot, self._script, self._clock().steady
        bot.kernel.engine.commit()
        script.observe()
        if self._found_unbooked_reports():
            return self._finish(UNBOOKED_REPORTS)
        if interruption:
            self._stop_by = min(self._stop_by, now + RECONNECT_SECONDS)
            if not script.disconnected or now >= self._stop_by:
                return self._finish(f"{interruption} It was waiting for {script.waiting_for}.")
        halt, wanted = bot.kernel.state.halt, self.venue()
        if script.has_wrong_units() or (
            halt and wanted.change_size != bot.kernel.core.context.settings.venue.change_size
        ):
            if self._runs == MOST_RUNS:
                return self._finish("The venue's messages contradict each other about the units of sizes.")
            values = ", ".join(f'{key} = "{getattr(wanted, key)}"' for key in ("units", "quote_units", "change_size"))
            self._say(f"The venue counts sizes in another way, so the steps start again with {values}.")
            return True
        if halt:
            return self._finish(f"The bot halted: {halt.reason}.")
        if next(self._playing, "ended") == "ended":
            return self._finish(None)
        if len(self.transcript.seen) > self._steps_seen:
            self._steps_seen, self._progressed = len(self.transcript.seen), now
        if not self._caught_up and now - self._started > LOGON_SECONDS:
            cure = "Check the addresses and comp_id under [venue], and that no other bot is logged on."
            return self._finish(f"No session logged on in {LOGON_SECONDS:g} s. {cure}")
        if now - self._progressed > self._patience:
            return self._finish(f"No step was seen for {self._patience:g} s, while waiting for {script.waiting_for}.")
        return False

    def result(self) -> Result:
        observer, steps = self._observer, self.transcript.steps()
        passed = all(step.seen for step in steps) and not observer.differences() and not self.problem
        return Result(passed, steps, observer.settings(), observer.evidence, observer.differences(), self.problem)

    def _finish(self, problem: str | None) -> bool:
        self.finished, self.problem = True, problem
        return True

    def _found_unbooked_reports(self) -> bool:
        """Whether the first logon brought trades that belong in the user's own store."""
        entries, self._entries_read = self.transcript.entries[self._entries_read :], len(self.transcript.entries)
        for record in (entry.record for entry in entries):
            if isinstance(record, inputs.CaughtUp):
                self._caught_up.add(record.fix.session)
            elif (
                isinstance(record, inputs.ExecutionReport)
                and record.fix.session not in self._caught_up
                and self._runs == 1
            ):
                return True
        return False
