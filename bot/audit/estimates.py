"""How `explain`, `bond` and `preview` show what a fair value rests on."""

from msgspec.structs import astuple

from bot.model.estimates import Evidence
from bot.model.view import Fair


class WholeFair(Fair, frozen=True, omit_defaults=False):
    """A fair value whose JSON has every field. The trail leaves out those that have their defaults."""


def whole(fair: Fair) -> Fair:
    return WholeFair(*astuple(fair))


def basis_text(fair: Fair) -> str:
    """Returns, for instance, "comparables, within 6.2 bp"."""
    return fair.basis if fair.band_bp is None else f"{fair.basis}, within {fair.band_bp:g} bp"


def evidence_text(evidence: Evidence) -> str:
    """Returns, for instance, "US0378331005 at 4.512%, 3.0 hours old, weight 0.41"."""
    detail = f" ({evidence.detail})" if evidence.detail else ""
    return f"{evidence.id} at {evidence.yield_:.3f}%{detail}, {_age(evidence.age)} old, weight {evidence.weight:.2f}"


def _age(seconds: float) -> str:
    if seconds < 3600:
        return f"{max(seconds, 0) / 60:.0f} min"
    return f"{seconds / 3600:.1f} hours" if seconds < 86_400 else f"{seconds / 86_400:.1f} days"
