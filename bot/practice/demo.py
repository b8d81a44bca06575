"""`rfobot demo`: the bot and the practice venue in one process, over FIX on loopback."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from threading import Event, Thread

import msgspec

from bot.audit.blotter import Blotter, BlotterLine
from bot.audit.estimates import basis_text
from bot.config.file import load_settings
from bot.live.process import Bot
from bot.live.venue_prints import save_prints
from bot.model.entry import Entry
from bot.model.errors import Failure, UsageError
from bot.model.facts import PriceRequested
from bot.practice.bonds import WITH_PRICES, advice_on_bonds_file, behaviour_for
from bot.practice.venue import PracticeVenue
from bot.simulator.scenario import Scenario
from bot.tools.imports import import_file

_SCENARIO = Scenario(requests_per_second=6, collection_seconds=1.5, firm_seconds=2.5)
"""The windows are far shorter than the real venue's, so that a few seconds show whole auctions."""


class Summary(msgspec.Struct):
    """The counts of RFOs, quotes and fills with which `rfobot demo` ends. `rfobot demo --json` prints these values."""

    config: str
    rfos: int = 0
    quoted: int = 0
    fills: int = 0
    filled_face: int = 0
    passes: dict[str, int] = {}
    edge: float = 0.0
    """The dollars made against the simulator's true prices, before fees."""
    example: str | None = None
    """The ID of an RFO that is worth looking at with `rfobot explain`."""
    estimated: int = 0
    """How many of the quotes were on estimates."""
    estimated_example: str | None = None


def run_demo(
    folder: Path, seconds: float, seed: int, bonds: Path | None, stop: Event, show: Callable[[BlotterLine], None]
) -> Summary:
    config = _demo_settings(folder)
    settings = load_settings(config)
    if bonds is not None:
        with advice_on_bonds_file():
            import_file(settings, "bonds", bonds, WITH_PRICES)
    behaviour = replace(behaviour_for(settings), deadline_form="milliseconds")
    blotter, summary, estimates = Blotter(), Summary(str(config)), dict[str | None, str]()

    def count_and_show(entries: Sequence[Entry]) -> None:
        for entry in entries:
            if isinstance(asked := entry.record, PriceRequested) and asked.fair.band_bp is not None:
                estimates[asked.rfo] = basis_text(asked.fair)
        for line in blotter.read(entries):
            if line.what == "quote" and line.rfo in estimates:
                summary.estimated += 1
                summary.estimated_example = line.rfo
                line = msgspec.structs.replace(line, note=f"{line.note} on {estimates[line.rfo]}")
            if line.what == "fill":
                summary.fills += 1
                summary.filled_face += line.face or 0
            if line.what == "fill" or (line.what == "quote" and not summary.fills):
                summary.example = line.rfo
            show(line.named(bot.reference.cached_name(line.id or "")))

    venue = PracticeVenue(settings, replace(_SCENARIO, seed=seed, behaviour=behaviour), give_inventory=True)
    stop_venue = Event()
    serving = Thread(target=venue.serve, args=[stop_venue])
    serving.start()
    try:
        with Bot(config) as bot, ExitStack() as resources:
            save_prints(bot, resources)
            bot.kernel.engine.on_commit.append(count_and_show)
            until = time.monotonic() + seconds
            bot.run(lambda: stop.is_set() or time.monotonic() > until)
    finally:
        stop_venue.set()
        serving.join()
    summary.rfos, summary.quoted = blotter.quoted + blotter.passes.total(), blotter.quoted
    summary.passes, summary.edge = dict(blotter.passes.most_common()), round(venue.exchange.records.edge, 2)
    return summary


def _demo_settings(folder: Path) -> Path:
    """Returns the demo's settings file. It reuses an earlier demo's, and never touches anybody else's."""
    config = folder / "config.toml"
    template = files("bot.practice").joinpath("demo.template").read_text()
    try:
        if config.exists() and config.read_bytes().startswith(template.partition("\n")[0].encode()):
            return config
        if config.exists() or (folder / "var").exists():
            raise UsageError(f"{folder} has settings or a store that are not a demo's. Name another folder with --dir.")
        folder.mkdir(parents=True, exist_ok=True)
        rq, tr, ob, md = free_ports(4)
        config.write_text(template.format(rq=rq, tr=tr, ob=ob, md=md))
    except OSError as error:
        raise Failure(f"{config} cannot be written: {error.strerror}. Name another folder with --dir.") from None
    return config


def free_ports(count: int) -> list[int]:
    with ExitStack() as sockets:
        return [sockets.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
