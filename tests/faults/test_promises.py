import pytest

from tests.faults.kills import survive_kills
from tests.faults.world import World


@pytest.mark.parametrize("seed", range(200))
def test_the_promises_hold_on_a_bad_day(seed):
    """A failing seed runs alone with: python -m tests.faults SEED"""
    assert World(seed).run().exchange.records.requested


def test_nothing_is_lost_or_doubled_by_kill_9(tmp_path):
    assert survive_kills(tmp_path, rounds=4)["fills"]
