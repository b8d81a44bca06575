"""The migrations produce the tables that the code declares, and the reference store's views answer in SQL."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command, config
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace

from bot.bonds.terms import Bond, Call, Redemption, Sink, Step
from bot.model.errors import Failure
from bot.model.reference import Listing, Mark
from bot.store import formats, history
from bot.store.database import Database
from bot.store.reference import tables as reference
from bot.store.reference.store import ReferenceStore
from bot.store.trail import tables as trail
from bot.store.trail.rows import Row

NOW = datetime(2026, 3, 24, 15, 0, 0, 123456, UTC)
FIGI = "BBG000BLNNH6"
PLAIN = Bond("US00206RCP55", "corporate", 0.0, date(2035, 5, 15))
EVERY_TERM = Bond(
    "US023135CF19",
    "municipal",
    0.1 + 0.2,
    date(2031, 4, 13),
    kind="floater",
    cusip="023135CF1",
    figi=FIGI,
    dated=date(2020, 1, 2),
    first_coupon=date(2020, 7, 13),
    frequency=4,
    day_count="act/act",
    calls=(Call(date(2028, 4, 13), 101 + 1 / 3), Call(date(2029, 4, 13), 100.0)),
    status="null",
    factor=1 / 3,
    min_denomination=10**12,
    increment=0,
    issuer='Café "d\'Or" \\u0000 100% :x 🏦',
    sector="Utility",
    rating="AA",
    state="",
    tax_status="007",
    issue_price=99.00000000000001,
    description="[1, 2]\t\\N",
    last_coupon=date(2031, 1, 13),
)
LATER_TERMS = replace(
    PLAIN,
    call_style="make-whole",
    redemption=Redemption(date(2029, 4, 13), 100.1),
    sinks=(Sink(date(2030, 4, 13), 100 / 3),),
    steps=(Step(date(2028, 4, 13), 5.5),),
    seniority="senior",
    reference_cpi=161.55484,
    end_of_month=False,
)


@pytest.mark.parametrize(("branch", "module"), [("trail", trail), ("reference", reference), ("history", history)])
def test_the_migrations_produce_exactly_the_declared_tables(place, branch, module):
    def is_declared(name, kind, _):
        return kind != "table" or name not in ("environment", f"{branch}_version")

    with Database(branch, *place) as database:
        formats.prepare(database.engine, branch, "test")
        with database.engine.connect() as connection:
            options = {"include_name": is_declared, "compare_server_default": True}
            assert compare_metadata(MigrationContext.configure(connection, opts=options), module.metadata) == []
            for table in module.metadata.tables.values():  # Alembic compares neither keys nor the order of columns.
                stored = sa.Table(table.name, sa.MetaData(), autoload_with=connection)
                assert (stored.c.keys(), stored.primary_key.c.keys()) == (table.c.keys(), table.primary_key.c.keys())


def test_rows_and_bonds_have_a_field_for_each_column():
    assert list(Row._fields) == trail.trail.c.keys()
    assert {*Bond.__struct_fields__, "number", "batch"} == set(reference.bonds.c.keys())


@pytest.mark.parametrize(
    "bonds", [[EVERY_TERM, PLAIN], [LATER_TERMS], [replace(PLAIN, calls=(), increment=0, state="")]]
)
def test_every_term_comes_back_exactly_and_a_second_import_adds_no_version(place, bonds):
    with ReferenceStore(*place) as store:
        for _ in range(2):
            batch = store.load(NOW, bonds=bonds)
            assert [store.find(bond.id, batch).bond for bond in bonds] == bonds
    assert place.sql("reference", "SELECT count(*) FROM bonds") == [(len(bonds),)]


def store_in_format_0001(place, terms):
    """Writes each JSON text as release 0.1.0 did, in a batch of its own."""
    settings = config.Config()
    settings.set_main_option("script_location", str(formats.MIGRATIONS))
    settings.set_main_option("path_separator", "newline")
    settings.set_main_option("version_locations", str(formats.MIGRATIONS / "reference"))
    with Database("reference", *place) as database, database.engine.begin() as connection:
        settings.attributes.update(connection=connection, version_table="reference_version")
        command.upgrade(settings, "0001")
        insert = sa.text("INSERT INTO bonds (id, batch, terms) VALUES (:id, :batch, :terms)")
        for batch, (bond_id, text) in enumerate(terms, 1):
            connection.execute(insert, {"id": bond_id, "batch": batch, "terms": text})
            connection.execute(reference.batches.insert().values((batch, "bonds", 0, "", "", 1, batch, 0)))


def test_the_upgrade_from_json_keeps_every_version_of_every_term_and_imports_go_on(place):
    versions = [EVERY_TERM, PLAIN, replace(PLAIN, calls=()), replace(EVERY_TERM, rating=None, coupon=5)]
    store_in_format_0001(place, [(bond.id, reference.json_text(bond)) for bond in versions])
    formats.upgrade(*place, "production")
    with ReferenceStore(*place) as store:
        assert [store.find(bond.id, batch) for batch, bond in enumerate(versions, 1)] == [*map(Listing, versions)]
        batch = store.load(NOW, bonds=[versions[-1], PLAIN])
        assert store.find(PLAIN.id, batch) == Listing(PLAIN)
    assert place.sql("reference", "SELECT number, batch FROM bonds ORDER BY 1") == [(n, n) for n in range(1, 6)]


@pytest.mark.parametrize("damaged", ['{"id": "cut sh', '{"product": "agency", "coupon": 5}'])
def test_an_upgrade_that_meets_a_damaged_bond_leaves_the_old_format_whole(place, damaged):
    store_in_format_0001(place, [(PLAIN.id, reference.json_text(PLAIN)), (FIGI, damaged)])
    before = place.sql("reference", "SELECT * FROM bonds ORDER BY number")
    with pytest.raises(Failure, match="reference store cannot be used"):
        formats.upgrade(*place, "production")
    assert formats.outdated_branches(*place, "production") == {"reference": "0001"}
    assert place.sql("reference", "SELECT * FROM bonds ORDER BY number") == before


def test_the_views_give_the_latest_terms_and_the_marks_in_force_under_a_bonds_current_id(place):
    def mark(price, days, source=None):
        return Mark(FIGI, NOW + timedelta(days), Decimal(price), source=source)

    bond = replace(EVERY_TERM, issuer="Amazon")
    with ReferenceStore(*place) as store:
        store.load(NOW, bonds=[replace(bond, id=FIGI, cusip=None), PLAIN], marks=[mark(98, -1), mark(97, 0, "b")])
        store.load(NOW, bonds=[replace(bond, rating="B")], marks=[mark("99.5", 0)])
        store.load(NOW, bonds=[bond], marks=[mark(90, -2)])
        with store.writing("", lambda: NOW) as batch:
            batch.add_marks([mark(50, 1, "b"), mark(50, 1, "c")], lambda *_: True)
        with store.engine.connect() as connection:
            assert list(connection.execute(sa.text("SELECT * FROM current_bonds")).keys()) == reference.bonds.c.keys()
    bonds = place.sql("reference", "SELECT id, issuer, rating FROM current_bonds ORDER BY id")
    assert bonds == [(PLAIN.id, None, None), (bond.id, "Amazon", "AA")]
    marks = place.sql("reference", "SELECT id, source, price, yield, on_hold, as_of FROM current_marks ORDER BY price")
    as_of = NOW.replace(microsecond=0) if place.url else "2026-03-24 15:00:00"
    assert marks == [(bond.id, "b", 97, None, True, as_of), (bond.id, None, 99.5, None, False, as_of)]
    example = re.search(r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/database.md").read_text(), re.S)[1]
    assert {(row[0], row[-1]) for row in place.sql("reference", example)} == {(bond.id, 97), (bond.id, 99.5)}
