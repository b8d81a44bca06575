"""Breaks each promise on purpose, in a copy of the source, and shows that the fault simulation notices.

Usage: python -m benchmarks.break_promises
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SEEDS = 200

# The promise, the sabotage, the file, and a piece of it with what takes its place.
BREAKS = [
    (1, "no look at the clock after the commit", "core/core.py", "if now.until(deadline) <= 0:", "if False:"),
    (1, "a resend is quoted", "core/decide/requests.py", "if request.fix.resent:", "if False:"),
    (2, "no withdrawal at expiry", "core/decide/quotes.py", "yield Withdrawn(rfo.id, EXPIRED)", "pass"),
    (2, "TR stays on when RQ drops", "core/decide/sessions.py", 'yield LoggingOut("tr")', "pass"),
    (2, "a standby reuses sequence numbers", "model/leadership.py", "if self.final:", "if True:"),
    (3, "rounding the wrong way", "core/decide/requests.py", "ROUND_FLOOR if", "ROUND_CEILING if"),
    (
        4,
        "live quotes are not counted",
        "core/risk/gate.py",
        "risk.working.plus(side, face)",
        "type(risk.working)().plus(side, face)",
    ),
    (4, "a group's face is not limited", "core/risk/gate.py", "group.gross + grows > group.max_face", "False"),
    (4, "a group's DV01 is not summed", "core/risk/exposure.py", "limited.long_cents += long_cents", "pass"),
    (
        4,
        "a bond with no state is in no group",
        "core/risk/groups.py",
        "groups += self._with_no_value(by, bond)",
        "pass",
    ),
    (4, "a block stops nothing", "core/decide/requests.py", "in candidates.blocks:", "in ():"),
    (4, "an override is not used", "core/adjustment_index.py", "more.override or self.override", "None"),
    (4, "a new quote is not widened", "core/decide/requests.py", "price -= rfo.terms.sign", "_ = rfo.terms.sign"),
    (4, "live quotes are not adjusted", "core/decide/adjustments.py", "elif rfo.phase in WANTED:", "elif False:"),
    (4, "an adjustment never lapses", "core/apply/adjustments.py", "state.run.lapse_due =", "_ ="),
    (
        4,
        "a restart forgets the adjustments",
        "core/apply/run_state.py",
        "schedule_lapse(state, now)",
        "state.adjustments = {}",
    ),
    (4, "a wide band is quoted on", "core/risk/gate.py", "fair.band_bp or 0)", "0)"),
    (4, "an estimate's size is not limited", "core/risk/gate.py", "limits.max_estimate_face,", "None,"),
    (
        5,
        "sending before the commit",
        "engine/engine.py",
        "self._outbox.append((rfo, action))\n        self._commit_by = 0.0",
        "self._outbox.append((rfo, action))",
    ),
    (6, "a correction is ignored", "core/state/ledger.py", "face=amendment.face,", ""),
    (6, "a checkpoint forgets the positions", "engine/checkpoint.py", '"positions", ', ""),
    (6, "a ticket is a fill", "fix/decode.py", 'form = "ticket"', 'form = "fill"; status = "1"'),
    (
        7,
        "a resend leaves no outcome",
        "core/decide/requests.py",
        'raise Refusal(Reason.RESENT, "it was first sent while we were not listening")',
        "return",
    ),
    (8, "a strategy's exception escapes", "plugins/pricer.py", "except (Exception, SystemExit)", "except SystemExit"),
    (
        9,
        "a decision reads the clock",
        "core/decide/requests.py",
        "fair=fair.price,",
        'fair=fair.price + __import__("time").time() % 1,',
    ),
    (
        10,
        "Cancel All on a halt",
        "core/risk/halts.py",
        "yield Halted(reason, by)",
        'yield Halted(reason, by); yield __import__("bot.model.facts").model.facts.CancellingAll("Z")',
    ),
]


ESCAPED = {8: "IndexError"}
"""What the simulation must end with, for the sabotage that it catches as an exception and not as a broken promise."""


def sabotaged(file, old, new):
    """Returns the file's source with the sabotage in it. The text to replace must be there exactly once."""
    source = (ROOT / "bot" / file).read_text()
    if source.count(old) != 1:
        raise LookupError(f"{file} has {old!r} {source.count(old)} times, so the sabotage must be brought up to date")
    return source.replace(old, new)


def simulate(file=None, source=None):
    """Runs the fault simulation on a copy of the source, and returns its first failure, or None if it has none."""
    with tempfile.TemporaryDirectory() as folder:
        for part in ("bot", "tests/faults"):
            shutil.copytree(ROOT / part, Path(folder, part))
        if file:
            Path(folder, "bot", file).write_text(source)
        command = [sys.executable, "-m", "tests.faults", "0", str(SEEDS)]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if failure := re.search(r"^(?:\S+\.)?(.*)\nTo see it again: .* (\d+)$", run.stderr, re.MULTILINE):
        return f"seed {failure[2]}: {failure[1][:90]}"
    return f"it did not run: {run.stderr[-200:]}" if run.returncode else None


if __name__ == "__main__":
    if failure := simulate():
        sys.exit(f"The simulation fails with no sabotage, so it can prove nothing: {failure}")
    missed = 0
    for promise, sabotage, file, old, new in BREAKS:
        failure = simulate(file, sabotaged(file, old, new)) or f"nothing in {SEEDS} seeds"
        # A sabotage that merely crashes, as one with an outdated name would, has not been caught.
        caught = ESCAPED.get(promise, f"promise {promise}:") in failure
        missed += not caught
        print(f"{promise:>2}  {sabotage:<40} {'' if caught else 'MISSED: '}{failure}", flush=True)
    sys.exit(bool(missed))
