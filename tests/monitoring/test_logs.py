import json
import logging
from decimal import Decimal

from bot.monitoring.logs import OLD_FILES, log_to_file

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


def test_a_critical_line_is_on_disk_when_the_call_returns(tmp_path):
    with log_to_file(tmp_path):
        log.critical("The process ends")
        assert lines(tmp_path / "logs/rfobot.jsonl")[0]["message"] == "The process ends"
