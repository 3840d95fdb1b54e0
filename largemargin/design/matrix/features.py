"""The space that the solvers see and DBI is measured in, and the way back."""

from dataclasses import dataclass

import numpy as np

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.kernel_maps import KernelMap, MonomialMap, learn_map
from largemargin.design.matrix.kernels import Kernel
from largemargin.exceptions import ArgumentError, DataError, listing, show
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.limits import check_design_size
from largemargin.runtime.spans import row_span, with_slopes


@dataclass(frozen=True, eq=False)
class Features:
    """Centre and scale the columns, then apply a kernel or reduce to the rows' span.

    Columns are centred even when not standardised. That leaves the fit as it is,
    and is what makes the plug-in DBI independent of the origin.
    """

    centre: Vector
    # One over each column's scale, or 0 for a constant column.
    multiplier: Vector
    # The standard deviation of each design column.
    spread: Vector
    kernel_map: KernelMap | MonomialMap | None = None
    kernel_centre: Vector | None = None
    # With more columns than rows: orthonormal axes of the span of the rows.
    span: Matrix | None = None

    def __call__(self, x: Matrix) -> Matrix:
        scaled = x - self.centre
        scaled *= self.multiplier
        if self.kernel_map is not None:
            return self.kernel_map(scaled) - self.kernel_centre
        return scaled if self.span is None else scaled @ self.span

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
        intercept = theta[..., 0] - slopes @ self.centre
        return np.concatenate([intercept[..., None], slopes], axis=-1)


def learn_features(
    x: Matrix,
    encoder: Encoder,
    weights: Vector,
    with_classes: Vector,
    standardize: bool,
    kernel: Kernel | None,
    seed: int,
    keep_columns: bool,
    shrink_rare: bool,
) -> Features:
    """Learn from the sampling `weights`: class weights would leak the labels.

    The weights `with_classes` set only the origin, on which no fit depends. With
    `shrink_rare`, every dummy is scaled as an even one is, so a rare one stays small.
    """
    share, tilted = weights / weights.sum(), with_classes / with_classes.sum()
    low, high = x.min(axis=0), x.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    if (extreme := (size > 1e100) | ((size > 0) & (size < 1e-100))).any():
        at = extreme.argmax()
        raise DataError(
            f"The values of {show(encoder.column_names[at])} are of the order of "
            f"{size[at]:.0e}, too extreme to square. Change its units, or set "
            "placeholder values to missing."
        )
    varies = high - low > 1e-15 * size
    if not varies.any():
        raise DataError(
            "Every predictor is constant in the rows used, so there is no boundary "
            "to fit."
        )
    centre = share @ x
    scaled = x - centre
    spread = np.sqrt(np.einsum("i,ij,ij->j", share, scaled, scaled)) * varies
    scale = np.sqrt(np.bincount(encoder.blocks, spread**2))[encoder.blocks]
    if shrink_rare and kernel is None:
        alone = np.bincount(encoder.blocks)[encoder.blocks] == 1
        scale = np.where(
            ((x == low) | (x == high)).all(axis=0) & alone, (high - low) / 2, scale
        )
    multiplier = varies / np.where(varies & standardize, scale, 1.0)
    scaled *= multiplier

    if kernel is not None:
        if encoder.curve_terms:
            raise ArgumentError(
                "A kernel cannot be used with the curves "
                f"{listing(encoder.curve_terms)}, since it bends the boundary itself. "
                "Leave out either the kernel or s()."
            )
        check_design_size(len(x), min(len(x), kernel.n_components))
        kernel_map = learn_map(kernel, scaled, seed)
        return Features(
            centre, multiplier, spread, kernel_map, tilted @ kernel_map(scaled)
        )
    centre = tilted @ x
    span = row_span(scaled) if x.shape[1] > len(x) and not keep_columns else None
    return Features(centre, multiplier, spread, span=span)
