"""The unit that the engine writes to the trail and reads back from it."""

from msgspec import Struct

from bot.model.inputs import Record
from bot.model.moment import Moment


class Entry(Struct, frozen=True, gc=False):
    """Something that reached the core or that it decided, with its time and the ID of the RFO that it concerns."""

    at: Moment
    record: Record
    rfo: str | None = None
