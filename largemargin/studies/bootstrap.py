"""Repeat a result's whole procedure on bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import Scored, estimate
from largemargin.exceptions import DataError, DataWarning, InputError, Note
from largemargin.model.fitted import Fitted
from largemargin.model.labelled import Labelled
from largemargin.reporting.notes import warn_of
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import Procedure, convergence_notes
from largemargin.studies.validation import Validation

_MEASURES = ("error", "auc", "brier")
# For the plot, the probabilities of this many rows in this many repetitions are kept.
_MOST_ROWS, _MOST_REPETITIONS = 500, 50


class _Run(NamedTuple):
    out_of_bag: list[float]
    # A bit for each row.
    flipped: Vector
    chances: Vector
    shares: dict[str, float]
    converged: bool


def validate(
    fit: Fitted, procedure: Procedure, count: int, workers: Workers
) -> Validation:
    sample, seed = fit.training.sample, fit.evidence.plan.seed
    apparent, rng = _scored(fit, sample), Stream.VALIDATION.generator(seed)
    shown = np.sort(rng.permutation(len(sample.codes))[:_MOST_ROWS])
    # The plot follows the positive class, or else each row's predicted one.
    followed = apparent.predicted[shown] if fit.coding.multiclass else 1
    job = partial(_repeat, sample, procedure, apparent.predicted, (shown, followed))
    outcomes = workers.map(
        job, rng.integers(2**62, size=count).tolist(), count, "repetition"
    )
    runs = [run for run in outcomes if isinstance(run, _Run)]
    failures = [run for run in outcomes if isinstance(run, str)]
    if len(runs) < max(count / 2, 2):
        raise DataError(
            f"{len(failures)} of {count} bootstrap samples could not be fitted, so "
            "there "
            "are too few rows or clusters to validate on. In one of them: "
            f"{failures[0]}"
        )
    notes = convergence_notes([run.converged for run in runs])
    if failures:
        text = (
            f"{len(failures)} of {count} samples could not be fitted, and are left "
            "out. "
            f"In one of them: {failures[0]}"
        )
        notes.append(Note(text, DataWarning))
    if procedure.partial:
        text = (
            f"This repeats the tuning of the {fit.label} loss alone. If a selection "
            "chose it, validate the selection, so that the choice is repeated too."
        )
        notes.append(Note(text))
    warn_of(notes, stacklevel=4)

    flips = np.zeros(len(sample.codes))
    for run in runs:
        flips += np.unpackbits(run.flipped, count=len(flips))
    labels = partial(fit.coding.response.labels, index=sample.frame.index)
    rows = labels(sample.codes).to_frame("class")
    rows["prediction"] = labels(apparent.predicted).array
    rows["probability"] = (
        apparent.probabilities.max(axis=1)
        if fit.coding.multiclass
        else apparent.probabilities[:, 1]
    )
    rows["flip_rate"] = flips / len(runs)
    losses = pd.Index(
        [loss.label for loss in procedure.options.plan.losses], name="loss"
    )
    shares = pd.DataFrame([run.shares for run in runs], columns=losses).fillna(0.0)
    unit = "rows" if sample.groups is None else "clusters"
    return Validation(
        _table(fit, apparent, np.array([run.out_of_bag for run in runs])),
        shares.mean().rename("weight" if fit.is_average else "chosen"),
        rows,
        shown,
        np.array([run.chances for run in runs[:_MOST_REPETITIONS]]),
        "the predicted class"
        if fit.coding.multiclass
        else str(fit.coding.boundaries[0]),
        [
            ("Formula", fit.coding.encoder.formula.text),
            (
                "Repetitions",
                f"{len(runs)} bootstrap samples of the {unit}, seed {seed}",
            ),
        ],
        notes,
    )


def _scored(fit: Fitted, sample: Sample) -> Scored:
    weights = np.ones(len(sample.codes)) if sample.weights is None else sample.weights
    rows = Labelled(fit.coding.features(sample.x), sample.codes, weights, None, [])
    return rows.scored(fit, "auto")


def _counts(sample: Sample, rng: np.random.Generator) -> Vector:
    """How often each row is drawn: within its class, or with its cluster."""
    if sample.groups is not None:
        size = sample.groups.max() + 1
        return np.bincount(rng.integers(size, size=size), minlength=size)[sample.groups]
    by_class = (np.flatnonzero(sample.codes == k) for k in pd.unique(sample.codes))
    drawn = np.concatenate([rng.choice(rows, len(rows)) for rows in by_class])
    return np.bincount(drawn, minlength=len(sample.codes))


def _repeat(
    sample: Sample,
    procedure: Procedure,
    predicted: Vector,
    followed: tuple[Vector, Any],
    seed: int,
    advance: Callable[[int], None],
) -> _Run | str:
    """One repetition, or why it failed."""
    counts = _counts(sample, np.random.default_rng(seed))
    drawn, changes = np.flatnonzero(counts), {"random_state": seed}
    # A row drawn twice gets twice the weight: two copies could fall in two folds.
    weights = counts * (1.0 if sample.weights is None else sample.weights)
    train = replace(sample, weights=weights).take(drawn)
    if n_folds := procedure.options.n_folds:
        clusters = n_folds if train.groups is None else train.groups.max() + 1
        changes["folds"] = max(min(n_folds, clusters, train.class_sizes.min()), 2)
    if not procedure.needs_draws:
        changes["n_resamples"] = 2
    try:
        outcome = procedure.run(train, **changes)
    except InputError as error:
        return str(error)
    finally:
        advance(1)
    scored, out = _scored(outcome.fit, sample), counts == 0
    unseen = Scored(
        scored.codes[out],
        scored.values[:, out],
        scored.predicted[out],
        scored.probabilities[out],
        scored.weights[out],
    )
    return _Run(
        [estimate(unseen, name).value for name in _MEASURES],
        np.packbits(scored.predicted != predicted),
        scored.probabilities[followed],
        outcome.shares,
        outcome.converged,
    )


def _table(fit: Fitted, apparent: Scored, runs: Matrix) -> pd.DataFrame:
    """Efron and Tibshirani's .632+ estimate, beside those that it is made from."""
    index = pd.Index(_MEASURES, name="measure")
    own, held_out = (
        pd.Series([estimate(each, name).value for name in _MEASURES], index)
        for each in (apparent, fit.held_out())
    )
    repetitions = pd.DataFrame(runs, columns=index)
    out_of_bag = repetitions.mean()
    room = _without_information(apparent) - own
    # The nearer the unseen rows are to a guess, the less the apparent value counts.
    overfit = ((out_of_bag - own) / room.where(room != 0)).fillna(1.0).clip(0, 1)
    honest = own + 0.632 / (1 - 0.368 * overfit) * (out_of_bag - own)
    # The rule can flatter a fit with many columns, and the folds are known to.
    worse = np.array([1, -1, 1])
    honest = np.maximum(honest * worse, held_out * worse) * worse
    columns = {
        "apparent": own,
        "out_of_fold": held_out,
        "out_of_bag": out_of_bag,
        "honest": honest,
        "optimism": (honest - own) * worse,
        "monte_carlo_se": repetitions.sem(),
    }
    return pd.DataFrame(columns)


def _without_information(scored: Scored) -> Vector:
    """The measures that these predictions would get if the classes were shuffled."""
    share, p = scored.weights / scored.weights.sum(), scored.probabilities
    true, predicted = (
        np.bincount(codes, share, scored.n_classes)
        for codes in (scored.codes, scored.predicted)
    )
    brier = share @ ((p**2).sum(axis=1) - 2 * p @ true + 1)
    return np.array([1 - true @ predicted, 0.5, brier / (1 + (scored.n_classes == 2))])
