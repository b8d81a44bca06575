from datetime import UTC, datetime, timedelta

import pytest

from bot.bonds.curve import Curve
from bot.model.errors import UsageError
from tests.importers.reading import YESTERDAYS_CLOSE, read

CURVES = "Date,10 Yr,1.5 Month,6M\n2026-03-24,4.3,3.7,N/A\n2026-03-20,4.2,3.6,3.5\n2026-03-25 09:30,4.4,3.8,3.6\n"


def test_curves_are_read_in_order_of_time_and_tenor_less_empty_cells(tmp_path):
    assert read(tmp_path, "curve", CURVES, name="Swap")[0] == [
        Curve("swap", YESTERDAYS_CLOSE - timedelta(days=4), (0.125, 0.5, 10), (3.6, 3.5, 4.2), True),
        Curve("swap", YESTERDAYS_CLOSE, (0.125, 10), (3.7, 4.3), True),
        Curve("swap", datetime(2026, 3, 25, 13, 30, tzinfo=UTC), (0.125, 0.5, 10), (3.8, 3.6, 4.4)),
    ]


@pytest.mark.parametrize(
    ("options", "ten_years"), [({"as_of": "2026-03-24"}, 4.3), ({"as_of": "now", "force": True}, 4.4)]
)
def test_as_of_takes_one_curve_out_of_many(tmp_path, options, ten_years):
    [curve], _ = read(tmp_path, "curve", CURVES, **options)
    assert curve.yield_at(10) == ten_years


def test_a_curve_with_tiny_bill_rates_is_still_in_percent(tmp_path):
    [curve], _ = read(tmp_path, "curve", "1 Mo,5 Yr,10 Yr\n0.03,0.8,1.5\n", as_of="now")
    assert curve.yields == (0.03, 0.8, 1.5)


def test_a_tenor_at_zero_has_no_yield(tmp_path):
    [curve], _ = read(tmp_path, "curve", "2Y,5Y,8Y\n3.5,0,4.5\n", as_of="now")
    assert curve.yield_at(5) == 4


def test_a_curves_dates_are_in_the_one_order_that_keeps_them_out_of_the_future(tmp_path):
    curves, _ = read(tmp_path, "curve", "Date,10 Yr\n01/05/2026,4.2\n01/02/2026,4.1\n")
    assert [str(curve.as_of.date()) for curve in curves] == ["2026-01-02", "2026-01-05"]
    with pytest.raises(UsageError, match=r"no other date.*--dates"):
        read(tmp_path, "curve", "Date,10 Yr\n01/02/2026,4.1\n")


@pytest.mark.parametrize(
    "content",
    [
        "observation_date,DGS6MO,DGS5\n2026-03-20,3.5,3.9\n2026-03-23,.,.\n2026-03-24,3.6,4\n",
        '"Series Description","six months","five years"\n"Unit:","Percent","Percent"\n'
        '"Unique Identifier: ","H15/H15/RIFLGFCM06_N.B","H15/H15/RIFLGFCY05_N.B"\n'
        '"Time Period","RIFLGFCM06_N.B","RIFLGFCY05_N.B"\n2026-03-20,3.5,3.9\n2026-03-23,ND,ND\n2026-03-24,3.6,4\n',
        "Date,Tenor,Rate\n2026-03-24,5Y,4\n2026-03-20,6M,3.5\n2026-03-20,5Y,3.9\n2026-03-24,6M,3.6\n",
        "Date,Months,AAA\n2026-03-24,60,4\n2026-03-20,6,3.5\n2026-03-20,60,3.9\n2026-03-24,6,3.6\n",
    ],
    ids=["FRED", "H.15", "a row for each tenor", "tenors in months"],
)
def test_each_layout_gives_the_same_curves_and_no_holiday(tmp_path, content):
    assert read(tmp_path, "curve", content)[0] == [
        Curve("treasury", YESTERDAYS_CLOSE - timedelta(days=4), (0.5, 5), (3.5, 3.9), True),
        Curve("treasury", YESTERDAYS_CLOSE, (0.5, 5), (3.6, 4), True),
    ]


def test_among_several_columns_of_yields_the_curves_name_or_the_map_chooses(tmp_path):
    content = "TenorY,AAA,AA\n2,2.4,2.5\n7,2.7,2.9\n"
    with pytest.raises(UsageError, match=r'"AAA", "AA" could each be the yields.*--map yield='):
        read(tmp_path, "curve", content, as_of="now", name="municipal")
    for options in ({"name": "aa"}, {"map": ("yield=AA",)}):
        assert read(tmp_path, "curve", content, as_of="now", **options)[0][0].yields == (2.5, 2.9)


def test_real_yields_never_become_the_nominal_curve_in_silence(tmp_path):
    both = "DATE,DGS10,DFII10\n2026-03-24,4.3,1.9\n"
    assert [read(tmp_path, "curve", both, name=name)[0][0].yields for name in (None, "real")] == [(4.3,), (1.9,)]
    with pytest.raises(UsageError, match="--name real"):
        read(tmp_path, "curve", "DATE,DFII10\n2026-03-24,1.9\n")
    _, table = read(tmp_path, "curve", "Date,5 YR,7 YR,10 YR,20 YR,30 YR\n2026-03-24,1.4,1.6,1.9,2.3,2.6\n")
    assert "--name real" in table.warnings[0]
