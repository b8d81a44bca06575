"""Promise 5 in a real process's system calls: the disk is synced before a priced quote is written to the socket."""

import re
import signal
import sys

import pytest

from tests.support.peer import RFOBOT, eventually

CALL = re.compile(r"(?P<name>\w+)\(\d+<(?P<file>[^>]*)>(?P<arguments>.*)\) += (?P<result>-?\d+)")
WITHOUT_SYNC = """
import sqlalchemy as sa
from bot.cli.main import main

sa.event.listen(sa.Pool, "checkout", lambda connection, *_: connection.execute("PRAGMA synchronous=OFF"))
main()
"""


def traced_quotes(desk, strace, *command):
    """Has a lone RFO and a burst quoted. Returns, for each quote sent, whether a finished sync covered its row."""
    trace = desk.folder / "trace"
    calls = "trace=write,pwrite64,writev,sendto,sendmsg,fsync,fdatasync"
    # With -D the process that we start becomes the bot, and strace runs beside it.
    desk.start(program=[strace, "-D", "-o", trace, "-y", "-xx", "-s", "65536", "-e", calls, *command])
    desk.live(size=10)
    for rfo in [desk.request(size=10, valid=30) for _ in range(8)]:
        desk.accept(eventually(lambda rfo=rfo: desk.priced(rfo), "the quote")[0])
    desk.stop(signal.SIGKILL)
    eventually(lambda: trace.read_text().endswith("+++ killed by SIGKILL +++\n"), "the end of the trace")

    quote_ids, written, synced, covered = {quote[117] for quote in desk.priced()}, set(), set(), {}
    for call in filter(None, map(CALL.match, trace.read_text().splitlines())):
        file, data = unescaped(call["file"]), unescaped(call["arguments"])
        if file.endswith("trail.db-wal") and call["name"].endswith("sync"):
            synced |= written if call["result"] == "0" else set()
        elif file.endswith("trail.db-wal"):
            written |= {each for each in quote_ids if f'"quote_id":"{each}"' in data}
        elif file.startswith("socket:"):
            for each in re.findall("\x0135=S\x01.*?\x01117=(.*?)\x01", data):
                covered.setdefault(each, each in synced)
    assert covered.keys() == written == quote_ids
    return list(covered.values())


def unescaped(text):
    return text.encode().decode("unicode_escape")


@pytest.mark.parametrize(("command", "syncs"), [([RFOBOT], True), ([sys.executable, "-c", WITHOUT_SYNC], False)])
def test_each_quote_leaves_after_the_sync_of_its_row_unless_the_sync_is_turned_off(desk, program, command, syncs):
    assert traced_quotes(desk, program("strace"), *command) == [syncs] * 9
