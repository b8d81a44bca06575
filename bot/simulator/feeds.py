"""The public book: full depth on OB, and the best prices and prints on MD."""

from msgspec import Struct

from bot.simulator.event_queue import EventQueue
from bot.simulator.fix_text import Fields, Send, in_tag_order
from bot.simulator.ids import IdSequence
from bot.simulator.market import Market
from bot.simulator.messages import FACE_PER_UNIT, SIDE, security_fields
from bot.simulator.minima import Minima
from bot.simulator.scenario import VenueBehaviour

_Level = tuple[float, int]
"""A price, and the face that rests or trades at it."""

_ENTRY_TYPE = {1: 0, -1: 1}
_NEW, _CHANGE, _DELETE = 0, 1, 2
_BENCHMARK_FACE = 5_000_000
_BENCHMARK_HALF_WIDTH = 0.2 / 10_000


class Order(Struct, frozen=True, gc=False):
    """A resting order as the public book shows it. `ours` is True if it is the dealer's."""

    bond_id: str
    sign: int
    price: float
    face: int
    ours: bool = False
    all_or_none: bool = False
    minima: Minima | None = None
    """None stands for the values that follow from the bond's denominations."""


class Feeds:
    """The simulator's public order book, and the OB and MD messages that publish it.

    The caller chooses the key of each order. The IDs that go out do not reveal whose an order is.
    """

    def __init__(self, market: Market, behaviour: VenueBehaviour, events: EventQueue, send: Send) -> None:
        self._market, self._behaviour, self._events, self._send = market, behaviour, events, send
        self._ids = IdSequence("IOI", events.now)
        self._orders: dict[object, tuple[str, Order]] = {}
        self._sides: dict[tuple[str, int], dict[object, Order]] = {}
        self.live = False
        """Whether the dealer has ever logged on to OB or MD. Until then no book is kept."""

    def show(self, key: object, order: Order) -> None:
        if not self.live:
            return
        known = self._orders.get(key)
        ioi = known[0] if known else self._ids.take()
        before = self._best(order.bond_id, order.sign)
        self._orders[key] = ioi, order
        self._sides.setdefault((order.bond_id, order.sign), {})[key] = order
        self._publish(ioi, "R" if known else "N", order, before)

    def remove(self, key: object) -> None:
        if key not in self._orders:
            return
        ioi, order = self._orders.pop(key)
        before, side = self._best(order.bond_id, order.sign), (order.bond_id, order.sign)
        del self._sides[side][key]
        if not self._sides[side]:
            del self._sides[side]
        self._publish(ioi, "C", order, before)

    def clear(self) -> None:
        for key in list(self._orders):
            self.remove(key)

    def print_trade(self, bond_id: str, sign: int, price: float, face: int) -> None:
        """Publishes a trade. The responder, on the side `sign`, is the maker."""
        if self.live:
            buyer, seller = ("Maker", "Taker") if sign > 0 else ("Taker", "Maker")
            entry = self._increment(_NEW, 2, self._ids.take(), bond_id, (price, face))
            self._send("md", "X", [*entry, (288, buyer), (289, seller)])

    def renew_benchmarks(self) -> None:
        """Requotes the benchmark Treasuries. The side that would be crossed moves first."""
        now = self._events.now
        for bond_id in self._market.benchmarks:
            mid = self._market.true_price(bond_id, now)
            half = mid * self._market.valuation(bond_id, now).duration * _BENCHMARK_HALF_WIDTH
            bid = self._orders.get((bond_id, 1))
            for sign in (-1, 1) if bid and mid - half > bid[1].price else (1, -1):
                self.show((bond_id, sign), Order(bond_id, sign, round(mid - sign * half, 4), _BENCHMARK_FACE))

    def snapshot(self) -> None:
        """Sends the best prices with which MD starts. OB has no snapshot."""
        for bond_id in dict.fromkeys(bond_id for bond_id, _ in self._sides):
            entries = [
                [(269, _ENTRY_TYPE[sign]), *self._level_fields(bond_id, best), (299, f"{bond_id}-{SIDE[sign]}")]
                for sign in (1, -1)
                if (best := self._best(bond_id, sign))
            ]
            self._send("md", "W", in_tag_order({**self._security_fields(bond_id), 268: entries}))

    def _publish(self, ioi: str, action: str, order: Order, best_before: _Level | None) -> None:
        """Sends a change of an order on OB, and also on MD if it has changed the best level of its side."""
        bond_id, sign = order.bond_id, order.sign
        self._send("ob", "6", self._ioi(ioi, action, order))
        if (best := self._best(bond_id, sign)) != best_before:
            update = _DELETE if best is None else _NEW if best_before is None else _CHANGE
            self._send("md", "X", self._increment(update, _ENTRY_TYPE[sign], f"{bond_id}-{SIDE[sign]}", bond_id, best))

    def _ioi(self, ioi: str, action: str, order: Order) -> Fields:
        shown, unit = action != "C", FACE_PER_UNIT[self._behaviour.units]
        minima = order.minima or Minima.of(self._market.bonds[order.bond_id])
        body = self._security_fields(order.bond_id) | {
            23: ioi,
            25: "L" if order.ours else "H",
            26: None if action == "N" else ioi,
            27: f"{order.face // unit}.00" if shown else 0,
            28: action,
            44: order.price if shown else 0,
            54: SIDE[order.sign],
            199: [[(104, "A")]] if order.all_or_none else None,
            232: minima.entries(unit),
            236: self._market.valuation(order.bond_id, self._events.now).yield_at(order.price) if shown else 0,
        }
        return in_tag_order(body)

    def _best(self, bond_id: str, sign: int) -> _Level | None:
        side = self._sides.get((bond_id, sign))
        if not side:
            return None
        price = sign * max(sign * order.price for order in side.values())
        return price, sum(order.face for order in side.values() if order.price == price)

    def _increment(self, action: int, kind: int, entry_id: str, bond_id: str, level: _Level | None) -> Fields:
        head: Fields = [(268, 1), (279, action), (269, kind), (278, entry_id)]
        return [*head, *self._security_fields(bond_id).items(), *self._level_fields(bond_id, level)]

    def _level_fields(self, bond_id: str, level: _Level | None) -> Fields:
        """MD counts in bonds, whatever the account's units are."""
        if level is None:
            return [(270, 0), (271, 0), (811, 0)]
        price, face = level
        yield_ = self._market.valuation(bond_id, self._events.now).yield_at(price)
        return in_tag_order({270: price, 271: face // 1000, 811: yield_})

    def _security_fields(self, bond_id: str) -> dict[int, object]:
        return security_fields(self._market.bonds[bond_id], self._behaviour)
