from datetime import UTC, datetime

import pytest

from bot.bonds.curve import TREASURY, Curve

CURVE = Curve(TREASURY, datetime(2026, 3, 24, 21, tzinfo=UTC), (0.25, 2, 10), (4.0, 3.5, 4.5))


@pytest.mark.parametrize(("years", "yield_"), [(0, 4), (0.25, 4), (1.125, 3.75), (2, 3.5), (4, 3.75), (40, 4.5)])
def test_a_curve_is_linear_between_tenors_and_flat_beyond_them(years, yield_):
    assert CURVE.yield_at(years) == pytest.approx(yield_)
