"""Notices a venue that has stopped reading RQ, before firm quotes pile up in the buffers and arrive late.

The venue answers each 35=S. While an answer is owed, its silence is met in three steps:

| Silence | Step |
|---|---|
| 0.5 s | We send a TestRequest. Its Heartbeat shows that the venue has read all before it, so an answer was lost |
| 1 s | The core stops pricing |
| 3 s | We reset the connection, which discards what is unsent and makes the venue cancel our quotes |

Any answer starts the count again, so a venue that works slowly through a long list trips nothing.
"""

import re
from collections.abc import Iterator
from math import inf

from bot.fix.fields import SOH
from bot.fix.transport.protocol import Transport
from bot.model.inputs import Input, VenueSilent

STEP_SECONDS = (0.5, 0.5, 2.0)
MOST_LOST_ANSWERS = 10
"""Beyond this many prices in a row, a Heartbeat is no excuse: the venue's gateway may be reading for a stuck engine."""
PROBE = "unanswered-"

_ANSWER = re.compile(r"\x0135=(?:AI|j|3)\x01|\x01150=[058]\x01")
_UNPROMPTED = re.compile(r"-CANCEL\x01|\x01(?:39=4|43=Y|97=Y)\x01")
"""A resend, or the report of a quote that has expired or traded, does not show that the venue is reading."""
_PROBE_ANSWER = re.compile(rf"\x01112={PROBE}(\d{{1,18}})\x01")


class AckWatch:
    """Counts the quotes, changes and withdrawals that the venue has yet to answer."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._sent = self._answered = self._prices_since_answer = self._steps_taken = 0
        self._reported_silent = False
        self._due = inf

    @property
    def owed(self) -> bool:
        return self._answered < self._sent

    def on_sent(self, now: float, priced: bool) -> None:
        if not self.owed:
            self._due = now + STEP_SECONDS[0]
        self._sent += 1
        self._prices_since_answer += priced

    def on_message(self, text: str, now: float) -> None:
        """Call it as the message is read, so that our own backlog is not taken for the venue's silence."""
        if not self.owed:
            return
        if _ANSWER.search(text):
            if not _UNPROMPTED.search(text):
                self._prices_since_answer = 0
                self._progress(self._answered + 1, now)
        elif (probe := _PROBE_ANSWER.search(text)) and self._prices_since_answer <= MOST_LOST_ANSWERS:
            self._progress(max(self._answered, min(int(probe[1]), self._sent)), now)

    def on_backlog(self, now: float) -> None:
        """Postpones the next step, because an answer may be among the messages that we have yet to read."""
        self._due = max(self._due, now + STEP_SECONDS[0])

    def on_logout(self) -> None:
        self._prices_since_answer, self._reported_silent = 0, False
        self._progress(self._sent, 0.0)

    def next_poll(self) -> float:
        """Returns when `poll` next has something to do, on the steady clock."""
        return self._due

    def poll(self, now: float) -> Iterator[Input]:
        """Takes the step that is due, and yields any change in whether the venue counts as silent."""
        if now >= self._due:
            self._steps_taken += 1
            self._due = now + STEP_SECONDS[self._steps_taken] if self._steps_taken < len(STEP_SECONDS) else inf
            if self._steps_taken == 1:
                self._transport.send("rq", "1", f"112={PROBE}{self._sent}{SOH}")
            elif self._steps_taken == len(STEP_SECONDS):
                self._transport.abort("rq", f"no quote was acknowledged for {sum(STEP_SECONDS):g} s")
        if (silent := self._steps_taken > 1) != self._reported_silent:
            self._reported_silent = silent
            yield VenueSilent(silent)

    def _progress(self, answered: int, now: float) -> None:
        self._answered, self._steps_taken = answered, 0
        self._due = now + STEP_SECONDS[0] if self.owed else inf
