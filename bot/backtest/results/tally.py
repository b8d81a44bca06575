"""Counting up what a run did, from the rows of its trail. A backtest and a live period are counted alike."""

from array import array
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from math import inf
from typing import Any

from msgspec import Struct

from bot.backtest.fill_model.auction import Verdict
from bot.backtest.fill_model.open_auctions import GRACE
from bot.backtest.fill_model.reserves import bin_of
from bot.backtest.recording.timeline import ReferenceArchive, day_at
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.results.portfolio import Portfolio
from bot.backtest.results.profit import Profit
from bot.backtest.results.sums import UNKNOWN, Group, Sums, maturity_of, size_of
from bot.bonds.pricing import years_between
from bot.config.settings import Settings
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.reasons import Reason

KINDS = ("request", "bad_request", "opened", "asked", "passed", "quoted", "changed", "sent")
"""With those that move positions, the rows that a tally reads."""
KEPT_OPEN = 50_000
"""So many outcomes are held back, for the busts and corrections that may yet come."""
MOST_SAMPLES = 600
MOST_REASONS = 100
"""A strategy may word each pass differently."""


class Outcome(Struct, gc=False):
    rfo_id: str
    time: datetime
    group: Group
    sums: Sums
    id: str = ""
    face: int = 0
    strategy: str = ""
    reason: str | None = None
    price: Decimal | None = None
    """As first quoted."""
    last_price: Decimal | None = None
    quoted_face: int = 0
    fair: float | None = None
    """Behind the last price."""
    margin: float | None = None
    verdict: Verdict | None = None
    filled: int = 0
    late_data: bool = False
    ends: float = 0.0


class Caveats(Struct):
    """What a reader must be told about the figures."""

    blind: bool = False
    """The recording has no book and no prints."""
    judged: int = 0
    unjudged: int = 0
    """Unknown fills whose chance could not be estimated."""
    late_data: int = 0
    while_halted: int = 0
    shadow: int = 0
    amended: int = 0
    """Busts and corrections."""
    halts: list[tuple[date, str]] = []
    failure: str | None = None


class Samples:
    """Values at evenly spaced RFOs, thinned as the run goes on."""

    def __init__(self) -> None:
        self.points: list[tuple[float, ...]] = []
        self.stride = 1

    def add(self, index: int, *values: float) -> None:
        self.points.append((index, *values))
        if len(self.points) > MOST_SAMPLES:
            self.points, self.stride = self.points[::2], self.stride * 2


class Tally:
    def __init__(self, settings: Settings, archive: ReferenceArchive, backtest: bool) -> None:
        self.backtest = backtest
        self.caveats = Caveats()
        self.passes: Counter[str] = Counter()
        self.by_margin: defaultdict[int, Sums] = defaultdict(Sums)
        self.response_times = array("f")
        self.late: set[str] = set()
        """RFOs that are being priced on data that was loaded after the fact."""
        self.rfos = self.peak_face = 0
        self.peak_dv01 = self._dv01 = 0.0
        self.day_starts: list[tuple[int, date]] = []
        self.book_samples, self.fill_samples = Samples(), Samples()
        """Profit, gross face and DV01; and the face that was certain, expected, possible and filled."""
        self._fees = settings.fees
        self._valuer = HindsightValuer(settings, archive)
        self.profit = Profit(self._valuer)
        self._holdings = Portfolio()
        self._open: OrderedDict[str, Outcome] = OrderedDict()
        self._settled, self._filled = 0, Sums()
        self._now = 0.0
        self._readers: dict[type, Callable[[Any, Entry], None]] = {
            inputs.QuoteRequest: self._request,
            inputs.BadQuoteRequest: self._request,
            facts.Booked: self._booked,
            facts.TradeImported: self._moved,
            facts.PositionsSet: self._moved,
            facts.Halted: self._halted,
        }
        self._followers: dict[type, Callable[[Any, Outcome, Entry], None]] = {
            facts.RfoOpened: self._opened,
            facts.PriceRequested: self._asked,
            facts.Passed: self._passed,
            facts.Quoted: self._quoted,
            facts.QuoteChanged: self._priced,
        }
        if not backtest:
            self._followers[inputs.Sent] = self._sent

    def read(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            kind = type(entry.record)
            if reader := self._readers.get(kind):
                self._now = max(self._now, entry.at.wall.timestamp())
                self.profit.advance(self._now)
                reader(entry.record, entry)
            elif (follower := self._followers.get(kind)) and (outcome := self._open.get(entry.rfo or "")):
                follower(entry.record, outcome, entry)

    def judge(self, rfo: str, verdict: Verdict) -> None:
        if outcome := self._open.get(rfo):
            outcome.verdict = verdict
            self.caveats.unjudged += verdict.chance is None
            self.caveats.judged += verdict.chance is not None and verdict.possible > verdict.certain

    def settled(self) -> Iterator[Outcome]:
        while len(self._open) > KEPT_OPEN and next(iter(self._open.values())).ends + 2 * GRACE < self._now:
            yield self._settle()

    def finish(self) -> Iterator[Outcome]:
        self.profit.revalue(self._now)
        self.profit.advance(inf)
        while self._open:
            yield self._settle()
        self.book_samples.points.append((self.rfos, self.profit.total, self._holdings.gross, self._dv01))
        self.fill_samples.points.append((self.rfos, *self._faces()))

    def _request(self, request: inputs.QuoteRequest | inputs.BadQuoteRequest, entry: Entry) -> None:
        if request.rfo in self._open:
            return
        if self.profit.open_day(self._now):
            self.day_starts.append((self.rfos, day_at(self._now)))
        if self.rfos and not self.rfos % self.book_samples.stride:
            self.book_samples.add(self.rfos, self.profit.total, self._holdings.gross, self._dv01)
        group, name, face = Group(), "", 0
        if isinstance(request, inputs.QuoteRequest):
            bond, face = self._valuer.bond(request.security.id, self._now), request.face
            name, product = (bond.id, bond.product) if bond else (request.security.id, UNKNOWN)
            maturity = maturity_of(years_between(self.day_starts[-1][1], bond.maturity)) if bond else UNKNOWN
            group = Group(product, request.side.value, size_of(face), maturity)
        time = request.fix.received.wall
        self._open[request.rfo] = Outcome(request.rfo, time, group, self.profit.today[group], name, face)
        self.rfos += 1
        self.peak_face = max(self.peak_face, self._holdings.gross)

    def _opened(self, opened: facts.RfoOpened, outcome: Outcome, _: Entry) -> None:
        outcome.ends = opened.expires.wall.timestamp()

    def _asked(self, asked: facts.PriceRequested, outcome: Outcome, _: Entry) -> None:
        outcome.strategy, outcome.fair = asked.strategy, outcome.fair or asked.fair.price
        if asked.rfo in self.late:
            self.late.remove(asked.rfo)
            outcome.late_data = True
        self._dv01 = asked.dv01
        self.peak_dv01 = max(self.peak_dv01, abs(asked.dv01))

    def _passed(self, passed: facts.Passed, outcome: Outcome, _: Entry) -> None:
        if not passed.repeat:
            outcome.reason = passed.reason
            outcome.price = outcome.last_price = outcome.margin = None
            outcome.quoted_face = 0
            if passed.reason == Reason.STRATEGY_FAILED:
                self.caveats.failure = self.caveats.failure or passed.detail

    def _quoted(self, quoted: facts.Quoted, outcome: Outcome, entry: Entry) -> None:
        outcome.price, outcome.quoted_face = quoted.price, quoted.face
        self.caveats.shadow += quoted.shadow
        self._priced(quoted, outcome, entry)

    def _priced(self, priced: facts.Quoted | facts.QuoteChanged, outcome: Outcome, _: Entry) -> None:
        outcome.last_price, outcome.fair = priced.price, priced.fair
        outcome.margin = (priced.fair - float(priced.price)) * (1 if outcome.group.side == "bid" else -1)

    def _sent(self, sent: inputs.Sent, outcome: Outcome, entry: Entry) -> None:
        if sent.action == "quote":
            self.response_times.append(1000 * (entry.at.wall - outcome.time).total_seconds())

    def _halted(self, halted: facts.Halted, _: Entry) -> None:
        self.caveats.halts.append((day_at(self._now), halted.reason))

    def _moved(self, fact: facts.Booked | facts.TradeImported | facts.PositionsSet, _: Entry) -> None:
        self._holdings.apply(fact)

    def _booked(self, booked: facts.Booked, entry: Entry) -> None:
        self._moved(booked, entry)
        if (outcome := self._open.get(booked.rfo or "")) is None or outcome.fair is None:
            return
        for trade, sign in ((booked.replaces, -1), (booked.trade, 1)):
            if trade:
                outcome.filled += sign * trade.face
                fees = self._fees.dollars(trade.face) if trade.fees is None else float(trade.fees)
                self.profit.book(trade, sign, outcome.group, outcome.fair, fees)
        self.profit.mark_out(booked.trade, booked.replaces, outcome.group, self._now)
        self.caveats.amended += booked.replaces is not None
        self._dv01 += 0 if booked.replaces else booked.dv01
        self.peak_face, self.peak_dv01 = max(self.peak_face, self._holdings.gross), max(self.peak_dv01, abs(self._dv01))

    def _settle(self) -> Outcome:
        _, outcome = self._open.popitem(last=False)
        if not self._settled % self.fill_samples.stride:
            self.fill_samples.add(self._settled, *self._faces())
        self._settled += 1
        outcome.sums.rfos += 1
        self.caveats.late_data += outcome.late_data
        if outcome.margin is None:
            reason = outcome.reason or "not decided yet"
            self.passes[reason if reason in self.passes or len(self.passes) < MOST_REASONS else "other"] += 1
        else:
            for sums in (outcome.sums, self.by_margin[bin_of(outcome.margin)], self._filled):
                _add_quote(sums, outcome, outcome.margin)
        return outcome

    def _faces(self) -> tuple[float, ...]:
        sums = self._filled
        return sums.certain_face, sums.expected_face, sums.possible_face, sums.filled_face


def _add_quote(sums: Sums, outcome: Outcome, margin: float) -> None:
    sums.quoted += 1
    sums.quoted_face += outcome.quoted_face
    sums.quoted_margin += margin
    sums.fills += outcome.filled > 0
    sums.filled_face += outcome.filled
    if (verdict := outcome.verdict) and verdict.possible:
        sums.certain_fills += verdict.certain > 0
        sums.certain_face += verdict.certain
        sums.expected_fills += verdict.fills
        sums.expected_face += verdict.expected
        sums.possible_fills += 1
        sums.possible_face += verdict.possible
