"""Other engines' FIX messages. They have a database of their own, so an import holds nothing else up."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import blake2b
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from bot.store import database, formats
from bot.store.reference.bulk import CHUNK, chunks
from bot.store.reference.tables import micros_of

Message = tuple[datetime, int, str, str, bytes]
"""When it was first sent, its sequence number, its session, its type and its text."""

_messages = sa.table("logged_messages", *map(sa.column, ("sent", "number", "digest", "session", "type", "text")))
_KEY = _messages.c.sent, _messages.c.number, _messages.c.digest


class HistoryStore:
    def __init__(self, data_dir: Path, url: str | None = None, environment: str = "production") -> None:
        self._engine = database.connect("history", data_dir, url)
        formats.prepare(self._engine, "history", environment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()

    def add(self, messages: Iterable[Message], keep: bool = True) -> Iterator[list[Message]]:
        """Gives the new ones, a transaction at a time. One that is stopped half way can simply be run again."""
        for chunk in chunks(messages):
            new = {_key(message): message for message in chunk}
            with database.explained(self._engine, "history"), database.writing(self._engine).begin() as connection:
                known = sa.select(*_KEY).where(_messages.c.sent.in_({sent for sent, _, _ in new}))
                for row in connection.execute(known):
                    new.pop((row.sent, row.number, row.digest), None)
                rows = [(*key, *message[2:]) for key, message in new.items() if keep]
                database.insert(connection, _messages.name, _messages.c.keys(), rows, "ON CONFLICT DO NOTHING")
            yield list(new.values())

    def pages(self, since: datetime | None, until: datetime | None) -> Iterator[list[tuple[str, bytes]]]:
        """Each message's session and text, in order of time, after the market's state as it then stood."""
        if since:
            states = sa.select(_messages).where(_messages.c.type == "h", *_within(None, since))
            last_state = self._fetch(states.order_by(*(column.desc() for column in _KEY)).limit(1))
            yield [(row.session, bytes(row.text)) for row in last_state]
        query = sa.select(_messages).where(*_within(None, until)).order_by(*_KEY).limit(CHUNK)
        rows = self._fetch(query.where(*_within(since, None)))
        while rows:
            yield [(row.session, bytes(row.text)) for row in rows]
            last = (sa.literal(value, sa.BigInteger) for value in rows[-1][:3])
            rows = self._fetch(query.where(sa.tuple_(*_KEY) > sa.tuple_(*last)))

    def requests(self, since: datetime | None, until: datetime | None) -> int:
        count = sa.select(sa.func.count()).where(_messages.c.type == "R", *_within(since, until))
        return int(self._fetch(count)[0][0])

    def _fetch(self, query: sa.Select[*tuple[Any, ...]]) -> list[Any]:
        with database.explained(self._engine, "history"), self._engine.connect() as connection:
            return list(connection.execute(query))


def _key(message: Message) -> tuple[int, int, int]:
    sent, number, _, _, text = message
    return micros_of(sent), number, int.from_bytes(blake2b(text, digest_size=8).digest(), signed=True)


def _within(since: datetime | None, until: datetime | None) -> Iterator[sa.ColumnElement[bool]]:
    if since:
        yield _messages.c.sent >= micros_of(since)
    if until:
        yield _messages.c.sent < micros_of(until)
