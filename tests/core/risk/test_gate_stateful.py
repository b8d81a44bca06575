"""No order of requests, fills, edits and restarts gets a quote past a limit, by the venue's own count."""

import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.support.bench import Bench, strategy_source
from tests.support.script import ACME, ACME_LONG, BID, NOTE, OFFER, is_withdrawal

FACES = st.sampled_from([60_000, 120_000, 200_000, 400_000])
NAMES = ["max_quote_face", "max_position_face", "max_issuer_face", "max_gross_face", "max_net_face", "max_short_face"]
MOST_RESTARTS = 4
"""Hypothesis would otherwise spend whole runs on restarts, which are slow, with nothing in between."""


class Trading(RuleBasedStateMachine):
    def __init__(self, stores):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir=stores.parent))
        shutil.copytree(stores, self.folder / "var")
        self.limits = dict.fromkeys(NAMES, 200_000)
        # A strategy in a file loads much more quickly than an installed one, and each edit and restart loads it.
        (self.folder / "own.py").write_text(strategy_source("return Quote(view.fair.price - rfo.sign * 0.25)"))
        self.bench = Bench(
            self.folder, stocked=True, limits=self.limits, strategy=[{"name": "own", "use": "own.py:Own"}]
        )
        self.held, self.fills = Counter(), []
        self.resting = {}
        """By QuoteID: the quote, and the face left."""
        self.withdrawn, self.seen, self.restarts = set(), 0, 0

    def teardown(self):
        self.bench.close()
        shutil.rmtree(self.folder)

    @rule(
        side=st.sampled_from([BID, OFFER]),
        size=st.sampled_from([20, 50, 100, 150]),
        bond=st.sampled_from([ACME, ACME_LONG, NOTE]),
    )
    def request(self, side, size, bond):
        for quote in self.bench.priced(self.bench.request(side, size, bond)):
            before = self.usage(self.resting)
            self.resting[quote[117]] = self.bench.accept(quote), size * 1000
            assert size * 1000 <= self.limits["max_quote_face"]
            self.check(before, self.usage(self.resting))

    @precondition(lambda self: self.resting)
    @rule(which=st.integers(0, 9), whole=st.booleans())
    def fill(self, which, whole):
        quote, left = list(self.resting.values())[which % len(self.resting)]
        face, asked = left if whole else 10_000, int(quote[134 if quote[54] == BID else 135])
        signed = face if quote[54] == BID else -face
        self.held[quote[48]] += signed
        self.resting[quote[117]] = quote, left - face
        if face == left:
            del self.resting[quote[117]]
        self.fills.append((self.bench.fill(quote, face // 1000, asked - (left - face) // 1000), quote, signed))

    @precondition(lambda self: any(quote[117] not in self.resting for _, quote, _ in self.fills))
    @rule()
    def bust(self):
        self.fills.remove(ended := next(each for each in self.fills if each[1][117] not in self.resting))
        self.held[ended[1][48]] -= ended[2]
        self.bench.bust(ended[0])

    @rule(name=st.sampled_from(NAMES), face=FACES)
    def edit(self, name, face):
        self.limits[name] = face
        self.bench.edit(limits=self.limits)

    @rule(seconds=st.sampled_from([1, 15, 30]))
    def wait(self, seconds):
        self.bench.wait(seconds)

    @rule()
    def confirm_withdrawals(self):
        for quote_id in sorted(self.withdrawn & self.resting.keys()):
            self.bench.cancel(self.resting.pop(quote_id)[0])

    @precondition(lambda self: self.restarts < MOST_RESTARTS)
    @rule()
    def restart(self):
        self.restarts += 1
        self.bench.engine.commit()
        self.bench.restart()

    @invariant()
    def what_is_left_standing_fits(self):
        self.withdrawn |= {message[117] for message in self.bench.sent[self.seen :] if is_withdrawal(message)}
        self.seen = len(self.bench.sent)
        standing = {key: value for key, value in self.resting.items() if key not in self.withdrawn}
        self.check(self.usage({}), self.usage(standing))
        assert {bond: self.bench.state.positions.face(bond) for bond in self.held} == dict(self.held)

    def check(self, before, after):
        for (name, what), value in after.items():
            assert value <= max(self.limits[name], before[name, what]), (name, what)

    def usage(self, quotes):
        long, short = Counter(self.held), Counter({bond: -face for bond, face in self.held.items()})
        for quote, left in quotes.values():
            (long if quote[54] == BID else short)[quote[48]] += left
        worst = {bond: max(long[bond], short[bond]) for bond in (ACME, ACME_LONG, NOTE)}
        return {
            **{("max_position_face", (bond, "long")): long[bond] for bond in worst},
            **{("max_position_face", (bond, "short")): short[bond] for bond in worst},
            **{("max_short_face", bond): short[bond] for bond in worst},
            ("max_issuer_face", "Acme"): worst[ACME] + worst[ACME_LONG],
            ("max_gross_face", "all"): sum(worst.values()),
            ("max_net_face", "long"): sum(long.values()),
            ("max_net_face", "short"): sum(short.values()),
        }


@pytest.mark.slow
def test_no_order_of_events_gets_a_quote_past_a_limit(stocked_stores):
    options = settings(
        max_examples=25, stateful_step_count=50, deadline=None, derandomize=True, phases=[Phase.generate]
    )
    run_state_machine_as_test(lambda: Trading(stocked_stores), settings=options)
