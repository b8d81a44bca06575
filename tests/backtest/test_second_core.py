import io
from pathlib import Path

import pytest

from bot.backtest.analysis import backtest, make_run_spec
from bot.backtest.recording.recording import Recording
from bot.backtest.run import Backtest, play_in_turns
from bot.backtest.second_core import SecondCore
from bot.config.file import load_settings
from bot.config.settings import StrategyRoute
from bot.model.errors import Failure

pytestmark = pytest.mark.slow


@pytest.fixture
def recording(history):
    with Recording(load_settings(history)) as recording:
        yield recording


def scored(second, recording, specs):
    runs = [Backtest(spec, recording.archive) for spec in specs]
    return second.score(play_in_turns(runs, second.take_over(recording.turns())))


def test_the_results_and_the_rows_are_those_of_one_process(recording, tmp_path):
    tried = recording.settings.model_copy(update={"strategy": (StrategyRoute(name="other", use="compete"),)})
    specs = [make_run_spec(settings, tmp_path) for settings in (tried, recording.settings)]
    alone = backtest(recording, *specs, out=(rows := io.StringIO()))
    with (
        (tmp_path / "rows.csv").open("w") as out,
        SecondCore(recording, [each.settings for each in specs], out, 1) as second,
    ):
        shared = scored(second, recording, specs)
    assert len(list(recording.turns())) > 2
    assert shared.document() == alone.document() | {"changes": ()}
    assert (tmp_path / "rows.csv").read_bytes() == rows.getvalue().encode()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no device that is always full.")
def test_a_full_disk_is_the_same_error_as_in_one_process(recording, tmp_path):
    with (
        Path("/dev/full").open("w") as out,
        SecondCore(recording, [recording.settings], out) as second,
        pytest.raises(OSError, match="No space left"),
    ):
        scored(second, recording, [make_run_spec(recording.settings, tmp_path)])


def test_the_death_of_the_child_is_explained(recording, tmp_path):
    with SecondCore(recording, [recording.settings], None, 1) as second:
        second.child.kill()
        with pytest.raises(Failure, match="second process died"):
            scored(second, recording, [make_run_spec(recording.settings, tmp_path)])
