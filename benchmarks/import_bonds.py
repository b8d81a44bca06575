"""Importing bonds, against a bare `csv` read with `executemany`, and what bonds and marks cost to keep.

    python -m benchmarks.import_bonds [BONDS]

Each import is the whole `rfobot import` command in a process of its own. Times are CPU time.
"""

import csv
import os
import random
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import NamedTuple

from benchmarks.desk import cusip
from bot.bonds.identifiers import figi_with_check, isin_of
from bot.store.reference.store import ReferenceStore

MAX_RATIO, MAX_MEGABYTES, MAX_GROWTH = 10, 500, 12
LOOK_UPS, DAYS = 5000, 3

LAYOUTS = {
    "required columns": ["id", "product", "coupon", "maturity"],
    "full terms": [
        *("id", "cusip", "figi", "product", "kind", "coupon", "maturity", "dated", "calls"),
        *("min_denomination", "issuer", "sector", "rating", "description"),
    ],
}
BARE = """
import csv, sqlite3, sys
rows = csv.reader(open(sys.argv[1], newline=""))
header = next(rows)
with sqlite3.connect(sys.argv[2]) as database:
    database.execute(f"CREATE TABLE bonds ({', '.join(header)})")
    database.executemany(f"INSERT INTO bonds VALUES ({', '.join('?' * len(header))})", rows)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def made_up(number: int, draw: random.Random) -> dict[str, object]:
    maturity = date(2028 + draw.randrange(30), 1 + draw.randrange(12), draw.choice((1, 15)))
    coupon, issuer = draw.randrange(8, 64) / 8, f"Issuer {draw.randrange(50_000)}"
    return {
        "id": isin_of(cusip(number)),
        "cusip": cusip(number),
        "figi": figi_with_check(f"BBG{number * 7_368_787 % 10**8:08}"),
        "product": draw.choice(("municipal", "municipal", "corporate", "agency")),
        "kind": "fixed",
        "coupon": coupon,
        "maturity": maturity,
        "dated": date(2015, 1, 1) + timedelta(draw.randrange(3650)),
        "calls": draw.choice(("none", f"{maturity.replace(year=maturity.year - 1)}@100")),
        "min_denomination": draw.choice((1000, 5000)),
        "issuer": issuer,
        "sector": draw.choice(("Utility", "Education", "Transport")),
        "rating": draw.choice(("AAA", "AA", "A", "BBB")),
        "description": f"{issuer} {coupon}% {maturity:%m/%d/%y}",
    }


def write_bonds(path: Path, count: int, columns: list[str]) -> None:
    draw = random.Random(1)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(made_up(number, draw) for number in range(count))


def write_marks(path: Path, count: int, day: int) -> None:
    draw = random.Random(day)
    with path.open("w") as file:
        file.write("id,price\n")
        file.writelines(f"{isin_of(cusip(number))},{draw.uniform(80, 115):.3f}\n" for number in range(count))


def cost_of(*command: object) -> Cost:
    process = subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def rfobot_import(folder: Path, *arguments: object) -> Cost:
    return cost_of(Path(sys.executable).with_name("rfobot"), "import", *arguments, "--config", folder / "config.toml")


def stored_bytes(folder: Path) -> int:
    return (folder / "var" / "reference.db").stat().st_size


def import_bonds(folder: Path, count: int, columns: list[str]) -> tuple[Cost, float]:
    """Ours, and the seconds of the bare one, which runs before and after since a machine's speed drifts."""
    (folder / "config.toml").write_bytes((Path(__file__).parents[1] / "config.toml").read_bytes())
    write_bonds(file := folder / "bonds.csv", count, columns)
    before = cost_of(sys.executable, "-c", BARE, file, folder / "before.db")
    ours = rfobot_import(folder, "bonds", file)
    after = cost_of(sys.executable, "-c", BARE, file, folder / "after.db")
    return ours, (before.seconds + after.seconds) / 2


def look_up_seconds(folder: Path, count: int) -> float:
    """For a bond that is not in the cache."""
    wanted = [isin_of(cusip(number)) for number in random.Random(2).sample(range(count), min(LOOK_UPS, count))]
    with ReferenceStore(folder / "var") as store:
        batch, start = store.latest(), process_time()
        assert all(store.find(isin, batch).marks for isin in wanted)
        return (process_time() - start) / len(wanted)


def daily_files(folder: Path, count: int) -> None:
    before = stored_bytes(folder)
    again = rfobot_import(folder, "bonds", folder / "bonds.csv")
    print(f"  the same file again: {again.seconds:.1f} s, {stored_bytes(folder) - before:,} bytes more")
    for day in range(1, DAYS + 1):
        write_marks(file := folder / "marks.csv", count, day)
        before = stored_bytes(folder)
        cost = rfobot_import(folder, "marks", file, "--as-of", date(2026, 3, 1 + day))
        print(
            f"  marks, day {day}: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB, "
            f"{(stored_bytes(folder) - before) / count:.0f} bytes a mark, "
            f"{1e6 * look_up_seconds(folder, count):.0f} µs a look-up"
        )


def measure(name: str, count: int) -> bool:
    with TemporaryDirectory() as small, TemporaryDirectory() as large:
        tenth, _ = import_bonds(Path(small), count // 10, LAYOUTS[name])
        ours, bare = import_bonds(Path(large), count, LAYOUTS[name])
        ratio, growth = ours.seconds / bare, ours.seconds / tenth.seconds
        print(f"{count:,} bonds, {name}: {ours.seconds:.1f} s against {bare:.1f} s")
        print(f"  {ratio:.1f} times the bare import (target {MAX_RATIO})")
        print(f"  {growth:.1f} times a tenth of the rows (target {MAX_GROWTH})")
        print(f"  {ours.megabytes:.0f} MB at most (target {MAX_MEGABYTES})")
        print(f"  {stored_bytes(Path(large)) / count:.0f} bytes a bond")
        if name == "full terms":
            daily_files(Path(large), count)
    return ratio <= MAX_RATIO and growth <= MAX_GROWTH and ours.megabytes < MAX_MEGABYTES


if __name__ == "__main__":
    bonds = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    met = [measure(name, bonds) for name in LAYOUTS]
    sys.exit(0 if all(met) else "A target was missed.")
