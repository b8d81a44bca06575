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
    (3, "rounding the wrong way", "core/decide/requests.py", "ROUND_FLOOR if", "ROUND_CEILING if"),
    (4, "live quotes are not counted", "core/risk/gate.py", "exposure.working.get(", "{}.get("),
    (
        5,
        "sending before the commit",
        "engine/engine.py",
        "self._outbox.append((rfo, action))\n        self._commit_by = 0.0",
        "self._outbox.append((rfo, action))",
    ),
    (6, "a correction is ignored", "core/state/ledger.py", "face=amendment.face,", ""),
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


def verdict(file, old, new):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("bot", "tests/faults"):
            shutil.copytree(ROOT / part, Path(folder, part))
        source = Path(folder, "bot", file)
        assert source.read_text().count(old) == 1, f"{file} no longer has {old!r}"
        source.write_text(source.read_text().replace(old, new))
        command = [sys.executable, "-m", "tests.faults", "0", str(SEEDS)]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if not (caught := re.search(r"^(?:\S+\.)?(.*)\nTo see it again: .* (\d+)$", run.stderr, re.MULTILINE)):
        return None
    return f"seed {caught[2]}: {caught[1][:90]}"


if __name__ == "__main__":
    missed = 0
    for promise, sabotage, *edit in BREAKS:
        found = verdict(*edit)
        missed += found is None
        print(f"{promise:>2}  {sabotage:<40} {found or f'MISSED in {SEEDS} seeds'}", flush=True)
    sys.exit(bool(missed))
