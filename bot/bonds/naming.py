"""How a trader names a bond."""

from bot.bonds.terms import Bond

_LONGEST_ISSUER = 28
_TREASURIES = {"bill": "Treasury bill", "tips": "TIPS"}


def trader_name(bond: Bond) -> str:
    """Returns the issuer, the coupon and the maturity, such as `Acme 4.125% 2032-06-01`.

    For a bond with no issuer, the start of its description or else its product stands in.
    """
    if bond.product == "treasury":
        issuer = _TREASURIES.get(bond.kind, "Treasury")
    else:
        first, *rest = (bond.description or "").split() or [bond.product.capitalize()]
        # A description mostly goes on with the coupon and the maturity, which would then stand twice.
        terms_at = next((place for place, word in enumerate(rest) if word[0].isdigit()), len(rest))
        issuer = " ".join((bond.issuer or "").split() or [first, *rest[:terms_at]])
    coupon = "" if bond.kind == "bill" else f" {bond.coupon:g}%"
    return f"{issuer[:_LONGEST_ISSUER].rstrip()}{coupon} {bond.maturity}"
