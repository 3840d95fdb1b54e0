"""The scikit-learn estimators. They need the ``sklearn`` extra."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from largemargin.design.matrix.special import Special
from largemargin.design.solver_space.kernels import Kernel
from largemargin.design.solver_space.monotone import Direction
from largemargin.design.terms.names import split_formula
from largemargin.exceptions import warn_of
from largemargin.fitting.folds import folds_of_splitter, is_splitter
from largemargin.losses import Loss
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.kinds import run
from largemargin.records.samples.training import read_sample
from largemargin.results.average import AveragedResult
from largemargin.results.selection import SelectionResult
from largemargin.runtime.aliases import ArrayInput, ClassWeight, Folds
from largemargin.runtime.arrays import Array
from largemargin.runtime.checks import is_integer
from largemargin.runtime.choices import (
    Auto,
    CriterionName,
    IntervalName,
    KernelName,
    ResamplingName,
    SolverName,
    TuningName,
)
from largemargin.runtime.limits import MAX_CELLS, check_size
from largemargin.runtime.workers import Workers
from largemargin.tables.notes import all_notes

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


# The decision value of a class that is never predicted.
_NEVER = -1e10


def _per_row(name: str, values: ArrayInput, y: Array, dtype: Any) -> Array:
    """By position, as scikit-learn matches them."""
    values = np.asarray(values, dtype=dtype)
    if values.shape != y.shape or pd.isna(values).any():
        raise ValueError(
            f"{name} needs one value for each of the {len(y)} rows, with none missing."
        )
    return values


class _Estimator(ClassifierMixin, BaseEstimator):
    _OPTIONS: type[Options]
    _RESULT: Any
    result_: Any

    def _keep(self, arguments: Mapping[str, object]) -> None:
        """Store each parameter under its own name, untouched, as scikit-learn needs."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def fit(
        self,
        X: ArrayInput,
        y: ArrayInput,
        sample_weight: ArrayInput | None = None,
        groups: ArrayInput | None = None,
    ) -> Self:
        """Learn from the rows of `X`, with the labels `y`.

        `sample_weight` and `groups` are the `weights` and `groups` of
        `largemargin.select_classifier`: weights are not counts of repeated rows.
        """
        # A refit that fails must not leave the old result under the new classes.
        self.__dict__.pop("result_", None)
        x, labels = validate_data(
            self, X, y, dtype=float, ensure_min_samples=2, accept_sparse="csr"
        )
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        options, used = self.get_params(deep=False), np.ones(len(labels), dtype=bool)
        if sample_weight is not None:
            options["weights"] = _per_row("sample_weight", sample_weight, labels, float)
            used = options["weights"] != 0
            if not used.any():
                raise ValueError("sample_weight is zero on every row.")
        sizes = np.unique(codes[used], return_counts=True)[1].tolist()
        if groups is not None:
            options["groups"] = _per_row("groups", groups, labels, None)
            sizes.append(len(pd.unique(options["groups"][used])))
        if is_integer(self.folds):
            options["folds"] = min(self.folds, max(min(sizes), 2))
        elif is_splitter(self.folds):
            options["folds"] = folds_of_splitter(
                self.folds, x, labels, options.get("groups")
            )
        if isinstance(self.random_state, np.random.RandomState):
            options["random_state"] = int(self.random_state.randint(2**31))
        data, response = self._frame(x), "y"
        while response in data.columns:
            response += "_"
        data[response] = pd.Categorical.from_codes(codes, self.classes_)
        workers = Workers.checked(options.pop("n_jobs"), False)
        checked = self._OPTIONS.of(options)
        left, tilde, right = split_formula(str(self.formula))
        terms = right if tilde else left
        # Every column was chosen by the caller, so none is taken for an id.
        sample = read_sample(
            f"{response} ~ {terms.strip()}", data, {}, checked, guess_ids=False
        )
        record = run(sample, checked, workers)
        warn_of(all_notes(record))
        self.result_ = self._RESULT(record)
        return self

    def predict(self, X: ArrayInput) -> Array:
        """The predicted class of each row."""
        rows = self._new_rows(X)
        return self.classes_[self.result_.predict(rows).cat.codes.to_numpy()]

    def decision_function(self, X: ArrayInput) -> Array:
        """Decision values: one per row for two classes, else a column per class."""
        rows = self._new_rows(X)
        values = self._for_each_class(self.result_.decision_function(rows), _NEVER)
        return values[:, 0] if len(self.classes_) == 2 else values

    def predict_proba(self, X: ArrayInput) -> Array:
        """Class probabilities: those of the result's ``method="auto"``."""
        rows = self._new_rows(X)
        table = self.result_.predict_proba(rows)
        return table.reindex(columns=self.classes_, fill_value=0.0).to_numpy(copy=True)

    def predict_log_proba(self, X: ArrayInput) -> Array:
        """The logarithms of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    @property
    def coef_(self) -> Array:
        """The slope of each column of X, in its order, with a row for each boundary.

        A column that the formula leaves out has 0. Curves, other transforms and kernels
        have no such slopes: see `feature_importances_`, and ``result_.params``.
        """
        slopes, encoder = self._parameters()[:, 1:], self.result_._fit.coding.encoder
        if (
            encoder.column_terms != encoder.formula.predictors
            or encoder.formula.computed
        ):
            raise AttributeError(
                "coef_ has a slope for each column of X, and this model has other "
                "columns. Their coefficients are in result_.params; to rank the "
                "columns of X, use feature_importances_."
            )
        by_name = pd.DataFrame(slopes, columns=encoder.column_terms)
        return by_name.reindex(columns=self._names, fill_value=0.0).to_numpy(copy=True)

    @property
    def feature_importances_(self) -> Array:
        """For each column of X, the ``estimate`` of the result's ``importance()``."""
        check_is_fitted(self)
        importance = self.result_.importance()["estimate"]
        return importance.reindex(self._names, fill_value=0.0).to_numpy(copy=True)

    @property
    def _names(self) -> list[str]:
        """Those of X's columns. An array's are numbered."""
        numbered = [f"x{at}" for at in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    @property
    def intercept_(self) -> Array:
        """The intercept of each boundary. It is not available with a kernel."""
        return self._parameters()[:, 0]

    def _parameters(self) -> Array:
        check_is_fitted(self)
        try:
            table = self.result_.params
        except ValueError as error:
            raise AttributeError(str(error)) from error
        return self._for_each_class(table, np.eye(len(table), 1) * _NEVER).T

    def _for_each_class(self, table: Any, absent: Any) -> Array:
        """A class whose rows all had a weight of 0 has no boundary in the result."""
        values = table.to_numpy(copy=True).reshape(len(table), -1)
        if len(self.classes_) == 2:
            return values
        whole = np.zeros((len(table), len(self.classes_))) + absent
        fitted = np.isin(self.classes_, self.result_._fit.coding.response.classes)
        whole[:, fitted] = values if values.shape[1] > 1 else values * [-1, 1]
        return whole

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _new_rows(self, X: ArrayInput) -> pd.DataFrame:
        check_is_fitted(self)
        return self._frame(
            validate_data(self, X, dtype=float, reset=False, accept_sparse="csr")
        )

    def _frame(self, X: Any) -> pd.DataFrame:
        if issparse(X):
            check_size(
                math.prod(X.shape),
                MAX_CELLS,
                "Rows times columns of X",
                "It is made dense, so pass fewer.",
            )
            X = X.toarray()
        return pd.DataFrame(X, columns=self._names)


class StableClassifier(_Estimator):
    """The two-stage selection as a scikit-learn classifier.

    It takes numeric arrays, so encode factors and impute in earlier steps of a
    pipeline. A sparse matrix is made dense, within the package's size limits.

    ``SelectFromModel`` keeps the columns above the mean of ``abs(coef_)``, even with a
    lasso. For those that are not 0, give it ``threshold=1e-10``. ``coef_`` is in the
    columns' own units, so standardise them first for any other threshold.

    Parameters
    ----------
    losses, penalty, l1_ratio, tune, criterion, interval, alpha, n_resamples, repeats
        As in `largemargin.select_classifier`.
    folds : int or splitter, default 5
        A count is lowered to the size of the smallest class, if that is less. A
        splitter's test sets must partition the rows.
    resample, class_weight, standardize, kernel, solver, random_state, n_jobs
        As in `largemargin.select_classifier`.
    penalty_factor : mapping or one number per design column, optional
        The columns of an array are named ``x0``, ``x1`` and so on.
    formula : str, default "."
        The right side of a formula, such as ``"s(.)"`` for a curve in each column.
        Unless it only lists columns, `feature_importances_` takes the place of `coef_`.
    special : mapping or list, optional
        Codes that are not amounts, as in `largemargin.select_classifier`. They add
        columns, so `feature_importances_` takes the place of `coef_`.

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
        tune: TuningName = "error",
        criterion: CriterionName = "dbi",
        interval: IntervalName = "perturbation",
        alpha: float = 0.1,
        n_resamples: int = 100,
        resample: ResamplingName = "auto",
        folds: Folds = 5,
        repeats: int | Auto = 1,
        class_weight: ClassWeight | None = None,
        standardize: bool = True,
        kernel: KernelName | Kernel | None = None,
        solver: SolverName = "auto",
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        penalty_factor: Mapping[str, float] | Sequence[float] | None = None,
        formula: str = ".",
        special: Special | None = None,
    ) -> None:
        self._keep(locals())

    @property
    def selected_(self) -> str:
        """The label of the chosen loss."""
        return self.result_.selected


class AveragedClassifier(_Estimator):
    """`largemargin.average_classifiers` as a scikit-learn classifier.

    What `StableClassifier` says of its input and of ``SelectFromModel`` holds here too.

    Parameters
    ----------
    losses, stability, focused, penalty, l1_ratio, n_resamples, resample, repeats
        As in `largemargin.average_classifiers`.
    folds : int or splitter, default 5
        A count is lowered to the size of the smallest class, if that is less. A
        splitter's test sets must partition the rows.
    learn_variances
        As in `largemargin.average_classifiers`.
    interactions, monotone, class_weight, standardize, kernel, solver
        As in `largemargin.average_classifiers`.
    random_state, n_jobs
        As in `largemargin.average_classifiers`.
    penalty_factor : mapping or one number per design column, optional
        The columns of an array are named ``x0``, ``x1`` and so on.
    formula : str, default "."
        The right side of a formula, such as ``"s(.)"`` for a curve in each column.
        Unless it only lists columns, `feature_importances_` takes the place of `coef_`.
    special : mapping or list, optional
        Codes that are not amounts, as in `largemargin.select_classifier`. They add
        columns, so `feature_importances_` takes the place of `coef_`.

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
        learn_variances: bool | Auto = "auto",
        focused: bool | Auto = "auto",
        interactions: bool = False,
        monotone: Mapping[str, Direction] | None = None,
        penalty: float | Iterable[float] | None = None,
        l1_ratio: float | Sequence[float] = 0.0,
        n_resamples: int = 100,
        resample: ResamplingName = "auto",
        folds: Folds = 5,
        repeats: int | None = None,
        class_weight: ClassWeight | None = None,
        standardize: bool = True,
        kernel: KernelName | Kernel | None = None,
        solver: SolverName = "auto",
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        penalty_factor: Mapping[str, float] | Sequence[float] | None = None,
        formula: str = ".",
        special: Special | None = None,
    ) -> None:
        self._keep(locals())
