"""Weighs all the signs in a row of what kind its bond is. `bond_kinds.py` has the words that it looks for."""

from collections.abc import Iterator
from datetime import date

from bot.importers import bond_kinds
from bot.importers.labels import Labels
from bot.importers.options import BondTable
from bot.importers.tabular.table import Values

KIND_SIGNS = {
    "inflation_linked": "tips",
    "index_ratio": "tips",
    "floating": "floater",
    **{kind: kind for kind in ("convertible", "perpetual", "putable", "sinking")},
}
"""The kind that a bond has if one of these columns is set."""
_TYPE_FIELDS = ("coupon_type", "security_type")
_LONGEST_NOTE_DAYS = 3 * 366 + 31
"""The 3-year note is the only nominal Treasury that matures on the same days as the 5-year and 10-year TIPS."""


class KindReader:
    """Works out the kind of the bond in the row that the table is reading."""

    def __init__(self, table: BondTable, labels: Labels, today: date) -> None:
        self._labels, self._today = labels, today
        self._signs = [field for field in KIND_SIGNS if field in table.columns]
        self._has_hints = not table.columns.keys().isdisjoint((*KIND_SIGNS, *_TYPE_FIELDS, "reference_cpi"))
        self._suspects: list[str] = []

    def pop_kind(self, cusip: str, values: Values) -> str:
        """Returns the kind that the row names, unless another column belies it, or else the kind that it suggests.

        It removes the values that were only signs of the kind.
        """
        product, stated = values["product"], values.get("kind")
        shown = coupon_type = None
        if self._has_hints:
            coupon_type, _ = (values.pop(field, None) for field in _TYPE_FIELDS)
            signs = [KIND_SIGNS[field] for field in self._signs if values.pop(field, False)]
            shown = "tips" if "reference_cpi" in values else next(iter(signs), None)
            # A coupon type of "fixed" does not settle the kind, since TIPS have that too.
            stated = stated or (None if coupon_type in ("fixed", "zero") else coupon_type)
        if product == "treasury" and shown != "tips":
            shown = self._kind_of_treasury(cusip, values) or shown
        if shown and stated in (None, "fixed", "zero"):
            kind = shown
        else:
            kind = stated or bond_kinds.kind_of(self._words(values, coupon_type), product, cusip, values.get("coupon"))
        if kind == "tips":
            values.pop("factor", None)  # It is the index ratio of the day of the file, and no term of the bond.
        elif product == "treasury" and kind == "fixed" and not stated and self._is_due_like_tips(cusip, values):
            self._suspects.append(cusip)
        return kind

    def warnings(self) -> Iterator[str]:
        if self._suspects:
            yield (
                f"Treasuries that mature on a day when only TIPS do, though their rows do not say TIPS: "
                f"{len(self._suspects):,}, such as {self._suspects[0]}. Those that the store does not know as TIPS "
                "are priced as ordinary notes. Add a column headed kind, with tips or fixed in it."
            )

    def _is_due_like_tips(self, cusip: str, values: Values) -> bool:
        due: date = values["maturity"]
        is_long = cusip.startswith("912810") or (due - values.get("dated", self._today)).days > _LONGEST_NOTE_DAYS
        return cusip.startswith(bond_kinds.TREASURY_CUSIPS) and due.day == 15 and due.month % 3 == 1 and is_long

    def _kind_of_treasury(self, cusip: str, values: Values) -> str | None:
        """Looks for any sign of a TIPS or a floater. The Treasury's own name and tickers have no misleading words."""
        others = bond_kinds.kind_words_in((*self._labels.tickers(), values.get("issuer", "")), "treasury")
        by_words = (word for word in (*self._words(values, None), *others) if word in ("tips", "floater"))
        figures = values.get("coupon"), values.get("factor", 1), values.get("frequency", 2)
        return next(by_words, None) or bond_kinds.kind_by_figures(cusip, *figures)

    def _words(self, values: Values, coupon_type: str | None) -> bond_kinds.KindWords:
        product, names = values["product"], self._labels.names()
        words = bond_kinds.kind_words_in_types(product, self._labels.types(), values.get("sector"), coupon_type)
        return words + bond_kinds.kind_words_in(names, product) if names else words
