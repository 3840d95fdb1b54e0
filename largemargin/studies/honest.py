"""From the apparent and the out-of-bag measures to the ones to report.

A measure on the training rows is optimistic. One on the rows that a bootstrap sample
left out is pessimistic, since that sample held only 63.2% of the distinct rows. Efron
and Tibshirani's .632+ rule mixes the two, and trusts the first less as a fit overfits
more.
"""

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import Scored, estimate, interval
from largemargin.records.fitted import Fitted
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Vector
from largemargin.tables.measures import held_out_widening

# For each score, the sign that makes a larger value a worse one.
_WORSE = pd.Series({"error": 1, "auc": -1, "brier": 1})
_SCORES, _LINE = list(_WORSE.index), ["calibration_slope", "calibration_intercept"]
VALIDATED = _SCORES + _LINE
# The share of the rows that a bootstrap sample draws: 1 - 1/e.
_DRAWN = 0.632


def rule_632_plus(
    apparent: pd.Series, out_of_bag: pd.Series, guess: pd.Series
) -> pd.Series:
    """For losses, where larger is worse. `guess` is the loss with no information."""
    # In the long run no rule is worse than a guess.
    out_of_bag = np.minimum(out_of_bag, np.maximum(guess, apparent))
    # From 0, if unseen rows do as well as the training rows, to 1, if no better than a
    # guess.
    room = (guess - apparent).where(guess > apparent)
    overfitting = ((out_of_bag - apparent) / room).fillna(0.0).clip(0, 1)
    weight = _DRAWN / (1 - (1 - _DRAWN) * overfitting)
    return (1 - weight) * apparent + weight * out_of_bag


def has_own_scale(fit: Fitted) -> bool:
    """Whether its probabilities come from its loss, unscaled by the folds."""
    return isinstance(fit, LossFit) and fit.uses_link(fit.method_as_sampled)


def honest_table(
    fit: Fitted, on_training: Scored, repetitions: pd.DataFrame, mixed_clusters: bool
) -> pd.DataFrame:
    """`repetitions` has a row of out-of-bag measures for each bootstrap sample."""
    on_folds = fit.held_out(fit.method_as_sampled)
    apparent, out_of_fold = _measures(on_training), _measures(on_folds)
    # A repetition that finds no signal has a wild slope, which would rule a mean.
    out_of_bag = pd.concat(
        [repetitions[_SCORES].mean(), repetitions[_LINE].dropna().median()]
    )
    guess = pd.Series(_without_information(on_training), _SCORES)
    losses = (_WORSE * values[_SCORES] for values in (apparent, out_of_bag, guess))
    scores = _WORSE * rule_632_plus(*losses)
    if mixed_clusters:
        # A few clusters out of bag are ranked mostly within themselves, which is
        # easier.
        scores["auc"] = min(scores["auc"], max(out_of_fold["auc"], 0.5))
    # The folds judge this very fit's calibration, unless they were used to set it.
    line = (out_of_fold if has_own_scale(fit) else out_of_bag)[_LINE]
    honest = pd.concat([scores, line]).fillna(out_of_fold)

    widen = held_out_widening(fit)
    limits = {}
    for name in VALIDATED:
        _, lower, upper = interval(on_folds, name, 0.95, widen, honest[name])
        # With many columns the rule is optimistic, so the worse limit is that
        # of the out-of-bag value. A slope that was set to 1 may be on either side of 1.
        other = out_of_bag[name] if name in _SCORES else out_of_fold[name]
        if np.isfinite(other):
            _, low, high = interval(on_folds, name, 0.95, widen, other)
            lower = lower if _WORSE.get(name) == 1 else min(lower, low)
            upper = upper if _WORSE.get(name) == -1 else max(upper, high)
        limits[name] = lower, upper
    columns = {
        "apparent": apparent,
        "out_of_fold": out_of_fold,
        "out_of_bag": out_of_bag,
        "honest": honest,
        "optimism": (honest - apparent) * _WORSE.reindex(VALIDATED, fill_value=-1),
        "monte_carlo_se": repetitions.sem(),
        "lower": [lower for lower, _ in limits.values()],
        "upper": [upper for _, upper in limits.values()],
    }
    return pd.DataFrame(columns, pd.Index(VALIDATED, name="measure"))


def _measures(scored: Scored) -> pd.Series:
    return pd.Series({name: estimate(scored, name).value for name in VALIDATED})


def _without_information(scored: Scored) -> Vector:
    """The measures that these predictions would get if the classes were shuffled."""
    share, p = scored.weights / scored.weights.sum(), scored.probabilities
    true, predicted = (
        np.bincount(codes, share, scored.n_classes)
        for codes in (scored.codes, scored.predicted)
    )
    brier = share @ ((p**2).sum(axis=1) - 2 * p @ true + 1)
    return np.array([1 - true @ predicted, 0.5, brier / (1 + (scored.n_classes == 2))])
