import pytest

from bot.model.errors import Failure
from bot.store.trail.store import TrailStore
from tests.importers.logs import message
from tests.store.cluster import open_to_others
from tests.support.bench import SETTINGS, START
from tests.support.peer import rfobot, toml
from tests.support.script import ACME

FILES = {
    "bonds.csv": f"id,product,coupon,maturity,calls,price\n{ACME},corporate,5,2099-06-15,none,100\n",
    "positions.csv": f"id,face\n{ACME},5000\n",
    "fix.log": message("R", START, {131: "R1", 48: ACME, 54: 1, 38: 5}),
    "config.toml": toml(SETTINGS),
}


@pytest.mark.parametrize(
    "command",
    [
        "import bonds bonds.csv --as-of now",
        "import positions positions.csv",
        "import fix-log fix.log",
        "halt --reason drill",
        "sequence rq --outbound 5 --reason drill",
        "positions",
    ],
)
def test_what_a_command_writes_is_the_owners_alone_whatever_the_umask(tmp_path, command):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    rfobot(*command.split(), cwd=tmp_path, umask=0)
    assert open_to_others(tmp_path / "var") == []


def test_a_data_dir_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "var").write_text("a file")
    with pytest.raises(Failure, match="var cannot be written"):
        TrailStore(tmp_path / "var")
