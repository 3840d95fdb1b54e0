"""Repeat a result's whole procedure on bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import estimate
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import DataError, DataWarning, InputError, Note, warn_of
from largemargin.options.settings import Options
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.runtime.arrays import Vector
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.studies.honest import VALIDATED, has_own_scale, honest_table
from largemargin.studies.procedures import (
    Scorer,
    convergence_notes,
    one_loss_notes,
    options_to_repeat,
    run_again,
    scored_on,
)
from largemargin.studies.stability import MOST_ROWS_SHOWN, Repetitions
from largemargin.studies.validation import Validation
from largemargin.tables.measures import basis_note


class _Repetition(NamedTuple):
    out_of_bag: list[float]
    # A bit for each row: whether its class is another than the result's.
    flipped: Vector
    predictor: Scorer
    shares: dict[str, float]
    converged: bool


def validate(
    record: Record, recalibration: Recalibration | None, count: int, workers: Workers
) -> Validation:
    fit, options = classifier_of(record, recalibration), options_to_repeat(record)
    sample, seed = fit.training.sample, options.plan.seed
    apparent, rng = scored_on(fit, sample), Stream.VALIDATION.generator(seed)
    shown = np.sort(rng.permutation(len(sample.codes))[:MOST_ROWS_SHOWN])
    seeds = rng.integers(2**62, size=count).tolist()
    job = partial(_repeat, sample, options, recalibration, apparent.predicted)
    outcomes = workers.map(job, seeds, count, "repetition")
    done = [outcome for outcome in outcomes if isinstance(outcome, _Repetition)]
    out_of_bag = pd.DataFrame([r.out_of_bag for r in done], columns=VALIDATED)
    notes = _notes(fit, outcomes, out_of_bag) + one_loss_notes(record)
    notes += convergence_notes([r.converged for r in done])
    warn_of(notes)

    # The rows follow the positive class, or else each one's predicted class.
    is_multiclass = fit.coding.multiclass
    followed = apparent.predicted if is_multiclass else np.ones_like(sample.codes)
    labels = partial(fit.coding.response.labels, index=sample.frame.index)
    rows = labels(sample.codes).to_frame("class")
    rows["prediction"] = labels(apparent.predicted).array
    rows["probability"] = apparent.probabilities[np.arange(len(rows)), followed]
    flips = (np.unpackbits(r.flipped, count=len(rows)) / len(done) for r in done)
    rows["flip_rate"] = reduce(np.add, flips).round(12)
    method = fit.method_as_sampled
    repetitions = Repetitions(
        [r.predictor for r in done],
        sample.x[:, : sample.encoder.n_main_columns],
        followed,
        fit.probability_label(method) + " of the predicted class" * is_multiclass,
        shown,
        is_multiclass,
        method,
        fit.probability_note(method),
        fit.probabilities(apparent.values, "calibrated")[:, -1],
    )
    units = "rows" if sample.groups is None else "clusters"
    facts = [
        ("Formula", fit.coding.encoder.formula.text),
        ("Repetitions", f"{len(done)} bootstrap samples of the {units}, seed {seed}"),
        ("Basis", basis_note(fit, method)),
    ]
    table = honest_table(fit, apparent, out_of_bag, _has_mixed_clusters(sample))
    return Validation(
        table, _choices(fit.original, options, done), rows, repetitions, facts, notes
    )


def _choices(fit: Fitted, options: Options, done: list[_Repetition]) -> pd.Series:
    """Each loss's mean share. An average lists only those that are in it."""
    losses, name = list(map(str, options.plan.losses)), "chosen"
    if isinstance(fit, Average):
        losses, name = [learner.loss_label for learner in fit.learners], "weight"
    index = pd.Index(list(dict.fromkeys(losses)), name="loss")
    shares = pd.DataFrame([r.shares for r in done], columns=index)
    return shares.fillna(0.0).mean().rename(name)


def _notes(
    fit: Fitted, outcomes: list[_Repetition | str], out_of_bag: pd.DataFrame
) -> list[Note]:
    notes = []
    if failures := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        text = (
            f"{len(failures)} of {len(outcomes)} bootstrap samples could not be "
            f"fitted. In one of them: {failures[0]}"
        )
        if len(out_of_bag) < 2:
            raise DataError(text)
        notes.append(Note("failed_samples", text, DataWarning))
    if out_of_bag["auc"].isna().mean() > 0.5:
        text = (
            "A class has too few rows or clusters to leave any out, so these "
            "estimates are very imprecise."
        )
        notes.append(Note("few_left_out", text))
    if not (fit.coding.multiclass or has_own_scale(fit)):
        text = (
            "This fit is calibrated on these rows, so its calibration slope comes out "
            "near 1 whatever the data. The interval shows how far from 1 it may be on "
            "new rows. Only new rows can show in which direction: use metrics(data), "
            "or validate_by()."
        )
        notes.append(Note("slope_is_set", text))
    return notes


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
    members = (np.flatnonzero(stratum == label) for label in pd.unique(stratum))
    counts = np.bincount(
        np.concatenate([rng.choice(some, len(some)) for some in members]),
        minlength=len(stratum),
    )[units]
    # Cross-validation needs each class in two folds.
    split = units if sample.folds is None else sample.folds
    for code in range(sample.codes.max() + 1):
        in_class = sample.codes == code
        while len(present := np.unique(split[in_class & (counts > 0)])) < 2:
            counts[units == rng.choice(units[in_class & ~np.isin(split, present)])] = 1
    return counts


def _as_sampled(weights: Vector, codes: Vector, whole: Sample) -> Vector:
    """Give the classes the shares that they have among all the rows."""
    if _has_mixed_clusters(whole):
        return weights
    wanted = np.bincount(whole.codes, whole.weights)
    return weights * wanted[codes] / np.bincount(codes, weights)[codes]


def _class_tilts(sample: Sample, rng: np.random.Generator) -> Vector:
    """How much commoner each class might have been in another sample.

    Drawing within each class holds its share fixed, which keeps a rare class in every
    repetition. But a real sample's share varies, and that moves every probability.
    """
    n_classes = len(sample.response.classes)
    if _has_mixed_clusters(sample):
        return np.ones(n_classes)
    units, weights = _strata(sample)[0], sample.row_weights(None)
    random_weights = rng.standard_exponential(units.max() + 1)[units]
    return np.bincount(sample.codes, weights * random_weights) / np.bincount(
        sample.codes, weights
    )


def _repeat(
    sample: Sample,
    options: Options,
    recalibration: Recalibration | None,
    predicted: Vector,
    seed: int,
    advance: Callable[[int], None],
) -> _Repetition | str:
    """One repetition, or why it failed. `predicted` has the result's own classes."""
    rng = np.random.default_rng(seed)
    counts = _counts(sample, rng)
    drawn, left_out = np.flatnonzero(counts), counts == 0
    # A row drawn twice gets twice the weight: two copies could fall in two folds.
    train = sample.take(drawn)
    weights = counts[drawn] * (1.0 if train.weights is None else train.weights)
    train = replace(train, weights=_as_sampled(weights, train.codes, sample))
    try:
        fit, shares, converged = run_again(train, options, seed, recalibration)
    except InputError as error:
        return str(error)
    finally:
        advance(1)
    scored, measures = scored_on(fit, sample), [np.nan] * len(VALIDATED)
    if len(np.unique(sample.codes[left_out])) == scored.n_classes:
        unseen = scored.take(left_out)
        unseen = unseen._replace(
            weights=_as_sampled(unseen.weights, unseen.codes, sample)
        )
        measures = [estimate(unseen, name).value for name in VALIDATED]
    tilts, classes = _class_tilts(sample, rng), scored.predicted
    if fit.method_as_sampled == "auto":
        # Class weights would undo the tilt, so it moves the boundary only without them.
        classes = (scored.probabilities * tilts).argmax(axis=1)
    flipped = np.packbits(classes != predicted)
    return _Repetition(measures, flipped, Scorer.of(fit, tilts), shares, converged)
