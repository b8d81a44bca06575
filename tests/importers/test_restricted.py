import pytest

from bot.model.errors import Failure
from bot.model.reference import Restriction
from tests.importers.reading import AMAZON, ATT, read


def test_a_restricted_list_has_bonds_and_issuers(tmp_path):
    entries, _ = read(tmp_path, "restricted", "id,issuer\n023135CF1,Amazon\n,Acme Corp\n")
    assert entries == [Restriction(id=AMAZON), Restriction(issuer="Acme Corp")]
    assert read(tmp_path, "restricted", "Issuer\nAT&T, Inc\n")[0] == [Restriction(issuer="AT&T, Inc")]


@pytest.mark.parametrize("heading", ["Name", "Company"])
def test_a_name_without_an_identifier_restricts_that_issuer(tmp_path, heading):
    entries, _ = read(tmp_path, "restricted", f"CUSIP,{heading}\n023135CF1,Amazon\n,Acme Corp\n")
    assert entries == [Restriction(id=AMAZON), Restriction(issuer="Acme Corp")]


def test_no_line_of_a_restricted_list_is_dropped_in_silence(tmp_path):
    _, table = read(tmp_path, "restricted", f"id,Client\n{ATT},\n,Acme\n\nAcme Holdings of America Inc,\n")
    assert "restrict nothing: 3, 5." in table.warnings[0]


@pytest.mark.parametrize(
    "row", ["023135CF2", "023135", "AMZN", "Acme Corp", "0231 35CF", f"{AMAZON} {ATT}", f"{AMAZON} 00206RCP4"]
)
def test_an_unreadable_restriction_refuses_the_list(tmp_path, row):
    with pytest.raises(Failure, match=r"Line 2 cannot be read.*lift a restriction"):
        read(tmp_path, "restricted", f"id\n{row}\n{ATT}\n")
