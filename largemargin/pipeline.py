"""From a checked sample to a result: the steps that every entry point shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from largemargin import limits
from largemargin.arrays import Matrix
from largemargin.design.features import learn_features
from largemargin.design.redundancy import column_notes, rare_level_notes
from largemargin.design.response import class_counts
from largemargin.design.sample import Sample, build_sample
from largemargin.exceptions import ArgumentError, DataError, show
from largemargin.parallel import Workers
from largemargin.results.call import describe_arguments
from largemargin.results.selection import SelectionResult
from largemargin.results.training import Training
from largemargin.selection.criteria import check_criterion_size
from largemargin.selection.decision import decide
from largemargin.selection.evidence import gather_evidence
from largemargin.selection.folds import assign_folds
from largemargin.selection.task import Task
from largemargin.settings import Settings, check_settings
from largemargin.streams import Stream


def prepare(
    formula: Any, data: Any, variables: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Sample, Settings]:
    """Check the options, which is quick, and then the data."""
    settings = check_settings(options)
    sample = build_sample(
        formula,
        data,
        variables,
        weights=options["weights"],
        groups=options["groups"],
        folds=None if settings.n_folds else options["folds"],
        positive=options["positive"],
        missing=options["missing"],
    )
    return sample, settings


def run_selection(
    sample: Sample,
    settings: Settings,
    workers: Workers,
    changed_options: Mapping[str, Any],
) -> SelectionResult:
    """Algorithm 2."""
    seed, names = settings.plan.seed, sample.encoder.column_names
    groups = None if sample.groups is None else pd.factorize(sample.groups)[0]
    _check_work(sample, settings)
    folds = _folds(sample, groups, settings)
    weights = sample.row_weights(settings.class_weight)
    features, x, spread = learn_features(
        sample.x, names, weights, settings.standardize, settings.kernel, seed
    )
    task = Task(x, sample.codes, len(sample.response.classes), weights, groups)

    evidence = gather_evidence(task, settings.losses, settings.plan, folds, workers)
    decision = decide(evidence, settings.rule, workers)

    training = Training(
        sample.encoder,
        sample.response,
        features,
        sample.frame,
        spread,
        settings,
        n_folds=int(folds.max()) + 1,
        weighted=sample.weights is not None,
        n_missing=sample.n_missing,
        n_weightless=sample.n_weightless,
        arguments=describe_arguments(changed_options),
        notes=(
            *sample.notes,
            *column_notes(sample.x, names, spread),
            *rare_level_notes(sample.factors, folds[0].astype(int)),
        ),
    )
    return SelectionResult(training, evidence, decision)


def _check_work(sample: Sample, settings: Settings) -> None:
    n_rows, n_columns = sample.x.shape
    n_classes, plan = len(sample.response.classes), settings.plan
    boundaries = 1 if n_classes == 2 else n_classes
    n_units = n_rows if sample.groups is None else len(np.unique(sample.groups))
    check_criterion_size(settings.rule.criterion, n_units, plan.n_resamples)
    n_folds = settings.n_folds or len(np.unique(np.asarray(sample.folds)))
    n_splits = min(n_folds, n_rows) * settings.repeats
    per_fit = len(settings.losses) * boundaries
    width = settings.kernel.n_components if settings.kernel else n_columns
    width = 1 + min(width, n_rows)
    fewer = "Use fewer draws, repeats, folds, penalties or classes."
    limits.check_size(
        per_fit * plan.n_fits(n_splits), limits.MAX_FITS, "The number of fits", fewer
    )
    for count, what in [
        (per_fit * plan.n_candidates * plan.n_resamples * width, "Stored coefficients"),
        (n_rows * (width - 1) * boundaries, "Rows times columns times classes"),
        (n_rows * settings.repeats, "Rows times repeats"),
        (n_rows * len(settings.losses) * plan.n_candidates, "Rows times candidates"),
    ]:
        limits.check_size(count, limits.MAX_CELLS, what, fewer)


def _folds(sample: Sample, groups: Any, settings: Settings) -> Matrix:
    """Make or check the folds, so that every training split holds every class."""
    classes, sizes = sample.response.classes, sample.class_sizes
    counts = f"The classes of {show(sample.response.name)} are " + class_counts(
        classes[np.argsort(sizes, kind="stable")], np.sort(sizes)
    )
    if settings.n_folds is None:
        folds = pd.factorize(sample.folds)[0][None]
        if folds.max() == 0:
            raise ArgumentError("folds has one label only. Give at least two folds.")
        if groups is not None:
            if len(np.unique(groups * (folds.max() + 1) + folds)) > groups.max() + 1:
                raise ArgumentError(
                    "folds splits a cluster of groups, which would leak it into its "
                    "own training rows. Give all rows of a group one fold."
                )
    else:
        if sizes.min() < settings.n_folds:
            raise DataError(
                f"{counts}: the smallest has too few rows for {settings.n_folds} "
                "folds. Use fewer folds, or merge or drop that class."
            )
        if groups is not None and groups.max() + 1 < settings.n_folds:
            raise ArgumentError(
                f"groups has {groups.max() + 1} cluster(s), too few for "
                f"{settings.n_folds} folds. Use fewer folds."
            )
        rng = Stream.FOLDS.generator(settings.plan.seed)
        folds = assign_folds(
            sample.codes, groups, settings.n_folds, settings.repeats, rng
        )
    for code, label in enumerate(classes):
        members = folds[:, sample.codes == code]
        if (members == members[:, :1]).all(axis=1).any():
            raise DataError(
                f"All rows of the class {show(label)} fall in one fold, so no fit can "
                f"learn it for that fold. {counts}. Change the folds or groups."
            )
    return folds
