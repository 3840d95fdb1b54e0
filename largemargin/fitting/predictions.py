"""What coefficients make of rows: decision values, classes and agreement."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks


def scores(theta: Array, x: Matrix) -> Array:
    """Decision values, of shape (..., boundaries, rows)."""
    flat = theta.reshape(-1, theta.shape[-1])
    values = flat[:, 1:] @ x.T
    values += flat[:, :1]
    return values.reshape(*theta.shape[:-1], len(x))


def classify(values: Array) -> Array:
    """Class codes from decision values. Exactly 0 goes to the negative class."""
    if values.shape[-2] == 1:
        return (values[..., 0, :] > 0).view(np.int8)
    return values.argmax(axis=-2)


def predictions_in_blocks(theta: Array, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
    """Each classifier's class codes, a block of rows at a time."""
    for rows in cache_blocks(len(x), theta.shape[0] * theta.shape[1], 256):
        if theta.shape[1] == 1:
            # The same as classify(scores(...)), with one pass less.
            yield rows, (theta[:, 0, 1:] @ x[rows].T > -theta[:, 0, :1]).view(np.int8)
        else:
            yield rows, classify(scores(theta, x[rows]))


def predicted_shares(draws: Array, x: Matrix, n_classes: int) -> Matrix:
    """For each row, the share of the draws that predict each class."""
    shares = np.empty((len(x), n_classes))
    for rows, predicted in predictions_in_blocks(draws, x):
        for code in range(n_classes):
            shares[rows, code] = (predicted == code).mean(axis=0)
    return shares


def disagreement(
    draws: Array,
    x: Matrix,
    weights: Vector,
    n_classes: int,
    counts: Matrix | None = None,
) -> Vector:
    """CIS: the probability that two different draws predict differently on a row.

    Each row of `counts` says how often each draw is taken, and gets a value.
    """
    counts = np.ones((1, len(draws))) if counts is None else counts
    size, differ = counts[0].sum(), np.zeros(len(counts))
    for rows, predicted in predictions_in_blocks(draws, x):
        agree = sum((counts @ (predicted == code)) ** 2 for code in range(n_classes))
        differ += (size**2 - agree) @ weights[rows]
    return differ / weights.sum() / (size * (size - 1))


def scores_by_repeat(fold_theta: Array, folds: Matrix, x: Matrix) -> Iterator[Array]:
    """Each row's decision values from the fit that never saw it, repeat by repeat.

    `fold_theta` has the shape (..., folds of all repeats, boundaries, 1 + d).
    """
    for fold, fits in zip(folds, np.split(fold_theta, len(folds), -3), strict=True):
        values = np.empty((*fits.shape[:-3], fits.shape[-2], len(x)))
        for at in range(fits.shape[-3]):
            values[..., fold == at] = scores(fits[..., at, :, :], x[fold == at])
        yield values


def held_out_scores(fold_theta: Array, folds: Matrix, x: Matrix) -> Array:
    return reduce(np.add, scores_by_repeat(fold_theta, folds, x)) / len(folds)
