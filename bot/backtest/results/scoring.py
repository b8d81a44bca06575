"""From the journals of one backtest, or of two side by side, to their results and their rows of CSV."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from heapq import heappush, heappushpop
from itertools import chain
from typing import Any, TextIO

from bot.audit.export import write_csv
from bot.backtest.recording.timeline import ReferenceArchive
from bot.backtest.results import rows
from bot.backtest.results.figures import Results, summarise
from bot.backtest.results.journal import Journal
from bot.backtest.results.tally import Outcome, Tally
from bot.config.settings import Settings

DIFFERENCES_SHOWN = 10


@dataclass
class Analysis:
    """The results of a backtest and, if other settings were tried, their comparison with the present settings."""

    results: Results
    present: Results | None = None
    """The results of the present settings, if `results` are those of other settings."""
    changes: tuple[str, ...] = ()
    differing: int = 0
    """The number of RFOs that the two settings answered differently. `differences` has the rows of the largest."""
    differences: list[dict[str, Any]] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        if self.present is None:
            return self.results.document()
        comparison = {"changes": self.changes, "differing": self.differing, "differences": self.differences}
        return self.results.document() | {"present": self.present.document()} | comparison


def score(
    settings: Sequence[Settings], archive: ReferenceArchive, turns: Iterable[Sequence[Journal]], out: TextIO | None
) -> Analysis:
    """Counts the runs, and writes a row of CSV for each RFO to `out`.

    `settings` are those being tried and then, if they are compared, the present ones. A turn has a journal for each.
    """
    tallies, compared = [Tally(each, archive, backtest=True) for each in settings], len(settings) > 1
    headings, widest, differing = rows.headings(compared), list[tuple[float, int, tuple[Outcome, ...]]](), 0

    def lines() -> Iterator[Iterable[object]]:
        nonlocal differing
        yield headings
        for outcomes in outcomes_of(tallies, turns):
            if compared and (dollars := _dollars_apart(*outcomes)):
                differing += 1
                push = heappush if len(widest) < DIFFERENCES_SHOWN else heappushpop
                push(widest, (dollars, -differing, outcomes))
            yield rows.row(*outcomes) if out else ()

    write_csv(lines(), out) if out else deque(lines(), maxlen=0)
    differences = [dict(zip(headings, rows.row(*each), strict=True)) for _, _, each in sorted(widest, reverse=True)]
    return Analysis(summarise(tallies[0]), summarise(tallies[1]) if compared else None, (), differing, differences)


def outcomes_of(tallies: Sequence[Tally], turns: Iterable[Sequence[Journal]]) -> Iterator[tuple[Outcome, ...]]:
    """Yields each RFO's outcome in every run, in the order that the RFOs came."""
    waiting = [deque[Outcome]() for _ in tallies]
    for journals in turns:
        for tally, journal, outcomes in zip(tallies, journals, waiting, strict=True):
            tally.read_journal(journal)
            outcomes.extend(tally.settled())
        while all(waiting):
            yield tuple(map(deque.popleft, waiting))
    yield from zip(*(chain(each, tally.finish()) for tally, each in zip(tallies, waiting, strict=True)), strict=True)


def _dollars_apart(tried: Outcome, present: Outcome) -> float:
    """Returns the dollars of margin between two answers to one RFO. Against a pass, that is the whole margin."""
    if (tried.last_price, tried.quoted_face) == (present.last_price, present.quoted_face):
        return 0.0
    tried_dollars, present_dollars = (
        (each.margin or 0.0) * each.quoted_face * each.principal / 100 for each in (tried, present)
    )
    # Answers that differ must count, even if their margins are equal.
    return abs(tried_dollars - present_dollars) or 1e-9
