"""The space that a wide matrix's rows span."""

import numpy as np

from largemargin.runtime.arrays import Array, Matrix


def row_span(x: Matrix) -> Matrix:
    """Orthonormal columns. They are principal axes, which give no single row away."""
    basis, triangle = np.linalg.qr(x.T)
    return basis @ np.linalg.svd(triangle)[0]


def with_slopes(theta: Array, axes: Matrix) -> Array:
    """The same intercepts (last axis, first), and the slopes along other `axes`."""
    return np.concatenate([theta[..., :1], theta[..., 1:] @ axes], axis=-1)
