"""`rfobot import table`, and what a strategy then sees of it and of our position."""

import pickle
from decimal import Decimal

import pytest

from bot.api import make_view
from bot.backtest.recording.recording import Recording
from bot.importers.options import ImportOptions
from bot.live.inbox import import_taken
from bot.live.inbox_files import InboxFile, stamp_of
from bot.model.commands import SetPositions
from bot.model.desk_tables import issuer_key
from bot.model.errors import Failure
from bot.model.trades import Holding
from bot.tools.imports import import_file
from tests.backtest.lab import DAY, backtested
from tests.support.bench import BONDS
from tests.support.script import ACME, ACME_LONG, BID, NOTE, OFFER


def load(bench, text, name="axes", **flags):
    bench.pause(1)
    (path := bench.folder / "table.csv").write_text(text)
    result = import_file(bench.settings, "table", path, ImportOptions(name=name, **flags), clock=bench.now)
    bench.load()
    return result


def test_a_strategy_sees_the_bonds_row_or_its_issuers_from_the_version_of_the_time(bench):
    bench.use('return Pass(repr(view.data["axes"]))')
    seen = [bench.reason()]
    load(bench, f"CUSIP,Issuer,Lean,Tier\n{ACME[2:11]},Acme,0.5,\n,ACME,-1,=A1\n", "Axes")
    load(bench, f"id,score\n{NOTE},3\n", "scores")
    seen += [bench.reason(bond=bond) for bond in (ACME, ACME_LONG, NOTE)]
    assert "empty" in load(bench, "id,lean\n").warnings[0]
    seen.append(bench.reason())
    assert seen == ["None", "{'Lean': 0.5, 'Tier': None}", "{'Lean': -1.0, 'Tier': '=A1'}", "None", "None"]
    assert [row["reason"] for row in backtested(bench)[1].values()] == seen
    with Recording(bench.settings, None, None) as recording:
        packed = pickle.loads(pickle.dumps(recording.archive.desk_tables.packed([BONDS[ACME]])))
    assert (packed.versions[0], packed.row(2, ACME)) == ((2, "axes"), {"Lean": 0.5, "Tier": None})


def test_the_inbox_takes_a_tables_name_from_its_folder(bench):
    def deliver(*folders):
        (folder := bench.settings.data_dir.joinpath("inbox", *folders)).mkdir(parents=True, exist_ok=True)
        (path := folder / "today.csv").write_text(f"id,lean\n{ACME},1\n")
        return import_taken(bench.settings, InboxFile(path, folders, stamp_of(path)))

    with pytest.raises(Failure, match="Put it in inbox/table/NAME/"):
        deliver("table")
    deliver("table", "axes")
    assert bench.reference.desk_tables.versions(2) == {"axes": 2}


def test_a_row_is_read_only_and_finds_a_heading_in_any_case():
    data = make_view(data={"Axes": {"Axe Size": 5}}).data
    assert (data["axes"]["axe size"], data["axes"].get("other"), data["other"], "other" in data) == (
        5,
        None,
        None,
        False,
    )
    with pytest.raises(TypeError):
        data["axes"]["Axe Size"] = 6


@pytest.mark.parametrize(
    ("separator", "cells", "values", "warning"),
    [
        (",", ["1", '"1,250,000"', "(3)"], [1, 1_250_000, -3], None),
        (",", ["101.250", "2", "n/a"], [101.25, 2.0, None], None),
        (";", ["0,5", "1.250", "2"], [0.5, 1250.0, 2.0], None),
        (",", ["1", "2", "2O"], ["1", "2", "2O"], 'kept as text, since "2O"'),
        (",", ["007", "A", "5%"], ["007", "A", "5%"], None),
    ],
)
def test_a_column_is_numbers_only_if_all_of_it_is(bench, separator, cells, values, warning):
    bonds = ACME, ACME_LONG, NOTE
    lines = map(separator.join, [("id", "x"), *zip(bonds, cells, strict=True)])
    result = load(bench, "\n".join(lines))
    stored = [bench.reference.desk_tables.row(2, bond)["x"] for bond in bonds]
    assert list(map(repr, stored)) == list(map(repr, values))
    assert [warning in each for each in result.warnings] == [True] * bool(warning)


def test_doubtful_rows_are_reported_and_a_doubtful_file_changes_nothing(bench):
    result = load(bench, "issuer,score\nAcme,1\nacme,2\nAkme,3\nissuer,score\nOther,#REF!\n")
    assert [skip.cause.split(" ")[1] for skip in result.skips] == ["contradicts", '"#REF!"']
    assert result.warnings == ["Rows that match no bond in the store: issuer akme. Check their spelling."]
    for text, name, message in (
        (f"id,a\n{ACME},1\n", "../axes", "Give the table a name"),
        ("name,score\nAcme,1\n", "axes", "No header row"),
        (f"id,a,A\n{ACME},1,2\n", "axes", '"a" is used twice'),
        (f"id;a\n{ACME};1,250\n", "axes", "decimals or thousands"),
        (f"id,a\n{ACME},{'x' * 1001}\n", "axes", "longer than 1,000"),
        ("id," + ",".join(f"c{number}" for number in range(101)), "axes", "the limit is 100"),
    ):
        with pytest.raises(Failure, match=message):
            load(bench, text, name)
    assert (bench.reference.latest(), bench.reference.desk_tables.row(2, issuer_key("ACME"))) == (2, {"score": 1})


def test_a_strategy_sees_the_cost_and_the_age_of_the_position_through_trades_busts_and_files(bench):
    bench.use("return Pass(f'{view.cost} {view.days_held}') if rfo.face == 1000 else Quote(100 - rfo.sign)")

    def seen(days_later=0):
        bench.wait(3)
        bench.pause(days_later * DAY)
        bench.mark(ACME, 100)
        return bench.reason(size=1)

    def file(face, price):
        bench.command(SetPositions((Holding(ACME, face, price),), bench.now(), False, "positions.csv"))

    assert seen() == "None None"
    file(100_000, Decimal(97))
    assert seen(days_later=20) == "97.0 20"
    bench.fill(bench.live(BID, 100))
    assert seen() == "98.0 10"
    sale = bench.fill(bench.live(OFFER, 200))
    assert seen() == "None None"
    bench.bust(sale)
    assert seen(days_later=40) == "98.0 50"  # By now the trades are folded into the position's base.
    file(150_000, Decimal(98))
    assert seen() == "98.0 50"
    file(300_000, Decimal(99))
    assert seen() == "99.0 25"
