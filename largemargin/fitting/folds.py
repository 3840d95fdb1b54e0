"""Stratified folds that keep clusters whole."""

from collections.abc import Iterator

import numpy as np

from largemargin.runtime.arrays import Matrix, Vector, memory_blocks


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
    members = np.zeros((groups.max() + 1, len(first_row)))
    np.add.at(members, (groups, rank), 1)
    # A cluster counts for the class that it holds the largest share of.
    main_class = (members / members.sum(axis=0)).argmax(axis=1)
    return np.lexsort((rng.random(len(members)), -members.sum(axis=1), main_class))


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
        fold[:] = of_unit if groups is None else of_unit[groups]
    return folds


def held_out_rows(folds: Matrix) -> Iterator[tuple[slice, Matrix]]:
    """For blocks of the folds, repeat by repeat, which rows each one holds out."""
    n_folds = int(folds.max()) + 1
    repeat_of, fold_of = np.divmod(np.arange(len(folds) * n_folds), n_folds)
    for block in memory_blocks(len(fold_of), folds.shape[1]):
        yield block, folds[repeat_of[block]] == fold_of[block, None]


def n_splits(folds: Matrix) -> int:
    return len(folds) * (int(folds.max()) + 1)
