"""Requesters and rival responders. Nothing that the dealer does reaches these draws."""

import re
from math import floor, inf, lcm, log
from random import Random

from bot.bonds.terms import Bond
from bot.simulator.market import Market
from bot.simulator.minima import Minima
from bot.simulator.records import Fate, Request, ReserveStep, Rival
from bot.simulator.scenario import Scenario
from bot.simulator.text import timestamp

_FACES = [1000 * bonds for bonds in (5, 10, 10, 15, 20, 25, 25, 25, 40, 50, 50, 75, 100, 100, 200, 500)]
_RIVALS = (0, 1, 1, 2, 2, 3, 3, 3, 4, 5)
_CONTRAS = ("OYLD", "FAKE", "MOCK", "SHAM")
_AMENDMENTS: tuple[Fate, ...] = ("bust", "bust", "repriced", "resized")

_LISTS = 0.02
_BIDS_WANTED = 0.65
_SUMMONSES = 0.05
_ONLY_LOOKING = 0.35
_SECOND_LOOKS = 0.35
_PARTS = 0.2


class Serials:
    """IDs that hold the moment of the start, so that a later run repeats none."""

    def __init__(self, prefix: str, start: float) -> None:
        day, _, clock = timestamp(start).partition("-")
        self._stem = f"{prefix}{day}-{clock.replace(':', '').replace('.', '')}-"
        self._count = 0

    def take(self) -> str:
        self._count += 1
        return f"{self._stem}{self._count:06}"

    @staticmethod
    def could_have_made(identifier: str) -> bool:
        """Returns whether the ID has the practice venue's form, which the real venue's IDs do not."""
        return re.fullmatch(r"[A-Z]{3}\d{8}-\d{9}-\d{6,}", identifier) is not None


class Flow:
    def __init__(self, market: Market, start: float, scenario: Scenario) -> None:
        self._market = market
        self._scenario = scenario
        self._bonds = list(market.bonds.values())
        self._random = Random(f"requests {scenario.seed}").random
        self.ids = Serials("RFO", start)
        self._busy_until = dict.fromkeys(market.benchmarks, inf)
        self.next_at = start + self._gap() if self._bonds and scenario.requests_per_second else inf

    def arrive(self) -> list[Request]:
        """The requests of the moment `next_at`, which then moves on."""
        now, count = self.next_at, self._scenario.list_size if self._random() < _LISTS else 1
        sign = 1 if self._random() < _BIDS_WANTED else -1
        self.next_at += self._gap()
        return [self._request(now, sign) for _ in range(count)]

    def _gap(self) -> float:
        at_once = 1 + _LISTS * (self._scenario.list_size - 1)
        return -log(1 - self._random()) * at_once / self._scenario.requests_per_second

    def _request(self, now: float, sign: int) -> Request:
        random = self._random
        valid_until, expires = self.deadlines(now)
        bond = self._bond(now, expires)
        face = max(Minima.of(bond).quantity, tradable(bond, _FACES[int(random() * len(_FACES))]))
        true_price = self._market.true_price(bond.id, now)
        summons = random() < _SUMMONSES
        rivals = [
            Rival(
                now + (valid_until - now) * (0.05 + 0.75 * random()),
                _away(true_price, sign, 0.02 + 0.4 * (random() + random())),
                self._part(bond, face),
            )
            for _ in range(0 if summons else _RIVALS[int(random() * len(_RIVALS))])
        ]
        amended = random() < self._scenario.amended_share
        amendment = _AMENDMENTS[int(random() * len(_AMENDMENTS))]
        return Request(
            self.ids.take(),
            now,
            bond,
            sign,
            face,
            summons,
            valid_until,
            expires,
            true_price,
            tuple(rivals),
            self._looks(bond, sign, face, true_price, valid_until, expires),
            _CONTRAS[int(random() * len(_CONTRAS))],
            amendment if amended else "stands",
        )

    def deadlines(self, now: float) -> tuple[float, float]:
        scenario = self._scenario
        steps = 1 if scenario.behaviour.deadline_form == "seconds" else 1000
        valid_until = max(now, floor((now + scenario.collection_seconds) * steps) / steps)
        return valid_until, max(valid_until, floor((valid_until + scenario.firm_seconds) * steps) / steps)

    def _bond(self, now: float, expires: float) -> Bond:
        """A request trades only with its own responses, so it prefers a bond with no other on the book."""
        for _ in range(8):
            bond = self._bonds[int(self._random() * len(self._bonds))]
            if self._busy_until.get(bond.id, now) <= now:
                self._busy_until[bond.id] = expires
                break
        return bond

    def _looks(
        self, bond: Bond, sign: int, face: int, true_price: float, valid_until: float, expires: float
    ) -> tuple[ReserveStep, ...]:
        random = self._random
        concession = -0.5 - random() if random() < _ONLY_LOOKING else 0.35 * (random() + random()) - 0.08
        first = ReserveStep(valid_until, _away(true_price, sign, concession), self._part(bond, face))
        if random() >= _SECOND_LOOKS:
            return (first,)
        at = valid_until + (expires - valid_until) * random()
        return first, ReserveStep(at, _away(true_price, sign, concession + 0.2 * random()), face)

    def _part(self, bond: Bond, face: int) -> int:
        draw = self._random()
        return (tradable(bond, int(face * draw / _PARTS)) or face) if draw < _PARTS else face


def tradable(bond: Bond, face: int) -> int:
    """The most of `face` that the bond's denominations allow, in whole bonds."""
    face -= face % lcm(bond.increment or 1000, 1000)
    return face if face >= (bond.min_denomination or 0) else 0


def _away(true_price: float, sign: int, margin: float) -> float:
    return max(0.001, round((true_price - sign * margin) * 1000) / 1000)
