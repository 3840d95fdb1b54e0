"""Format 2: the options, the training rows, and the three kinds of result.

The keys are the format, and never change. Beside each stands the attribute that holds
its value today. A new key needs a default, or else a new format.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.response import Response
from largemargin.design.sample import Sample
from largemargin.evaluation.calibration import Calibration
from largemargin.evaluation.measures import MEASURES
from largemargin.exceptions import (
    ConvergenceWarning,
    DataWarning,
    Note,
    StorageError,
    show,
)
from largemargin.fitting.fitter import Learner
from largemargin.fitting.perturbation import RESAMPLINGS
from largemargin.fitting.resampled import Refits, Resampled
from largemargin.fitting.task import SampleSizes
from largemargin.fitting.tuning import TUNINGS, PenaltyPath
from largemargin.losses import LUM, Exponential, Logistic, Loss, Squared
from largemargin.options.settings import AverageOptions, Options
from largemargin.procedures.candidates import N_BOOTSTRAP, Candidate, CandidateSet
from largemargin.procedures.criteria import CRITERIA, Scores
from largemargin.procedures.decision import Decision
from largemargin.procedures.pool import Pool
from largemargin.procedures.screening import INTERVALS, Differences
from largemargin.records.average import Average
from largemargin.records.coding import Coding
from largemargin.records.kinds import Record, fits_of
from largemargin.records.selection import LossFit, Selection
from largemargin.records.training import Training
from largemargin.records.usage import Usage
from largemargin.solvers.dispatch import SOLVERS
from largemargin.storage.design_schema import (
    ENCODER,
    FEATURES,
    FORMULA,
    KERNEL,
    RESPONSE,
)
from largemargin.storage.privacy import without_rows
from largemargin.storage.schema import (
    FINITE,
    FLAG,
    NUMBER,
    POSITIVE,
    SCALAR,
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
    either,
    instance,
    many,
    mapping,
    optional,
    record,
)
from largemargin.storage.values import Node

_PROBES = np.linspace(-3, 3, 13)
_BUILT_IN = {each.label: each for each in (Squared(), Exponential(), Logistic())}
_OWN_LOSS = record(SimpleNamespace, {"label": TEXT, "values": array(len(_PROBES))})


def _write_loss(loss: Loss, context: Context) -> Any:
    if type(loss) is LUM:
        return loss.gamma
    if loss in _BUILT_IN.values():
        return loss.label
    context.variables[loss.label] = loss
    return Node(label=loss.label, values=np.asarray(loss.value(_PROBES), float))


def _read_loss(node: Any, context: Context) -> Loss:
    if not isinstance(node, Node):
        return (
            _BUILT_IN[choice(_BUILT_IN).read(node, context)]
            if isinstance(node, str)
            else LUM(SHARE.read(node, context))
        )
    own = _OWN_LOSS.read(node, context)
    loss = context.variables[own.label]
    if not (
        isinstance(loss, Loss)
        and loss.label == own.label
        and np.allclose(loss.value(_PROBES), own.values)
    ):
        raise StorageError(
            f"variables[{show(own.label)}] is not the loss that was saved. Pass an "
            "instance with the same label and values."
        )
    return loss


_LOSS = Spec(_read_loss, _write_loss)
_PER_ROW = instance(str | type(...) | None)
_OPTION_SPECS = {
    "losses": many(_LOSS, into=tuple, least=1),
    "penalty": optional(many(POSITIVE, into=tuple, least=1)),
    "l1_ratio": either(list | tuple, many(SHARE, into=tuple, least=1), SHARE),
    "penalty_factor": either(
        dict, mapping(TEXT, FINITE), optional(many(FINITE, "columns", tuple))
    ),
    "tune": choice(TUNINGS),
    "criterion": choice(CRITERIA),
    "interval": choice(INTERVALS),
    "alpha": SHARE,
    "n_resamples": count(2, of="draws"),
    "resample": choice(RESAMPLINGS),
    "folds": either(int, count(2), instance(str | type(...))),
    "repeats": count(1),
    "groups": _PER_ROW,
    "weights": _PER_ROW,
    "class_weight": either(
        dict, mapping(SCALAR, POSITIVE), optional(choice(["balanced"]))
    ),
    "positive": SCALAR,
    "missing": choice(["drop", "impute", "raise"]),
    "standardize": FLAG,
    "kernel": optional(KERNEL),
    "solver": choice(SOLVERS),
    "random_state": instance(int, lambda seed: seed >= 0),
}
_AVERAGE_SPECS = {"stability": FINITE, "focused": FLAG}


def _options(cls: type[Options], specs: dict[str, Spec]) -> Spec:
    """Checked for their types, and not against today's limits."""
    keys = {
        name: Key(
            spec,
            has_default=name not in ("losses", "n_resamples", "repeats", "focused"),
        )
        for name, spec in specs.items()
    }
    return record(
        cls.unchecked,
        keys,
        check=lambda own, _: len(own.losses) * np.size(own.l1_ratio) <= 10_000,
    )


_SELECTING = _options(Options, _OPTION_SPECS)
_AVERAGING = _options(AverageOptions, _OPTION_SPECS | _AVERAGE_SPECS)
_WARNINGS = {None: None, "data": DataWarning, "convergence": ConvergenceWarning}
_WARNING = converted(
    optional(choice(["data", "convergence"])),
    {v: k for k, v in _WARNINGS.items()}.get,
    _WARNINGS.get,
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
    check=lambda own, _: own.class_sizes.all(),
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
        "given_folds": Key(_LABELS, "sample.folds"),
        "folds": Key(array("repeats", "rows", kinds="iu", below="folds"), "assigned"),
    },
)


def _read_coding(node: Any, context: Context) -> Coding:
    own = _CODING.read(node, context)
    encoder, formula = Encoder(own.formula, **own.encoder), own.formula
    classes = len(own.response["classes"])
    imputed = encoder.imputation.values if encoder.imputation else {}
    context.match("classes", classes)
    context.match("boundaries", classes if classes > 2 else 1)
    context.require(
        list(encoder.types) == formula.predictors, "types other columns than it uses"
    )
    context.require(
        imputed.keys() <= encoder.types.keys(), "imputes other columns than it uses"
    )
    context.require(
        encoder.learned.keys() == set(encoder.evaluated_factors),
        "lacks what a term learned",
    )
    context.require(
        encoder.levels.keys() <= encoder.learned.keys(), "has levels of no term"
    )
    return Coding(encoder, Response(formula, **own.response), own.features)


_CODING = record(
    SimpleNamespace,
    {
        "formula": Key(FORMULA, "encoder.formula"),
        "predictors": Key(ENCODER, "encoder"),
        "response": RESPONSE,
        "features": FEATURES,
    },
)


def _training(coding: Coding, kept: Any, **own: Any) -> Training:
    if kept is not None:
        folds = kept.pop("assigned")
        kept = Sample(coding.encoder, coding.response, **kept), folds
    return Training(coding, kept=kept, **own)


def _check_rows(training: Training, context: Context) -> bool:
    context.match("splits", training.n_folds * training.options.repeats)
    if training.kept is None:
        return True
    sample, (n_repeats, n_rows) = training.sample, training.folds.shape
    return (
        all(len(each) == n_rows for each in [sample.frame, *sample.factors.values()])
        and set(sample.frame) == set(sample.encoder.formula.columns)
        and np.array_equal(sample.class_sizes, training.sizes.class_sizes)
        and (sample.weights is None or sample.weights.min() > 0)
        and (n_repeats, training.folds.max() + 1)
        == (training.options.repeats, training.n_folds)
    )


def _training_spec(options: Spec) -> Spec:
    rows = Spec(
        _ROWS.read,
        lambda kept, context: _ROWS.write(
            SimpleNamespace(sample=kept[0], assigned=kept[1]), context
        ),
    )
    always: Keys = {
        "options": options,
        "coding": Spec(_read_coding, _CODING.write),
        "notes": many(record(Note, {"text": TEXT, "warning": _WARNING}), into=tuple),
        "n_missing": count(),
        "n_weightless": count(),
        "n_folds": count(2, of="folds"),
    }
    computed = {"sizes": _SIZES, "high_leverage": FLAG}
    return record(
        _training,
        always,
        with_rows={"rows": Key(rows, "kept")},
        computed=computed,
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
_LEARNER = record(
    Learner,
    {
        "loss": _LOSS,
        "l1_ratio": SHARE,
        "focused": FLAG,
        "multinomial": Key(FLAG, has_default=True),
    },
)
_PATH = record(
    PenaltyPath,
    {
        "penalties": array("penalties"),
        "coefficients": Key(array("penalties", *_THETA), "theta"),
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
            "covariance_root": array(None, *_THETA),
            "n_unmoved": array("boundaries", kinds="iu"),
            "n_reversed": count(),
        },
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
        "coefficients": Key(array("candidates", *_THETA), "theta"),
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
# What a fit takes from its rows and draws. These become its cached properties.
_DERIVED = record(
    SimpleNamespace,
    {},
    computed={
        "calibrations": record(dict, {"auto": _CALIBRATION, "calibrated": _CALIBRATION})
    },
    summaries={
        "held_out": Key(mapping(choice(MEASURES), NUMBER), "headline"),
        "predicted_classes": array("classes", kinds="b"),
        "sandwich_roots": optional(array(2, None, *_THETA)),
        "usage": optional(_USAGE),
        "slope_error": NUMBER,
        "curves": Key(mapping(TEXT, array(2, "boundaries")), "curve_sizes"),
    },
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
    **entered: Any,
) -> Selection:
    return Selection(
        options,
        training,
        CandidateSet(sizes=training.sizes, **entered),
        decision,
        automatic,
    )


def _check_selection(own: Selection, context: Context) -> bool:
    labels = [
        [own.entered.candidates[at].loss.label for at in row]
        for row in own.entered.of_each_loss
    ]
    return (
        [set(row) for row in labels] == [{label} for label in own.fits]
        and list(own.fits) == [loss.label for loss in own.options.plan.losses]
        and (
            len(own.entered.everyone) == context.sizes["everyone"]
            or not context.has_rows
        )
        and own.decision.selected in own.decision.representatives
    )


_SELECTION = record(
    _selection,
    {
        "training": _training_spec(_SELECTING),
        "options": _SELECTING,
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
    check=_check_selection,
)
_AVERAGE = record(
    Average,
    {
        "training": _training_spec(_AVERAGING),
        "options": _AVERAGING,
        "classifier": Key(_resampled(Resampled, {}), "estimate"),
        "candidates": Key(_POOL, "pool"),
        "weights": array("candidates"),
        "joint": FLAG,
    },
    check=lambda own, _: (
        own.pool.penalties.min() > 0
        and own.weights.min() >= 0
        and abs(own.weights.sum() - 1) < 1e-6
    ),
)
_FIT = record(
    LossFit,
    {"training": _training_spec(_SELECTING), "classifier": Key(_CANDIDATE, "estimate")},
)
KINDS_OF_RESULT = {
    "selection": (Selection, _SELECTION),
    "average": (Average, _AVERAGE),
    "fit": (LossFit, _FIT),
}


def write_result(result: Record, context: Context) -> Node:
    """The keys ``kind``, ``result`` and ``fits`` of the document."""
    kind = next(
        name for name, (cls, _) in KINDS_OF_RESULT.items() if type(result) is cls
    )
    shown = result if context.has_rows else without_rows(result)
    return Node(
        kind=kind,
        result=KINDS_OF_RESULT[kind][1].write(shown, context),
        fits=many(_DERIVED).write(fits_of(result), context),
    )


def read_result(document: Node, context: Context) -> Record:
    spec = KINDS_OF_RESULT[choice(KINDS_OF_RESULT).read(document["kind"], context)][1]
    result = spec.read(document["result"], context)
    for fit, derived in zip(
        fits_of(result), many(_DERIVED).read(document["fits"], context), strict=True
    ):
        vars(fit).update(vars(derived))
    return result
