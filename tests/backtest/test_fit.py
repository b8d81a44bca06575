import json
import tomllib

import numpy as np
import pytest

from bot.backtest.fit import fit, logistic
from bot.backtest.recording.recording import Recording
from bot.config.file import load_settings
from bot.model.errors import Failure
from strategies.inventory import Inventory
from tests.backtest.lab import auction, finish, with_feeds
from tests.support.peer import rfobot


def fitted(bench):
    bench.engine.commit()
    with Recording(bench.settings) as recording:
        return fit(recording)


def test_the_curve_behind_the_wins_is_recovered():
    margins = np.linspace(0, 0.6, 200)
    params, _ = logistic(margins, 1 / (1 + np.exp(0.7 + 8 * margins)))
    assert params == pytest.approx([0.7, 8])


def test_it_fits_all_quotes_of_the_earlier_days_and_prints_params_for_inventory(history):
    curve = json.loads(rfobot("fit", "--json", "--config", history).stdout)
    settings = load_settings(history)
    with Recording(settings) as recording:
        quotes = list(recording.entries(("quoted",), ()))
    assert (curve["days"], curve["check"]["days"]) == (["2026-03-20", "2026-03-23"], ["2026-03-24"] * 2)
    assert curve["quotes"] + curve["check"]["quotes"] == len(quotes)
    assert curve["check"]["log_loss"] < curve["check"]["flat_log_loss"]
    printed = rfobot("fit", "--config", history).stdout
    (route,) = tomllib.loads(printed[printed.index("[[strategy]]") :])["strategy"]
    params = Inventory(**route["params"]).params
    assert (route["use"], params.alpha, params.beta) == ("inventory", curve["alpha"], curve["beta"])


def test_with_no_fills_and_no_prints_there_is_nothing_to_fit(make_bench):
    bench = make_bench(mode="shadow")
    bench.request()
    finish(bench)
    with pytest.raises(Failure, match="nothing to fit"):
        fitted(bench)


def test_with_too_little_it_names_all_that_is_missing(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    auction(bench, prints=[(99.5, 100_000)])
    finish(bench)
    with pytest.raises(Failure) as refusal:
        fitted(bench)
    assert str(refusal.value).splitlines()[1:] == [
        "- quotes on two days or more, to fit on the earlier and check on the later",
        "- 100 quotes to fit on, and has 1",
        "- 20 of them won, and has 1",
        "- 20 of them lost, and has 0",
        "- quotes at different margins, and all are near 0.250",
    ]
