"""A dictionary of bounded size, so that memory stays flat however long a recording is."""

from collections import OrderedDict
from typing import TypeVar

T = TypeVar("T")

MAX_ITEMS = 50_000


class BoundedDict(OrderedDict[str, T]):
    """A dictionary that drops its oldest item when `put` takes it past `MAX_ITEMS`."""

    def put(self, key: str, value: T) -> None:
        self[key] = value
        self.move_to_end(key)
        if len(self) > MAX_ITEMS:
            self.popitem(last=False)
