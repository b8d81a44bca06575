"""What estimates cost: the time and memory of a fit, and a request on an estimated bond beside one on a marked bond.

python -m benchmarks.estimates_scale [--marks N ...] [--requests N] [--opcodes]

The bonds are the simulator's issuers, loaded by `rfobot import`, and one in five has three prints and no mark.
A fit is the whole of `rfobot estimate`. A request goes from its FIX text, through the strategy, the gate and the
trail, to the text of its quote. It has no socket and no worker process, and waiting for the disk is not counted.
"""

import argparse
import csv
import gc
import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

from benchmarks.desk import RFOBOT
from benchmarks.estimates_accuracy import SETTINGS
from bot.bonds.calendar import day_of
from bot.config.file import load_settings
from bot.engine.kernel import Kernel
from bot.fix.wire import FixWire
from bot.model.estimates import StandIn
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.simulator.issuers import BONDS_EACH, made_up_issuers
from bot.store.opening import open_reference
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock

UNMARKED_ONE_IN = 5
ROUND = 50
PRINTED_BONDS = 5000


def stock(folder: Path, marks: int) -> tuple[list[str], list[str]]:
    """Imports the bonds and their marks with no fit, and returns the ids of the marked ones and of the others."""
    issuers, ids = marks * UNMARKED_ONE_IN // (UNMARKED_ONE_IN - 1) // BONDS_EACH, ([], [])
    now, prints = datetime.now(UTC), ["id,time,price,face\n"]
    terms = "id", "product", "coupon", "maturity", "issuer", "sector", "rating", "state"
    with (folder / "bonds.csv").open("w") as bonds_file, (folder / "marks.csv").open("w") as marks_file:
        bonds, prices = csv.writer(bonds_file), csv.writer(marks_file)
        bonds.writerow([*terms, "calls"])
        prices.writerow(["id", "price"])
        for number, (bond, price) in enumerate(made_up_issuers(issuers, 1, day_of(now))):
            calls = f"{bond.calls[0].start}@100" if bond.calls else "none"
            bonds.writerow([*(getattr(bond, term) for term in terms), calls])
            ids[unmarked := number % UNMARKED_ONE_IN == 0].append(bond.id)
            if not unmarked:
                prices.writerow([bond.id, price])
            elif len(ids[1]) <= PRINTED_BONDS:
                prints += (f"{bond.id},{now - timedelta(hours=n):%FT%TZ},{price + n / 50},100000\n" for n in range(3))
    (folder / "prints.csv").write_text("".join(prints))
    (folder / "spreads.csv").write_text("years,spread\n2,60\n10,90\n30,110\n")
    (folder / "curve.csv").write_text("1Y,2Y,5Y,10Y,30Y\n3.78,3.85,4.0,4.35,4.9\n")
    (folder / "config.toml").write_text(SETTINGS.replace('["comparables"]', "[]"))
    for kind in ("bonds", "curve", "spreads", "marks", "prints"):
        flags = ["--as-of", "now"] if kind in ("curve", "marks") else []
        subprocess.run([RFOBOT, "import", kind, f"{kind}.csv", *flags], cwd=folder, check=True, capture_output=True)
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


class Venue:
    """Stands in for QuickFIX. It hands the bot messages as text, and counts the quotes that come back."""

    def __init__(self, wire: FixWire, now: datetime) -> None:
        self.wire, self.now, self.quotes, self._numbers = wire, now, 0, Counter[str]()

    def tell(self, session: str, msg_type: str, body: str) -> None:
        self._numbers[session] += 1
        head = f"8=FIX.4.4|35={msg_type}|34={self._numbers[session]}|52={self.now:%Y%m%d-%T}|"
        self.wire.on_message(session, (head + body).replace("|", "\x01"))

    def send(self, session: str, msg_type: str, body: str) -> int:
        self.quotes += msg_type == "S"
        if msg_type == "1":
            self.tell(session, "0", body)
        return 1 + self.quotes


def requests(folder: Path, kinds: Iterable[list[str]], measure: Callable[[Callable[[], None]], float]) -> None:
    """Asks about each bond twice. The two kinds take turns, so that the machine's load bears on both alike."""
    settings, clock = load_settings(folder / "config.toml"), VirtualClock(datetime.now(UTC))
    pricer, wire, kinds = InProcessPricer(), FixWire(settings.venue, clock), [*kinds]
    with open_reference(settings) as reference, TemporaryDirectory() as scratch, TrailStore(Path(scratch)) as trail:
        trail.migrate()
        kernel = Kernel(clock=clock, trail=trail, reference=reference, pricer=pricer, wire=wire)
        wire.attach(venue := Venue(wire, clock().wall), kernel.state)
        kernel.start(load_in_process(settings, folder, pricer), "benchmark")
        for session in ("rq", "tr"):
            wire.on_logon(session)
        venue.tell("tr", "h", "336=Marketplace|340=2|")

        def ask(bonds: list[str], turn: str) -> Callable[[], None]:
            def work() -> None:
                for bond in bonds:
                    venue.tell("rq", "R", f"131={turn}{bond}|146=1|55={bond}|48={bond}|22=4|537=1|54=1|38=5|")
                    while pricer.waiting or wire.waiting:
                        kernel.turn()

            return work

        while wire.waiting:
            kernel.turn()
        gc.disable()
        for kind in kinds:
            ask(kind[:ROUND], "warm")()
        for turn in ("first", "second"):
            costs, count = [0.0, 0.0], len(kinds[0]) - ROUND
            venue.quotes = 0
            for start in range(ROUND, len(kinds[0]), ROUND):
                for place, kind in enumerate(kinds):
                    costs[place] += measure(ask(kind[start : start + ROUND], turn)) / count
            print(
                f"  The {turn} request, in {measure.__name__.replace('_', ' ')}: marked {costs[0]:,.0f}, estimated "
                f"{costs[1]:,.0f}, which is {costs[1] / costs[0]:.2f} times. {venue.quotes:,} of {2 * count:,} quoted."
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
                count = min(arguments.requests + ROUND, len(kinds[1]), PRINTED_BONDS)
                marked, estimated = kinds[0][:: UNMARKED_ONE_IN - 1][:count], kinds[1][:count]
                for stand_in in get_args(StandIn):
                    text = 'mode = "live"' + SETTINGS.replace("[limits]", '[limits]\nmax_band_bp = "off"')
                    text = text.replace("[fair_value.municipal]", '[fair_value.municipal]\ncurve = "treasury"')
                    (folder / "config.toml").write_text(text.replace("comparables", stand_in))
                    print(f"On {stand_in}:")
                    for measure in (cpu_microseconds, opcodes)[: 1 + arguments.opcodes]:
                        requests(folder, (marked, estimated), measure)


if __name__ == "__main__":
    main()
