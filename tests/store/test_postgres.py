"""What only PostgreSQL has: a lock across hosts, and a server that can go away."""

import socket
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from bot.model.commands import Halt, Resume
from bot.model.errors import Failure, UsageError
from bot.model.reference import Mark
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from tests.store.cluster import PASSWORD, open_to_others
from tests.support.bench import BONDS
from tests.support.peer import eventually, restrict_during_an_import, rfobot
from tests.support.script import ACME, ACME_LONG, NOTE

NOW = datetime(2027, 1, 12, tzinfo=UTC)


def works(call):
    try:
        call()
    except Failure:
        return False
    return True


def test_a_bot_whose_server_crashes_withdraws_logs_out_recovers_the_fill_and_stays_halted(cluster, server, make_desk):
    desk = make_desk(**server.tables).start(umask=0)
    desk.fill(desk.live(size=10))
    live = desk.live()
    cluster.crash()
    try:
        desk.withdrawal(live)
        eventually(lambda: not desk.rq.logged_on and not desk.tr.logged_on, "the logout")
        desk.fill(live, 40)
    finally:
        cluster.start()
    eventually(lambda: desk.rq.logged_on and desk.tr.logged_on, "the sessions' return")
    eventually(lambda: set(desk.status().get("sessions", {}).values()) == {"up"}, "catching up")
    passed = desk.request(valid=30)
    assert desk.story(passed)["reason"] == "halted"

    other_host = desk.folder / "other/config.toml"
    other_host.parent.mkdir()
    other_host.write_text(desk.config.read_text())
    for command in (["run"], ["resume", "--reason", "from afar"]):
        refusal = rfobot(*command, "--config", other_host, status=1).stderr
        assert f"has the lock on this database: process {desk.process.pid} on {socket.gethostname()}" in refusal

    desk.run("resume", "--reason", "the server is back")
    restrict_during_an_import(desk, server, desk.live(bond=NOTE), NOTE)
    desk.close()
    assert server.sql("trail", "SELECT id, face FROM trades ORDER BY number") == [(ACME, 10_000), (ACME, 40_000)]
    with TrailStore(*server) as trail:
        trail.verify()
        assert not any(PASSWORD in row.payload for row in trail.rows())
    files = [desk.folder / "run.log", *server.data_dir.rglob("*")]
    assert not [path for path in files if path.is_file() and PASSWORD.encode() in path.read_bytes()]
    assert (list(server.data_dir.glob("*.db")), open_to_others(server.data_dir)) == ([], [])


def test_a_second_writer_is_kept_out_until_the_first_has_closed(server, entries):
    with TrailStore(*server) as first, TrailStore(*server) as second:
        first.append(entries[:5])
        with pytest.raises(Failure, match="Another rfobot has the lock on this database: process"):
            second.append(entries[5:])
        first.close()
        second.lock()
        second.append(entries[5:])
        assert second.verify()[0] == len(entries)


def test_a_writer_that_is_cut_off_fails_once_and_then_takes_the_lock_again(cluster, server, entries):
    with TrailStore(*server) as first, TrailStore(*server) as second:
        first.append(entries[:5])
        cluster.cut()
        with pytest.raises(Failure, match="The trail cannot be used"):
            first.append(entries[5:])
        first.lock()
        first.append(entries[5:])
        with pytest.raises(Failure, match="has the lock"):
            second.append(entries)
        assert first.verify()[0] == len(entries)


@pytest.mark.parametrize("write", [lambda trail, rest: trail.append(rest), lambda trail, _: trail.save_snapshot(b"")])
def test_a_writer_whose_place_was_taken_meanwhile_never_writes_again(cluster, server, entries, write):
    with TrailStore(*server) as first:
        first.append(entries[:5])
        cluster.cut()
        with TrailStore(*server) as second:
            second.append(entries[:1])
        cluster.cut()
        with pytest.raises(Failure, match="cannot be used"):
            write(first, entries[5:])
        with pytest.raises(Failure, match="Restart the bot"):
            write(first, entries[5:])
        assert (first.verify()[0], first.snapshot()) == (6, None)


def test_every_reader_and_writer_fails_in_words_in_an_outage_and_works_after_it(cluster, server):
    with ReferenceStore(*server) as store, TrailStore(*server) as trail:
        trail.migrate()
        store.load(NOW, bonds=BONDS.values())
        calls = [
            (store.latest, 1),
            (lambda: store.find(ACME, 1).bond, BONDS[ACME]),
            (lambda: store.curves("treasury", 1), ()),
            (lambda: len(store.batches()), 1),
            (lambda: store.batch_at(NOW), 1),
            (lambda: len(list(store.listings(1))), len(BONDS)),
            (store.issuers, {"Acme", ""}),
            (lambda: store.id_of(ACME[2:11], 1), ACME),
            (lambda: store.held_marks(ACME, 1), []),
            (lambda: store.load(NOW, marks=[Mark(ACME, NOW, Decimal(99))]), 2),
            (lambda: list(trail.rows()), []),
            (trail.snapshot, None),
            (lambda: trail.save_snapshot(b""), None),
        ]
        cluster.crash()
        try:
            for call, _ in calls:
                with pytest.raises(Failure, match=r"cannot be used: .* Check the database server"):
                    call()
        finally:
            cluster.start()
        # Each store refuses to connect for a while after a failure, and the server may have come back sooner than that.
        eventually(lambda: works(store.latest) and works(trail.snapshot), "the end of the back-off")
        assert [call() for call, _ in calls] == [expected for _, expected in calls]


def test_an_import_that_loses_its_server_in_the_middle_changes_nothing(cluster, server):
    def marks():
        yield Mark(ACME, NOW, Decimal(99))
        cluster.cut()

    with ReferenceStore(*server) as store:
        with pytest.raises(Failure, match="reference store cannot be used"):
            store.load(NOW, bonds=BONDS.values(), marks=marks())
        assert (store.latest(), server.sql("reference", "SELECT count(*) FROM bonds")) == (0, [(0,)])


def test_the_core_outlives_a_reference_store_that_cannot_be_read(server, bench_at):
    bench = bench_at(server)
    limits = {"max_daily_loss": 10**6, "max_one_way_dv01": 10**6, "max_dv01": 10**6}
    bench.edit(limits=limits, fair_value={"benchmarks": [NOTE]})
    bench.hold({ACME_LONG: 50_000})
    filled, standing, bench.replays = bench.live(), bench.live(), False
    server.sql("reference", "ALTER TABLE bonds RENAME TO out_of_reach")
    bench.load(restrictions=[])  # A new batch empties the caches.
    assert (bench.reason(), len(bench.withdrawals(standing))) == ("reference store unavailable", 1)
    bench.correct(bench.fill(filled, 40), 30, "99.5")
    bench.edit(limits={"max_dv01": 10**5})
    bench.command(Halt("to be sure"))
    bench.command(Resume("sure"))
    bench.wait(60)
    server.sql("reference", "ALTER TABLE out_of_reach RENAME TO bonds")
    assert (bench.positions(), bench.reason()) == ({ACME: 30_000, ACME_LONG: 50_000}, None)


def test_a_server_that_never_answers_is_tried_once_and_then_left_for_a_while(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://desk@127.0.0.1:{silent.getsockname()[1]}/desk"
        with TrailStore(tmp_path, url) as trail:
            for _ in range(3):
                with pytest.raises(Failure, match="timeout expired"):
                    trail.head()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_commits_wait_for_the_disk_whatever_the_servers_default(server):
    lax = server._replace(url=f"{server.url}%20-csynchronous_commit%3Doff")
    assert lax.sql("trail", "SHOW synchronous_commit") == [("on",)]


def test_a_database_that_cannot_hold_every_character_is_refused(cluster, tmp_path):
    cluster.sql("CREATE DATABASE narrow TEMPLATE template0 ENCODING 'LATIN1'")
    with pytest.raises(UsageError, match="encoding is LATIN1"):
        ReferenceStore(tmp_path, cluster.url("narrow"))
    cluster.sql("DROP DATABASE narrow")


@pytest.mark.parametrize(
    ("url", "says"),
    [
        ("postgresql://desk:s3cret@127.0.0.1:{port}/postgres", "password authentication failed"),
        ("postgres://desk@127.0.0.1:{port}/postgres?password=s3cret", "password authentication failed"),
        ("postgresql://desk:s3cret@127.0.0.1:{port}/postgres?colour=red", "invalid connection option"),
        ("postgresql://desk:x@s3cret@127.0.0.1:{port}/postgres", "%40"),
        ("postgresql://desk:s3cret/postgres", "URL cannot be used"),
        ("postgresql://desk:s3cret@127.0.0.1:port/postgres", "URL cannot be used"),
        ("mysql://desk:s3cret@127.0.0.1/desk", "URL cannot be used"),
        ("host=127.0.0.1 password=s3cret", "URL cannot be used"),
    ],
)
def test_a_url_that_does_not_work_is_explained_without_its_password(cluster, tmp_path, url, says):
    with pytest.raises(Failure, match=says) as caught:
        ReferenceStore(tmp_path, url.format(port=cluster.port))
    assert "s3cret" not in str(caught.value)
