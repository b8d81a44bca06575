"""Coverage-guided fuzzing of one parser, against the properties that the tests use.

    pip install atheris
    python -m benchmarks.fuzz fix|log|table -max_total_time=120

Further arguments go to libFuzzer. It stops at the first finding, and saves the input in the current folder.
"""

import gzip
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris

with atheris.instrument_imports(include=["bot"]):
    from tests.fuzz.properties import MESSAGES, TABLES, check_fix, check_log, check_table, framed


def main(parser, *options):
    with TemporaryDirectory() as name:
        folder, logs = Path(name), [*MESSAGES, *map(framed, MESSAGES)]
        check, samples = {
            "fix": (check_fix, MESSAGES),
            "log": (partial(check_log, folder=folder), [*logs, gzip.compress(logs[-1])]),
            "table": (partial(check_table, folder=folder), [text.encode() for text in TABLES.values()]),
        }[parser]
        (corpus := folder / "corpus").mkdir()
        for number, sample in enumerate(samples):
            (corpus / str(number)).write_bytes(sample)
        atheris.Setup([sys.argv[0], str(corpus), "-timeout=20", "-print_final_stats=1", *options], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
