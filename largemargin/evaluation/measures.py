"""Measures of predictions, with intervals from each row's influence on them."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from largemargin.evaluation.calibration import logistic_line, matching_offsets
from largemargin.runtime.arrays import Array, Matrix, Vector

_FEWEST_NEAR = 8
_TINY = np.finfo(float).eps


class Scored(NamedTuple):
    """Rows with their true classes, and what a classifier made of them."""

    codes: Vector
    # A row for each boundary.
    values: Matrix
    predicted: Vector
    # A column for each class.
    probabilities: Matrix
    weights: Vector
    groups: Vector | None = None
    # Out of fold: a label for each set of rows that the fit itself cannot tell apart,
    # and for each row the share of the repeats that predict each class, and that err.
    ties: Vector | None = None
    repeats: Matrix | None = None
    mistakes: Vector | None = None

    @property
    def class_shares(self) -> Matrix:
        return (
            np.eye(self.n_classes)[self.predicted]
            if self.repeats is None
            else self.repeats
        )

    @property
    def right(self) -> Vector:
        return self.class_shares[np.arange(len(self.codes)), self.codes]

    @property
    def n_classes(self) -> int:
        return self.probabilities.shape[1]

    @property
    def n_units(self) -> int:
        return len(self.codes) if self.groups is None else int(self.groups.max()) + 1

    def take(self, rows: Vector) -> "Scored":
        """Some of the rows. Those of a single cluster count as independent."""

        def part(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        def renumbered(labels: Vector | None) -> Vector | None:
            return (
                None
                if labels is None
                else np.unique(labels[rows], return_inverse=True)[1]
            )

        groups = renumbered(self.groups)
        return Scored(
            self.codes[rows],
            self.values[:, rows],
            self.predicted[rows],
            self.probabilities[rows],
            self.weights[rows],
            groups if groups is not None and groups.any() else None,
            renumbered(self.ties),
            part(self.repeats),
            part(self.mistakes),
        )

    def rankings(self) -> dict[int, Vector]:
        """For each class that is set against the rest, what ranks the rows for it."""
        if self.n_classes == 2:
            return {1: self.values[0]}
        return dict(enumerate(self.probabilities.T))


class Estimate(NamedTuple):
    value: float
    # How much each row adds to its error.
    influence: Vector
    # For each set of rows that it is a mean over, each row's share of that set.
    shares: tuple[Vector, ...]

    def size(self, groups: Vector | None = None) -> float:
        """How many rows, or clusters, its smallest set amounts to.

        An interval rests on this when no row errs, so that the influences are all 0.
        """
        by_unit = (s if groups is None else np.bincount(groups, s) for s in self.shares)
        return float(np.min([1 / (shares @ shares) for shares in by_unit]))


def mean_of(values: Vector, weights: Vector) -> Estimate:
    if not weights.any():
        return Estimate(np.nan, weights * np.nan, (weights * np.nan,))
    share = weights / weights.sum()
    mean = float(share @ values)
    return Estimate(mean, share * (values - mean), (share,))


def _averaged(parts: list[Estimate]) -> Estimate:
    values, influences, shares = zip(*parts, strict=True)
    return Estimate(
        float(np.mean(values)), np.mean(influences, axis=0), tuple(chain(*shares))
    )


def _weight_below(rank: Vector, weights: Vector) -> Vector:
    """For each row, the weight of those ranked lower, and half that of its equals."""
    by_rank = np.bincount(rank, weights)
    return (np.cumsum(by_rank) - by_rank / 2)[rank]


def auc(
    ranking: Vector, positive: Vector, weights: Vector, ties: Vector | None = None
) -> Estimate:
    """The chance that a positive row outranks a negative; DeLong's variance.

    Rows with one label in `ties` count as equal, whatever their ranks.
    """
    if positive.all() or not positive.any():
        return mean_of(ranking, 0 * weights)
    rank = np.unique(ranking, return_inverse=True)[1]
    shares = [weights * side / (weights @ side) for side in (positive, ~positive)]
    up, down = (_weight_below(rank, share) for share in shares)
    if ties is not None and ties.max() + 1 < len(ties):
        within = np.unique(ties * len(rank) + rank, return_inverse=True)[1]
        for below, share in zip((up, down), shares, strict=True):
            below += _weight_below(ties, share) - _weight_below(within, share)
    beats = mean_of(down, weights * positive)
    beaten = mean_of(1 - up, weights * ~positive)
    value = float(np.clip(beats.value, 0, 1))
    return Estimate(
        value, beats.influence + beaten.influence, beats.shares + beaten.shares
    )


def _calibration_slope(scored: Scored) -> Estimate:
    p, positive, weights = scored.probabilities[:, 1], scored.codes == 1, scored.weights
    odds = logit(np.clip(p, 1e-9, 1 - 1e-9))
    groups = odds[positive], odds[~positive]
    # Unless the classes overlap, the slope has no finite estimate.
    if not all(map(len, groups)) or max(map(min, groups)) >= min(map(max, groups)):
        return mean_of(p, 0 * weights)
    slope, offset = logistic_line(odds, positive, weights)
    fitted = expit(slope * odds + offset)
    bend = weights * fitted * (1 - fitted)
    centred = odds - bend @ odds / bend.sum()
    influence = weights * (positive - fitted) * centred / (bend @ centred**2)
    return Estimate(float(slope), influence, (weights / weights.sum(),))


def _calibration_intercept(scored: Scored) -> Estimate:
    """Calibration in the large: the intercept, with the log odds as an offset."""
    positive, weights = scored.codes == 1, scored.weights
    odds = logit(np.clip(scored.probabilities[:, 1], 1e-9, 1 - 1e-9))
    if positive.all() or not positive.any():
        return mean_of(odds, 0 * weights)
    offset = matching_offsets(odds[None], positive[None], weights).item()
    fitted = expit(odds + offset)
    return Estimate(
        offset,
        weights * (positive - fitted) / (weights @ (fitted * (1 - fitted))),
        (weights / weights.sum(),),
    )


def standard_error(scored: Scored, found: Estimate) -> float:
    influence, count = found.influence, scored.n_units
    if scored.groups is not None:
        influence = np.bincount(scored.groups, influence)
    return (
        float(np.sqrt(influence @ influence * count / (count - 1)))
        if count > 1
        else np.nan
    )


def degrees_of_freedom(scored: Scored) -> float:
    """Of a standard error. Clusters may be few, or a few may outweigh the rest."""
    if scored.groups is None:
        return np.inf
    sizes = np.bincount(scored.groups, scored.weights)
    return max(sizes.sum() ** 2 / (sizes @ sizes) - 1, 1.0)


def quantile(scored: Scored, level: float) -> float:
    return float(stdtrit(degrees_of_freedom(scored), (1 + level) / 2))


def wilson(share: Any, se: Any, z: float, count: Any) -> Array:
    """Wilson's interval, at the sample size that would give this standard error.

    statsmodels has the same, but importing it would take longer than most fits.
    """
    variance = share * (1 - share)
    informative = (variance > 1e-12) & (se > 1e-12)
    shrinkage = z**2 / np.where(
        informative, variance / np.where(informative, se, 1) ** 2, count
    )
    centre = (share + shrinkage / 2) / (1 + shrinkage)
    reach = np.sqrt(shrinkage * (variance + shrinkage / 4)) / (1 + shrinkage)
    return np.array(
        [share, np.clip(centre - reach, 0, share), np.clip(centre + reach, share, 1)]
    )


def share_interval(
    scored: Scored, found: Estimate, level: float, widen: float = 1.0
) -> Vector:
    se, count = widen * standard_error(scored, found), found.size(scored.groups)
    return wilson(np.clip(found.value, 0, 1), se, quantile(scored, level), count)


def net_benefit_interval(
    scored: Scored, threshold: float, level: float, widen: float = 1.0
) -> Vector:
    """The estimate and its limits, from Wilson's for the true and the false positives.

    At a high threshold false positives are rare and costly, and a symmetric interval
    misses badly. The two intervals are combined as in Zou and Donner (2008).
    """
    flagged = scored.probabilities[:, 1] > threshold
    true, false = (
        mean_of(flagged & (scored.codes == code), scored.weights) for code in (1, 0)
    )
    odds = threshold / (1 - threshold)
    z = quantile(scored, level)
    # A share of 0 rests on the rows even with clusters, as a share just above 0 does.
    gain, cost = (
        worth
        * wilson(
            np.clip(each.value, 0, 1),
            widen * standard_error(scored, each),
            z,
            each.size(),
        )
        for worth, each in [(1.0, true), (odds, false)]
    )
    a, b = true.influence, false.influence
    if scored.groups is not None:
        a, b = np.bincount(scored.groups, a), np.bincount(scored.groups, b)
    correlation = a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300)

    def reach(u: float, v: float) -> float:
        return np.sqrt(np.maximum(u**2 + v**2 - 2 * correlation * u * v, 0.0))

    below = reach(gain[0] - gain[1], cost[2] - cost[0])
    above = reach(gain[2] - gain[0], cost[0] - cost[1])
    return gain[0] - cost[0] + np.array([0.0, -below, above])


class Measure(NamedTuple):
    label: str
    of: Callable[[Scored], Estimate]
    # Where its interval is symmetric: as a "share", on the "log" scale, or "plain".
    scale: str = "share"
    needs_two_classes: bool = False


def _error_among(scored: Scored, rows: Any) -> Estimate:
    return mean_of(1 - scored.right, scored.weights * rows)


def _right_among(scored: Scored, rows: Vector) -> Estimate:
    return mean_of(scored.right, scored.weights * rows)


def _mean_auc(scored: Scored) -> Estimate:
    rankings = scored.rankings().items()
    return _averaged(
        [
            auc(each, scored.codes == k, scored.weights, scored.ties)
            for k, each in rankings
        ]
    )


def _brier(scored: Scored) -> Estimate:
    misses = scored.probabilities - (
        scored.codes[:, None] == np.arange(scored.n_classes)
    )
    return mean_of(
        (misses**2).sum(axis=1) / (1 + (scored.n_classes == 2)), scored.weights
    )


def _log_loss(scored: Scored) -> Estimate:
    of_truth = scored.probabilities[np.arange(len(scored.codes)), scored.codes]
    return mean_of(-np.log(np.clip(of_truth, _TINY, 1 - _TINY)), scored.weights)


MEASURES = {
    "error": Measure(
        "error",
        lambda s: mean_of(1 - s.right if s.mistakes is None else s.mistakes, s.weights),
    ),
    "balanced_error": Measure(
        "balanced error",
        lambda s: _averaged(
            [_error_among(s, s.codes == k) for k in range(s.n_classes)]
        ),
    ),
    "sensitivity": Measure(
        "sensitivity", lambda s: _right_among(s, s.codes == 1), "share", True
    ),
    "specificity": Measure(
        "specificity", lambda s: _right_among(s, s.codes == 0), "share", True
    ),
    "precision": Measure(
        "precision",
        lambda s: mean_of(s.codes == 1, s.weights * s.class_shares[:, 1]),
        "share",
        True,
    ),
    "auc": Measure("AUC", _mean_auc),
    "brier": Measure("Brier score", _brier),
    "log_loss": Measure("log loss", _log_loss, "log"),
    "calibration_slope": Measure(
        "calibration slope", _calibration_slope, "plain", True
    ),
    "calibration_intercept": Measure(
        "calibration intercept", _calibration_intercept, "plain", True
    ),
}


_COUNTS_MISTAKES = {
    "error",
    "balanced_error",
    "sensitivity",
    "specificity",
    "precision",
}


def estimate(scored: Scored, name: str) -> Estimate:
    """One of `MEASURES`; NaN where it is not defined on these rows."""
    if MEASURES[name].needs_two_classes and scored.n_classes > 2:
        return _error_among(scored, False)
    return MEASURES[name].of(scored)


def interval(
    scored: Scored,
    name: str,
    level: float,
    widen: float = 1.0,
    centre: float | None = None,
) -> Vector:
    """The estimate, or `centre`, and bounds on a scale that keeps them in range."""
    found, scale = estimate(scored, name), MEASURES[name].scale
    found = found if centre is None else found._replace(value=centre)
    if scale == "share":
        most = 2 if name == "brier" and scored.n_classes > 2 else 1
        share = Estimate(found.value / most, found.influence / most, found.shares)
        return most * share_interval(scored, share, level, widen)
    reach = widen * standard_error(scored, found) * quantile(scored, level)
    steps = np.array([0, -reach, reach])
    return (
        found.value * np.exp(steps / found.value)
        if scale == "log"
        else found.value + steps
    )


def difference_interval(
    first: Scored, second: Scored, name: str, level: float
) -> Vector:
    """A measure of the first classifier less that of the second, on the same rows.

    For the AUC this is DeLong's paired interval.
    """
    a, b = estimate(first, name), estimate(second, name)
    change = Estimate(a.value - b.value, a.influence - b.influence, a.shares + b.shares)
    se = standard_error(first, change)
    if name in _COUNTS_MISTAKES and not np.array_equal(
        first.probabilities, second.probabilities
    ):
        # Two fits may part on few rows, or none. One more row allows for that, as in
        # Agresti and Min's interval.
        se = np.hypot(se, 1 / change.size())
    return around(
        np.array(change.value), np.array(se), level, degrees_of_freedom(first)
    )


def around(estimate: Array, se: Array, level: float, df: float) -> Array:
    """A symmetric interval. Student's t allows for an `se` that is itself rough."""
    reach = stdtrit(df, (1 + level) / 2) * se
    return np.array([estimate, estimate - reach, estimate + reach])


def smooth_calibration(scored: Scored, code: int) -> tuple[Vector, Matrix]:
    """The class's share near each probability, with 95% limits; NaN where rows lack.

    Each is a local mean of the residuals, so that a calibrated fit gives the diagonal.
    """
    p, positive = scored.probabilities[:, code], scored.codes == code
    x, found = np.linspace(p.min(), p.max(), 60), []
    width = max(min(0.5 * len(p) ** -0.2, np.ptp(p) / 3) * 1.5, 1e-9)
    for at in x:
        near = scored.weights * np.maximum(1 - np.abs((p - at) / width) ** 3, 0) ** 3
        residual = mean_of(positive - p, near)
        enough = (
            residual.size() >= min(_FEWEST_NEAR, len(p) / 4)
            and np.abs(p - at).min() < width / 3
        )
        found.append(
            share_interval(scored, residual._replace(value=at + residual.value), 0.95)
            if enough
            else np.full(3, np.nan)
        )
    return x, np.transpose(found)
