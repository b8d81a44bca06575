"""`rfobot adjust`: checks a trader's adjustment against the store, before it goes to the bot as a command."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from math import ceil
from typing import Any

from msgspec.structs import replace
from pydantic import ValidationError

from bot.audit.period import LATEST, parse_bound
from bot.bonds.calendar import NEW_YORK, day_of, settlement
from bot.config.problems import problems
from bot.config.settings import Settings, When
from bot.config.values import folded, seconds_in
from bot.core.adjustment_index import mark_of
from bot.model.adjustments import Adjustment
from bot.model.errors import Failure, UsageError
from bot.model.reasons import Refusal
from bot.model.reference import Listing
from bot.model.view import MAX_PRICE, Fair
from bot.store.reference.store import ReferenceStore
from bot.tools.known_names import spellings, unknown_name
from bot.valuation.valuer import Valuer

FAR_POINTS, FAR_BP = 2.0, 100.0
"""An override needs confirming if it moves a bond further than either. `max_mark_jump` replaces the first, if set."""
USUAL_YIELDS = 0.0, 15.0
"""An override of a bond with no fair value needs confirming if its yield is outside this range, in percent."""
DAYS_A_YEAR = 365.25
_NAMED_KEYS = ("issuer", "state", "sector", "rating")


def end_of(span: str | None, until: str | None, now: datetime) -> datetime:
    """Returns the end that `--for` or `--until` gives. A time alone is today's, and a date means its end."""
    if (span is None) == (until is None):
        raise UsageError("Give the adjustment one end: either --for, such as --for 1h, or --until, such as 15:30.")
    text = (until or span or "").strip()
    try:
        if until is None:
            seconds = float(text) if text.isdecimal() else seconds_in(text)
            end = now + timedelta(seconds=min(seconds, (LATEST - now).total_seconds()))
        elif re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text):
            end = datetime.combine(day_of(now), time.fromisoformat("0" * (text[1] == ":") + text), NEW_YORK)
        else:
            end = parse_bound("--until", text, add_days=1) or now
    except (ValueError, UsageError):
        what = "--until is not a time. Write 15:30, 2027-01-31 or 2027-01-31T15:30, in New York time."
        raise UsageError(what if span is None else "--for is not a span. Write 90s, 15m, 2h or 3d.") from None
    if end.astimezone(UTC) <= now:
        times = f"{end.astimezone(NEW_YORK):%F %T} is in the past, as it is {now.astimezone(NEW_YORK):%F %T}"
        raise UsageError(f"The end {times} in New York. Give a later one.")
    return end.astimezone(UTC)


def choose_bonds(reference: ReferenceStore, flags: dict[str, Any], now: datetime) -> tuple[dict[str, Any], int]:
    """Returns the flags as the keys of a `when`, with names as the store has them, and how many bonds match.

    Raises a Failure for a name that no bond has, and for conditions that no bond or request could meet.
    """
    keys = {key: value for key, value in flags.items() if value is not None and value != []}
    keys |= {key: [value.lower() for value in keys[key]] for key in ("product", "basis") if key in keys}
    try:
        when = When.model_validate(keys)
    except ValidationError as error:
        raise UsageError(" ".join(f"--{text}" for _, text in problems(error, When)).replace("_", "-")) from None
    if when.max_face is not None and when.max_face < (when.min_face or 1):
        raise UsageError("No request has a size between --min-face and --max-face. Widen that range.")
    written: dict[str, Sequence[str]] = {}
    for key in filter(keys.__contains__, _NAMED_KEYS):
        known, names = spellings(reference, key), dict.fromkeys(map(folded, keys[key]))
        if unknown := [name for name in keys[key] if folded(name) not in known]:
            raise Failure(unknown_name(key, unknown[0], known))
        keys[key] = [known[name][0] for name in names]
        written[key] = [spelling for name in names for spelling in known[name]]
    if "id" in keys:
        keys["id"] = written["id"] = list(dict.fromkeys(_listing(reference, each).bond.id for each in keys["id"]))
    if when.product:
        keys["product"] = written["product"] = list(dict.fromkeys(when.product))
    settle = settlement(day_of(now))
    first = settle + timedelta(days=max(ceil(min(when.min_years or 0, 500) * DAYS_A_YEAR), 1))
    last = settle + timedelta(days=min(500 if when.max_years is None else when.max_years, 500) * DAYS_A_YEAR)
    count = reference.count_bonds(written, first, last)
    if keys and not count:
        scope = Adjustment(kind="block", until=now, reason="", when=keys).scope
        raise Failure(f"No outstanding bond in the store has {scope}. Give fewer conditions, or load the bonds first.")
    return keys, count


def check_widening(bp: float | None, points: float | None) -> None:
    if (bp is None) == (points is None):
        raise UsageError("Say by how much, with either --bp or --points.")
    flag, amount, most = ("--bp", bp, 10_000) if bp is not None else ("--points", points or 0, 100)
    if not 0 < amount <= most:
        raise UsageError(f"{flag} must be above 0, since a widening never tightens a quote, and at most {most:,}.")


def check_override(
    settings: Settings, reference: ReferenceStore, wanted: Adjustment, in_force: Sequence[Adjustment], now: datetime
) -> tuple[Adjustment, str | None]:
    """Returns the override with its bond's own ID and last fair value, and why it needs confirming, if it does."""
    if (wanted.price is None) == (wanted.yield_ is None):
        raise UsageError("Give the new fair value, with either --price or --yield.")
    if not (0 < wanted.price < MAX_PRICE if wanted.price is not None else -100 < (wanted.yield_ or 0) < 1000):
        raise UsageError("That is not a bond's price or yield. Give a price in percent of face, or a yield in percent.")
    listing = _listing(reference, wanted.when["id"][0])
    bond, valuer = listing.bond, Valuer(reference, reference.latest(), settings, day_of(now), {})
    wanted = replace(wanted, when={"id": [bond.id]})
    try:
        new = valuer.overridden(valuer.listing(bond.id).bond, mark_of(replace(wanted, since=now)), now)
    except Refusal as refusal:
        raise Failure(f'{bond.id} would still be passed as "{refusal.reason}": {refusal.detail}.') from None
    if not 0 < new.price < MAX_PRICE:
        raise UsageError(f"That yield comes to {new.price:,.3f}, which is not a bond's price. Give it in percent.")
    last = valuer.estimate(bond.id, now)
    for earlier in in_force:
        with suppress(Refusal):
            if earlier.kind == "price" and earlier.when == wanted.when:
                last = valuer.value_at(bond, mark_of(earlier), now)
    far_points = settings.limits.by_product[bond.product].max_mark_jump
    doubt = _doubt(new, last, FAR_POINTS if far_points is None else far_points)
    return replace(wanted, last_fair=last and round(last.price, 6)), doubt


def _doubt(new: Fair, last: Fair | None, far_points: float) -> str | None:
    value = f"{new.price:.3f}, a yield of {new.yield_:.3f}%,"
    if last is None:
        is_usual = USUAL_YIELDS[0] <= new.yield_ <= USUAL_YIELDS[1]
        return None if is_usual else f"{value} is unusual, and the bond has no fair value to compare it with."
    points, bp = round(abs(new.price - last.price), 6), 100 * abs(new.yield_ - last.yield_)
    if points > far_points or bp > FAR_BP:
        return f"{value} is {points:.3f} points and {bp:,.0f} bp from the last fair value, {last.price:.3f}."
    return None


def _listing(reference: ReferenceStore, identifier: str) -> Listing:
    if (listing := reference.find(identifier.strip().upper(), reference.latest())) is None:
        raise Failure(f"The store has no bond {identifier:.60}. Check the ID, or load it with `rfobot import bonds`.")
    return listing
