"""Reading out the prints and the fitted yields for an archive, and deleting those that the archive has taken over.

Of those up to a batch, the store keeps only what a decision at that batch or later can need: the newest prints of each
bond, and the yields of each product's latest fit.
"""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

import sqlalchemy as sa
from msgspec.structs import asdict

from bot.store.archive import layout
from bot.store.archive.estimates import PRINTS, EstimateLine, FittedLine, PrintLine, decode_estimates
from bot.store.archive.sealed import SealedFolder
from bot.store.database import Database
from bot.store.reference.bulk import CHUNK_ROWS
from bot.store.reference.retiring import learned, streamed, write
from bot.store.reference.stand_ins import LAST_PRINTS, NEWEST_FIRST, decode_fitted
from bot.store.reference.tables import archived_estimates, fits, fitted_yields, prints

LINES_A_FRAME = 1000


def estimates_by_frame(store: Database, after: int, batch: int) -> Iterator[tuple[int, list[EstimateLine]]]:
    """Yields the lines of each frame for the batches from `after` up to `batch`, with their fit or with `PRINTS`."""
    gained = sa.select(prints.c.id).where(prints.c.batch > after, prints.c.batch <= batch).correlate(None)
    printed = sa.select(prints).where(prints.c.id.in_(gained), prints.c.batch <= batch)
    rows = streamed(store, printed.order_by(prints.c.id, *NEWEST_FIRST))
    yield from ((PRINTS, lines) for lines in _frames(PrintLine(*row) for row in rows))
    fitted = sa.select(fitted_yields).where(fitted_yields.c.batch > after, fitted_yields.c.batch <= batch)
    for fit, own in groupby(streamed(store, fitted.order_by(*fitted_yields.primary_key)), attrgetter("batch")):
        yield from ((fit, lines) for lines in _frames(FittedLine(fit, row.id, decode_fitted(row[2])) for row in own))


def _frames(lines: Iterator[EstimateLine]) -> Iterator[list[EstimateLine]]:
    frame = list[EstimateLine]()
    for _, own in groupby(lines, attrgetter("id")):
        if len(frame) >= LINES_A_FRAME:
            yield frame
            frame = []
        frame += own
    if frame:
        yield frame


def delete_archived_estimates(store: Database, archive: SealedFolder) -> int:
    """Lists the archive, deletes what it has and no later decision needs, and returns how many rows those were."""
    manifest, last = archive.manifest, archive.manifest.last_batch
    if not archive.frames.estimates or learned(store, last) != manifest.last_batch_learned:
        return 0
    if not store.fetch(sa.select(archived_estimates).where(archived_estimates.c.last_batch == last)):
        listed = {"last_batch": last, "first_batch": manifest.first_batch, "archive": manifest.name}
        write(store, sa.insert(archived_estimates).values(**listed, seal=archive.seal))
    return _delete_prints(store, archive) + _delete_replaced_fits(store, last)


def _delete_prints(store: Database, archive: SealedFolder) -> int:
    same_print, deleted = sa.delete(prints).where(*(column == sa.bindparam(column.name) for column in prints.c)), 0
    for frame in archive.frames.estimates:
        if frame.fit == PRINTS:
            by_bond = groupby(decode_estimates(archive.read_frame(layout.ESTIMATES, frame)), attrgetter("id"))
            if older := [asdict(line) for _, own in by_bond for line in list(own)[LAST_PRINTS:]]:
                deleted += write(store, same_print, older)
    return deleted


def _delete_replaced_fits(store: Database, batch: int) -> int:
    latest = sa.select(sa.func.max(fits.c.batch)).where(fits.c.batch <= batch).group_by(fits.c.product).correlate(None)
    archived = fits.c.batch.between(archived_estimates.c.first_batch, archived_estimates.c.last_batch)
    deleted = 0
    for (fit,) in store.fetch(
        sa.select(fits.c.batch).where(archived, fits.c.batch <= batch, fits.c.batch.not_in(latest))
    ):
        some = (
            sa.select(fitted_yields.c.id).where(own := fitted_yields.c.batch == fit).limit(CHUNK_ROWS).correlate(None)
        )
        while count := write(store, sa.delete(fitted_yields).where(own, fitted_yields.c.id.in_(some))):
            deleted += count
    return deleted
