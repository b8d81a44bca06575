import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, date, datetime
from threading import Event, Thread

import pytest

from bot.bonds.terms import Bond
from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.fix.security_list import SecurityList
from bot.model.errors import Failure, UsageError
from bot.practice.demo import free_ports
from bot.practice.venue import PracticeVenue
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.store.opening import open_reference
from bot.tools.securities import Coverage, sync
from tests.support.bench import SETTINGS, merged
from tests.support.peer import Session, eventually
from tests.support.script import ACME, ACME_LONG, NOTE, TOWN

DUMMY = "USZ00000ZZ0X"


def settings_in(folder, **venue):
    return Settings.model_validate(merged(SETTINGS, {"data_dir": folder, "venue": {"environment": "test", **venue}}))


def fragment(request_id, total, *bonds):
    entries = [field for bond in bonds for field in [(55, bond), (48, bond), (22, 4)]]
    return [(146, len(bonds)), *entries, (320, request_id), (322, 1), *([(393, total)] if total is not None else [])]


def after_receiving(*messages):
    listing = SecurityList("L1")
    for msg_type, fields in messages:
        listing.read("".join(f"{tag}={value}|" for tag, value in [(35, msg_type), *fields]))
    return listing.complete, listing.securities


def test_fragments_are_gathered_up_to_the_count_without_repeats_or_other_answers():
    first, stray = ("y", fragment("L1", 3, "A", "B")), ("y", fragment("L0", 3, "X"))
    assert after_receiving(first, first, stray, ("8", [(48, "Y")])) == (False, ["A", "B"])
    assert after_receiving(first, ("y", fragment("L1", 3, "C"))) == (True, ["A", "B", "C"])
    assert after_receiving(("y", fragment("L1", 0))) == (True, [])


def test_a_derivative_list_ends_at_its_last_fragment_unless_that_leaves_it_short():
    first = "AA", [*fragment("L1", None, "A"), (893, "N")]
    assert after_receiving(first) == (False, ["A"])
    assert after_receiving(first, ("AA", [*fragment("L1", None, "B"), (893, "Y")])) == (True, ["A", "B"])
    with pytest.raises(Failure, match="after 2 of 3 securities"):
        after_receiving(first, ("AA", [*fragment("L1", 3, "B"), (893, "Y")]))


def test_a_refusal_gives_the_venues_reason():
    with pytest.raises(Failure, match=r"560=3.*Not entitled"):
        after_receiving(("y", [(320, "L1"), (560, 3), (58, "Not entitled")]))


def test_production_is_refused_before_anything_is_opened(tmp_path):
    with pytest.raises(UsageError, match='environment = "test"'):
        sync(settings_in(tmp_path / "var", environment="production"))
    assert not (tmp_path / "var").exists()


def test_a_venue_that_does_not_answer_is_named(tmp_path):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(Failure, match=f"TR at {address} does not answer"):
        sync(settings_in(tmp_path, tr=address), silence_seconds=0.01)


def test_a_list_that_is_cut_short_fails_and_says_how_far_it_got(tmp_path):
    with closing(Session("tr")) as tr, ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(sync, settings_in(tmp_path, tr=tr.address))
        tr.send("y", fragment(eventually(lambda: tr.of_type("x"))[0][320], 30, ACME, NOTE))
        tr.send("5", [])
        with pytest.raises(Failure, match="TR dropped after 2 of 30 securities"):
            outcome.result()


def test_the_practice_venues_derivative_list_is_read_under_cusips(tmp_path):
    rq, tr = (f"127.0.0.1:{port}" for port in free_ports(2))
    settings, stop = settings_in(tmp_path, rq=rq, tr=tr, id_source="cusip"), Event()
    venue = PracticeVenue(settings, Scenario(behaviour=VenueBehaviour(security_list="AA", id_source="cusip")))
    (serving := Thread(target=venue.serve, args=[stop])).start()
    try:
        assert sync(settings) == Coverage(venue.bonds, [], [])
    finally:
        stop.set()
        serving.join()


def test_sync_is_refused_beside_a_bot_and_leaves_it_the_fills_that_came_while_it_was_stopped(make_desk):
    desk = make_desk(venue={"environment": "test"})
    with open_reference(load_settings(desk.config)) as store:
        store.load(datetime.now(UTC), bonds=[Bond(TOWN, "municipal", 4, date(2099, 7, 1))])
    quote = desk.start().live()
    assert "Stop the bot first" in desk.run("securities", "sync", status=1).stderr
    assert (desk.tr.logons, desk.status()["quoting"]) == (1, True)
    desk.process.terminate()
    desk.cancel(desk.withdrawal(quote))
    assert desk.process.wait() == 0

    desk.fill(quote, session="tr")
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(desk.run, "securities", "sync", "--json")
        request = eventually(lambda: desk.tr.of_type("x"))[0]
        desk.tr.send("y", [*fragment(request[320], 5, ACME, DUMMY, TOWN), (560, 0)])
        desk.tr.send("y", [*fragment(request[320], 5, NOTE, ACME_LONG), (560, 0)])
    report = {"listed": 5, "without_terms": [DUMMY, ACME_LONG], "without_marks": [TOWN]}
    assert (json.loads(done.result().stdout), request[559], desk.rq.logons) == (report, "4", 1)
    assert {message[35] for message in desk.tr.received} - set("01245A") == {"x"}

    desk.start()
    assert [(line["id"], line["face"]) for line in desk.ask("positions")] == [(ACME, 100_000)]
    numbers = [int(message[34]) for message in desk.tr.received if 43 not in message]
    assert numbers == list(range(1, len(numbers) + 1))
