import pytest

from bot.backtest.fill_model.reserves import ReserveCurve, RivalMargins


def test_the_chance_of_meeting_a_reserve_depends_on_the_margins_that_it_met_and_refused():
    curve, alone = ReserveCurve(), RivalMargins()
    for margin, traded in ((0.1, 8), (0.3, 4), (0.5, 2)):
        for number in range(10):
            curve.learn(margin, number < traded, alone)
    assert curve.chance(0.2, None, None, alone) == pytest.approx(0.6)
    assert curve.chance(0.1, None, 0.5, alone) == pytest.approx((0.8 - 0.2) / (1 - 0.2))
    assert curve.chance(0.3, 0.1, None, alone) == pytest.approx(0.4 / 0.8)
    assert [curve.chance(0.2, 0.3, None, alone), curve.chance(0.2, None, 0.1, alone)] == [1, 0]
    assert [curve.chance_met(0.05), curve.chance_met(0.51)] == [0.8, 0]
