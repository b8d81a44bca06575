"""A linear mixed model of marks, solved issuer by issuer so that its cost grows with their number.

The marks are y = X b + u + e, where b are the shared effects, u the issuers' effects and e the noise. Marks of
different issuers are tied only through b, so the covariance V of u + e has a small block for each issuer. With P the
inverse of V, and W = P X:

    C = inverse(X'W + inverse(prior variances of b))    is the covariance of b given the marks,
    b = C W'y,   alpha = P y - W b,   Q = P - W C W'    which is the inverse of the covariance of y.

Had mark i been left out, the others would have missed it by alpha[i] / Q[i, i], with a variance of 1 / Q[i, i]. The
same holds with matrices for a whole issuer. So errors on left-out marks need no second fit.

Blocks of equal size are stacked into one array, so that numpy does the looping.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bot.comparables.effects import ISSUER, PRIOR_DEVIATIONS, SHARED, SharedEffects, issuer_covariances, noise_variances
from bot.comparables.traits import Floats, Indices, Traits

MAX_BLOCK = 128
"""An issuer with more marks is cut into ranges of maturity, each of which counts as an issuer."""
STACK_ROWS = 4096
LEARNING_MARKS = 4000
"""The variances are learned from whole issuers with about this many marks, since more would hardly change them."""
LEARNING_STEPS = 14
REWEIGHTING_STEPS = 3
PRIOR_STRENGTH = 0.7
DEGREES_OF_FREEDOM = 4
SUSPECT_DEVIATIONS = 2.5

_ISSUER = slice(len(SHARED), len(SHARED) + len(ISSUER))
_NOISE = slice(_ISSUER.stop, None)


class Blocks:
    """The division of marks into blocks, each of one issuer and in order of maturity."""

    def __init__(self, marked: Traits) -> None:
        self.order = np.lexsort((marked["years"], marked["issuer"]))
        _, firsts, counts = np.unique(marked["issuer"][self.order], return_index=True, return_counts=True)
        pieces = -(-counts // MAX_BLOCK)
        piece = places(pieces)
        self.starts = np.repeat(firsts, pieces) + piece * np.repeat(counts, pieces) // np.repeat(pieces, pieces)
        self.sizes = np.diff(self.starts, append=len(marked))
        heads = marked[self.order[self.starts]]
        self._issuers, self._keys = heads["issuer"], _key(heads["issuer"], np.where(piece, heads["years"], 0))

    def stacks(self) -> Iterator[tuple[Indices, Indices]]:
        """Yields the numbers of some blocks of one size, and an array with a row of marks for each of them."""
        for size in np.unique(self.sizes):
            numbers = np.flatnonzero(self.sizes == size)
            for some in np.array_split(numbers, -(-len(numbers) * size // STACK_ROWS)):
                yield some, self.order[self.starts[some, None] + np.arange(size)]

    def of(self, bonds: Traits) -> Indices:
        """Returns the number of the block that each bond belongs with, or -1 if its issuer has no marks."""
        found = np.searchsorted(self._keys, _key(bonds["issuer"], bonds["years"]), side="right") - 1
        return np.where((found >= 0) & (self._issuers[found] == bonds["issuer"]), found, -1)


@dataclass
class Stack:
    """Blocks of one size. The first axis of each array is the block, and the second is the mark."""

    blocks: Indices
    marks: Indices
    bonds: Traits
    design: NDArray[np.float32]
    covariance: Floats = field(init=False)
    """The covariance of the issuer's effects."""
    precision: Floats = field(init=False)
    alpha: Floats = field(init=False)
    q: Floats = field(init=False)

    def covariances(self) -> Iterator[Floats]:
        return issuer_covariances(self.bonds[:, :, None], self.bonds[:, None, :])


class Errors(NamedTuple):
    """For each mark, what the model would have said without it, and the variance that it would have claimed."""

    predicted: Floats
    variance: Floats


class MixedModel:
    """The model fitted to some marks. `scale` says how large their values are, compared with spreads."""

    def __init__(self, marked: Traits, values: Floats, scale: float = 1.0) -> None:
        self.marked, self.centre = marked, float(np.median(values))
        self._values = values - self.centre
        self.effects, self.blocks = SharedEffects(marked), Blocks(marked)
        self.stacks = [
            Stack(blocks, marks, marked[marks], self.effects.design(marked[marks]).astype(np.float32))
            for blocks, marks in self.blocks.stacks()
        ]
        self._noise_kinds = noise_variances(marked)
        self._inflation = np.ones(len(marked))
        """How many times the usual noise each mark is taken to have, which is large for one that looks wrong."""
        self._prior = self.variances = (scale * np.array([*PRIOR_DEVIATIONS.values()])) ** 2
        if len(marked) <= LEARNING_MARKS:
            self._learn_variances()
        else:
            sample = self._sample()
            self.variances = MixedModel(marked[sample], values[sample], scale).variances
        for stack in self.stacks:
            stack.covariance = self.issuer_covariance(stack.bonds[:, :, None], stack.bonds[:, None, :])
        for _ in range(REWEIGHTING_STEPS):
            self._solve()
            self._reweight()
        self._solve()

    def issuer_covariance(self, one: Traits, other: Traits) -> Floats:
        parts = zip(self.variances[_ISSUER], issuer_covariances(one, other), strict=True)
        return np.asarray(sum(variance * part for variance, part in parts))

    def noise(self, bonds: Traits) -> Floats:
        return np.tensordot(self.variances[_NOISE], noise_variances(bonds), 1)

    def fitted(self) -> Floats:
        """Returns what the model makes of each mark, having seen it."""
        return np.asarray(self.centre + self._values - self._noise * self._alpha)

    def without_each_mark(self) -> Errors:
        variance = 1 / self._q_diagonal
        return self._errors(self._alpha * variance, variance)

    def without_each_issuer(self) -> Errors:
        missed, variance = np.empty((2, len(self.marked)))
        for stack in self.stacks:
            covariance: Floats = np.linalg.inv(stack.q).astype(float, copy=False)
            missed[stack.marks] = _times(covariance, stack.alpha)
            variance[stack.marks] = covariance.diagonal(axis1=1, axis2=2)
        return self._errors(missed, variance)

    def _errors(self, missed: Floats, variance: Floats) -> Errors:
        """A mark that was left out would not have been known to look wrong, so it has the usual noise."""
        noise = self.noise(self.marked)
        return Errors(self.centre + self._values - missed, np.maximum(variance - noise * (self._inflation - 1), noise))

    def _solve(self) -> None:
        noise = self._noise = self.variances[_NOISE] @ self._noise_kinds * self._inflation
        information = np.diag(1 / self.variances[self.effects.groups])
        pull = np.zeros(len(information))
        for stack in self.stacks:
            own = noise[stack.marks][:, :, None] * np.eye(stack.marks.shape[1])
            stack.precision = np.linalg.inv(stack.covariance + own)
            design = stack.design.astype(float)
            w = (stack.precision @ design).reshape(-1, len(pull))
            information += design.reshape(w.shape).T @ w
            pull += self._values[stack.marks].ravel() @ w
        self.shared_covariance = np.linalg.inv(information)
        self.shared = self.shared_covariance @ pull
        self._alpha, self._q_diagonal = np.empty((2, len(noise)))
        for stack in self.stacks:
            w = stack.precision @ stack.design
            stack.alpha = self._alpha[stack.marks] = (
                _times(stack.precision, self._values[stack.marks]) - w @ self.shared
            )
            stack.q = stack.precision - (w.reshape(-1, len(pull)) @ self.shared_covariance).reshape(w.shape) @ w.mT
            self._q_diagonal[stack.marks] = stack.q.diagonal(axis1=1, axis2=2)

    def _reweight(self) -> None:
        """Takes the noise to follow Student's t, so that a mark which the others contradict counts for little.

        That alone would believe an issuer's only mark, however odd. So a mark is also given enough noise to bring it
        within `SUSPECT_DEVIATIONS` of what the others say, which widens the band of whatever rests on it.
        """
        noise, usual = self._noise, self._noise / self._inflation
        expected_square = (noise * self._alpha) ** 2 + noise - noise**2 * self._q_diagonal
        student = (DEGREES_OF_FREEDOM + expected_square / usual) / (DEGREES_OF_FREEDOM + 1)
        missed, from_others = self._alpha / self._q_diagonal, 1 / self._q_diagonal - noise
        self._inflation = np.maximum(student, ((missed / SUSPECT_DEVIATIONS) ** 2 - from_others) / usual)

    def _learn_variances(self) -> None:
        """Finds the most likely variances by MacKay's iteration, with a weak pull towards the priors.

        At the best variance, the size of an effect in the marks equals the size that the model expects it to have.
        """
        kernels = [np.stack([*stack.covariances()]) for stack in self.stacks]
        groups = self.effects.groups
        for _ in range(LEARNING_STEPS):
            for stack, kernel in zip(self.stacks, kernels, strict=True):
                stack.covariance = np.tensordot(self.variances[_ISSUER], kernel, 1)
            self._solve()
            seen, expected = np.zeros((2, len(self.variances)))
            prior = self.variances[groups]
            seen[: len(SHARED)] = np.bincount(groups, (self.shared / prior) ** 2)
            expected[: len(SHARED)] = np.bincount(groups, (1 - self.shared_covariance.diagonal() / prior) / prior)
            for stack, kernel in zip(self.stacks, kernels, strict=True):
                flat = kernel.reshape(len(kernel), -1)
                seen[_ISSUER] += flat @ (stack.alpha[:, :, None] * stack.alpha[:, None, :]).ravel()
                expected[_ISSUER] += flat @ stack.q.ravel()
            seen[_NOISE] = self._noise_kinds @ (self._inflation * self._alpha**2)
            expected[_NOISE] = self._noise_kinds @ (self._inflation * self._q_diagonal)
            self._reweight()
            above = PRIOR_STRENGTH * np.log(self.variances / self._prior)
            up = seen * self.variances + np.maximum(-above, 0) + 1
            down = expected * self.variances + np.maximum(above, 0) + 1
            self.variances = np.maximum(self.variances * np.clip(up / down, 0.1, 10), 1e-4 * self._prior)

    def _sample(self) -> Indices:
        shuffled = np.random.default_rng(0).permutation(len(self.blocks.sizes))
        chosen = shuffled[np.cumsum(self.blocks.sizes[shuffled]) <= LEARNING_MARKS]
        return np.flatnonzero(np.isin(self.blocks.of(self.marked), chosen))[:LEARNING_MARKS]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _key(issuers: NDArray[np.int32], years: Floats) -> Floats:
    """Returns numbers that sort by issuer and then by maturity."""
    return np.asarray(issuers * 1024.0 + np.clip(years, 0, 1000))


def places(counts: Indices) -> Indices:
    """Returns 0, 1, 0, 1, 2 for counts of 2 and 3."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
