from datetime import UTC, datetime, timedelta

import pytest

from bot.control.status import Status, publish, running_status
from bot.system import locks


@pytest.mark.parametrize("hours", [-1, 1])
def test_a_bot_that_has_stopped_writing_is_noticed_even_if_the_clock_was_set_back(tmp_path, hours):
    with locks.lock(tmp_path, locks.RUNNING, 0):
        publish(tmp_path, Status(running=True, quoting=True, reasons=()), datetime.now(UTC) + timedelta(hours=hours))
        assert "no sign of life" in running_status(tmp_path).reasons[0]
