"""Stratified folds that keep clusters whole."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError
from largemargin.runtime.aliases import ArrayInput, Folds, Splitter
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

_TOLERABLE_IMBALANCE, _MOST_SWAPPED = 0.04, 100


def stratified_order(
    codes: Vector, groups: Vector | None, rng: np.random.Generator
) -> Vector:
    """The units in random order within each class; clusters by size as well.

    Classes are taken in order of first appearance, so that renaming or swapping
    them changes nothing.
    """
    _, first_row, position = np.unique(codes, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first_row))[position]
    if groups is None:
        shuffled = rng.permutation(len(codes))
        return shuffled[np.argsort(rank[shuffled], kind="stable")]
    # A cluster counts for the class that it holds the largest share of.
    main_class, sizes = _class_shares(rank, groups).argmax(axis=1), np.bincount(groups)
    return np.lexsort((rng.random(len(sizes)), -sizes, main_class))


def assign_folds(
    codes: Vector,
    groups: Vector | None,
    n_folds: int,
    repeats: int,
    rng: np.random.Generator,
) -> Matrix:
    """Each row's fold, with a row of the result for each repeat."""
    folds = np.empty((repeats, len(codes)), dtype=np.min_scalar_type(-n_folds))
    for fold in folds:
        order = stratified_order(codes, groups, rng)
        rounds = np.tile(np.arange(n_folds), (-(-len(order) // n_folds), 1))
        if groups is not None:
            # Sorting by size may leave nothing to chance, so shuffle each round.
            rounds = rng.permuted(rounds, axis=1)
        of_unit = np.empty(len(order), dtype=int)
        of_unit[order] = rounds.ravel()[: len(order)]
        if groups is not None:
            of_unit = _balanced(of_unit, _class_shares(codes, groups), rng)[groups]
        fold[:] = of_unit
    return folds


def _class_shares(codes: Vector, groups: Vector) -> Matrix:
    """The share of each class that is in each cluster."""
    members = np.zeros((groups.max() + 1, codes.max() + 1))
    np.add.at(members, (groups, codes), 1)
    return members / np.maximum(members.sum(axis=0), 1)


def _balanced(fold: Vector, shares: Matrix, rng: np.random.Generator) -> Vector:
    """Move or swap clusters, until each fold has a like share of every class."""
    n_folds = int(fold.max()) + 1
    # An empty cluster in each fold makes a move a kind of swap.
    fold, shares = np.r_[fold, range(n_folds)], np.pad(shares, ((0, n_folds), (0, 0)))
    real = np.arange(len(fold)) < len(fold) - n_folds

    def cost(held: Array) -> Array:
        size = held.mean(axis=-1)
        return held.var(axis=-1) + 0.05 * (size - 1 / n_folds) ** 2 + (size < 1e-12)

    for _ in range(4 * min(n_folds, 10)):
        held = np.array([np.bincount(fold, each) for each in shares.T]).T
        if held.std(axis=1).max() < _TOLERABLE_IMBALANCE:
            break
        some = np.flatnonzero(
            ~real | (rng.random(len(fold)) * len(fold) < _MOST_SWAPPED)
        )[-2 * _MOST_SWAPPED :]
        before = held[fold[some]]
        change = (
            cost(before[:, None] - shares[some, None] + shares[some])
            - cost(before)[:, None]
        )
        change = np.where(fold[some, None] == fold[some], 0.0, change + change.T)
        if change.min() > -1e-12:
            break
        pair = some[list(np.unravel_index(change.round(12).argmin(), change.shape))]
        fold[pair] = np.where(real[pair], fold[pair[::-1]], fold[pair])
    return fold[real]


def held_out_rows(folds: Matrix) -> Iterator[tuple[slice, Matrix]]:
    """For blocks of the folds, repeat by repeat, which rows each one holds out."""
    n_folds = int(folds.max()) + 1
    repeat_of, fold_of = np.divmod(np.arange(len(folds) * n_folds), n_folds)
    for block in memory_blocks(len(fold_of), folds.shape[1]):
        yield block, folds[repeat_of[block]] == fold_of[block, None]


def n_splits(folds: Matrix) -> int:
    return len(folds) * (int(folds.max()) + 1)


def is_splitter(folds: Folds) -> TypeGuard[Splitter]:
    return hasattr(folds, "split") and not isinstance(folds, str | pd.Series)


def folds_of_splitter(
    splitter: Splitter, x: ArrayInput, y: Vector, groups: Vector | None
) -> Vector:
    """Each row's fold, by a splitter whose test sets partition the rows."""
    fold, tested = np.zeros((2, len(y)), dtype=int)
    try:
        for at, (train, test) in enumerate(splitter.split(x, y, groups)):
            fold[test] = at
            tested[test] = tested[test] + 1 + (len(train) + len(test) != len(y))
    except (ValueError, IndexError) as error:
        raise ArgumentError(
            f"folds could not split the {len(y):,} rows used: {error}"
        ) from error
    if (tested != 1).any():
        raise ArgumentError(
            "folds must test each row once and train on all others, as KFold and "
            f"GroupKFold do; {type(splitter).__name__} does not. For repeated splits, "
            "pass a count as folds, and repeats."
        )
    return fold
