import shutil
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bot.bonds.curve import Curve
from bot.bonds.terms import Bond, Call, Sink
from bot.model.errors import Failure, UsageError
from bot.model.reference import Listing, Mark, Restriction
from bot.store.reference.store import ReferenceStore

NOW = datetime(2026, 3, 24, 15, 0, 0, 123456, UTC)
DAY = timedelta(days=1)
ISIN, CUSIP, FIGI = "US023135CF19", "023135CF1", "BBG000BLNNH6"
AMAZON = Bond(ISIN, "corporate", 3.3, date(2027, 4, 13), cusip=CUSIP, figi=FIGI, issuer="Amazon.com, Inc.")
ATT = Bond("US00206RCP55", "corporate", 4.5, date(2035, 5, 15), calls=(Call(date(2034, 11, 15), 100.0),))


@pytest.fixture(scope="module")
def migrated_schema(cluster):
    with cluster.schema() as url:
        ReferenceStore(Path(), url).close()
        yield url


@pytest.fixture
def place(request, make_place, empty_stores):
    """A migrated and empty store. Emptying the tables of one schema is much quicker than migrating a new one."""
    place = make_place()
    if not place.url:
        shutil.copytree(empty_stores, place.data_dir)
        return place
    request.getfixturevalue("cluster").empty(url := request.getfixturevalue("migrated_schema"))
    return place._replace(url=url)


@pytest.fixture
def store(place):
    with ReferenceStore(*place) as store:
        yield store


def mark(price, days=0, source=None, id=ISIN):
    return Mark(id, NOW + days * DAY, Decimal(price), source=source)


def curve(days, level=4.0, closing=True):
    return Curve("treasury", NOW + days * DAY, (1.0, 10.0), (level, 4.5), closing)


def load_checked(store, *marks):
    """Loads with a limit of two points on a jump."""
    with store.writing("", lambda: NOW) as batch:
        batch.add_marks(marks, lambda _, old, new: abs(new.price - old.price) > 2)
    return batch.number


def count(place, table):
    return place.sql("reference", f"SELECT count(*) FROM {table}")[0][0]


@pytest.mark.parametrize("identifier", [ISIN, CUSIP, FIGI])
def test_find_by_any_identifier_gives_the_bond_and_its_exact_mark(store, identifier):
    batch = store.load(NOW, bonds=[AMAZON, ATT], marks=[mark("99.123456789012345678", id=FIGI)])
    assert store.find(identifier, batch) == Listing(AMAZON, (mark("99.123456789012345678"),))
    assert store.id_of(identifier, batch) == ISIN


@pytest.mark.parametrize("identifier", ["023135CF2", "US023135CF18", "", "caf\udce9 caf\udce9", "a\0b", "é" * 9])
def test_find_of_an_unknown_or_malformed_identifier_gives_nothing(store, identifier):
    assert store.find(identifier, store.load(NOW, bonds=[AMAZON])) is None


def test_a_list_is_found_at_once_in_its_own_order_whatever_it_holds(store):
    marks = [mark("99", source="b"), mark("98", source="a"), mark("101", id=ATT.id)]
    batch = store.load(NOW, bonds=[AMAZON, ATT], marks=marks)
    amazon, att = Listing(AMAZON, tuple(marks[:2])), Listing(ATT, (marks[2],))
    asked = [ATT.id, FIGI, "a\0b", CUSIP, '"\\', ISIN, ATT.id]
    assert store.find_all(asked, batch) == [att, amazon, None, amazon, None, amazon, att]
    assert store.find_all(asked[:2], batch + 1) == [None, None]


def test_a_batch_keeps_the_last_of_several_versions_of_a_bond(store):
    batch = store.load(NOW, bonds=[ATT, replace(ATT, rating="A"), replace(ATT, rating="BBB")])
    assert store.find(ATT.id, batch).bond.rating == "BBB"


def test_issuers_are_the_names_of_all_versions_or_else_their_descriptions(store):
    store.load(NOW, bonds=[AMAZON, ATT])
    store.load(NOW, bonds=[replace(ATT, issuer="", description="AT&T 4.5 2035")])
    assert store.issuers() == {"Amazon.com, Inc.", "", "AT&T 4.5 2035"}


def test_find_by_the_cusip_of_a_foreign_isin_gives_that_bond(store):
    bond = Bond("CA135087K379", "agency", 1.25, date(2030, 6, 1), cusip="135087K37")
    assert store.find("135087K37", store.load(NOW, bonds=[bond])).bond == bond


def test_a_bond_known_by_figi_keeps_terms_and_marks_when_its_isin_arrives(store):
    first = store.load(NOW, bonds=[replace(AMAZON, id=FIGI, cusip=None)], marks=[mark("99", id=FIGI)])
    with store.writing("", lambda: NOW) as batch:
        batch.add_bonds([replace(AMAZON, issuer=None)], given=())
    assert batch.bonds.renamed == [FIGI]
    assert list(store.listings(batch.number)) == [Listing(AMAZON, (mark("99"),))]
    assert store.find(FIGI, batch.number).bond.id == ISIN
    assert (store.find(FIGI, first).bond.id, store.find(ISIN, first)) == (FIGI, None)


def test_each_batch_answers_as_it_did_whatever_came_later(store):
    store.load(NOW, bonds=[AMAZON])
    store.load(NOW + DAY, marks=[mark("99")])
    store.load(NOW + 2 * DAY, bonds=[replace(AMAZON, status="called")], marks=[mark("100", 1)])
    store.load(NOW + 3 * DAY, marks=[mark("101", 2)], restrictions=[Restriction(id=CUSIP)])
    assert [store.find(CUSIP, batch) for batch in range(4)] == [
        None,
        Listing(AMAZON),
        Listing(AMAZON, (mark("99"),)),
        Listing(replace(AMAZON, status="called"), (mark("100", 1),)),
    ]
    assert [store.batch_at(NOW + days * DAY) for days in (-1, 0, 1.5, 9)] == [0, 1, 2, 4]
    assert [(batch.number, batch.kind, batch.learned, batch.rows) for batch in store.batches(after=2)] == [
        (3, "bonds and marks", NOW + 2 * DAY, 2),
        (4, "marks and restricted", NOW + 3 * DAY, 2),
    ]


def test_asking_for_a_batch_before_it_exists_does_not_spoil_the_later_answer(store):
    assert (store.find(ISIN, 1), store.curves("treasury", 1), list(store.listings(1))) == (None, (), [])
    store.load(NOW, bonds=[AMAZON], curves=[curve(0)])
    assert (store.find(ISIN, 1), store.curves("treasury", 1)) == (Listing(AMAZON), (curve(0),))


def test_an_older_mark_never_displaces_a_newer_and_a_correction_does(store):
    store.load(NOW, bonds=[AMAZON], marks=[mark("99", 0), mark("98", -1)])
    assert store.find(ISIN, store.load(NOW, marks=[mark("97", -2)])).marks == (mark("99"),)
    assert store.find(ISIN, store.load(NOW, marks=[mark("99.5")])).marks == (mark("99.5"),)


def test_find_gives_the_latest_mark_of_each_source_newest_first(store):
    zero_yield = Mark(ISIN, NOW - DAY, yield_=Decimal(0), source="b", closing=True)
    spread = Mark(ISIN, NOW + DAY, spread=Decimal(85), curve="swap", benchmark=ATT.id, source="a")
    batch = store.load(NOW, bonds=[AMAZON], marks=[mark("98", -3, "a"), spread, zero_yield, mark("99")])
    assert store.find(ISIN, batch).marks == (spread, mark("99"), zero_yield)


def test_loading_the_same_data_again_adds_no_row(store, place):
    for _ in range(2):
        store.load(NOW, bonds=[AMAZON, ATT], marks=[mark("99")], curves=[curve(0)])
    assert [count(place, table) for table in ("bonds", "aliases", "marks", "curves")] == [2, 1, 1, 1]


def test_a_field_that_is_not_given_keeps_its_value_and_one_given_empty_is_cleared(store):
    known = replace(AMAZON, kind="floater", status="when-issued", calls=(), coupon=3.875)
    store.load(NOW, bonds=[known])
    with store.writing("", lambda: NOW) as batch:
        batch.add_bonds([Bond(ISIN, "corporate", 3.88, AMAZON.maturity, rating="AA")], {"status", "rating"})
    assert store.find(FIGI, batch.number).bond == replace(known, status=None, rating="AA")


@pytest.mark.parametrize(
    ("known", "inferred", "kind"), [("bill", "zero", "bill"), ("zero", "tips", "tips"), ("tips", "zero", "tips")]
)
def test_an_inferred_kind_stands_only_if_it_says_more(store, known, inferred, kind):
    store.load(NOW, bonds=[replace(AMAZON, kind=known, coupon=0)])
    with store.writing("", lambda: NOW) as batch:
        batch.add_bonds([replace(AMAZON, kind=inferred, coupon=0)], given=())
    assert store.find(ISIN, batch.number).bond.kind == kind


def test_a_mark_that_jumps_is_held_until_accepted(store):
    store.load(NOW, bonds=[AMAZON], marks=[mark("99")])
    held = load_checked(store, mark("90", 1))
    accepted = replace(mark("90", 1), accepted=True)
    with store.writing("", lambda: NOW) as batch:
        assert batch.accept_marks([ISIN, ATT.id]) == [accepted]
    assert store.find(ISIN, held) == Listing(AMAZON, (mark("99"),), held_sources=(None,))
    assert store.held_marks(CUSIP, held) == [mark("90", 1)]
    assert store.find(ISIN, batch.number) == Listing(AMAZON, (accepted,))
    assert store.find(ISIN, load_checked(store, mark("90", 1))).marks == (accepted,)


@pytest.mark.parametrize(
    ("later", "standing", "waiting"),
    [
        (mark("99.5", 3), mark("99.5", 3), []),
        (mark("99.5", 2), mark("99.5", 2), []),
        (mark("99.5", 1), mark("99.5", 1), [mark("90", 2)]),
        (mark("90.5", 3), mark("99"), [mark("90.5", 3)]),
        (mark("80", 1), mark("99"), [mark("90", 2)]),
        (mark("50", -1), mark("99"), [mark("90", 2)]),
        (mark("99"), mark("99"), [mark("90", 2)]),
    ],
)
def test_a_hold_ends_only_with_a_believable_mark_at_least_as_new(store, later, standing, waiting):
    store.load(NOW, bonds=[AMAZON], marks=[mark("99")])
    load_checked(store, mark("90", 2))
    batch = load_checked(store, later)
    assert store.find(ISIN, batch) == Listing(AMAZON, (standing,), held_sources=(None,) * len(waiting))
    assert store.held_marks(ISIN, batch) == waiting


@pytest.mark.parametrize("days", [1, -1])
def test_the_first_mark_of_a_new_source_is_held_if_far_from_the_others(store, days):
    store.load(NOW, bonds=[AMAZON], marks=[mark("99")])
    batch = load_checked(store, mark("9.9", days, "vendor"))
    assert store.find(ISIN, batch) == Listing(AMAZON, (mark("99"),), held_sources=("vendor",))


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(95, 101), st.integers(0, 4), st.sampled_from([None, "a"])), max_size=12))
def test_any_run_of_marks_leaves_every_earlier_answer_as_it_was(make_place, loads):
    place = make_place()
    with ReferenceStore(*place) as store:
        answers = [store.find(ISIN, store.load(NOW, bonds=[AMAZON]))]
        answers += [store.find(ISIN, load_checked(store, mark(*load))) for load in loads]
    with ReferenceStore(*place) as reopened:
        assert [reopened.find(ISIN, batch + 1) for batch in range(len(answers))] == answers


def test_curves_come_oldest_first_with_corrections_and_without_the_distant_past(store):
    first = store.load(NOW, curves=[curve(0), curve(-400), curve(-300), curve(-11, closing=False)])
    second = store.load(NOW, curves=[curve(0, 4.1), curve(-1, closing=False)])
    assert store.curves("treasury", first) == (curve(-300), curve(0))
    assert store.curves("treasury", second) == (curve(-300), curve(-1, closing=False), curve(0, 4.1))
    assert store.curves("treasury", first) == (curve(-300), curve(0))
    assert store.curves("municipal", second) == ()


def test_a_batch_of_one_kind_leaves_what_is_cached_of_the_other(store):
    first = store.load(NOW, bonds=[AMAZON], curves=[curve(0)])
    curves = store.curves("treasury", first)
    second = store.load(NOW, marks=[mark("99")])
    listing = store.find(ISIN, second)
    assert store.curves("treasury", second) is curves
    assert store.find(ISIN, store.load(NOW, curves=[curve(1)])) is listing


@pytest.mark.parametrize(
    ("entry", "covered"),
    [
        (Restriction(id=ISIN), True),
        (Restriction(id=CUSIP), True),
        (Restriction(id=FIGI), True),
        (Restriction(issuer="AMAZON COM INC"), True),
        (Restriction(issuer="Amazon"), True),
        (Restriction(issuer="Amaz"), False),
        (Restriction(id=ATT.id), False),
    ],
)
def test_a_restriction_covers_its_bonds_until_the_list_is_replaced(store, entry, covered):
    store.load(NOW, restrictions=[entry])
    assert store.find(ISIN, store.load(NOW, bonds=[AMAZON])).restricted is covered
    assert not store.find(ISIN, store.load(NOW, restrictions=[])).restricted


def test_listings_come_in_order_of_id_up_to_the_limit(store):
    batch = store.load(NOW, bonds=[AMAZON, ATT], marks=[mark("99")])
    assert list(store.listings(batch)) == [Listing(ATT), Listing(AMAZON, (mark("99"),))]
    assert list(store.listings(batch, limit=1)) == [Listing(ATT)]


def test_a_reader_sees_nothing_of_a_batch_until_it_ends_and_never_waits(store, place):
    with store.writing("", lambda: NOW) as batch:
        batch.add_bonds([AMAZON])
        with ReferenceStore(*place) as reader:
            assert (reader.latest(), reader.find(ISIN, 1)) == (0, None)
    assert (store.latest(), store.find(ISIN, 1)) == (1, Listing(AMAZON))


def test_a_batch_that_fails_midway_changes_nothing(store, place):
    def marks():
        yield mark("99")
        raise Failure("the file ended")

    with pytest.raises(Failure, match="the file ended"):
        store.load(NOW, bonds=[AMAZON], marks=marks())
    assert (store.latest(), count(place, "bonds")) == (0, 0)


def test_a_store_refuses_the_other_environment(store, place):
    with pytest.raises(UsageError, match='belongs to the "production" environment'):
        ReferenceStore(*place, environment="test")


def test_only_the_test_environment_admits_a_dummy_identifier(store, make_place):
    dummy = replace(ATT, id="USZ00000ZZ0X")
    with pytest.raises(Failure, match="wrong check digit"):
        store.load(NOW, bonds=[dummy])
    with ReferenceStore(*make_place(), environment="test") as practice:
        assert practice.find(dummy.id, practice.load(NOW, bonds=[dummy])).bond == dummy


def test_a_damaged_store_is_refused_in_plain_words(tmp_path):
    (tmp_path / "reference.db").write_text("no database at all, though long enough to be taken for one" * 9)
    with pytest.raises(Failure, match="cannot be used: file is not a database"):
        ReferenceStore(tmp_path)


def test_bonds_are_found_by_the_time_of_their_mark_in_force(place):
    fresh, old = "US0378331005", "US912828YV68"
    early, late = datetime(2027, 1, 11, tzinfo=UTC), datetime(2027, 1, 12, tzinfo=UTC)
    with ReferenceStore(*place) as store:
        marks = [Mark(fresh, late, Decimal(99), source=source) for source in ("ours", "theirs")]
        store.load(late, marks=[*marks, Mark(old, early, Decimal(99))])
        store.load(late, marks=[Mark(fresh, early, Decimal(98), source=source) for source in ("ours", "theirs")])
        assert store.marked_since(late, 5) == [fresh]
        assert sorted(store.marked_since(early, 5, at_random=True)) == sorted([fresh, old])
        assert len(store.marked_since(early, 1)) == 1


def test_a_schedule_is_set_on_a_stored_bond_by_any_identifier_and_outlasts_a_file_without_it(store):
    first, sinks = store.load(NOW, bonds=[AMAZON]), (Sink(date(2030, 4, 13), 25.0),)
    with store.writing("", lambda: NOW) as batch:
        assert batch.set_schedules("sinks", {CUSIP: sinks, ATT.id: sinks}) == [ATT.id]
    with store.writing("", lambda: NOW) as later:
        later.add_bonds([replace(AMAZON, rating="A")], given={"rating"})
    assert [store.find(ISIN, number).bond.sinks for number in (first, batch.number, later.number)] == [
        None,
        sinks,
        sinks,
    ]


def test_the_cpi_is_read_as_of_a_batch_and_a_later_one_corrects_it(store):
    january, february = date(2026, 1, 1), date(2026, 2, 1)
    first = store.load(NOW, cpi={january: 325.252})
    second = store.load(NOW, cpi={date(2026, 1, 31): 325.3, february: 326.785})
    assert [store.cpi(0), store.cpi(first)] == [{}, {january: 325.252}]
    assert store.cpi(second) == {january: 325.3, february: 326.785}


def test_each_batch_keeps_its_own_version_of_a_desks_table(store):
    for name, score in (("scores", 1), ("axes", None), ("scores", 2.5)):
        with store.writing("table.csv", lambda: NOW) as batch:
            batch.set_table(name, {ISIN: {"score": score}})
    tables = store.desk_tables
    assert [tables.versions(batch) for batch in (0, 2, 3)] == [{}, {"scores": 1, "axes": 2}, {"scores": 3, "axes": 2}]
    assert [tables.row(1, ISIN), tables.row(3, ISIN), tables.row(3, ATT.id)] == [{"score": 1}, {"score": 2.5}, None]


def test_bonds_are_counted_and_their_values_listed_by_their_newest_terms(store):
    store.load(NOW, bonds=[replace(AMAZON, state="NY"), replace(ATT, state="TX")])
    store.load(NOW, bonds=[replace(AMAZON, state="WA")])
    counts = [store.count_bonds({"state": ["NY", "TX", "WA"]}, NOW.date(), date(year, 1, 1)) for year in (2030, 2040)]
    assert (store.values_of("state"), counts) == ({"TX", "WA"}, [1, 2])
