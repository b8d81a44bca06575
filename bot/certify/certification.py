"""Runs the script, restarts the bot with other units if need be, and enforces the time limits."""

from math import inf

from bot.certify.observer import Observer
from bot.certify.result import CertificationResult
from bot.certify.script import UNIT_SETTINGS, FairPrice, Script
from bot.certify.transcript import Say, Transcript
from bot.config.settings import Venue
from bot.live.process import Bot
from bot.model import inputs
from bot.system.clock import Clock

MAX_RUNS = 5
LOGON_SECONDS = 30.0
RECONNECT_SECONDS = 5.0
"""How long a stop is put off while the script has RQ down, so that the bot can still withdraw its quote."""
UNBOOKED_REPORTS = (
    "The venue has resent fills or corrections that are not from this certification. "
    "Start `rfobot run` so that it books them, stop it, and certify again."
)


class Certification:
    """One `rfobot certify`, which may start the bot several times until its size units match the venue's.

    The caller starts a bot with the settings from `venue()` and attaches it, again and again until `finished` is set.
    """

    def __init__(self, venue: Venue, clock: Clock, timeout_seconds: float, fair_price: FairPrice, say: Say) -> None:
        """`venue` holds the user's settings. The certification ends if `timeout_seconds` pass without a new step."""
        self.finished = False
        self.problem: str | None = None
        self.transcript = Transcript(say)
        """The transcript of the latest run, which alone counts for the steps."""
        self._clock, self._timeout, self._fair_price, self.say = clock, timeout_seconds, fair_price, say
        self._observer = Observer(venue)
        self._runs = 0

    def venue(self) -> Venue:
        return self._observer.venue()

    def attach(self, bot: Bot) -> None:
        """Starts the script from its beginning, on a bot with a new store."""
        self._bot, self._runs = bot, self._runs + 1
        self._script = Script(bot, self._clock, self._observer, self._fair_price, self.say)
        self._playing, self.transcript = self._script.play(), self._script.transcript
        self._started = self._progressed = self._clock().steady
        self._steps_seen = self._entries_read = 0
        self._caught_up: set[inputs.Session] = set()
        self._stop_by = inf

    def advance(self, interruption: str | None = None) -> bool:
        """Moves the script on, and returns whether the bot should stop. Call it after each turn of the bot's loop."""
        bot, script, now = self._bot, self._script, self._clock().steady
        bot.kernel.engine.commit()
        script.observe()
        if self._found_unbooked_reports():
            return self._finish(UNBOOKED_REPORTS)
        if interruption:
            self._stop_by = min(self._stop_by, now + RECONNECT_SECONDS)
            if not script.disconnected or now >= self._stop_by:
                return self._finish(f"{interruption} It was waiting for {script.waiting_for}.")
        halt = bot.kernel.state.halt
        if script.has_wrong(*UNIT_SETTINGS) or (halt and script.has_wrong("change_size")):
            if self._runs == MAX_RUNS:
                return self._finish("The venue's messages contradict each other about the units of sizes.")
            values = ", ".join(f'{key} = "{getattr(self.venue(), key)}"' for key in (*UNIT_SETTINGS, "change_size"))
            self.say(f"The venue counts sizes in another way, so the steps start again with {values}.")
            return True
        if halt:
            return self._finish(f"The bot halted: {halt.reason}.")
        if next(self._playing, "ended") == "ended":
            return self._finish(None)
        if len(self.transcript.seen) > self._steps_seen:
            self._steps_seen, self._progressed = len(self.transcript.seen), now
        if not self._caught_up and now - self._started > LOGON_SECONDS:
            advice = "Check the addresses and comp_id under [venue], and that no other bot is logged on."
            return self._finish(f"No session logged on in {LOGON_SECONDS:g} s. {advice}")
        if now - self._progressed > self._timeout:
            return self._finish(f"No step was seen for {self._timeout:g} s, while waiting for {script.waiting_for}.")
        return False

    def result(self) -> CertificationResult:
        observer, steps = self._observer, self.transcript.steps()
        passed = all(step.seen for step in steps) and not observer.differences() and not self.problem
        return CertificationResult(
            passed, steps, observer.settings(), observer.evidence, observer.differences(), self.problem
        )

    def _finish(self, problem: str | None) -> bool:
        self.finished, self.problem = True, problem
        return True

    def _found_unbooked_reports(self) -> bool:
        """Returns whether the first logon brought trades that belong in the user's own store."""
        entries, self._entries_read = self.transcript.entries[self._entries_read :], len(self.transcript.entries)
        found = False
        for record in (entry.record for entry in entries):
            if isinstance(record, inputs.CaughtUp):
                self._caught_up.add(record.fix.session)
            elif isinstance(record, inputs.ExecutionReport) and record.fix.session not in self._caught_up:
                found = True
        return found and self._runs == 1
