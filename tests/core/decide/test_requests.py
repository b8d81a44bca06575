"""Promises 1, 3 and 7: from a request to a quote or a named pass."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.model.reference import Mark, Restriction
from tests.support.bench import BONDS
from tests.support.script import ACME, ACME_LONG, BID, NOTE, OFFER, TOWN, stamp, terms


def test_a_bwic_draws_a_bid_below_fair_value_with_the_request_echoed(bench):
    quote = bench.quote(BID, 100)
    assert terms(quote) == (BID, "99.750", "100")
    assert [quote[tag] for tag in (55, 48, 22, 537, 301, 448, 452)] == [ACME, ACME, "4", "1", "2", "Sherwood", "3"]
    assert (quote["session"], quote[60]) == ("rq", "20270112-15:00:00")


def test_an_owic_draws_an_offer_above_fair_value_only_from_inventory(bench):
    assert bench.reason(OFFER, 100) == "max_short_face"
    bench.hold({ACME: 100_000})
    assert terms(bench.quote(OFFER, 100)) == (OFFER, "100.250", "100")
    assert bench.reason(OFFER, 1) == "max_short_face"


def test_a_summon_is_answered_as_one(bench):
    assert bench.quote(tags={537: 0})[537] == "0"


def test_every_party_that_is_set_is_sent(make_bench):
    bench = make_bench(venue={"clearing_firm": "WOOD", "account": "A1", "trader": "T7", "customer_code": "desk 2"})
    parties = [value for tag, value in bench.quote()["fields"] if tag in (453, 448, 452)]
    assert parties == ["5", "Sherwood", "3", "WOOD", "4", "A1", "5", "T7", "11", "desk 2", "24"]


@pytest.mark.parametrize(
    ("side", "price", "sent"),
    [
        (BID, "99.7509", "99.750"),
        (OFFER, "100.2501", "100.251"),
        (BID, "99.74999999999", "99.750"),
        (OFFER, "100.25000000001", "100.250"),
    ],
)
def test_prices_round_in_our_favour_once_float_noise_is_gone(bench, side, price, sent):
    bench.hold({ACME: 100_000})
    bench.use(f"return Quote({price})")
    assert terms(bench.quote(side))[1] == sent


def test_the_tick_is_a_setting(make_bench):
    bench = make_bench(venue={"tick": 0.03125})
    bench.use("return Quote(99.74)")
    assert terms(bench.quote())[1] == "99.71875"


@pytest.mark.parametrize(
    ("units", "quote_units", "asked", "quoted"),
    [("bonds", "bonds", "50.00", "50"), ("face", "bonds", 50_000, "50"), ("face", "face", 50_000, "50000")],
)
def test_sizes_follow_the_units_settings(make_bench, units, quote_units, asked, quoted):
    bench = make_bench(venue={"units": units, "quote_units": quote_units})
    quote = bench.live(BID, asked)
    assert terms(quote)[2] == quoted
    bench.fill(quote, asked, tags={39: 2})
    assert bench.positions() == {ACME: 50_000}


def test_a_bond_asked_for_by_cusip_is_quoted_by_cusip_and_held_by_isin(make_bench):
    bench = make_bench(venue={"id_source": "cusip"})
    quote = bench.live(bond=ACME[2:11], tags={22: 1})
    bench.fill(quote)
    assert (quote[48], quote[22], bench.positions()) == (ACME[2:11], "1", {ACME: 100_000})


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({55: "US0378331005", 48: "US0378331005"}, "unknown bond"),
        ({55: "US0378331006", 48: "US0378331006"}, "bad identifier"),
        ({55: None, 48: None}, "bad identifier"),
        ({22: 2}, "bad identifier"),
        ({54: 7}, "bad side"),
        ({54: None}, "bad side"),
        *[({38: size}, "bad size") for size in (0, "lots", -5, "NaN", "1e3", "0.0001", None, "1_0", "9" * 40)],
        ({38: "9" * 15}, "max_quote_face"),
        ({38: "0.5"}, "below denomination"),
        ({146: 2}, "bad request"),
        ({537: 3}, "bad request"),
        ({62: "soon"}, "bad deadline"),
        ({62: "20270112-17:00:04"}, "bad deadline"),
        ({126: "20270113-15:00:29"}, "bad deadline"),
        ({62: "20270112-14:59:59"}, "window closed"),
        ({62: "20270112-15:00:00.100"}, "window closed"),
        ({126: "20270112-14:59:59"}, "window closed"),
        ({62: "20270112-15:00:00.101"}, None),
        ({9999: "new"}, None),
        ({58: "café".encode("latin-1")}, None),
    ],
)
def test_a_doubtful_request_is_passed_with_its_reason(bench, tags, reason):
    assert bench.reason(tags=tags) == reason


def test_text_that_is_not_ascii_is_kept_escaped(bench):
    story = bench.story(bench.request(tags={58: b"caf\xe9|\\"}))
    assert "|58=caf\\xe9\\x7c\\x5c|" in story.steps[0].fix


@pytest.mark.parametrize(("written", "stored"), [(b"RFO-\xe9", "RFO-\\xe9"), (None, "unnamed-20270112-2")])
def test_a_request_whose_id_cannot_be_sent_back_is_still_in_the_trail(bench, written, stored):
    bench.request(tags={131: written})
    assert (bench.story(stored).reason, bench.sent) == ("bad request", [])


def test_a_repeated_id_is_passed_and_the_first_quote_lives_on(bench):
    quote = bench.live()
    bench.request(tags={131: quote[131]})
    story = bench.story(quote[131])
    assert (story.outcome, story.steps[-1].says) == ("quoted", "Passed: repeated request.")
    bench.wait(29)
    bench.cancel(*bench.withdrawals(quote))
    bench.engine.commit()
    bench.restart()
    bench.request(tags={131: quote[131]})
    assert bench.priced() == [quote]


@pytest.mark.parametrize("flag", [43, 97])
def test_a_resent_request_is_passed_though_its_window_is_open(bench, flag):
    assert bench.reason(header={flag: "Y", 122: stamp(bench.now())}) == "resent request"


@pytest.mark.parametrize(
    ("start", "valid_until", "expire_time", "life"),
    [
        ("2027-01-12T15:00:00", "20270112-15:00:04", "20270112-15:00:29", 29),
        ("2027-01-12T15:00:00", "20270112-10:00:04.500", "20270112-10:00:29.500", 29.5),
        ("2027-07-13T02:00:00", "20270712-22:00:04", "20270712-22:00:09", 9),
        ("2026-11-01T06:30:00", "20261101-01:30:04", "20261101-01:30:29", 29),
        ("2027-01-12T15:00:00.750", None, None, 29.25),
        ("2027-01-12T15:00:00", "20270112-15:00:02", None, 27),
    ],
)
def test_deadlines_are_read_in_utc_in_new_york_time_or_from_the_settings(
    make_bench, start, valid_until, expire_time, life
):
    bench = make_bench(start=datetime.fromisoformat(start).replace(tzinfo=UTC))
    quote = bench.live(tags={62: valid_until, 126: expire_time})
    bench.wait(life + 1)
    assert [(each["at"] - quote["at"]).total_seconds() for each in bench.withdrawals()] == [life]


def test_a_window_that_closed_in_our_queue_is_passed(bench):
    fields = [(131, "SLOW"), (55, ACME), (48, ACME), (22, 4), (54, 1), (38, 5), (62, "20270112-15:00:04")]
    bench.deliver("rq", "R", fields)
    bench.pause(3.95)
    bench.step()
    assert (bench.story("SLOW").reason, bench.sent) == ("window closed", [])


@pytest.mark.parametrize(("waited", "reason"), [(3.6, None), (3.7, "overloaded")])
def test_a_request_that_has_spent_most_of_its_window_in_a_backlog_is_passed_unpriced(bench, waited, reason):
    assert bench.reason(valid=4 - waited, header={52: stamp(bench.now() - timedelta(seconds=waited))}) == reason


def test_a_slow_local_clock_does_not_stretch_the_window(bench):
    venue_time = bench.now() + timedelta(seconds=60)
    quote = bench.live(valid=64, firm=10, header={52: stamp(venue_time)})
    bench.wait(14)
    assert len(bench.withdrawals(quote)) == 1
    assert bench.reason(valid=60, header={52: stamp(bench.now() + timedelta(seconds=60))}) == "window closed"


def test_a_quote_whose_commit_outlasts_the_window_is_not_sent(bench):
    bench.trail.after = lambda: bench.pause(3.91)
    assert bench.reason(valid=4) == "window closed"
    assert bench.state.working == {}


def test_quotes_need_both_sessions_caught_up_and_an_open_market(bench):
    bench.drop("tr")
    assert bench.reason() == "not connected"
    bench.answers_probes = False
    bench.log_in("tr")
    assert bench.story(bench.request()).detail == "TR is still catching up"
    bench.answers_probes = True
    bench.pause(1)
    bench.market("closed")
    assert bench.reason() == "market not open"
    bench.market("open")
    assert bench.reason() is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"kind": "tips"}, "tips"),
        ({"kind": "floater"}, "floater"),
        ({"maturity": date(2027, 1, 13)}, "matured"),
        ({"status": "called"}, "called"),
        ({"factor": 0.5}, "factored"),
    ],
)
def test_a_bond_that_we_cannot_price_is_passed_with_its_reason(bench, change, reason):
    bench.load(bonds=[replace(BONDS[ACME], **change)])
    assert bench.reason() == reason


def test_a_bond_without_a_mark_is_passed(bench):
    bench.load(bonds=[replace(BONDS[NOTE], id="US0378331005")])
    assert bench.reason(bond="US0378331005") == "no mark"


def test_dummy_identifiers_are_quoted_in_the_test_environment(make_bench):
    bench, dummy = make_bench(venue={"environment": "test"}), "USZ00000ZZ0X"
    bench.load(bonds=[replace(BONDS[NOTE], id=dummy)], marks=[Mark(dummy, bench.now(), Decimal(98))])
    assert terms(bench.quote(bond=dummy))[1] == "97.750"


def test_restricting_an_issuer_withdraws_its_quotes_and_passes_its_bonds(bench):
    acme, note = bench.live(), bench.live(bond=NOTE)
    bench.load(restrictions=[Restriction(issuer="ACME")])
    assert (len(bench.withdrawals(acme)), bench.withdrawals(note)) == (1, [])
    assert bench.reason(bond=ACME_LONG) == "restricted"


def test_a_part_is_rounded_down_to_the_denomination_and_all_or_none_is_flagged(bench):
    assert bench.reason(BID, 12, TOWN) == "below denomination"
    bench.use("return Quote(99, face=rfo.face // 2, all_or_none=True)")
    quote = bench.quote(BID, 25, TOWN)
    assert (terms(quote)[2], quote[735], quote[695]) == ("10", "1", "A")
    assert bench.reason(BID, 5, TOWN) == "below denomination"
    assert terms(bench.quote(BID, 400))[2] == "200"


def test_a_strategy_cannot_quote_more_than_was_asked(bench):
    bench.use("return Quote(99, face=200_000)")
    assert terms(bench.quote(BID, 10))[2] == "10"


def test_shadow_mode_decides_and_counts_and_sends_nothing(make_bench):
    bench = make_bench(mode="shadow", limits={"max_position_face": 100_000})
    first = bench.request()
    assert bench.reason() == "max_position_face"
    bench.wait(29)
    story = bench.story(first)
    assert (story.outcome, story.shadow, story.price, story.ending) == ("quoted", True, Decimal("99.75"), "cancelled")
    assert (bench.reason(), bench.sent) == (None, [])
