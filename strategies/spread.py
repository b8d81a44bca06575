"""A set margin around fair value."""

from bot.api import Pass, Quote, Rfo, Strategy, View


class Spread(Strategy):
    class Params(Strategy.Params):
        margin: float = 0.25

    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        return Quote(view.fair.price - rfo.sign * self.params.margin, parts={"margin": self.params.margin})
