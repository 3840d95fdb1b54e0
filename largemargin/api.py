"""The entry points."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from largemargin.design.matrix.special import Special
from largemargin.design.sample import Sample
from largemargin.design.solver_space.kernels import Kernel
from largemargin.design.solver_space.monotone import Direction
from largemargin.design.table.call import Call
from largemargin.design.terms.namespace import caller_variables
from largemargin.exceptions import ArgumentError, show, warn_of
from largemargin.losses import Loss
from largemargin.options.settings import AverageOptions, Options, no_automatic_repeats
from largemargin.records.average import Average, average
from largemargin.records.samples.training import read_sample
from largemargin.records.selection import Selection, select
from largemargin.results.average import AveragedResult
from largemargin.results.fit import ClassifierFit
from largemargin.results.selection import SelectionResult
from largemargin.runtime.aliases import ClassWeight, Folds, Label, PerRow, TableLike
from largemargin.runtime.checks import check_flag
from largemargin.runtime.choices import (
    Auto,
    CriterionName,
    IntervalName,
    KernelName,
    MissingAction,
    ResamplingName,
    SolverName,
    TuningName,
)
from largemargin.runtime.keywords import explains_arguments
from largemargin.runtime.workers import Workers
from largemargin.storage.files import load_record
from largemargin.tables.notes import all_notes

OptionsOfCall = TypeVar("OptionsOfCall", bound=Options)


@explains_arguments
def select_classifier(
    formula: str,
    data: TableLike,
    losses: Sequence[str | Loss] | None = None,
    *,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    tune: TuningName = "error",
    criterion: CriterionName = "dbi",
    interval: IntervalName = "perturbation",
    alpha: float = 0.1,
    n_resamples: int = 100,
    resample: ResamplingName = "auto",
    folds: Folds = 5,
    repeats: int | Auto = 1,
    groups: PerRow | None = None,
    weights: PerRow | None = None,
    counts: PerRow | None = None,
    class_weight: ClassWeight | None = None,
    positive: Label | None = None,
    missing: MissingAction = "drop",
    special: Special | None = None,
    standardize: bool = True,
    kernel: KernelName | Kernel | None = None,
    solver: SolverName = "auto",
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | Auto = "auto",
) -> SelectionResult:
    """Choose the most stable classifier among those that are about as accurate.

    Each loss ``L`` is fitted by minimising
    ``mean(L(y * (b + w . x))) + penalty * |w|**2 / 2``. Stage 1 keeps the losses whose
    cross-validated (CV) error is not significantly above the smallest. Stage 2 selects
    the one whose boundary moves least when the rows are randomly reweighted. That
    movement is the decision boundary instability (DBI).

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x1 + log(x2) * group"`` or ``"y ~ . - id"``. ``s(x)`` is a smooth
        curve, and ``s(.)`` gives every numeric column a curve. For a table of successes
        and failures, write ``"cbind(yes, no) ~ x"``. A formula is run as code, so do
        not take one from an untrusted source.
    data : DataFrame or dict of columns
        From pandas or polars. It is not modified.
    losses : list of str or Loss, optional
        The default is ``"squared"``, ``"exponential"``, ``"logistic"``,
        ``"lum(0)"``, ``"dwd"`` and ``"hinge"``. Also accepted, in any case:
        ``"ls"``, ``"exp"``, ``"logit"``, ``"svm"``, ``"lum(0.3)"``, ``"LUM0.5"``.
    penalty : float or sequence of float, optional
        A fixed λ, or a grid to choose from. The default is nine values from 1e-4 to 1.
        With a lasso it is twenty values up to λ_max, the smallest penalty at which
        every coefficient is zero.
    l1_ratio : float, default 0
        From ridge (0) to the lasso (1). As in glmnet, the penalty is
        ``λ * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|**2 / 2)``. Above 0, some
        coefficients are exactly 0, and the summary gives selection frequencies instead
        of intervals.
    penalty_factor : mapping, optional
        Multipliers of the penalty, by term or design column, as in glmnet. Terms that
        are not named get 1, and 0 leaves a term unpenalised. Unlike glmnet's, the
        factors are not rescaled.
    tune : {"error", "loss", "1se", "stability"}
        How to choose each loss's λ. ``"error"`` minimises the CV error. ``"loss"``
        minimises the held-out loss, which gives better probabilities. ``"1se"`` takes
        the largest λ whose CV error is within one standard error of the smallest, which
        can favour the larger class. ``"stability"`` runs both stages over every pair of
        a loss and a λ.
    criterion : {"dbi", "varcv", "be", "cis", "cv"}
        What Stage 2 minimises. In that order: DBI; the variance of the CV error; the
        largest change in the decision function when one row is left out, which takes n
        more fits per loss; the probability that two perturbed fits disagree on a row;
        or the CV error.
    interval : {"perturbation", "guarded"}
        The interval for a difference in error, in Stage 1. ``"perturbation"`` is the
        paper's Algorithm 1. ``"guarded"`` keeps its coverage when the classes are
        nearly separated.
    alpha : float, default 0.1
        The significance level of Stage 1. A smaller value keeps more losses.
    n_resamples : int, default 100
        The number of perturbed fits (draws) per loss. They give DBI and the standard
        errors.
    resample : {"auto", "exponential", "jackknife"}
        How a draw perturbs the rows: with the paper's Exp(1) weights, or by leaving out
        a tenth of them. ``"auto"`` leaves rows out when there are so many columns that
        reweighting would hardly change a fit.
    folds : int, column name, one label per row, or splitter, default 5
        A count gives stratified random folds. A scikit-learn splitter's test sets
        must partition the rows used.
    repeats : int or "auto", default 1
        Repeat the cross-validation on this many random splits, and average the errors.
        With a single split, another seed may select another loss. ``"auto"`` adds
        repeats and draws until no loss is tied with the selected one, up to 32 repeats
        and 800 draws.
    groups : column name or one label per row, optional
        Clusters, such as patients or sites. The rows of a cluster stay in the same
        fold, and are reweighted together.
    weights : column name or one number per row, optional
        Sampling weights: how much of the population each row represents. Multiplying
        them all by a constant changes nothing. For frequencies, use `counts`.
    counts : column name or one whole number per row, optional
        How many identical observations each row stands for. The rows are repeated, so
        the estimates, the standard errors and `nobs` are those of the repeated rows.
    class_weight : "balanced" or mapping, optional
        A weight for each class. It multiplies `weights`, so the CV error is weighted
        too.
    positive : label, optional
        Which of two classes is the positive one. The default is the last in sorted or
        categorical order.
    missing : {"drop", "impute", "raise"}
        What to do with rows that have a missing value in a column that is used.
        ``"impute"`` fills a numeric column with its training median and adds an
        indicator, and gives a factor an extra level. It does the same for new rows.
        Rows with a missing response are dropped.
    special : mapping or list, optional
        Numeric values that are codes rather than measurements, as in
        ``{"income": [-9, 99999999]}``. Each gets its own effect, and is left out of the
        column's curve, scaling and median. A list applies to every numeric predictor.
    standardize : bool, default True
        Scale the columns to unit variance for the penalty and for DBI. Coefficients are
        reported in the data's own units either way.
    kernel : {"rbf", "poly"}, RBFKernel or PolynomialKernel, optional
        Fit curved boundaries, with DBI measured in the kernel's feature space.
    solver : {"auto", "subgradient"}
        ``"auto"`` is IRLS for smooth losses, an interior-point method for the
        hinge, and subgradients for a loss of your own that has no curvature.
    random_state : int, Generator or None, default 0
        Fixes the folds and the perturbations. NumPy's global random state is not used
        or changed.
    n_jobs : int, optional
        Fit this many losses at a time, through joblib; -1 uses all cores.
    progress : "auto" or bool
        ``"auto"`` shows a progress bar in a terminal or a notebook, once the work
        has lasted two seconds.

    Returns
    -------
    SelectionResult
        The fit of every loss, the results of both stages, and the selected fit.

    Raises
    ------
    InputError
        A ``ValueError`` that names the column or argument at fault.

    See Also
    --------
    fit_classifier : Fit one loss.
    average_classifiers : Average them all, for more stable predictions.
    largemargin.studies.assess : Estimate the error of the whole procedure.

    References
    ----------
    Sun, W. W., Cheng, G. and Liu, Y. Stability Enhanced Large-Margin Classifier
    Selection. arXiv:1701.05672.

    Examples
    --------
    >>> from largemargin import select_classifier
    >>> from largemargin.datasets import load_breast
    >>> result = select_classifier("diagnosis ~ .", data=load_breast())
    >>> result.nobs
    683
    >>> result.selected in result.kept
    True
    """
    arguments = locals()
    selection = select(*_read_call(Options, arguments, caller_variables()))
    warn_of(all_notes(selection))
    return SelectionResult(selection)


@explains_arguments
def fit_classifier(
    formula: str,
    data: TableLike,
    loss: str | Loss = "logistic",
    *,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    tune: TuningName = "error",
    n_resamples: int = 100,
    resample: ResamplingName = "auto",
    folds: Folds = 5,
    repeats: int = 1,
    groups: PerRow | None = None,
    weights: PerRow | None = None,
    counts: PerRow | None = None,
    class_weight: ClassWeight | None = None,
    positive: Label | None = None,
    missing: MissingAction = "drop",
    special: Special | None = None,
    standardize: bool = True,
    kernel: KernelName | Kernel | None = None,
    solver: SolverName = "auto",
    random_state: int | np.random.Generator | None = 0,
    progress: bool | Auto = "auto",
) -> ClassifierFit:
    """Fit one large-margin classifier, with its CV error, standard errors and DBI.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(age) + sex"``; see `select_classifier`.
    data : DataFrame or dict of columns
        From pandas or polars. It is not modified.
    loss : str or Loss, default "logistic"
        One of the losses of `select_classifier`.
    penalty : float or sequence of float, optional
        As in `select_classifier`. With a smooth loss, 0 gives the unpenalised fit. For
        the logistic loss that is R's ``glm``, and ``glance()`` then has the deviance
        and the AIC. Separated classes have no such fit, and raise an error.
    tune, n_resamples, folds, repeats, groups, weights, counts, class_weight
        As in `select_classifier`. With ``tune="stability"``, both stages run over
        the penalties with that function's default alpha, interval and criterion.
    l1_ratio, resample, positive, missing, special, standardize, kernel, solver
        As in `select_classifier`.
    penalty_factor, random_state, progress
        As in `select_classifier`.

    Returns
    -------
    ClassifierFit
        The same fit that `select_classifier` gives for this loss and these options.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_liver
    >>> fit = fit_classifier("selector ~ sgpt + sgot", load_liver(), "dwd")
    >>> list(fit.params.index)
    ['Intercept', 'sgpt', 'sgot']
    """
    arguments = locals() | {"losses": [loss], "n_jobs": None}
    if isinstance(repeats, str) and repeats == "auto":
        raise no_automatic_repeats()
    # A single fit is the winner of a selection among one.
    fit = select(*_read_call(Options, arguments, caller_variables())).winner
    warn_of(all_notes(fit))
    return ClassifierFit(fit)


@explains_arguments
def average_classifiers(
    formula: str,
    data: TableLike,
    losses: Sequence[str | Loss] | None = None,
    *,
    stability: float = 1.0,
    learn_variances: bool | Auto = "auto",
    focused: bool | Auto = "auto",
    interactions: bool = False,
    monotone: Mapping[str, Direction] | None = None,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float | Sequence[float] = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    n_resamples: int = 100,
    resample: ResamplingName = "auto",
    folds: Folds = 5,
    repeats: int | None = None,
    groups: PerRow | None = None,
    weights: PerRow | None = None,
    counts: PerRow | None = None,
    class_weight: ClassWeight | None = None,
    positive: Label | None = None,
    missing: MissingAction = "drop",
    special: Special | None = None,
    standardize: bool = True,
    kernel: KernelName | Kernel | None = None,
    solver: SolverName = "auto",
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | Auto = "auto",
) -> AveragedResult:
    """Average over losses and penalties, for an accurate and stable classifier.

    The candidates are every loss at every penalty, and logistic fits in which each
    predictor has a penalty of its own, learned from the data. Each is rescaled to log
    odds, and scored out of fold on its log loss and on the variance of its
    probabilities. The result is their mean, weighted by both scores and calibrated out
    of fold. It is still one set of coefficients. Start with ``"y ~ s(.)"``.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(age) + sex"``; see `select_classifier`.
    data : DataFrame or dict of columns
        From pandas or polars. It is not modified.
    losses : list of str or Loss, optional
        As in `select_classifier`; but with curves, the default is the squared and the
        logistic loss. With several classes it is the logistic, fitted as a multinomial.
    stability : float, default 1
        A setting for how strongly the averaging weights favour stable candidates. With
        0 they depend on accuracy alone. Larger values trade accuracy for stability, and
        very large ones favour the larger class; see `AveragedResult.plot_stability`.
    learn_variances : "auto" or bool
        Add logistic fits that learn a prior variance for each predictor, and so how
        smooth each curve is. ``"auto"`` adds them unless `losses`, `penalty`, `kernel`
        or `solver` is given, or every candidate has a lasso.
    focused : "auto" or bool
        Add logistic fits in which columns with a weak marginal association are
        penalised more. ``"auto"`` adds them unless `losses` is given, every candidate
        has a lasso, or there are curves with learned variances.
    interactions : bool, default False
        Look for pairs of predictors that act together, and add candidates with their
        products. `AveragedResult.interactions` lists the pairs that are statistically
        significant.
    monotone : dict, optional
        Such as ``{"income": "increasing"}`` or ``"decreasing"``: the positive class's
        probability then moves only that way as the column rises, for every row. The
        column may be a curve, a number, two values or an ordered category. It must be
        in no other term, and `interactions` leaves it out of the pairs.
    penalty : float or sequence of float, optional
        The default is nine values from 1e-3 to 10, and from 1e-4 for a multinomial; or
        with a lasso, nine down from λ_max. With curves or several classes, only every
        second value is used if variances are learned.
    l1_ratio : float or list of float, default 0
        As in `select_classifier`. With a list, each loss is fitted at each ratio.
    repeats : int, optional
        The default is 3, or 1 with folds of your own.
    n_resamples : int, default 100
        The draws give the intervals and DBI. They do not affect the classifier.
    resample, folds, groups, weights, class_weight, positive, missing, standardize
        As in `select_classifier`.
    special, counts, penalty_factor, kernel, solver, random_state, n_jobs, progress
        As in `select_classifier`.

    Returns
    -------
    AveragedResult
        One classifier on the log-odds scale, with the weights of its candidates.

    See Also
    --------
    select_classifier : Choose one loss instead.
    largemargin.studies.assess : Compare both with other classifiers on your data.

    Examples
    --------
    >>> from largemargin import average_classifiers
    >>> from largemargin.datasets import load_breast
    >>> result = average_classifiers("diagnosis ~ .", data=load_breast())
    >>> result.cv_error < 0.05
    True
    """
    arguments = locals()
    mean = average(*_read_call(AverageOptions, arguments, caller_variables()))
    warn_of(all_notes(mean))
    return AveragedResult(mean)


def _read_call(
    kind: type[OptionsOfCall],
    arguments: Mapping[str, object],
    variables: Mapping[str, object],
) -> tuple[Sample, OptionsOfCall, Workers]:
    """Check an entry point's `arguments`, and make its formula and data into a sample.

    `variables` are those of the user's scope, which a formula may name.
    """
    options = kind.of(arguments)
    workers = Workers.checked(arguments["n_jobs"], arguments["progress"])
    sample = read_sample(arguments["formula"], arguments["data"], variables, options)
    return replace(sample, call=Call.of(arguments)), options, workers


@explains_arguments
def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    variables: Mapping[str, object] | None = None,
) -> SelectionResult | AveragedResult | ClassifierFit:
    """Open a result that ``save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The file to open.
    trusted : bool, default False
        Allow any formula. Otherwise one that goes beyond operators, the package's
        transforms and NumPy's elementwise functions is refused, since it is code.
    variables : dict, optional
        Any of your own functions, tables or losses that the result uses, by name. The
        file's formula can call these, so pass only those that it needs.

    Returns
    -------
    SelectionResult, AveragedResult or ClassifierFit
        The kind of result that was saved.

    Raises
    ------
    StorageError
        If the file is damaged or of a newer format, or needs `trusted` or `variables`.

    Examples
    --------
    >>> from largemargin import fit_classifier, load
    >>> from largemargin.datasets import load_liver
    >>> fit = fit_classifier("selector ~ log(sgpt) + sgot", load_liver())
    >>> load(fit.save("liver.zip")).params.equals(fit.params)
    True
    """
    if not (isinstance(path, str | os.PathLike) and Path(path).expanduser().is_file()):
        raise ArgumentError(f"path must name a file that exists; got {show(path)}.")
    if not isinstance(variables, Mapping | None):
        raise ArgumentError(f"variables must be a dict by name; got {show(variables)}.")
    record, recalibration = load_record(
        Path(path).expanduser(), check_flag("trusted", trusted), variables or {}
    )
    if isinstance(record, Selection):
        return SelectionResult(record, recalibration)
    if isinstance(record, Average):
        return AveragedResult(record, recalibration)
    return ClassifierFit(record, recalibration)
