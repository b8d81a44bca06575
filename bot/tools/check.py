"""What would stop the bot quoting, or weaken a limit, as far as the settings and the store can tell."""

import ipaddress
import shutil
import stat
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from bot.audit.narration import printable
from bot.config.limits import Limits
from bot.config.settings import CurveLink, Settings
from bot.config.values import host_and_port
from bot.control.command_folder import CommandFolder
from bot.core.apply import apply
from bot.core.context import Context
from bot.core.risk.usage import limit_usage
from bot.core.state.state import State
from bot.engine.follower import restore
from bot.model.errors import Failure, UsageError
from bot.model.inputs import Configured, TimerFired
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.model.reference import name_key
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader
from bot.store.opening import open_reference, read_trail
from bot.store.reference.store import ReferenceStore
from bot.system.clock import system_clock

ENOUGH_BONDS = 20_000
"""Pricing a million takes minutes, so it stops here once it has found one that can be quoted."""
LOW_DISK_BYTES = 1_000_000_000
EXAMPLES = 3

NOTHING_FITS_IN_ZERO = ("max_quote_face", "max_live_quotes", "max_messages_per_second", "max_daily_face")
CURES = {
    Reason.NO_MARK: "Load marks with `rfobot import marks`.",
    Reason.STALE_MARK: "Load newer marks, or see limits.max_mark_age.",
    Reason.HELD_MARK: "Look at each with `rfobot bond`, and release it with `rfobot marks accept`.",
    Reason.NO_CURVE: "Load it with `rfobot import curve`.",
    Reason.STALE_CURVE: "Load a newer curve or newer marks, or see limits.max_curve_age.",
    Reason.UNKNOWN_CALLS: "Give `calls` with the bonds' terms, or mark them by price.",
}


class CheckResult(Struct):
    ok: bool = True
    problems: list[str] = []
    """Each stops all quoting."""
    warnings: list[str] = []
    mode: str = ""
    bonds: int = 0
    """How many were examined."""
    quotable: int = 0

    def __str__(self) -> str:
        lines = [*(f"Problem: {each}" for each in self.problems), *(f"Warning: {each}" for each in self.warnings)]
        if self.ok:
            some = " examined" if self.bonds >= ENOUGH_BONDS else ""
            how = ", in shadow mode, so nothing would be sent" if self.mode == "shadow" else ""
            lines.append(f"Ready to quote {self.quotable:,} of {self.bonds:,} bonds{some}{how}.")
        else:
            lines.append("Not ready to quote.")
        return "\n".join(map(printable, lines))


def check(config: Path) -> CheckResult:
    """Loads all that `run` would, the strategies in their worker too, and connects to nothing."""
    loaded = ConfigLoader(config, system_clock, destinations).load()
    loaded.pool.close()
    return examine(config, loaded.settings, loaded.configured, system_clock())


def examine(config: Path, settings: Settings, configured: Configured, now: Moment) -> CheckResult:
    _refuse_shared_addresses(config, settings)
    found = CheckResult(mode=settings.mode, problems=list(_impossible(settings)))
    try:
        with read_trail(settings) as trail, open_reference(settings) as reference:
            _examine_store(found, settings, restore(trail), reference, configured, now)
        found.warnings += _exposed_files(config, settings)
    except UsageError:
        raise
    except (Failure, Refusal) as failure:
        found.problems.append(str(failure))
    except OSError as error:
        found.problems.append(f"{error.filename} cannot be used: {error.strerror}. Run this as its owner.")
    found.warnings += _careless(settings)
    return replace(found, ok=not found.problems)


def _examine_store(
    found: CheckResult, settings: Settings, state: State, reference: ReferenceStore, configured: Configured, now: Moment
) -> None:
    """The state is brought to where `run` would bring it, in memory only."""
    if state.batch > reference.latest():
        found.problems.append(
            f"The trail names reference batch {state.batch}, and the reference store ends at {reference.latest()}. "
            "Restore both from one backup."
        )
    state.batch = reference.latest()
    for event in (configured, TimerFired()):
        apply(state, event, now)
    context = Context(state, reference)
    context.now = now
    _examine_halts(found, state, settings)
    _examine_bonds(found, context, reference)
    found.warnings += [*_blind_spots(context), *_benchmarks(context)]
    for use in limit_usage(context):
        where = f" in {use.where}" if use.where else ""
        if use.rule == "max_daily_loss" and use.value > use.limit:
            found.problems.append(f"Today's loss of ${use.value:,.2f} is over max_daily_loss, so the bot halts.")
        elif use.share >= 1:
            found.warnings.append(f"{use.rule} is used up{where}: {use.value:,.0f} of {use.limit:,.0f}.")


def _examine_halts(found: CheckResult, state: State, settings: Settings) -> None:
    for halt in filter(None, (state.halt, *CommandFolder(settings.data_dir).halts())):
        findings, how = (found.warnings, "reduce-only") if halt.reduce_only else (found.problems, "halted")
        findings.append(f"The bot is {how}: {halt.reason}. `rfobot resume` ends that.")
    findings = found.problems if len(state.switched_off) == len(settings.strategy) else found.warnings
    findings += (
        f'The strategy "{name}" is switched off. Edit it, or run `rfobot resume`.' for name in state.switched_off
    )
    found.warnings += (
        f"The venue's reports do not add up: {open_break.problem}." for open_break in state.breaks.values()
    )


def _examine_bonds(found: CheckResult, context: Context, reference: ReferenceStore) -> None:
    passes: Counter[str] = Counter()
    examples: dict[str, str] = {}
    sources = set()
    for listing in reference.listings(context.state.batch):
        if found.bonds >= ENOUGH_BONDS and found.quotable:
            break
        found.bonds += 1
        sources |= {name_key(mark.source) for mark in listing.marks}
        try:
            context.valuer.fair(context.valuer.listing(listing.bond.id), context.now.wall)
            found.quotable += 1
        except Refusal as refusal:
            passes[refusal.reason] += 1
            examples.setdefault(refusal.reason, f"{listing.bond.id}: {refusal.detail}")
    if not found.bonds:
        found.problems.append("The store has no bonds. Load them with `rfobot import bonds`, or try `rfobot simulate`.")
    findings = found.warnings if found.quotable else found.problems
    for reason, count in passes.most_common():
        cure = next((f" {cure}" for known, cure in CURES.items() if known == reason), "")
        findings.append(f'{count:,} of {found.bonds:,} bonds are passed as "{reason}" ({examples[reason]}).{cure}')
    if unseen := [name for name in context.settings.fair_value.sources if name_key(name) not in sources]:
        found.warnings.append(f"No mark is from these of fair_value.sources: {_some(unseen)}.")
    for product, follows in context.settings.fair_value:
        named = isinstance(follows, CurveLink) and "curve" in follows.model_fields_set and follows.beta
        if named and not reference.curves(follows.curve, context.state.batch):
            found.warnings.append(
                f'fair_value.{product}.curve is "{follows.curve}", which is not loaded, so those bonds do not move '
                "with rates. Correct the name, or load it with `rfobot import curve --name`."
            )


def _blind_spots(context: Context) -> Iterator[str]:
    valuer, positions = context.valuer, context.state.positions
    held = [bond for bond in positions.bonds if positions.face(bond)]
    if unknown := [bond for bond in held if not valuer.find(bond)]:
        yield (
            "Positions in bonds that the store lacks count towards no DV01, issuer, product or loss limit: "
            f"{_some(unknown)}. Load their terms with `rfobot import bonds`."
        )
    if unvalued := [bond for bond in held if valuer.find(bond) and not valuer.estimate(bond, context.now.wall)]:
        yield f"Positions with no usable mark count towards no loss limit: {_some(unvalued)}."
    may_go_short = any(own.max_short_face != 0 for own in context.settings.limits.by_product.values())
    if not (may_go_short or any(positions.available(bond) > 0 for bond in positions.bonds)):
        yield "There is nothing to sell, so every OWIC is passed. Load the book with `rfobot import positions`."


def _benchmarks(context: Context) -> Iterator[str]:
    settings, valuer = context.settings, context.valuer
    anchors = valuer.anchors
    for name in settings.fair_value.benchmarks:
        if (listing := valuer.find(name)) is None:
            yield f"The benchmark {name} is not in the store, so fair value does not follow it."
        elif listing.bond.id not in anchors:
            yield f"The benchmark {name} has no usable mark of its own, so fair value does not follow it."
    if settings.fair_value.benchmarks and not settings.venue.addresses("ob", "md"):
        yield "The benchmarks have no feed, so fair value does not follow them. Set venue.ob or venue.md."


def _refuse_shared_addresses(config: Path, settings: Settings) -> None:
    sessions: dict[tuple[str, int], str] = {}
    for session, address in settings.venue.addresses("rq", "tr", "dc", "ob", "md").items():
        host, port = host_and_port(address.lower())
        first = sessions.setdefault(("127.0.0.1" if host == "localhost" else host, port), session)
        if first != session:
            raise UsageError(
                f"{config}: venue.{first} and venue.{session} have the same address, {address}. "
                "Give each session a port of its own, as in stunnel.conf."
            )


def _impossible(settings: Settings) -> Iterator[str]:
    limits = settings.limits
    for rule in NOTHING_FITS_IN_ZERO:
        places = limits.by_product.values() if rule == "max_quote_face" else [limits]
        if all(getattr(place, rule) == 0 for place in places):
            yield f"limits.{rule} is 0, so no quote fits."
    for least, most in (("min_quote_face", "max_quote_face"), ("min_margin", "max_price_gap")):
        pairs = [(getattr(own, least), getattr(own, most)) for own in limits.by_product.values()]
        if all(low is not None and high is not None and low > high for low, high in pairs):
            yield f"limits.{least} is over limits.{most}, so no quote fits."
    if settings.timing.send_margin_ms >= 1000 * settings.venue.collection_seconds:
        yield "timing.send_margin_ms leaves no time to answer. Lower it."


def _careless(settings: Settings) -> Iterator[str]:
    limits = settings.limits
    caps = (name for name in Limits.model_fields if name.startswith("max_") or name == "min_margin")
    if off := [name for name in caps if getattr(limits, name) is None and name != "max_mark_age"]:
        yield f"These limits are off: {', '.join(off)}."
    if limits.min_margin is not None and limits.min_margin < 0:
        yield "limits.min_margin is negative, so a quote may be worse for us than fair value."
    for session, address in settings.venue.addresses("rq", "tr", "dc", "ob", "md").items():
        if not _is_loopback(address):
            yield f"venue.{session} is not on loopback, so FIX leaves this machine unencrypted. Use stunnel."
    if settings.monitor.metrics and not _is_loopback(settings.monitor.metrics):
        yield "monitor.metrics is not on loopback, and asks for no password."
    if settings.mode == "live" and not (settings.monitor.webhook or settings.monitor.notify):
        yield "Neither monitor.notify nor monitor.webhook is set, so alerts reach only the log."


def _exposed_files(config: Path, settings: Settings) -> Iterator[str]:
    mode = config.stat().st_mode
    if mode & stat.S_IWOTH:
        yield f"Anybody may edit the limits in {config}. Run: chmod 600 {config}"
    elif mode & stat.S_IROTH and (settings.monitor.webhook or settings.monitor.notify):
        yield f"Anybody may read the secret addresses for alerts in {config}. Run: chmod 600 {config}"
    data_dir = settings.data_dir
    if data_dir.exists():
        if data_dir.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            yield f"{data_dir} is open to other users. Run: chmod 700 {data_dir}"
        if (free := shutil.disk_usage(data_dir).free) < LOW_DISK_BYTES:
            yield f"Only {free // 1_000_000:,} MB are free for {data_dir}, and a full disk halts the bot."


def _is_loopback(address: str) -> bool:
    host, _ = host_and_port(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _some(names: Iterable[str]) -> str:
    listed = sorted(names)
    return ", ".join(listed[:EXAMPLES]) + (f" and {len(listed) - EXAMPLES:,} more" if len(listed) > EXAMPLES else "")
