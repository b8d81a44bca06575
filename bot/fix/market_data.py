"""Turns the messages of OB and MD into an order book and prints. Nothing that the venue sends makes this raise."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from msgspec import Struct

from bot.config.settings import Units, Venue
from bot.fix.decode import SIDES
from bot.fix.fields import SOH, BadField, Fields, lenient
from bot.fix.order_book import OrderBook
from bot.model.estimates import PrintSide
from bot.model.inputs import FeedStatus, Incident, Session, TradePrinted
from bot.model.trades import Side
from bot.model.view import MAX_PRICE, Book, Level

PRINT_SIDES: dict[tuple[str, str], PrintSide] = {
    ("Taker", "Maker"): "customer bought",
    ("Maker", "Taker"): "customer sold",
}
"""The side of a print, by its buyer (288) and its seller (289)."""
ENTRY_SIDES = {"0": Side.BID, "1": Side.OFFER}
TRADE = "2"
OURS, SAME_FIRM = "L", "M"
MD_UNITS: Units = "bonds"
"""The venue documents MD's sizes in bonds, whatever the account's units."""
MAX_ID_CHARACTERS = 100


class MarketUpdate(Struct):
    """What has happened in the whole market since the last update."""

    emptied: bool = False
    """Whether the whole book was emptied, so that any bond's book may have changed."""
    changed: list[str] = []
    prints: list[TradePrinted] = []
    notices: list[FeedStatus | Incident] = []


class MarketData:
    """Turns the messages of the two market data sessions (OB and MD) into an order book and a list of trades.

    The book comes from OB if the settings have an OB, since only OB says which orders are ours.
    """

    def __init__(self, venue: Venue) -> None:
        self.logged_on: set[str] = set()
        self._units = venue.units
        self._book_session = "ob" if venue.ob else "md"
        self._order_book = OrderBook()
        self._update = MarketUpdate()
        self._malformed_reported: set[str] = set()
        """The sessions that have had their one alert about a malformed message since they logged on."""

    def book(self, security: str) -> Book:
        return self._order_book.book(security)

    def clear(self) -> None:
        self._order_book, self._update.emptied = OrderBook(), True

    def take_update(self) -> MarketUpdate:
        """Returns what has happened since the last call."""
        update, self._update = self._update, MarketUpdate()
        update.changed, self._order_book.changed = list(self._order_book.changed), {}
        return update

    def on_logon(self, name: str) -> None:
        self.logged_on.add(name)
        self._malformed_reported.discard(name)
        self._update.notices.append(FeedStatus(cast(Session, name), up=True))

    def on_logout(self, name: str) -> None:
        if name not in self.logged_on:  # Each refused logon ends here too.
            return
        self.logged_on.remove(name)
        self._update.notices.append(FeedStatus(cast(Session, name), up=False))
        self._update.notices.append(Incident("feed", f"{name.upper()} is logged out."))
        if name == self._book_session:
            self.clear()

    def on_refusal(self, name: str, text: str) -> None:
        if name not in self._malformed_reported:
            self._malformed_reported.add(name)
            why = Fields(text).get("58") or "no reason given"
            self._update.notices.append(Incident("feed", f"A malformed message on {name.upper()} is lost: {why}."))

    def on_message(self, name: str, text: str) -> None:
        fields = Fields(text)
        match name, fields.get("35"):
            case "ob", "6":
                self._on_ioi(fields)
            case "md", "W" if name == self._book_session:
                self._on_snapshot(fields, text)
            case "md", "X":
                for entry in _entries(text, first_tag="279"):
                    self._on_increment(entry)
            case _, "Z":
                self.clear()
            case _, "4" if name == self._book_session:  # What fell into the gap is gone, and may have been cancels.
                self.clear()

    def _on_ioi(self, fields: Fields) -> None:
        """Adds, replaces or removes one order. One that cannot be read is removed, since its old terms are void."""
        key, security, side = fields.get("23"), _security(fields), SIDES.get(fields.get("54"))
        resting = fields.get("28") in ("N", "R") and fields.get("25") != OURS and 0 < len(key) <= MAX_ID_CHARACTERS
        if resting and security and side and (terms := _price_and_face(fields, "44", "27", self._units)):
            level = Level(
                *terms,
                all_or_none=("104", "A") in fields.pairs,
                same_firm=fields.get("25") == SAME_FIRM,
                yield_=_optional_number(fields, "236") or None,
                spread=_optional_number(fields, "218"),
                benchmark=fields.get("699")[:MAX_ID_CHARACTERS] or None,
            )
            self._order_book.set(key, security, side, level)
        else:
            self._order_book.remove(key)

    def _on_snapshot(self, fields: Fields, text: str) -> None:
        """Sets a bond's best bid and offer. A trade in a snapshot is an old one, so it is not a print."""
        if security := _security(fields):
            entries = {ENTRY_SIDES.get(entry.get("269")): entry for entry in _entries(text, first_tag="269")}
            for side in Side:
                self._set_best(security, side, entries.get(side))

    def _on_increment(self, entry: Fields) -> None:
        security, kind, resting = _security(entry), entry.get("269"), entry.get("279") in ("0", "1")
        if not security:
            return
        if kind in ENTRY_SIDES and self._book_session == "md":
            self._set_best(security, ENTRY_SIDES[kind], entry if resting else None)
        elif kind == TRADE and resting and (terms := _price_and_face(entry, "270", "271", MD_UNITS)):
            self._update.prints.append(
                TradePrinted(security, *terms, PRINT_SIDES.get((entry.get("288"), entry.get("289"))))
            )

    def _set_best(self, security: str, side: Side, entry: Fields | None) -> None:
        key = f"{security} {side.value}"
        if entry is not None and (terms := _price_and_face(entry, "270", "271", MD_UNITS)):
            self._order_book.set(key, security, side, Level(*terms, yield_=_optional_number(entry, "811") or None))
        else:
            self._order_book.remove(key)


def _entries(text: str, first_tag: str) -> Iterator[Fields]:
    return (Fields(f"{first_tag}={entry}") for entry in text.split(f"{SOH}{first_tag}=")[1:])


def _security(fields: Fields) -> str | None:
    name = fields.get("48") or fields.get("55")
    return name if 0 < len(name) <= MAX_ID_CHARACTERS else None


def _price_and_face(fields: Fields, price_tag: str, size_tag: str, units: Units) -> tuple[float, int] | None:
    with suppress(BadField):
        price, face = fields.number(price_tag), fields.face(size_tag, units)
        if price and face and 0 < price < MAX_PRICE:
            return float(price), face
    return None


def _optional_number(fields: Fields, tag: str) -> float | None:
    return None if (number := lenient(fields.number, tag)) is None else float(number)
