"""How far the perturbation understates a standard error in a small sample.

The draws imitate the plain sandwich (HC0), which is too small where rows have
high leverage. The ratio of the leverage-corrected sandwich (HC3) to the plain one
measures that, and tends to 1 as the sample grows. Clusters have CR3 and CR0.
"""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.solvers import Problem

# A kink is treated as a bend spread this far to either side.
_KINK_WIDTH = 0.1
# Support vectors have a leverage near 1, where HC3 has no bound.
_MOST_LEVERAGE = 0.8


def sandwich_roots(task: Task, loss: Loss, penalty: float, theta: Matrix) -> Array:
    """Square roots of HC0 and HC3, of shape (2, 1 + d, boundaries, 1 + d).

    Apply any linear function of the coefficients to the last axes, and pass the
    outcome to `widening`.
    """
    roots = [
        _roots(Problem.from_rows(task.x, task.codes == code), task, loss, penalty, each)
        for code, each in zip(task.boundary_classes, theta, strict=True)
    ]
    return np.stack(roots, axis=2)


def widening(roots: Array) -> Array:
    plain, corrected = (roots**2).sum(axis=1)
    return np.sqrt(np.maximum(corrected / np.where(plain > 0, plain, np.inf), 1.0))


def slope_and_curvature(loss: Loss, margins: Array) -> tuple[Array, Array]:
    if loss.has_curvature:
        return loss.slope(margins), loss.curvature(margins)
    left, right = loss.slope(margins - _KINK_WIDTH), loss.slope(margins + _KINK_WIDTH)
    return (left + right) / 2, (right - left) / (2 * _KINK_WIDTH)


def _roots(
    problem: Problem, task: Task, loss: Loss, penalty: float, theta: Vector
) -> Array:
    margin, cost = problem.margins(theta[None]), task.weights / task.n_rows
    slope, curvature = slope_and_curvature(loss, margin)
    bend, gradient = cost * curvature[0], cost * slope[0]
    hessian = problem.hessians(
        bend[None],
        problem.strengths(np.array([penalty]), task.penalty_factors[None])[0],
    )[0]
    size = np.sqrt(np.diag(hessian)) if bend.any() else np.ones(len(theta))
    # Unit diagonals keep columns in very different units apart.
    inverse = np.linalg.pinv(hessian / np.outer(size, size), hermitian=True)
    sandwich = _by_rows if task.groups is None else partial(_by_clusters, task.groups)
    sandwiches = sandwich(problem.z, size, inverse, bend, gradient)
    values, vectors = np.linalg.eigh(sandwiches)
    return np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(1, 2) / size


def _by_rows(
    z: Matrix, size: Vector, inverse: Matrix, bend: Vector, gradient: Vector
) -> Array:
    sandwiches = np.zeros((2, *inverse.shape))
    for rows in memory_blocks(len(z), 4 * len(size)):
        unit = z[rows] / size
        moves = unit @ inverse
        leverage = np.minimum(bend[rows] * (moves * unit).sum(axis=1), _MOST_LEVERAGE)
        for sandwich, share in zip(sandwiches, [1.0, 1.0 - leverage], strict=True):
            influence = moves * (gradient[rows] / share)[:, None]
            sandwich += influence.T @ influence
    return sandwiches


def _by_clusters(
    groups: Vector,
    z: Matrix,
    size: Vector,
    inverse: Matrix,
    bend: Vector,
    gradient: Vector,
) -> Array:
    """Leaving a cluster out moves the fit by a geometric series in its leverage.

    Stopping the series early caps the leverage, as for single rows.
    """
    unit, count = z / size, groups.max() + 1

    def moves(by_row: Vector) -> Matrix:
        return csr_array((by_row, (groups, np.arange(len(z))))) @ unit @ inverse

    plain = corrected = moves(gradient)
    for _ in range(round(1 / (1 - _MOST_LEVERAGE)) - 1):
        corrected = plain + moves(bend * np.einsum("ij,ij->i", unit, corrected[groups]))
    # Exp(1) weights on few clusters vary less than the sandwich does, by this factor.
    return np.array([plain.T @ plain * count / (count + 1), corrected.T @ corrected])
