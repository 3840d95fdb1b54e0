"""What ``penalty=0`` needs: no aliased columns, and classes that overlap."""

from dataclasses import replace

import numpy as np

from largemargin.design.solver_space.features import Features
from largemargin.design.solver_space.penalty_factors import separating_columns
from largemargin.exceptions import DataError, Note, listing
from largemargin.runtime.arrays import Matrix, Vector

# As in R's lm: a column is aliased if earlier ones leave less than this share of it.
_ALIASED = 1e-7


def without_aliased_columns(
    features: Features, x: Matrix, names: list[str]
) -> tuple[Features, list[Note]]:
    """As in glm, leave out each column that is a combination of earlier ones."""
    if (n_varying := np.count_nonzero(features.multiplier)) + 1 >= len(x):
        raise DataError(
            f"There are {n_varying:,} columns for {len(x):,} rows, too many for "
            "penalty=0. Leave out penalty to choose one by cross-validation."
        )
    features = replace(features, span=None)
    aliased = _aliased(features(x)) & (features.multiplier != 0)
    if not aliased.any():
        return features, []
    text = (
        "Columns that are combinations of earlier ones were left out of this "
        f"unpenalised fit: {listing(names[at] for at in np.flatnonzero(aliased))}. "
        "Their coefficients are 0, where glm gives NA."
    )
    features = replace(features, multiplier=features.multiplier * ~aliased)
    return features, [Note("aliased_left_out", text)]


def _aliased(x: Matrix) -> Vector:
    triangle = np.asarray(np.linalg.qr(np.c_[np.ones(len(x)), x], mode="r"))
    basis, aliased = np.zeros_like(triangle.T), np.zeros(triangle.shape[1], dtype=bool)
    for at, column in enumerate(triangle.T):
        rest = column
        # The second pass removes what rounding left from the first.
        for _ in range(2):
            rest = rest - (basis[:at] @ rest) @ basis[:at]
        aliased[at] = np.linalg.norm(rest) <= _ALIASED * np.linalg.norm(column)
        if not aliased[at]:
            basis[at] = rest / np.linalg.norm(rest)
    return aliased[1:]


def refuse_separation(x: Matrix, indicators: Matrix, names: list[str]) -> None:
    used = np.flatnonzero(x.any(axis=0))
    if found := separating_columns(x[:, used], indicators, [names[at] for at in used]):
        raise DataError(
            "There is separation: on some or all rows the class is predicted "
            f"perfectly by {listing(found)}, so with penalty=0 the coefficients would "
            "be infinite. Leave out penalty to choose one by cross-validation, or pass "
            "a small one such as penalty=0.01. If a level holds only one class, you "
            "can also merge it with another."
        )


def fold_separation_notes(
    x: Matrix, indicators: Matrix, names: list[str], folds: Vector
) -> list[Note]:
    """The classes can overlap in all rows, and yet separate without one fold."""
    used = np.flatnonzero(x.any(axis=0))

    def separating(left_out: Vector) -> list[str]:
        rows = ~np.isin(folds, left_out)
        kept = used[:0]
        if rows.sum() > len(used):
            kept = used[~_aliased(x[np.ix_(rows, used)])]
        found = []
        if len(kept):
            found = separating_columns(
                x[np.ix_(rows, kept)], indicators[:, rows], [names[at] for at in kept]
            )
        # What overlaps without several folds also overlaps without any one of them.
        if len(left_out) == 1 or (not found and len(kept) == len(used)):
            return found
        first, second = np.array_split(left_out, 2)
        return separating(first) or separating(second)

    if not (found := separating(np.unique(folds))):
        return []
    text = (
        f"Without one of the folds, the classes are separated by {listing(found)}, so "
        "some out-of-fold predictions are extreme. That does not affect the "
        "coefficients, but it can distort the out-of-fold log loss, the calibration "
        "and drop1(). For those, use a small penalty such as penalty=0.01."
    )
    return [Note("fold_separation", text)]
