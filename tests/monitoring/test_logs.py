import json
import logging
from decimal import Decimal

from bot.model.commands import Halt, Resume
from bot.monitoring.event_log import RFOS_A_SECOND, EventLog
from bot.monitoring.logs import OLD_FILES, log_to_file
from bot.system.background_queue import BackgroundQueue
from tests.support.peer import eventually

log = logging.getLogger("bot.test")


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_log_file_has_one_json_object_for_each_line(tmp_path):
    with log_to_file(tmp_path):
        log.warning("Two\nlines and a bad byte \udcff", extra={"fields": {"price": Decimal("99.750")}})
        log.error("It broke", exc_info=ValueError("why"))
    first, second = lines(tmp_path / "logs/rfobot.jsonl")
    assert (first["level"], first["message"], first["price"]) == ("warning", "Two\nlines and a bad byte \\udcff", 99.75)
    assert second["traceback"] == "ValueError: why"


def test_the_log_rotates_and_keeps_a_fixed_number_of_old_files(tmp_path):
    with log_to_file(tmp_path, file_bytes=1000):
        for number in range(300):
            log.warning("Line %s", number)
    sizes = [path.stat().st_size for path in (tmp_path / "logs").iterdir()]
    assert (len(sizes), max(sizes) <= 1000) == (OLD_FILES + 1, True)
    assert lines(tmp_path / "logs/rfobot.jsonl")[-1]["message"] == "Line 299"


def test_a_log_file_that_cannot_be_written_loses_its_lines_in_silence(tmp_path, capfd):
    (tmp_path / "logs/rfobot.jsonl").mkdir(parents=True)
    with log_to_file(tmp_path):
        log.warning("Lost")
    assert capfd.readouterr() == ("", "")


def test_last_words_are_on_disk_when_the_call_returns(tmp_path):
    with log_to_file(tmp_path):
        log.critical("The process ends")
        assert lines(tmp_path / "logs/rfobot.jsonl")[0]["message"] == "The process ends"


def test_a_relay_whose_handler_fails_goes_on_and_drops_only_the_oldest_when_full(caplog):
    handled = []
    queue = BackgroundQueue("test", lambda items: handled.extend([1 // item for item in items]), most=2)
    queue.put(0)
    with queue:
        eventually(lambda: "The test failed" in caplog.text)
        for item in (0, 1, -1):
            queue.put(item)
    assert handled == [1, -1]


def comment(bench, caplog):
    caplog.set_level(logging.INFO, "bot.monitoring.event_log")
    event_log = EventLog(lambda: bench.clock().steady)
    bench.engine.commit()
    event_log.read(entry for _, entry in bench.trail.entries())
    return event_log


def test_the_commentary_tells_of_sessions_market_settings_halts_and_trades(bench, caplog):
    bench.fill(bench.live())
    bench.edit(limits={"max_quote_face": 300_000})
    bench.command(Halt("thin market", reduce_only=True))
    bench.command(Halt("lunch"))  # Its alert is logged, so the commentary leaves it out.
    bench.command(Resume("back"))
    comment(bench, caplog)
    assert caplog.messages[-6:] == [
        "The market is open.",
        "BWIC    100,000  US99000AAA79  bid 99.750  (fair value 100.000)",
        "BWIC    100,000  US99000AAA79  FILL: bought at 99.750",
        "New settings in force (live mode, the file is tester's): limits.max_quote_face: 250000 -> 300000. "
        "Loosened: limits.max_quote_face.",
        "Set to reduce only by tester: thin market.",
        "Resumed by tester: back.",
    ]
    assert {"RQ logged on.", "TR has caught up."} < set(caplog.messages)
    assert caplog.records[-3].levelname == "WARNING"


def test_a_burst_gets_a_few_lines_and_a_count_but_its_fills_are_all_listed(bench, caplog):
    for _ in range(RFOS_A_SECOND + 30):
        bench.request(size=900)
    bench.fill(bench.live())
    event_log = comment(bench, caplog)
    bench.pause(1)
    event_log.read([])
    kinds = [record.fields["kind"] for record in caplog.records]
    assert (kinds.count("pass"), kinds.count("quote"), kinds.count("fill")) == (RFOS_A_SECOND, 0, 1)
    assert caplog.messages[-1] == "31 more RFOs: 1 quoted, 30 passed. The trail has each."
