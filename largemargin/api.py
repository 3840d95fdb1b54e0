"""The entry points."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from largemargin.design.matrix.kernels import Kernel
from largemargin.design.sample import Sample
from largemargin.design.terms.namespace import caller_variables
from largemargin.exceptions import ArgumentError, show, warn_of
from largemargin.losses import Loss
from largemargin.options.settings import AverageOptions, Options, no_automatic_repeats
from largemargin.records.average import Average, average
from largemargin.records.selection import Selection, select
from largemargin.records.training import read_sample
from largemargin.results.average import AveragedResult
from largemargin.results.fit import ClassifierFit
from largemargin.results.selection import SelectionResult
from largemargin.runtime.aliases import Folds, Label, PerRow, TableLike, Unchecked
from largemargin.runtime.checks import check_flag
from largemargin.runtime.workers import Workers
from largemargin.storage.files import load_record
from largemargin.tables.notes import all_notes

OptionsOfCall = TypeVar("OptionsOfCall", bound=Options)


def select_classifier(
    formula: str,
    data: TableLike,
    losses: Sequence[str | Loss] | None = None,
    *,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    tune: str = "error",
    criterion: str = "dbi",
    interval: str = "perturbation",
    alpha: float = 0.1,
    n_resamples: int = 100,
    resample: str = "auto",
    folds: Folds = 5,
    repeats: int | str = 1,
    groups: PerRow = None,
    weights: PerRow = None,
    class_weight: str | Mapping[Label, float] | None = None,
    positive: Label = None,
    missing: str = "drop",
    standardize: bool = True,
    kernel: str | Kernel | None = None,
    solver: str = "auto",
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SelectionResult:
    """Choose the most stable classifier among those that are about as accurate.

    Each loss ``L`` is fitted by minimising
    ``mean(L(y * (b + w . x))) + penalty * |w|**2 / 2``. Stage 1 keeps the losses
    whose cross-validated error is not significantly above the least. Stage 2
    takes the one whose boundary moves least when the rows are randomly
    reweighted: the least decision boundary instability (DBI).

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x1 + log(x2) * group"`` or ``"y ~ . - id"``. ``s(x)`` is a smooth
        curve, and ``s(.)`` makes one of every numeric column. A formula is code: do
        not take one from an untrusted source.
    data : DataFrame or dict of columns
        From pandas or polars. It is never changed.
    losses : list of str or Loss, optional
        The default is ``"squared"``, ``"exponential"``, ``"logistic"``,
        ``"lum(0)"``, ``"dwd"`` and ``"hinge"``. Also accepted, in any case:
        ``"ls"``, ``"exp"``, ``"logit"``, ``"svm"``, ``"lum(0.3)"``, ``"LUM0.5"``.
    penalty : float or sequence of float, optional
        A fixed λ, or a grid. The default is nine values from 1e-4 to 1; or
        with a lasso, twenty down from λ_max, the smallest penalty at which every
        coefficient is zero.
    l1_ratio : float, default 0
        From ridge (0) to the lasso (1). As in glmnet, the penalty is
        ``λ * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|**2 / 2)``. Above 0, some
        coefficients are exactly 0, and frequencies take the place of intervals.
    penalty_factor : mapping, optional
        Multipliers of the penalty, by term or design column, as in glmnet. The rest
        have 1, and none is rescaled. 0 leaves a term unpenalised.
    tune : {"error", "loss", "1se", "stability"}
        Choose each loss's λ by CV error or by held-out loss; take the largest whose CV
        error is within one standard error of the least, which can lean to the larger
        class; or run both stages over all (loss, λ) pairs.
    criterion : {"dbi", "varcv", "be", "cis", "cv"}
        What Stage 2 minimises: DBI; the variance of the CV error; the largest
        leave-one-out change of the decision function (n more fits per loss); the
        probability that two perturbed fits disagree on a row; or the CV error.
    interval : {"perturbation", "guarded"}
        Stage 1's interval: Algorithm 1, or one that keeps its coverage when the
        classes nearly separate.
    alpha : float, default 0.1
        One minus the level of Stage 1's intervals. A smaller value keeps more.
    n_resamples : int, default 100
        The number of perturbed fits per loss.
    resample : {"auto", "exponential", "jackknife"}
        How a draw perturbs the rows: by the paper's Exp(1) weights, or by leaving
        a tenth out. ``"auto"`` leaves rows out when there are so many columns
        that weights would hardly move a fit.
    folds : int, column name, one label per row, or splitter, default 5
        A count gives stratified random folds. A scikit-learn splitter's test sets
        must partition the rows used.
    repeats : int or "auto", default 1
        Repeat the cross-validation on this many random splits, and average. With one,
        another seed may choose another loss. ``"auto"`` adds repeats and draws until
        no loss is tied with the selected one, or there are 32 repeats and 800 draws.
    groups : column name or one label per row, optional
        Clusters. The rows of one share a fold and a perturbation weight.
    weights : column name or one number per row, optional
        Sampling weights: how much of the population each row stands for. Only
        their ratios matter, and they are not counts of repeated rows.
    class_weight : "balanced" or mapping, optional
        Multiplies `weights`, so errors are class-weighted too.
    positive : label, optional
        The positive one of two classes. The default is the last in sorted or
        categorical order.
    missing : {"drop", "impute", "raise"}
        What to do with rows that have a missing value in a column that is used.
        ``"impute"`` gives a number the training median and an indicator, and a factor
        a level of its own, in new rows too. Rows with no response are dropped.
    standardize : bool, default True
        Penalise and measure DBI on columns of unit variance. Coefficients are
        reported in the data's own units either way.
    kernel : {"rbf", "poly"}, RBFKernel or PolynomialKernel, optional
        Fit curved boundaries, with DBI measured in the kernel's feature space.
    solver : {"auto", "subgradient"}
        ``"auto"`` is IRLS for smooth losses, an interior-point method for the
        hinge, and subgradients for a loss of your own that has no curvature.
    random_state : int, Generator or None, default 0
        Fixes the folds and the perturbations. Global state is never touched.
    n_jobs : int, optional
        Fit this many losses at a time, through joblib; -1 uses all cores.
    progress : "auto" or bool
        ``"auto"`` shows a progress bar in a terminal or a notebook, once the work
        has lasted two seconds.

    Returns
    -------
    SelectionResult
        Every loss's fit, what each stage made of it, and the choice.

    Raises
    ------
    InputError
        A ``ValueError`` that names the column or argument at fault.

    See Also
    --------
    fit_classifier : Fit one loss.
    average_classifiers : Average them all, for more stable predictions.
    largemargin.studies.assess : An honest estimate of the whole procedure's error.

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


def fit_classifier(
    formula: str,
    data: TableLike,
    loss: str | Loss = "logistic",
    *,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    tune: str = "error",
    n_resamples: int = 100,
    resample: str = "auto",
    folds: Folds = 5,
    repeats: int = 1,
    groups: PerRow = None,
    weights: PerRow = None,
    class_weight: str | Mapping[Label, float] | None = None,
    positive: Label = None,
    missing: str = "drop",
    standardize: bool = True,
    kernel: str | Kernel | None = None,
    solver: str = "auto",
    random_state: int | np.random.Generator | None = 0,
    progress: bool | str = "auto",
) -> ClassifierFit:
    """Fit one large-margin classifier, with its CV error, standard errors and DBI.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(age) + sex"``; see `select_classifier`.
    data : DataFrame or dict of columns
        From pandas or polars. It is never changed.
    loss : str or Loss, default "logistic"
        One of the losses of `select_classifier`.
    penalty, tune, n_resamples, folds, repeats, groups, weights, class_weight
        As in `select_classifier`. With ``tune="stability"``, both stages run over
        the penalties with that function's default alpha, interval and criterion.
    l1_ratio, resample, positive, missing, standardize, kernel, solver
        As in `select_classifier`.
    penalty_factor, random_state, progress
        As in `select_classifier`.

    Returns
    -------
    ClassifierFit
        The fit that `select_classifier` makes of this loss, with the same options.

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


def average_classifiers(
    formula: str,
    data: TableLike,
    losses: Sequence[str | Loss] | None = None,
    *,
    stability: float = 1.0,
    focused: bool | str = "auto",
    interactions: bool = False,
    penalty: float | Iterable[float] | None = None,
    l1_ratio: float | Sequence[float] = 0.0,
    penalty_factor: Mapping[str, float] | None = None,
    n_resamples: int = 100,
    resample: str = "auto",
    folds: Folds = 5,
    repeats: int | None = None,
    groups: PerRow = None,
    weights: PerRow = None,
    class_weight: str | Mapping[Label, float] | None = None,
    positive: Label = None,
    missing: str = "drop",
    standardize: bool = True,
    kernel: str | Kernel | None = None,
    solver: str = "auto",
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> AveragedResult:
    """Average over losses and penalties, for an accurate and stable classifier.

    Every loss is fitted at every penalty, and rescaled to log odds. Each of these
    candidates has an out-of-fold log loss ``D``, and a variance ``V`` of its
    probabilities. The result is their mean, with weights proportional to
    ``exp(-n * (D + 4 * stability * V) / 3)``, and then calibrated out of fold. It is
    still one set of coefficients. Start with ``"y ~ s(.)"``.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(age) + sex"``; see `select_classifier`.
    data : DataFrame or dict of columns
        From pandas or polars. It is never changed.
    losses : list of str or Loss, optional
        As in `select_classifier`; but with curves, the default is the squared and the
        logistic loss. With several classes it is the logistic, fitted as a multinomial.
    stability : float, default 1
        0 weighs by accuracy alone. More gives up accuracy for stability, and in
        the end leans towards the larger class; see `AveragedResult.plot_stability`.
    focused : "auto" or bool
        Add logistic fits in which columns with a weak marginal association are
        penalised more. ``"auto"`` adds them unless `losses` is
        given, or every candidate has a lasso.
    interactions : bool, default False
        Look for pairs of predictors that act together, and add candidates with their
        products. `AveragedResult.interactions` lists the pairs that stand out.
    penalty : float or sequence of float, optional
        The default is nine values from 1e-3 to 10, and from 1e-4 for a multinomial; or
        with a lasso, nine down from λ_max.
    l1_ratio : float or list of float, default 0
        As in `select_classifier`. With a list, each loss is fitted at each ratio.
    repeats : int, optional
        The default is 3, or 1 with folds of your own.
    n_resamples : int, default 100
        The draws serve the intervals and DBI. They do not affect the classifier.
    resample, folds, groups, weights, class_weight, positive, missing, standardize
        As in `select_classifier`.
    penalty_factor, kernel, solver, random_state, n_jobs, progress
        As in `select_classifier`.

    Returns
    -------
    AveragedResult
        One classifier in log odds, with the weights of its candidates.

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
    arguments: Mapping[str, Unchecked],
    variables: Mapping[str, object],
) -> tuple[Sample, OptionsOfCall, Workers]:
    """Check an entry point's `arguments`, and make its formula and data into a sample.

    `variables` are those of the user's scope, which a formula may name.
    """
    options = kind.of(arguments)
    workers = Workers.checked(arguments["n_jobs"], arguments["progress"])
    sample = read_sample(arguments["formula"], arguments["data"], variables, options)
    return sample, options, workers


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
        Your own functions and tables by name, and your own losses by label, if the
        result used any. The file's formula may call these, so pass no more than it
        needs.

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
