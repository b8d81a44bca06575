from datetime import timedelta

from bot.backtest.recording.log_import import import_log
from bot.store.history import HistoryStore
from bot.store.reference.bulk import CHUNK_ROWS
from tests.backtest.lab import backtested
from tests.importers.logs import message
from tests.support.bench import START
from tests.support.script import ACME, stamp


def test_messages_are_kept_once_byte_for_byte_and_come_back_in_order_of_time(place):
    texts = [b"\\N\t\n\0\xff%d" % number for number in range(CHUNK_ROWS + 2)]
    messages = [(START + timedelta(seconds=number), 7, "rq", "R", text) for number, text in enumerate(texts)]
    with HistoryStore(*place) as history:
        assert list(history.add(messages[-3:], keep=False)) == list(history.add(messages[-3:])) == [messages[-3:]]
        assert [each for new in history.add(messages) for each in new] == messages[:-3]
        assert [text for page in history.pages(None, None) for _, text in page] == texts
        assert history.requests(messages[1][0], messages[3][0]) == 2


def test_a_backtest_reads_the_trail_the_reference_data_and_an_imported_log(place, bench_at):
    bench, later = bench_at(place), START + timedelta(minutes=5)
    bench.fill(bench.live(tags={131: "OURS"}))
    bench.mark(ACME, 101)
    fields = {131: "LOGGED", 48: ACME, 22: 4, 54: 1, 38: 100, 62: stamp(later + timedelta(seconds=5))}
    (log := bench.folder / "fix.log").write_text(message("R", later, fields))
    import_log(bench.settings, log)
    rows = backtested(bench)[1]
    assert {rfo: float(row["price"]) for rfo, row in rows.items()} == {"OURS": 99.75, "LOGGED": 100.75}
