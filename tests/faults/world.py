"""One seeded bad day: the real kernel and codec against the exchange, on a virtual clock."""

import heapq
from collections import Counter, deque
from datetime import UTC, datetime, timedelta
from itertools import count
from math import ceil, inf
from pathlib import Path
from random import Random
from typing import NamedTuple, get_args

from bot.bonds.calendar import day_of
from bot.bonds.terms import Product
from bot.config.settings import Settings
from bot.engine.kernel import Kernel
from bot.fix.wire import FixWire
from bot.model.commands import Halt, Resume, SetPositions
from bot.model.inputs import StrategyAnswered
from bot.model.moment import Moment
from bot.model.trades import Holding
from bot.model.view import StrategyFault
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.simulator.exchange import Exchange
from bot.simulator.link import MemoryLink
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.simulator.universe import made_up_bonds
from tests.faults.judge import HELD, MOST_POSITION, Judge
from tests.faults.network import Network
from tests.faults.pair import Pair
from tests.faults.reference import MOST_BAND_BP, MOST_ESTIMATE_FACE, Reference
from tests.faults.trader import Trader
from tests.faults.trail import Trail

STORM_SECONDS, CALM_SECONDS = 12, 45
BUSY_TICKS = 128
"""On a busy day the clock moves in so many steps a second, so the bot takes its input in batches."""


class Pace(NamedTuple):
    rfos_a_second: float
    list_size: int
    bonds: int
    strange_bonds: int
    """How many more bonds the venue asks for, which the bot does not know."""
    faults: tuple[int, int]
    closes_after: float
    unknown_groups: float
    """The share of days whose messages have them. They are slow to simulate."""
    pricing_seconds: float


QUIET = Pace(1.6, 6, 7, 0, (1, 9), STORM_SECONDS + 7, 0.5, 0.001)
BUSY = Pace(50, 40, 20, 6, (3, 11), STORM_SECONDS + 3, 0.1, 0.0001)


class Crash(BaseException):
    pass


class Pricer(InProcessPricer):
    """Takes its time, and now and then all of it."""

    def __init__(self, world):
        super().__init__()
        self.world, self.answers = world, deque()

    @property
    def waiting(self):
        return len(self.answers)

    def submit(self, job):
        world, answer, took = self.world, self.answer(job), self.world.pace.pricing_seconds
        if world.now < world.hangs_until and (not world.busy or self.waiting < 8):
            answer, took = StrategyAnswered(job.rfo.id, job.ask, StrategyFault("it hung", timed_out=True)), 0.25
        self.answers.append((max(world.now, self.answers[-1][0] if self.answers else 0) + took, answer))

    def collect(self, wanted):
        due = []
        while self.answers and self.answers[0][0] <= self.world.now:
            due.append(self.answers.popleft()[1])
        return due


class World:
    def __init__(self, seed, busy=False):
        """A busy day has more bonds, RFOs and faults, and an even chance of each feature."""
        self.seed, self.random, self.faults, self.busy = seed, Random(f"faults {seed}"), Counter(), busy
        self.pace = pace = BUSY if busy else QUIET
        start = datetime(2027, 1, 4, tzinfo=UTC) + timedelta(seconds=self.random.randrange(365 * 86400))
        self.start = self.now = start.timestamp()
        self.clock_error = self.booted = self.hangs_until = 0.0
        self._read_at = self._moment = None
        self.steps_to_crash, self.engine, self.agenda, self.order = None, None, [], count()
        self.behaviour = VenueBehaviour.drawn(seed)
        halt = self.random.uniform(2, 8)
        scenario = Scenario(
            seed,
            requests_per_second=pace.rfos_a_second,
            list_size=pace.list_size,
            collection_seconds=2,
            firm_seconds=4,
            amended_share=0.3,
            large_minima=self.random.random() < 0.5,
            unknown_groups=self.random.random() < pace.unknown_groups,
            halts=((halt, halt + 3),) if self.random.random() < 0.25 else (),
            closes=((pace.closes_after, 10_000),),
            behaviour=self.behaviour,
        )
        self.faults["venue halt"] += len(scenario.halts)
        bonds = list(made_up_bonds(pace.bonds + pace.strange_bonds, seed, day_of(start)))
        self.stock, self.exchange = bonds[: pace.bonds], Exchange(bonds, self.start, scenario, history=True)
        sessions = self.random.choice([("rq", "tr"), ("rq", "tr", "dc")])
        self.trader = Trader(self, steers=self._has(seed % 3 == 0))
        self.pair = Pair(self, has_standby=self._has(seed % 4 == 3))
        self.reference = Reference(self, has_estimates=self._has(seed % 5 == 1))
        self.judge, self.trail = Judge(self), Trail(self, is_archived=self._has(seed % 7 in (1, 3)))
        self.tables = self._settings(sessions)
        self.network = Network(self, MemoryLink(self.exchange, "DEALER"), sessions)

    def _has(self, on_a_quiet_day):
        return self.random.random() < 0.5 if self.busy else on_a_quiet_day

    def run(self):
        self.boot()
        holdings = tuple(Holding(bond.id, HELD) for bond, _ in self.stock)
        self.command(SetPositions(holdings, self.clock().wall - timedelta(hours=1), False, "book.csv"))
        self.engine.commit()
        faults = [getattr(self, name) for name in dir(self) if name.startswith("fault_")]
        for _ in range(self.random.randint(*self.pace.faults)):
            self.after(self.random.uniform(1, STORM_SECONDS), self._strike, self.random.choice(faults))
        for second in range(1, STORM_SECONDS, 2):
            self.after(second + self.random.random(), self.reference.new_marks)
        for second in range(4, STORM_SECONDS + 5, 4):
            self.after(second, self.look_in)
        for part in (self.trader, self.pair, self.reference, self.trail):
            part.plan(STORM_SECONDS)
        self.after(STORM_SECONDS + 5, setattr, self, "steps_to_crash", None)
        self.run_until(self.start + STORM_SECONDS + CALM_SECONDS)
        self.engine.commit()
        self.judge.verdict()
        return self

    # The bot's process

    def clock(self):
        if self._read_at != (reading := (self.now + self.clock_error, self.now - self.booted)):
            self._read_at, self._moment = reading, Moment(datetime.fromtimestamp(reading[0], UTC), round(reading[1], 6))
        return self._moment

    def boot(self):
        self.booted = self.now - self.random.randrange(1000)
        settings = Settings.model_validate(self.tables)
        self.pricer, self.wire = Pricer(self), FixWire(settings.venue, self.clock)
        parts = {"trail": self.trail, "reference": self.reference, "pricer": self.pricer, "wire": self.wire}
        self.kernel = Kernel(clock=self.clock, follower=self.pair.follower, **parts)
        self.core, self.engine = self.kernel.core, self.kernel.engine
        self.network.attach(self.wire, self.core.state)
        self.pair.lead(settings)
        self.reference.new_marks()
        self.kernel.start(self._load_settings(), "operator")
        self.pair.renew()
        self.network.starting = False

    def command(self, command):
        return self.kernel.command(str(next(self.order)), "operator", command)

    def _load_settings(self):
        self.judge.configured(self.tables)
        return load_in_process(Settings.model_validate(self.tables), Path(__file__).parent, self.pricer)

    def look_in(self):
        """The operator resumes whatever has stopped, and a snapshot falls due."""
        if self.engine and not self.engine.trail_failed:
            self.judge.halted = False
            self.command(Resume("looked in"))
            if self.random.random() < 0.3:
                self.kernel.save_snapshot(least_rows=0)

    def may_crash(self):
        if self.steps_to_crash is not None:
            self.steps_to_crash -= 1
            if self.steps_to_crash < 0:
                raise Crash

    def stall(self, seconds):
        """The engine's thread is stuck, and the world goes on."""
        end = self.now + seconds
        self.judge.trouble(seconds)
        while (wake := self.network.next_due) < end:
            self.now = max(self.now, wake)
            self.network.advance()
        self.now = end

    # Faults

    def fault_delay(self):
        self.network.jammed_until[self.random.choice(self.network.sessions)] = self._for(3)

    def fault_disconnect(self):
        sessions, unnoticed = self.network.sessions, self._for(1) - self.now
        for name in sessions if self.random.random() < 0.25 else [self.random.choice(sessions)]:
            self.network.cut(name, unnoticed)
            self.network.unreachable_until[name] = self.now + self.random.choice([0, 0, 3, 20])

    def fault_lost_acknowledgements(self):
        self.network.loses_acknowledgements_until = self._for(3)

    def fault_venue_stops_reading(self):
        self.network.unread_until = self._for(8)

    def fault_rejected_message(self):
        self.exchange.garble_next(self.random.choice("j3"))
        self.judge.trouble(STORM_SECONDS)

    def fault_skipped_messages(self):
        self.network.skips_a_request = True

    def fault_worse_correction(self):
        self.network.worsens_corrections = True

    def fault_duplicates(self):
        self.network.repeats_until = self.now + 8

    def fault_clock_step(self):
        self.clock_error = self.random.choice([-5, -0.8, -0.2, 0.2, 0.8, 5])
        self.after(self._for(8) - self.now, setattr, self, "clock_error", 0.0)

    def fault_slow_store(self):
        self.trail.slow_until = self._for(3)

    def fault_failing_store(self):
        self.trail.failing_until = self._for(3)

    def fault_crash(self):
        self.steps_to_crash = self.random.randrange(12)

    def fault_hanging_strategy(self):
        self.hangs_until = self.now + 2

    def fault_edit(self):
        self.tables["limits"]["max_quote_face"] = self.random.choice([25_000, 100_000, 250_000])
        self.tables["mode"] = self.random.choice(["live", "live", "shadow"])
        self.tables["strategy"][0]["params"]["unruly"] = self.random.random() < 0.5
        if self.engine:
            self.kernel.configure(self._load_settings(), "operator")

    def fault_halt(self):
        if self.engine and not self.engine.trail_failed:
            self.command(Halt("the operator is uneasy"))
            self.judge.halt(durable=not self.engine.trail_failed)

    def _strike(self, fault):
        self.faults[fault.__name__.removeprefix("fault_").replace("_", " ")] += 1
        fault()

    def _for(self, longest):
        seconds = self.random.uniform(0, longest)
        self.judge.trouble(seconds)
        return self.now + seconds

    # Time

    def after(self, seconds, action, *arguments):
        heapq.heappush(self.agenda, (self.now + seconds, next(self.order), action, arguments))

    def run_until(self, end):
        bot_due = -inf
        while self.now < end:
            woken = True
            try:
                self.network.advance()
                woken = not self.busy or bot_due <= self.now or self.wire.waiting
                while self.agenda and self.agenda[0][0] <= self.now:
                    _, _, action, arguments = heapq.heappop(self.agenda)
                    action(*arguments)
                    woken = True
                if self.engine and woken:
                    self.pair.turn()
            except Crash:
                self.steps_to_crash = self.engine = None
                self.network.detach()
                self.after(
                    self.pair.seconds_to_take_over() if self.pair.has_standby else self._for(4) - self.now, self.boot
                )
            if woken:
                bot_due = self._bot_due()
            if not (self.engine and self.wire.waiting):
                wake = min(end, self.network.next_due, self.agenda[0][0] if self.agenda else end, bot_due)
                wake = max(self.now, wake)
                self.now = ceil(wake * BUSY_TICKS) / BUSY_TICKS if self.busy else wake

    def _bot_due(self):
        if not self.engine:
            return inf
        answers = self.pricer.answers
        return min(self.booted + self.kernel.next_turn() + 2e-6, answers[0][0] if answers else inf)

    def _settings(self, sessions):
        behaviour = self.behaviour
        venue = {name: getattr(behaviour, name) for name in ("units", "quote_units", "id_source")}
        venue |= {"comp_id": "DEALER", "client_id": "Dealer", "collection_seconds": 2, "firm_seconds": 4}
        venue |= {"change_size": self.random.choice(["remainder", behaviour.change_size])}
        limits = {"max_quote_face": 250_000, "max_position_face": MOST_POSITION, "max_gross_face": "off"}
        limits |= {"max_band_bp": MOST_BAND_BP, "max_estimate_face": MOST_ESTIMATE_FACE}
        estimates = {"estimates": ["prints", "comparables"] if self.reference.unmarked else []}
        return {
            "mode": "live",
            "fair_value": dict.fromkeys(get_args(Product), estimates),
            "venue": venue | dict.fromkeys(sessions, "127.0.0.1:1"),
            "limits": limits | {"max_price_gap": 2, "group": self.trader.group_limits},
            "strategy": [{"name": "keen", "use": "strategy.py:Keen", "params": {"unruly": False}}],
        }
