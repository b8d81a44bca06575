"""OB's and MD's messages, as a test writes them."""

from tests.support.script import ACME, BID


def ioi(key, price, size=100, side=BID, bond=ACME, action="N", tags=None, groups=()):
    """`tags` overrides fields, and None drops one."""
    fields = {22: 4, 23: key, 25: "H", 27: size, 28: action, 44: price, 48: bond, 54: side, 55: bond, **(tags or {})}
    return "6", [*((tag, value) for tag, value in fields.items() if value is not None), *groups]


def cancel(key):
    return ioi(key, 0, 0, action="C", tags={26: key})


def snapshot(bond, *entries):
    """Each entry is a type, a price and a size."""
    groups = [field for kind, price, size in entries for field in [(269, kind), (270, price), (271, size), (299, kind)]]
    return "W", [(22, 4), (48, bond), (55, bond), (268, len(entries)), *groups, (460, 3)]


def increment(*entries):
    """Each entry is an action, a type, a bond, a price and a size."""
    tags = (279, 269, 48, 270, 271)
    return "X", [(268, len(entries)), *(field for entry in entries for field in zip(tags, entry, strict=True))]


def text(msg_type, fields):
    return "".join(f"{tag}={value}\x01" for tag, value in [(8, "FIX.4.4"), (35, msg_type), *fields])


def sides(book):
    return tuple([(level.price, level.face) for level in side] for side in (book.bids, book.offers))
