"""The order book: everybody else's resting orders, in full depth."""

from bisect import bisect_left
from collections import OrderedDict
from itertools import count

from bot.model.trades import Side
from bot.model.view import NO_BOOK, Book, Level

SHOWN_ORDERS = 5
"""A `Book` shows this many orders on each side."""
MAX_ORDERS = 500_000

Priority = tuple[float, int]
"""An order's place in its queue. It sorts by price, best first, and then by time."""


class OrderBook:
    """The resting orders of every bond, by price and then time."""

    def __init__(self, max_orders: int = MAX_ORDERS) -> None:
        """Beyond `max_orders`, it forgets the order that was updated longest ago."""
        self.changed: dict[str, None] = {}
        """The bonds whose best orders have been touched. Its reader empties it."""
        self._max_orders = max_orders
        self._orders: OrderedDict[str, tuple[str, Side, Priority]] = OrderedDict()
        self._sides: dict[tuple[str, Side], list[tuple[Priority, Level]]] = {}
        self._arrivals = count()

    def book(self, security: str) -> Book:
        bids, offers = self._best(security, Side.BID), self._best(security, Side.OFFER)
        return Book(bids, offers) if bids or offers else NO_BOOK

    def set(self, key: str, security: str, side: Side, level: Level) -> None:
        """Adds or replaces an order, which keeps its time priority if its price is unchanged."""
        rank, known = -side.sign * level.price, self._orders.get(key)
        priority = known[2] if known and known[2][0] == rank else (rank, next(self._arrivals))
        self.remove(key)
        self._orders[key] = security, side, priority
        queue = self._sides.setdefault((security, side), [])
        queue.insert(index := bisect_left(queue, (priority,)), (priority, level))
        if index < SHOWN_ORDERS:
            self.changed[security] = None
        if len(self._orders) > self._max_orders:
            self.remove(next(iter(self._orders)))

    def remove(self, key: str) -> None:
        if key not in self._orders:
            return
        security, side, priority = self._orders.pop(key)
        queue = self._sides[security, side]
        del queue[index := bisect_left(queue, (priority,))]
        if index < SHOWN_ORDERS:
            self.changed[security] = None
        if not queue:
            del self._sides[security, side]

    def _best(self, security: str, side: Side) -> tuple[Level, ...]:
        return tuple([level for _, level in self._sides.get((security, side), [])[:SHOWN_ORDERS]])
