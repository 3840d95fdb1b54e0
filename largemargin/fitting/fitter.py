"""One learner bound to a task, to be fitted under any weights and penalties."""

from functools import partial
from typing import NamedTuple

import numpy as np

from largemargin.fitting.priors import PILOT_RIDGE, FocusedPrior, PairPrior, Prior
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


class _LearnerFields(NamedTuple):
    loss: Loss
    l1_ratio: float
    prior: Prior
    # Whether several classes are fitted at once, by the softmax form of the logistic
    # loss.
    multinomial: bool


class Learner(_LearnerFields):
    """All that defines a fit but its penalty and its rows' weights.

    Stored files name the prior by two flags, `focused` and `with_pairs`.
    """

    def __new__(
        cls,
        loss: Loss,
        l1_ratio: float = 0.0,
        prior: Prior | None = None,
        multinomial: bool = False,
        focused: bool = False,
        with_pairs: bool = False,
    ) -> "Learner":
        stored = PairPrior if with_pairs else FocusedPrior if focused else Prior
        return super().__new__(cls, loss, l1_ratio, prior or stored(), multinomial)

    @property
    def focused(self) -> bool:
        return self.prior == FocusedPrior()

    @property
    def with_pairs(self) -> bool:
        return self.prior.uses_pairs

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

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, rows of weights, boundaries, 1 + d).

        `anchors`, of shape (penalties, boundaries, 1 + d), are fits to start from.
        """
        task = self._problems.task
        n_used = 1 + task.x.shape[1]
        pilot = partial(pilot_fits, self._problems.main_effects, solver=self.solver)
        shape = len(penalties), len(weights), len(task.sides), 1 + self.task.x.shape[1]
        theta = np.zeros(shape)
        boundaries: list[int | slice] = list(range(len(task.sides)))
        for at in [_ALL_BOUNDARIES] if self.learner.multinomial else boundaries:
            factors = self.learner.prior.factors(
                self._problems, task.sides[at], weights, pilot
            )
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
