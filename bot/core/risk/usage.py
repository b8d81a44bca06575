"""How much of each limit is in use, counted as the risk gate counts it."""

from collections.abc import Iterator
from contextlib import suppress

from msgspec import Struct

from bot.core.context import Context
from bot.core.risk.exposure import ALL, issuer_of
from bot.core.risk.halts import profit_today
from bot.model.reasons import Refusal


class LimitUsage(Struct, frozen=True):
    """How much of one limit is in use. `rule` is the name of its setting."""

    rule: str
    value: float
    limit: float
    where: str = ""
    """The bond or the issuer that uses most of the limit, if it is a limit on each of those."""

    @property
    def share(self) -> float:
        return self.value / self.limit if self.limit else float(self.value > 0)


def limit_usage(context: Context) -> list[LimitUsage]:
    """Returns the usage of the limits that are on, or nothing if the reference store is out of reach.

    Never hand this the context of a running core, since it fills the caches that decisions read.
    """
    with suppress(Refusal):
        return [*_totals(context), *_largest_bond_and_issuer(context), *_counts(context)]
    return []


def _totals(context: Context) -> Iterator[LimitUsage]:
    limits = context.settings.limits
    for group, own in ((ALL, limits), *limits.totals.items()):
        totals = context.exposure.group(group)
        values = {
            "max_gross_face": totals.gross,
            "max_net_face": max(totals.long, -totals.short),
            "max_dv01": max(totals.long_cents, -totals.short_cents) / 100,
            "max_daily_face": totals.traded,
        }
        for rule, value in values.items():
            if (limit := getattr(own, rule)) is not None:
                yield LimitUsage(rule if group == ALL else f"{group}.{rule}", value, limit)


def _largest_bond_and_issuer(context: Context) -> Iterator[LimitUsage]:
    state, exposure = context.state, context.exposure
    bonds, issuers = [], []
    for bond in {**state.positions.bonds, **state.working}:
        if listing := context.valuer.find(bond):
            own, issuer = context.settings.limits.by_product[listing.bond.product], issuer_of(listing.bond)
            if own.max_position_face is not None:
                bonds.append(LimitUsage("max_position_face", exposure.bond(bond).gross, own.max_position_face, bond))
            if own.max_issuer_face is not None:
                name = issuer.removeprefix("issuer ")
                issuers.append(LimitUsage("max_issuer_face", exposure.group(issuer).gross, own.max_issuer_face, name))
    return (max(uses, key=lambda use: use.share) for uses in (bonds, issuers) if uses)


def _counts(context: Context) -> Iterator[LimitUsage]:
    limits = context.settings.limits
    if limits.max_live_quotes is not None:
        yield LimitUsage("max_live_quotes", context.state.working_quotes, limits.max_live_quotes)
    if limits.max_daily_loss is not None:
        yield LimitUsage("max_daily_loss", round(max(-profit_today(context), 0), 2), limits.max_daily_loss)
