"""Everything between the bot's wire and the exchange, and all that can go wrong there."""

from collections import deque
from itertools import count
from math import inf

from tests.faults.judge import keep


def fields_of(text):
    """Returns each tag's last value. No value in the simulation has an equals sign."""
    parts = iter(text[:-1].replace("=", "\x01").split("\x01"))
    return dict(zip(parts, parts, strict=True))


class Network:
    """Plays QuickFIX's part and the cable's. Each session keeps its order; across sessions there is none."""

    def __init__(self, world, link, sessions):
        self.world, self.link, self.random, self.sessions = world, link, world.random, sessions
        self.wire = None
        self.inbound = {name: deque() for name in sessions}
        self.outbound = {name: deque() for name in sessions}
        self.jammed_until = dict.fromkeys(sessions, 0.0)
        self.unreachable_until = dict.fromkeys(sessions, 0.0)
        self.loses_acknowledgements_until = self.repeats_until = self.unread_until = 0.0
        self.skips_a_request = self.worsens_corrections = False
        self.queues = [*self.inbound.values(), *self.outbound.values()]
        self.sent, self.our_numbers, self.worsened = count(1), {}, {}
        self.next_numbers, self.used_numbers = {}, {}
        """The outbound sequence numbers: those in the files of the machine that leads, and the last that were sent."""
        self.up, self.dialling, self.expected = set(), {}, {}
        """As the bot's FIX engine sees it."""
        self.starting = False
        """The bot dials only once it has started and has reported its lease."""
        self.closing = set()
        """The connection has ended, and the news is on its way to the bot."""

    def attach(self, wire, state):
        self.wire, self.starting = wire, True
        wire.attach(self, state)
        self.expected = {name: state.numbers.get(name, 0) + 1 for name in self.sessions}
        self.dialling = {name: self.world.now + self.random.random() / 10 for name in self.sessions}

    def detach(self):
        """The bot's process has died."""
        for name in self.sessions:
            self.cut(name, unnoticed=0)
            self.inbound[name].clear()
        self.wire, self.up, self.closing, self.dialling = None, set(), set(), {}

    def cut(self, name, unnoticed):
        """What is on its way is lost, and the bot goes on writing into the void for a while."""
        if name in self.link.logged_on:
            self.link.log_out(name, self.world.now)
        self.collect()
        if name in self.up:
            self.outbound[name].clear()
            self.inbound[name].clear()
            self.inbound[name].append((self.world.now + unnoticed, None))

    # The bot's side

    def send(self, name, msg_type, body):
        if self.world.pair.replaced:
            fields = fields_of(body)
            keep(5, msg_type != "S" or not float(fields["134"]) + float(fields["135"]), "an old leader sent a price")
            return 0
        if name not in self.up:
            return 0
        self.world.may_crash()
        self._use_number(name)
        unread_since = (message[3] for _, message in self.outbound[name] if message and message[0] == "S")
        self.world.judge.leaving(msg_type, fields_of(body), next(unread_since, inf))
        self._queue(self.outbound, name, (msg_type, body, number := next(self.sent), self.world.now))
        self.world.may_crash()
        return number

    def next_outbound(self, name, number=None):
        self.next_numbers[name] = number or self.next_numbers.get(name, 1)
        return self.next_numbers[name]

    def _use_number(self, name):
        number = self.next_outbound(name)
        keep(2, number > self.used_numbers.get(name, 0), f"the venue would end {name}, since {number} has been used")
        self.used_numbers[name], self.next_numbers[name] = number, number + 1

    def log_out(self, name):
        if self.world.pair.replaced:
            return
        self.dialling[name] = inf
        if name in self.up:
            self._queue(self.outbound, name, None)

    def abort(self, name, reason):
        if not self.world.pair.replaced:
            self.cut(name, unnoticed=0)

    def log_on(self, name):
        if not self.world.pair.replaced:
            self.dialling[name] = self.world.now + 1

    # Time

    @property
    def next_due(self):
        due = self.link.next_due
        for queue in self.queues:
            if queue and queue[0][0] < due:
                due = queue[0][0]
        for name in self.sessions:
            if name not in self.up:
                due = min(due, self._dials_at(name))
        return due

    def _dials_at(self, name):
        return inf if self.starting else max(self.dialling.get(name, inf), self.unreachable_until[name])

    def advance(self):
        now = self.world.now
        self.link.advance(now)
        for name in self.sessions:
            while self.outbound[name] and self.outbound[name][0][0] <= now:
                if (message := self.outbound[name].popleft()[1]) is None:
                    self.link.log_out(name, now)
                else:
                    msg_type, body, number, sent_at = message
                    self.world.judge.read_by_venue(msg_type, sent_at)
                    self.our_numbers[name, str(self.link.send(name, msg_type, body, now))] = number
            self.collect()
            while self.inbound[name] and self.inbound[name][0][0] <= now:
                self._hand_over(name, self.inbound[name].popleft()[1])
            if name not in self.up and self._dials_at(name) <= now:
                self.up.add(name)
                self.dialling[name] = now
                self._use_number(name)
                self.wire.on_logon(name)
                overlap = self.random.choice([0, 0, 30])  # Some of what it had is resent too.
                self.link.log_on(name, now, max(self.expected[name] - overlap, 1))
        self.collect()

    def collect(self):
        for _, name, text in self.link.take():
            again = text.replace("\x0149=", "\x0197=Y\x0149=", 1) if self.world.now < self.repeats_until else None
            self._queue(
                self.inbound, name, again if again and "\x0135=R\x01" in text and self.random.random() < 0.2 else text
            )
            if again and "\x0135=8\x01" in text:
                self._queue(self.inbound, name, again)
        for name in () if self.up <= self.link.logged_on else sorted(self.up - self.link.logged_on - self.closing):
            self.closing.add(name)
            self._queue(self.inbound, name, None)

    def _queue(self, queues, name, item):
        unread_until = self.unread_until if queues is self.outbound and name == "rq" else 0
        due = max(self.world.now, self.jammed_until[name], unread_until) + self.random.uniform(0.001, 0.02)
        queues[name].append((max(due, queues[name][-1][0] if queues[name] else 0), item))

    def _hand_over(self, name, text):
        if text is None:
            self.up.remove(name)
            self.closing.remove(name)
            self.outbound[name].clear()
            self.dialling[name] = max(self.dialling.get(name, inf), self.world.now + 1)
            self.world.judge.noticed_loss(name)
            self.wire.on_logout(name)
            return
        fields = fields_of(text)
        if fields["35"] != "A" or int(fields["34"]) == self.expected[name]:  # A Logon past a gap leaves the gap open.
            self.expected[name] = int(fields["34"]) + 1
        if self.skips_a_request and fields["35"] == "R" and "43" not in fields:
            self.skips_a_request = False
            self.world.judge.skipped(fields["131"])
            self.wire.on_message(name, f"35=4\x0134=1\x0136={self.expected[name]}\x01123=N\x01")
            return
        if fields["35"] in ("j", "3"):
            ours = self.our_numbers[name, fields["45"]]
            text = text.replace(f"\x0145={fields['45']}\x01", f"\x0145={ours}\x01")
        if fields.get("150") == "G" and self.worsened.setdefault(fields["17"], self.worsens_corrections):
            worse = {"1": "190", "2": "10"}[fields["54"]]
            self.world.judge.worsened[fields["19"]] = int(worse)
            text = text.replace(f"\x0131={fields['31']}\x01", f"\x0131={worse}\x01")
        if fields["35"] != "AI" or self.world.now >= self.loses_acknowledgements_until:
            self.world.judge.arriving(fields)
            self.wire.on_message(name, text)
