"""Draws the requests, each with its requester's reserves and its rival responses."""

from collections.abc import Sequence
from math import floor, inf, log
from random import Random
from typing import TypeVar

from bot.bonds.terms import Bond
from bot.simulator.ids import IdSequence
from bot.simulator.market import Market
from bot.simulator.minima import Minima
from bot.simulator.records import Fate, Request, ReserveStep, Rival
from bot.simulator.scenario import Scenario

T = TypeVar("T")

_FACES = [1000 * bonds for bonds in (5, 10, 10, 15, 20, 25, 25, 25, 40, 50, 50, 75, 100, 100, 200, 500)]
_RIVAL_COUNTS = (0, 1, 1, 2, 2, 3, 3, 3, 4, 5)
_CONTRAS = ("OYLD", "FAKE", "MOCK", "SHAM")
_AMENDMENTS: tuple[Fate, ...] = ("bust", "bust", "repriced", "resized")

_LIST_SHARE = 0.02
_BWIC_SHARE = 0.65
_SUMMONS_SHARE = 0.05
_PRICE_CHECK_SHARE = 0.35
"""The share of requesters who only want to see prices, and whose reserve is far beyond the true price."""
_SECOND_STEP_SHARE = 0.35
_PARTIAL_SHARE = 0.2


class RequestFlow:
    """The simulator's seeded stream of RFOs, each with its rival quotes and its requester's limit price.

    Nothing that the dealer does has any effect on its draws.
    """

    def __init__(self, market: Market, start: float, scenario: Scenario) -> None:
        self._market = market
        self._scenario = scenario
        self._bonds = list(market.bonds.values())
        self._random = Random(f"requests {scenario.seed}").random
        self.ids = IdSequence("RFO", start)
        self._busy_until = dict.fromkeys(market.benchmarks, inf)
        self.next_at = start + self._seconds_to_next_arrival() if self._bonds and scenario.requests_per_second else inf

    def arrive(self) -> list[Request]:
        """Returns the request, or the list of requests, that is due at `next_at`, and moves `next_at` on."""
        now, count = self.next_at, self._scenario.list_size if self._random() < _LIST_SHARE else 1
        sign = 1 if self._random() < _BWIC_SHARE else -1
        self.next_at += self._seconds_to_next_arrival()
        return [self._request(now, sign) for _ in range(count)]

    def _seconds_to_next_arrival(self) -> float:
        requests_per_arrival = 1 + _LIST_SHARE * (self._scenario.list_size - 1)
        return -log(1 - self._random()) * requests_per_arrival / self._scenario.requests_per_second

    def _request(self, now: float, sign: int) -> Request:
        random = self._random
        valid_until, expires = self.deadlines(now)
        bond = self._pick_bond(now, expires)
        minima = Minima.of(bond)
        face = minima.round_down(self._pick(_FACES)) or minima.quantity
        price = self._market.true_price(bond.id, now)
        summons = random() < _SUMMONS_SHARE
        rivals = tuple(
            Rival(
                now + (valid_until - now) * (0.05 + 0.75 * random()),
                _price_at_margin(price, sign, 0.02 + 0.4 * (random() + random())),
                self._all_or_part(bond, face),
            )
            for _ in range(0 if summons else self._pick(_RIVAL_COUNTS))
        )
        amended = random() < self._scenario.amended_share
        amendment = self._pick(_AMENDMENTS)
        steps = self._reserve_steps(bond, sign, face, price, valid_until, expires)
        contra, fate = self._pick(_CONTRAS), amendment if amended else "stands"
        rfo = self.ids.take()
        return Request(rfo, now, bond, sign, face, summons, valid_until, expires, price, rivals, steps, contra, fate)

    def deadlines(self, now: float) -> tuple[float, float]:
        """Returns the ValidUntilTime and the ExpireTime of a request that is sent now."""
        scenario = self._scenario
        ticks = 1 if scenario.behaviour.deadline_form == "seconds" else 1000
        valid_until = max(now, floor((now + scenario.collection_seconds) * ticks) / ticks)
        return valid_until, max(valid_until, floor((valid_until + scenario.firm_seconds) * ticks) / ticks)

    def _pick_bond(self, now: float, expires: float) -> Bond:
        """Prefers a bond with no open request, because a request trades only with its own responses."""
        for _ in range(8):
            bond = self._pick(self._bonds)
            if self._busy_until.get(bond.id, now) <= now:
                self._busy_until[bond.id] = expires
                break
        return bond

    def _reserve_steps(
        self, bond: Bond, sign: int, face: int, true_price: float, valid_until: float, expires: float
    ) -> tuple[ReserveStep, ...]:
        random = self._random
        concession = -0.5 - random() if random() < _PRICE_CHECK_SHARE else 0.35 * (random() + random()) - 0.08
        first = ReserveStep(valid_until, _price_at_margin(true_price, sign, concession), self._all_or_part(bond, face))
        if random() >= _SECOND_STEP_SHARE:
            return (first,)
        at = valid_until + (expires - valid_until) * random()
        return first, ReserveStep(at, _price_at_margin(true_price, sign, concession + 0.2 * random()), face)

    def _all_or_part(self, bond: Bond, face: int) -> int:
        if (draw := self._random()) >= _PARTIAL_SHARE:
            return face
        return Minima.of(bond).round_down(int(face * draw / _PARTIAL_SHARE)) or face

    def _pick(self, choices: Sequence[T]) -> T:
        """Returns one of the choices, with exactly one draw. `Random.choice` would give each seed another run."""
        return choices[int(self._random() * len(choices))]


def _price_at_margin(true_price: float, sign: int, margin: float) -> float:
    return max(0.001, round((true_price - sign * margin) * 1000) / 1000)
