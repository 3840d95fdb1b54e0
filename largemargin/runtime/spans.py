"""The space that a wide matrix's rows span."""

import numpy as np

from largemargin.runtime.arrays import Array, Matrix


def row_span(x: Matrix) -> Matrix:
    """Orthonormal columns. They are principal axes, which give no single row away."""
    variances, axes = np.linalg.eigh(x @ x.T)
    # The quick way squares the condition number. Centred rows lack one direction.
    real = variances > 1e-5 * variances[-1]
    axes = axes[:, ::-1][:, : real.sum()]
    if real[1:].all() and (real[0] or variances[0] < 1e-15 * variances[-1]):
        return x.T @ (axes / np.sqrt(variances[real][::-1]))
    basis, triangle = np.linalg.qr(x.T)
    return basis @ np.linalg.svd(triangle)[0]


def with_slopes(theta: Array, axes: Matrix) -> Array:
    """The same intercepts (last axis, first), and the slopes along other `axes`."""
    return np.concatenate([theta[..., :1], theta[..., 1:] @ axes], axis=-1)
