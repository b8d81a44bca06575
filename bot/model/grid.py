"""The desk's own grid of spreads, and which of its rows are for a bond."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime
from operator import itemgetter

from msgspec import Struct
from msgspec.structs import asdict, astuple

from bot.bonds.tax import is_exempt
from bot.bonds.terms import Bond, Product
from bot.model.names import name_key


class GridKey(Struct, frozen=True, array_like=True):
    """The bonds that some rows of the desk's grid of spreads are for. None stands for any."""

    issuer: str | None = None
    rating: str | None = None
    sector: str | None = None
    state: str | None = None
    product: Product | None = None


class GridCurve(Struct, frozen=True, array_like=True):
    """The rows of the desk's grid that have one key: a spread in basis points for each of some maturities."""

    key: GridKey
    as_of: datetime
    years: tuple[float, ...]
    spreads: tuple[float, ...]
    band_bp: float | None = None
    """The band that the import measured against fresh marks, or None if there were too few."""

    def weights_at(self, years: float) -> list[tuple[float, int]]:
        """Returns the weight and the place of each row that a maturity is interpolated from, heaviest first."""
        right = bisect_left(self.years, years)
        if right in (0, len(self.years)) or years == self.years[right]:
            return [(1.0, min(right, len(self.years) - 1))]
        share = (years - self.years[right - 1]) / (self.years[right] - self.years[right - 1])
        return sorted([(1 - share, right - 1), (share, right)], reverse=True)

    def spread_at(self, years: float) -> float:
        return sum([weight * self.spreads[row] for weight, row in self.weights_at(years)])


class Grid:
    """Finds the most particular rows of the grid for a bond.

    Rows that name its issuer come first, and then those that name more of its other terms. Between equals, a rating
    beats a sector, a sector beats a state, and a state beats a product.
    """

    def __init__(self, curves: Sequence[GridCurve]) -> None:
        self.curves = curves
        self._by_key = {comparable(curve.key): (curve, described(curve.key)) for curve in curves}
        shapes = {tuple(map(bool, key)) for key in self._by_key}
        self._masks = [
            itemgetter(*(place if named else -1 for place, named in enumerate(shape)))
            for shape in sorted(shapes, key=lambda shape: (shape[0], sum(shape[:-1]), shape), reverse=True)
        ]

    def find(self, bond: Bond) -> tuple[GridCurve, str] | None:
        """Returns the rows and the words for them. Treasuries need rows that name their product.

        No rows are for a TIPS, a called or pre-refunded bond, or a taxable municipal. Each trades far from other bonds
        of its issuer and rating, and a grid has no column that could tell it from them.
        """
        is_taxable_municipal = bond.product == "municipal" and bond.tax_status and not is_exempt(bond.tax_status)
        if bond.kind == "tips" or bond.redemption or is_taxable_municipal:
            return None
        terms = (
            *(name_key(term) or "?" for term in (bond.issuer, bond.rating, bond.sector, bond.state)),
            bond.product,
            "",
        )
        for mask in self._masks:
            if (found := self._by_key.get(mask(terms))) and (bond.product != "treasury" or found[0].key.product):
                return found
        return None


def comparable(key: GridKey) -> tuple[str, ...]:
    """Returns the key in the form that is matched, which ignores case and spacing."""
    return tuple(map(name_key, astuple(key)))


def described(key: GridKey) -> str:
    return ", ".join(f"{name} {value}" for name, value in asdict(key).items() if value) or "any bond"
