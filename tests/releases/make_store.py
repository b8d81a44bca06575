"""Keeps a small simulated store of this release, for later releases to open: python -m tests.releases.make_store"""

import io
import json
import os
import pwd
import tarfile
from contextlib import chdir, closing
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from bot.backtest.logs import import_log
from bot.desk.stores import read_trail
from bot.engine.restore import freeze
from bot.model.commands import Halt, Resume
from tests.bench import START, Bench
from tests.importers.logs import message
from tests.peer import toml
from tests.script import ACME, NOTE, OFFER, stamp

STRATEGY = """from bot.api import Quote, Strategy


class Own(Strategy):
    class Params(Strategy.Params):
        margin: float

    def price(self, rfo, view):
        return Quote(view.fair.price - rfo.sign * self.params.margin)
"""
"""A shipped one would put the path of its file in the trail."""


def routes(margin):
    return [{"name": "own", "use": "own.py:Own", "params": {"margin": margin}}]


def trade(bench):
    bench.hold({NOTE: 500_000})
    bench.correct(bench.fill(bench.live(tags={131: "CORRECTED"})), 80, "99.5")
    bench.bust(bench.fill(bench.live(tags={131: "BUSTED"})))
    bench.edit(strategy=routes(0.5))
    bench.mark(NOTE, 101)
    bench.command(Halt("a drill"))
    bench.request(tags={131: "HALTED"})
    bench.command(Resume("the drill is over"))
    bench.engine.commit()
    bench.trail.save_snapshot(freeze(bench.state))
    bench.fill(bench.live(OFFER, bond=NOTE, tags={131: "SOLD"}))
    bench.wait(10)


def import_a_log(bench):
    sent = START + timedelta(minutes=5)
    fields = {131: "LOGGED", 146: 1, 48: ACME, 22: 4, 54: 1, 38: 100, 62: stamp(sent + timedelta(seconds=5))}
    (log := bench.folder / "fix.log").write_text(message("R", sent, fields))
    import_log(bench.settings, log)


def record():
    """In the current folder. Gives the files by name."""
    Path("own.py").write_text(STRATEGY)
    with closing(Bench(Path(), strategy=routes(0.25))) as bench:
        trade(bench)
        import_a_log(bench)
    Path("config.toml").write_text(toml(bench.tables))
    with read_trail(bench.settings) as trail:
        Path("head.json").write_text(json.dumps(dict(zip(("rows", "head"), trail.verify(), strict=True))))
    return {str(path): path.read_bytes() for path in sorted(Path().rglob("*")) if path.is_file()}


def main():
    os.environ["LOGNAME"] = "tester"  # Each batch names its user.
    with TemporaryDirectory() as folder, chdir(folder):
        files = record()
    private = folder, str(Path(__file__).parents[2]), f'"{pwd.getpwuid(os.getuid()).pw_name}"'
    assert not any(text.encode() in content for text in private for content in files.values())
    with tarfile.open(Path(__file__).with_name(f"{version('rfobot')}.tar.xz"), "w:xz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(content), 0o600
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()
