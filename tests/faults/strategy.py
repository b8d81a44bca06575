"""Quotes close enough to trade often, and follows every new mark. When unruly, it fails on offers."""

from bot.api import Quote, Strategy

MARGIN = 0.0404


class Keen(Strategy):
    class Params(Strategy.Params):
        unruly: bool

    def price(self, rfo, view):
        if self.params.unruly and rfo.side == "offer":
            return [None, Quote(float("nan")), Quote(view.fair.price - 5)][rfo.face // 5000 % 4]
        return Quote(view.fair.price - rfo.sign * MARGIN)

    reprice = price
