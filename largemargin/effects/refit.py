"""An ordinary logistic regression with robust standard errors, on arrays.

The covariance is the sandwich in its jackknife form: HC3 (MacKinnon and White, 1985),
or CR3 with clusters (Bell and McCaffrey, 2002). The plain sandwich is too small when a
few rows or clusters carry an effect, as they do for a rare exposure.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin.runtime.arrays import Matrix, Vector

# Newton's method needs about ten steps. Under separation each step adds about 1 to the
# margins of the separated rows, so by the last one they are far above the threshold.
_MOST_STEPS, _SEPARATED_MARGIN = 30, 10.0
_MOST_FIRTH_ROUNDS = 100
_TOLERANCE, _ALIASED = 1e-7, 1e-10


class Refit(NamedTuple):
    """A quantity's *gradient* is its derivative along each of the `axes`."""

    coefficients: Vector
    # A row for each direction that the data determine. In these the bread is I.
    axes: Matrix
    # A row for each direction that they do not, because columns are collinear.
    aliases: Matrix
    # The variance of a quantity is the squared length of ``meat_root @ gradient``.
    meat_root: Matrix
    # Under separation, the direction in which the likelihood rises without end.
    separation: Vector | None
    clusters: "Clusters | None"


class Clusters(NamedTuple):
    labels: Vector
    # Each row's part of the bread is the outer product of its row here.
    information_roots: Matrix
    # Directions, as gradients, on which only one cluster has any information.
    private: Matrix

    def degrees_of_freedom(self, gradient: Vector) -> float:
        """One less than the effective number of clusters (Carter and others, 2017)."""
        shares = np.bincount(self.labels, (self.information_roots @ gradient) ** 2)
        if not shares.any():
            return len(shares) - 1.0
        return max(shares.sum() ** 2 / (shares @ shares) - 1, 1.0)

    def rests_on_one(self, gradient: Vector) -> bool:
        """Whether single clusters determine much of the quantity on their own."""
        return bool(((self.private @ gradient) ** 2).sum() > gradient @ gradient / 4)


def logistic_refit(
    x: Matrix, positive: Vector, weights: Vector, ridge: Vector, groups: Vector | None
) -> Refit:
    """`x` includes the intercept. `ridge` is each column's prior precision, or 0."""
    basis, aliases = _whitening(
        np.vstack([np.sqrt(weights)[:, None] * x, np.diag(np.sqrt(ridge))])
    )
    z, penalty = x @ basis.T, (basis * ridge) @ basis.T
    observed = weights * np.array([~positive, positive])
    theta, last_step = _newton(z, observed, penalty, np.zeros(len(basis)))
    # The weight of an added observation of each class, and how many each row gets.
    typical = np.array([[weights[~positive].mean()], [weights[positive].mean()]])
    n_added = np.zeros(len(x))
    if last_step is not None:
        separated = np.where(positive, 1, -1) * (z @ theta) > _SEPARATED_MARGIN
        theta, n_added = _firth(z, observed, penalty, typical, separated)

    # For each class, its size of residual; and the logistic variance.
    misses = expit(np.outer([1, -1], z @ theta))
    variance = misses.prod(axis=0)
    bread = (z.T * (variance * (weights + n_added * typical.sum()))) @ z + penalty
    rotation = _inverse_root(bread)
    z, axes = z @ rotation.T, rotation @ basis
    residuals = np.diff(observed * misses, axis=0)[0]
    information_roots = np.sqrt(weights * variance)[:, None] * z
    if groups is None:
        leverage = (information_roots**2).sum(axis=1).clip(max=1 - _TOLERANCE)
        influence, clusters = z * (residuals / (1 - leverage))[:, None], None
    else:
        influence, private = _leave_clusters_out(
            groups, z * residuals[:, None], information_roots
        )
        clusters = Clusters(groups, information_roots, private)
        influence = np.vstack([influence, private])
    # What was added to the data is uncertain too.
    added = np.sqrt(n_added * ((typical * misses) ** 2).sum(axis=0))
    meat = [influence, (added[:, None] * z)[added > 0], (axes * np.sqrt(ridge)).T]
    return Refit(
        theta @ basis,
        axes,
        aliases,
        np.asarray(np.linalg.qr(np.vstack(meat), mode="r")),
        None if last_step is None else last_step @ basis,
        clusters,
    )


def _whitening(x: Matrix) -> tuple[Matrix, Matrix]:
    """Combinations of the columns that are orthonormal, and those that are zero."""
    _, sizes, directions = np.linalg.svd(np.linalg.qr(x, mode="r"))
    kept = sizes > _ALIASED * sizes[0]
    return directions[kept] / sizes[kept, None], directions[~kept]


def _inverse_root(matrix: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(values.clip(min=1e-15 * values[-1]))).T


def _newton(
    z: Matrix, counts: Matrix, penalty: Matrix, theta: Vector
) -> tuple[Vector, Vector | None]:
    """The maximum of the likelihood; and the last step, if it has no maximum.

    `counts` holds each row's weight as a negative, and as a positive.
    """

    def loss(theta: Vector) -> float:
        losses = np.logaddexp(0, np.outer([1, -1], z @ theta))
        return float((counts * losses).sum() + theta @ penalty @ theta / 2)

    current, totals = loss(theta), counts.sum(axis=0)
    for _ in range(_MOST_STEPS):
        misses = expit(np.outer([1, -1], z @ theta))
        score = np.diff(counts * misses, axis=0)[0] @ z - penalty @ theta
        root = _inverse_root((z.T * (totals * misses.prod(axis=0))) @ z + penalty)
        step = root @ score @ root
        if np.abs(z @ step).max() < _TOLERANCE:
            return theta + step, None
        while (after := loss(theta + step)) > current * (1 + 1e-12):
            step /= 2
        theta, current = theta + step, after
    return theta, step


def _firth(
    z: Matrix, observed: Matrix, penalty: Matrix, typical: Matrix, separated: Vector
) -> tuple[Vector, Vector]:
    """Firth's (1993) correction, on the separated rows only.

    Each gets half its leverage as an added observation of each class. A level with no
    events thus gains half an event, and the other effects stay close to glm's.
    """
    theta = np.zeros(z.shape[1])
    n_added = np.zeros(len(z))
    for _ in range(_MOST_FIRTH_ROUNDS):
        odds = z @ theta
        curvature = observed.sum(axis=0) * expit(odds) * expit(-odds)
        root = _inverse_root((z.T * curvature) @ z + penalty)
        before, n_added = (
            n_added,
            separated * curvature * ((z @ root.T) ** 2).sum(1) / 2,
        )
        if np.abs(n_added - before).sum() < 1e-6:
            break
        theta, _ = _newton(z, observed + n_added * typical, penalty, theta)
    return theta, n_added


def _leave_clusters_out(
    groups: Vector, scores: Matrix, information_roots: Matrix
) -> tuple[Matrix, Matrix]:
    """How far the fit moves without each cluster; and `Clusters.private`."""
    moves, private = [], []
    for rows in pd.Series(groups).groupby(groups).indices.values():
        _, sizes, directions = np.linalg.svd(
            information_roots[rows], full_matrices=False
        )
        leverages, score = sizes**2, scores[rows].sum(axis=0)
        # Without this cluster, a direction that only it informs is not estimated.
        shared = leverages < 1 - 1e-6
        inflation = np.where(shared, leverages, 0) / np.where(shared, 1 - leverages, 1)
        moves.append(score + (inflation * (directions @ score)) @ directions)
        private.append(directions[~shared])
    return np.array(moves) * np.sqrt(1 - 1 / len(moves)), np.vstack(private)
