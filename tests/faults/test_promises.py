import pytest

from benchmarks.break_promises import BREAKS, sabotaged
from tests.faults.kills import survive_kills
from tests.faults.world import World


@pytest.mark.parametrize("seed", [*range(25), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(25, 60))])
def test_the_promises_hold_on_a_bad_day(seed):
    """A failing seed runs alone with: python -m tests.faults SEED"""
    assert World(seed).run().exchange.records.requested


@pytest.mark.slow
def test_the_promises_hold_on_a_busy_day_with_every_feature():
    """A failing seed runs alone with: python -m tests.faults --busy SEED"""
    world = World(17, busy=True).run()
    assert world.judge.on_estimates
    assert {"refit", "print", "start from a checkpoint", "adjust price", "takeover from a dead leader"} <= {
        *world.faults
    }


@pytest.mark.parametrize("seed", [530, 860, 973])
def test_a_closing_ticket_or_a_late_expiry_is_not_taken_for_a_sign_that_the_venue_is_reading(seed):
    assert World(seed).run().faults["venue stops reading"]


@pytest.mark.slow
def test_no_quote_is_sent_in_behind_others_when_a_stalled_venue_reads_a_little():
    assert World(3638, busy=True).run().faults["venue stops reading"] == 2


def test_a_hung_strategy_leaves_no_quote_standing_on_a_value_that_has_been_overridden():
    assert World(744).run().faults["adjust price"]


@pytest.mark.slow
def test_nothing_is_lost_or_doubled_by_kill_9(tmp_path):
    assert survive_kills(tmp_path, rounds=4)["fills"]


def test_each_promise_has_a_sabotage_that_still_finds_the_text_it_patches():
    assert {promise for promise, _, *edit in BREAKS if compile(sabotaged(*edit), edit[0], "exec")} == set(range(1, 11))
