"""The strategy worker's own process. It reads its setup on standard input, and jobs from a socket."""

import signal
import socket
import struct
import sys
import time
from contextlib import suppress

import msgspec

from bot.model.errors import Place, UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import Plugin, PricingJob, StrategyFault
from bot.plugins.loader import reprices
from bot.plugins.pricer import InProcessPricer

LENGTH = struct.Struct("!I")
ORPHAN_SECONDS = 60
"""If the bot is killed while a strategy spins, nobody is left to stop it but the default action of an alarm."""


class WorkerSetup(msgspec.Struct, frozen=True):
    plugins: tuple[Plugin, ...]
    params: tuple[dict[str, object], ...]
    seconds: float
    """For each call."""


class Priced(msgspec.Struct, frozen=True, tag=True):
    answer: StrategyAnswered
    seconds: float


class Ready(msgspec.Struct, frozen=True, tag=True):
    reprices: tuple[bool, ...] = ()
    error: str | None = None
    place: Place = ()


def frame(message: object) -> bytes:
    body = msgspec.msgpack.encode(message)
    return LENGTH.pack(len(body)) + body


def too_slow(job: PricingJob, seconds: float) -> StrategyAnswered:
    return StrategyAnswered(job.rfo.id, job.ask, StrategyFault(f"it took over {seconds * 1000:g} ms", timed_out=True))


def serve(setup: WorkerSetup, bot: socket.socket) -> None:
    signal.alarm(ORPHAN_SECONDS)
    try:
        pricer = InProcessPricer(setup.plugins, setup.params)
    except UsageError as error:
        bot.sendall(frame(Ready(error=str(error), place=error.place if isinstance(error, WrongSetting) else ())))
        return
    bot.sendall(frame(Ready(tuple(map(reprices, pricer.strategies.values())))))
    incoming, decoder = bot.makefile("rb"), msgspec.msgpack.Decoder(list[PricingJob])
    while True:
        signal.alarm(0)
        if not (length := incoming.read(LENGTH.size)):
            return
        for job in decoder.decode(incoming.read(*LENGTH.unpack(length))):
            signal.alarm(ORPHAN_SECONDS)
            start = time.monotonic()
            answer = pricer.answer(job)
            seconds = time.monotonic() - start
            # One at a time, so that the bot knows which job a hang belongs to.
            bot.sendall(frame(Priced(too_slow(job, setup.seconds) if seconds > setup.seconds else answer, seconds)))


if __name__ == "__main__":
    with suppress(ConnectionError):
        serve(msgspec.msgpack.decode(sys.stdin.buffer.read(), type=WorkerSetup), socket.socket(fileno=int(sys.argv[1])))
