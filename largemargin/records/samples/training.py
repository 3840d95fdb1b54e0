"""What every fit of one call shares: the rows, their coding, folds and options."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.columns import after_dropping
from largemargin.design.checks.ranges import Ranges, learn_ranges
from largemargin.design.checks.redundancy import (
    column_notes,
    rare_level_notes,
    separation_notes,
)
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.response import class_counts
from largemargin.design.sample import Sample, build_sample
from largemargin.design.solver_space.features import (
    Scaling,
    column_blocks,
    further_bends,
    learn_features,
)
from largemargin.design.solver_space.kernels import as_kernel
from largemargin.design.solver_space.monotone import (
    monotone_constraints,
    refuse_codes_as_levels,
)
from largemargin.design.solver_space.penalty_factors import (
    check_list_length,
    penalty_factors,
    refuse_unpenalised,
    without_aliases,
)
from largemargin.design.solver_space.recoding import neutral_recoding
from largemargin.design.solver_space.unpenalised import (
    fold_separation_notes,
    refuse_separation,
    without_aliased_columns,
)
from largemargin.design.table.counts import counted_columns, repeated_rows
from largemargin.design.table.reading import Table, read_table
from largemargin.exceptions import ArgumentError, DataError, Note, show
from largemargin.fitting.folds import assign_folds, folds_of_splitter, is_splitter
from largemargin.fitting.instability import moment_root
from largemargin.fitting.perturbation import (
    EXPONENTIAL,
    JACKKNIFE,
    RESAMPLINGS,
    Resampling,
    has_high_leverage,
)
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import SampleSizes, Task
from largemargin.losses import Squared
from largemargin.options.settings import PER_ROW, AverageOptions, Options
from largemargin.procedures.pair_search import pair_layout
from largemargin.records.baseline.histograms import Histogram, predictor_histograms
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.rows import Rows, Unseen
from largemargin.runtime import limits
from largemargin.runtime.aliases import TableLike
from largemargin.runtime.arrays import Matrix
from largemargin.runtime.derived import NOT_STORED, NotStored, derived
from largemargin.runtime.evidence import Absent, need
from largemargin.runtime.streams import Stream
from largemargin.solvers.dispatch import uses_subgradients


class TrainingRows(NamedTuple):
    sample: Sample
    # Each row's fold, in each repeat.
    folds: Matrix


@dataclass(frozen=True, eq=False)
class TrainingSummaries:
    """The values of a `Training` that a file can hold in place of its rows."""

    sizes: SampleSizes | NotStored = NOT_STORED
    ranges: Ranges | NotStored = NOT_STORED
    high_leverage: bool | NotStored = NOT_STORED
    private_histograms: dict[str, Histogram] | NotStored | None = NOT_STORED
    # Only files of format 1 hold this.
    moment_root: Matrix | NotStored = NOT_STORED


@dataclass(frozen=True, eq=False)
class Training:
    coding: Coding
    options: Options
    notes: tuple[Note, ...]
    n_missing: int
    n_weightless: int
    n_folds: int
    # None if the result was saved without them.
    kept: TrainingRows | None
    stored: TrainingSummaries = field(default=TrainingSummaries(), kw_only=True)

    @property
    def has_rows(self) -> bool:
        return self.kept is not None

    def need_rows(self, what: str = "This") -> TrainingRows:
        return need(self.kept, Absent.ROWS, what)

    @property
    def sample(self) -> Sample:
        return self.need_rows().sample

    @property
    def folds(self) -> Matrix:
        return self.need_rows().folds

    @cached_property
    def task(self) -> Task:
        sample, options = self.sample, self.options
        encoder, response, features = self.coding
        x, weights = features(sample.x), sample.row_weights(options.class_weight)
        factors = np.ones(x.shape[1])
        if options.is_unpenalised:
            # The solver's stand-in for no penalty must be negligible in any units.
            factors = np.where(x.any(axis=0), x.var(axis=0), 1.0)
        elif options.penalty_factor:
            by_column = np.ones(len(encoder.column_names))
            given = penalty_factors(encoder, options.penalty_factor)
            by_column[: len(given)] = given
            factors = without_aliases(by_column[features.origins], x)
        # Only then are the features the scaled columns themselves.
        plain = features.span is None and features.kernel_map is None
        return Task(
            x,
            sample.codes,
            len(response.classes),
            weights,
            factors,
            sample.groups,
            options.class_weight == "balanced",
            column_blocks(encoder, features.recoding) if plain else None,
            encoder.products and pair_layout(encoder, features),
            further_bends(encoder, features.recoding) if plain else None,
            options.standardize,
            monotone_constraints(encoder, features, sample.frame, options.directions),
        )

    @derived
    def sizes(self) -> SampleSizes:
        return self.task.sizes()

    @derived
    def ranges(self) -> Ranges:
        """Empty for a result that an earlier release saved without its rows."""
        if not self.has_rows:
            return {}
        return learn_ranges(self.coding.encoder, self.sample.frame)

    @cached_property
    def histograms(self) -> dict[str, Histogram]:
        return predictor_histograms(self.sample, private=False)

    @derived
    def private_histograms(self) -> dict[str, Histogram] | None:
        """Of the predictors. None if a release before 0.5.0 left out the rows."""
        return predictor_histograms(self.sample, True) if self.has_rows else None

    @derived
    def moment_root(self) -> Matrix:
        return moment_root(self.task.x, self.task.weights)

    @derived
    def high_leverage(self) -> bool:
        """Whether Exp(1) weights understate the spread of fits to this design."""
        penalty = float(np.median(self.options.plan.penalties))
        return has_high_leverage(self.task, self.moment_root, penalty)

    @property
    def resampling(self) -> Resampling:
        return RESAMPLINGS[self.options.resample] or (
            JACKKNIFE if self.high_leverage else EXPONENTIAL
        )

    def setup(self) -> Setup:
        return Setup(
            self.task, self.folds, self.moment_root, self.options.plan, self.resampling
        )

    def counted(self, data: TableLike) -> Table:
        """New rows, repeated by their counts if they have the fit's count columns."""
        table, counts = read_table(data), self.options.counts
        has_counts = isinstance(counts, str) and counts in table.names
        response = self.coding.response.name
        if not any(name in table.names for name in counted_columns(response)):
            response = ""
        return repeated_rows(table, response, counts if has_counts else None)

    def rows(self, data: TableLike | None, unseen: Unseen = "raise") -> Rows:
        """New rows; or with None, the training rows."""
        if data is None:
            sample = self.sample
            return Rows(
                read_table(sample.frame), sample.encoder, sample.x, unseen=unseen
            )
        return Rows(
            read_table(data), self.coding.encoder, ranges=self.ranges, unseen=unseen
        )


def read_sample(
    formula: object,
    data: TableLike,
    variables: Mapping[str, Any],
    options: Options,
    guess_ids: bool = True,
) -> Sample:
    folds = None if options.n_folds or is_splitter(options.folds) else options.folds
    per_row = {name: getattr(options, name) for name in PER_ROW} | {"folds": folds}
    build = partial(
        build_sample,
        formula,
        data,
        variables,
        per_row,
        options.positive,
        options.missing,
        guess_ids,
        options.special,
    )
    sample = build(options.learns_variances)
    if options.penalty_factor and not isinstance(options.penalty_factor, Mapping):
        check_list_length(sample.encoder, options.penalty_factor, len(sample.x))
    if options.learns_variances and not has_flexible_curves(options, sample.encoder):
        sample = build(False)
    if not is_splitter(options.folds):
        return sample
    return replace(
        sample,
        folds=folds_of_splitter(options.folds, sample.x, sample.codes, sample.groups),
    )


def has_flexible_curves(options: Options, encoder: Encoder) -> bool:
    """Curves get more bends only if the fit learns how much to shrink them."""
    if not (options.learns_variances and options.penalty_factor):
        return options.learns_variances
    factors = penalty_factors(encoder, options.penalty_factor)
    return bool(factors[encoder.bends[: len(factors)]].all())


def set_up(sample: Sample, options: Options) -> Training:
    """Make the folds, and scale the columns."""
    _check_work(sample, options)
    if options.directions and len(sample.response.classes) > 2:
        raise ArgumentError(
            "monotone needs two classes, since it is the direction of the positive "
            "class's probability. Fit one class against the rest, as in I(y == 'a')."
        )
    with after_dropping(sample.notes):
        folds = _folds(sample, options)
    features = learn_features(
        sample.x,
        sample.encoder,
        sample.row_weights(None),
        sample.row_weights(options.class_weight),
        _scaling(sample, options),
    )
    names = sample.encoder.column_names
    on_columns = column_notes(sample.x, sample.encoder, features)
    refuse_codes_as_levels(
        sample.encoder, sample.frame, options.directions, options.special
    )
    if options.is_unpenalised:
        features, left_out = without_aliased_columns(features, sample.x, names)
        on_columns = [n for n in on_columns if n.kind != "aliased_columns"] + left_out
    notes = (
        *sample.notes,
        *on_columns,
        *separation_notes(sample),
        *rare_level_notes(sample.factors, folds[0].astype(int)),
    )
    coding = Coding(sample.encoder, sample.response, features)
    counts = sample.n_missing, sample.n_weightless, int(folds.max()) + 1
    rows = TrainingRows(sample, folds)
    training = Training(coding, options.without_rows(), notes, *counts, rows)
    task = training.task
    # Least squares has a finite solution even if the classes separate.
    if options.is_unpenalised and options.plan.losses != [Squared()]:
        refuse_separation(task.x, task.indicators, names)
        if more := fold_separation_notes(task.x, task.indicators, names, folds[0]):
            training = replace(training, notes=(*notes, *more))
    if (free := task.penalty_factors == 0).all():
        raise ArgumentError(
            "penalty_factor is 0 for every column. For a plain fit, use penalty=0."
        )
    if free.any():
        refuse_unpenalised(
            task.x[:, free],
            task.indicators,
            list(coding.terms[1:][features.origins][free]),
        )
    return training


def _scaling(sample: Sample, options: Options) -> Scaling:
    is_average, recoding = isinstance(options, AverageOptions), None
    if is_average:
        encoder, as_coded = sample.encoder, []
        if options.penalty_factor:
            # Factors for single contrasts mean those very contrasts.
            factors = penalty_factors(encoder, options.penalty_factor)
            by_term = encoder.term_columns.items()
            as_coded = [term for term, at in by_term if len(set(factors[at])) > 1]
        recoding = neutral_recoding(encoder, sample.frame, as_coded)
    return Scaling(
        options.standardize,
        as_kernel(options.kernel),
        options.plan.seed,
        options.keeps_columns,
        is_average,
        recoding,
    )


def _check_work(sample: Sample, options: Options) -> None:
    n_rows, n_columns = sample.x.shape
    n_classes, plan = len(sample.response.classes), options.plan
    boundaries = 1 if n_classes == 2 else n_classes
    n_units = n_rows if sample.groups is None else len(np.unique(sample.groups))
    options.rule.check_size(n_units, plan.n_resamples)
    n_folds = options.n_folds or len(np.unique(np.asarray(sample.folds)))
    pooled = isinstance(options, AverageOptions)
    splits = min(n_folds, n_rows) * options.repeats
    per_fit = len(plan.learners) * boundaries
    width = kernel.n_components if (kernel := as_kernel(options.kernel)) else n_columns
    width = 1 + (width if options.keeps_columns else min(width, n_rows))
    for learner in plan.learners:
        if learner.l1_ratio and uses_subgradients(learner.loss, plan.solver):
            what = f"The number of columns for a lasso on the {learner.label} loss"
            remedy = (
                "The subgradient solver cannot verify convergence with more columns. "
                "Use solver='auto' and a loss with curvature, or the built-in hinge."
            )
            limits.check_size(n_columns, limits.MAX_SUBGRADIENT_LASSO, what, remedy)
    fewer = "Use fewer draws, repeats, folds, penalties or classes."
    limits.check_size(
        per_fit * plan.n_fits(splits), limits.MAX_FITS, "The number of fits", fewer
    )
    for count, what in [
        (per_fit * plan.n_candidates * plan.n_resamples * width, "Stored coefficients"),
        (n_rows * (width - 1) * boundaries, "Rows times columns times classes"),
        (
            plan.n_penalties * splits * width * (per_fit if pooled else boundaries),
            "Coefficients of the folds",
        ),
        (n_rows * options.repeats, "Rows times repeats"),
        (n_rows * len(plan.losses) * plan.n_candidates, "Rows times candidates"),
    ]:
        limits.check_size(count, limits.MAX_CELLS, what, fewer)


def _folds(sample: Sample, options: Options) -> Matrix:
    """Make or check the folds, so that every training split holds every class."""
    if sample.shared_folds is not None:
        return sample.shared_folds
    classes, sizes, groups = sample.response.classes, sample.class_sizes, sample.groups
    counts = f"The classes of {show(sample.response.name)} are " + class_counts(
        classes[np.argsort(sizes, kind="stable")], np.sort(sizes)
    )
    if options.n_folds is None:
        folds = pd.factorize(sample.folds)[0][None]
        if folds.max() == 0:
            raise ArgumentError("folds has one label only. Give at least two folds.")
        if groups is not None:
            if len(np.unique(groups * (folds.max() + 1) + folds)) > groups.max() + 1:
                raise ArgumentError(
                    "folds splits a cluster of groups, so that cluster would be in "
                    "both the training and the test rows. Put all rows of a group in "
                    "the same fold."
                )
    else:
        if sizes.min() < options.n_folds:
            remedy = "Use fewer folds, or merge or drop that class."
            if any(note.kind == "counts_as_weights" for note in sample.notes):
                remedy = "If the weights are counts, pass them as counts= instead."
            raise DataError(
                f"{counts}: the smallest has too few rows for {options.n_folds} "
                f"folds. {remedy}"
            )
        if groups is not None and groups.max() + 1 < options.n_folds:
            raise ArgumentError(
                f"groups has {groups.max() + 1} cluster(s), too few for "
                f"{options.n_folds} folds. Use fewer folds."
            )
        rng = Stream.FOLDS.generator(options.plan.seed)
        folds = assign_folds(
            sample.codes, groups, options.n_folds, options.repeats, rng
        )
    for code, label in enumerate(classes):
        members = folds[:, sample.codes == code]
        if (members == members[:, :1]).all(axis=1).any():
            raise DataError(
                f"All rows of the class {show(label)} fall in one fold, so the model "
                f"that is fitted without that fold never sees the class. {counts}. "
                "Change the folds or groups."
            )
    return folds
