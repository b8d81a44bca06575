"""The book's process, facing an independent venue on sockets."""

import os
import signal
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from bot.config.settings import Venue
from bot.marketdata.listener import MessageQueue
from bot.marketdata.supervisor import STALE_SECONDS, STUCK_SECONDS, BookProcess
from bot.model.inputs import FeedStatus, Incident, TradePrinted
from bot.model.view import NO_BOOK, Level
from bot.store.trail.store import TrailStore
from bot.system.clock import system_clock
from tests.support.bench import SETTINGS, strategy_source
from tests.support.market_data import increment, ioi, sides, snapshot, text
from tests.support.peer import Session, eventually
from tests.support.script import ACME, NOTE, stamp, terms


class Feed(Session):
    """A session whose numbers restart at each logon. While `refusal` is set, it refuses logons with that text."""

    refusal = None

    def _hear(self, message):
        if message[35] == "A":
            self.history, self.expected = [], 1
            if self.refusal:
                self.received.append(message | {"at": datetime.now(UTC)})
                self._write(1, "5", [(58, self.refusal)], {52: stamp(datetime.now(UTC))})
                self.cut()
                return
        super()._hear(message)


class EngineSide:
    """Does the engine's part. Its clock can be put ahead, which makes the process seem late."""

    def __init__(self, folder, *sessions):
        self.feeds = {name: Feed(name) for name in sessions}
        venue = Venue(**SETTINGS["venue"], **{name: feed.address for name, feed in self.feeds.items()})
        self.ahead, self.notices, self.prints, self.emptied = 0, [], [], False
        self.market = BookProcess(venue, folder, lambda: replace(now := system_clock(), steady=now.steady + self.ahead))
        self.market.start()

    def poll(self):
        news = self.market.take_update()
        self.notices += news.notices
        self.prints += news.prints
        self.emptied |= news.emptied
        return self

    def until(self, condition):
        eventually(lambda: self.poll() and condition())

    def await_logon(self, session):
        self.until(lambda: FeedStatus(session, up=True) in self.notices)
        self.notices.remove(FeedStatus(session, up=True))
        return self.feeds[session]

    def await_book(self, bids, offers=(), bond=ACME):
        self.until(lambda: sides(self.market.book(bond)) == (bids, list(offers)))
        self.emptied = False

    def alert_texts(self):
        return " ".join(notice.text for notice in self.notices if isinstance(notice, Incident))

    def close(self):
        self.market.close()
        for feed in self.feeds.values():
            feed.close()


@pytest.mark.slow
def test_md_groups_come_whole_through_the_session_layer_and_nothing_is_logged(tmp_path):
    with closing(EngineSide(tmp_path, "md")) as engine:
        md = engine.await_logon("md")
        md.send(*snapshot(ACME, (0, 99, 10), (1, 101, 20), (7, 105, 1)))
        engine.await_book([(99, 10_000)], [(101, 20_000)])
        md.send("X", [(58, "once"), (58, "twice"), (268, 1), (279, 0), (269, 0), (48, ACME), (270, 50), (271, 1)])
        engine.await_book([(50, 1000)], [(101, 20_000)])
        trade = [(279, 0), (269, 2), (278, "T"), (55, NOTE), (48, NOTE), (270, 98.5), (271, 7), (288, "Taker")]
        offer = [(279, 1), (22, 4), (48, ACME), (269, 1), (270, 100.5), (271, 3), (811, 4.9), (5999, "new")]
        md.send("X", [(268, 3), *trade, *offer, (279, 2), (269, 0), (48, ACME), (270, 0), (271, 0)])
        engine.await_book([], [(100.5, 3000)])
        engine.until(lambda: engine.prints)
        assert engine.market.book(ACME).offers == (Level(100.5, 3000, yield_=4.9),)
        assert engine.prints == [TradePrinted(NOTE, 98.5, 7000)]
        assert not engine.alert_texts()
    assert (md.of_type("A")[0][141], len(md.of_type("5"))) == ("Y", 1)
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".xml", ".cfg"}


@pytest.mark.slow
def test_the_book_is_empty_after_a_clear_a_drop_a_freeze_and_a_death_and_then_comes_back(tmp_path):
    with closing(EngineSide(tmp_path, "ob")) as engine:
        market, ob = engine.market, engine.await_logon("ob")

        def fill_afresh(price):
            ob.send(*ioi(price, price, groups=[(199, 2), (104, "V"), (104, "A")]))
            engine.await_book([(price, 100_000)])
            assert market.book(ACME).bids[0].all_or_none

        fill_afresh(91)
        market.clear()
        assert (engine.poll().emptied, market.book(ACME)) == (True, NO_BOOK)
        engine.until(lambda: market.listener.last_update.clears)
        fill_afresh(92)

        ob.cut()
        engine.await_logon("ob")
        assert (engine.emptied, market.book(ACME), ob.of_type("A")[-1][34]) == (True, NO_BOOK, "1")
        fill_afresh(93)
        assert engine.alert_texts() == "OB is logged out."

        frozen = market.listener.process
        frozen.send_signal(signal.SIGSTOP)
        engine.ahead = STALE_SECONDS + 1
        assert (engine.poll().emptied, market.book(ACME)) == (True, NO_BOOK)
        engine.ahead = 0
        frozen.send_signal(signal.SIGCONT)
        engine.await_book([(93, 100_000)])

        frozen.send_signal(signal.SIGSTOP)
        for engine.ahead in (STALE_SECONDS + 1, STALE_SECONDS + STUCK_SECONDS + 2, 100):
            engine.poll()
        engine.ahead = 0
        assert (frozen.wait(), engine.notices[-2]) == (-signal.SIGKILL, FeedStatus("ob", up=False))
        assert "is stuck" in engine.alert_texts()
        engine.await_logon("ob")
        fill_afresh(94)

        market.listener.process.kill()
        engine.until(lambda: "process ended" in engine.alert_texts())
        assert (engine.emptied, market.book(ACME)) == (True, NO_BOOK)


@pytest.mark.slow
def test_a_refused_logon_is_reported_once_with_the_venues_text_and_tried_again_after_a_longer_pause(tmp_path):
    with closing(EngineSide(tmp_path, "ob")) as engine:
        ob = engine.feeds["ob"]
        ob.refusal = "Not entitled to OB"
        engine.until(lambda: len(ob.of_type("A")) == 2)
        ob.refusal = None
        engine.await_logon("ob")
        assert engine.alert_texts() == "OB's logon was refused: Not entitled to OB."
        _, second, third = (logon["at"] for logon in ob.of_type("A"))
        assert third - second >= timedelta(seconds=2)


def test_messages_that_come_later_than_they_used_to_show_a_backlog_whatever_the_venues_clock():
    queue, sent = MessageQueue(), datetime(2020, 1, 1, tzinfo=UTC)

    def behind(sent_after, now):
        queue.on_message("ob", text("6", [(52, stamp(sent + timedelta(seconds=sent_after)))]))
        return queue.has_backlog(now)

    assert [behind(0, 500), behind(1, 501.9), behind(2, 503.1), queue.has_backlog(504)] == [False, False, True, False]


def recorded(desk, kind):
    with TrailStore(desk.folder / "var") as trail:
        return list(trail.rows(kinds=[kind]))


def book_processes(ps):
    """Returns the parent of each book's process, by its own process id."""
    listed = subprocess.check_output([ps, "-A", "-ww", "-o", "pid=,ppid=,args="], text=True).splitlines()
    return {int(line.split()[0]): int(line.split()[1]) for line in listed if "marketdata.listener" in line}


def test_a_running_bot_quotes_from_the_book_and_past_a_frozen_process_that_dies_with_it(make_desk, tmp_path, program):
    ps = program("ps")
    (tmp_path / "own.py").write_text(strategy_source("return Quote(view.book.bids[0].price if view.book.bids else 99)"))
    desk = make_desk(sessions=("rq", "tr", "ob", "md"), strategy=[{"name": "own", "use": "own.py:Own"}]).start()
    eventually(lambda: set(desk.status()["sessions"].values()) == {"up"})

    def bid():
        return terms(desk.quote(size=1))[1]

    desk.tell("ob", *ioi("ours", 99.5, tags={25: "L"}))
    desk.tell("ob", *ioi("theirs", 99.125))
    eventually(lambda: bid() == "99.125")
    desk.tell("md", *increment((0, 2, ACME, 99.25, 5)))
    desk.tell("tr", "Z", [(117, "Z1"), (298, 4)])
    eventually(lambda: recorded(desk, "print") and recorded(desk, "book_cleared"))
    assert bid() == "99.000"

    eventually(lambda: desk.tell("ob", *ioi("later", 99.25)) or bid() == "99.250")
    (listener,) = (pid for pid, parent in book_processes(ps).items() if parent == desk.process.pid)
    assert os.getpgid(listener) != os.getpgid(desk.process.pid)
    os.kill(listener, signal.SIGSTOP)
    eventually(lambda: "counts as empty" in desk.log())
    assert bid() == "99.000"
    desk.stop(signal.SIGKILL)
    eventually(lambda: listener not in book_processes(ps), "the end of the book's process")
