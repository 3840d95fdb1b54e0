"""Repeat a whole procedure on smaller samples, to see what more rows would bring.

Each repetition draws two samples of the same size that share no row, so they differ as
two independent samples from the population would. Both are judged on the remaining
rows.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import estimate
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    DataWarning,
    InputError,
    Note,
    show,
    warn_of,
)
from largemargin.options.settings import Options
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.samples.coding import Coding
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import is_integer
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.studies.diagnostics.extrapolation import LearningCurve
from largemargin.studies.procedures import (
    convergence_notes,
    one_loss_notes,
    options_to_repeat,
    run_again,
    scored_on,
)

# Two samples of this share leave a fifth of the rows to judge them on.
LARGEST_SHARE = 0.4
_SMALLEST_SHARE, _N_SIZES = 0.05, 4
# The smallest default sample expects this many rows, or clusters, of every class.
_LEAST_OF_A_CLASS = 4
_MOST_TRIES = 50
_MEASURES = ["error", "auc", "changed"]


class _Pair(NamedTuple):
    """What two samples of one size gave."""

    n_units: int
    error: float
    auc: float
    changed: float
    # The share of the test rows outside the most common predicted class.
    minority: float
    converged: bool


def learning_curve(
    record: Record,
    rows: Iterable[int] | None,
    count: int,
    threshold: float | None,
    workers: Workers,
) -> LearningCurve:
    fit, options = classifier_of(record), options_to_repeat(record)
    sample = fit.training.sample
    sizes = _default_sizes(sample) if rows is None else _given_sizes(sample, rows)
    seeds = Stream.LEARNING_CURVE.generator(options.plan.seed).integers(
        2**62, size=count
    )
    jobs = [(size, seed) for size in sizes for seed in seeds.tolist()]
    job = partial(_fit_pair, sample, options, threshold)
    outcomes = workers.map(job, jobs, len(jobs), "pair")
    pairs = pd.DataFrame([each for each in outcomes if isinstance(each, _Pair)])
    notes = one_loss_notes(record)
    if failures := [each for each in outcomes if isinstance(each, str)]:
        text = (
            f"{len(failures)} of {len(outcomes)} pairs of samples could not be fitted. "
            f"In one of them: {failures[0]}"
        )
        if not pairs.empty:
            # The samples that could be fitted are not typical of their size.
            enough = pairs.groupby("n_units")["error"].transform("size") > count / 2
            if not enough.all():
                text += " A size at which half or more failed is left out."
            pairs = pairs[enough]
        if pairs.empty:
            raise DataError(f"{text} Use larger values of rows.")
        notes.append(Note("failed_samples", text, DataWarning))
    notes += convergence_notes(pairs["converged"].tolist())
    warn_of(notes)

    n_rows, n_units = len(sample.codes), _unit_of(sample).max() + 1
    by_size = pairs.groupby((pairs["n_units"] * n_rows / n_units).round().astype(int))
    errors = by_size[_MEASURES].sem().add_suffix("_se")
    table = by_size[_MEASURES].mean().join(errors).rename_axis("rows")
    minority = float(by_size["minority"].mean().iloc[-1])
    texts = [*(note.text for note in notes), _decision_note(fit.coding, threshold)]
    return LearningCurve._of(table, n_rows, fit.coding.response.name, minority, texts)


def _decision_note(coding: Coding, threshold: float | None) -> str:
    rule = f"the value of {coding.response.name} that its predict() gives"
    if threshold is not None:
        rule = (
            f"whether its calibrated probability of {coding.outcome(-1)} is above "
            f"{threshold:.3g}"
        )
    return (
        "'changed' is the share of other rows on which two samples' decisions differ. "
        f"A sample's decision is {rule}."
    )


def _unit_of(sample: Sample) -> Vector:
    return np.arange(len(sample.codes)) if sample.groups is None else sample.groups


def _units_by_class(unit_of: Vector, codes: Vector, n_classes: int) -> list[int]:
    return [len(np.unique(unit_of[codes == code])) for code in range(n_classes)]


def _default_sizes(sample: Sample) -> list[int]:
    """In rows, or in clusters: evenly spaced on a log scale."""
    unit_of, classes = _unit_of(sample), sample.response.classes
    n_units, counts = (
        unit_of.max() + 1,
        _units_by_class(unit_of, sample.codes, len(classes)),
    )
    largest = int(LARGEST_SHARE * n_units)
    smallest = n_units * max(_SMALLEST_SHARE, _LEAST_OF_A_CLASS / min(counts))
    if smallest > 0.75 * largest:
        units = "rows" if sample.groups is None else "clusters"
        raise DataError(
            f"The class {show(classes[int(np.argmin(counts))])} has only {min(counts)} "
            f"{units}, too few to split into the smaller samples of a learning curve. "
            "Use validate().stability() to see how much the decisions vary."
        )
    return (
        np.unique(np.geomspace(smallest, largest, _N_SIZES).round())
        .astype(int)
        .tolist()
    )


def _given_sizes(sample: Sample, rows: Iterable[int]) -> list[int]:
    n_rows, n_units = len(sample.codes), _unit_of(sample).max() + 1
    least, most = 2 * len(sample.response.classes), int(LARGEST_SHARE * n_rows)
    given = list(rows) if np.iterable(rows) else []
    if not given or not all(is_integer(n) and least <= n <= most for n in given):
        raise ArgumentError(
            f"rows must be a list of whole numbers from {least} to {most:,}, so that "
            f"two separate samples of the {n_rows:,} rows leave some to test on; got "
            f"{show(rows)}. For larger samples, see the curve's rows_needed()."
        )
    return sorted({max(round(n * n_units / n_rows), 2) for n in given})


def _split(sample: Sample, size: int, rng: np.random.Generator) -> list[Vector] | None:
    """The rows of two samples, and the test rows.

    The samples are not stratified, since the share of each class varies between real
    samples too. But cross-validation needs two rows or clusters of each class.
    """
    unit_of, n_classes = _unit_of(sample), len(sample.response.classes)
    for _ in range(_MOST_TRIES):
        part = np.minimum(rng.permutation(unit_of.max() + 1) // size, 2)[unit_of]
        parts = [np.flatnonzero(part == at) for at in range(3)]
        if all(
            min(_units_by_class(unit_of[rows], sample.codes[rows], n_classes)) >= least
            for rows, least in zip(parts, (2, 2, 1), strict=True)
        ):
            return parts
    return None


def _fit_pair(
    sample: Sample,
    options: Options,
    threshold: float | None,
    job: tuple[int, int],
    advance: Callable[[int], None],
) -> _Pair | str:
    """One repetition at one size, or why it failed."""
    (size, seed), measures, decisions = job, [], []
    advance(1)
    rng = np.random.default_rng([seed, size])
    if (parts := _split(sample, size, rng)) is None:
        return "A class had fewer than two rows or clusters."
    test, converged = sample.take(parts[2]), True
    for rows in parts[:2]:
        try:
            outcome = run_again(sample.take(rows), options, int(rng.integers(2**62)))
        except InputError as error:
            return str(error)
        scored = scored_on(outcome.fit, test)
        if threshold is not None:
            flagged = scored.values[0] > outcome.fit.decision_at(threshold)
            scored = scored._replace(predicted=flagged.astype(int))
        shares = np.bincount(scored.predicted, scored.weights) / scored.weights.sum()
        values = [estimate(scored, name).value for name in ("error", "auc")]
        measures.append([*values, 1 - shares.max()])
        decisions.append(scored.predicted)
        converged &= outcome.converged
    error_rate, auc, minority = np.mean(measures, axis=0)
    changed = float(np.average(decisions[0] != decisions[1], weights=test.weights))
    return _Pair(size, error_rate, auc, changed, minority, converged)
