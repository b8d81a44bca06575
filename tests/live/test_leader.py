"""The leader's lease, on the virtual clock. tests/store/test_standby.py has two real bots."""

from types import SimpleNamespace

import pytest

from bot.live.leader import Leader
from bot.model.leadership import LEASE_SECONDS


@pytest.mark.parametrize(("paired", "frozen_seconds", "sent"), [(True, 3, 1), (True, LEASE_SECONDS, 0), (False, 9, 1)])
def test_a_price_is_not_sent_after_a_freeze_in_which_a_standby_may_have_taken_over(bench, paired, frozen_seconds, sent):
    store = SimpleNamespace(leader=lambda: None, waiting_commands=tuple, report_leader=lambda *_: None)
    sessions = SimpleNamespace(next_outbound=lambda _: 1)
    parts = bench.settings, store, bench.trail, bench.kernel, bench.wire, sessions
    Leader(*parts, bench.kernel.handle, bench.clock, paired).renew()

    def freeze_after_the_commit():
        bench.trail.after = lambda: None
        bench.clock.advance_to(bench.clock().steady + frozen_seconds)

    bench.trail.after = freeze_after_the_commit
    rfo = bench.request(valid=20)
    assert len(bench.priced(rfo)) == sent
    assert [row.kind for row in bench.trail.about(rfo)].count("quoted") == 1
