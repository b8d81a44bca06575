from decimal import Decimal

from bot.backtest.recording.recording import Recording
from bot.model.reference import Mark
from tests.support.script import ACME


def test_another_process_sees_no_mark_that_was_imported_after_the_recording_was_opened(bench):
    bench.request()
    bench.engine.commit()
    with Recording(bench.settings, now=bench.now()) as first:
        bench.wait(60)
        bench.load(marks=[Mark(ACME, bench.now(), price=Decimal("100.1"))])
        with first.opener()() as second:
            assert second.archive.bond(ACME) == first.archive.bond(ACME)
            assert (second.archive.read_at, second.archive.learned) == (first.archive.read_at, first.archive.learned)
