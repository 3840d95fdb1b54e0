"""Decision boundary instability: equations (8) and (11), and the rotation of S.3."""

import numpy as np
from numpy.typing import ArrayLike

from largemargin.exceptions import ArgumentError
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.runtime.choices import DbiMethod


def moment_root(x: Matrix, weights: Vector) -> Matrix:
    """R such that ``|t @ R|**2`` is the mean over rows of ``(t . (1, x))**2``."""
    if x.shape[1] > len(x):
        rows = np.sqrt(weights / weights.sum())[:, None] * np.c_[np.ones(len(x)), x]
        axes, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
        return axes * sizes
    moments = np.zeros((x.shape[1] + 1, x.shape[1] + 1))
    for rows in memory_blocks(len(x), 4 * len(moments)):
        root = np.sqrt(weights[rows] / weights.sum())[:, None]
        scaled = np.hstack([root, root * x[rows]])
        moments += scaled.T @ scaled
    # Work on unit columns, so that one in huge units cannot drown the others.
    size = np.sqrt(np.diag(moments))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    return size[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def boundary_movements(
    theta: Matrix, draws: Array, root: Matrix, direct: bool = False
) -> Matrix:
    """A point for each draw, such that the points' total variance is the DBI.

    A draw's boundary stands at the height ``-(z . draw) / (u . w*)`` above the
    point ``z = (1, x - (x . u) u)``, where ``u = w / |w|``. That is the `direct`
    form (8); the plug-in (11) puts ``|w|`` for ``u . w*``. With several
    boundaries, the variance is their average. With ``w = 0`` it is infinite.
    """
    length = np.linalg.norm(theta[:, 1:], axis=1, keepdims=True)
    if not length.all():
        return np.full((len(draws), 1), np.inf)
    normal = np.hstack([np.zeros_like(length), theta[:, 1:] / length])
    along = (draws * normal).sum(axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        heights = (draws - along * normal) / (along if direct else length)
        points = heights.reshape(-1, len(root)) @ root
    return points.reshape(len(draws), -1) / np.sqrt(len(theta))


def stays_put(theta: Matrix, refits: Array, root: Matrix) -> Matrix:
    """For each draw and boundary, whether decision values change by rounding only."""
    change = np.linalg.norm((refits - theta).reshape(-1, len(root)) @ root, axis=1)
    return change.reshape(refits.shape[:2]) <= 1e-5 * np.linalg.norm(
        theta @ root, axis=1
    )


def total_variance(points: Matrix) -> tuple[float, float]:
    """The summed variance of the columns, and its Monte Carlo standard error."""
    if not np.isfinite(points).all():
        return np.inf, np.nan
    count = len(points)
    # Measured from one of them, equal points have a variance of exactly 0.
    points = points - points[0]
    shares = ((points - points.mean(axis=0)) ** 2).sum(axis=1) * count / (count - 1)
    return float(shares.mean()), float(shares.std(ddof=1) / np.sqrt(count))


def decision_boundary_instability(
    theta: ArrayLike, draws: ArrayLike, x: ArrayLike, method: DbiMethod = "plugin"
) -> float:
    """The mean variance of the boundary's position, perpendicular to itself.

    With ``C`` the covariance of the draws, ``u = w / |w|`` and
    ``z_i = (1, x_i - (x_i . u) u)``, the plug-in estimate (equation 11) is
    ``mean(z_i' C z_i) / |w|**2``.

    Parameters
    ----------
    theta : array_like, shape (1 + d,)
        The fitted coefficients, intercept first.
    draws : array_like, shape (N, 1 + d)
        The perturbed coefficients.
    x : array_like, shape (n, d)
        The rows to average over. The origin is moved to their mean, so that a
        shift of the predictors changes nothing.
    method : {"plugin", "direct"}
        Equation (11), or equation (8) with no approximation.

    Returns
    -------
    float
        A squared distance in the units of `x`; infinite if ``w = 0``.

    Examples
    --------
    A boundary that moves by 0.1 either way, and never turns:

    >>> from largemargin import decision_boundary_instability
    >>> draws = [[0.2, 0, 2], [0, 0, 2], [-0.2, 0, 2]]
    >>> round(decision_boundary_instability([0, 0, 2], draws, [[1, 1], [-1, -1]]), 6)
    0.01
    """
    check_choice("method", method, ("plugin", "direct"))
    fitted, rows = _numbers("theta", theta, 1), _numbers("x", x, 2)
    perturbed = _numbers("draws", draws, 2)
    if not len(fitted) == perturbed.shape[1] == rows.shape[1] + 1 or len(perturbed) < 2:
        raise ArgumentError(
            "theta, draws and x must have the shapes (1 + d,), (N, 1 + d) and (n, d), "
            f"with N > 1; got {fitted.shape}, {perturbed.shape} and {rows.shape}."
        )
    centre = rows.mean(axis=0)
    perturbed[:, 0] += perturbed[:, 1:] @ centre
    root = moment_root(rows - centre, np.ones(len(rows)))
    points = boundary_movements(
        fitted[None], perturbed[:, None], root, method == "direct"
    )
    return total_variance(points)[0]


def rotation_matrix(w: ArrayLike) -> Matrix:
    """The rotation that lays a boundary parallel to the first d - 1 axes (S.3).

    Parameters
    ----------
    w : array_like, shape (d,)
        The boundary's normal: the coefficients without the intercept. Any entry
        may be 0, the last included, but not all.

    Returns
    -------
    ndarray, shape (d, d)
        An orthogonal matrix of determinant 1, with ``R @ w = (0, ..., 0, |w|)``.
        With d = 1 the only rotation is the identity, which keeps the sign of `w`.

    Examples
    --------
    >>> from largemargin import rotation_matrix
    >>> rotation_matrix([3, 4]).round(3)
    array([[ 0.8, -0.6],
           [ 0.6,  0.8]])
    """
    normal = _numbers("w", w, 1)
    if not normal.any():
        raise ArgumentError("w is all zeros, so there is no boundary to rotate.")
    if len(normal) == 1:
        return np.eye(1)
    normal /= np.abs(normal).max()
    # QR completes the normal to an orthonormal basis, as Gram-Schmidt would.
    basis = np.linalg.qr(normal[:, None], mode="complete")[0]
    basis[:, 0] *= np.sign(basis[:, 0] @ normal)
    rotation = np.roll(basis.T, -1, axis=0)
    rotation[0] *= np.linalg.slogdet(rotation)[0]
    return rotation


def _numbers(name: str, values: ArrayLike, ndim: int) -> Array:
    message = f"{name} must be a {ndim}-dimensional array of finite numbers."
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(message) from error
    if array.ndim != ndim or not array.size or not np.isfinite(array).all():
        raise ArgumentError(message)
    return array
