"""A candidate's prior: how it divides its penalty among the columns.

A ridge is a normal prior on the coefficients, and a column's penalty factor is one over
its relative variance. A prior that depends on the labels gives a row of factors for
each row of weights, from that fit's own rows alone. So nothing leaks into a fold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, factorial, ndtri, softmax

from largemargin.fitting.predictions import scores
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

# No column of a focused fit gets more than 500 times the penalty of a typical one.
_LEAST_STRENGTH = 0.002
# The pilot fit of the main effects has a ridge of this over the number of rows.
PILOT_RIDGE = 10.0
# A main effect's prior is its importance over the mean importance, plus this.
_LEAST_MAIN_PRIOR = 0.02
# The scale of the products' priors, against a main effect's. Of 0.5 and 1.5, this gave
# the better Brier score on the tuning data.
_PAIR_PRIOR = 1.5
# A product's score test stands out at this level, after Bonferroni's correction.
STANDS_OUT = 0.05
# What a product that stands out may gain: the prior of a strong main effect.
_MOST_BOOST = 3.0
# A solver cannot work with an infinite penalty.
_LEAST_PRIOR = 1e-6


Pilot = Callable[[Matrix], Array]


@dataclass(frozen=True)
class Prior:
    """The same variance for every column: a plain ridge or lasso."""

    # Whether each fit has penalty factors of its own.
    depends_on_labels: ClassVar[bool] = False
    # Whether it uses the task's product columns. If not, their coefficients are 0.
    uses_pairs: ClassVar[bool] = False

    def label(self, loss: str) -> str:
        """The name of a candidate with this prior and that loss."""
        return loss

    def factors(
        self, problems: Problems, sides: Array, weights: Matrix, pilot: Pilot
    ) -> Matrix:
        """Penalty factors: one row, or one for each row of `weights`."""
        return problems.task.penalty_factors[None]


class FocusedPrior(Prior):
    """Columns with a weak marginal association are penalised more."""

    depends_on_labels = True

    def label(self, loss: str) -> str:
        return f"focused {loss}"

    def factors(
        self, problems: Problems, sides: Array, weights: Matrix, pilot: Pilot
    ) -> Matrix:
        task = problems.task
        return task.penalty_factors * focused_factors(task, sides, weights)


class PairPrior(Prior):
    """Products of important variables are penalised less than other products."""

    depends_on_labels = uses_pairs = True

    def label(self, loss: str) -> str:
        return f"{loss} with pairs"

    def factors(
        self, problems: Problems, sides: Array, weights: Matrix, pilot: Pilot
    ) -> Matrix:
        # Several candidates are refitted under the same draws, so these are kept.
        known, key = problems.known_pair_factors, hash(weights.tobytes())
        if key not in known:
            known[key] = pair_factors(problems.task, weights, pilot(weights))
        return problems.task.penalty_factors * known[key]


def focused_factors(task: Task, sides: Array, weights: Matrix) -> Matrix:
    """One over the square of each column's marginal association with the class.

    That association is a squared covariance, summed over a curve's or a factor's
    columns, and over the boundaries in `sides`.
    """
    strength = np.zeros((len(weights), task.x.shape[1]))
    for side in np.atleast_2d(sides):
        share = (weights @ side / weights.sum(axis=1))[:, None]
        strength += ((weights * (side - share)) @ task.x) ** 2
    blocks = np.arange(task.x.shape[1]) if task.blocks is None else task.blocks
    strength = np.array([np.bincount(blocks, of_fit) for of_fit in strength])
    strength = (strength / np.maximum(strength.max(axis=1, keepdims=True), 1e-300)) ** 2
    typical = np.maximum(strength.mean(axis=1, keepdims=True), 1e-300)
    return 1 / (strength / typical + _LEAST_STRENGTH)[:, blocks]


def variable_importances(
    task: Task, main_effects: list[Vector], pilots: Array
) -> Matrix:
    """By pilot fit: the variance of each variable's part of the decision value."""
    share = task.weights / task.weights.sum()
    variances = np.empty((len(pilots), len(main_effects)))
    for at, columns in enumerate(main_effects):
        x, slopes = task.x[:, columns], pilots[..., 1 + columns]
        variances[:, at] = ((slopes @ ((x.T * share) @ x)) * slopes).sum(axis=(1, 2))
    return np.maximum(variances, 1e-300)


def product_priors(importances: Array, variables: Matrix, degrees: Matrix) -> Array:
    """Prior variances of products: large if both variables matter, and bend little."""
    shares = np.sqrt(importances)
    shares /= shares.sum(axis=-1, keepdims=True)
    of_parts = shares[..., variables] ** degrees / factorial(degrees)
    return _PAIR_PRIOR * shares.shape[-1] * of_parts.prod(axis=-1)


def pilot_residuals(main: Task, pilots: Array) -> tuple[Array, Array]:
    """Each row's class less its probability, and the variance of that.

    Both have the shape (..., boundaries, rows).
    """
    values = scores(pilots, main.x)
    chances = expit(values) if main.n_classes == 2 else softmax(values, axis=-2)
    return main.sides - chances, chances * (1 - chances)


def outstanding_score(n_tests: int) -> float:
    """The z statistic that the largest of so many would seldom reach by chance."""
    return float(-ndtri(STANDS_OUT / (2 * n_tests)))


def pair_factors(task: Task, weights: Matrix, pilots: Array) -> Matrix:
    """For a fit with products, from a pilot fit of the main effects to the same rows.

    A product of two variables with no main effects would get no prior at all. So one
    that stands out on the pilot's residuals gains its own estimated variance.
    """
    assert task.pairs is not None
    layout, main = task.pairs, task.main_effects
    importances = variable_importances(task, layout.main_effects, pilots)
    priors = np.ones((len(weights), task.x.shape[1]))
    relative = importances / importances.mean(axis=1, keepdims=True)
    for at, columns in enumerate(layout.main_effects):
        priors[:, columns] = relative[:, [at]] + _LEAST_MAIN_PRIOR
    products = task.x[:, main.x.shape[1] :]
    squares = products**2
    threshold = outstanding_score(layout.n_screened * len(task.sides))
    boosts = np.empty((len(weights), products.shape[1]))
    for fits in memory_blocks(len(weights), 4 * task.sides.size):
        residuals, variances = pilot_residuals(main, pilots[fits])
        row_weights = weights[fits, None, :]
        score = (row_weights * residuals) @ products
        information = (row_weights * variances) @ squares + PILOT_RIDGE
        noise = (row_weights * task.weights * variances) @ squares
        noise = np.maximum(noise, (row_weights * task.weights * residuals**2) @ squares)
        excess = score**2 - threshold**2 * task.design_effect * noise
        boosts[fits] = (PILOT_RIDGE * excess / information**2).max(axis=1)
    priors[:, main.x.shape[1] :] = product_priors(
        importances, layout.variables, layout.degrees
    ) + boosts.clip(0, _MOST_BOOST)
    return 1 / np.maximum(priors, _LEAST_PRIOR)
