"""The files of an archive. The manual describes them for examiners, so a released format never changes.

Each `.jsonl.zst` file is a series of Zstandard frames. Standard tools read it as one stream, and rfobot reads only the
frames that it needs. `SHA256SUMS` has the hash of every other file, and its own hash, the seal, is in the database.

A hash does not compress, and one for each row would double the size. So most rows leave theirs out, and a reader works
it out from the row before. The last row of a frame keeps its hash, which proves all the rows before it.
"""

from datetime import datetime
from zlib import crc32

from msgspec import Raw, Struct

from bot.store.trail.tables import UNINDEXED_KINDS

FORMAT = 1
FOLDER = "archive"
TRAIL, MARKS, REFERENCE = "trail.jsonl.zst", "marks.jsonl.zst", "reference.jsonl.zst"
ESTIMATES = "estimates.jsonl.zst"
MANIFEST, FRAMES, INDEX, SUMS = "manifest.json", "frames.json", "index.bin", "SHA256SUMS"

COMMON_KINDS = frozenset(
    {*UNINDEXED_KINDS, "request", "passed", "changed", "kept", "execution", "book", "print", "clock_checked"}
    | {"observed", "revaluation", "other_message"}
)
"""The kinds of row that leave out their hash. The others can be picked from a frame without decoding the rest."""


class Manifest(Struct, frozen=True):
    """What one archive holds. Its times are text, as in the rows."""

    format: int
    number: int
    name: str
    first_row: int
    last_row: int
    link: str
    """The hash of the row before the first."""
    head: str
    """The hash of the last row."""
    earliest: str
    latest: str
    ends: str
    """The time of the last row, which is `latest` unless a clock was wrong."""
    rfos: int
    last_of_kind: dict[str, int]
    """The number of the last row of each kind that the archive has."""
    first_batch: int
    last_batch: int
    """The batch of reference data that was in use at the last row."""
    last_batch_learned: datetime | None
    """When that batch was imported, which tells it from a batch of the same number in a restored store."""
    last_mark: int
    """The highest number of any mark in the archive."""
    previous_seal: str | None
    made: datetime
    made_by: str


class Frame(Struct, frozen=True):
    """Where one Zstandard frame lies in its file."""

    start: int
    size: int
    sha256: str


class TrailFrame(Frame, frozen=True, eq=False):
    """A frame of rows. The fields that `Manifest` also has are described there."""

    first_row: int
    last_row: int
    link: str
    earliest: str
    latest: str
    ends: str
    kinds: dict[str, int]
    """How many rows there are of each kind."""


class MarksFrame(Frame, frozen=True):
    """A frame of marks. All the marks of one bond are in one frame."""

    first_id: str


class EstimatesFrame(Frame, frozen=True):
    """A frame of prints, or of one fit's yields. All the prints of one bond are in one frame."""

    fit: int
    """The batch of the fit, or 0 for prints."""
    first_id: str


class Frames(Struct, frozen=True):
    """The content of `frames.json`."""

    trail: list[TrailFrame]
    marks: list[MarksFrame]
    estimates: list[EstimatesFrame] = []


class Line(Struct, kw_only=True, omit_defaults=True, gc=False):
    """A row of the trail as a line of an archive. The payload is last, so that its exact text is easy to cut out."""

    number: int
    time: str
    steady: float
    kind: str
    version: int
    rfo: str | None
    ref: str | None
    hash: str | None = None
    payload: Raw


END_OF_FRAME = 0


def index_key(identifier: str) -> int:
    """Returns the number that stands for one of a row's `names` in `index.bin`.

    That file lists the numbers of each frame of rows and then `END_OF_FRAME`, as little-endian 32-bit integers.
    """
    return crc32(identifier.encode()) | 1
