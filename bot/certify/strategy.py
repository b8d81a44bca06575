"""The strategy that the bot runs during a certification.

A strategy keeps no state, so the script instructs it through the source of the bond's latest mark, such as
"half RFO-17". That way every price still passes through the strategy worker and the risk gate, and the trail replays.
"""

from bot.api import Pass, Quote, Rfo, Strategy, View

MARGIN = 0.25
LOT = 5000
"""Half of a request is rounded down to a multiple of this, which municipal denominations allow too."""


class Scripted(Strategy):
    """The strategy of a certification, which quotes the one request that the script names and passes every other."""

    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        instruction, _, named = (view.fair.source or "").partition(" ")
        if named != rfo.id or instruction == "withdraw":
            return Pass("the certification script does not want it")
        face = rfo.face // 2 // LOT * LOT if instruction == "half" else None
        return Quote(view.fair.price - rfo.sign * MARGIN, face)

    def reprice(self, rfo: Rfo, view: View) -> Quote | Pass:
        return self.price(rfo, view)
