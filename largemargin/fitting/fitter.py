"""One learner bound to a task, to be fitted under any weights and penalties."""

from typing import NamedTuple

import numpy as np

from largemargin.fitting.priors import PILOT_RIDGE, focused_factors, pair_factors
from largemargin.fitting.problems import Problems
from largemargin.losses import Logistic, Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.spans import with_slopes
from largemargin.solvers.dispatch import solve
from largemargin.solvers.smooth.multinomial import multinomial

# A fit with penalties of its own needs a span of its own. Finding that costs more than
# it saves, until there are twice as many columns as rows, or more than this.
_MOST_COLUMNS_WITHOUT_SPAN = 300
_ALL_BOUNDARIES = slice(None)


class Learner(NamedTuple):
    """All that defines a fit but its penalty and its rows' weights."""

    loss: Loss
    l1_ratio: float = 0.0
    # Whether columns with a weak marginal association are penalised more.
    focused: bool = False
    # Whether several classes are fitted at once, by the softmax form of the logistic
    # loss.
    multinomial: bool = False
    # Whether it uses the task's product columns. If not, their coefficients are 0.
    with_pairs: bool = False

    @property
    def loss_label(self) -> str:
        return "multinomial" if self.multinomial else self.loss.label

    @property
    def label(self) -> str:
        if self.with_pairs:
            return f"{self.loss_label} with pairs"
        return f"focused {self.loss_label}" if self.focused else self.loss_label


class _Batch(NamedTuple):
    """Fits to solve together: one for each penalty and each row of weights."""

    weights: Matrix
    penalties: Vector
    # Each column's multiplier of the penalty: one row, or one for each row of weights.
    factors: Matrix
    # A known solution for each penalty, near which the fits lie.
    anchors: Array | None


class Fitter:
    """Fits one learner to a task under any weights, and counts the fits that fail."""

    def __init__(self, problems: Problems, learner: Learner, solver: str) -> None:
        self.task, self.learner, self.solver = problems.task, learner, solver
        self._problems = problems if learner.with_pairs else problems.main_effects
        self.n_fits = self.n_failed = 0

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, rows of weights, boundaries, 1 + d).

        `anchors`, of shape (penalties, boundaries, 1 + d), are fits to start from.
        """
        task = self._problems.task
        n_used, factors = 1 + task.x.shape[1], task.penalty_factors[None]
        if self.learner.with_pairs:
            factors = factors * self._pair_factors(weights)
        batch = _Batch(weights, penalties, factors, None)
        shape = len(penalties), len(weights), len(task.sides), 1 + self.task.x.shape[1]
        theta = np.zeros(shape)
        boundaries: list[int | slice] = list(range(len(task.sides)))
        for at in [_ALL_BOUNDARIES] if self.learner.multinomial else boundaries:
            if anchors is not None:
                batch = batch._replace(anchors=anchors[:, at, :n_used])
            if self.learner.focused:
                focused = factors * focused_factors(task, task.sides[at], weights)
                batch = batch._replace(factors=focused)
            theta[:, :, at, :n_used] = self._fit_boundary(at, batch)
        return theta

    def _pair_factors(self, weights: Matrix) -> Matrix:
        """Several candidates are refitted under the same draws, so these are kept."""
        known, key = self._problems.known_pair_factors, hash(weights.tobytes())
        if key not in known:
            pilots = pilot_fits(self._problems.main_effects, weights, self.solver)
            known[key] = pair_factors(self.task, weights, pilots)
        return known[key]

    def _fit_boundary(self, at: int | slice, batch: _Batch) -> Array:
        """A ridge on more columns than rows is solved in the span of the rows."""
        problems, learner = self._problems, self.learner
        n_rows, n_columns = problems.task.x.shape
        has_own_factors = learner.focused or learner.with_pairs
        most_columns = n_rows
        if has_own_factors:
            most_columns = max(n_rows, min(2 * n_rows, _MOST_COLUMNS_WITHOUT_SPAN))
        if learner.l1_ratio or n_columns <= most_columns:
            return self._solve(problems, at, batch)
        spans = map(problems.in_span, batch.factors)
        fits = []
        for span, weights in zip(
            spans if has_own_factors else [problems.in_shared_span],
            np.split(batch.weights, len(batch.factors)),
            strict=True,
        ):
            anchors = batch.anchors
            reduced = _Batch(
                weights,
                batch.penalties,
                span.problems.task.penalty_factors[None],
                None if anchors is None else with_slopes(anchors, span.into),
            )
            fits.append(with_slopes(self._solve(span.problems, at, reduced), span.back))
        return np.concatenate(fits, axis=1)

    def _solve(self, problems: Problems, at: int | slice, batch: _Batch) -> Array:
        weights, start = problems.merged(batch.weights), batch.anchors
        if start is not None:
            start = _with_origin(start, problems.origin)
        if isinstance(at, slice):
            theta, converged = multinomial(
                problems.by_boundary, weights, batch.penalties, start, batch.factors
            )
        else:
            theta, converged = solve(
                problems.by_boundary[at],
                self.learner.loss,
                weights,
                batch.penalties,
                start,
                self.solver,
                batch.factors,
                self.learner.l1_ratio,
            )
        self.n_fits += converged.size
        self.n_failed += int((~converged).sum())
        return _with_origin(theta, -problems.origin)


def pilot_fits(problems: Problems, weights: Matrix, solver: str) -> Array:
    """A light logistic ridge under each row of `weights`, to see what matters."""
    task = problems.task
    fitter = Fitter(
        problems, Learner(Logistic(), multinomial=task.n_classes > 2), solver
    )
    penalty = np.array([PILOT_RIDGE / task.n_rows])
    if problems.known_pilot is None:
        problems.known_pilot = fitter.fit(task.weights[None], penalty, None)[:, 0]
    return fitter.fit(weights, penalty, problems.known_pilot)[0]


def _with_origin(theta: Array, origin: Vector) -> Array:
    """The same boundaries, for rows measured from `origin`."""
    moved = theta.copy()
    moved[..., 0] += theta[..., 1:] @ origin
    return moved
