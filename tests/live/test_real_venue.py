"""The installed command, facing a peer that does what the real venue may do and our simulator does not."""

import json
import re
from datetime import timedelta

from bot.bonds.calendar import NEW_YORK
from tests.support.peer import eventually
from tests.support.script import ACME, NOTE

INVENTED = [(20001, 2), (20002, "a"), (20003, 1), (20002, "b"), (20003, 2), (768, 2), (769, "x"), (769, "y")]


def positions(desk):
    return {line["id"]: line["face"] for line in desk.ask("positions")}


def test_invented_groups_and_types_lose_nothing_even_ahead_of_a_gap_or_twice(desk):
    tell = desk.start().tell
    desk.tell = lambda session, kind, fields, header=None: tell(session, kind, [*fields, *INVENTED], header)
    desk.tell("rq", "ZZ", [(58, "news")])
    first, second = desk.live(), desk.live(bond=NOTE)
    desk.rq.lose("8", [*desk.fill(first, 40, session=None), *INVENTED])
    fill = desk.fill(first, 60, 100, tags={58: "Société".encode("latin-1")})
    desk.tell("tr", "8", fill)
    desk.fill(second, 30)
    eventually(lambda: positions(desk) == {ACME: 100_000, NOTE: 30_000}, "the fills")
    desk.rq.send("1", [(112, "before the repeat")])
    desk.rq._resend(1)
    desk.live()
    assert (positions(desk), desk.status()["quoting"], desk.rq.logons) == ({ACME: 100_000, NOTE: 30_000}, True, 1)
    assert not desk.rq.of_type("3")
    texts = [
        json.loads(line)["payload"].get("fix", {}).get("text", "")
        for line in desk.run("audit", "export").stdout.splitlines()
    ]
    as_sent = "".join(f"|{tag}={value}" for tag, value in [*fill, *INVENTED]).replace(
        "b'Soci\\xe9t\\xe9'", "Soci\\xe9t\\xe9"
    )
    assert any(f"{as_sent}|10=" in text for text in texts)
    desk.run("audit", "replay")


def test_a_body_length_that_is_too_large_is_noticed_and_the_fill_is_recovered(desk):
    quote = desk.start().live()
    desk.rq.damage = lambda raw: re.sub(rb"\x019=\d+", b"\x019=99999", raw)
    desk.fill(quote)
    desk.rq.damage = lambda raw: raw
    eventually(lambda: desk.rq.logons == 2 and desk.status()["quoting"], "the reconnection")
    assert positions(desk) == {ACME: 100_000}
    assert "wrong BodyLength" in desk.log()


def test_a_venue_that_stops_reading_gets_few_quotes_and_the_bot_recovers_unaided(make_desk):
    desk = make_desk().start()
    desk.rq.reading.clear()
    desk.request(size=1, valid=20)
    eventually(lambda: "venue silent" in str(desk.status()["reasons"]), "the end of pricing")
    ignored = desk.request(size=1, valid=20)
    eventually(lambda: "quotes went unacknowledged" in desk.log(), "the reset")
    desk.rq.reading.set()
    eventually(lambda: desk.rq.logons == 2, "the reconnection")
    desk.reject(eventually(lambda: desk.rq.of_type("S")[1:], "the withdrawal")[0])
    eventually(lambda: desk.status()["quoting"], "quoting")
    desk.live()
    assert not desk.priced(ignored)


def test_it_dials_at_the_opening_with_numbers_from_1_and_never_outside_the_hours(desk):
    desk.start().stop()
    now = desk.now().astimezone(NEW_YORK)
    desk.edit(
        venue={"hours": f"{now + timedelta(seconds=1):%T}-{now + timedelta(hours=2):%T}", "sequence_reset": "daily"}
    )
    for session in desk.sessions.values():
        session.history, session.expected = [], 1
    desk.start()
    assert [session.of_type("A")[-1][34] for session in desk.sessions.values()] == ["1", "1"]
    desk.stop()
    desk.edit(venue={"hours": f"{now + timedelta(hours=3):%T}-{now + timedelta(hours=4):%T}"})
    desk.start(quoting=False)
    eventually(lambda: "outside hours" in desk.status()["reasons"][0], "a start outside the hours")
    assert (desk.stop(), desk.rq.logons) == (0, 2)
