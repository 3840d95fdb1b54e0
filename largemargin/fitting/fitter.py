"""One learner bound to a task, to be fitted under any weights and penalties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from largemargin.fitting.priors.kinds import Prior
from largemargin.fitting.priors.learning import VarianceLearner
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import Task
from largemargin.losses import Loss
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
    prior: Prior = Prior()
    # Whether several classes are fitted at once, by the softmax form of the logistic
    # loss.
    multinomial: bool = False

    @property
    def loss_label(self) -> str:
        return "multinomial" if self.multinomial else self.loss.label

    @property
    def label(self) -> str:
        return self.prior.label(self.loss_label)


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
        self._problems = problems if learner.prior.uses_pairs else problems.main_effects
        self.n_fits = self.n_failed = 0

    @property
    def used(self) -> Task:
        """The task, with the columns that the learner uses."""
        return self._problems.task

    @property
    def variances(self) -> VarianceLearner:
        """For a learned prior. The candidates and their draws share them."""
        problems = self._problems
        if problems.variances is None:
            problems.variances = VarianceLearner(self.used, self._fit_with_precisions)
        return problems.variances

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, rows of weights, boundaries, 1 + d).

        `anchors`, of shape (penalties, boundaries, 1 + d), are fits to start from.
        """
        return self._fit(weights, penalties, anchors, self.learner.prior.factors)

    def refit(self, weights: Matrix, penalty: float, theta: Matrix) -> Array:
        """Draws of `theta`, the fit to all rows at this penalty."""
        factors_of = self.learner.prior.factors_of_draws
        return self._fit(weights, np.array([penalty]), theta[None], factors_of)[0]

    def _fit_with_precisions(
        self, weights: Matrix, precisions: Matrix, start: Matrix | None
    ) -> Array:
        anchors = None if start is None else start[None]
        penalty = np.array([1 / self.task.n_rows])
        theta = self._fit(weights, penalty, anchors, lambda *_: precisions)
        return theta[0, ..., : 1 + precisions.shape[1]]

    def _fit(
        self,
        weights: Matrix,
        penalties: Vector,
        anchors: Array | None,
        factors_of: Callable[["Fitter", Array, Matrix], Matrix],
    ) -> Array:
        task = self.used
        n_used = 1 + task.x.shape[1]
        shape = (
            len(penalties),
            len(weights),
            len(task.indicators),
            1 + self.task.x.shape[1],
        )
        theta = np.zeros(shape)
        boundaries: list[int | slice] = list(range(len(task.indicators)))
        for at in [_ALL_BOUNDARIES] if self.learner.multinomial else boundaries:
            factors = factors_of(self, task.indicators[at], weights)
            near = None if anchors is None else anchors[:, at, :n_used]
            batch = _Batch(weights, penalties, factors, near)
            theta[:, :, at, :n_used] = self._fit_boundary(at, batch)
        return theta

    def _fit_boundary(self, at: int | slice, batch: _Batch) -> Array:
        """A ridge on more columns than rows is solved in the span of the rows."""
        problems, learner = self._problems, self.learner
        n_rows, n_columns = problems.task.x.shape
        has_own_factors = learner.prior.depends_on_labels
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


def _with_origin(theta: Array, origin: Vector) -> Array:
    """The same boundaries, for rows measured from `origin`."""
    moved = theta.copy()
    moved[..., 0] += theta[..., 1:] @ origin
    return moved
