"""Mean predictions over all training rows, with some variables set to given values.

Each mean comes with its derivative along some directions of the coefficients, for its
interval.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from largemargin.effects.changes import Changer, slopes_of
from largemargin.effects.uncertainty import probability_slopes
from largemargin.fitting.predictions import scores
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

# The setting that leaves every row as it is.
AS_OBSERVED = ()


class Model(NamedTuple):
    """What is averaged over the training rows: a fit, or its unpenalised refit."""

    x: Matrix
    # The coefficients of `x`, and then the directions to take derivatives along.
    theta: Array
    # The same, for the columns that a `Changer` numbers.
    slopes: Array
    weights: Vector
    # Gives what `probability_slopes` does. None averages the decision values.
    link: Callable[[Matrix], tuple[Matrix, Array]] | None

    @classmethod
    def of(cls, fit: Fitted, directions: Array, of_probabilities: bool) -> "Model":
        theta = np.concatenate([fit.estimate.theta[None], directions])
        return cls(
            fit.training.task.x,
            theta,
            slopes_of(fit, theta),
            fit.population_weights,
            partial(probability_slopes, fit) if of_probabilities else None,
        )


class Request(NamedTuple):
    """Means to be compared with one another, and so taken over the same rows."""

    changer: Changer
    # Each has a value for each of the changer's variables, or is `AS_OBSERVED`.
    settings: Sequence[Sequence[Label]]
    # Marks the rows to average over. None is all of them.
    rows: Vector | None = None


class Means(NamedTuple):
    # Of shape (1 + directions, settings, boundaries): the mean, and its derivatives.
    values: Array
    # How many rows were left out, since a term is undefined on them at some setting.
    n_undefined: int = 0


def mean_predictions(model: Model, requests: Sequence[Request]) -> list[Means]:
    """One pass over the rows answers all `requests`."""
    found = _one_pass(model, requests)
    for at, request in enumerate(requests):
        if np.isnan(found[at].values[0]).any() and not request.changer.is_separable:
            found[at] = _where_defined(model, request)
    return found


def _where_defined(model: Model, request: Request) -> Means:
    """For a term such as log(a - b), which setting a leaves undefined on some rows.

    A setting that is undefined on most rows gets NaN. The others are averaged over the
    rows on which all of them are defined.
    """
    n_rows = len(model.x)
    wanted = np.ones(n_rows, dtype=bool) if request.rows is None else request.rows
    defined = np.ones((len(request.settings), n_rows), dtype=bool)
    for at, setting in enumerate(request.settings):
        for rows in memory_blocks(n_rows, 4 * len(request.changer.columns)):
            if setting is not AS_OBSERVED:
                after = request.changer.after(np.arange(n_rows)[rows], [setting])
                defined[at, rows] = ~np.isnan(after[0]).any(axis=1)
    common = wanted & defined[defined[:, wanted].mean(axis=1) > 0.5].all(axis=0)
    (means,) = _one_pass(model, [request._replace(rows=common)])
    return Means(means.values, int(wanted.sum() - common.sum()))


def _one_pass(model: Model, requests: Sequence[Request]) -> list[Means]:
    x, theta, n_boundaries = model.x, model.theta, model.theta.shape[1]
    totals = [np.zeros((len(theta), len(r.settings), n_boundaries)) for r in requests]
    for block in memory_blocks(len(x), theta[..., 0].size + x.shape[1]):
        values = scores(theta, x[block])
        for request, total in zip(requests, totals, strict=True):
            rows, kept = np.arange(block.start, block.stop), values
            if request.rows is not None:
                rows, kept = rows[request.rows[block]], values[..., request.rows[block]]
            if len(rows):
                total += _sums(model, request, rows, kept)
    means = []
    for request, total in zip(requests, totals, strict=True):
        weights = model.weights if request.rows is None else model.weights[request.rows]
        means.append(Means(total / (weights.sum() or np.nan)))
    return means


def _sums(model: Model, request: Request, rows: Vector, values: Array) -> Array:
    """Weighted sums over some rows, of shape (1 + directions, settings, boundaries).

    `values` are the rows' decision values, for the fit and then for each direction.
    """
    changer, weights = request.changer, model.weights[rows]
    slopes = model.slopes[..., changer.columns]
    is_run = rows[-1] - rows[0] + 1 == len(rows)
    before = changer.before(slice(rows[0], rows[-1] + 1) if is_run else rows)
    n_boundaries, n_rows = values.shape[1:]
    width = n_boundaries**2 + (0 if changer.is_separable else before.shape[1])
    sums = []
    for some in memory_blocks(len(request.settings), 4 * n_rows * width):
        after = _columns_after(changer, rows, before, request.settings[some])
        changed = values[0] - slopes[0] @ before.T + slopes[0] @ after.swapaxes(1, 2)
        outcomes, rates = _outcomes(model, changed)
        # By setting, outcome and boundary: how much each row's decision value counts.
        gradients = rates * weights
        if after.shape[1] == 1:
            moved = gradients.sum(axis=-1, keepdims=True) * after[:, None]
        else:
            moved = gradients @ after[:, None]
        moved -= (gradients.reshape(-1, n_rows) @ before).reshape(moved.shape)
        count = len(after) * n_boundaries
        both = values.reshape(len(values), -1) @ gradients.reshape(count, -1).T
        both += slopes.reshape(len(slopes), -1) @ moved.reshape(count, -1).T
        both = both.reshape(len(values), len(after), n_boundaries)
        both[0] = outcomes @ weights
        sums.append(both)
    return np.concatenate(sums, axis=1)


def _columns_after(
    changer: Changer, rows: Vector, before: Matrix, settings: Sequence[Sequence[Label]]
) -> Array:
    if not any(setting is AS_OBSERVED for setting in settings):
        return changer.after(rows, settings)
    each = [
        before if s is AS_OBSERVED else changer.after(rows, [s])[0] for s in settings
    ]
    return np.array([np.broadcast_to(columns, before.shape) for columns in each])


def _outcomes(model: Model, values: Array) -> tuple[Array, Array]:
    """What is averaged, by (setting, boundary, row); and its derivative in `values`."""
    n_settings, n_boundaries, n_rows = values.shape
    shape = n_settings, n_boundaries, n_boundaries, n_rows
    if model.link is None:
        return values, np.broadcast_to(np.eye(n_boundaries)[..., None], shape)
    probabilities, rates = model.link(values.swapaxes(0, 1).reshape(n_boundaries, -1))
    probabilities = probabilities.reshape(n_boundaries, n_settings, n_rows).swapaxes(
        0, 1
    )
    rates = rates.reshape(n_boundaries, n_boundaries, n_settings, n_rows)
    return probabilities, np.moveaxis(rates, 2, 0)
