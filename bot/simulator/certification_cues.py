"""The venue's side of a certification, which people play on the real venue's test environment.

`rfobot certify` names what it is waiting for in a TestRequest, such as 112=CERTIFY-BWIC. Any FIX engine answers that
with a Heartbeat. The simulator also acts on it, and holds back its random requests meanwhile.
"""

from math import inf
from typing import Literal

from bot.simulator.auctions import Auctions
from bot.simulator.event_queue import EventQueue
from bot.simulator.market import Market
from bot.simulator.records import Quote, Request
from bot.simulator.request_flow import RequestFlow
from bot.simulator.universe import certification_bond

Cue = Literal["BWIC", "OWIC", "FILL", "PART", "CORRECT", "BUST"]
CUE_PREFIX = "CERTIFY-"

_QUIET_SECONDS = 10.0
_FACE = 100_000


class CuePlayer:
    """Makes the simulator send a request, trade or amend a trade when `rfobot certify` asks for it."""

    def __init__(self, market: Market, flow: RequestFlow, events: EventQueue, auctions: Auctions) -> None:
        self._market, self._flow, self._events, self._auctions = market, flow, events, auctions
        self._filled: Quote | None = None
        self.quiet_until = -inf
        """The venue sends no random request before this time."""

    def play(self, cue: str) -> None:
        """Acts on a cue, unless it is unknown or there is no quote or trade for it to act on."""
        self.quiet_until = self._events.now + _QUIET_SECONDS
        quote = next(reversed(self._auctions.records.resting.values()), None)
        if cue in ("BWIC", "OWIC"):
            self._auctions.start(self._request(1 if cue == "BWIC" else -1))
        elif cue in ("FILL", "PART") and quote:
            wanted = quote.left if cue == "FILL" else max(quote.left // 5, quote.minima.quantity)
            if face := quote.most_to_take(wanted):
                self._auctions.fill(quote, face)
                self._filled = quote if cue == "FILL" else self._filled
        elif cue in ("CORRECT", "BUST") and self._filled and self._filled.fills:
            self._auctions.amend(self._filled, "repriced" if cue == "CORRECT" else "bust")

    def _request(self, sign: int) -> Request:
        """Returns a request that trades only on a cue. Its bond is worth par, so a dealer needs no mark for it."""
        now, bond = self._events.now, certification_bond(self._market.first_settle)
        self._market.add(bond, 100.0)
        valid_until, expires = self._flow.deadlines(now)
        price = self._market.true_price(bond.id, now)
        request_id = self._flow.ids.take()
        return Request(request_id, now, bond, sign, _FACE, False, valid_until, expires, price, (), (), "MOCK", "stands")
