import gc
import os
import shutil
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.support.compiled_sql import share_compiled_sql

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Otherwise numpy's idle threads spin in every process that the tests start.

pytest.register_assert_rewrite("tests.support.bench", "tests.support.peer", "tests.support.script")

SHARED = Path(__file__).parents[2] / "shared"


SLOW_FIXTURES = {"make_desk", "program", "cluster"}
"""A test with one of these starts the installed command or another program."""


def pytest_configure():
    share_compiled_sql()


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames) or "postgres" in item.name:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Otherwise the garbage collector would keep going over every library and test that has been loaded."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    """Loading a strategy puts its folder on the path, where a later test would find its files."""
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture(scope="session")
def shared():
    """The folder of published data beside the checkout, which is not ours to distribute."""
    if not SHARED.is_dir():
        _do_without(f"the published data is not at {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def program():
    """Finds a program that is not installed with rfobot, by a name on the PATH or by a pattern from the root."""

    def find(*names):
        for name in names:
            if found := shutil.which(name) or next(Path("/").glob(name) if "/" in name else iter(()), None):
                return str(found)
        return _do_without(f"{names[0]} is not installed")

    return find


def _do_without(reason):
    (pytest.fail if os.environ.get("RFOBOT_TEST_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def empty_stores(tmp_path_factory):
    """Copying migrated stores is much quicker than migrating them."""
    from bot.store.database import connect
    from bot.store.formats import prepare

    folder = tmp_path_factory.mktemp("stores")
    for branch in ("trail", "reference"):
        prepare(engine := connect(branch, folder), branch)
        engine.dispose()
    return folder


@pytest.fixture(scope="session")
def stocked_stores(tmp_path_factory, empty_stores):
    """The stores with the bonds and marks that a bench usually starts with."""
    from bot.store.reference.store import ReferenceStore
    from tests.support.bench import stock

    folder = shutil.copytree(empty_stores, tmp_path_factory.mktemp("stocked") / "var")
    with ReferenceStore(folder, None, "production") as reference:
        stock(reference)
    return folder


@pytest.fixture
def make_bench(tmp_path, empty_stores, stocked_stores):
    """Keywords are tables of the settings, laid over the usual ones."""
    from tests.support.bench import Bench

    with ExitStack() as benches:

        def make(**settings):
            folder = Path(tempfile.mkdtemp(dir=tmp_path))
            usual = not settings.keys() & {"start", "database"} and "environment" not in settings.get("venue", {})
            shutil.copytree(stocked_stores if usual else empty_stores, folder / "var")
            return benches.enter_context(closing(Bench(folder, stocked=usual, **settings)))

        yield make


@pytest.fixture
def bench(make_bench):
    return make_bench()


@pytest.fixture
def make_desk(tmp_path, empty_stores):
    from tests.support.peer import Desk

    with ExitStack() as desks:

        def make(**settings):
            if "database" not in settings and not (tmp_path / "var").exists():
                shutil.copytree(empty_stores, tmp_path / "var")
            return desks.enter_context(closing(Desk(tmp_path, **settings)))

        yield make


@pytest.fixture
def desk(make_desk):
    return make_desk()
