from datetime import date

import pytest

from bot.model.errors import Failure
from tests.importers.reading import read


@pytest.mark.parametrize(
    "content",
    [
        "date,cpi\n2025-01,317.671\n2025-03,319.799\n",
        "observation_date,CPIAUCNS\n2025-01-01,317.671\n2025-02-01,\n2025-03-01,319.799\n",
        "date;cpi\n01.01.2025;317,671\n01.03.2025;319,799\n",
        "Month,CPI-U\nJan-25,317.671\nMar-25,319.799\n",
        "Not Seasonally Adjusted\nYear,Jan,Feb,Mar,HALF1\n2025,317.671,-(X),319.799,320\n",
        "Series ID,Year,Period,Value\nCUUR0000SA0,2025,M01,317.671\nCUUR0000SA0,2025,M03,319.799\n,2025,M13,322\n",
    ],
)
def test_each_layout_gives_the_same_months_and_names_the_gap(tmp_path, content):
    levels, table = read(tmp_path, "cpi", content)
    assert levels == {date(2025, 1, 1): 317.671, date(2025, 3, 1): 319.799}
    assert "no CPI for 2025-02" in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("observation_date,CPIAUCSL\n2025-01-01,319.086\n", "not seasonally adjusted.*CPIAUCNS"),
        ("date,cpi\n2025-01-01,315.5\n2025-01-02,315.51\n", "second CPI for 2025-01.*daily reference CPI"),
        ("date,cpi\n2025-01,317.671\n2025-02,31.9082\n", "moves from 317.671 to 31.9082"),
    ],
)
def test_a_series_that_tips_do_not_follow_is_refused(tmp_path, content, message):
    with pytest.raises(Failure, match=message):
        read(tmp_path, "cpi", content)
