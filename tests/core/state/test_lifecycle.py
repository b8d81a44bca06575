"""The table of a quote's phases."""

from bot.core.state.lifecycle import TRANSITIONS, Phase


def test_every_phase_can_be_reached_and_leads_to_the_end():
    def reachable(phase):
        seen = {phase}
        for _ in Phase:
            seen |= {following for each in seen for following in TRANSITIONS.get(each, {}).values()}
        return seen

    assert reachable(Phase.PRICING) == set(Phase)
    assert all(Phase.ENDED in reachable(phase) for phase in Phase)
