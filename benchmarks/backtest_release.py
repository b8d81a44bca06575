"""A backtest's speed against that of release 0.1.0, on one recording that 0.1.0 made.

Usage: python -m benchmarks.backtest_release [DAYS]

It takes the release from this repository's history, and times each whole command in turns.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from benchmarks import desk

RELEASE, ROUNDS = "2d1cbc138f498560defb3405f3d53f51bfa3ea49", 3


def check_out_release(folder: Path) -> Path:
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(["git", "archive", RELEASE]), check=True)
    for package in ("strategies", "migrations"):
        (folder / package).rename(folder / "bot" / package)
    return folder


def rfobot(source: Path, *words: object) -> tuple[str, float]:
    """Runs the command from that source tree, and returns what it printed and its seconds."""
    command = [sys.executable, "-c", "from bot.cli.main import main; main()", *map(str, words)]
    began = time.perf_counter()
    printed = subprocess.check_output(command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, text=True)
    return printed, time.perf_counter() - began


if __name__ == "__main__":
    with desk.scratch() as scratch:
        sources = {"0.1.0": check_out_release(scratch / "release"), "now": Path(__file__).parents[1]}
        rfobot(
            sources["0.1.0"], "simulate", "--days", sys.argv[1] if sys.argv[1:] else 20, "--record", scratch / "0.1.0"
        )
        shutil.copytree(scratch / "0.1.0", scratch / "now")
        seconds, results = {name: [] for name in sources}, {}
        for _ in range(ROUNDS):
            for name, source in sources.items():
                printed, took = rfobot(source, "backtest", "--json", "--config", scratch / name / "config.toml")
                results[name] = json.loads(printed)
                seconds[name].append(took)
    for name, result in results.items():
        print(f"{name:6}{result['rfos']:,} RFOs, {result['quoted']:,} quoted, in {median(seconds[name]):.1f} s")
    print(f"ratio {median(seconds['0.1.0']) / median(seconds['now']):.2f} (target 2)")
