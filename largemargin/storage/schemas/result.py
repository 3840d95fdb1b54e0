"""The format: the training rows, and the three kinds of result.

The keys are the format, and never change. Beside each stands the attribute that holds
its value today. A new key needs a default, or else a new format.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.response import Response
from largemargin.design.sample import Sample
from largemargin.evaluation.calibration import Calibration
from largemargin.evaluation.measures import MEASURES
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import (
    ConvergenceWarning,
    DataWarning,
)
from largemargin.fitting.fitter import Learner
from largemargin.fitting.priors.kinds import (
    FocusedPrior,
    LearnedPrior,
    Prior,
    StoredPairPrior,
)
from largemargin.fitting.resampled import DrawSummaries, Refits, Resampled
from largemargin.fitting.task import SampleSizes
from largemargin.fitting.tuning import PenaltyPath
from largemargin.losses import Loss
from largemargin.options.settings import Options
from largemargin.procedures.candidates import N_BOOTSTRAP, Candidate, CandidateSet
from largemargin.procedures.criteria import Scores
from largemargin.procedures.decision import Decision
from largemargin.procedures.pool import Pool
from largemargin.procedures.screening import Differences
from largemargin.records.average import Average
from largemargin.records.cross_validated import FitSummaries
from largemargin.records.kinds import Record, classifier_of, fits_of, with_fit_summaries
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.training import (
    Training,
    TrainingRows,
    TrainingSummaries,
)
from largemargin.records.selection import LossFit, Selection, SelectionSummaries
from largemargin.records.usage import Usage
from largemargin.runtime.derived import with_derived_stored
from largemargin.storage.old_notes import note_from_file
from largemargin.storage.privacy import without_rows
from largemargin.storage.schema import (
    ANY,
    FINITE,
    FLAG,
    NUMBER,
    POSITIVE,
    SHARE,
    TEXT,
    Context,
    Key,
    Keys,
    Spec,
    array,
    choice,
    converted,
    count,
    instance,
    many,
    mapping,
    optional,
    record,
)
from largemargin.storage.schemas.design import (
    ENCODER,
    FEATURES,
    FORMULA,
    RESPONSE,
)
from largemargin.storage.schemas.histogram import HISTOGRAM, RANGE
from largemargin.storage.schemas.option import AVERAGING, LOSS, SELECTING
from largemargin.storage.values import Node
from largemargin.storage.wide import is_wide, without_covariance, without_span

_WARNINGS = {None: None, "data": DataWarning, "convergence": ConvergenceWarning}
_WARNING = converted(
    optional(choice(["data", "convergence"])),
    {v: k for k, v in _WARNINGS.items()}.get,
    _WARNINGS.get,
)
_NOTE = record(
    note_from_file,
    {
        "text": TEXT,
        "warning": _WARNING,
        "kind": Key(TEXT, has_default=True),
        "fields": Key(mapping(TEXT, ANY), has_default=True),
    },
)
_SIZES = record(
    SampleSizes,
    {
        "class_sizes": array("classes", kinds="iu"),
        "class_shares": array("classes"),
        "n_clusters": optional(count(1)),
        "mean_square_weight": POSITIVE,
        "effective_units": POSITIVE,
    },
    check=lambda sizes, _: (
        sizes.class_sizes.all()
        and sizes.class_shares.min() > 0
        and abs(sizes.class_shares.sum() - 1) < 1e-6
    ),
)
_LABELS = optional(array("rows", kinds="iu", below="rows"))
_ROWS = record(
    dict,
    {
        "design": Key(array("rows", "columns"), "sample.x"),
        "table": Key(instance(pd.DataFrame), "sample.frame"),
        "classes": Key(array("rows", kinds="iu", below="classes"), "sample.codes"),
        "factors": Key(mapping(TEXT, instance(pd.Categorical)), "sample.factors"),
        "weights": Key(optional(array("rows")), "sample.weights"),
        "clusters": Key(_LABELS, "sample.groups"),
        "dropped_for": Key(mapping(TEXT, count()), "sample.dropped_for"),
        "groupings": Key(mapping(TEXT, instance(pd.Categorical)), "groupings", True),
        "given_folds": Key(_LABELS, "sample.folds"),
        "folds": Key(array("repeats", "rows", kinds="iu", below="folds"), "assigned"),
    },
)


def _write_rows(kept: TrainingRows, context: Context) -> Node:
    """Columns that the call never named stay out of the file."""
    sample, folds = kept
    named = {n: v for n, v in sample.groupings.items() if n in context.named_columns}
    parts = SimpleNamespace(sample=sample, assigned=folds, groupings=named)
    return _ROWS.write(parts, context)


def _read_coding(node: Any, context: Context) -> Coding:
    stored = _CODING.read(node, context)
    formula = stored.formula
    if context.formula_text is not None:
        formula = replace(formula, text=context.formula_text)
    encoder = Encoder(formula, **stored.encoder)
    classes = len(stored.response["classes"])
    imputed = encoder.imputation.values if encoder.imputation else {}
    context.match("classes", classes)
    context.match("terms", 1 + len(encoder.column_names))
    context.match("boundaries", classes if classes > 2 else 1)
    context.require(
        list(encoder.types) == formula.predictors,
        "lists the types of other columns than the formula's",
    )
    context.require(
        imputed.keys() <= encoder.types.keys(),
        "imputes columns that are not in the formula",
    )
    context.require(
        encoder.learned.keys() == set(encoder.evaluated_factors),
        "lacks what a term learned",
    )
    context.require(
        encoder.levels.keys() <= encoder.learned.keys(),
        "has levels for a term that is not in the formula",
    )
    factors = {
        formula.names.stand_in(name)
        for name, held in encoder.types.items()
        if held.kind in ("text", "categories")
    }
    context.require(
        factors & formula.factor_set <= encoder.levels.keys(),
        "lacks the levels of a factor",
    )
    return Coding(encoder, Response(formula, **stored.response), stored.features)


_CODING = record(
    SimpleNamespace,
    {
        "formula": Key(FORMULA, "encoder.formula"),
        "predictors": Key(ENCODER, "encoder"),
        "response": RESPONSE,
        "features": FEATURES,
    },
)


def _training(coding: Coding, kept: Any, **stored: Any) -> Training:
    if kept is not None:
        folds = kept.pop("assigned")
        kept = TrainingRows(Sample(coding.encoder, coding.response, **kept), folds)
    return Training(coding, kept=kept, **stored)


def _check_rows(training: Training, context: Context) -> bool:
    context.match("splits", training.n_folds * training.options.repeats)
    if not training.has_rows:
        types, histograms = training.coding.encoder.types, training.private_histograms
        return training.ranges.keys() <= types.keys() and (
            histograms is None or list(histograms) == list(types)
        )
    sample, (n_repeats, n_rows) = training.sample, training.folds.shape
    return (
        all(
            len(each) == n_rows
            for each in [
                sample.frame,
                *sample.factors.values(),
                *sample.groupings.values(),
            ]
        )
        and set(sample.frame) == set(sample.encoder.formula.columns)
        and np.array_equal(sample.class_sizes, training.sizes.class_sizes)
        and (sample.weights is None or sample.weights.min() > 0)
        and (n_repeats, training.folds.max() + 1)
        == (training.options.repeats, training.n_folds)
    )


def _training_spec(options: Spec) -> Spec:
    always: Keys = {
        "options": options,
        "coding": Spec(_read_coding, _CODING.write),
        "notes": many(_NOTE, into=tuple),
        "n_missing": count(),
        "n_weightless": count(),
        "n_folds": count(2, of="folds"),
    }
    computed = {"sizes": _SIZES, "high_leverage": FLAG}
    return record(
        _training,
        always,
        with_rows={"rows": Key(Spec(_ROWS.read, _write_rows), "kept")},
        computed=computed,
        summaries={
            "ranges": Key(mapping(TEXT, RANGE), has_default=True),
            "histograms": Key(
                optional(mapping(TEXT, HISTOGRAM)), "private_histograms", True
            ),
        },
        stored=TrainingSummaries,
        check=_check_rows,
    )


_THETA = "boundaries", "coefficients"
_REFITS = record(
    Refits,
    {
        "coefficients": Key(array("draws", *_THETA), "theta"),
        "stretch": POSITIVE,
        "unmoved": array("draws", "boundaries", kinds="b"),
        "w_star": array("draws"),
    },
)


def _learner(
    loss: Loss,
    l1_ratio: float,
    is_focused: bool,
    multinomial: bool = False,
    uses_pairs: bool = False,
    is_learned: bool = False,
) -> Learner:
    prior = FocusedPrior() if is_focused else Prior()
    if is_learned or uses_pairs:
        prior = LearnedPrior(uses_pairs) if is_learned else StoredPairPrior()
    return Learner(loss, l1_ratio, prior, multinomial)


_LEARNER = record(
    _learner,
    {
        "loss": LOSS,
        "l1_ratio": SHARE,
        "focused": Key(FLAG, "prior.is_focused"),
        "multinomial": Key(FLAG, has_default=True),
        "with_pairs": Key(FLAG, "prior.uses_pairs", has_default=True),
        "learned": Key(FLAG, "prior.is_learned", has_default=True),
    },
)
_PATH = record(
    PenaltyPath,
    {
        "penalties": array("penalties"),
        "coefficients": Key(optional(array("penalties", *_THETA)), "theta"),
        "training_error": array("penalties"),
        "cv_error": array("penalties"),
        "held_out_loss": array("penalties", finite=False),
        "fold_se": Key(optional(array("penalties")), has_default=True),
    },
    own_sizes=["penalties"],
)


def _resampled(cls: type[Resampled], more: Keys) -> Spec:
    always: Keys = {
        "coefficients": Key(array(*_THETA), "theta"),
        **dict.fromkeys(["training_error", "cv_error", "cv_se"], FINITE),
        **dict.fromkeys(["dbi", "dbi_se"], NUMBER),
        **dict.fromkeys(["n_fits", "n_failed"], count()),
    }
    return record(
        cls,
        {**always, **more},
        with_rows={
            "fold_fits": Key(array("splits", *_THETA), "fold_theta"),
            "refits": Key(_REFITS, "stored_refits"),
        },
        summaries={
            "covariance_root": Key(
                optional(array(None, *_THETA)), "stored_covariance_root"
            ),
            "n_unmoved": array("boundaries", kinds="iu"),
            "n_reversed": count(),
        },
        stored=DrawSummaries,
    )


_CANDIDATE = _resampled(
    Candidate,
    {
        "learner": _LEARNER,
        "path": _PATH,
        "position": count(below="penalties"),
        "solver_noise": NUMBER,
    },
)
_POOL = record(
    Pool,
    {
        "learners": many(_LEARNER, "candidates", tuple, 1),
        "penalties": array("candidates"),
        "coefficients": Key(optional(array("candidates", *_THETA)), "theta"),
        "log_loss": array("candidates"),
        "variance": array("candidates"),
        "n_fits": count(),
        "n_failed": count(),
    },
    with_rows={
        "unscaled_coefficients": Key(array("candidates", *_THETA), "raw_theta"),
        "fold_fits": Key(array("candidates", "splits", *_THETA), "fold_theta"),
    },
)
_CALIBRATION = record(
    Calibration,
    {"slope": array("boundaries"), "offset": array("boundaries"), "joint": FLAG},
)
_USAGE = record(
    Usage,
    {
        "columns": Key(array("columns"), "frequencies"),
        "terms": Key(array("columns"), "term_frequencies"),
        "stability_index": NUMBER,
    },
)
_STANDARD_ERRORS = optional(array(2, "boundaries", "terms", finite=False))
# What a fit takes from its rows and draws.
_DERIVED = record(
    lambda stored: stored,
    {},
    computed={
        "calibrations": record(dict, {"auto": _CALIBRATION, "calibrated": _CALIBRATION})
    },
    summaries={
        "held_out": Key(mapping(choice(MEASURES), NUMBER), "headline"),
        "predicted_classes": array("classes", kinds="b"),
        "separated_classes": Key(
            optional(array("classes", kinds="b")), has_default=True
        ),
        "sandwich_roots": optional(array(2, None, *_THETA)),
        "usage": optional(_USAGE),
        "slope_error": NUMBER,
        "deviance": Key(optional(NUMBER), has_default=True),
        "tuning_root": Key(optional(array(None, *_THETA)), has_default=True),
        "pairs": Key(optional(array(None, 2)), "pair_sizes", has_default=True),
        "standard_errors": Key(_STANDARD_ERRORS, "wide_errors", has_default=True),
        "calibration_slope": Key(optional(array(3, finite=False)), has_default=True),
        "curves": Key(mapping(TEXT, array(2, "boundaries")), "curve_sizes"),
        "histograms": Key(
            optional(many(HISTOGRAM, "boundaries")), "private_histograms", True
        ),
        "curve_df": Key(mapping(TEXT, array("boundaries")), has_default=True),
    },
    stored=FitSummaries,
)
_BOUNDS = dict.fromkeys(["estimate", "lower", "upper"], array("candidates"))
_SCORES = record(
    Scores,
    {"values": array("candidates", finite=False), "n_failed": count()},
    with_rows={"resampled": array(N_BOOTSTRAP, "everyone", finite=False)},
)
_DECISION = record(
    Decision,
    {
        "differences": record(Differences, _BOUNDS),
        "criterion": Key(_SCORES, "scores"),
        "selected": count(below="candidates"),
        "representatives": array("losses", kinds="iu", below="candidates"),
        "p_selected": array("losses"),
        "selected_if_guarded": count(below="candidates"),
    },
)


def _selection(
    training: Training,
    options: Options,
    decision: Decision,
    automatic: bool,
    stored: SelectionSummaries,
    **entered: Any,
) -> Selection:
    return Selection(
        options,
        training,
        CandidateSet(sizes=training.sizes, **entered),
        decision,
        automatic,
        stored=stored,
    )


def _check_selection(selection: Selection, context: Context) -> bool:
    labels = [
        [selection.entered.candidates[at].loss.label for at in row]
        for row in selection.entered.of_each_loss
    ]
    return (
        [set(row) for row in labels] == [{label} for label in selection.fits]
        and list(selection.fits)
        == [loss.label for loss in selection.options.plan.losses]
        and (
            len(selection.entered.everyone) == context.sizes["everyone"]
            or not context.has_rows
        )
        and selection.decision.selected in selection.decision.representatives
    )


_SELECTION = record(
    _selection,
    {
        "training": _training_spec(SELECTING),
        "options": SELECTING,
        "candidates": Key(
            many(_CANDIDATE, "candidates", tuple, 1), "entered.candidates"
        ),
        "cv_covariance": Key(array("everyone", "everyone"), "entered.cv_covariance"),
        "automatic": FLAG,
        "decision": _DECISION,
    },
    with_rows={
        "runners_up": Key(optional(many(_CANDIDATE, into=tuple)), "entered.runners_up"),
        "resampled_errors": Key(
            optional(array(N_BOOTSTRAP, "everyone", finite=False)),
            "entered.resampled_errors",
        ),
    },
    summaries={
        "thin_winner": Key(FLAG, "has_thin_winner"),
        "tied_disagreement": optional(FINITE),
    },
    stored=SelectionSummaries,
    check=_check_selection,
)
_AVERAGE = record(
    Average,
    {
        "training": _training_spec(AVERAGING),
        "options": AVERAGING,
        "classifier": Key(_resampled(Resampled, {}), "estimate"),
        "candidates": Key(_POOL, "pool"),
        "weights": array("candidates"),
        "joint": FLAG,
    },
    check=lambda average, _: (
        average.pool.penalties.min() > 0
        and average.weights.min() >= 0
        and abs(average.weights.sum() - 1) < 1e-6
    ),
)
_FIT = record(
    LossFit,
    {"training": _training_spec(SELECTING), "classifier": Key(_CANDIDATE, "estimate")},
)
RECALIBRATION = optional(
    record(
        Recalibration,
        {
            "offset": FINITE,
            "slope": POSITIVE,
            "slope_before": POSITIVE,
            "fits_slope": FLAG,
            "root": array(2, 2),
            "degrees_of_freedom": NUMBER,
            "response": optional(array(2, "coefficients")),
            "description": TEXT,
            "out_of_fold": Key(FLAG, has_default=True),
            "slope_from": Key(optional(choice(["folds", "rows"])), has_default=True),
            "standard_errors": Key(_STANDARD_ERRORS, "wide_errors", has_default=True),
        },
        check=lambda _, context: context.sizes["boundaries"] == 1,
    )
)
KINDS_OF_RESULT = {
    "selection": (Selection, _SELECTION),
    "average": (Average, _AVERAGE),
    "fit": (LossFit, _FIT),
}


def write_result(
    result: Record, recalibration: Recalibration | None, context: Context
) -> Node:
    """The keys ``kind``, ``result``, ``fits`` and ``recalibration`` of the document."""
    kind = next(
        name for name, (cls, _) in KINDS_OF_RESULT.items() if type(result) is cls
    )
    shown, fits, options = result, fits_of(result), result.training.options
    context.named_columns = [
        n for n in (options.groups, options.folds) if isinstance(n, str)
    ]
    if not context.has_rows:
        shown = _summarised(result)
        if is_wide(result.training):
            fits = [without_covariance(fit) for fit in fits]
            shown = without_span(shown)
            if recalibration is not None:
                errors = classifier_of(result, recalibration).coefficient_errors
                recalibration = recalibration._replace(
                    response=None, wide_errors=errors
                )
        shown = without_rows(shown)
    return Node(
        kind=kind,
        result=KINDS_OF_RESULT[kind][1].write(shown, context),
        fits=many(_DERIVED).write(fits, context),
        recalibration=RECALIBRATION.write(recalibration, context),
    )


def _summarised(result: Record) -> Record:
    """A copy whose derived values no longer depend on its rows or their coding."""
    training = result.training
    training = with_derived_stored(training, moment_root=training.stored.moment_root)
    if isinstance(result, Selection):
        result = with_derived_stored(result)
    return replace(result, training=training)


def read_result(document: Node, context: Context) -> Record:
    spec = KINDS_OF_RESULT[choice(KINDS_OF_RESULT).read(document["kind"], context)][1]
    result = spec.read(document["result"], context)
    return with_fit_summaries(result, many(_DERIVED).read(document["fits"], context))
