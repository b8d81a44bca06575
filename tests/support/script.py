"""The venue's part, written out by a test. It shares no code with the bot or the practice venue."""

from datetime import timedelta
from decimal import Decimal
from itertools import count

BID, OFFER = "1", "2"
ACME = "US99000AAA79"
ACME_LONG = "US99000AAB52"
NOTE = "US99001AAA60"
TOWN = "US99002AAA51"


def stamp(moment, milliseconds=True):
    return f"{moment:%Y%m%d-%H:%M:%S.%f}"[: -3 if milliseconds else -7]


def terms(quote):
    """The side, price and size of a 35=S, having checked that the other side is zero."""
    ours, other = ((132, 134), (133, 135)) if quote[54] == BID else ((133, 135), (132, 134))
    assert [quote[tag] for tag in other] == ["0", "0"]
    return quote[54], quote[ours[0]], quote[ours[1]]


def is_withdrawal(quote):
    return terms(quote)[1:] == ("0", "0")


class Script:
    """A subclass gives `now()`, and `tell(session, type, fields, header)`. `tags` overrides fields; None drops one."""

    def __init__(self):
        self.serial = count(1)

    def request(self, side=BID, size=100, bond=ACME, valid=4, firm=25, tags=None, header=None):
        valid_until = self.now() + timedelta(seconds=valid)
        fields = {131: f"RFO-{next(self.serial)}", 146: 1, 55: bond, 48: bond, 22: 4, 537: 1, 54: side, 38: size}
        fields |= {62: stamp(valid_until), 126: stamp(valid_until + timedelta(seconds=firm)), **(tags or {})}
        self.tell("rq", "R", _pairs(fields), header)
        return fields[131]

    def market(self, state):
        self.tell("tr", "h", [(336, "Marketplace"), (340, {"halted": 1, "open": 2, "closed": 3}[state])])

    def accept(self, quote, minima=(1, 1, 1)):
        names = "MINQTY", "MININCR", "MINDNOM"
        entries = [field for name, size in zip(names, minima, strict=True) for field in ((233, name), (234, size))]
        self.answer(quote, 0, groups=[(232, 3), *entries])
        return quote

    def cancel(self, quote):
        self.answer(quote, 1)

    def reject(self, quote, text="No"):
        self.answer(quote, 5, {58: text})

    def answer(self, quote, status, tags=None, groups=()):
        echoed = {tag: quote[tag] for tag in (22, 48, 54, 55, 117, *((132, 134) if quote[54] == BID else (133, 135)))}
        fields = _pairs({**echoed, 297: status, 693: f"RSP-{next(self.serial)}", **(tags or {})})
        self.tell("rq", "AI", [*fields, *groups])

    def fill(self, quote, size=None, total=None, session="rq", tags=None, header=None, party=()):
        """Gives the report, to be told again or referred to."""
        _, price, asked = terms(quote)
        size = size or asked
        total = total or size
        fields = {60: stamp(self.now()), 31: price, 32: size, 14: total, 39: 2 if str(total) == asked else 1, 150: "F"}
        fields |= {64: "20270113", 118: "100123.45", 159: "373.45"}
        groups = [(136, 2), (137, "2.50"), (139, 8), (137, "1"), (139, 12), (453, 2 + bool(party))]
        groups += [(448, "Sherwood"), (452, 3), (448, "BAST"), (452, 17), *party]
        return self.report(quote, fields | (tags or {}), groups, session, header)

    def ticket(self, quote, total, session="rq", tags=None):
        done = str(total) == terms(quote)[2]
        fields = {31: terms(quote)[1], 32: total, 14: total, 39: 2 if done else 4, 150: "F" if done else 4}
        return self.report(quote, fields | (tags or {}), [(453, 1), (448, "Sherwood"), (452, 3)], session)

    def bust(self, fill, session="tr"):
        return self.amend(fill, {150: "H"}, session)

    def correct(self, fill, size, price, session="tr"):
        return self.amend(fill, {150: "G", 32: size, 31: price}, session)

    def amend(self, fill, tags, session):
        fields = dict(fill)
        fields = {tag: fields[tag] for tag in (11, 14, 22, 31, 32, 37, 48, 54, 55)} | {19: fields[17], 39: "B"}
        report = _pairs({**fields, 17: f"EXEC-{next(self.serial)}", 60: stamp(self.now()), **tags})
        if session:
            self.tell(session, "8", report)
        return report

    def report(self, quote, fields, groups=(), session="rq", header=None):
        """With no session it is only made, so that a test can tell reports in any order."""
        _, price, size = terms(quote)
        common = {tag: quote[tag] for tag in (22, 48, 54, 55)} | {11: quote[117], 37: f"ORD-{quote[117]}", 38: size}
        common |= {17: f"EXEC-{next(self.serial)}", 44: price, 151: Decimal(size) - Decimal(fields.get(14) or 0)}
        report = [*_pairs(common | fields), *groups]
        if session:
            self.tell(session, "8", report, header)
        return report


def _pairs(fields):
    return [(tag, value) for tag, value in fields.items() if value is not None]
