"""The public book: full depth on OB, and the best prices and prints on MD."""

from collections.abc import Callable

from msgspec import Struct

from bot.simulator.flow import Serials
from bot.simulator.market import Market
from bot.simulator.minima import Minima
from bot.simulator.reports import FACE_OF_ONE, SIDE, security
from bot.simulator.scenario import VenueBehaviour
from bot.simulator.text import Fields, Session, ascending

_ENTRY_TYPE = {1: 0, -1: 1}
_NEW, _CHANGE, _DELETE = 0, 1, 2
_BENCHMARK_FACE = 5_000_000
_BENCHMARK_HALF_WIDTH = 0.2 / 10_000


class Order(Struct, frozen=True, gc=False):
    bond_id: str
    sign: int
    price: float
    face: int
    ours: bool = False
    all_or_none: bool = False
    minima: Minima | None = None
    """None stands for the values that follow from the bond's denominations."""


class Feeds:
    """Orders are known by any key. The IDs that go out say nothing of whose they are."""

    def __init__(
        self, market: Market, behaviour: VenueBehaviour, start: float, send: Callable[[Session, str, Fields], None]
    ) -> None:
        self._market = market
        self._behaviour = behaviour
        self._send = send
        self._ids = Serials("IOI", start)
        self._orders: dict[object, tuple[str, Order]] = {}
        self._sides: dict[tuple[str, int], dict[object, Order]] = {}
        self.live = False
        """Until somebody subscribes, no book is kept."""

    def show(self, key: object, order: Order, now: float) -> None:
        if not self.live:
            return
        known = self._orders.get(key)
        ioi = known[0] if known else self._ids.take()
        before = self._best(order.bond_id, order.sign)
        self._orders[key] = ioi, order
        self._sides.setdefault((order.bond_id, order.sign), {})[key] = order
        self._send("ob", "6", self._ioi(ioi, "R" if known else "N", order, now))
        self._update_best(order, before, now)

    def remove(self, key: object, now: float) -> None:
        if key not in self._orders:
            return
        ioi, order = self._orders.pop(key)
        before, side = self._best(order.bond_id, order.sign), (order.bond_id, order.sign)
        del self._sides[side][key]
        if not self._sides[side]:
            del self._sides[side]
        self._send("ob", "6", self._ioi(ioi, "C", order, now))
        self._update_best(order, before, now)

    def clear(self, now: float) -> None:
        for key in list(self._orders):
            self.remove(key, now)

    def print_trade(self, bond_id: str, sign: int, price: float, face: int, now: float) -> None:
        """The responder, on the side `sign`, is the maker."""
        if self.live:
            buyer, seller = ("Maker", "Taker") if sign > 0 else ("Taker", "Maker")
            entry = self._increment(_NEW, 2, self._ids.take(), bond_id, (price, face), now)
            self._send("md", "X", [*entry, (288, buyer), (289, seller)])

    def renew_benchmarks(self, now: float) -> None:
        """The side in the way moves first, so that the market is never crossed."""
        for bond_id in self._market.benchmarks:
            mid = self._market.true_price(bond_id, now)
            half = mid * self._market.valuation(bond_id, now).duration * _BENCHMARK_HALF_WIDTH
            bid = self._orders.get((bond_id, 1))
            for sign in (-1, 1) if bid and mid - half > bid[1].price else (1, -1):
                self.show((bond_id, sign), Order(bond_id, sign, round(mid - sign * half, 4), _BENCHMARK_FACE), now)

    def snapshot(self, now: float) -> None:
        """MD starts with one. OB has none."""
        for bond_id in dict.fromkeys(bond_id for bond_id, _ in self._sides):
            entries = [
                [(269, _ENTRY_TYPE[sign]), *self._level(bond_id, best, now), (299, f"{bond_id}-{SIDE[sign]}")]
                for sign in (1, -1)
                if (best := self._best(bond_id, sign))
            ]
            self._send("md", "W", ascending({**self._security(bond_id), 268: entries}))

    def _ioi(self, ioi: str, action: str, order: Order, now: float) -> Fields:
        shown, unit = action != "C", FACE_OF_ONE[self._behaviour.units]
        minima = order.minima or Minima.of(self._market.bonds[order.bond_id])
        return ascending(
            {
                **self._security(order.bond_id),
                23: ioi,
                25: "L" if order.ours else "H",
                26: None if action == "N" else ioi,
                27: f"{order.face // unit}.00" if shown else 0,
                28: action,
                44: order.price if shown else 0,
                54: SIDE[order.sign],
                199: [[(104, "A")]] if order.all_or_none else None,
                232: minima.entries(unit),
                236: self._market.valuation(order.bond_id, now).yield_at(order.price) if shown else 0,
            }
        )

    def _best(self, bond_id: str, sign: int) -> tuple[float, int] | None:
        side = self._sides.get((bond_id, sign))
        if not side:
            return None
        price = sign * max(sign * order.price for order in side.values())
        return price, sum(order.face for order in side.values() if order.price == price)

    def _update_best(self, moved: Order, before: tuple[float, int] | None, now: float) -> None:
        bond_id, sign = moved.bond_id, moved.sign
        best = self._best(bond_id, sign)
        if best != before:
            action = _DELETE if best is None else _NEW if before is None else _CHANGE
            entry_id = f"{bond_id}-{SIDE[sign]}"
            self._send("md", "X", self._increment(action, _ENTRY_TYPE[sign], entry_id, bond_id, best, now))

    def _increment(
        self, action: int, kind: int, entry_id: str, bond_id: str, level: tuple[float, int] | None, now: float
    ) -> Fields:
        head: Fields = [(268, 1), (279, action), (269, kind), (278, entry_id)]
        return [*head, *self._security(bond_id).items(), *self._level(bond_id, level, now)]

    def _level(self, bond_id: str, level: tuple[float, int] | None, now: float) -> Fields:
        """MD counts in bonds whatever the account's units."""
        if level is None:
            return [(270, 0), (271, 0), (811, 0)]
        price, face = level
        yield_ = self._market.valuation(bond_id, now).yield_at(price)
        return ascending({270: price, 271: face // 1000, 811: yield_})

    def _security(self, bond_id: str) -> dict[int, object]:
        return security(self._market.bonds[bond_id], self._behaviour)
