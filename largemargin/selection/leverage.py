"""How far the perturbation understates a standard error in a small sample.

The draws imitate the plain sandwich (HC0), which is too small where a fit follows
its own rows. The ratio of the leverage-corrected sandwich (HC3) to the plain one
measures that, and tends to 1 as the sample grows.
"""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.selection.task import Task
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


def _roots(
    problem: Problem, task: Task, loss: Loss, penalty: float, theta: Vector
) -> Array:
    margin, cost = problem.margins(theta[None]), task.weights / task.n_rows
    if loss.has_curvature:
        slope, curvature = loss.slope(margin), loss.curvature(margin)
    else:
        left, right = loss.slope(margin - _KINK_WIDTH), loss.slope(margin + _KINK_WIDTH)
        slope, curvature = (left + right) / 2, (right - left) / (2 * _KINK_WIDTH)
    bend, pull = cost * curvature[0], cost * slope[0]
    hessian = problem.hessians(bend[None], problem.ridge(np.array([penalty])))[0]
    size = np.sqrt(np.diag(hessian)) if bend.any() else np.ones(len(theta))
    # Unit diagonals keep columns in very different units apart.
    inverse = np.linalg.pinv(hessian / np.outer(size, size), hermitian=True)
    sandwiches = np.zeros((2, len(theta), len(theta)))
    for rows in memory_blocks(task.n_rows, 4 * len(theta)):
        z = problem.z[rows] / size
        moves = z @ inverse
        leverage = np.minimum(bend[rows] * (moves * z).sum(axis=1), _MOST_LEVERAGE)
        for sandwich, share in zip(sandwiches, [1.0, 1.0 - leverage], strict=True):
            influence = moves * (pull[rows] / share)[:, None]
            sandwich += influence.T @ influence
    values, vectors = np.linalg.eigh(sandwiches)
    return np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(1, 2) / size
