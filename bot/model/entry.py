"""A record with its time: what the engine hands to the trail, and gets back from it."""

from msgspec import Struct

from bot.model.inputs import Record
from bot.model.moment import Moment


class Entry(Struct, frozen=True, gc=False):
    at: Moment
    record: Record
    rfo: str | None = None
