"""Keeps stores written by a release, with that release's own answers about them, for later releases to open.

Run it in a checkout of the release, on a machine that has PostgreSQL: python -m tests.releases.make_store
It writes VERSION-sqlite.tar.xz and VERSION-postgres.tar.xz beside this file, and never replaces either.
"""

import io
import json
import os
import pwd
import re
import shutil
import subprocess
import tarfile
from contextlib import chdir, closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import bot
from bot.audit.booking_file import BookingFile
from bot.backtest.recording.log_import import import_log
from bot.bonds.identifiers import cusip_with_check, figi_with_check, isin_of
from bot.engine.follower import encode_snapshot
from bot.importers.options import ImportOptions
from bot.model.commands import AddTrades, Halt, Resume
from bot.model.trades import Side, Trade
from bot.store.archive import writer as archive_writer
from bot.store.reference import writer as reference_writer
from bot.tools.archive import archive
from bot.tools.imports import import_file
from tests.importers.logs import message
from tests.store.cluster import Cluster
from tests.support.bench import Bench
from tests.support.in_process import run_command
from tests.support.peer import toml
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER, TOWN, stamp

START = datetime(2026, 1, 13, 15, tzinfo=UTC)
SCHEMA = "released"
CORPORATE, MUNICIPAL, AGENCY, ZERO, BILL, CALLED = (isin_of(cusip_with_check(f"9910{n}AAA")) for n in range(6))
SINKING, STEP_UP, TIPS = (isin_of(cusip_with_check(f"9911{n}AAA")) for n in range(3))
ON_PRINTS, ON_GRID, ON_FIT, *MARKED = (isin_of(cusip_with_check(f"992{n:02}AAA")) for n in range(15))
FIGI = figi_with_check("BBG00ZZZZZ0")

# A shipped strategy would put the path of its file in the trail.
STRATEGY = """from bot.api import Quote, Strategy


class Own(Strategy):
    class Params(Strategy.Params):
        margin: float

    def price(self, rfo, view):
        axe = view.data["axes"]
        return Quote(view.fair.price - rfo.sign * (axe["margin"] if axe else self.params.margin))
"""
FILES = [
    (
        "bonds",
        "id,figi,product,coupon,maturity,kind,dated,first_coupon,last_coupon,frequency,day_count,calls,min_denomination,"
        "increment,issuer,sector,rating,state,tax_status,issue_price,description\n"
        f"{CORPORATE},{FIGI},corporate,6,2036-03-01,fixed,2025-11-03,2026-04-15,2035-10-15,4,act/act,"
        "2030-04-15@102;2032-04-15@100,2000,1000,Bolt Inc,Utilities,A-,TX,taxable,99.5,BOLT 6 2036\n",
    ),
    (
        "bonds",
        "id,product,coupon,maturity,kind,calls,status,factor\n"
        f"{MUNICIPAL},municipal,5,2044-08-01,fixed,2034-08-01@100,,\n{AGENCY},agency,4.5,2031-02-15,fixed,none,,\n"
        f"{ZERO},treasury,0,2040-05-15,zero,,,\n{BILL},treasury,0,2026-06-11,bill,,,\n"
        f"{CALLED},corporate,7,2033-01-15,fixed,,called,0.5\n",
    ),
    ("curve", "date,3 Mo,2 Yr,10 Yr,30 Yr\n2026-01-09,3.6,3.5,4.2,4.8\n2026-01-12,3.62,3.55,4.25,4.85\n"),
    ("curve", "date,5Y,10Y,20Y\n2026-01-13 09:00,2.42,2.78,3.88\n", "Muni  AAA"),
    (
        "marks",
        "id,price,bid,offer,yield,spread,curve,benchmark,source,as_of\n"
        f"{CORPORATE},103.25,,,,,,,Desk,2026-01-13 09:30\n{CORPORATE},,103,103.25,,,,,Vendor,2026-01-12\n"
        f"{MUNICIPAL},,,,,22,Muni  AAA,,Desk,2026-01-13 09:30\n{AGENCY},,,,,15,,{NOTE},Vendor,2026-01-13 09:30\n"
        f"{ZERO},,,,,30,,,Vendor,2026-01-12\n{BILL},,,,3.6,,,,,2026-01-12\n",
    ),
    ("marks", f"id,price,source,as_of\n{CORPORATE},93,Vendor,2026-01-13 09:45\n"),
    ("restricted", f"id,issuer\n{TOWN},\n,Nobody Corp\n"),
    (
        "bonds",
        "id,product,coupon,maturity,dated,kind,calls,sinks,steps,reference_cpi\n"
        f"{SINKING},municipal,4,2042-08-01,2022-08-01,sinking,none,2040-08-01@25;2041-08-01@25,,\n"
        f"{STEP_UP},agency,4,2031-06-15,2024-06-15,step-up,none,,2028-06-15@5.5,\n"
        f"{TIPS},treasury,1.75,2034-01-15,2024-01-15,tips,none,,,300\n",
    ),
    ("cpi", "date,cpi\n2025-10-01,320\n2025-11-01,321\n"),
    (
        "bonds",
        "id,product,coupon,maturity,calls,issuer\n"
        f"{ON_PRINTS},corporate,5,2030-06-01,none,Printed\n{ON_GRID},corporate,5,2031-06-01,none,Gridded\n"
        + "".join(f"{bond},corporate,5,{2030 + n % 8}-06-01,none,Fitted\n" for n, bond in enumerate([ON_FIT, *MARKED])),
    ),
    (
        "marks",
        "id,yield,source,as_of\n"
        + "".join(
            f"{bond},{4.5 + n / 200},Desk,2026-01-13 09:30\n" for n, bond in enumerate([SINKING, STEP_UP, *MARKED])
        )
        + f"{TIPS},1.9,Desk,2026-01-13 09:30\n",
    ),
    (
        "prints",
        "id,time,price,face,side\n"
        + "".join(f"{ON_PRINTS},2026-01-13 09:3{n},101.0{n},500000,inter-dealer\n" for n in range(8)),
    ),
    ("spreads", "product,issuer,years,spread\ncorporate,Gridded,2,60\ncorporate,Gridded,10,90\n"),
    ("table", f"id,margin\n{STEP_UP},0.125\n", "axes"),
]


def routes(margin):
    return [{"name": "own", "use": "own.py:Own", "params": {"margin": margin}}]


def import_files(bench):
    bench.engine.commit()
    for kind, text, *name in FILES:
        (file := Path(f"{kind}.csv")).write_text(text)
        options = ImportOptions(name=name[0]) if name else ImportOptions()
        assert not import_file(bench.settings, kind, file, options, clock=bench.now).skipped
        file.unlink()
    bench.load()
    sent = START - timedelta(minutes=5)
    fields = {131: "LOGGED", 146: 1, 48: ACME, 22: 4, 54: 1, 38: 100, 62: stamp(sent + timedelta(seconds=5))}
    (log := Path("fix.log")).write_text(message("R", sent, fields))
    import_log(bench.settings, log)


def trade(bench):
    """Ends halted, with its first rows archived, and with two quotes whose end the venue has not confirmed.

    Returns their QuoteIDs, and the price that was quoted for each bond of an unusual structure or basis.
    """

    def fill(quote, *sizes):
        return bench.fill(quote, *sizes, tags={64: "20260114"})

    bench.hold({NOTE: 500_000})
    bench.correct(fill(bench.live(tags={131: "CORRECTED"})), 80, "99.5")
    bench.bust(fill(bench.live(tags={131: "BUSTED"})))
    fill(in_parts := bench.live(bond=ACME_LONG, tags={131: "IN-PARTS"}), 30)
    corrected_later = fill(in_parts, 70, 100)
    bench.ticket(in_parts, 100)
    bench.edit(strategy=routes(0.5))
    bench.mark(NOTE, 101)
    bench.command(Halt("a drill"))
    bench.request(tags={131: "HALTED"})
    bench.command(Resume("the drill is over"))
    bench.engine.commit()
    bench.trail.save_snapshot(encode_snapshot(bench.state))
    bench.correct(corrected_later, 60, "99.625")
    fill(bench.live(OFFER, bond=NOTE, tags={131: "SOLD"}))
    bench.command(AddTrades((Trade("VOICE-1", BILL, Side.BID, 25_000, Decimal(98), bench.now()),), "trades.csv"))
    bench.request(bond=TOWN, tags={131: "RESTRICTED"})
    bench.request(bond=CALLED, tags={131: "CALLED"})
    bench.adjust("widen", points=0.25, id=SINKING)
    unusual = SINKING, STEP_UP, TIPS, ON_PRINTS, ON_GRID, ON_FIT
    quotes = {bond: bench.live(bond=bond, tags={131: f"IN-{bond}"}) for bond in unusual}
    for quote in quotes.values():
        bench.cancel(quote)
    bench.wait(10)
    bench.engine.commit()
    assert archive(bench.settings, bench.now(), bench.now()).estimates
    bench.mark(NOTE, 101.25)
    live = [bench.live(bond=AGENCY, tags={131: "LIVE"}), bench.live(tags={131: "LIVE-IN-PART"})]
    fill(live[1], 40)
    bench.command(Halt("the upgrade"))
    bench.engine.commit()
    bench.settings.data_dir.mkdir(exist_ok=True)
    BookingFile(bench.settings.data_dir, bench.trail).catch_up()
    return [quote[117] for quote in live], {bond: float(quote[132]) for bond, quote in quotes.items()}


def ask(folder, command):
    words = [*command.split(), "--json", "--config", str(folder / "config.toml")]
    return json.loads(run_command(words, catch_exceptions=False).stdout)


def record(**database):
    """Writes the store, its settings and the release's answers into the current folder."""
    Path("own.py").write_text(STRATEGY)
    fair_value = {"sources": ["desk", "vendor"], "corporate": {"estimates": ["prints", "grid", "comparables"]}}
    tables = {"strategy": routes(0.25), "limits": {"max_mark_jump": 2, "max_band_bp": 50}, "fair_value": fair_value}
    with closing(Bench(Path(), START, **tables, **database)) as bench:
        import_files(bench)
        live, bids = trade(bench)
        rfos = sorted({row.rfo for row in bench.trail.rows() if row.rfo})
    ended = bench.now().isoformat()
    commands = ["positions", "trades", "audit verify", *(f"explain {name}" for name in (*rfos, "VOICE-1"))]
    commands += [f"bond {bond} --as-of {ended}" for bond in (FIGI, MUNICIPAL, AGENCY, ZERO, BILL, CALLED, TOWN)]
    Path("config.toml").write_text(toml(bench.tables))
    answers = {command: ask(Path(), command) for command in commands}
    Path("config.toml").write_text(toml({name: table for name, table in bench.tables.items() if name != "database"}))
    expected = {"ended": ended, "live": live, "bids": bids, "answers": answers}
    Path("expected.json").write_text(json.dumps(expected, indent=1))


def record_in_postgres():
    """Also writes dump.sql, in which every table is in the schema that SCHEMA names."""
    initdb = Path(shutil.which("initdb") or next(Path("/").glob("usr/lib/postgresql/*/bin/initdb"))).resolve()
    with closing(Cluster(str(initdb))) as cluster:
        cluster.sql(f"CREATE SCHEMA {SCHEMA} AUTHORIZATION desk")
        record(database={"url": f"{cluster.url()}?options=-csearch_path%3D{SCHEMA}"})
        options = f"--schema={SCHEMA}", "--inserts", "--no-owner", cluster.url().replace("+psycopg", "")
        dump = subprocess.check_output([initdb.with_name("pg_dump"), *options], text=True)
    Path("dump.sql").write_text(re.sub(r"(?m)^(--|\\|SET |SELECT pg_catalog.set_config|CREATE SCHEMA).*\n", "", dump))


def main():
    # Each batch and archive names its user, and the real name must not be kept.
    reference_writer.user_name = archive_writer.user_name = lambda: "tester"
    for database, write in (("sqlite", record), ("postgres", record_in_postgres)):
        with TemporaryDirectory() as folder, chdir(folder):
            write()
            files = {str(path): path.read_bytes() for path in sorted(Path().rglob("*")) if path.is_file()}
        user = pwd.getpwuid(os.getuid()).pw_name
        private = folder, str(Path(bot.__file__).parents[1]), f'"{user}"', f"'{user}'"
        leaks = [(name, text) for text in private for name, content in files.items() if text.encode() in content]
        assert not leaks, leaks
        with tarfile.open(Path(__file__).with_name(f"{version('rfobot')}-{database}.tar.xz"), "x:xz") as tar:
            for name, content in files.items():
                member = tarfile.TarInfo(name)
                member.size, member.mode = len(content), 0o600
                tar.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()
