from datetime import UTC, datetime

import pytest

from bot.audit.period import period
from bot.model.errors import UsageError


def test_a_date_stands_for_its_whole_day_in_new_york():
    assert period("2027-01-12", "2027-01-12") == (
        datetime(2027, 1, 12, 5, tzinfo=UTC),
        datetime(2027, 1, 13, 5, tzinfo=UTC),
    )
    assert period("2027-07-01T09:30", None) == (datetime(2027, 7, 1, 13, 30, tzinfo=UTC), None)


@pytest.mark.parametrize(("start", "end"), [("soon", None), (None, "2027-02-30"), ("2027-01-13", "2027-01-12")])
def test_a_period_that_makes_no_sense_is_refused(start, end):
    with pytest.raises(UsageError, match="--"):
        period(start, end)
