"""The messages of OB and MD to a book and prints. Nothing that the venue sends makes this raise."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from msgspec import Struct

from bot.config.settings import Units, Venue
from bot.fix.decode import SIDES
from bot.fix.fields import SOH, BadField, Fields
from bot.fix.order_book import OrderBook
from bot.model.inputs import FeedStatus, Incident, Session, TradePrinted
from bot.model.trades import Side
from bot.model.view import MAX_PRICE, Book, Level

ENTRY_SIDES = {"0": Side.BID, "1": Side.OFFER}
TRADE = "2"
OURS, SAME_FIRM = "L", "M"
MD_UNITS: Units = "bonds"
"""The venue documents MD's sizes in bonds, whatever the account's units."""
LONGEST_ID = 100


class MarketUpdate(Struct):
    """What has happened in the whole market since the last news."""

    emptied: bool = False
    """Any bond's book may have changed."""
    changed: list[str] = []
    prints: list[TradePrinted] = []
    notices: list[FeedStatus | Incident] = []


class MarketData:
    """Listens to both sessions. The book is OB's if there is an OB, since only OB says which orders are ours."""

    def __init__(self, venue: Venue) -> None:
        self.logged_on: set[str] = set()
        self._units = venue.units
        self._book_session = "ob" if venue.ob else "md"
        self._depth = OrderBook()
        self._news = MarketUpdate()
        self._refused: set[str] = set()

    def book(self, security: str) -> Book:
        return self._depth.book(security)

    def clear(self) -> None:
        self._depth, self._news.emptied = OrderBook(), True

    def news(self) -> MarketUpdate:
        news, self._news = self._news, MarketUpdate()
        news.changed, self._depth.changed = list(self._depth.changed), {}
        return news

    def on_logon(self, name: str) -> None:
        self.logged_on.add(name)
        self._refused.discard(name)
        self._news.notices.append(FeedStatus(cast(Session, name), up=True))

    def on_logout(self, name: str) -> None:
        if name not in self.logged_on:  # Each refused logon ends here too.
            return
        self.logged_on.remove(name)
        self._news.notices += (
            FeedStatus(cast(Session, name), up=False),
            Incident("feed", f"{name.upper()} is logged out."),
        )
        if name == self._book_session:
            self.clear()

    def on_refusal(self, name: str, text: str) -> None:
        if name not in self._refused:
            self._refused.add(name)
            why = Fields(text).get("58", "no reason given")
            self._news.notices.append(Incident("feed", f"A malformed message on {name.upper()} is lost: {why}."))

    def on_message(self, name: str, text: str) -> None:
        fields = Fields(text)
        match name, fields.get("35"):
            case "ob", "6":
                self._ioi(fields)
            case "md", "W" if name == self._book_session:
                self._snapshot(fields, text)
            case "md", "X":
                for entry in _entries(text, opening="279"):
                    self._increment(entry)
            case _, "Z":
                self.clear()
            case _, "4" if name == self._book_session:  # What fell into the gap is gone, and may have been cancels.
                self.clear()

    def _ioi(self, fields: Fields) -> None:
        """An order that we cannot read is taken off the book, since it is no longer what we knew."""
        key, security, side = fields.get("23"), _security(fields), SIDES.get(fields.get("54"))
        stands = fields.get("28") in ("N", "R") and fields.get("25") != OURS and 0 < len(key) <= LONGEST_ID
        if stands and security and side and (terms := _terms(fields, "44", "27", self._units)):
            level = Level(
                *terms,
                all_or_none=("104", "A") in fields.pairs,
                same_firm=fields.get("25") == SAME_FIRM,
                yield_=_detail(fields, "236") or None,
                spread=_detail(fields, "218"),
                benchmark=fields.get("699")[:LONGEST_ID] or None,
            )
            self._depth.set(key, security, side, level)
        else:
            self._depth.remove(key)

    def _snapshot(self, fields: Fields, text: str) -> None:
        """A trade in it is an old one, and so no print."""
        if security := _security(fields):
            entries = {ENTRY_SIDES.get(entry.get("269")): entry for entry in _entries(text, opening="269")}
            for side in Side:
                self._set_best(security, side, entries.get(side))

    def _increment(self, entry: Fields) -> None:
        security, kind, stands = _security(entry), entry.get("269"), entry.get("279") in ("0", "1")
        if not security:
            return
        if kind in ENTRY_SIDES and self._book_session == "md":
            self._set_best(security, ENTRY_SIDES[kind], entry if stands else None)
        elif kind == TRADE and stands and (terms := _terms(entry, "270", "271", MD_UNITS)):
            self._news.prints.append(TradePrinted(security, *terms))

    def _set_best(self, security: str, side: Side, entry: Fields | None) -> None:
        key = f"{security} {side.value}"
        if entry is not None and (terms := _terms(entry, "270", "271", MD_UNITS)):
            self._depth.set(key, security, side, Level(*terms, yield_=_detail(entry, "811") or None))
        else:
            self._depth.remove(key)


def _entries(text: str, opening: str) -> Iterator[Fields]:
    return (Fields(f"{opening}={entry}") for entry in text.split(f"{SOH}{opening}=")[1:])


def _security(fields: Fields) -> str | None:
    name = fields.get("48") or fields.get("55")
    return name if 0 < len(name) <= LONGEST_ID else None


def _terms(fields: Fields, price_tag: str, size_tag: str, units: Units) -> tuple[float, int] | None:
    with suppress(BadField):
        price, face = fields.number(price_tag), fields.face(size_tag, units)
        if price and face and 0 < price < MAX_PRICE:
            return float(price), face
    return None


def _detail(fields: Fields, tag: str) -> float | None:
    with suppress(BadField):
        if (number := fields.number(tag)) is not None:
            return float(number)
    return None
