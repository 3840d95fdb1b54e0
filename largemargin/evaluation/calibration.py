"""Probabilities from decision values: a loss's own link, or Platt's scaling."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, softmax

from largemargin.exceptions import ArgumentError
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.checks import check_choice

# Per standard deviation of the values. Above 0, so that their order is kept.
_LEAST_SLOPE = 1e-6
_MOST_STEPS = 50
METHODS_OF_PROBABILITY = ("auto", "link", "calibrated")


def logistic_line(
    values: Array,
    targets: Array,
    weights: Array,
    offset: bool = True,
    least: float = -np.inf,
    start: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """Fit ``targets ~ expit(a * values + c)`` along the last axis; return a and c.

    The work is done in the precision of `values`, from the a and c of `start`.
    """

    def dot(left: Array, right: Array) -> Array:
        return (left[..., None, :] @ right[..., None])[..., 0]

    share = (weights / weights.sum(axis=-1, keepdims=True)).astype(values.dtype)
    tolerance = 1e-2 if values.dtype == np.float32 else 1e-7
    centre = dot(share, values) * offset
    z = values - centre
    weighted = share * z
    spread = np.sqrt(dot(weighted, z))
    flat = spread <= 100 * np.finfo(values.dtype).eps * np.abs(centre)
    spread = np.where(flat, np.inf, spread)
    z /= spread
    weighted /= spread
    squares, signed = weighted * z, (2 * targets - 1).astype(values.dtype)
    # With t = tanh(u / 2), expit(u) is (1 + t) / 2, and far quicker to compute.
    aim_a, aim_c = dot(weighted, signed), dot(share, signed)
    a = np.zeros_like(spread)
    c = level = a + (np.arctanh(aim_c) if offset else 0.0)
    if start is not None:
        a, c = ((each[..., None] / 2).astype(a.dtype) for each in start)
        a, c = a * np.where(flat, 0, spread), np.where(flat, level, c + a * centre)
    for _ in range(_MOST_STEPS):
        t = a * z
        t += c
        np.tanh(t, out=t)
        gradient_a = dot(weighted, t) - aim_a
        gradient_c = (dot(share, t) - aim_c) * offset
        t *= t
        bend = np.subtract(1, t, out=t)
        aa, cc = dot(squares, bend), dot(share, bend)
        aa, cc = aa * (1 + tolerance**2) + 1e-12, cc + 1e-12
        ac = dot(weighted, bend) * offset
        step_a = (cc * gradient_a - ac * gradient_c) / (aa * cc - ac**2)
        step_c = (gradient_c - ac * step_a) / cc
        size = np.abs(step_a) + np.abs(step_c)
        # Far from the optimum a whole Newton step can overshoot.
        length = np.minimum(1.0, (0.5 + np.abs(a) / 2) / (size + 1e-30))
        a, c = a - length * step_a, c - length * step_c
        if size.max() < tolerance:
            break
    a, c = np.maximum(2 * a, least), 2 * np.where(2 * a < least, level, c)
    slope = a / np.where(flat, 1.0, spread)
    return slope[..., 0], (c - slope * centre)[..., 0]


def platt(
    values: Array,
    positive: Array,
    weights: Array,
    offset: bool = True,
    start: tuple[Array, Array] | None = None,
    copies: float = 1.0,
) -> tuple[Array, Array]:
    """Platt's targets, just inside 0 and 1, keep the slope finite on separable rows.

    They rest on the number of rows, of which `copies` count as one.
    """
    counted = weights > 0
    above = (counted & positive).sum(axis=-1, keepdims=True) / copies
    below = counted.sum(axis=-1, keepdims=True) / copies - above
    targets = np.where(positive, (above + 1) / (above + 2), 1 / (below + 2))
    return logistic_line(values, targets, weights, offset, _LEAST_SLOPE, start)


def softmax_line(
    values: Array,
    targets: Array,
    weights: Array,
    slope: bool = True,
    offsets: bool = True,
) -> tuple[Array, Array]:
    """Fit ``targets ~ softmax(a * values + c)``, with classes by rows on the last axes.

    Without `slope`, a is 1. Both are returned with an axis over the classes.
    """
    share = (weights / weights.sum(axis=-1, keepdims=True))[..., None]
    z = values - values.mean(axis=-2, keepdims=True)
    centre = z @ share * offsets
    spread = np.sqrt(((z - centre) ** 2 @ share).mean(axis=-2, keepdims=True))
    spread = (
        np.where(spread > 1e-12 * np.abs(centre).max(), spread, np.inf)
        if slope
        else 1.0
    )
    z, count = (z - centre) / spread, values.shape[-2]
    free = np.r_[slope, np.full(count, offsets)]
    theta = np.zeros(
        (*np.broadcast_shapes(z.shape, (*share.shape[:-2], 1, 1))[:-2], count + 1, 1)
    )
    theta[..., 0, :], theta[..., 1:, :] = not slope, 0.0 if slope else centre
    for _ in range(_MOST_STEPS):
        p = softmax(theta[..., :1, :] * z + theta[..., 1:, :], axis=-2)
        weighted = p * share.swapaxes(-1, -2)
        lead = z - (p * z).sum(axis=-2, keepdims=True)
        gradient = (
            np.concatenate(
                [((p - targets) * z).sum(axis=-2, keepdims=True), p - targets], -2
            )
            @ share
        )
        hessian = np.zeros((*theta.shape[:-1], count + 1))
        hessian[..., 1:, 1:] = (p @ share) * np.eye(count) - weighted @ p.swapaxes(
            -1, -2
        )
        hessian[..., 0, 1:] = hessian[..., 1:, 0] = (weighted * lead).sum(axis=-1)
        hessian[..., 0, 0] = (weighted * lead**2).sum(axis=(-1, -2))
        hessian = hessian * np.outer(free, free) + 1e-10 * np.eye(count + 1)
        step = np.linalg.solve(hessian, gradient * free[:, None])
        size = np.abs(step).max(axis=-2, keepdims=True)
        # Far from the optimum a whole Newton step can overshoot.
        theta -= step * np.minimum(
            1.0, (0.5 + np.abs(theta[..., :1, :]) / 2) / (size + 1e-30)
        )
        if size.max() < 1e-4:
            break
    a = np.maximum(theta[..., :1, :], _LEAST_SLOPE) / spread
    c = theta[..., 1:, :] - a * centre
    return np.broadcast_to(a, c.shape)[..., 0].copy(), (
        c - c.mean(axis=-2, keepdims=True)
    )[..., 0]


def log_odds_line(
    values: Array,
    indicators: Matrix,
    weights: Array,
    offsets: bool = True,
    start: tuple[Array, Array] | None = None,
    copies: float = 1.0,
) -> tuple[Array, Array]:
    """The slope and offset of each boundary: Platt's, or one softmax for several."""
    if len(indicators) == 1:
        return platt(values, indicators, weights[..., None, :], offsets, start, copies)
    # Label smoothing. Platt moves the target of a class with n rows to 1 - 1 / (n + 2),
    # which flattens the probabilities of small classes when there are several. So
    # 1 / (4 n + 2) is used here, about a quarter of his amount.
    by_class = 1 / ((weights > 0) @ (4 * indicators.T / copies) + 2)
    smoothing = (by_class @ indicators)[..., None, :]
    targets = np.where(indicators, 1 - smoothing, smoothing / (len(indicators) - 1))
    return softmax_line(
        values.astype(float, copy=False), targets, weights, True, offsets
    )


def matching_offsets(values: Array, indicators: Matrix, weights: Array) -> Array:
    """What to add to log odds, for each class's mean probability to be its share."""
    if len(indicators) > 1:
        return softmax_line(values, indicators, weights, slope=False)[1]
    both = np.concatenate([-values, values], axis=-2) / 2
    targets = np.vstack([~indicators, indicators])
    return 2 * softmax_line(both, targets, weights, slope=False)[1][..., 1:]


class Calibration(NamedTuple):
    """A slope and an offset for each boundary."""

    slope: Vector
    offset: Vector
    # Of several classes: whether they share a softmax, or each has odds of its own.
    joint: bool = True

    def probabilities(self, values: Matrix) -> Matrix:
        """A row for each observation, and a column for each class."""
        odds = values.T * self.slope + self.offset
        if len(values) == 1:
            return expit(np.hstack([-odds, odds]))
        return softmax(odds if self.joint else log_expit(odds), axis=1)


def link_probabilities(loss: Loss, values: Matrix) -> Matrix:
    both = values.T if len(values) > 1 else np.hstack([-values.T, values.T])
    probabilities = loss.probability(both)
    # The squared loss can clip every class to 0; the predicted one then takes all.
    largest = both.argmax(axis=1)
    probabilities[np.arange(len(both)), largest] += ~probabilities.any(axis=1)
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def has_rising_link(loss: Loss) -> bool:
    """Whether the link rises strictly, and so is neither level nor clipped."""
    if not loss.has_probability:
        return False
    with np.errstate(all="ignore"):
        p = loss.probability(np.r_[0.0, np.geomspace(1e-6, 4, 60)])
    return bool((np.diff(p) > 0).all())


def uses_link(loss: Loss, method: str, auto: bool = True) -> bool:
    check_choice("method", method, METHODS_OF_PROBABILITY)
    if method == "link" and not loss.has_probability:
        raise ArgumentError(
            f"The {loss} loss has no link, so method='link' gives no probabilities. "
            "Use method='auto' or 'calibrated'."
        )
    return method == "link" or (method == "auto" and auto and has_rising_link(loss))
