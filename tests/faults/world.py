"""One seeded bad day: the real kernel and codec against the exchange, on a virtual clock."""

import heapq
from collections import Counter, deque
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random
from types import SimpleNamespace

from bot.bonds.calendar import day_of
from bot.config.settings import Settings
from bot.engine.kernel import Kernel
from bot.engine.ports import ScratchTrail
from bot.fix.wire import FixWire
from bot.model.commands import Halt, Resume, SetPositions
from bot.model.errors import Failure
from bot.model.inputs import StrategyAnswered
from bot.model.moment import Moment
from bot.model.reference import Batch, Listing, Mark
from bot.model.trades import Holding
from bot.model.view import StrategyFault
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.simulator.exchange import Exchange
from bot.simulator.link import MemoryLink
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.simulator.universe import made_up_bonds
from bot.store.trail.rows import FIRST_LINK, Row, chained
from tests.faults.judge import HELD, MOST_POSITION, Judge
from tests.faults.network import Network
from tests.faults.pair import Pair
from tests.faults.trader import Trader

STORM_SECONDS, CALM_SECONDS = 12, 45
MOST_FAULTS = 9
BUSY_RATE = 400
BUSY_STEP_SECONDS = 0.004
"""On a busy day the clock moves by at least this much, so the bot takes its input in batches, as a busy one does."""


class Crash(BaseException):
    pass


class Trail(ScratchTrail):
    """Rows as the real store makes them, kept in a list."""

    def __init__(self, world):
        self.world, self.rows, self.saved = world, [], None
        self.slow_until = self.failing_until = 0.0

    def append(self, entries):
        world = self.world
        world.pair.refuse_old_leader()
        if world.now < self.slow_until:
            world.stall(world.random.uniform(0, 1.5))
        if world.now < self.failing_until:
            raise Failure("the disk is full")
        world.may_crash()
        world.pair.may_freeze()
        world.pair.refuse_old_leader()
        self.rows += map(Row._make, chained(entries, len(self.rows), self.rows[-1].hash if self.rows else FIRST_LINK))
        for entry in entries:
            world.judge.committed(entry.record)
        world.may_crash()
        world.pair.may_freeze()

    @property
    def last_written(self):
        return len(self.rows)

    def unlock(self):
        pass

    def save_snapshot(self, state):
        self.world.pair.refuse_old_leader()
        self.saved = len(self.rows), state

    def snapshot(self):
        return self.saved

    def checkpointed_state(self, after=0):
        return None

    def entries(self, after=0):
        return ((row.number, row.entry()) for row in self.rows[after:])


class Reference:
    stand_ins, desk_tables = None, SimpleNamespace(versions=lambda batch: {})

    def __init__(self, bonds):
        self.bonds = {name: bond for bond in bonds for name in (bond.id, bond.cusip, bond.figi)}
        self.marks = [{}]

    def find(self, identifier, batch):
        bond = self.bonds.get(identifier)
        return Listing(bond, (self.marks[batch][bond.id],)) if bond and batch else None

    def find_all(self, identifiers, batch):
        pass

    def latest(self):
        return len(self.marks) - 1

    def batches(self, after=0):
        learned = next(iter(self.marks[-1].values())).as_of
        return [Batch(self.latest(), "marks", learned, "marks.csv", "operator", len(self.marks[-1]))]

    def curves(self, name, batch):
        return ()


class Pricer(InProcessPricer):
    """Takes its time, and now and then all of it."""

    def __init__(self, world):
        super().__init__()
        self.world, self.answers = world, deque()

    @property
    def waiting(self):
        return len(self.answers)

    def submit(self, job):
        world, answer, took = self.world, self.answer(job), 0.001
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
        """A busy day has 250 times the RFOs. The limits then pass most of them, and each costs far less to simulate."""
        self.seed, self.random, self.faults = seed, Random(f"faults {seed}"), Counter()
        self.busy, self.least_step = busy, BUSY_STEP_SECONDS if busy else 0.0
        start = datetime(2027, 1, 4, tzinfo=UTC) + timedelta(seconds=self.random.randrange(365 * 86400))
        self.start = self.now = start.timestamp()
        self.clock_error = self.booted = self.hangs_until = 0.0
        self.steps_to_crash, self.engine, self.agenda, self.order = None, None, [], count()
        self.behaviour = VenueBehaviour.drawn(seed)
        halt = self.random.uniform(2, 8)
        scenario = Scenario(
            seed,
            requests_per_second=BUSY_RATE if busy else 1.6,
            list_size=6,
            collection_seconds=2,
            firm_seconds=4,
            amended_share=0.3,
            large_minima=self.random.random() < 0.5,
            unknown_groups=self.random.random() < 0.5,
            halts=((halt, halt + 3),) if self.random.random() < 0.25 else (),
            closes=((STORM_SECONDS + 7, 10_000),),
            behaviour=self.behaviour,
        )
        self.faults["venue halt"] += len(scenario.halts)
        self.stock = list(made_up_bonds(7, seed, day_of(start)))
        self.exchange = Exchange(self.stock, self.start, scenario, history=True)
        sessions = self.random.choice([("rq", "tr"), ("rq", "tr", "dc")])
        self.trader = Trader(self, steers=seed % 3 == 0)
        self.pair = Pair(self, has_standby=seed % 4 == 3)
        self.tables = self._settings(sessions)
        self.judge, self.trail = Judge(self), Trail(self)
        self.reference = Reference(self.trader.bonds.values())
        self.network = Network(self, MemoryLink(self.exchange, "DEALER"), sessions)

    def run(self):
        self.boot()
        holdings = tuple(Holding(bond.id, HELD) for bond, _ in self.stock)
        self.command(SetPositions(holdings, self.clock().wall - timedelta(hours=1), False, "book.csv"))
        self.engine.commit()
        faults = [getattr(self, name) for name in dir(self) if name.startswith("fault_")]
        for _ in range(self.random.randint(1, MOST_FAULTS)):
            self.after(self.random.uniform(1, STORM_SECONDS), self._strike, self.random.choice(faults))
        for second in range(1, STORM_SECONDS, 2):
            self.after(second + self.random.random(), self.new_marks)
        for second in range(4, STORM_SECONDS + 5, 4):
            self.after(second, self.look_in)
        self.trader.plan(STORM_SECONDS)
        self.pair.plan(STORM_SECONDS)
        self.after(STORM_SECONDS + 5, setattr, self, "steps_to_crash", None)
        self.run_until(self.start + STORM_SECONDS + CALM_SECONDS)
        self.engine.commit()
        self.judge.verdict()
        return self

    # The bot's process

    def clock(self):
        return Moment(datetime.fromtimestamp(self.now + self.clock_error, UTC), round(self.now - self.booted, 6))

    def boot(self):
        self.booted = self.now - self.random.randrange(1000)
        settings = Settings.model_validate(self.tables)
        self.pricer, self.wire = Pricer(self), FixWire(settings.venue, self.clock)
        parts = {"trail": self.trail, "reference": self.reference, "pricer": self.pricer, "wire": self.wire}
        self.kernel = Kernel(clock=self.clock, follower=self.pair.follower, **parts)
        self.core, self.engine = self.kernel.core, self.kernel.engine
        self.network.attach(self.wire, self.core.state)
        self.pair.lead(settings)
        self.new_marks()
        self.kernel.start(self._load_settings(), "operator")
        self.pair.renew()

    def command(self, command):
        return self.kernel.command(str(next(self.order)), "operator", command)

    def _load_settings(self):
        self.judge.configured(self.tables)
        return load_in_process(Settings.model_validate(self.tables), Path(__file__).parent, self.pricer)

    def new_marks(self):
        """Imports a batch, which the kernel finds by itself."""
        wall = self.clock().wall
        marks = {bond.id: round(Decimal(price + self.random.uniform(-0.05, 0.05)), 3) for bond, price in self.stock}
        self.reference.marks.append({bond: Mark(bond, wall, price) for bond, price in marks.items()})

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
        while self.now < end:
            try:
                self.network.advance()
                while self.agenda and self.agenda[0][0] <= self.now:
                    _, _, action, arguments = heapq.heappop(self.agenda)
                    action(*arguments)
                if self.engine:
                    self.pair.turn()
            except Crash:
                self.steps_to_crash = self.engine = None
                self.network.detach()
                self.after(
                    self.pair.seconds_to_take_over() if self.pair.has_standby else self._for(4) - self.now, self.boot
                )
            if not (self.engine and self.wire.waiting):
                self.now = max(self.now + self.least_step, min(self._wakes(end)))

    def _wakes(self, end):
        yield from (end, self.network.next_due, self.agenda[0][0] if self.agenda else end)
        if self.engine:
            yield self.booted + self.kernel.next_turn() + 2e-6
            yield self.pricer.answers[0][0] if self.pricer.answers else end

    def _settings(self, sessions):
        behaviour = self.behaviour
        venue = {name: getattr(behaviour, name) for name in ("units", "quote_units", "id_source")}
        venue |= {"comp_id": "DEALER", "client_id": "Dealer", "collection_seconds": 2, "firm_seconds": 4}
        venue |= {"change_size": self.random.choice(["remainder", behaviour.change_size])}
        limits = {"max_quote_face": 250_000, "max_position_face": MOST_POSITION, "max_gross_face": "off"}
        return {
            "mode": "live",
            "venue": venue | dict.fromkeys(sessions, "127.0.0.1:1"),
            "limits": limits | {"max_price_gap": 2, "group": self.trader.group_limits},
            "strategy": [{"name": "keen", "use": "strategy.py:Keen", "params": {"unruly": False}}],
        }
