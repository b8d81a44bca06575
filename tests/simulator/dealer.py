"""A scripted dealer, joined to an exchange in memory."""

from datetime import UTC, date, datetime

from bot.bonds.terms import Bond
from bot.simulator.exchange import Exchange
from bot.simulator.fix_text import join_fields, parse_fields
from bot.simulator.link import MemoryLink
from bot.simulator.scenario import Scenario, VenueBehaviour

DAY = date(2026, 3, 24)
START = datetime(2026, 3, 24, 14, tzinfo=UTC).timestamp()
BOND = Bond("US9900000010", "corporate", 6.0, date(2036, 1, 15), cusip="990000001", figi="ZZG000000016", calls=())


class Message(dict):
    def __init__(self, delivery):
        self.at, self.session, self.text = delivery
        self.fields = parse_fields(self.text)
        super().__init__(self.fields)

    def of(self, *tags):
        return tuple(self.get(tag) for tag in tags)

    def all(self, tag):
        return [value for each, value in self.fields if each == tag]


class Dealer:
    def __init__(self, bonds=((BOND, 100.0),), sessions=("rq", "tr"), start=START, behaviour=None, **scenario):
        scenario = Scenario(**{"amended_share": 0, **scenario}, behaviour=VenueBehaviour(**behaviour or {}))
        self.exchange = Exchange(bonds, start, scenario, history=True)
        self.records, self.market = self.exchange.records, self.exchange.market
        self.link = MemoryLink(self.exchange, "DEALER")
        self.now = start
        self.received = []
        for session in sessions:
            self.link.log_on(session, start)

    def wait(self, until=None):
        """Returns the messages that have come since the last call."""
        self.now = until or self.now
        self.link.advance(self.now)
        fresh = [Message(delivery) for delivery in self.link.take()]
        self.received += fresh
        return fresh

    def requests(self, seconds):
        end = self.now + seconds
        while self.link.next_due <= end:
            for message in self.wait(self.link.next_due):
                if message[35] == "R":
                    yield self.records.requests[message[131]]

    def request(self, where=lambda request: True):
        return next(request for request in self.requests(10_000) if where(request))

    def send(self, session, msg_type, fields):
        self.link.send(session, msg_type, join_fields(fields), self.now)
        return self.wait()

    def quote(self, request, price, size=None, quote_id="Q1", changes=None):
        bids = request.sign > 0
        fields = {
            131: request.id,
            117: quote_id,
            301: 2,
            54: 1 if bids else 2,
            132 if bids else 133: round(price, 3),
            134 if bids else 135: request.face // 1000 if size is None else size,
            453: 1,
            448: "Dealer",
            452: 3,
            48: request.bond.id,
            22: 4,
        }
        return self.send("rq", "S", (fields | (changes or {})).items())

    def reports(self, until):
        return [message for message in self.wait(until) if message[35] in ("8", "AI")]


def winning(request):
    return request.true_price + 2 * request.sign


def losing(request):
    return request.true_price - 3 * request.sign


def whole(request):
    """A bid wanted for 100 bonds, all of which trade when collection ends."""
    return (request.sign, request.face, request.reserve_steps[0].face) == (1, 100_000, 100_000)


def in_two_parts(request):
    return request.sign == 1 and len(request.reserve_steps) == 2 and request.reserve_steps[0].face < request.face


def in_part(request):
    return request.sign == 1 and len(request.reserve_steps) == 1 and request.reserve_steps[0].face < request.face
