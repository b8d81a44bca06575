"""Everybody else's resting orders, in full depth."""

from bisect import bisect_left
from collections import OrderedDict
from itertools import count

from bot.model.trades import Side
from bot.model.view import NO_BOOK, Book, Level

SHOWN = 5
"""Orders on each side of a `Book`."""
MOST_ORDERS = 500_000

Place = tuple[float, int]
"""Sorts by price, best first, and then by time."""


class OrderBook:
    def __init__(self, most_orders: int = MOST_ORDERS) -> None:
        """Past `most_orders` it forgets the order that it has not heard of for longest."""
        self.changed: dict[str, None] = {}
        """The bonds whose best orders have been touched. Its reader empties it."""
        self._most_orders = most_orders
        self._orders: OrderedDict[str, tuple[str, Side, Place]] = OrderedDict()
        self._sides: dict[tuple[str, Side], list[tuple[Place, Level]]] = {}
        self._arrivals = count()

    def book(self, security: str) -> Book:
        bids, offers = self._best(security, Side.BID), self._best(security, Side.OFFER)
        return Book(bids, offers) if bids or offers else NO_BOOK

    def set(self, key: str, security: str, side: Side, level: Level) -> None:
        rank, known = -side.sign * level.price, self._orders.get(key)
        place = known[2] if known and known[2][0] == rank else (rank, next(self._arrivals))
        self.remove(key)
        self._orders[key] = security, side, place
        queue = self._sides.setdefault((security, side), [])
        queue.insert(index := bisect_left(queue, (place,)), (place, level))
        if index < SHOWN:
            self.changed[security] = None
        if len(self._orders) > self._most_orders:
            self.remove(next(iter(self._orders)))

    def remove(self, key: str) -> None:
        if key not in self._orders:
            return
        security, side, place = self._orders.pop(key)
        queue = self._sides[security, side]
        del queue[index := bisect_left(queue, (place,))]
        if index < SHOWN:
            self.changed[security] = None
        if not queue:
            del self._sides[security, side]

    def _best(self, security: str, side: Side) -> tuple[Level, ...]:
        return tuple([level for _, level in self._sides.get((security, side), [])[:SHOWN]])
