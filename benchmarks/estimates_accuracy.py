"""How well the comparables value real bonds whose marks are hidden, through `rfobot import` and `rfobot preview`.

python -m benchmarks.estimates_accuracy FOLDER [--folds N] [--seed N] [--only WORD]

FOLDER has the files that `main` names. Each has `id`, `issuer`, `sector`, `coupon`, `maturity`, `dated`, and `yield`
or, for municipals, `to_worst`, `price` and `state`. Only fresh marks are quoted on, so every date is moved on by the
days between the file's date and today. Corporates are taken to have no calls, and municipals a par call ten years
after `dated`.
"""

import argparse
import csv
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta
from typer.testing import CliRunner

from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.cli.main import app

TODAY = day_of(datetime.now(UTC))
SETTINGS = """
[venue]
comp_id = "DESK"
client_id = "Desk"
rq = "127.0.0.1:1"
tr = "127.0.0.1:2"
[limits]
max_quote_face = 250_000
max_position_face = 1e9
max_gross_face = 1e12
max_price_gap = "off"
[fair_value.corporate]
estimates = ["comparables"]
[fair_value.municipal]
estimates = ["comparables"]
[[strategy]]
name = "default"
use = "spread"
"""


class Holding(NamedTuple):
    """One bond of a file, with its dates moved on, and its true yield to worst and spread."""

    terms: dict[str, str]
    years: float
    yield_: float
    spread: float
    price: float

    @property
    def id(self) -> str:
        return self.terms["id"]


class Snapshot(NamedTuple):
    holdings: list[Holding]
    curve: dict[str, str]
    """The day's row of the Treasury's curve, which is empty for municipals."""


def read_snapshot(path: Path, today_was: date | None = None) -> Snapshot:
    """Reads a file whose name ends in its date. `today_was` is the date that is to become today, if it is another."""
    day = date.fromisoformat(path.stem[-10:])
    shift, curve = TODAY - (today_was or day), {}
    if not (municipal := "municipal" in path.name):
        curve = next(row for row in _rows(path.with_name(f"treasury-curve-{day.year}.csv")) if row["Date"] == str(day))
        curve = {tenor: level for tenor, level in curve.items() if tenor != "Date" and level}
    tenors = [float(re.sub("[^0-9.]", "", tenor)) / (12 if "Mo" in tenor else 1) for tenor in curve]
    holdings = []
    for row in _rows(path):
        maturity, dated = (date.fromisoformat(row[key]) + shift for key in ("maturity", "dated"))
        if (years := (maturity - day - shift).days / 365.25) < 0.25:
            continue
        call = dated + relativedelta(years=10)
        product = "municipal" if municipal else "corporate"
        yield_ = float(row["to_worst" if municipal else "yield"])
        pricing = Pricing(Bond(row["id"], product, float(row["coupon"]), maturity), settlement(day + shift))
        price = float(row["price"]) if municipal else pricing.at_yield(yield_).price
        terms = {key: row.get(key, "") for key in ("id", "issuer", "sector", "state", "seniority", "rating", "coupon")}
        terms |= {"product": product, "maturity": str(maturity), "dated": str(dated)}
        terms["calls"] = f"{call}@100" if municipal and call < maturity and float(row["coupon"]) else "none"
        level = np.interp(years, tenors, [*map(float, curve.values())]) if curve else 0
        holdings.append(Holding(terms, years, yield_, yield_ - level, price))
    return Snapshot(holdings, curve)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def rfobot(words: str, rows: Sequence[dict[str, Any]]) -> Any:
    """Runs a command on a file of those rows, and returns its JSON."""
    with Path("file.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0]])
        writer.writeheader()
        writer.writerows(rows)
    result = CliRunner().invoke(app, [*words.split(), "file.csv", "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@contextmanager
def desk(holdings: Iterable[Holding]) -> Iterator[None]:
    with TemporaryDirectory() as folder, chdir(folder):
        Path("config.toml").write_text(SETTINGS)
        rfobot("import bonds", [each.terms for each in holdings])
        yield


def import_marks(marked: Sequence[Holding], curve: dict[str, str], as_of: object = "now") -> None:
    if curve:
        rfobot(f"import curve --as-of {as_of}", [curve])
    rfobot(f"import marks --as-of {as_of}", [{"id": each.id, "yield": each.yield_} for each in marked])


def preview(hidden: Sequence[Holding]) -> list[dict[str, Any]]:
    return rfobot("preview", [{"id": each.id, "side": "bid", "face": 25_000} for each in hidden])["rfos"]


def traders_spreads(marked: Sequence[Holding], hidden: Sequence[Holding]) -> Iterator[float]:
    """Interpolates along the issuer's marks, with the market's slope beyond their ends, or else takes the sector's."""

    def cell(each: Holding) -> int:
        return int(np.searchsorted([3, 5, 7, 10, 15, 20, 25], each.years))

    by_issuer, by_cell = defaultdict(list), defaultdict(list)
    for each in sorted(marked, key=lambda each: each.years):
        by_issuer[each.terms["issuer"]].append((each.years, each.spread))
        by_cell[None, cell(each)].append((each.years, each.spread))
        by_cell[each.terms["sector"], cell(each)].append((each.years, each.spread))
    market = np.array([np.median(points, axis=0) for (sector, _), points in by_cell.items() if sector is None]).T
    for each in hidden:
        if own := by_issuer.get(each.terms["issuer"]):
            nearest = min(max(each.years, own[0][0]), own[-1][0])
            yield np.interp(each.years, *np.array(own).T) + np.interp(each.years, *market) - np.interp(nearest, *market)
        elif peers := by_cell.get((each.terms["sector"], cell(each))):
            yield np.median(peers, axis=0)[1]
        else:
            yield np.interp(each.years, *market)


class Score:
    """The errors on hidden bonds of a year or more, over all folds."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, float, float, bool, bool]] = []
        self.asked = 0

    def add(self, hidden: Sequence[Holding], traders: Iterable[float]) -> None:
        for each, line, trader in zip(hidden, preview(hidden), traders, strict=True):
            self.asked += each.years >= 1
            if each.years >= 1 and (fair := line["fair"]):
                miss, points = 100 * abs(fair["yield"] - each.yield_), abs(fair["price"] - each.price)
                quoted = line["outcome"] == "quoted"
                self.rows.append((100 * abs(trader - each.spread), miss, points, miss <= fair["band_bp"], quoted))

    def show(self, title: str) -> None:
        trader, miss, points, held, quoted = np.array(self.rows).T
        print(f"{title}: {len(miss):,} of {self.asked:,} valued, and {quoted.sum() / self.asked:.1%} quoted")
        print(f"  trader {_usual(trader)} bp, rfobot {_usual(miss)} bp; the band held {held.mean():.1%}", flush=True)
        if (quoted := quoted > 0).any():
            errors = f"{_usual(miss[quoted])} bp and {_usual(points[quoted])} points"
            print(f"  of those quoted, {errors}; the band held {held[quoted].mean():.1%}", flush=True)


def _usual(errors: Sequence[float]) -> str:
    return f"{np.median(errors):.2f}, {np.mean(errors):.2f}"


def fifths(holdings: Sequence[Holding], key: str, seed: int) -> Iterator[tuple[list[Holding], list[Holding]]]:
    """Yields each fifth of the bonds, or of the issuers, with the rest."""
    names = sorted({each.terms[key] for each in holdings})
    Random(seed).shuffle(names)
    for fold in range(5):
        chosen = set(names[fold::5])
        yield tuple([each for each in holdings if (each.terms[key] in chosen) == side] for side in (True, False))


def hide(path: Path, key: str, fifth_is_marked: bool, folds: int, seed: int) -> Score:
    (holdings, curve), score = read_snapshot(path), Score()
    for fifth, rest in [*fifths(holdings, key, seed)][:folds]:
        marked, hidden = (fifth, rest) if fifth_is_marked else (rest, fifth)
        with desk(holdings):
            import_marks(marked, curve)
            score.add(hidden, traders_spreads(marked, hidden))
    return score


def go_stale(earlier: Path, later: Path, fresh_share: float, folds: int, seed: int) -> Score:
    """Every bond has an old mark, and some have a fresh one. The trader moves the rest by the median change."""
    first, last = (date.fromisoformat(path.stem[-10:]) for path in (earlier, later))
    old, new, score = read_snapshot(earlier, last), read_snapshot(later), Score()
    before = {each.id: each for each in old.holdings}
    both = [each for each in new.holdings if each.id in before]
    for fold in range(folds):
        shuffled, count = Random(f"{seed} {fold}").sample(both, len(both)), round(fresh_share * len(both))
        fresh, hidden = shuffled[:count], shuffled[count : count + 600]
        change = np.median([each.spread - before[each.id].spread for each in fresh])
        with desk(both):
            import_marks([before[each.id] for each in both], old.curve, TODAY - timedelta(days=(last - first).days))
            import_marks(fresh, new.curve)
            score.add(hidden, [before[each.id].spread + change for each in hidden])
    return score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=lambda text: Path(text).absolute())
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="Run only the cases whose titles have this word.")
    arguments = parser.parse_args()
    earlier, corporates, high_yield, municipals = (
        arguments.folder / f"{name}.csv"
        for name in ("corporates-2024-04-25", "corporates-2024-05-03", "high-yield-2024-04-25", "municipals-2026-11-13")
    )
    cases = {
        "Corporates, a fifth of the bonds hidden": (hide, corporates, "id", False),
        "Corporates, a fifth of the issuers hidden": (hide, corporates, "issuer", False),
        "High yield, a fifth of the bonds hidden": (hide, high_yield, "id", False),
        "Municipals, a fifth of the bonds hidden": (hide, municipals, "id", False),
        "Municipals, a fifth of the bonds marked": (hide, municipals, "id", True),
        "Stale corporates, 1% fresh": (go_stale, earlier, corporates, 0.01),
        "Stale corporates, 5% fresh": (go_stale, earlier, corporates, 0.05),
        "Stale corporates, 20% fresh": (go_stale, earlier, corporates, 0.2),
    }
    print("Each pair of errors is the median and the mean.")
    for title, (run, *how) in cases.items():
        if arguments.only in title:
            run(*how, arguments.folds, arguments.seed).show(title)


if __name__ == "__main__":
    main()
