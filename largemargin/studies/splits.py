"""Which rows each repetition of a study trains on and is tested on.

Repetitions come in pairs. The two classifiers of a pair are compared on rows
that neither has seen, which keeps the pairs' disagreements independent.
"""

from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import Vector
from largemargin.selection.folds import stratified_order


class Split(NamedTuple):
    train: Vector
    test: Vector
    seed: int


class Pair(NamedTuple):
    """Two splits, or one if the repetitions are odd, and the rows unseen by both."""

    splits: list[Split]
    unseen: Vector


def fresh_pair(first: int, count: int, n_train: int, n_test: int, seed: int) -> Pair:
    """For samples stacked in one table, each a training block then a test block."""
    splits = []
    for at in range(first, first + count):
        rows = at * (n_train + n_test) + np.arange(n_train + n_test)
        splits.append(Split(rows[:n_train], rows[n_train:], seed + at - first))
    return Pair(splits, np.concatenate([split.test for split in splits]))


def random_pair(
    codes: Vector,
    groups: Vector | None,
    count: int,
    train_fraction: float,
    disjoint: bool,
    seed: int,
    rng: np.random.Generator,
) -> Pair:
    """Stratified random splits that keep clusters whole."""
    splits, unseen = [], np.ones(len(codes), dtype=bool)
    for at in range(count):
        if at == 0 or not disjoint:
            order = stratified_order(codes, groups, rng)
            # Steps of the golden ratio spread evenly over [0, 1) within any class.
            place = np.empty(len(order))
            place[order] = (rng.random() + np.arange(len(order)) * 0.6180339887) % 1
            rank = np.argsort(np.argsort(place))
            size = round(train_fraction * len(rank))
            rank = rank if groups is None else rank[groups]
        start = at * size if disjoint else 0
        train = (start <= rank) & (rank < start + size)
        unseen &= ~train
        splits.append(Split(np.flatnonzero(train), np.flatnonzero(~train), seed + at))
    return Pair(splits, np.flatnonzero(unseen))
