"""The fill model against the truth: the simulator runs a margin for real, and a backtest has to guess it.

python -m benchmarks.backtest_truth [SEEDS]
"""

import sys
from dataclasses import dataclass
from datetime import date
from multiprocessing import Pool
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from bot.backtest.analysis import backtest, make_run_spec
from bot.backtest.recording.recording import Recording
from bot.config.settings import Settings
from bot.practice.history import simulate_days
from bot.simulator.scenario import Scenario

DAYS, RFOS_A_DAY = [date(2026, 3, 24)], 2000
RECORDED, TRIED = 0.25, (0.12, 0.35)
FIRST_SEED = 101
"""The model was worked out on lower ones."""
TARGET = 0.10


@dataclass
class Comparison:
    certain: float
    expected: float
    possible: float
    true: int

    @property
    def bounded(self) -> bool:
        return self.certain <= self.true <= self.possible


def settings(folder: Path, margin: float, mode: str = "live", feeds: tuple[str, ...] = ("ob", "md")) -> Settings:
    """No limit binds."""
    sessions = {name: f"127.0.0.1:{port}" for port, name in enumerate(("rq", "tr", *feeds), 9001)}
    limits = ("max_quote_face", "max_position_face", "max_gross_face", "max_price_gap", "max_short_face")
    return Settings.model_validate(
        {
            "mode": mode,
            "data_dir": folder,
            "venue": {"comp_id": "DESK", "client_id": "Desk", **sessions},
            "limits": dict.fromkeys(limits, "off"),
            "strategy": [{"name": "default", "use": "spread", "params": {"margin": margin}}],
        }
    )


def scenario(seed: int, rfos_a_day: int) -> Scenario:
    """No fill is bust, since the bounds are on what trades."""
    return Scenario(seed, rfos_a_day / (9 * 3600), amended_share=0, benchmark_seconds=3600)


def true_face(folder: Path, margin: float, days: list[date], played: Scenario) -> int:
    exchange = simulate_days(settings(folder, margin, feeds=()), days, played, keep_truth=True)
    return sum(fill.face for fill in exchange.records.fills.values())


def compare(recorded: Path, margin: float, true: int) -> Comparison:
    tried = settings(recorded, margin)
    with Recording(tried) as recording:
        found = backtest(recording, make_run_spec(tried, recorded)).results.whole.values
    return Comparison(found["certain_face"], found["expected_face"], found["possible_face"], true)


def one_seed(seed: int) -> dict[tuple[str, float], Comparison]:
    played = scenario(seed, RFOS_A_DAY)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truths = {margin: true_face(folder / str(margin), margin, DAYS, played) for margin in TRIED}
        for mode in ("live", "shadow"):
            simulate_days(settings(folder / mode, RECORDED, mode), DAYS, played)
        return {
            (mode, margin): compare(folder / mode, margin, true)
            for mode in ("live", "shadow")
            for margin, true in truths.items()
        }


if __name__ == "__main__":
    with Pool() as pool:
        seeds = pool.map(one_seed, range(FIRST_SEED, FIRST_SEED + int(sys.argv[1] if sys.argv[1:] else 20)), 1)
    print("recorded  tried  within bounds  certain/true  expected/true  possible/true  mean error  worst error")
    missed = False
    for mode, margin in seeds[0]:
        runs = [seed[mode, margin] for seed in seeds]
        shares = (mean(getattr(run, name) / run.true for run in runs) for name in ("certain", "expected", "possible"))
        errors = [abs(run.expected / run.true - 1) for run in runs]
        bounded = sum(run.bounded for run in runs)
        ratios = "".join(f"{share:15.3f}" for share in shares)
        print(f"{mode:8}  {margin:5}  {bounded:7} of {len(runs)}{ratios}{mean(errors):11.1%}{max(errors):13.1%}")
        missed |= bounded < len(runs) or mean(errors) > TARGET
    if missed:
        sys.exit(f"the truth left the bounds, or expected is more than {TARGET:.0%} off on average")
