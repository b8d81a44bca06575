import json
import tomllib

import numpy as np
import pytest

from bot.backtest.fit import fit, fit_logistic
from bot.backtest.recording.recording import Recording
from bot.config.file import load_settings
from bot.model.errors import Failure
from strategies.inventory import Inventory
from tests.backtest.lab import auction, command, finish, with_feeds


def fitted(bench):
    bench.engine.commit()
    with Recording(bench.settings) as recording:
        return fit(recording)


def test_the_fit_recovers_the_curve_that_made_the_wins():
    margins = np.linspace(0, 0.6, 200)
    params, _ = fit_logistic(margins, 1 / (1 + np.exp(0.7 + 8 * margins)))
    assert params == pytest.approx([0.7, 8])


def test_wins_that_one_margin_separates_from_the_losses_give_no_usable_slope():
    margins = np.linspace(0, 0.6, 200)
    (_, beta), (_, error) = fit_logistic(margins, (margins < 0.3).astype(float))
    assert not beta > 2 * error


@pytest.mark.slow
def test_fit_uses_all_quotes_of_the_earlier_days_and_prints_params_for_inventory(history):
    curve = json.loads(command(history.parent, "fit", "--json"))
    settings = load_settings(history)
    with Recording(settings) as recording:
        quotes = list(recording.entries(("quoted",), ()))
    assert (curve["days"], curve["check"]["days"]) == (["2026-03-20", "2026-03-23"], ["2026-03-24"] * 2)
    assert curve["quotes"] + curve["check"]["quotes"] == len(quotes)
    assert curve["check"]["log_loss"] < curve["check"]["flat_log_loss"]
    printed = command(history.parent, "fit")
    (route,) = tomllib.loads(printed[printed.index("[[strategy]]") :])["strategy"]
    params = Inventory(**route["params"]).params
    assert (route["use"], params.alpha, params.beta) == ("inventory", curve["alpha"], curve["beta"])


def test_with_no_fills_and_no_prints_there_is_nothing_to_fit(make_bench):
    bench = make_bench(mode="shadow")
    bench.request()
    finish(bench)
    with pytest.raises(Failure, match="nothing to fit"):
        fitted(bench)


def test_with_too_few_quotes_fit_names_all_that_is_missing(make_bench):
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
