"""A backtest's speed against that of release 0.1.0, on one recording that 0.1.0 made.

Usage: python -m benchmarks.backtest_release [RFOS]

It takes the release from this repository's history, and times each whole command in turns. The recording is that of
`backtest_scale`: one simulated day, repeated on 50 days. Both keep their bytecode, as an installed release does.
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
RECORD = "from benchmarks.backtest_scale import *; record(Path(sys.argv[1]), int(sys.argv[2]))"
RFOBOT = "from bot.cli.main import main; main()"


def check_out_release(folder: Path) -> Path:
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(["git", "archive", RELEASE]), check=True)
    for package in ("strategies", "migrations"):
        (folder / package).rename(folder / "bot" / package)
    return folder


def python(source: Path, program: str, *words: object) -> tuple[str, float]:
    """Runs a program on that source tree, and returns what it printed and its seconds."""
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", program, *map(str, words)], cwd=source, text=True)
    return printed, time.perf_counter() - began


if __name__ == "__main__":
    with desk.scratch() as scratch:
        os.environ |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
        sources = {"0.1.0": check_out_release(scratch / "release"), "now": Path(__file__).parents[1]}
        (scratch / "0.1.0").mkdir()
        python(sources["0.1.0"], RECORD, scratch / "0.1.0", sys.argv[1] if sys.argv[1:] else 50_000)
        shutil.copytree(scratch / "0.1.0", scratch / "now")
        seconds, results = {name: [] for name in sources}, {}
        for _ in range(ROUNDS):
            for name, source in sources.items():
                printed, took = python(source, RFOBOT, "backtest", "--json", "--config", scratch / name / "config.toml")
                results[name] = json.loads(printed)
                seconds[name].append(took)
    for name, result in results.items():
        print(f"{name:6}{result['rfos']:,} RFOs, {result['quoted']:,} quoted, in {median(seconds[name]):.1f} s")
    print(f"ratio {median(seconds['0.1.0']) / median(seconds['now']):.2f} (target 2)")
