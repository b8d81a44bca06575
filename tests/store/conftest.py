"""A test that asks for a place runs on both databases."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from bot.store.trail.store import TrailStore
from tests.store.cluster import Cluster, Place
from tests.support.bench import Bench


@pytest.fixture(scope="session")
def cluster(program):
    with closing(Cluster(program("usr/lib/postgresql/*/bin/initdb", "initdb"))) as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres"])
def make_place(request, tmp_path):
    cluster = request.getfixturevalue("cluster") if request.param == "postgres" else None
    with ExitStack() as schemas:
        yield lambda: Place(
            Path(tempfile.mkdtemp(dir=tmp_path)) / "var", cluster and schemas.enter_context(cluster.schema())
        )


@pytest.fixture
def place(make_place):
    return make_place()


@pytest.fixture
def server(cluster, tmp_path):
    """A place in PostgreSQL."""
    with cluster.schema() as url:
        yield Place(tmp_path / "var", url)


@pytest.fixture(scope="session")
def entries(tmp_path_factory):
    """The entries of a corrected fill, a busted fill and a pass."""
    with closing(Bench(tmp_path_factory.mktemp("entries"))) as bench:
        bench.correct(bench.fill(bench.live()), 80, "99.5")
        bench.bust(bench.fill(bench.live()))
        bench.reason(size=999, tags={131: "BIG"})
        bench.reason(tags={131: "BIG"})
        return [entry for _, entry in bench.trail.entries()]


@pytest.fixture
def busy(place, entries):
    with TrailStore(*place) as trail:
        trail.append(entries)
    return place


@pytest.fixture
def bench_at():
    with ExitStack() as benches:
        yield lambda place: benches.enter_context(closing(Bench(place.data_dir.parent, **place.tables)))
