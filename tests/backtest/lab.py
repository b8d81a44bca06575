"""Helpers that record auctions on a `Bench`, and backtest what it has recorded."""

import csv
import io
from contextlib import chdir

from bot.backtest.analysis import backtest, make_run_spec
from bot.backtest.recording.recording import Recording
from bot.config.settings import Settings
from bot.model.inputs import BookChanged, FeedStatus, TradePrinted
from bot.model.view import Book, Level
from tests.support.bench import merged
from tests.support.in_process import run_command
from tests.support.script import ACME

DAY = 86_400
MARKUP = "<script>document.title='x'</script><img src=x>"


def command(folder, *arguments):
    """Runs an rfobot command in this process, and returns its output."""
    with chdir(folder):
        done = run_command(arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def spread(margin):
    return [{"name": "default", "use": "spread", "params": {"margin": margin}}]


def rerun(settings, folder, since=None, until=None, now=None, **options):
    """Backtests a store, and returns the JSON document and the CSV rows by RFO."""
    out = io.StringIO()
    with Recording(settings, since, until, now) as recording:
        analysis = backtest(recording, make_run_spec(settings, folder, **options), out=out)
    return analysis.document(), {row["rfo_id"]: row for row in csv.DictReader(io.StringIO(out.getvalue()))}


def backtested(bench, since=None, until=None, delay=0.0, **changes):
    bench.engine.commit()
    settings = Settings.model_validate(merged(bench.tables, changes) | {"data_dir": bench.folder / "var"})
    return rerun(settings, bench.folder, since, until, bench.now(), delay=delay)


def with_feeds(bench):
    bench.step(FeedStatus("ob", True), FeedStatus("md", True))
    return bench


def auction(bench, rivals=(), prints=(), side="1", bond=ACME, **options):
    """Records a request for 100,000, its rivals during collection, and its prints as collection ends.

    Each rival and each print is a price and a face.
    """
    rfo = bench.request(side, bond=bond, **options)
    for quote in bench.priced(rfo):
        bench.accept(quote)
    bench.wait(1)
    levels = tuple(Level(*rival) for rival in rivals)
    bench.step(BookChanged(bond, Book(bids=levels) if side == "1" else Book(offers=levels)))
    bench.wait(3)
    bench.step(*(TradePrinted(bond, *each) for each in prints))
    return rfo


def finish(bench):
    """Runs on until every quote has ended."""
    bench.wait(30)
    for withdrawal in bench.withdrawals():
        bench.cancel(withdrawal)


def bounds(row):
    return int(row["certain_face"]), int(row["possible_face"])
