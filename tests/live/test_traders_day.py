"""A trader's day against a running bot, steered through commands alone, as docs/traders-day.md tells it."""

from datetime import date

import pytest

from bot.bonds.calendar import day_of
from bot.bonds.identifiers import cusip_with_check, isin_of
from tests.support.peer import eventually
from tests.support.script import ACME, BID, NOTE, OFFER, terms

CHICAGO, PEORIA, ALBANY = (isin_of(cusip_with_check(f"9900{number}AAA")) for number in (3, 4, 5))
FEES = 3.5
"""The scripted venue reports this on every fill."""


def dv01(face, coupon, maturity, price, today):
    """Works a DV01 out from the cash flows, to within a percent, with none of the bot's bond maths."""
    periods = (maturity - today).days / 182.625
    flows = [(periods - back, coupon / 2 + 100 * (back == 0)) for back in range(int(periods) + 1)]
    dirty, yield_ = price + coupon / 2 * (1 - periods % 1), 0.04
    for _ in range(8):
        slope = sum(time / 2 * cash / (1 + yield_ / 2) ** (time + 1) for time, cash in flows)
        yield_ += (sum(cash / (1 + yield_ / 2) ** time for time, cash in flows) - dirty) / slope
    return face * slope / 1e6


def test_a_trader_steers_by_day_and_the_accounts_agree_at_night(make_desk):
    desk = make_desk(venue={"change_size": "total"})
    today = day_of(desk.now())
    near, far = date(today.year + 5, 6, 15), date(today.year + 9, 7, 1)

    def file(name, *lines):
        (desk.folder / name).write_text("\n".join(lines))
        return desk.folder / name

    def quoted(*arguments, **options):
        return desk.live(*arguments, firm=600, **options)

    def passed(*arguments, **options):
        return desk.story(desk.request(*arguments, valid=20, **options))["reason"]

    def adjust(*words, span="1h"):
        return desk.ask("adjust", *words, "--for", span, "--reason", f"news for the {words[0]}")["number"]

    def next_price(quote):
        return desk.accept(eventually(lambda: desk.priced(quote[131])[1:], "the change")[0])

    # The morning.
    bonds = file(
        "terms.csv",
        "id,product,coupon,maturity,calls,issuer,state,price",
        f"{ACME},corporate,5,{near},none,Acme Corp,,100",
        f"{CHICAGO},municipal,4,{far},none,Chicago,IL,102",
        f"{PEORIA},municipal,4,{far},none,Peoria,IL,101",
        f"{ALBANY},municipal,4,{far},none,Albany,NY,103",
    )
    assert desk.ask("import", "bonds", bonds, "--as-of", "now")["loaded"] == 4
    desk.start()
    opening = file(
        "custodian.csv", "id,face,price", f"{ACME},200000,98", f"{CHICAGO},300000,101", f"{ALBANY},50000,103"
    )
    assert desk.ask("import", "positions", opening, "--as-of", "now")["loaded"] == 3
    desk.edit(limits={"group": [{"by": "sector", "max_face": 500_000}]})
    eventually(lambda: "by sector, which no bond in the store has" in str(desk.status()["warnings"]), "the refusal")
    desk.edit(limits={"group": [{"by": "state", "only": ["IL"], "max_face": 500_000}]})
    eventually(lambda: desk.status()["settings_version"] == 2, "the edit")

    # Illinois is widened, and a live quote moves and then fills.
    illinois, new_york, acme = quoted(bond=PEORIA), quoted(OFFER, 50, ALBANY), quoted()
    adjust("widen", "--state", "IL", "--points", "0.5")
    wider = next_price(illinois)
    assert [terms(each)[1] for each in (illinois, wider, new_york)] == ["100.750", "100.250", "103.250"]
    desk.fill(wider)
    desk.fill(new_york)

    # An issuer is blocked, and a price is overridden.
    adjust("block", "--issuer", "acme corp")
    desk.cancel(desk.withdrawal(acme))
    assert passed() == "blocked"
    adjust("price", NOTE, "--price", "99.5")
    desk.fill(treasury := quoted(bond=NOTE))
    assert terms(treasury)[1] == "99.250"

    # The state's limit has room for 100,000 more.
    assert passed(BID, 105, CHICAGO) == "group.state.max_face"

    # The adjustments outlast a restart, and one lapses. A test cannot wait an hour, so that one is brief.
    brief = adjust("widen", "--state", "IL", "--points", "0.25", span="3s")
    assert desk.stop() == 0
    desk.start()
    eventually(lambda: f"adjustment {brief} lapsed" in [each["what"] for each in desk.ask("audit", "changes")])
    assert [each["kind"] for each in desk.ask("adjust", "list")] == ["widen", "block", "price"]
    last = quoted(bond=CHICAGO)
    assert (terms(last)[1], passed()) == ("101.250", "blocked")
    desk.ask("adjust", "clear", 1, "--reason", "calm again")
    assert terms(next_price(last))[1] == "101.750"
    desk.cancel(last)

    # The night. A day that runs past midnight also earns carry, and rolls its marks.
    closes = {ACME: 99.0, CHICAGO: 101.5, PEORIA: 100.5, NOTE: 99.4}
    marks = file("close.csv", "id,price", *(f"{bond},{price}" for bond, price in closes.items()))
    assert desk.ask("import", "marks", marks, "--as-of", "now")["loaded"] == 4
    pnl = desk.ask("pnl")
    held = 2000 * (99 - 100) + 3000 * (101.5 - 102)
    traded = 1000 * (100.5 - 100.25) + 500 * (103.25 - 103) + 1000 * (99.4 - 99.25)
    margin, rates = 1000 * 0.75 + 500 * 0.25 + 1000 * 0.25, 1000 * (99.4 - 99.5)
    parts = {"margin": margin, "carry": 0, "rates": rates, "credit": held - 500, "fees": -3 * FEES}
    cents = 0.011 if day_of(desk.now()) == today else 500
    assert pnl["total"] == pytest.approx(held + traded - 3 * FEES, abs=cents)
    assert pnl["parts"] == pytest.approx(parts, abs=cents)

    risk = desk.ask("risk", "--by", "state")
    state = dv01(300_000, 4, far, 101.5, today) + dv01(100_000, 4, far, 100.5, today)
    rest = dv01(200_000, 5, near, 99, today) + dv01(100_000, 4, near, 99.4, today)
    groups = {each["key"]: (each["face"], each["dv01"]) for each in risk["groups"]}
    assert groups == {"IL": (400_000, pytest.approx(state, rel=0.01)), "none": (300_000, pytest.approx(rest, rel=0.01))}
    assert risk["dv01"] == pytest.approx(state + rest, rel=0.01)
    assert ("group.state.max_face", 500_000, "IL") in [
        (use["rule"], use["limit"], use["where"]) for use in risk["limits"]
    ]

    theirs = file("night.csv", "id,face", f"{ACME},200000", f"{CHICAGO},300000", f"{NOTE},100000")
    breaks = desk.ask("reconcile", theirs)["breaks"]
    assert [(each["id"], each["ours"], each["theirs"]) for each in breaks] == [(PEORIA, 100_000, 0)]

    assert desk.stop() == 0
    steps = [(each["what"], each["reason"]) for each in desk.ask("audit", "changes")]
    steps.remove((f"adjustment {brief} lapsed", None))  # It comes before the restart or after it.
    assert steps[2:] == [
        ("the bot started", None),
        ("the first settings", None),
        ("positions", None),
        ("limits.group.state[il].max_face", None),
        ("adjustment 1", "news for the widen"),
        ("adjustment 2", "news for the block"),
        ("adjustment 3", "news for the price"),
        ("adjustment 4", "news for the widen"),
        ("the bot stopped", None),
        ("the bot started", None),
        ("adjustment 1 cleared", "calm again"),
        ("marks", None),
        ("the bot stopped", None),
    ]
    assert desk.ask("audit", "replay")["ok"]
