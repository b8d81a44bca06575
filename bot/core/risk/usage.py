"""How much of each limit is in use, counted as the risk gate counts it."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf

from msgspec import Struct

from bot.core.context import Context
from bot.core.risk.exposure import ALL, Exposure
from bot.core.risk.overrides import loss_on_overrides
from bot.core.risk.portfolio import PortfolioRisk
from bot.model.reasons import Refusal


class LimitUsage(Struct, frozen=True):
    """How much of one limit is in use. `rule` is the name of its setting."""

    rule: str
    value: float
    limit: float
    where: str = ""
    """The bond or the issuer that uses most of the limit, if it is a limit on each of those. For a limit of
    `[[limits.group]]`, such as `group.state.max_face`, it is the group's value, such as IL."""

    @property
    def share(self) -> float:
        return self.value / self.limit if self.limit else float(self.value > 0)


def limit_usage(context: Context) -> list[LimitUsage]:
    """Returns the usage of the limits that are on, or nothing if the reference store is out of reach.

    Never hand this the context of a running core, since it fills the caches that decisions read.
    """
    with suppress(Refusal):
        if (run := context.state.run).valuation_due is not None:  # A benchmark has moved.
            run.valuation_due = None
            run.revalue_all()
        portfolio = context.portfolio()
        portfolio.notice_stale_marks()
        while portfolio.waiting:
            portfolio.value_slice()
        exposure = portfolio.exposure
        largest = _largest_bond_and_issuer(context, exposure)
        return [*_totals(context, exposure), *largest, *_counts(context, portfolio), *_groups(portfolio)]
    return []


def _totals(context: Context, exposure: Exposure) -> Iterator[LimitUsage]:
    limits = context.settings.limits
    for group, own in ((ALL, limits), *limits.product_totals.items()):
        totals = exposure.group(group)
        values = {
            "max_gross_face": totals.gross,
            "max_net_face": max(totals.long, -totals.short),
            "max_dv01": max(totals.long_cents, -totals.short_cents) / 100,
            "max_daily_face": totals.traded,
        }
        for rule, value in values.items():
            if (limit := getattr(own, rule)) is not None:
                yield LimitUsage(rule if group == ALL else f"{group}.{rule}", value, limit)


def _largest_bond_and_issuer(context: Context, exposure: Exposure) -> Iterator[LimitUsage]:
    bonds, issuers = [], []
    for bond, risk in exposure.bonds.items():
        if risk.groups != (ALL,):
            _, product, issuer = risk.groups
            own = context.settings.limits.by_product[product]
            if own.max_position_face is not None:
                bonds.append(LimitUsage("max_position_face", risk.totals.gross, own.max_position_face, bond))
            if own.max_issuer_face is not None:
                name = issuer.removeprefix("issuer ")
                issuers.append(LimitUsage("max_issuer_face", exposure.group(issuer).gross, own.max_issuer_face, name))
    return (max(uses, key=lambda use: use.share) for uses in (bonds, issuers) if uses)


def _counts(context: Context, portfolio: PortfolioRisk) -> Iterator[LimitUsage]:
    limits = context.settings.limits
    if limits.max_live_quotes is not None:
        yield LimitUsage("max_live_quotes", context.state.working_quotes, limits.max_live_quotes)
    if limits.max_daily_loss is not None:
        loss = round(loss_on_overrides(context) - portfolio.profit.dollars, 2)
        yield LimitUsage("max_daily_loss", max(loss, 0), limits.max_daily_loss)


def _groups(portfolio: PortfolioRisk) -> Iterator[LimitUsage]:
    """Yields the usage of every limited group in which we hold or quote anything."""
    for _, group in sorted(portfolio.index.groups.items()):
        dv01 = max(group.long_cents, -group.short_cents) / 100
        for rule, value, limit in (("max_face", group.gross, group.max_face), ("max_dv01", dv01, group.max_dv01)):
            if group.gross and limit < inf:
                yield LimitUsage(f"group.{group.by}.{rule}", value, limit, group.label)
