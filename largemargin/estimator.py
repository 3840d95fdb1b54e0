"""The scikit-learn estimators. They need the ``sklearn`` extra."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from largemargin.design.matrix.kernels import Kernel
from largemargin.exceptions import warn_of
from largemargin.losses import Loss
from largemargin.model.records import run
from largemargin.model.training import read_sample
from largemargin.options.settings import AverageOptions, Options
from largemargin.reporting.notes import all_notes
from largemargin.results.average import AveragedResult
from largemargin.results.selection import SelectionResult
from largemargin.runtime.arrays import Array
from largemargin.runtime.checks import is_integer
from largemargin.runtime.workers import Workers

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "largemargin.estimator needs scikit-learn 1.6 or later: "
        "pip install 'scikit-learn>=1.6'"
    ) from error

__all__ = ["AveragedClassifier", "StableClassifier"]


def _per_row(name: str, values: Any, y: Array, dtype: Any) -> Array:
    """By position, as scikit-learn matches them."""
    values = np.asarray(values, dtype=dtype)
    if values.shape != y.shape or pd.isna(values).any():
        raise ValueError(
            f"{name} needs one value for each of the {len(y)} rows, and no gaps."
        )
    return values


class _Estimator(ClassifierMixin, BaseEstimator):
    _OPTIONS: type[Options]
    _RESULT: Any
    result_: Any

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Learn from the rows of `X`, with the labels `y`.

        `sample_weight` and `groups` are the `weights` and `groups` of
        `largemargin.select_classifier`: weights are not counts of repeated rows.
        """
        X, y = validate_data(self, X, y, dtype=float, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        options, used = self.get_params(deep=False), np.ones(len(y), dtype=bool)
        if sample_weight is not None:
            options["weights"] = _per_row("sample_weight", sample_weight, y, float)
            used = options["weights"] != 0
            if not used.any():
                raise ValueError("sample_weight is zero on every row.")
        sizes = np.unique(codes[used], return_counts=True)[1].tolist()
        if groups is not None:
            options["groups"] = _per_row("groups", groups, y, None)
            sizes.append(len(pd.unique(options["groups"][used])))
        if is_integer(self.folds):
            options["folds"] = min(self.folds, max(min(sizes), 2))
        if isinstance(self.random_state, np.random.RandomState):
            options["random_state"] = int(self.random_state.randint(2**31))
        data, response = self._frame(X), "y"
        while response in data.columns:
            response += "_"
        data[response] = pd.Categorical.from_codes(codes, self.classes_)
        workers = Workers.checked(options.pop("n_jobs"), False)
        checked = self._OPTIONS(**options)
        # Every column was chosen by the caller, so none is taken for an id.
        sample = read_sample(f"{response} ~ .", data, {}, checked, guess_ids=False)
        record = run(sample, checked, workers)
        warn_of(all_notes(record))
        self.result_ = self._RESULT(record)
        return self

    def predict(self, X: Any) -> Array:
        """The predicted class of each row."""
        rows = self._new_rows(X)
        return self.classes_[self.result_.predict(rows).cat.codes.to_numpy()]

    def decision_function(self, X: Any) -> Array:
        """Decision values: one per row for two classes, else a column per class."""
        rows = self._new_rows(X)
        return self.result_.decision_function(rows).to_numpy(copy=True)

    def predict_proba(self, X: Any) -> Array:
        """Class probabilities: the loss's own link if it rises, or else calibrated."""
        rows = self._new_rows(X)
        table = self.result_.predict_proba(rows)
        return table.reindex(columns=self.classes_, fill_value=0.0).to_numpy(copy=True)

    @property
    def coef_(self) -> Array:
        """The coefficients, with a row for each boundary. Not with a kernel."""
        return self._parameters()[:, 1:]

    @property
    def intercept_(self) -> Array:
        """The intercept of each boundary. Not with a kernel."""
        return self._parameters()[:, 0]

    def _parameters(self) -> Array:
        check_is_fitted(self)
        try:
            return np.atleast_2d(self.result_.params.to_numpy(copy=True).T)
        except ValueError as error:
            raise AttributeError(str(error)) from error

    def _new_rows(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._frame(validate_data(self, X, dtype=float, reset=False))

    def _frame(self, X: Array) -> pd.DataFrame:
        numbered = [f"x{at}" for at in range(X.shape[1])]
        return pd.DataFrame(X, columns=getattr(self, "feature_names_in_", numbered))


class StableClassifier(_Estimator):
    """The two-stage selection as a scikit-learn classifier.

    It takes numeric arrays, so encode factors and fill gaps in earlier steps of a
    pipeline.

    Parameters
    ----------
    losses, penalty, l1_ratio, tune, criterion, interval, alpha, n_resamples, repeats
        As in `largemargin.select_classifier`.
    folds : int, default 5
        Lowered to the size of the smallest class, if that is less.
    resample, class_weight, standardize, kernel, solver, random_state, n_jobs
        As in `largemargin.select_classifier`.

    Attributes
    ----------
    result_ : SelectionResult
    classes_ : ndarray

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from largemargin.datasets import load_breast
    >>> from largemargin.estimator import StableClassifier
    >>> X = load_breast().dropna()
    >>> y = X.pop("diagnosis")
    >>> bool(cross_val_score(StableClassifier(), X, y, cv=3).mean() > 0.95)
    True
    """

    _OPTIONS, _RESULT = Options, SelectionResult

    def __init__(
        self,
        losses: Sequence[str | Loss] | None = None,
        *,
        penalty: float | Iterable[float] | None = None,
        l1_ratio: float = 0.0,
        tune: str = "error",
        criterion: str = "dbi",
        interval: str = "perturbation",
        alpha: float = 0.1,
        n_resamples: int = 100,
        resample: str = "auto",
        folds: int = 5,
        repeats: int = 1,
        class_weight: str | Mapping[Any, float] | None = None,
        standardize: bool = True,
        kernel: str | Kernel | None = None,
        solver: str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.losses = losses
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.tune = tune
        self.criterion = criterion
        self.interval = interval
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.resample = resample
        self.folds = folds
        self.repeats = repeats
        self.class_weight = class_weight
        self.standardize = standardize
        self.kernel = kernel
        self.solver = solver
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def selected_(self) -> str:
        """The label of the chosen loss."""
        return self.result_.selected


class AveragedClassifier(_Estimator):
    """`largemargin.average_classifiers` as a scikit-learn classifier.

    It takes numeric arrays, as `StableClassifier` does.

    Parameters
    ----------
    losses, stability, focused, penalty, l1_ratio, n_resamples, resample, repeats
        As in `largemargin.average_classifiers`.
    folds : int, default 5
        Lowered to the size of the smallest class, if that is less.
    class_weight, standardize, kernel, solver, random_state, n_jobs
        As in `largemargin.average_classifiers`.

    Attributes
    ----------
    result_ : AveragedResult
    classes_ : ndarray

    Examples
    --------
    >>> from largemargin.datasets import load_breast
    >>> from largemargin.estimator import AveragedClassifier
    >>> X = load_breast().dropna()
    >>> y = X.pop("diagnosis")
    >>> AveragedClassifier().fit(X, y).coef_.shape
    (1, 9)
    """

    _OPTIONS, _RESULT = AverageOptions, AveragedResult

    def __init__(
        self,
        losses: Sequence[str | Loss] | None = None,
        *,
        stability: float = 1.0,
        focused: bool | str = "auto",
        penalty: float | Iterable[float] | None = None,
        l1_ratio: float | Sequence[float] = 0.0,
        n_resamples: int = 100,
        resample: str = "auto",
        folds: int = 5,
        repeats: int | None = None,
        class_weight: str | Mapping[Any, float] | None = None,
        standardize: bool = True,
        kernel: str | Kernel | None = None,
        solver: str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.losses = losses
        self.stability = stability
        self.focused = focused
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.n_resamples = n_resamples
        self.resample = resample
        self.folds = folds
        self.repeats = repeats
        self.class_weight = class_weight
        self.standardize = standardize
        self.kernel = kernel
        self.solver = solver
        self.random_state = random_state
        self.n_jobs = n_jobs
