import csv
import json
from pathlib import Path

import pytest

from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.store.opening import open_reference
from tests.importers.reading import AMAZON, NOTE
from tests.support.in_process import run_command

CONFIG = (Path(__file__).parents[2] / "config.toml").read_text()
BONDS = f"""As of 2021-01-04
id,product,coupon,maturity,calls,price
{AMAZON},corporate,5,2031-01-05,2026-01-05@101.5,100
US023135CF18,corporate,5,2031-01-05,,100
"""


@pytest.fixture
def rfobot(tmp_path):
    """Runs a command, in which FILE stands for a file with the given content."""
    (tmp_path / "config.toml").write_text(CONFIG.replace("[limits]\n", "[limits]\nmax_mark_jump = 2\n"))

    def run(command, content=""):
        (tmp_path / "file.csv").write_text(content)
        words = [str(tmp_path / "file.csv") if word == "FILE" else word for word in command.split()]
        config = [] if words[0] == "calc" else ["--config", str(tmp_path / "config.toml")]
        return run_command([*words, *config])

    return run


def rows_of(result):
    return list(csv.DictReader(result.stdout.splitlines()))


def test_import_prints_counts_and_each_skipped_line(rfobot):
    assert rfobot("import marks FILE --dry-run", BONDS).stdout.splitlines()[:10] == [
        "Field  Column",
        "id     id",
        "price  price",
        "",
        "The first rows, as they were understood:",
        "id            as_of                         price  closing",
        f"{AMAZON}  2021-01-04 17:00:00 New York    100  yes",
        "",
        "Marks: 1 would be loaded, 1 skipped.",
        "  line 4: US023135CF18 has a wrong check digit",
    ]


def test_a_dry_run_names_the_columns_that_are_not_read(rfobot):
    assert 'Columns not read: "Pledged".' in rfobot("import positions FILE --dry-run", "id,face,Pledged\n").stdout


def test_bond_gives_terms_mark_and_analytics_as_one_json_document(rfobot):
    imported = json.loads(rfobot("import bonds FILE --json", BONDS).stdout)
    assert (imported["loaded"], imported["skipped"], imported["skips"][0]["line"]) == (1, 1, 4)
    rfobot("import marks FILE", BONDS)
    bond = json.loads(rfobot("bond 023135cf1 --json").stdout)
    assert (bond["id"], bond["coupon"], bond["calls"]) == (AMAZON, 5, "2026-01-05@101.5")
    assert (bond["mark"]["price"], bond["mark"]["as_of"]) == (100, "2021-01-04T22:00:00Z")
    assert (bond["analytics"]["yield"], bond["analytics"]["workout"]) == (pytest.approx(5), "2031-01-05")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"bond {NOTE}", "is not in the store"),
        ("bond 023135CF2", "right check digit"),
        (f"bond {AMAZON} --as-of 2021-06-01", "was not in the store by then"),
        ("marks accept caf\udce9", "No mark is held back"),
    ],
    ids=ascii,
)
def test_a_bond_that_is_not_there_fails_with_the_cause(rfobot, command, message):
    rfobot("import bonds FILE", BONDS)
    error = rfobot(command).exception
    assert isinstance(error, Failure)
    assert message in str(error)


def test_a_held_mark_is_shown_and_then_accepted(rfobot):
    rfobot("import bonds FILE --as-of 2021-01-04", BONDS)
    assert "rfobot marks accept" in rfobot("import marks FILE --as-of 2021-01-05", f"id,price\n{AMAZON},90").stdout
    shown = rfobot(f"bond {AMAZON}").stdout
    assert "mark              price 100 as of 2021-01-04 17:00:00 New York, in force" in shown
    assert "held back         price 90 as of 2021-01-05 17:00:00 New York, which is newer, and waits for" in shown
    assert rfobot(f"marks accept {AMAZON}").stdout.startswith(f"Accepted {AMAZON}: price 90 ")


def test_a_restricted_list_says_what_it_blocks_and_what_it_releases(rfobot):
    assert "Released" not in rfobot("import restricted FILE", f"id,issuer\n{AMAZON},\n,Acme\n,Bolt\n").stdout
    said = rfobot("import restricted FILE --dry-run", "id,issuer\n,ACME\n,Cog\n").stdout
    assert f"Newly blocked: Cog.\nReleased, unless another entry covers them: {AMAZON}, Bolt.\n" in said


def test_reconcile_and_a_dry_run_show_the_breaks_and_change_nothing(rfobot):
    rfobot("import bonds FILE --as-of now --force", BONDS.replace("2031", "2091"))
    rfobot("import positions FILE", f"id,face\n{AMAZON},50000\n")
    assert rfobot("reconcile FILE", f"id,face\n{AMAZON},50000\n").exit_code == 0
    found = rfobot("reconcile FILE --json", theirs := f"id,face\n{AMAZON},40000\n")
    assert (found.exit_code, [list(each.values())[:3] for each in json.loads(found.stdout)["breaks"]]) == (
        1,
        [[AMAZON, 50_000, 40_000]],
    )
    assert (
        "Corporate 5% 2091-01-05  50,000  40,000     -10,000"
        in rfobot("import positions FILE --dry-run", theirs).stdout
    )
    assert "Our records of positions start later" in rfobot("reconcile FILE --as-of 2021-01-04", theirs).stdout
    assert "corporate      1    50,000      50,000" in rfobot("risk").stdout
    assert rfobot("pnl --from today --by bond").stdout.count("Corporate 5% 2091-01-05") == 1


def test_calc_answers_each_row_and_says_why_it_cannot(rfobot):
    content = """product,coupon,maturity,settle,price,yield,kind
corporate,5,2031-01-01,2021-01-01,,1,
corporate,4.625,2015-10-15,2015-09-21,105.124,,
treasury,1,2031-01-01,2021-01-01,99,,floater
treasury,1,2031-01-01,,99,,
"""
    result = rfobot("calc FILE", content)
    first, second, *failed = rows_of(result)
    assert (float(first["price"]), first["workout"]) == (pytest.approx(137.9748, abs=1e-4), "2031-01-01")
    assert float(second["yield"]) == pytest.approx(-67.429, abs=1e-3)
    assert [(row["price"], row["error"][:7]) for row in failed] == [("", "line 4:"), ("", "line 5:")]
    assert result.exception.exit_status == 1


@pytest.mark.parametrize("name", ["912797TB3", "US912797TB33"])
def test_calc_knows_a_bill_by_any_identifier_and_names_a_row_that_it_cannot_read(rfobot, name):
    content = f"id,coupon,maturity,settle,price\n{name},0,2026-03-31,2026-01-02,99\nmine,x,2026-03-31,2026-01-02,99\n"
    bill, failed = rows_of(rfobot("calc FILE", content))
    assert (bill["id"], float(bill["yield"]), failed["id"]) == (name, pytest.approx(100 / 99 * 365 / 88), "mine")


def test_calc_passes_on_no_formula_from_its_file(rfobot):
    content = "id,product,coupon,maturity,settle,price\n@SUM(A1),corporate,x,2031-01-01,2021-01-01,99\n"
    assert rows_of(rfobot("calc FILE", content))[0]["id"] == "'@SUM(A1)"


def test_calc_gives_every_published_auction_price_of_a_note_or_bond(rfobot, shared):
    content = (shared / "data" / "treasury-auctions-2022-2023.csv").read_text()
    answers = rows_of(rfobot("calc FILE --convention treasury --map yield=published_yield", content))
    pairs = [
        (float(answer["price"]), float(row["published_price"]))
        for answer, row in zip(answers, csv.DictReader(content.splitlines()), strict=True)
        if row["kind"] == "fixed"
    ]
    assert len(pairs) == 160
    assert [pair for pair in pairs if pair[0] != pair[1]] == []


PROFILES = """
[import.custodian]
product = "corporate"
as-of = 2021-01-04
name = "municipal"
map = { price = "Cost", coupon = 2 }
"""


def test_a_profile_gives_its_flags_to_any_kind_of_file_and_the_command_line_wins(rfobot, tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG + PROFILES)
    content = f"id,Pays,maturity,Cost,Bid,face\n{AMAZON},5,2031-01-05,99,98,5000\n"
    rfobot("import bonds FILE --profile custodian", content)
    bond = json.loads(rfobot(f"bond {AMAZON} --json").stdout)
    assert (bond["product"], bond["coupon"], bond["mark"]["price"]) == ("corporate", 5, 99)
    result = rfobot("import positions FILE --profile custodian --map price=Bid --dry-run --json", content)
    assert json.loads(result.stdout)["columns"] == {"id": "id", "face": "face", "price": "Bid"}
    rfobot("import curve FILE --profile custodian", "5Y,10Y\n2,3\n")
    with open_reference(load_settings(tmp_path / "config.toml")) as store:
        assert store.curve_names() == ["municipal"]
        rfobot("import curve FILE --profile custodian --name treasury", "5Y,10Y\n3,4\n")
        assert store.curve_names() == ["municipal", "treasury"]


def test_a_wrong_profile_is_named_with_the_cure(rfobot, tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG + PROFILES)
    settings = load_settings(tmp_path / "config.toml")
    assert Settings.model_validate(settings.public()).profiles == settings.profiles
    assert "use one of: custodian" in str(rfobot("import bonds FILE --profile bank", BONDS).exception)
    (tmp_path / "config.toml").write_text(CONFIG + PROFILES + 'shet = "Book"\n')
    assert "Did you mean sheet?" in str(rfobot("import bonds FILE", BONDS).exception)
