"""Notices a venue that has stopped reading RQ, before firm quotes pile up in the buffers and arrive late.

The venue answers each 35=S, in order. While an answer is owed, its silence is met in three steps:

| Silence | Step |
|---|---|
| 0.5 s | We send a TestRequest. Its Heartbeat shows that the venue has read all before it, so an answer was lost |
| 1 s | The core stops pricing |
| 3 s | We reset the connection, which discards what is unsent and makes the venue cancel our quotes |

Any answer starts the count again, so a venue that works slowly through a long list keeps its connection. If a quote is
still unanswered at its deadline, a TestRequest shows whether the venue has at least read it. If it has not, new quotes
would be late too, so pricing stops until the venue has caught up.

Once the silence has stopped the pricing, only the answer to our last price starts the count again. A venue that reads
a little and stalls again would otherwise draw new quotes in behind the old ones, and put off the reset.

When a quote expires, the venue sends the same cancel report as when it confirms a withdrawal, and it does so even while
it is not reading. So a cancel report does not prove that the withdrawal was read. We trust it only if later messages
still await their answers, since their silence would show the fault, and only if nothing is in doubt yet. Otherwise the
withdrawal is in doubt, and the count runs on until a Heartbeat or another kind of answer shows that it was read.
"""

import re
from collections import deque
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from bot.fix.fields import SOH
from bot.fix.transport.protocol import Transport
from bot.model.inputs import Input, VenueSilent

STEP_SECONDS = (0.5, 0.5, 2.0)
LEAST_LAG_SECONDS = 1.0
"""A quote that left just before its deadline gets this long for its answer all the same."""
MOST_LOST_ANSWERS = 10
"""Beyond this many prices in a row, a Heartbeat is no excuse: the venue's gateway may be reading for a stuck engine."""
PROBE = "unanswered-"

_STATUS = re.compile(r"\x01(?:35=AI|150=[058]|39=4)\x01")
"""Matches a report on a quote's status. A filled order's closing ticket (150=4, 39=2) answers nothing of ours."""
_QUOTE_ID = re.compile(r"\x01(?:117|11)=([^\x01]*?)(-CANCEL)?\x01")
_REJECTED_NUMBER = re.compile(r"\x0135=[j3]\x01(?:.*?\x01)?45=(\d{1,18})\x01")
_PROBE_ANSWER = re.compile(rf"\x01112={PROBE}(\d{{1,18}})\x01")
_RESENT = re.compile(r"\x01(?:43|97)=Y\x01")


class _Unanswered(NamedTuple):
    number: int
    quote_id: str
    priced: bool
    late_at: float


class AckWatch:
    """Notices a venue that has stopped acknowledging our quotes, by keeping those that it has yet to answer."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._unanswered: deque[_Unanswered] = deque()
        self._prices_since_answer = self._steps_taken = 0
        self._behind = self._reported_silent = False
        self._step_due = inf
        self._reading_until = -inf
        self._last_sent = self._last_priced = 0
        self._doubted = 0
        """The number of the first withdrawal whose cancel report has yet to be confirmed, or 0."""
        self._probed_through = self._read_through = 0
        """The number of the last 35=S before our latest TestRequest, and before the latest that was answered."""

    def on_sent(self, number: int, quote_id: str, priced: bool, now: float, deadline: float) -> None:
        if not (self._unanswered or self._doubted):
            self._step_due = now + STEP_SECONDS[0]
        self._unanswered.append(_Unanswered(number, quote_id, priced, max(deadline, now + LEAST_LAG_SECONDS)))
        self._prices_since_answer += priced
        self._last_sent, self._last_priced = number, number if priced else self._last_priced
        # Behind a long run of withdrawals, the Heartbeat would come too late to settle the doubt.
        if self._doubted > self._probed_through and len(self._unanswered) > 1 and not self._unanswered[0].priced:
            self._probe()

    def on_message(self, session: str, text: str, now: float) -> None:
        """Call it as the message is read, so that our own backlog is not taken for the venue's silence."""
        if not (self._unanswered or self._doubted):
            return
        if _STATUS.search(text) and (named := _QUOTE_ID.search(text)):
            if not _RESENT.search(text):
                self._on_status(named[1], bool(named[2]) or f"{SOH}39=4{SOH}" in text, now)
        elif session == "rq" and (rejected := _REJECTED_NUMBER.search(text)):
            if not _RESENT.search(text):
                self._prices_since_answer = 0
                self._on_answered(int(rejected[1]), now)
        elif probe := _PROBE_ANSWER.search(text):
            self._read_through = int(probe[1])
            if (self._steps_taken or self._doubted) and self._prices_since_answer <= MOST_LOST_ANSWERS:
                self._on_answered(self._read_through, now)

    def on_backlog(self, now: float) -> None:
        """Postpones any verdict, because an answer may be among the messages that we have yet to read."""
        self._reading_until = now + STEP_SECONDS[0]

    def on_logout(self) -> None:
        self._prices_since_answer = self._probed_through = self._read_through = self._last_priced = 0
        self._reported_silent = False
        self._on_answered(inf, 0.0)

    def next_poll(self) -> float:
        """Returns when `poll` next has something to do, on the steady clock."""
        return max(min(self._step_due, self._late_at()), self._reading_until)

    def poll(self, now: float) -> Iterator[Input]:
        """Takes the step that is due, and yields any change in whether the venue counts as silent."""
        if now >= self.next_poll():
            if now >= self._step_due:
                self._take_step(now)
            elif self._unanswered[0].number <= self._probed_through:
                self._behind = True
            else:
                self._probe()
                self._reading_until = now + STEP_SECONDS[0]
        if (silent := self._behind or self._steps_taken > 1) != self._reported_silent:
            self._reported_silent = silent
            yield VenueSilent(silent, self._behind)

    def _late_at(self) -> float:
        if self._behind or not self._unanswered or self._unanswered[0].number <= self._read_through:
            return inf
        return self._unanswered[0].late_at

    def _probe(self) -> None:
        self._probed_through = self._last_sent
        self._transport.send("rq", "1", f"112={PROBE}{self._probed_through}{SOH}")

    def _take_step(self, now: float) -> None:
        self._steps_taken += 1
        self._step_due = now + STEP_SECONDS[self._steps_taken] if self._steps_taken < len(STEP_SECONDS) else inf
        if self._steps_taken == 1:
            self._probe()
        elif self._steps_taken == len(STEP_SECONDS):
            self._transport.abort("rq", f"quotes went unacknowledged for {sum(STEP_SECONDS):g} s")

    def _on_status(self, quote_id: str, cancelled: bool, now: float) -> None:
        """Takes a report on a quote. A cancel report counts only for the withdrawal that is next in line."""
        if not cancelled:
            number = next((each.number for each in self._unanswered if each.quote_id == quote_id), None)
        elif self._unanswered and (oldest := self._unanswered[0]).quote_id == quote_id and not oldest.priced:
            number = oldest.number
        else:
            number = None
        if number is None:
            return
        self._prices_since_answer = 0
        if cancelled and (len(self._unanswered) == 1 or self._doubted or self._steps_taken):
            self._unanswered.popleft()
            self._doubted = self._doubted or number
        else:
            self._on_answered(number, now)

    def _on_answered(self, number: float, now: float) -> None:
        while self._unanswered and self._unanswered[0].number <= number:
            self._unanswered.popleft()
        if self._doubted <= number:  # Later withdrawals that have only their cancel reports are in doubt in turn.
            self._doubted = self._last_sent if number < self._last_sent and not self._unanswered else 0
        if self._steps_taken > 1 and number < self._last_priced:
            return
        self._steps_taken, self._behind = 0, self._behind and bool(self._unanswered)
        self._step_due = now + STEP_SECONDS[0] if self._unanswered or self._doubted else inf
