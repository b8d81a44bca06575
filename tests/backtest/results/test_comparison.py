import json
from random import Random

import pytest

from bot.backtest.results.comparison import Moments, mean_of, share_of
from tests.backtest.lab import DAY, MARKUP, command
from tests.support.peer import toml
from tests.support.script import ACME


def test_the_interval_of_a_difference_holds_the_truth_about_nineteen_times_in_twenty():
    draw, held = Random(1), [0, 0]
    for _ in range(300):
        margins, hits = [Moments(), Moments()], [0, 0]
        for index, (rfos, chance, dollars) in enumerate([(100, 0.2, 350), (400, 0.3, 250)]):
            for _ in range(rfos):
                hits[index] += (won := draw.random() < chance)
                margins[index].add(won * dollars * draw.choice((0.5, 1.5)))
        intervals = mean_of(margins[0]).less(mean_of(margins[1])), share_of(hits[0], 100).less(share_of(hits[1], 400))
        for index, (each, truth) in enumerate(zip(intervals, (70 - 75, -0.1), strict=True)):
            held[index] += each.interval[0] <= truth <= each.interval[1]
    assert [count / 300 for count in held] == pytest.approx([0.95, 0.95], abs=0.03)


@pytest.mark.slow
def test_a_report_puts_the_strategies_of_a_trial_side_by_side(make_bench):
    trial = {"name": MARKUP, "use": "spread", "when": {"share": 0.45}, "params": {"margin": 0.5}}
    bench = make_bench(strategy=[trial, {"name": "usual", "use": "spread"}], limits={"max_position_face": 1e7})
    dollars = {MARKUP: [], "usual": []}
    for number in range(80):
        if not number % 16:
            bench.pause(DAY)
            bench.mark(ACME, 100)
        quote, fills = bench.live(size=10), number % 3 == 0
        bench.fill(quote) if fills else bench.cancel(quote)
        dollars[MARKUP if quote[132] == "99.500" else "usual"].append(fills * (100 * (100 - float(quote[132])) - 3.5))
    bench.engine.commit()
    (bench.folder / "config.toml").write_text(toml(bench.tables))
    first, second = json.loads(command(bench.folder, "report", "--json"))["strategies"]
    means = {name: sum(each) / len(each) for name, each in dollars.items()}
    for each in (first, second):
        assert each["rfos"] == len(dollars[each["name"]])
        assert each["values"]["net_margin_per_rfo"] == pytest.approx(means[each["name"]])
    assert (first["against"], second["against"]) == (None, first["name"])
    assert second["differences"]["net_margin_per_rfo"] == pytest.approx(means[second["name"]] - means[first["name"]])
    for key in ("hit_ratio", "net_margin_per_rfo", "profit_per_rfo"):
        low, high = second["difference_intervals"][key]
        assert low < second["differences"][key] < high
    page = (bench.folder / "report.html").read_text()
    assert ("Strategies side by side" in page, MARKUP in page) == (True, False)
    assert f"{second['name']} less {first['name']}" in command(bench.folder, "report")
