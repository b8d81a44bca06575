from contextlib import closing

import pytest
from msgspec.structs import replace

from benchmarks import rate_jump
from bot.audit.replay import replay
from bot.config.settings import Settings
from bot.model.inputs import BookChanged, TradePrinted
from bot.practice.bonds import behaviour_for, load_made_up_bonds
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock
from tests.support.bench import SETTINGS, START, merged

pytestmark = pytest.mark.slow


def test_a_live_curve_loses_far_less_to_a_jump_in_rates_than_the_mornings(tmp_path):
    morning, live = rate_jump.compare(tmp_path, seconds=80, requests_a_second=1.5, jump_bp=10)
    assert morning.requests == live.requests
    assert live.lost < rate_jump.TARGET * morning.lost
    assert live.profit > max(morning.profit, 0)


def test_the_trail_has_every_rival_and_fill_of_every_rfo_and_replays(tmp_path):
    venue = {"ob": "127.0.0.1:3", "md": "127.0.0.1:4", "units": "face"}
    settings = Settings.model_validate(merged(SETTINGS, {"venue": venue}))
    with closing(ReferenceStore(tmp_path)) as reference, closing(TrailStore(tmp_path)) as trail:
        trail.migrate()
        scenario = Scenario(1, behaviour=behaviour_for(settings))
        exchange = Exchange(load_made_up_bonds(reference, 1, START), START.timestamp(), scenario, history=True)
        rig = InMemoryBot(exchange, VirtualClock(START), settings, trail, reference)
        rig.run(60)
        rig.stop()
        rows = [entry.record for _, entry in trail.entries()]
        replay(trail.entries(), reference)
    records = exchange.records
    changes = [record for record in rows if isinstance(record, BookChanged)]
    seen = {(each.security, level.price) for each in changes for level in (*each.book.bids, *each.book.offers)}
    faces = {level.face for each in changes for level in each.book.bids}
    rivals = {(each.bond.id, rival.price): rival for each in records.requests.values() for rival in each.rivals}
    shown = {key for key, rival in rivals.items() if rival.at < START.timestamp() + 59}
    assert len(records.quotes) < len(records.requests)
    assert shown <= seen <= set(rivals)
    assert max(faces) in {rival.face for rival in rivals.values()}
    fills = {TradePrinted(fill.bond_id, float(fill.price), fill.face) for fill in records.fills.values()}
    assert set() < fills < {replace(record, side=None) for record in rows if isinstance(record, TradePrinted)}
