"""The sequence numbers with which a certification logs on."""

from datetime import timedelta

from bot.certify.sequence import starting_numbers


def test_numbers_are_the_users_own_until_a_daily_reset_falls_due(make_bench):
    bench = make_bench(venue={"sequence_reset": "daily"})
    bench.request()
    bench.engine.commit()
    today, borrowed = starting_numbers(bench.settings, None, bench.now())
    assert (today["rq"].inbound, borrowed) == (bench.state.numbers["rq"] + 1, True)
    assert starting_numbers(bench.settings, None, bench.now() + timedelta(days=1)) == (
        {"rq": (1, 1), "tr": (1, 1)},
        True,
    )


def test_numbers_that_were_used_with_a_real_venue_are_never_lent_to_the_practice_venue(make_bench, tmp_path):
    bench = make_bench(venue={"sequence_reset": "daily"})
    bench.request()
    bench.engine.commit()
    _, borrowed = starting_numbers(bench.settings, tmp_path / "practice-venue", bench.now() + timedelta(days=1))
    assert not borrowed
