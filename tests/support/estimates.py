"""Helpers that give a `Bench` files through the real importers, and bonds with no marks."""

from datetime import date

from bot.bonds.calendar import day_of, settlement
from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.importers.options import ImportOptions
from bot.simulator.issuers import made_up_issuers
from bot.tools.imports import import_file

UNMARKED = isin_of(cusip_with_check("99003AAA"))
TERMS = Bond(UNMARKED, "corporate", 5, date(2032, 1, 13), calls=(), issuer="Zenith", rating="A", sector="Utilities")
"""On the bench's first day it settles on a coupon date with five years to run, so a price of 100 is a yield of 5."""


def on(*stand_ins, **limits):
    """Returns the tables of settings that quote corporates on those stand-ins."""
    return {"fair_value": {"corporate": {"estimates": list(stand_ins)}}, "limits": limits}


def imported(bench, kind, *lines, **options):
    (file := bench.folder / f"{kind}.csv").write_text("\n".join(lines) + "\n")
    bench.engine.commit()
    result = import_file(bench.settings, kind, file, ImportOptions(**options), clock=bench.now)
    bench.load()
    return result


def import_yields(bench, yields):
    return imported(bench, "marks", "id,yield", *(f"{bond},{each:.4f}" for bond, each in yields.items()), as_of="now")


def import_flat_curve(bench, level):
    imported(bench, "curve", "1Y,30Y", f"{level},{level}", as_of="now")


def load_issuers(bench, count=18):
    """Loads the simulator's corporate issuers with no marks, and returns their bonds and the true yield of each."""
    day = day_of(bench.now())
    priced = [(bond, price) for bond, price in made_up_issuers(count, 1, day) if bond.product == "corporate"]
    bench.load(bonds=[bond for bond, _ in priced])
    yields = {bond.id: Pricing(bond, settlement(day)).at_price(price).yield_ for bond, price in priced}
    return [bond for bond, _ in priced], yields


def fair_of(bench, bond=UNMARKED):
    """Requests a bid, and returns the fair value that the strategy was shown."""
    story = bench.story(bench.request(bond=bond, size=10))
    assert story.fair, (story.reason, story.detail)
    return story.fair
