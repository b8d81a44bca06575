from datetime import UTC, datetime, timedelta

from bot.fix.transport.file_log import FileLog
from bot.system import locks
from bot.tools.archive_logs import archive_fix_logs, delete_fix_logs


def test_a_full_log_is_closed_off_with_every_line_and_only_logs_that_nobody_has_open_are_archived(tmp_path):
    (tmp_path / "fix").mkdir()
    log = FileLog(current := tmp_path / "fix/log/rq.messages.current.log", file_bytes=100)
    for number in range(10):
        log.write(f"line {number}")
        log.flush()
    log.close()
    files = sorted(current.parent.iterdir())
    lines = [line.partition(" : ")[2] for file in files for line in file.read_text().splitlines()]
    assert (len(files), lines) == (4, [f"line {number}" for number in range(10)])
    now, day = datetime.now(UTC), timedelta(days=1)
    with locks.lock(tmp_path, locks.WRITING):
        assert [archive_fix_logs(tmp_path, now - day), archive_fix_logs(tmp_path, now + day)] == [0, 3]
    assert (archive_fix_logs(tmp_path, now + day), list(current.parent.iterdir())) == (1, [])
    assert [delete_fix_logs(tmp_path, now - day), delete_fix_logs(tmp_path, now + day)] == [0, 4]
