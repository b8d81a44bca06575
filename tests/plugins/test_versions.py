import pytest


def test_a_version_records_what_changed_and_decisions_name_it(bench):
    bench.edit(
        limits={"max_quote_face": 100_000}, strategy=[{"name": "default", "use": "spread", "params": {"margin": 1}}]
    )
    assert bench.state.configured.changes == (
        "limits.max_quote_face: 250000 -> 100000",
        "strategy.default.params.margin: 0.25 -> 1",
    )
    bench.edit()
    assert (bench.state.configured.owner, bench.story(bench.request()).settings_version) == ("tester", 2)


@pytest.mark.parametrize(
    ("limits", "loosened"),
    [
        ({"max_quote_face": 100_000, "max_dv01": 5}, ()),
        ({"max_quote_face": 300_000}, ("limits.max_quote_face",)),
        ({"max_gross_face": "off", "min_margin": -0.1}, ("limits.max_gross_face", "limits.min_margin")),
        ({"agency": {"max_price_gap": 3}}, ("limits.agency.max_price_gap",)),
        ({"agency": {"max_net_face": 3}}, ()),
        ({"max_mark_age": "5d"}, ("limits.max_mark_age",)),
    ],
)
def test_a_loosened_limit_is_flagged(bench, limits, loosened):
    bench.edit(limits=limits)
    assert sorted(bench.state.configured.loosened) == sorted(loosened)


def test_secrets_stay_out_of_the_trail(bench):
    bench.edit(
        monitor={"webhook": "http://127.0.0.1:1/hunter2", "end_of_day": "18:00"}, database={"url": "x://u:hunter2@h"}
    )
    bench.engine.commit()
    text = "".join(row.payload for row in bench.trail.rows())
    assert ("18:00" in text, "hunter2" in text) == (True, False)
