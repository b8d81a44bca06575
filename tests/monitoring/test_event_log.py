import logging

from bot.model.commands import Halt, Resume
from bot.monitoring.event_log import RFOS_PER_SECOND, EventLog


def log_the_trail(bench, caplog):
    caplog.set_level(logging.INFO, "bot.monitoring.event_log")
    event_log = EventLog(lambda: bench.clock().steady, bench.reference.cached_name)
    bench.engine.commit()
    event_log.read(entry for _, entry in bench.trail.entries())
    return event_log


def test_the_event_log_tells_of_sessions_market_settings_halts_and_trades(bench, caplog):
    bench.fill(bench.live())
    bench.edit(limits={"max_quote_face": 300_000})
    bench.command(Halt("thin market", reduce_only=True))
    bench.command(Halt("lunch"))  # Its alert is logged, so the event log leaves it out.
    bench.command(Resume("back"))
    log_the_trail(bench, caplog)
    assert caplog.messages[-6:] == [
        "The market is open.",
        f"BWIC    100,000  US99000AAA79  {'Acme 5% 2032-06-01':46}  bid 99.750  (fair value 100.000)",
        f"BWIC    100,000  US99000AAA79  {'Acme 5% 2032-06-01':46}  FILL: bought at 99.750",
        "New settings in force (live mode, the file is tester's): limits.max_quote_face: 250000 -> 300000. "
        "Loosened: limits.max_quote_face.",
        "Set to reduce only by tester: thin market.",
        "Resumed by tester: back.",
    ]
    assert {"RQ logged on.", "TR has caught up."} < set(caplog.messages)
    assert caplog.records[-3].levelname == "WARNING"


def test_a_request_that_the_last_run_left_unpriced_is_passed_with_its_bond(bench, caplog):
    caplog.set_level(logging.INFO, "bot.monitoring.event_log")
    bench.pricer.submit = lambda job: None
    bench.request()
    bench.engine.commit()
    event_log, last_row = (
        EventLog(lambda: bench.clock().steady, bench.reference.cached_name, bench.state.rfos.values()),
        bench.trail.head()[0],
    )
    bench.restart()
    bench.engine.commit()
    event_log.read(entry for _, entry in bench.trail.entries(last_row))
    assert f"BWIC    100,000  US99000AAA79  {'Acme 5% 2032-06-01':46}  pass: restarted" in caplog.messages


def test_a_burst_gets_a_few_lines_and_a_count_but_its_fills_are_all_listed(bench, caplog):
    for _ in range(RFOS_PER_SECOND + 30):
        bench.request(size=900)
    bench.fill(bench.live())
    event_log = log_the_trail(bench, caplog)
    bench.pause(1)
    event_log.read([])
    kinds = [record.fields["kind"] for record in caplog.records]
    assert (kinds.count("pass"), kinds.count("quote"), kinds.count("fill")) == (RFOS_PER_SECOND, 0, 1)
    assert caplog.messages[-1] == "31 more RFOs: 1 quoted, 30 passed. The trail has each."
