from datetime import UTC, datetime, timedelta

import pytest

from bot.model.adjustments import Adjustment
from bot.model.commands import Adjust, Halt
from tests.support.script import ACME, NOTE


@pytest.fixture
def trade():
    """Has a bench trade on 12 January and on 1 February, and ends widened, halted and with a quote open."""

    def trade(bench):
        bench.hold({NOTE: 500_000})
        fills = [bench.fill(bench.live())]
        bench.mark(ACME, 100.25)
        bench.bust(bench.fill(bench.live()))
        bench.reason(size=999, tags={131: 'BIG,"payload":'})
        bench.pause((datetime(2027, 2, 1, 15, tzinfo=UTC) - bench.now()).total_seconds())
        bench.mark(ACME, 100.5)
        bench.correct(fills[0], 50, "99.5")
        bench.reason(tags={131: 'BIG,"payload":'})
        fills.append(bench.fill(bench.live()))
        bench.mark(ACME, 100.75)
        bench.live()
        bench.command(
            Adjust(Adjustment(kind="widen", until=bench.now() + timedelta(days=1), reason="news", points=0.1))
        )
        bench.command(Halt("a test"))
        bench.engine.commit()
        return fills

    return trade
