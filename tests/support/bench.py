"""The real kernel, codec and stores on a virtual clock, facing a scripted venue. Use the `bench` fixture."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache
from itertools import count
from pathlib import Path

import simplefix

from bot.audit import portfolio
from bot.audit.explain import explain_rfo
from bot.audit.replay import replay
from bot.bonds.terms import Bond
from bot.config.settings import Settings, StrategyRoute
from bot.engine.kernel import Kernel
from bot.fix.wire import FixWire
from bot.model.adjustments import Adjustment
from bot.model.commands import Adjust, SetPositions
from bot.model.errors import Failure
from bot.model.inputs import Configured
from bot.model.reference import Mark
from bot.model.trades import Holding
from bot.plugins.finder import find_plugin
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process, with_reprice_flags
from bot.simulator.fix_text import parse_fields
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock
from tests.support.script import ACME, ACME_LONG, NOTE, TOWN, Script, is_withdrawal, stamp

START = datetime(2027, 1, 12, 15, tzinfo=UTC)
"""A Tuesday, at ten in New York."""

BONDS = {
    ACME: Bond(ACME, "corporate", 5, date(2032, 6, 1), cusip=ACME[2:11], calls=(), issuer="Acme", rating="BBB"),
    ACME_LONG: Bond(ACME_LONG, "corporate", 5, date(2047, 6, 1), calls=(), issuer="Acme", sector="Industrials"),
    NOTE: Bond(NOTE, "treasury", 4, date(2032, 5, 15)),
    TOWN: Bond(TOWN, "municipal", 4, date(2035, 7, 1), min_denomination=5000, increment=5000, state="NY"),
}
SETTINGS = {
    "mode": "live",
    "venue": {"comp_id": "SHERWOOD", "client_id": "Sherwood", "rq": "127.0.0.1:1", "tr": "127.0.0.1:2"},
    "limits": {
        "max_quote_face": 250_000,
        "max_position_face": 1_000_000,
        "max_gross_face": 10_000_000,
        "max_price_gap": 2.0,
    },
    "strategy": [{"name": "default", "use": "spread", "params": {"margin": 0.25}}],
}


def merged(base, changes):
    return base | {
        key: merged(base.get(key, {}), value) if isinstance(value, dict) else value for key, value in changes.items()
    }


def strategy_source(price, reprice=None):
    """A strategy file whose class `Own` has these bodies, each of one line or indented by eight."""
    methods = "".join(
        f"    def {name}(self, rfo, view):\n        {body}\n"
        for name, body in [("price", price), ("reprice", reprice)]
        if body
    )
    return f"import os, random, sys, time\nfrom bot.api import *\n\nclass Own(Strategy):\n{methods}"


class FaultyTrail(TrailStore):
    """`before` and `after` are called around each commit, and may raise or move the clock."""

    before = after = staticmethod(lambda: None)

    def append(self, entries):
        self.before()
        super().append(entries)
        self.after()


def full_disk():
    raise Failure("the disk is full")


def stock(reference, start=START):
    reference.load(start, bonds=BONDS.values(), marks=[Mark(bond, start, Decimal(100)) for bond in BONDS])


@cache
def installed_plugin(name, use):
    """Finding an installed strategy means reading every package's entry points, which would be a fifth of a test."""
    return find_plugin(StrategyRoute(name=name, use=use), Path())


class Bench(Script):
    """Starts with every bond marked at 100, RQ and TR caught up, and the market open."""

    def __init__(self, folder, start=START, stocked=False, **settings):
        """`stocked` says that the stores are copies of some that `stock` has already filled."""
        super().__init__()
        self.folder, self.clock, self.tables = folder, VirtualClock(start), merged(SETTINGS, settings)
        self.trail = FaultyTrail(folder / "var", self.settings.database_url)
        self.trail.migrate()
        self.reference = ReferenceStore(folder / "var", self.settings.database_url, self.settings.venue.environment)
        if not stocked:
            stock(self.reference, start)
        self.sent, self.alerts, self.numbers = [], [], {}
        self.replays, self.outbound = True, count(1)
        self.restart()

    @property
    def settings(self):
        return Settings.model_validate(self.tables | {"data_dir": self.folder / "var"})

    @property
    def state(self):
        return self.core.state

    def close(self):
        """Whatever a test did, its trail must verify and replay."""
        self.trail.before = self.trail.after = lambda: None
        self.engine.commit()
        try:
            self.trail.verify()
            if self.replays:
                replay(self.trail.entries(), self.reference)
        finally:
            self.trail.close()
            self.reference.close()

    # The bot's side

    def restart(self, connect=True, feed=None):
        """Starts again as after kill -9, so what was not committed is lost."""
        self.up, self.kept_out, self.answers_probes = set(), set(), True
        self.pricer, self.wire = InProcessPricer(), FixWire(self.settings.venue, self.clock)
        self.trail.close()
        self.kernel = Kernel(
            clock=self.clock, trail=self.trail, reference=self.reference, pricer=self.pricer, wire=self.wire, feed=feed
        )
        self.core, self.engine = self.kernel.core, self.kernel.engine
        self.engine.on_alert.append(self.alerts.append)
        self.wire.attach(self, self.state)
        self.kernel.start(self._load_settings(), "tester")
        if connect:
            self.log_in("rq", "tr")

    def _load_settings(self):
        settings = self.settings
        if any(":" in route.use for route in settings.strategy):
            return load_in_process(settings, self.folder, self.pricer)
        configured = Configured(
            settings.public(), tuple(installed_plugin(each.name, each.use) for each in settings.strategy)
        )
        self.pricer.load(configured.plugins, configured.params)
        return with_reprice_flags(configured, self.pricer.reprices)

    def edit(self, **settings):
        self.tables = merged(self.tables, settings)
        self.kernel.configure(self._load_settings(), "tester")
        self.step()

    def use(self, price, reprice=None):
        (self.folder / "own.py").write_text(strategy_source(price, reprice))
        self.edit(strategy=[{"name": "own", "use": "own.py:Own"}])

    def load(self, **data):
        if data:
            self.reference.load(self.now(), **data)
        self.kernel.adopt()
        self.step()

    def mark(self, bond, price):
        self.wait(0.001)
        self.load(marks=[Mark(bond, self.now(), Decimal(str(price)))])

    def command(self, command):
        receipt = self.kernel.command(f"command-{next(self.serial)}", "tester", command)
        self.step()
        return receipt

    def adjust(self, kind, seconds=3600, **terms):
        """Keywords are the amount, such as `bp`, and the keys of `when`. Gives the adjustment's number."""
        amount = {name: terms.pop(name) for name in ("price", "yield_", "bp", "points") if name in terms}
        when = {key: [value] if isinstance(value, str) and key != "side" else value for key, value in terms.items()}
        until = self.now() + timedelta(seconds=seconds)
        receipt = self.command(Adjust(Adjustment(kind=kind, until=until, reason="news", when=when, **amount)))
        return receipt.adjustment.number

    def hold(self, faces, partial=False):
        holdings = tuple(Holding(bond, face) for bond, face in faces.items())
        receipt = self.command(SetPositions(holdings, self.now(), partial, "positions.csv"))
        self.wait(0.001)
        return receipt

    def step(self, *events):
        self.kernel.handle(*events)
        while self.pricer.waiting or self.wire.waiting or self.wire.next_take() <= self.clock().steady:
            self.kernel.turn()

    def wait(self, seconds):
        end = self.clock().steady + seconds
        while (due := min(self.engine.next_turn(), self.wire.next_take())) <= end:
            self.clock.advance_to(due)
            self.step()
        self.clock.advance_to(end)

    def pause(self, seconds):
        """Time passes, and the bot does nothing."""
        self.clock.advance_to(self.clock().steady + seconds)

    # What came of it

    def story(self, identifier):
        self.engine.commit()
        return explain_rfo(self.trail, identifier)

    def reason(self, *arguments, **options):
        """Makes a request, and gives the reason for the pass, or None if it was quoted."""
        before = len(self.priced())
        story = self.story(self.request(*arguments, **options))
        assert len(self.priced()) - before == (story.reason is None and not story.shadow)
        return story.reason

    def quote(self, *arguments, **options):
        """Makes a request, and gives the quote that it drew, not yet accepted."""
        rfo = self.request(*arguments, **options)
        assert self.priced(rfo), self.story(rfo).reason
        return self.priced(rfo)[0]

    def live(self, *arguments, **options):
        return self.accept(self.quote(*arguments, **options))

    def priced(self, rfo=None):
        return [each for each in self.sent if each[35] == "S" and rfo in (None, each[131]) and not is_withdrawal(each)]

    def withdrawals(self, quote=None):
        found = [each for each in self.sent if each[35] == "S" and is_withdrawal(each)]
        return [each for each in found if quote is None or each[117] == quote[117]]

    def positions(self):
        self.engine.commit()
        return {line.id: line.face for line in portfolio.positions(self.trail, self.reference)}

    def trades(self):
        self.engine.commit()
        return portfolio.trades(self.trail, None, None)

    # The venue's side

    def now(self):
        return self.clock().wall

    def tell(self, session, msg_type, fields, header=None):
        self.deliver(session, msg_type, fields, header)
        self.step()

    def deliver(self, session, msg_type, fields, header=None):
        """Into the bot's queue, and no further."""
        self.numbers[session] = self.numbers.get(session, 0) + 1
        message = simplefix.FixMessage()
        head = {8: "FIX.4.4", 35: msg_type, 34: self.numbers[session], 52: stamp(self.now()), **(header or {})}
        for tag, value in [*head.items(), *fields]:
            message.append_pair(tag, value)
        self.wire.on_message(session, message.encode().decode(errors="surrogateescape"))

    def log_in(self, *sessions):
        for session in sessions:
            self.up.add(session)
            self.wire.on_logon(session)
            self.step()
        if "tr" in sessions:
            self.market("open")

    def drop(self, session):
        self.up.remove(session)
        self.wire.on_logout(session)
        self.step()

    # What the wire asks of its transport

    def send(self, name, msg_type, body):
        fields = parse_fields(body)
        if name not in self.up:
            return 0
        number = next(self.outbound)
        if msg_type != "1":
            self.sent.append({35: msg_type, 34: number, "session": name, "at": self.now(), "fields": fields})
            self.sent[-1].update(fields)
        elif self.answers_probes:
            self.deliver(name, "0", fields)
        return number

    def abort(self, name, reason):
        self.wire.on_refusal(name, f"35=5\x0158={reason}\x01")
        self.log_out(name)

    def restart_numbers(self, name):
        self.numbers[name] = 0
        return True

    def log_out(self, name):
        self.kept_out.add(name)
        if name in self.up:
            self.up.remove(name)
            self.wire.on_logout(name)

    def log_on(self, name):
        self.kept_out.discard(name)
