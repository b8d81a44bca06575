"""The FIX messages imported from other engines' logs. They have their own database, so an import delays nothing."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import blake2b
from pathlib import Path

import sqlalchemy as sa

from bot.store import database, formats
from bot.store.reference.bulk import CHUNK_ROWS, chunks
from bot.store.reference.tables import micros_of

Message = tuple[datetime, int, str, str, bytes]
"""A logged message: when it was first sent, its sequence number, its session, its MsgType and its text."""

metadata = sa.MetaData()
_messages = sa.Table(
    "logged_messages",
    metadata,
    sa.Column("sent", sa.BigInteger, primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("digest", sa.BigInteger, primary_key=True),
    sa.Column("session", sa.Text, nullable=False),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("text", sa.LargeBinary, nullable=False),
)
_KEY = _messages.c.sent, _messages.c.number, _messages.c.digest


class HistoryStore(database.Database):
    """The store of imported FIX messages, which backtests read. It keeps each message once."""

    def __init__(self, data_dir: Path, url: str | None = None, environment: str = "production") -> None:
        super().__init__("history", data_dir, url)
        formats.prepare(self.engine, "history", environment)

    def add(self, messages: Iterable[Message], keep: bool = True) -> Iterator[list[Message]]:
        """Stores messages and yields the new ones, a transaction at a time. If stopped, it can be run again."""
        for chunk in chunks(messages):
            new = {_key(message): message for message in chunk}
            with database.explained(self.engine, "history"), database.writing(self.engine).begin() as connection:
                known = sa.select(*_KEY).where(_messages.c.sent.in_({sent for sent, _, _ in new}))
                for row in connection.execute(known):
                    new.pop((row.sent, row.number, row.digest), None)
                rows = [(*key, *message[2:]) for key, message in new.items() if keep]
                database.insert_rows(connection, _messages, rows, "IGNORE")
            yield list(new.values())

    def pages(self, since: datetime | None, until: datetime | None) -> Iterator[list[tuple[str, bytes]]]:
        """Yields each message's session and text in order of time, after the last market status before `since`."""
        if since:
            states = sa.select(_messages).where(_messages.c.type == "h", *_within(None, since))
            last_state = self.fetch(states.order_by(*(column.desc() for column in _KEY)).limit(1))
            yield [(row.session, row.text) for row in last_state]
        query = sa.select(_messages).where(*_within(None, until)).order_by(*_KEY).limit(CHUNK_ROWS)
        rows = self.fetch(query.where(*_within(since, None)))
        while rows:
            yield [(row.session, row.text) for row in rows]
            rows = self.fetch(query.where(sa.tuple_(*_KEY) > rows[-1][:3]))

    def requests(self, since: datetime | None, until: datetime | None) -> int:
        """Returns the number of RFOs in the period."""
        count = sa.select(sa.func.count()).where(_messages.c.type == "R", *_within(since, until))
        return int(self.fetch(count)[0][0])


def _key(message: Message) -> tuple[int, int, int]:
    sent, number, _, _, text = message
    return micros_of(sent), number, int.from_bytes(blake2b(text, digest_size=8).digest(), signed=True)


def _within(since: datetime | None, until: datetime | None) -> Iterator[sa.ColumnElement[bool]]:
    if since:
        yield _messages.c.sent >= micros_of(since)
    if until:
        yield _messages.c.sent < micros_of(until)
