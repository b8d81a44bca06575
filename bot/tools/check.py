"""`rfobot check`: finds in the settings and the store whatever would stop the bot quoting, or weaken a limit."""

import ipaddress
import shutil
import stat
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec import Struct

from bot.config.limits import Limits
from bot.config.settings import CurveLink, Settings
from bot.config.values import host_and_port
from bot.control.command_folder import CommandFolder
from bot.control.snapshots import read_trail_for_state
from bot.core.apply import apply
from bot.core.context import Context
from bot.core.risk.gate import check_band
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
from bot.store.opening import open_reference
from bot.store.reference.store import ReferenceStore
from bot.system.clock import system_clock
from bot.system.text import printable
from bot.tools.known_names import group_faults

MAX_BONDS_EXAMINED = 20_000
"""Pricing a million bonds takes minutes, so the check stops at this many if one of them can be quoted."""
LOW_DISK_BYTES = 1_000_000_000
MAX_EXAMPLES = 3

LIMITS_THAT_BLOCK_AT_ZERO = ("max_quote_face", "max_live_quotes", "max_messages_per_second", "max_daily_face")
ADVICE: dict[str, str] = {
    Reason.NO_MARK: "Load marks with `rfobot import marks`.",
    Reason.STALE_MARK: "Load newer marks, or see limits.max_mark_age.",
    Reason.HELD_MARK: "Look at each with `rfobot bond`, and release it with `rfobot marks accept`.",
    Reason.NO_CURVE: "Load it with `rfobot import curve`.",
    Reason.STALE_CURVE: "Load a newer curve or newer marks, or see limits.max_curve_age.",
    Reason.STALE_FIT: "Load newer marks, which the comparables are then fitted to.",
    Reason.UNKNOWN_CALLS: "Give `calls` with the bonds' terms, or mark them by price.",
}


class CheckResult(Struct):
    """The problems and warnings that `rfobot check` found, and how many bonds could be quoted."""

    ok: bool = True
    problems: list[str] = []
    """Each of these would stop all quoting."""
    warnings: list[str] = []
    mode: str = ""
    bonds: int = 0
    """The number of bonds that were examined."""
    quotable: int = 0

    def __str__(self) -> str:
        lines = [*(f"Problem: {each}" for each in self.problems), *(f"Warning: {each}" for each in self.warnings)]
        if self.ok:
            some = " examined" if self.bonds >= MAX_BONDS_EXAMINED else ""
            how = ", in shadow mode, so nothing would be sent" if self.mode == "shadow" else ""
            lines.append(f"Ready to quote {self.quotable:,} of {self.bonds:,} bonds{some}{how}.")
        else:
            lines.append("Not ready to quote.")
        return "\n".join(map(printable, lines))


def check(config: Path) -> CheckResult:
    """Loads everything that `run` would, including the strategies in their worker, but connects to nothing."""
    loaded = ConfigLoader(config, system_clock, destinations).load()
    loaded.pool.close()
    return examine(config, loaded.settings, loaded.configured, system_clock())


def examine(config: Path, settings: Settings, configured: Configured, now: Moment) -> CheckResult:
    """Runs every check on settings and strategies that are already loaded."""
    _refuse_shared_addresses(config, settings)
    result = CheckResult(mode=settings.mode, problems=list(_settings_problems(settings)))
    try:
        with read_trail_for_state(settings) as trail, open_reference(settings) as reference:
            context = _start_in_memory(result, restore(trail), reference, configured, now)
            _examine_halts(result, context.state, settings)
            _examine_bonds(result, context, reference)
            result.warnings += [*_position_warnings(context), *_benchmark_warnings(context)]
            _examine_limit_usage(result, context)
            _examine_groups(result, settings, reference)
        result.warnings += _file_warnings(config, settings)
    except UsageError:
        raise
    except (Failure, Refusal) as failure:
        result.problems.append(str(failure))
    except OSError as error:
        result.problems.append(f"{error.filename} cannot be used: {error.strerror}. Run this as its owner.")
    result.warnings += _settings_warnings(settings)
    result.ok = not result.problems
    return result


def _start_in_memory(
    result: CheckResult, state: State, reference: ReferenceStore, configured: Configured, now: Moment
) -> Context:
    """Brings the state to where `run` would bring it, without writing anything."""
    if state.batch > reference.latest():
        result.problems.append(
            f"The trail names reference batch {state.batch}, and the reference store ends at {reference.latest()}. "
            "Restore both from one backup."
        )
    state.batch = reference.latest()
    for event in (configured, TimerFired()):
        apply(state, event, now)
    context = Context(state, reference)
    context.advance(now)
    return context


def _examine_limit_usage(result: CheckResult, context: Context) -> None:
    for usage in limit_usage(context):
        where = f" in {usage.where}" if usage.where else ""
        if usage.rule == "max_daily_loss" and usage.value > usage.limit:
            result.problems.append(f"Today's loss of ${usage.value:,.2f} is over max_daily_loss, so the bot halts.")
        elif usage.share >= 1:
            result.warnings.append(f"{usage.rule} is used up{where}: {usage.value:,.0f} of {usage.limit:,.0f}.")


def _examine_groups(result: CheckResult, settings: Settings, reference: ReferenceStore) -> None:
    problems, warnings = group_faults(reference, settings.limits.group)
    result.problems += problems
    result.warnings += warnings


def _examine_halts(result: CheckResult, state: State, settings: Settings) -> None:
    for halt in filter(None, (state.halt, *CommandFolder(settings.data_dir).halts())):
        findings, how = (result.warnings, "reduce-only") if halt.reduce_only else (result.problems, "halted")
        findings.append(f"The bot is {how}: {halt.reason}. `rfobot resume` ends that.")
    findings = result.problems if len(state.switched_off) == len(settings.strategy) else result.warnings
    findings += (
        f'The strategy "{name}" is switched off. Edit it, or run `rfobot resume`.' for name in state.switched_off
    )
    result.warnings += (f"The venue's reports do not add up: {each.problem}." for each in state.breaks.values())


def _examine_bonds(result: CheckResult, context: Context, reference: ReferenceStore) -> None:
    passes: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for listing in reference.listings(context.state.batch):
        if result.bonds >= MAX_BONDS_EXAMINED and result.quotable:
            break
        result.bonds += 1
        try:
            fair = context.valuer.fair(context.valuer.listing(listing.bond.id), context.now.wall)
            check_band(context.settings.limits.by_product[listing.bond.product], fair)
            result.quotable += 1
        except Refusal as refusal:
            passes[refusal.reason] += 1
            examples.setdefault(refusal.reason, f"{listing.bond.id}: {refusal.detail}")
    if not result.bonds:
        result.problems.append("The store has no bonds. Run `rfobot import bonds`, or try `rfobot simulate`.")
    findings = result.warnings if result.quotable else result.problems
    for reason, count in passes.most_common():
        advice = f" {ADVICE[reason]}" if reason in ADVICE else ""
        findings.append(f'{count:,} of {result.bonds:,} bonds are passed as "{reason}" ({examples[reason]}).{advice}')
    sources = {name_key(source) for source in reference.mark_sources()}
    if unseen := [name for name in context.settings.fair_value.sources if name_key(name) not in sources]:
        result.warnings.append(f"No mark comes from these names in fair_value.sources: {_first_few(unseen)}.")
    for product, link in context.settings.fair_value:
        named = isinstance(link, CurveLink) and "curve" in link.model_fields_set and link.beta
        if named and not reference.curves(link.curve, context.state.batch):
            result.warnings.append(
                f'fair_value.{product}.curve is "{link.curve}", which is not loaded, so those bonds do not move '
                "with rates. Correct the name, or load it with `rfobot import curve --name`."
            )


def _position_warnings(context: Context) -> Iterator[str]:
    valuer, positions = context.valuer, context.state.positions
    held = [bond for bond in positions.bonds if positions.face(bond)]
    if unknown := [bond for bond in held if not valuer.find(bond)]:
        yield (
            "Positions in bonds that the store lacks count towards no DV01, issuer, product or loss limit: "
            f"{_first_few(unknown)}. Load their terms with `rfobot import bonds`."
        )
    if unvalued := [bond for bond in held if valuer.find(bond) and not valuer.estimate(bond, context.now.wall)]:
        yield f"Positions with no usable mark count towards no loss limit: {_first_few(unvalued)}."
    may_go_short = any(own.max_short_face != 0 for own in context.settings.limits.by_product.values())
    if not (may_go_short or any(positions.available(bond) > 0 for bond in positions.bonds)):
        yield "There is nothing to sell, so every OWIC is passed. Load our positions with `rfobot import positions`."


def _benchmark_warnings(context: Context) -> Iterator[str]:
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


def _settings_problems(settings: Settings) -> Iterator[str]:
    limits = settings.limits
    for rule in LIMITS_THAT_BLOCK_AT_ZERO:
        places = limits.by_product.values() if rule == "max_quote_face" else [limits]
        if all(getattr(place, rule) == 0 for place in places):
            yield f"limits.{rule} is 0, so no quote fits."
    for least, most in (("min_quote_face", "max_quote_face"), ("min_margin", "max_price_gap")):
        pairs = [(getattr(own, least), getattr(own, most)) for own in limits.by_product.values()]
        if all(low is not None and high is not None and low > high for low, high in pairs):
            yield f"limits.{least} is over limits.{most}, so no quote fits."
    if settings.timing.send_margin_ms >= 1000 * settings.venue.collection_seconds:
        yield "timing.send_margin_ms leaves no time to answer. Lower it."


def _settings_warnings(settings: Settings) -> Iterator[str]:
    limits = settings.limits
    caps = (name for name in Limits.model_fields if name.startswith("max_") or name == "min_margin")
    estimates = settings.fair_value.products_on()
    idle = ("max_mark_age",) if estimates else ("max_mark_age", "max_band_bp", "max_estimate_face")
    if off := [name for name in caps if getattr(limits, name) is None and name not in idle]:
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


def _file_warnings(config: Path, settings: Settings) -> Iterator[str]:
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


def _first_few(names: Iterable[str]) -> str:
    listed = sorted(names)
    rest = len(listed) - MAX_EXAMPLES
    return ", ".join(listed[:MAX_EXAMPLES]) + (f" and {rest:,} more" if rest > 0 else "")
