"""The whole book's profit over a period: that of every position and every trade, wherever it came from.

Each bond is valued as the period opens and at the end of each day, in hindsight: a mark counts from its own time,
however late it was loaded. Bonds do not depend on each other, so a few are taken through the whole period at a time.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Literal, cast, get_args

from bot.accounts.history import Change, position_history
from bot.accounts.statement import Statement, in_cents, lines_of, unvalued_position
from bot.backtest.recording.recording import Progress, Recording, read_archive
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.results.sums import UNKNOWN
from bot.bonds.calendar import day_of, is_business_day, midnight_of, previous_business_day
from bot.bonds.naming import trader_name
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.errors import UsageError
from bot.model.facts import Adjusted, Booked, QuoteChanged, Quoted
from bot.model.trades import Trade
from bot.store.opening import read_trail
from bot.store.reference.bulk import chunks
from bot.store.reference.versions import BondVersions, ReferenceVersions
from bot.store.trail.search import about_all, row_before
from bot.store.trail.store import TrailStore
from bot.valuation.profit import Lot, Parts, Valuation

By = Literal["day", "product", "strategy", "bond"]
Lookup = Callable[[str], BondVersions | None]

HELD, ELSEWHERE = "(held or loaded)", "(traded elsewhere)"
"""What stands for a strategy if the face was held at the start or came from a positions file, or no quote led to it."""
_BOND_DAYS_AT_A_TIME = 10_000
"""This bounds the marks that are in memory together."""
_OVERRIDE_GOES_STALE = timedelta(days=7)
"""An override ages as a mark does, so nothing is quoted on one that is older than this."""
_INSTANT = timedelta(microseconds=1)


def book_profit(
    settings: Settings,
    trail: TrailStore,
    since: datetime | None,
    until: datetime | None,
    now: datetime,
    progress: Progress = lambda done, total: None,
    daily: bool = False,
) -> "BookProfit":
    """Works out the profit from `since`, or from the first position, up to `until` or to now if that is earlier.

    Without `daily`, a bond is not valued on days that bring it nothing but carry, so the split by day is of no use.
    """
    if since and since > now:
        raise UsageError(f"--from {since:%F %R} is still to come, so there is no profit to show. Name an earlier time.")
    end = min(until - _INSTANT, now) if until else now
    opening, changes = position_history(trail, since)
    changes = [change for change in changes if change.time <= end]
    if not opening:  # Nothing can have been made before the first change.
        since = max(filter(None, (since, midnight_of(day_of(changes[0].time if changes else end)))))
    assert since is not None
    profit, by_bond = BookProfit(settings, since, end, _quotes_behind(trail, changes), daily), defaultdict(list)
    for change in changes:
        by_bond[change.bond].append(change)
    profit.overridden = _overridden(trail, since, end) & {*opening, *by_bond}
    bonds, done = sorted({*opening, *by_bond}), 0
    with ReferenceVersions(settings.data_dir, settings.database_url, since=since) as stored:
        archive = read_archive(stored, now, {})
        size = max(_BOND_DAYS_AT_A_TIME // ((end - since).days + 5), 10)
        for chunk in (bonds[first : first + size] for first in range(0, len(bonds), size)):
            found = dict(zip(chunk, stored.bonds(chunk), strict=True))
            own = replace(archive, bond=_either(found, archive.bond))
            its_changes = sorted((change for bond in chunk for change in by_bond[bond]), key=lambda each: each.time)
            profit.follow(HindsightValuer(settings, own), {bond: opening.get(bond, 0) for bond in chunk}, its_changes)
            progress(done := done + len(chunk), len(bonds))
    return profit


def profit_of_days(recording: Recording, first: date, last: date) -> Statement:
    """Returns the profit by strategy over a report's period. Where that is open, it runs over the days with RFOs."""
    since, until = recording.since or midnight_of(first), recording.until or midnight_of(last + timedelta(days=1))
    now = max(since, datetime.fromtimestamp(recording.archive.read_at, UTC))
    with read_trail(recording.settings) as trail:
        return book_profit(recording.settings, trail, since, until, now).statement("strategy")


class BookProfit:
    """Adds up the book's profit by day, product, strategy and bond, and notes which positions could not be valued."""

    def __init__(
        self, settings: Settings, since: datetime, until: datetime, quotes: dict[str, tuple[str, float]], daily: bool
    ) -> None:
        """`quotes` has the strategy and the fair value behind each fill of a quote, by the ID of the trade."""
        self._fees, self._since, self._until, self._quotes = settings.fees, since, until, quotes
        self._groups = {by: defaultdict[str, Parts](Parts) for by in get_args(By)}
        self._terms: dict[str, Bond] = {}
        self._daily = daily
        self._lots: dict[str, defaultdict[str, Lot]] = {}
        self._last_trades: dict[str, Valuation] = {}
        self._unvalued: dict[str, int] = {}
        self._valued_late: set[str] = set()
        self._stale: set[str] = set()
        self._restated: set[str] = set()
        self.overridden: set[str] = set()
        """The bonds whose fair value a trader overrode in the period."""

    def follow(self, valuer: HindsightValuer, opening: dict[str, int], changes: Iterable[Change]) -> None:
        """Takes some bonds through the period, from their opening faces."""
        self._lots, self._last_trades, waiting = {}, {}, deque(changes)
        due: dict[str, float] = {}
        for bond, face in opening.items():
            if face:
                self._add(valuer, bond, face, self._since - _INSTANT)
        for day, end in self._days():
            while waiting and waiting[0].time <= end:
                if (change := waiting.popleft()).trade:
                    self._trade(valuer, change, change.trade, str(day))
                else:
                    self._restated.add(change.bond)
                    self._add(valuer, change.bond, change.face, change.time)
                due.pop(change.bond, None)
            at, skips = end.timestamp(), not self._daily and end < self._until
            for bond in [bond for bond in self._lots if not skips or due.get(bond, at) <= at]:
                self._revalue(valuer, bond, day, at)
                if skips:
                    due[bond] = valuer.unchanged_until(bond, at)

    def statement(self, by: By) -> Statement:
        whole, groups = (
            Parts(),
            dict(sorted(self._groups[by].items(), key=lambda item: (item[0] in (HELD, ELSEWHERE), item[0]))),
        )
        for parts in self._groups["day"].values():
            whole.add(parts)
        if by == "day":
            groups = {
                day: parts
                for day, parts in groups.items()
                if parts != Parts() or is_business_day(date.fromisoformat(day))
            }
        total = round(whole.total, 2) + 0.0
        names = {bond: self._name(bond) for bond in groups} if by == "bond" else {}
        lines = lines_of(groups, total, names)
        unvalued = [
            unvalued_position(bond, self._terms.get(bond), face) for bond, face in sorted(self._unvalued.items())
        ]
        return Statement(total, in_cents(whole, total), self._since, self._until, by, lines, unvalued, [*self._notes()])

    def _days(self) -> Iterator[tuple[date, datetime]]:
        """Yields each day of the period with its last moment."""
        day = day_of(self._since)
        while day <= day_of(self._until):
            yield day, min(midnight_of(following := day + timedelta(days=1)) - _INSTANT, self._until)
            day = following

    def _add(self, valuer: HindsightValuer, bond: str, face: int, moment: datetime) -> None:
        if (valuation := valuer.valuation(bond, moment.timestamp())) is None:
            self._valued_late.add(bond)
        self._lot(bond, HELD).add(face, valuation)

    def _trade(self, valuer: HindsightValuer, change: Change, trade: Trade, day: str) -> None:
        at = change.time.timestamp()
        strategy, fair = self._quotes.get(trade.trade_id, (ELSEWHERE, None))
        if fair is None:
            fair = value.price if (value := valuer.fair(trade.id, at)) else float(trade.price)
        on_venue = isinstance(change.fact, Booked)
        fees = self._fees.dollars(trade.face) if trade.fees is None and on_venue else float(trade.fees or 0)
        valuation = self._last_trades[trade.id] = valuer.valuation_of_trade(trade, fair, at)
        lot, fees = self._lot(trade.id, strategy), -fees if change.undoes else fees
        self._count(
            day, trade.id, valuation.bond, strategy, lot.trade(change.face, float(trade.price), valuation, fees)
        )

    def _revalue(self, valuer: HindsightValuer, bond: str, day: date, at: float) -> None:
        lots = self._lots[bond]
        face, valuation = sum(lot.face for lot in lots.values()), valuer.valuation(bond, at)
        if valuation is None and not face:  # What a closed position made does not depend on its fair value.
            valuation = self._last_trades.get(bond)
        if valuation is None and face:
            self._unvalued[bond] = face
            if terms := valuer.bond(bond, at):
                self._terms[bond] = terms
            return
        self._unvalued.pop(bond, None)
        for strategy, lot in list(lots.items()):
            if valuation:
                self._count(str(day), bond, valuation.bond, strategy, lot.revalue(valuation))
            if not (lot.face and valuation):
                del lots[strategy]
        if not lots:
            del self._lots[bond]
        fair = valuation.fair if valuation and face and day == day_of(self._until) else None
        if fair and day_of(fair.as_of) < previous_business_day(day):
            self._stale.add(bond)

    def _lot(self, bond: str, strategy: str) -> Lot:
        return self._lots.setdefault(bond, defaultdict(Lot))[strategy]

    def _count(self, day: str, bond: str, terms: Bond | None, strategy: str, parts: Parts) -> None:
        if terms:
            self._terms[bond] = terms
        keys = day, terms.product if terms else UNKNOWN, strategy, bond
        for groups, key in zip(self._groups.values(), keys, strict=True):
            groups[key].add(parts)

    def _name(self, bond: str) -> str | None:
        return trader_name(terms) if (terms := self._terms.get(bond)) else None

    def _notes(self) -> Iterator[str]:
        if not (self._groups["bond"] or self._unvalued):
            yield "Nothing was held or traded in that period."
        if late := self._valued_late - self._unvalued.keys():
            yield f"Positions that had no fair value at first, and count only from when they got one: {_some(late)}."
        if self._stale:
            yield f"Positions that are valued on a mark from before the previous business day: {_some(self._stale)}."
        if self.overridden:
            yield f"Positions valued on their marks, though a trader overrode the price: {_some(self.overridden)}."
        if self._restated:
            changed = f"Positions that a positions file set or changed: {len(self._restated):,}"
            yield f"{changed}. Such a change is taken at fair value, and is no profit."


def _quotes_behind(trail: TrailStore, changes: Sequence[Change]) -> dict[str, tuple[str, float]]:
    """Returns, by the ID of each fill, its strategy and the fair value behind our last price before it."""
    rfos = {change.fact.rfo for change in changes if isinstance(change.fact, Booked) and change.fact.rfo}
    found, numbers = dict[str, tuple[str, float]](), range(trail.head()[0] + 1)
    for chunk in chunks(sorted(rfos)):
        standing = dict[str | None, tuple[str, float]]()
        for row in about_all(trail, numbers, chunk):
            if row.kind == "quoted" or (row.kind == "changed" and row.rfo in standing):
                priced = cast(Quoted | QuoteChanged, row.entry().record)
                strategy = priced.strategy if isinstance(priced, Quoted) else standing[row.rfo][0]
                standing[row.rfo] = strategy, priced.fair
            elif row.kind == "booked" and row.rfo in standing:
                found.setdefault(str(row.ref), standing[row.rfo])
    return found


def _overridden(trail: TrailStore, since: datetime, until: datetime) -> set[str]:
    rows = trail.rows(row_before(trail, since - _OVERRIDE_GOES_STALE), kinds=["adjusted"], until=until + _INSTANT)
    made = (cast(Adjusted, row.entry().record).adjustment for row in rows)
    return {each.when["id"][0] for each in made if each.kind == "price" and each.until > since}


def _either(found: dict[str, BondVersions | None], look_up: Lookup) -> Lookup:
    """Returns a look-up that tries the bonds already read first. Any other is the benchmark of one of them."""
    return lambda bond: found[bond] if bond in found else look_up(bond)


def _some(bonds: set[str]) -> str:
    return f"{len(bonds):,}, such as {min(bonds)}"
