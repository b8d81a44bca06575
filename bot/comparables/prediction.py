"""What a fitted model says of bonds that have no mark, and which marks it says it from.

A prediction is a weighted sum of marks. In the notation of `mixed_model.py`, let k be the covariance of a bond with its
issuer's marks and x its row of the design. Then h = k P interpolates those marks, r = x - h X is what that leaves to
the shared effects, and the weights are h + r C W'.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bot.comparables.mixed_model import STACK_ROWS, MixedModel, Stack, places
from bot.comparables.traits import Floats, Indices, Traits

NAMED_MARKS = 3
PEERS = 8
"""Where the issuer has too few marks to name, the others are chosen from this many of the most similar bonds."""


class Prediction(NamedTuple):
    """The model's value for each of some bonds, with its variance and the marks that weighed most, heaviest first."""

    value: Floats
    variance: Floats
    block: Indices
    """The block of the issuer's marks, or -1 if it has none."""
    marks: Indices
    weights: Floats


def predict(model: MixedModel, bonds: Traits) -> Prediction:
    count, peers = len(bonds), _Peers(model)
    block = model.blocks.of(bonds)
    named = count, NAMED_MARKS
    found = Prediction(np.empty(count), np.empty(count), block, np.empty(named, int), np.empty(named))
    for stack, blocks, rows in _tiles(model, block):
        tile = bonds[rows]
        left = model.effects.design(tile)
        value = model.centre + left @ model.shared
        variance = model.issuer_covariance(tile, tile) + model.noise(tile)
        if stack:
            k = model.issuer_covariance(tile[:, :, None], stack.bonds[blocks][:, None, :])
            design, precision = stack.design[blocks].astype(float), stack.precision[blocks]
            h = k @ precision
            value += (k * stack.alpha[blocks][:, None, :]).sum(axis=2)
            variance -= (h * k).sum(axis=2)
            left -= h @ design
        shared = (left.reshape(rows.size, -1) @ model.shared_covariance).reshape(left.shape)
        found.value[rows], found.variance[rows] = value, variance + (shared * left).sum(axis=2)
        marks, weights = np.empty((*rows.shape, 0), int), np.empty((*rows.shape, 0))
        if stack:
            weights = h + shared @ design.mT @ precision
            marks = np.broadcast_to(stack.marks[blocks][:, None, :], weights.shape)
        if marks.shape[2] < NAMED_MARKS:
            others, their_weights = peers.weigh(tile, shared)
            marks, weights = np.dstack([marks, others]), np.dstack([weights, their_weights])
        heaviest = np.argsort(-weights, axis=2, kind="stable")[:, :, :NAMED_MARKS]
        found.marks[rows] = np.take_along_axis(marks, heaviest, axis=2)
        found.weights[rows] = np.take_along_axis(weights, heaviest, axis=2)
    return found


def _tiles(model: MixedModel, block: Indices) -> Iterator[tuple[Stack | None, Indices, Indices]]:
    """Yields a stack, some places in it, and for each place a row of bonds that belong with that block.

    A row that is too short repeats its last bond. The bonds whose issuers have no marks come with no stack.
    """
    order = np.argsort(block, kind="stable")
    bounds = np.searchsorted(block[order], np.arange(len(model.blocks.sizes) + 1))
    for start in range(0, bounds[0], STACK_ROWS):
        yield None, order[:0], order[None, start : min(start + STACK_ROWS, bounds[0])]
    for stack in model.stacks:
        starts, ends, width = bounds[stack.blocks], bounds[stack.blocks + 1], stack.marks.shape[1]
        counts = -(-(ends - starts) // width)
        blocks = np.repeat(np.arange(len(counts)), counts)
        firsts = starts[blocks] + width * places(counts)
        rows = order[np.minimum(firsts[:, None] + np.arange(width), ends[blocks, None] - 1)]
        for start in range(0, len(rows), step := STACK_ROWS // width):
            yield stack, blocks[start : start + step], rows[start : start + step]


class _Peers:
    """Finds other issuers' marks of the same sector, rating and state and the nearest maturity, and weighs them."""

    def __init__(self, model: MixedModel) -> None:
        self._issuers = model.marked["issuer"]
        self._order = np.argsort(keys := self._key(model.marked), kind="stable")
        self._keys = keys[self._order]
        self._w = np.empty((len(keys), len(model.shared)), np.float32)
        for stack in model.stacks:
            self._w[stack.marks] = stack.precision @ stack.design

    def weigh(self, bonds: Traits, shared: Floats) -> tuple[Indices, Floats]:
        first = np.clip(np.searchsorted(self._keys, self._key(bonds)) - PEERS // 2, 0, len(self._keys) - PEERS)
        marks = self._order[first[..., None] + np.arange(PEERS)]
        weights = (self._w[marks] @ shared.astype(np.float32)[..., None])[..., 0]
        return marks, np.where(self._issuers[marks] == bonds["issuer"][..., None], -np.inf, weights)

    @staticmethod
    def _key(bonds: Traits) -> Floats:
        kinds = (bonds["sector"] * 8.0 + bonds["rating"] // 3) * 2**21 + bonds["state"]
        return np.asarray(kinds * 128 + np.minimum(bonds["years"], 127))
