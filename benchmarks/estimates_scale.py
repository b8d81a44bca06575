"""What estimates cost: the time and memory of a fit, and a request on an estimated bond beside one on a marked bond.

python -m benchmarks.estimates_scale [--marks N ...] [--requests N] [--opcodes]

The bonds are the simulator's issuers, loaded by `rfobot import`, and one in five has no mark. A fit is the whole of
`rfobot estimate`. A request goes through `preview`'s kernel, strategy and gate, and its rows are encoded for the trail.
It has no socket and no disk, which cost both kinds of request the same, so the true ratio is nearer to one.
"""

import argparse
import csv
import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from benchmarks.desk import RFOBOT
from benchmarks.estimates_accuracy import SETTINGS
from bot.bonds.calendar import day_of
from bot.config.file import load_settings
from bot.engine.kernel import Kernel
from bot.engine.ports import OfflineWire, ScratchTrail
from bot.model import facts, inputs
from bot.model.trades import Side
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.simulator.issuers import BONDS_EACH, made_up_issuers
from bot.store.opening import open_reference, read_trail
from bot.system.clock import system_clock

UNMARKED_ONE_IN = 5
ROUND = 50


def stock(folder: Path, marks: int) -> tuple[list[str], list[str]]:
    """Imports the bonds and their marks with no fit, and returns the ids of the marked ones and of the others."""
    issuers, ids = marks * UNMARKED_ONE_IN // (UNMARKED_ONE_IN - 1) // BONDS_EACH, ([], [])
    terms = "id", "product", "coupon", "maturity", "issuer", "sector", "rating", "state"
    with (folder / "bonds.csv").open("w") as bonds_file, (folder / "marks.csv").open("w") as marks_file:
        bonds, prices = csv.writer(bonds_file), csv.writer(marks_file)
        bonds.writerow([*terms, "calls"])
        prices.writerow(["id", "price"])
        for number, (bond, price) in enumerate(made_up_issuers(issuers, 1, day_of(datetime.now(UTC)))):
            calls = f"{bond.calls[0].start}@100" if bond.calls else "none"
            bonds.writerow([*(getattr(bond, term) for term in terms), calls])
            ids[unmarked := number % UNMARKED_ONE_IN == 0].append(bond.id)
            if not unmarked:
                prices.writerow([bond.id, price])
    (folder / "curve.csv").write_text("1Y,2Y,5Y,10Y,30Y\n3.78,3.85,4.0,4.35,4.9\n")
    (folder / "config.toml").write_text(SETTINGS.replace('["comparables"]', "[]"))
    for words in ("bonds bonds.csv", "curve curve.csv --as-of now", "marks marks.csv --as-of now"):
        subprocess.run([RFOBOT, "import", *words.split()], cwd=folder, check=True, capture_output=True)
    (folder / "config.toml").write_text(SETTINGS)
    return ids


def fit(folder: Path) -> str:
    def stored() -> int:
        return sum(path.stat().st_size for path in folder.glob("var/reference.db*"))

    start, before = time.monotonic(), stored()
    with subprocess.Popen([RFOBOT, "estimate", "--json"], cwd=folder, stdout=subprocess.PIPE) as process:
        report = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return (
        f"{sum(product['marks'] for product in report['products']):,} marks of {report['bonds']:,} bonds: "
        f"{time.monotonic() - start:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"{usage.ru_maxrss / 1000:,.0f} MB at the peak, {(stored() - before) / 1e6:.1f} MB stored"
    )


def cpu_microseconds(work: Callable[[], None]) -> float:
    start = time.process_time()
    work()
    return 1e6 * (time.process_time() - start)


def opcodes(work: Callable[[], None]) -> float:
    count = 0

    def trace(frame: Any, event: str, _: object) -> Any:
        nonlocal count
        frame.f_trace_opcodes = True
        count += event == "opcode"
        return trace

    sys.settrace(trace)
    work()
    sys.settrace(None)
    return count


def requests(folder: Path, kinds: Iterable[list[str]], measure: Callable[[Callable[[], None]], float]) -> None:
    """Asks about each bond twice. The two kinds take turns, so that the machine's load bears on both alike."""
    settings, now, pricer = load_settings(folder / "config.toml"), system_clock(), InProcessPricer()
    envelope, kinds, quoted = inputs.Envelope("rq", 0, now.wall, now, ""), [*kinds], []
    with open_reference(settings) as reference, read_trail(settings) as trail:
        kernel = Kernel(
            clock=lambda: now, trail=ScratchTrail(trail), reference=reference, pricer=pricer, wire=OfflineWire()
        )
        kernel.start(load_in_process(settings, folder, pricer), "benchmark")
        kernel.handle(*(inputs.CaughtUp(msgspec.structs.replace(envelope, session=name)) for name in ("rq", "tr")))
        kernel.handle(inputs.MarketStatus(envelope, "open"))
        kernel.engine.on_commit.append(lambda entries: [msgspec.json.encode(entry.record) for entry in entries])
        kernel.engine.on_commit.append(lambda entries: quoted.extend(type(e.record) is facts.Quoted for e in entries))

        def ask(bonds: list[str], turn: str) -> Callable[[], None]:
            def work() -> None:
                for bond in bonds:
                    kernel.handle(inputs.QuoteRequest(envelope, turn + bond, inputs.Security(bond, ""), Side.BID, 5000))
                    while pricer.waiting:
                        kernel.handle()
                    kernel.engine.commit()

            return work

        gc.disable()
        for kind in kinds:
            ask(kind[:ROUND], "warming up")()
        for turn in ("first", "second"):
            costs, count = [0.0, 0.0], len(kinds[0]) - ROUND
            quoted.clear()
            for start in range(ROUND, len(kinds[0]), ROUND):
                for place, kind in enumerate(kinds):
                    costs[place] += measure(ask(kind[start : start + ROUND], turn)) / count
            print(
                f"A bond's {turn} request, in {measure.__name__.replace('_', ' ')}: marked {costs[0]:,.0f}, estimated "
                f"{costs[1]:,.0f}, which is {costs[1] / costs[0]:.2f} times. {sum(quoted):,} of {2 * count:,} quoted."
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--marks", type=int, nargs="+", default=[50_000, 200_000])
    parser.add_argument("--requests", type=int, default=2000)
    parser.add_argument("--opcodes", action="store_true", help="Count Python's opcodes too, which load cannot bias.")
    arguments = parser.parse_args()
    for marks in arguments.marks:
        with TemporaryDirectory() as name:
            kinds = stock(folder := Path(name), marks)
            print(fit(folder), flush=True)
            if marks == arguments.marks[0]:
                config = folder / "config.toml"
                config.write_text(SETTINGS.replace("[limits]", '[limits]\nmax_band_bp = "off"'))
                count = min(arguments.requests + ROUND, len(kinds[1]))
                marked, estimated = kinds[0][:: UNMARKED_ONE_IN - 1][:count], kinds[1][:count]
                for measure in (cpu_microseconds, opcodes)[: 1 + arguments.opcodes]:
                    requests(folder, (marked, estimated), measure)


if __name__ == "__main__":
    main()
