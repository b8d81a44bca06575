"""Counting what a run did, from the entries of its trail. A backtest and a live period are counted alike."""

from array import array
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from math import inf
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from bot.backtest.fill_model.auction import FillEstimate
from bot.backtest.fill_model.open_auctions import GRACE_SECONDS
from bot.backtest.fill_model.reserves import margin_bin
from bot.backtest.recording.events import AnyRequest, PositionFact, by_type
from bot.backtest.recording.timeline import ReferenceArchive, day_at
from bot.backtest.results.comparison import Moments
from bot.backtest.results.group_usage import GroupUsage
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.results.journal import Journal
from bot.backtest.results.portfolio import Portfolio
from bot.backtest.results.profit import ProfitTracker
from bot.backtest.results.sums import UNKNOWN, Group, Sums, maturity_bucket, size_bucket
from bot.bonds.pricing import years_between
from bot.config.settings import Settings
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.reasons import Reason

RFO_KINDS = ("request", "bad_request", "opened", "asked", "passed", "quoted", "changed", "sent")
"""The kinds of row that a tally reads, besides halts and those that change positions."""
MAX_HELD = 50_000
"""This many outcomes are held back, so that later busts and corrections can still change them."""
MAX_SAMPLES = 600
MAX_REASONS = 100
"""Further pass reasons count as "other", since a strategy may word each pass differently."""


class Outcome(Struct, gc=False):
    """What became of one RFO: its quote or its reason for passing, and its fills."""

    rfo_id: str
    time: datetime
    group: Group
    day_sums: defaultdict[Group, Sums]
    """The sums of the RFO's day. It is added to those of its group once it is settled."""
    id: str = ""
    """The bond's identifier."""
    face: int = 0
    strategy: str = ""
    reason: str | None = None
    price: Decimal | None = None
    """The price first quoted."""
    last_price: Decimal | None = None
    quoted_face: int = 0
    fair: float | None = None
    """The fair value behind the last price."""
    margin: float | None = None
    estimate: FillEstimate | None = None
    filled: int = 0
    late_data: bool = False
    expires: float = 0.0
    principal: float = 1.0
    """The bond's factor or index ratio."""
    net_margin: float = 0.0
    """The dollars of margin on its fills, after fees."""


class Warnings(Struct):
    """The counts and flags behind the caveats that are printed under a backtest's results."""

    no_market_data: bool = False
    """Whether the recording has neither the order book nor prints."""
    estimated: int = 0
    unestimated: int = 0
    """The number of uncertain fills whose chance could not be estimated. `estimated` counts the others."""
    late_data: int = 0
    while_halted: int = 0
    shadow: int = 0
    amended: int = 0
    """The number of busts and corrections."""
    halts: list[tuple[date, str]] = []
    strategy_failure: str | None = None


class ChartSamples:
    """The points for a report's chart, thinned as the backtest goes on so that their number stays bounded."""

    def __init__(self) -> None:
        self.points: list[tuple[float, ...]] = []
        self.stride = 1

    def add(self, index: int, *values: float) -> None:
        self.points.append((index, *values))
        if len(self.points) > MAX_SAMPLES:
            self.points, self.stride = self.points[::2], self.stride * 2


class Tally:
    """Reads a run's trail entries, and keeps each RFO's outcome and the sums that the figures are made from."""

    def __init__(self, settings: Settings, archive: ReferenceArchive, backtest: bool) -> None:
        self.backtest = backtest
        self.warnings = Warnings()
        self.passes: Counter[str] = Counter()
        self.by_margin: defaultdict[int, Sums] = defaultdict(Sums)
        self.net_margins: defaultdict[str, Moments] = defaultdict(Moments)
        """The margin after fees on each RFO, by strategy."""
        self.response_ms = array("f")
        self.rfos = self.peak_face = 0
        self.peak_dv01 = self._dv01 = 0.0
        self.day_starts: list[tuple[int, date]] = []
        self.position_samples = ChartSamples()
        """Each point is the number of RFOs so far, the profit, the gross face, the DV01, and the profit's parts."""
        self.fill_samples = ChartSamples()
        """Each point is the number of RFOs so far, and the face that was certain, expected, possible and filled."""
        self._fees = settings.fees
        self._valuer = HindsightValuer(settings, archive)
        self.profit = ProfitTracker(self._valuer)
        self._portfolio = Portfolio()
        self.group_usage = GroupUsage(settings.limits.group, self._valuer, self._portfolio.positions)
        self._held: OrderedDict[str, Outcome] = OrderedDict()
        self._settled, self._all_quotes = 0, Sums()
        self._now = 0.0
        self._handlers = by_type({AnyRequest: self._request, PositionFact: self._position, facts.Halted: self._halted})
        self._rfo_handlers: dict[type, Callable[[Any, Outcome, Entry], None]] = {
            facts.RfoOpened: self._opened,
            facts.PriceRequested: self._price_requested,
            facts.Passed: self._passed,
            facts.Quoted: self._quoted,
            facts.QuoteChanged: self._priced,
        }
        if not backtest:
            self._rfo_handlers[inputs.Sent] = self._sent

    def read(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            kind = type(entry.record)
            if handler := self._handlers.get(kind):
                self._now = max(self._now, entry.at.wall.timestamp())
                self.profit.advance(self._now)
                handler(entry.record)
            elif (rfo_handler := self._rfo_handlers.get(kind)) and (outcome := self._held.get(entry.rfo or "")):
                rfo_handler(entry.record, outcome, entry)

    def read_journal(self, journal: Journal) -> None:
        """Reads a backtest's entries, and what it knows besides them."""
        self.read(journal.entries)
        for rfo in journal.late:
            if outcome := self._held.get(rfo):
                outcome.late_data = True
        for rfo, estimate in journal.estimates:
            if outcome := self._held.get(rfo):
                outcome.estimate = estimate
                self.warnings.unestimated += estimate.chance is None
                self.warnings.estimated += estimate.chance is not None and estimate.possible > estimate.certain
        self.warnings.while_halted += journal.while_halted
        self.warnings.no_market_data = not journal.has_market_data

    def settled(self) -> Iterator[Outcome]:
        """Yields the oldest outcomes, once their auctions are over and too many are held."""
        while len(self._held) > MAX_HELD and next(iter(self._held.values())).expires + 2 * GRACE_SECONDS < self._now:
            yield self._settle()

    def finish(self) -> Iterator[Outcome]:
        """Values the positions a last time, and yields every outcome that is still held."""
        self.profit.revalue(self._now)
        self.profit.advance(inf)
        while self._held:
            yield self._settle()
        self.position_samples.points.append((self.rfos, *self._position_sample()))
        self.fill_samples.points.append((self.rfos, *self._faces()))

    def _request(self, request: AnyRequest) -> None:
        if request.rfo in self._held:
            return
        if self.profit.open_day(self._now):
            self.day_starts.append((self.rfos, day_at(self._now)))
            self.group_usage.count(None, self._now)
        if self.rfos and not self.rfos % self.position_samples.stride:
            self.position_samples.add(self.rfos, *self._position_sample())
        group, name, face = Group(), "", 0
        if isinstance(request, inputs.QuoteRequest):
            bond, face = self._valuer.bond(request.security.id, self._now), request.face
            name, product = (bond.id, bond.product) if bond else (request.security.id, UNKNOWN)
            maturity = maturity_bucket(years_between(self.day_starts[-1][1], bond.maturity)) if bond else UNKNOWN
            group = Group(product, request.side.value, size_bucket(face), maturity)
        time = request.fix.received.wall
        self._held[request.rfo] = Outcome(request.rfo, time, group, self.profit.today, name, face)
        self.rfos += 1
        self.peak_face = max(self.peak_face, self._portfolio.gross)

    def _opened(self, opened: facts.RfoOpened, outcome: Outcome, _: Entry) -> None:
        outcome.expires = opened.expires.wall.timestamp()

    def _price_requested(self, requested: facts.PriceRequested, outcome: Outcome, _: Entry) -> None:
        if outcome.price is None:
            basis = requested.fair.basis if outcome.fair is None else outcome.group.basis
            outcome.group = Group(*outcome.group[:-2], basis, requested.strategy)
        outcome.strategy, outcome.fair = requested.strategy, outcome.fair or requested.fair.price
        outcome.principal = requested.fair.principal
        self._dv01 = requested.dv01
        self.peak_dv01 = max(self.peak_dv01, abs(requested.dv01))

    def _passed(self, passed: facts.Passed, outcome: Outcome, _: Entry) -> None:
        if not passed.repeat:
            outcome.reason = passed.reason
            outcome.price = outcome.last_price = outcome.margin = None
            outcome.quoted_face = 0
            if passed.reason == Reason.STRATEGY_FAILED:
                self.warnings.strategy_failure = self.warnings.strategy_failure or passed.detail

    def _quoted(self, quoted: facts.Quoted, outcome: Outcome, entry: Entry) -> None:
        outcome.price, outcome.quoted_face = quoted.price, quoted.face
        self.warnings.shadow += quoted.shadow
        self._priced(quoted, outcome, entry)

    def _priced(self, priced: facts.Quoted | facts.QuoteChanged, outcome: Outcome, _: Entry) -> None:
        outcome.last_price, outcome.fair = priced.price, priced.fair
        outcome.margin = (priced.fair - float(priced.price)) * (1 if outcome.group.side == "bid" else -1)

    def _sent(self, sent: inputs.Sent, outcome: Outcome, entry: Entry) -> None:
        if sent.action == "quote":
            self.response_ms.append(1000 * (entry.at.wall - outcome.time).total_seconds())

    def _halted(self, halted: facts.Halted) -> None:
        self.warnings.halts.append((day_at(self._now), halted.reason))

    def _position(self, fact: PositionFact) -> None:
        bond = self._portfolio.apply(fact)
        if self.rfos:
            self.group_usage.count([bond] if bond else None, self._now)
        if isinstance(fact, facts.Booked):
            self._booked(fact)

    def _booked(self, booked: facts.Booked) -> None:
        if (outcome := self._held.get(booked.rfo or "")) is None or outcome.fair is None:
            return
        for trade, sign in booked.legs:
            outcome.filled += sign * trade.face
            fees = self._fees.dollars(trade.face) if trade.fees is None else float(trade.fees)
            margin = trade.signed_face * outcome.principal * (outcome.fair - float(trade.price)) / 100
            outcome.net_margin += sign * (margin - fees)
            self.profit.add_trade(trade, sign, outcome.group, outcome.fair, fees, self._now)
        self.profit.schedule_markouts(booked.trade, booked.replaces, outcome.group, self._now)
        self.warnings.amended += booked.replaces is not None
        self._dv01 += 0 if booked.replaces else booked.dv01
        self.peak_face = max(self.peak_face, self._portfolio.gross)
        self.peak_dv01 = max(self.peak_dv01, abs(self._dv01))

    def _settle(self) -> Outcome:
        _, outcome = self._held.popitem(last=False)
        if not self._settled % self.fill_samples.stride:
            self.fill_samples.add(self._settled, *self._faces())
        self._settled += 1
        group_sums = outcome.day_sums[outcome.group]
        group_sums.rfos += 1
        self.net_margins[outcome.group.strategy].add(outcome.net_margin)
        self.warnings.late_data += outcome.late_data
        if outcome.margin is None:
            reason = outcome.reason or "not decided yet"
            self.passes[reason if reason in self.passes or len(self.passes) < MAX_REASONS else "other"] += 1
        else:
            for sums in (group_sums, self.by_margin[margin_bin(outcome.margin)], self._all_quotes):
                _add_quote(sums, outcome, outcome.margin)
        return outcome

    def _position_sample(self) -> tuple[float, ...]:
        return self.profit.parts.total, self._portfolio.gross, self._dv01, *astuple(self.profit.parts)

    def _faces(self) -> tuple[float, ...]:
        sums = self._all_quotes
        return sums.certain_face, sums.expected_face, sums.possible_face, sums.filled_face


def _add_quote(sums: Sums, outcome: Outcome, margin: float) -> None:
    sums.quoted += 1
    sums.quoted_face += outcome.quoted_face
    sums.quoted_margin += margin
    sums.fills += outcome.filled > 0
    sums.filled_face += outcome.filled
    sums.filled_principal += outcome.filled * outcome.principal
    if (estimate := outcome.estimate) and estimate.possible:
        sums.certain_fills += estimate.certain > 0
        sums.certain_face += estimate.certain
        sums.expected_fills += estimate.fill_chance
        sums.expected_face += estimate.expected
        sums.possible_fills += 1
        sums.possible_face += estimate.possible
