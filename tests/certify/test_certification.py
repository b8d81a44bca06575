"""Certifications in memory, on a virtual clock."""

import re
import shutil
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import get_args

import pytest

from bot.audit.replay import replay
from bot.certify.certification import Certification
from bot.certify.report import render
from bot.certify.result import STEPS
from bot.certify.workspace import write_workspace
from bot.config.file import load_settings
from bot.config.settings import Venue
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.simulator.universe import made_up_bonds
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock

pytestmark = pytest.mark.slow

START = datetime(2026, 3, 24, 14, tzinfo=UTC)
SETTINGS = ("units", "quote_units", "change_size", "id_source")
EACH_VARIATION = [
    {each.name: value}
    for each in fields(VenueBehaviour)
    for value in get_args(each.type) or (True, False)
    if value != each.default
]


class Rig:
    """A simulator, and the bots that one certification starts against it."""

    def __init__(self, folder, stores, behaviour=None, written=None, prices=None, timeout_seconds=60, **scenario):
        self.folder, self.stores, self.said = folder, stores, []
        self.clock, behaviour = VirtualClock(START), behaviour or VenueBehaviour()
        bonds = list(made_up_bonds(6, 1, START.date()))
        self.exchange = Exchange(bonds, START.timestamp(), Scenario(behaviour=behaviour, **scenario), history=True)
        keys = {key: getattr(behaviour, key) for key in SETTINGS} | (written or {})
        self.venue = Venue(comp_id="D", client_id="D", rq="127.0.0.1:1", tr="127.0.0.1:2", dc="127.0.0.1:3", **keys)
        self.certification = Certification(
            self.venue, self.clock, timeout_seconds, (prices or {}).get, self.said.append
        )

    def run(self, interruption=lambda: None, resent=None):
        certification = self.certification
        while not certification.finished:
            config = write_workspace(Path(mkdtemp(dir=self.folder)) / "run", certification.venue())
            settings = load_settings(config)
            shutil.copytree(self.stores, settings.data_dir)
            with TrailStore(settings.data_dir) as trail, ReferenceStore(settings.data_dir, None, "test") as reference:
                bot = InMemoryBot(self.exchange, self.clock, settings, trail, reference, config.parent)
                certification.attach(bot)
                if resent:
                    bot.wire.on_message("rq", resent.replace("|", "\x01"))
                while not certification.advance(interruption()):
                    bot.run(0.1)
                bot.stop()
                bot.run(1)
                self.net_face = sum(map(bot.kernel.state.positions.face, bot.kernel.state.positions.bonds))
                replay(trail.entries(), reference)
        return certification.result()


@pytest.fixture
def make_rig(tmp_path, empty_stores):
    return lambda *arguments, **options: Rig(tmp_path, empty_stores, *arguments, **options)


def unseen(result):
    return [step.name for step in result.steps if not step.seen]


@pytest.mark.parametrize(
    "behaviour",
    [VenueBehaviour(), *(VenueBehaviour(**each) for each in EACH_VARIATION), *map(VenueBehaviour.drawn, range(4))],
)
def test_certification_passes_and_observes_each_behaviour_of_the_venue(make_rig, behaviour):
    rig = make_rig(behaviour)
    result = rig.run()
    assert result.passed, (result.problem, result.differences, rig.said)
    zone = "absent" if behaviour.deadline_form == "absent" else behaviour.deadline_zone
    assert result.settings == {key: getattr(behaviour, key) for key in SETTINGS} | {"deadline_zone": zone}
    assert not rig.exchange.records.resting
    assert rig.net_face == sum(rig.exchange.records.positions.values())


def test_certification_passes_among_other_requests_with_unknown_groups_and_large_minima(make_rig):
    result = make_rig(unknown_groups=True, large_minima=True, requests_per_second=50).run()
    assert (result.passed, result.settings["change_size"]) == (True, "total")


@pytest.mark.parametrize(
    ("actual", "written"),
    [
        ({"units": "face"}, {"units": "bonds"}),
        ({"units": "bonds"}, {"units": "face"}),
        ({"quote_units": "face"}, {"quote_units": "bonds"}),
        ({"quote_units": "bonds"}, {"quote_units": "face"}),
        ({"change_size": "remainder"}, {"change_size": "total"}),
        ({"change_size": "total"}, {"change_size": "cancel-on-fill"}),
        ({"change_size": "cancel-on-fill"}, {"change_size": "remainder"}),
        ({"id_source": "cusip"}, {"id_source": "isin"}),
        ({"units": "face", "quote_units": "bonds"}, {"units": "bonds", "quote_units": "face"}),
    ],
    ids=str,
)
def test_wrong_setting_is_named_with_its_right_value_and_no_quote_is_ever_too_large(make_rig, actual, written):
    rig = make_rig(VenueBehaviour(**actual), written)
    result = rig.run()
    assert (result.passed, unseen(result)) == (False, [])
    assert {each.setting: (each.configured, each.observed) for each in result.differences} == {
        key: (written[key], actual[key]) for key in actual
    }
    records = rig.exchange.records
    assert all(message.face <= records.requests[message.request_id].face for message in records.messages)


def test_each_step_shows_the_messages_that_prove_it(make_rig):
    steps = {step.name: [message.text for message in step.messages] for step in make_rig().run().steps}
    proof = {
        "bid": r"35=AI\|.*\|54=1\|.*\|297=0\|",
        "offer": r"35=AI\|.*\|54=2\|.*\|297=0\|",
        "change": r"35=S\|.*\|132=99\.700\|",
        "withdrawal": r"35=AI\|.*\|297=1\|",
        "full fill": r"\|39=2\|.*\|452=17\|",
        "partial fill": r"\|39=1\|",
        "ticket": r"\|39=2\|(?!.*\|452=17\|)",
        "correction": r"\|150=G\|",
        "bust": r"\|150=H\|",
        "reject": r"\|297=5\|",
        "disconnect": r"35=S\|.*\|132=0\|",
        "resend": r"35=8\|34=\d+\|43=Y\|",
    }
    assert [name for name in STEPS if not any(re.search(proof[name], text) for text in steps[name])] == []


def test_closed_market_ends_at_the_time_limit_with_nothing_seen(make_rig):
    result = make_rig(closes=((0, 1000),)).run()
    assert (result.passed, unseen(result), set(result.settings.values())) == (False, list(STEPS), {None})
    assert "for 60 s" in result.problem
    assert "the market to be open" in result.problem


def test_halt_of_the_market_in_mid_step_only_delays_the_certification(make_rig):
    assert make_rig(halts=((0.25, 10),)).run().passed


@pytest.mark.parametrize("when", ["Seen: bid", "Seen: partial fill", "Waiting for RQ to end"])
def test_interruption_leaves_no_quote_and_a_partial_result(make_rig, when):
    rig = make_rig(VenueBehaviour(automatic_removal=False))
    result = rig.run(lambda: "Interrupted." if any(line.startswith(when) for line in rig.said) else None)
    assert (result.passed, result.problem.startswith("Interrupted.")) == (False, True)
    assert 0 < len(unseen(result)) < len(STEPS)
    assert not rig.exchange.records.resting
    assert rig.net_face == sum(rig.exchange.records.positions.values())


def test_price_comes_from_the_users_store_and_a_refused_one_is_not_taken_for_wrong_units(make_rig):
    rig = make_rig(written={"quote_units": "face"}, prices={"US99999ZZZ34": 80.0}, timeout_seconds=10)
    result = rig.run()
    assert [step.name for step in result.steps if step.seen] == ["reject"]
    assert any("outside the band" in line for line in rig.said)
    sent = rig.exchange.records.messages
    assert {
        (float(each.price), each.face)
        for each in sent
        if "US99999" in str(rig.exchange.records.requests[each.request_id].bond.id)
    } == {(79.75, 100_000)}


def test_fill_that_the_users_own_bot_has_missed_stops_the_certification_before_it_quotes(make_rig):
    fill = next(step for step in make_rig().run().steps if step.name == "full fill").messages[-1].text
    rig = make_rig()
    assert "Start `rfobot run` so that it books them" in rig.run(resent=fill).problem
    assert not rig.exchange.records.messages


def test_report_escapes_what_the_venue_sent(make_rig):
    rig = make_rig(written={"units": "face"})
    result = rig.run()
    result.problem = "<script>alert(1)</script>"
    page = render(result, rig.venue, START, simulated=True)
    assert "<script>" not in page
    assert all(words in page for words in ("Not passed: 12 of 12", "venue.units is &#34;face&#34;", "|150=H|"))
