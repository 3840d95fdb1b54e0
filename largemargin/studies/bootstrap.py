"""Repeat a result's whole procedure on bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import Scored, estimate, interval
from largemargin.exceptions import DataError, DataWarning, InputError, Note, warn_of
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of, run
from largemargin.records.labelled import Labelled
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Vector
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import Outcome, convergence_notes
from largemargin.studies.validation import Validation
from largemargin.tables.measures import held_out_widening

_SCORES = ["error", "auc", "brier"]
_LINE = ["calibration_slope", "calibration_intercept"]
# For the plot, the probabilities of this many rows in this many repetitions are kept.
_MOST_ROWS, _MOST_REPETITIONS = 500, 50


class _Run(NamedTuple):
    out_of_bag: list[float]
    # A bit for each row.
    flipped: Vector
    chances: Vector
    shares: dict[str, float]
    converged: bool


def validate(record: Record, count: int, workers: Workers) -> Validation:
    fit = classifier_of(record)
    options = (
        fit.training.options.changed(losses=[record.link])
        if isinstance(record, LossFit)
        else record.options
    )
    sample, seed = fit.training.sample, options.plan.seed
    apparent, rng = _scored(fit, sample), Stream.VALIDATION.generator(seed)
    shown = np.sort(rng.permutation(len(sample.codes))[:_MOST_ROWS])
    # The plot follows the positive class, or else each row's predicted one.
    followed = (
        apparent.predicted if fit.coding.multiclass else np.ones_like(sample.codes)
    )
    job = partial(
        _repeat, sample, options, apparent.predicted, (shown, followed[shown])
    )
    outcomes = workers.map(
        job, rng.integers(2**62, size=count).tolist(), count, "repetition"
    )
    runs = [each for each in outcomes if isinstance(each, _Run)]
    out_of_bag = pd.DataFrame(
        [each.out_of_bag for each in runs], columns=_SCORES + _LINE
    )
    notes = _notes(fit, options, outcomes, out_of_bag) + convergence_notes(
        [each.converged for each in runs]
    )
    warn_of(notes)

    labels = partial(fit.coding.response.labels, index=sample.frame.index)
    rows = labels(sample.codes).to_frame("class")
    rows["prediction"] = labels(apparent.predicted).array
    rows["probability"] = apparent.probabilities[np.arange(len(rows)), followed]
    flips = (np.unpackbits(each.flipped, count=len(rows)) / len(runs) for each in runs)
    rows["flip_rate"] = reduce(np.add, flips).round(12)
    losses = dict.fromkeys(
        chain(map(str, options.plan.losses), *(each.shares for each in runs))
    )
    shares = pd.DataFrame(
        [each.shares for each in runs], columns=pd.Index(list(losses), name="loss")
    ).fillna(0.0)
    plan = (
        f"{len(runs)} bootstrap samples of the "
        f"{'rows' if sample.groups is None else 'clusters'}, seed {seed}"
    )
    return Validation(
        _table(fit, apparent, out_of_bag),
        shares.mean().rename("weight" if isinstance(fit, Average) else "chosen"),
        rows,
        shown,
        np.array([each.chances for each in runs[:_MOST_REPETITIONS]]),
        "the predicted class"
        if fit.coding.multiclass
        else str(fit.coding.boundaries[0]),
        [("Formula", fit.coding.encoder.formula.text), ("Repetitions", plan)],
        notes,
    )


def _notes(
    fit: Fitted, options: Options, outcomes: list[_Run | str], out_of_bag: pd.DataFrame
) -> list[Note]:
    notes = []
    if failures := [each for each in outcomes if isinstance(each, str)]:
        text = (
            f"{len(failures)} of {len(outcomes)} bootstrap samples could not be "
            f"fitted. In one of them: {failures[0]}"
        )
        if len(out_of_bag) < 2:
            raise DataError(text)
        notes.append(Note(text, DataWarning))
    if out_of_bag["auc"].isna().mean() > 0.5:
        notes.append(
            Note(
                "A class has too few rows or clusters to leave any out, so these "
                "figures are very rough."
            )
        )
    if len(options.plan.losses) < len(fit.training.options.plan.losses):
        text = (
            f"This repeats the tuning of the {fit.label} loss alone. If a selection "
            "chose it, validate the selection, so that the choice is repeated too."
        )
        notes.append(Note(text))
    if options.class_weight is not None:
        notes.append(
            Note(
                "The probabilities are those of method='calibrated', which suit the "
                "rows as sampled."
            )
        )
    return notes


def _scored(fit: Fitted, sample: Sample) -> Scored:
    weights = np.ones(len(sample.codes)) if sample.weights is None else sample.weights
    rows = Labelled(fit.coding.features(sample.x), sample.codes, weights, None, [])
    return rows.scored(fit, fit.method_as_sampled)


def _strata(sample: Sample) -> tuple[Vector, Vector]:
    """Each row's unit, and each unit's class. Clusters of several classes get -1."""
    units = np.arange(len(sample.codes)) if sample.groups is None else sample.groups
    held = np.zeros((units.max() + 1, sample.codes.max() + 1), dtype=bool)
    held[units, sample.codes] = True
    stratum = np.where(held.sum(axis=1) == 1, held.argmax(axis=1), -1)
    return units, stratum if (stratum < 0).mean() <= 0.5 else np.full(len(held), -1)


def _has_mixed_clusters(sample: Sample) -> bool:
    """Their share of each class is then part of what varies from sample to sample."""
    return bool((_strata(sample)[1] < 0).all())


def _counts(sample: Sample, rng: np.random.Generator) -> Vector:
    """How often each row is drawn: rows, or whole clusters, within their class."""
    units, stratum = _strata(sample)
    members = (np.flatnonzero(stratum == each) for each in pd.unique(stratum))
    counts = np.bincount(
        np.concatenate([rng.choice(each, len(each)) for each in members]),
        minlength=len(stratum),
    )[units]
    # Cross-validation needs each class in two folds.
    split = units if sample.folds is None else sample.folds
    for code in range(sample.codes.max() + 1):
        own = sample.codes == code
        while len(present := np.unique(split[own & (counts > 0)])) < 2:
            counts[units == rng.choice(units[own & ~np.isin(split, present)])] = 1
    return counts


def _as_sampled(weights: Vector, codes: Vector, whole: Sample) -> Vector:
    """Give the classes the shares that they have among all the rows."""
    if _has_mixed_clusters(whole):
        return weights
    wanted = np.bincount(whole.codes, whole.weights)
    return weights * wanted[codes] / np.bincount(codes, weights)[codes]


def _repeat(
    sample: Sample,
    options: Options,
    predicted: Vector,
    followed: tuple[Vector, Vector],
    seed: int,
    advance: Callable[[int], None],
) -> _Run | str:
    """One repetition, or why it failed."""
    counts = _counts(sample, np.random.default_rng(seed))
    drawn, changes = np.flatnonzero(counts), {"random_state": seed}
    # A row drawn twice gets twice the weight: two copies could fall in two folds.
    train = sample.take(drawn)
    weights = counts[drawn] * (1.0 if train.weights is None else train.weights)
    train = replace(train, weights=_as_sampled(weights, train.codes, sample))
    if n_folds := options.n_folds:
        clusters = n_folds if train.groups is None else train.groups.max() + 1
        changes["folds"] = max(min(n_folds, clusters, train.class_sizes.min()), 2)
    if (
        isinstance(options, AverageOptions)
        or len(options.plan.losses) * options.plan.n_candidates == 1
    ):
        # The draws have no say in the classifier.
        changes["n_resamples"] = 2
    try:
        outcome = Outcome.of(run(train, options.changed(**changes), Workers()))
    except InputError as error:
        return str(error)
    finally:
        advance(1)
    scored, out = _scored(outcome.fit, sample), counts == 0
    found = [np.nan] * len(_SCORES + _LINE)
    if len(np.unique(sample.codes[out])) == scored.n_classes:
        weights = _as_sampled(scored.weights[out], scored.codes[out], sample)
        unseen = scored.take(out)._replace(weights=weights)
        found = [estimate(unseen, name).value for name in _SCORES + _LINE]
    flipped = np.packbits(scored.predicted != predicted)
    return _Run(
        found,
        flipped,
        scored.probabilities[followed],
        outcome.shares,
        outcome.converged,
    )


def _table(fit: Fitted, apparent: Scored, runs: pd.DataFrame) -> pd.DataFrame:
    """Efron and Tibshirani's .632+ estimate, beside those that it is made from."""
    index = pd.Index(_SCORES + _LINE, name="measure")
    folds = fit.held_out(fit.method_as_sampled)
    own, held_out = (
        pd.Series([estimate(each, name).value for name in index], index)
        for each in (apparent, folds)
    )
    # A repetition that finds no signal has a wild slope, which would rule a mean.
    out_of_bag = pd.concat([runs[_SCORES].mean(), runs[_LINE].dropna().median()])
    worse = np.array([1, -1, 1])
    best, guess = own[_SCORES] * worse, _without_information(apparent) * worse
    # No rule is worse than a guess in the long run.
    unseen = np.minimum(out_of_bag[_SCORES] * worse, np.maximum(guess, best))
    # The nearer the unseen rows are to a guess, the less the apparent value counts.
    overfit = (
        ((unseen - best) / (guess - best).where(guess > best)).fillna(0.0).clip(0, 1)
    )
    honest = (best + 0.632 / (1 - 0.368 * overfit) * (unseen - best)) * worse
    if _has_mixed_clusters(fit.training.sample):
        # A few clusters out of bag are ranked mostly within themselves, which is
        # easier.
        honest["auc"] = min(honest["auc"], max(held_out["auc"], 0.5))
    # The folds judge this very fit's calibration, unless they were used to set it.
    own_link = isinstance(fit, LossFit) and fit.uses_link(fit.method_as_sampled)
    honest = pd.concat([honest, (held_out if own_link else out_of_bag)[_LINE]]).fillna(
        held_out
    )
    widen = held_out_widening(fit, folds)
    bounds = np.array(
        [interval(folds, name, 0.95, widen, honest[name]) for name in index]
    )
    columns = {
        "apparent": own,
        "out_of_fold": held_out,
        "out_of_bag": out_of_bag,
        "honest": honest,
        "optimism": (honest - own) * [*worse, -1, -1],
        "monte_carlo_se": runs.sem(),
        "lower": bounds[:, 1],
        "upper": bounds[:, 2],
    }
    return pd.DataFrame(columns, index)


def _without_information(scored: Scored) -> Vector:
    """The measures that these predictions would get if the classes were shuffled."""
    share, p = scored.weights / scored.weights.sum(), scored.probabilities
    true, predicted = (
        np.bincount(codes, share, scored.n_classes)
        for codes in (scored.codes, scored.predicted)
    )
    brier = share @ ((p**2).sum(axis=1) - 2 * p @ true + 1)
    return np.array([1 - true @ predicted, 0.5, brier / (1 + (scored.n_classes == 2))])
