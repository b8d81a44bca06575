"""`kill -9` at random moments, with the real command facing the practice venue over FIX.

Usage: python -m tests.faults.kills ROUNDS
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from random import Random
from threading import Event, Thread

from bot.config.file import load_settings
from bot.engine.follower import restore
from bot.practice.demo import free_ports
from bot.practice.venue import PracticeVenue
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.store.opening import read_trail
from tests.support.bench import SETTINGS, merged
from tests.support.peer import RFOBOT, eventually, rfobot, toml

# Short windows, so that fills race each kill, and corrections and busts come while the bot is down.
BEHAVIOUR = VenueBehaviour(deadline_form="milliseconds", automatic_removal=False, fills_on="tr")
LOAD = Scenario(
    1, requests_per_second=60, collection_seconds=0.4, firm_seconds=0.6, amended_share=0.2, behaviour=BEHAVIOUR
)


def survive_kills(folder, rounds):
    config, random = folder / "config.toml", Random(1)
    addresses = {name: f"127.0.0.1:{port}" for name, port in zip(("rq", "tr", "dc"), free_ports(3), strict=True)}
    limits = {"max_position_face": "off", "max_gross_face": "off", "max_rejects_per_minute": "off"}
    strategy = [{"name": "keen", "use": "spread", "params": {"margin": 0.05}}]
    config.write_text(toml(merged(SETTINGS, {"venue": addresses, "limits": limits, "strategy": strategy})))
    settings = load_settings(config)
    venue, closing = PracticeVenue(settings, LOAD), Event()
    records = venue.exchange.records
    records.history = True
    with read_trail(settings) as trail:
        opening = Counter({bond: held.face for bond, held in restore(trail).positions.bonds.items()})
    serving = Thread(target=venue.serve, args=[closing])
    serving.start()
    try:
        for _ in range(rounds):
            quotes, bot = len(records.quotes), _start(config)
            try:
                if random.random() < 0.85:  # The rest die while they start up or catch up.
                    eventually(lambda quotes=quotes: len(records.quotes) > quotes, "a quote")
                time.sleep(random.uniform(0, 1.2))
            finally:
                bot.kill()
                bot.wait()
        _drain(config)
    finally:
        closing.set()
        serving.join()
    return _check(settings, records, opening)


def _start(config):
    return subprocess.Popen([RFOBOT, "run", "--config", config], stderr=subprocess.DEVNULL)


def _drain(config):
    """Runs the bot, halted, until it has heard all that the venue had to say about its quotes."""
    rfobot("halt", "--reason", "counting", "--config", config)
    quiet, bot = time.time() + 3 * LOAD.firm_seconds, _start(config)

    def caught_up():
        with suppress(FileNotFoundError):
            status = json.loads((config.parent / "var/status.json").read_text())
            return status["pid"] == bot.pid and set(status["sessions"].values()) == {"up"} and time.time() > quiet

    try:
        eventually(caught_up, "catching up")
    finally:
        bot.terminate()
    assert bot.wait() == 0


def _check(settings, records, opening):
    with read_trail(settings) as trail:
        trail.verify()
        state, rows = restore(trail), list(trail.rows(kinds=["quoted", "passed", "request"]))
    for bond in {*opening, *records.positions, *state.positions.bonds}:
        assert state.positions.face(bond) == opening[bond] + records.positions.get(bond, 0), bond
    heard = [row.rfo for row in rows if row.kind == "request"]
    assert heard == list(records.requests)[: len(heard)], "a request is missing from the trail"
    assert set(heard) == {row.rfo for row in rows if row.kind != "request"}, "a request has no outcome"
    quoted = [row.ref for row in rows if row.kind == "quoted"]
    priced = [message for message in records.messages if message.kind != "withdrawal"]
    seen = [message.quote_id for message in priced]
    assert (len(set(quoted)), len(set(seen))) == (len(quoted), len(seen)), "a QuoteID was used twice"
    assert set(seen) <= set(quoted), "the venue saw a quote that is not in the trail"
    log = "".join(path.read_text() for path in (settings.data_dir / "practice-venue/log").glob("*-RQ-*.messages.*"))
    assert "\x01141=Y" not in log, "a sequence reset was asked for"
    for line in log.splitlines():
        if "\x0135=S\x01" in line:
            fields = dict(field.split("=", 1) for field in line.partition(" : ")[2].split("\x01")[:-1])
            assert "43" not in fields, "a quote was resent"
            if float(fields["134"]) or float(fields["135"]):
                left = datetime.strptime(fields["52"] + "Z", "%Y%m%d-%H:%M:%S.%f%z").timestamp()
                assert left < records.requests[fields["131"]].valid_until, "a stale quote was sent"
    with read_trail(settings) as trail:
        resent = sum('"resent":true' in row.payload for row in trail.rows(kinds=["execution"]))
    return {"RFOs": len(heard), "quotes": len(seen), "fills": len(records.fills), "reports recovered by resend": resent}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(survive_kills(Path(scratch), int(sys.argv[1])))
