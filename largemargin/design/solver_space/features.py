"""The space that the solvers see and DBI is measured in, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.solver_space.kernel_maps import (
    KernelMap,
    MonomialMap,
    learn_map,
)
from largemargin.design.solver_space.kernels import Kernel
from largemargin.design.solver_space.recoding import Recoding
from largemargin.exceptions import ArgumentError, DataError, listing, show
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.runtime.limits import check_design_size
from largemargin.runtime.spans import row_span, with_slopes


@dataclass(frozen=True, eq=False)
class Features:
    """Centre the design, recode any factors, scale, and apply a kernel or a reduction.

    Columns are centred even when not standardised. That leaves the fit as it is,
    and is what makes the plug-in DBI independent of the origin.
    """

    centre: Vector
    # One over each recoded column's scale, or 0 for a constant column.
    multiplier: Vector
    # The standard deviation of each design column.
    spread: Vector
    kernel_map: KernelMap | MonomialMap | None = None
    kernel_centre: Vector | None = None
    # With more columns than rows: orthonormal axes of the span of the rows.
    span: Matrix | None = None
    # An average penalises a dummy for every level. A single fit takes the formula's.
    recoding: Recoding | None = None

    @cached_property
    def _recoder(self) -> csr_array | None:
        return self.recoding and self.recoding.matrix(len(self.centre))

    @property
    def origins(self) -> Vector:
        """For each scaled column, a column of the design that has the same term."""
        return self.recoding.origins if self.recoding else np.arange(len(self.centre))

    def __call__(self, x: Matrix) -> Matrix:
        """The features of rows of the design."""
        scaled = self.scaled_columns(x)
        return scaled if self.span is None else scaled @ self.span

    def scaled_columns(self, x: Matrix) -> Matrix:
        """The features before any reduction to the span."""
        scaled = _recoded(x - self.centre, self._recoder)
        scaled *= self.multiplier
        if self.kernel_map is not None:
            return self.kernel_map(scaled) - self.kernel_centre
        return scaled

    def on_scaled_columns(self, theta: Array) -> Array:
        """Coefficients (last axis) of the centred and scaled columns."""
        return theta if self.span is None else with_slopes(theta, self.span.T)

    def in_data_units(self, theta: Array) -> Array:
        """Coefficients (last axis) of the design's own columns."""
        if self.kernel_map is not None:
            raise ArgumentError(
                f"A fit with a kernel ({self.kernel_map.kernel}) has no "
                "coefficients for the data's columns. Use decision_function or "
                "plot_boundaries, or put polynomial terms in the formula instead."
            )
        slopes = self.on_scaled_columns(theta)[..., 1:] * self.multiplier
        if self._recoder is not None:
            flat = self._recoder @ slopes.reshape(-1, slopes.shape[-1]).T
            slopes = flat.T.reshape(*slopes.shape[:-1], len(self.centre))
        intercept = theta[..., 0] - slopes @ self.centre
        return np.concatenate([intercept[..., None], slopes], axis=-1)


def _recoded(x: Matrix, recoder: csr_array | None) -> Matrix:
    if recoder is None:
        return x
    # SciPy's product comes out in the other order, and copies what it is given.
    recoded = np.empty((len(x), recoder.shape[1]))
    for rows in cache_blocks(len(x), x.shape[1] // 8, 256):
        recoded[rows] = x[rows] @ recoder
    return recoded


def column_blocks(encoder: Encoder, recoding: Recoding | None) -> Vector:
    """A label for each scaled column. Those of a curve or recoded term share theirs."""
    labels = np.arange(len(encoder.column_names))
    for columns in encoder.term_columns.values():
        if len(columns) and encoder.in_curves[columns[0]]:
            labels[columns] = columns[0]
    return pd.factorize(labels[recoding.origins] if recoding else labels)[0]


def further_bends(encoder: Encoder, recoding: Recoding | None) -> Vector:
    """Mark the scaled columns that are a curve's bends, but for its position."""
    marks = encoder.bends & ["[rank1]" not in name for name in encoder.column_names]
    if recoding is None:
        return marks
    return np.abs(recoding.matrix(len(marks))).T @ marks > 0


class Scaling(NamedTuple):
    """How the columns are to be brought to the solvers."""

    standardize: bool
    kernel: Kernel | None
    seed: int
    # Whether the penalty tells columns apart, so that they cannot be rotated.
    keep_columns: bool
    # Whether every dummy is scaled as an even one is, so that a rare one stays small.
    shrink_rare: bool
    recoding: Recoding | None


def learn_features(
    x: Matrix, encoder: Encoder, weights: Vector, with_classes: Vector, scaling: Scaling
) -> Features:
    """Learn from the sampling `weights`: class weights would leak the labels.

    The weights `with_classes` set only the origin, on which no fit depends.
    """
    share, tilted = weights / weights.sum(), with_classes / with_classes.sum()
    varies = _varying_columns(x, encoder)
    centre, kernel, recoding = share @ x, scaling.kernel, scaling.recoding
    scaled = x - centre
    spread = _spread(scaled, share) * varies
    scaled = _recoded(scaled, recoding and recoding.matrix(len(centre)))
    multiplier = _multipliers(scaled, share, varies, encoder, scaling)
    scaled *= multiplier
    features = Features(tilted @ x, multiplier, spread, recoding=recoding)
    if kernel is not None:
        if encoder.curve_terms:
            raise ArgumentError(
                "A kernel cannot be used with the curves "
                f"{listing(encoder.curve_terms)}, since the kernel already makes the "
                "boundary nonlinear. Leave out either the kernel or s()."
            )
        check_design_size(len(x), min(len(x), kernel.n_components))
        kernel_map = learn_map(kernel, scaled, scaling.seed)
        origin = tilted @ kernel_map(scaled)
        return replace(
            features, centre=centre, kernel_map=kernel_map, kernel_centre=origin
        )
    if scaled.shape[1] > len(x) and not scaling.keep_columns:
        return replace(features, span=row_span(scaled))
    return features


def _spread(centred: Matrix, share: Vector) -> Vector:
    return np.sqrt(np.einsum("i,ij,ij->j", share, centred, centred))


def _varying_columns(x: Matrix, encoder: Encoder) -> Vector:
    """Mark those that are not constant. Refuse a design that cannot be scaled."""
    low, high = x.min(axis=0), x.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    if (extreme := (size > 1e100) | ((size > 0) & (size < 1e-100))).any():
        at = extreme.argmax()
        raise DataError(
            f"The values of {show(encoder.column_names[at])} are of the order of "
            f"{size[at]:.0e}, too extreme to be squared in floating point. Change its "
            "units, or set placeholder values to missing."
        )
    varies = high - low > 1e-15 * size
    if not varies.any():
        raise DataError(
            "Every predictor is constant in the rows used, so there is no boundary "
            "to fit."
        )
    return varies


def _multipliers(
    centred: Matrix, share: Vector, varies: Vector, encoder: Encoder, scaling: Scaling
) -> Vector:
    """One over the scale of each recoded column. `varies` is by design column."""
    recoding = scaling.recoding
    origins = recoding.origins if recoding else np.arange(len(varies))
    is_recoded = recoding.is_recoded if recoding else np.zeros(len(varies), dtype=bool)
    spread, blocks = _spread(centred, share), column_blocks(encoder, recoding)
    block_spread = np.sqrt(np.bincount(blocks, spread**2))[blocks]
    # A level that no row has leaves only rounding, when it is made from other columns.
    varies = np.where(is_recoded, spread > 1e-9 * block_spread, varies[origins])
    in_curve = encoder.in_curves[origins]
    # A curve's columns keep the sizes that their priors gave them.
    scale = np.where(in_curve, block_spread, spread)
    if scaling.shrink_rare and scaling.kernel is None:
        low, high = centred.min(axis=0), centred.max(axis=0)
        two_valued = ((centred == low) | (centred == high)).all(axis=0)
        alone = np.bincount(blocks)[blocks] == 1
        scale = np.where(two_valued & alone, (high - low) / 2, scale)
    is_dummy = np.zeros(len(encoder.column_names), dtype=bool)
    for term, columns in encoder.term_columns.items():
        is_dummy[columns] = encoder.levels.keys() >= set(term)
    # Two dummies of this scale are penalised as one of half its range is.
    scale[is_recoded & is_dummy[origins]] = 0.5**0.5
    # A product's parts are scaled already.
    scale[origins >= encoder.n_main_columns] = 1.0
    return varies / np.where(varies & scaling.standardize, scale, 1.0)
