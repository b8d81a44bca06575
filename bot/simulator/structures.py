"""A made-up bond of each structure that is not a plain bullet or callable, and the made-up CPI that the TIPS needs."""

from datetime import date
from typing import Any

from msgspec.structs import replace

from bot.bonds.inflation import Cpi, reference_cpi_on
from bot.bonds.terms import Bond, Call, Redemption, Sink, Step

_CPI_YEARS = 3
_CPI_OF_2023, _YEARLY_INFLATION = 300.0, 0.025


def made_up_cpi(day: date) -> Cpi:
    """Returns a steadily rising CPI for the few years before the month of `day`."""
    this_month = 12 * day.year + day.month - 1
    return {
        date(month // 12, month % 12 + 1, 1): round(_CPI_OF_2023 * (1 + _YEARLY_INFLATION) ** (month / 12 - 2023), 3)
        for month in range(this_month - 12 * _CPI_YEARS, this_month)
    }


def structured_bonds(day: date) -> list[tuple[Bond, float]]:
    """Returns the bonds, with no identifiers yet, each with its spread over the Treasury curve in percent."""

    def after(years: int) -> date:
        return date(day.year + years, 6, 15)

    def agency(coupon: float, years: int, **terms: Any) -> tuple[Bond, float]:
        return Bond("", "agency", coupon, after(years), issuer="Toyland Farm Credit", rating="AA", **terms), 0.25

    def corporate(coupon: float, maturity: date, **terms: Any) -> tuple[Bond, float]:
        bond = Bond("", "corporate", coupon, maturity, calls=(), issuer="Toyland Railways", sector="transport")
        return replace(bond, rating="A", seniority="senior", **terms), 0.8

    def municipal(years: int, **terms: Any) -> tuple[Bond, float]:
        bond = Bond("", "municipal", 5.0, after(years), issuer="Toyland Harbour", sector="transport", state="NY")
        return replace(bond, rating="AA", **terms), -0.9

    def quarters(*years: int) -> tuple[Sink, ...]:
        return tuple(Sink(after(each), 25.0) for each in years)

    def par_call(years: int) -> tuple[Call, ...]:
        return (Call(after(years), 100.0),)

    base_cpi = float(reference_cpi_on(after(-2), made_up_cpi(day)))
    tips = Bond("", "treasury", 1.75, after(8), "tips", dated=after(-2), reference_cpi=base_cpi)
    return [
        agency(5.0, 9, calls=par_call(2), call_style="discrete"),
        agency(5.0, 9, calls=par_call(-1), call_style="once"),
        agency(3.5, 10, kind="step-up", calls=par_call(3), steps=(Step(after(3), 4.5), Step(after(6), 6.0))),
        corporate(5.5, after(12), calls=par_call(-1), call_style="make-whole"),
        corporate(6.0, after(9), status="called", redemption=Redemption(after(2), 101.0)),
        corporate(5.25, after(10), kind="sinking", sinks=quarters(7, 8, 9, 10)),
        corporate(4.5, after(6), factor=0.75, sinks=quarters(-1, 4, 5, 6)),
        corporate(5.35, date(day.year + 7, 2, 28)),
        municipal(15, status="pre-refunded", calls=par_call(3), redemption=Redemption(after(3), 100.0)),
        municipal(20, calls=par_call(8), sinks=quarters(17, 18, 19, 20)),
        (replace(tips, issuer="Toyland Treasury"), -2.3),
    ]
