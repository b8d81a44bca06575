"""Estimates as a user meets them on the command line."""

import json
from datetime import UTC, datetime

import pytest

from bot.model.errors import Failure
from tests.backtest.lab import command
from tests.support.bench import merged
from tests.support.estimates import import_yields, load_issuers, on
from tests.support.peer import toml


@pytest.mark.slow
def test_estimate_reports_the_fit_and_bond_and_preview_show_the_evidence(make_bench):
    bench = make_bench(start=datetime.now(UTC).replace(microsecond=0))
    (config := bench.folder / "config.toml").write_text(toml(merged(bench.tables, on("comparables"))))
    with pytest.raises(Failure, match="needs 10 fresh marks"):
        command(bench.folder, "estimate")
    bonds, truth = load_issuers(bench, 9)
    import_yields(bench, dict([*truth.items()][::2]))
    bench.engine.commit()
    assert "`rfobot estimate` says why" in command(bench.folder, "bond", bonds[1].id)

    report = json.loads(command(bench.folder, "estimate", "--json"))
    corporate = next(each for each in report["products"] if each["product"] == "corporate")
    assert (corporate["used"], corporate["marks"], corporate["bonds"]) == (True, 62, 122)
    assert corporate["median_error_bp"] < 5
    assert corporate["quotable"] == pytest.approx(sum(corporate["by_basis"].values()), abs=0.001)

    fair = json.loads(command(bench.folder, "bond", bonds[1].id, "--json"))["fair"]
    assert (fair["basis"], [*fair["evidence"][0]]) == ("comparables", ["id", "yield", "age", "weight"])
    heaviest = f"{fair['evidence'][0]['id']} at {fair['evidence'][0]['yield']:.3f}%, "
    assert heaviest in command(bench.folder, "bond", bonds[1].id)
    config.with_name("list.csv").write_text(f"id,side,face\n{bonds[0].id},bid,5000\n{bonds[1].id},bid,5000\n")
    rows = json.loads(command(bench.folder, "preview", "list.csv", "--json"))["rfos"]
    assert [(row["fair"]["basis"], row["fair"]["band_bp"]) for row in rows] == [
        ("mark", None),
        ("comparables", fair["band_bp"]),
    ]
