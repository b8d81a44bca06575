"""The sizes in which a resting order may trade, which the venue states in the Stipulations group (232)."""

from math import lcm

from msgspec import Struct

from bot.bonds.terms import Bond
from bot.simulator.fix_text import Fields


class Minima(Struct, frozen=True, gc=False):
    """The limits on a taker who leaves part of an order, as face value in dollars."""

    quantity: int
    """MINQTY: the taker must take at least this much."""
    increment: int
    """MININCR: the taker must take a whole multiple of this."""
    denomination: int
    """MINDNOM: the taker must leave at least this much."""

    @classmethod
    def of(cls, bond: Bond) -> "Minima":
        """Returns the values that follow from the bond's denominations, in whole bonds."""
        step = lcm(bond.increment or 1000, 1000)
        least = -(-(bond.min_denomination or 1) // step) * step
        return cls(least, step, least)

    def enlarged(self, face: int) -> "Minima":
        """Returns stricter values for an order of `face`. A taker may then leave less than anybody can take."""
        step = 5 * self.increment if face % (5 * self.increment) == 0 else self.increment
        return Minima(max(self.quantity, face // 2 // step * step), step, self.denomination)

    def round_down(self, face: int) -> int:
        """Returns the largest size up to `face` that a taker may take, which may be nothing."""
        face -= face % self.increment
        return face if face >= self.quantity else 0

    def allow(self, face: int) -> bool:
        """Returns whether an order with `face` left can trade at all."""
        return face >= self.quantity and face % self.increment == 0

    def most_to_take(self, wanted: int, left: int) -> int:
        """Returns how much a taker who wants `wanted` gets from an order with `left`, which may be nothing."""
        if not self.allow(left):
            return 0
        return left if wanted >= left else self.round_down(min(wanted, left - self.denomination))

    def entries(self, face_per_unit: int) -> list[Fields]:
        """Returns the entries of group 232, in the units of the message's own size."""
        values = {"MINQTY": self.quantity, "MININCR": self.increment, "MINDNOM": self.denomination}
        return [[(233, name), (234, face // face_per_unit)] for name, face in values.items()]
