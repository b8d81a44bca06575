"""Runs a certification with the real bot, over FIX."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path

from bot.bonds.calendar import day_of
from bot.certify.certification import UNBOOKED_REPORTS, Certification
from bot.certify.report import render
from bot.certify.result import CertificationResult
from bot.certify.sequence import inbound_after, set_inbound, starting_numbers
from bot.certify.session_log import SessionLog
from bot.certify.transcript import Say
from bot.certify.workspace import write_workspace
from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.live.process import Bot
from bot.model.errors import Failure, UsageError
from bot.practice.venue_marker import practice_venue_at
from bot.store.opening import open_reference
from bot.store.reference.store import ReferenceStore
from bot.system import locks
from bot.system.clock import system_clock
from bot.valuation.valuer import Valuer

TEST_ENVIRONMENT_STEP_SECONDS = 900.0
"""How long the venue's people have for each step."""
PRACTICE_VENUE_STEP_SECONDS = 40.0
PRACTICE_VENUE_START_SECONDS = 3.0
"""How long we wait for a practice venue that was started at the same moment."""


def certify(config: Path, report: Path | None, stopped: Callable[[], bool], say: Say) -> CertificationResult:
    """Certifies the bot with the venue that the settings name, and writes the report."""
    settings, started = load_settings(config), system_clock().wall
    if report and (report.is_dir() or not os.access(report if report.exists() else report.parent, os.W_OK)):
        raise UsageError(f"The report cannot be written to {report}. Name a file in a folder that exists.")
    practice_venue = _find_safe_venue(settings)
    with ExitStack() as resources:
        if not resources.enter_context(locks.lock(settings.data_dir, locks.RUNNING, timeout_seconds=1)):
            raise UsageError(f"A bot is running on {settings.data_dir}, and a session takes one logon. Stop it first.")
        # The variable would override the certification's own settings, and put its trades in the user's database.
        if (url := os.environ.pop("RFOBOT_DATABASE_URL", None)) is not None:
            resources.callback(os.environ.update, RFOBOT_DATABASE_URL=url)
        logging.getLogger("bot").addHandler(logging.NullHandler())  # The bot's alerts are passed to `say` instead.
        fair_price = partial(_fair_price, resources.enter_context(open_reference(settings)), settings)
        timeout = PRACTICE_VENUE_STEP_SECONDS if practice_venue else TEST_ENVIRONMENT_STEP_SECONDS
        certification = Certification(settings.venue, system_clock, timeout, fair_price, say)
        folder = settings.data_dir / "certify" / f"{started:%Y%m%d-%H%M%S-%f}"

        def interruption() -> str | None:
            if practice_venue and not practice_venue_at(settings.venue.addresses("rq", "tr", "dc").values()):
                return "The practice venue closed during the certification."
            return "The certification was interrupted." if stopped() else None

        for run in count(1):
            log = _run_bot(certification, settings, folder / f"run-{run}", practice_venue, interruption)
            if certification.finished:
                break
    result = certification.result()
    if period := certification.transcript.disconnected_period:
        log.add_to(result.steps, *period)
    result.report = str(report := report or folder / "report.html")
    report.write_text(render(result, settings.venue, started, simulated=bool(practice_venue)), "utf-8")
    return result


def _find_safe_venue(settings: Settings) -> Path | None:
    """Returns the practice venue's FIX folder, or None for the test environment. Any other venue is refused."""
    venue = settings.venue
    addresses, deadline = venue.addresses("rq", "tr", "dc").values(), time.monotonic() + PRACTICE_VENUE_START_SECONDS
    while not (folder := practice_venue_at(addresses)) and venue.environment != "test":
        if time.monotonic() > deadline:
            raise UsageError(
                f"Certification sends firm quotes at made-up prices, and {', '.join(addresses)} may lead to "
                "production. Start `rfobot simulate` on these addresses first, or use the settings of the venue's "
                'test environment, with environment = "test" under [venue].'
            )
        time.sleep(0.05)
    if folder and not any(folder.glob(f"*-{venue.comp_id}-RQ.seqnums")):
        raise UsageError(f'The practice venue does not serve comp_id = "{venue.comp_id}". Use the one in its settings.')
    return folder


def _run_bot(
    certification: Certification,
    settings: Settings,
    folder: Path,
    practice_venue: Path | None,
    interruption: Callable[[], str | None],
) -> SessionLog:
    """Runs the bot once, with a new store in `folder`, until the certification ends or needs other settings."""
    workspace = write_workspace(folder, certification.venue())
    numbers, borrowed = starting_numbers(settings, practice_venue, system_clock().wall)
    own = load_settings(workspace)
    set_inbound(own, {session: each.inbound for session, each in numbers.items()})
    if borrowed:
        (settings.data_dir / "fix").mkdir(mode=0o700, exist_ok=True)
        (own.data_dir / "fix").symlink_to(settings.data_dir / "fix")
    log = SessionLog(own.data_dir / "fix", settings.venue.comp_id)
    with Bot(workspace) as bot:
        for session, each in numbers.items():
            bot.sessions.next_outbound(session, each.outbound)
        bot.kernel.engine.on_alert.append(lambda alert: certification.say(f"The bot's alert: {alert.text}"))
        certification.attach(bot)
        try:
            bot.run(lambda: certification.advance(interruption()))
        except Failure as failure:
            certification.finished, certification.problem = True, str(failure)
        finally:
            if borrowed and certification.problem != UNBOOKED_REPORTS:
                set_inbound(settings, inbound_after(certification.transcript.entries))
    return log


def _fair_price(store: ReferenceStore, settings: Settings, identifier: str) -> float | None:
    """Returns the user's own value of the bond, however old its mark is."""
    now = system_clock().wall
    fair = Valuer(store, store.latest(), settings, day_of(now), {}).estimate(identifier, now)
    return fair.price if fair else None
