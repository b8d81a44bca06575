"""Remembering only the latest, so that memory stays flat however long the recording is."""

from collections import OrderedDict
from typing import TypeVar

T = TypeVar("T")

MOST = 50_000


class Recent(OrderedDict[str, T]):
    def put(self, key: str, value: T) -> None:
        self[key] = value
        self.move_to_end(key)
        if len(self) > MOST:
            self.popitem(last=False)
