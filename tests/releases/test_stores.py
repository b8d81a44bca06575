"""The first store of release 0.1.0, which is never made again. tests/store/test_released.py opens the others."""

import csv
import json
import tarfile
from pathlib import Path

import pytest

from tests.support.in_process import run_command
from tests.support.script import ACME, NOTE

STORE = Path(__file__).with_name("0.1.0.tar.xz")


@pytest.mark.slow
def test_the_first_store_opens_verifies_explains_and_backtests(tmp_path):
    def ask(*arguments):
        command = [*map(str, arguments), "--json", "--config", str(tmp_path / "config.toml")]
        return json.loads(run_command(command, catch_exceptions=False).stdout)

    with tarfile.open(STORE) as archive:
        archive.extractall(tmp_path, filter="data")
    assert ask("audit", "verify") == {"ok": True, **json.loads((tmp_path / "head.json").read_text())}
    assert ask("audit", "replay")["ok"]
    assert {line["id"]: line["face"] for line in ask("positions")} == {ACME: 80_000, NOTE: 400_000}
    assert [ask("explain", rfo)["outcome"] for rfo in ("CORRECTED", "BUSTED", "SOLD")] == ["filled", "quoted", "filled"]
    assert [(trade["face"], trade["price"]) for trade in ask("trades")] == [(80_000, 99.5), (100_000, 101.5)]
    assert ask("explain", "HALTED")["reason"] == "halted"
    assert ask("backtest", "--rows", tmp_path / "rows.csv")["rfos"] == 5
    with (tmp_path / "rows.csv").open() as rows:
        prices = {row["rfo_id"]: row["price"] and float(row["price"]) for row in csv.DictReader(rows)}
    assert prices == {"CORRECTED": 99.5, "BUSTED": 99.5, "HALTED": 99.5, "SOLD": 101.5, "LOGGED": 99.5}
