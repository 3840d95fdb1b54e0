"""The options of a call, checked once and then frozen."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from largemargin.design.matrix.kernels import Kernel, as_kernel
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.fitting.fitter import Learner
from largemargin.fitting.perturbation import RESAMPLINGS
from largemargin.fitting.setup import Plan
from largemargin.fitting.tuning import TUNINGS
from largemargin.losses import Logistic, Loss
from largemargin.options.loss_input import as_losses
from largemargin.procedures.criteria import CRITERIA
from largemargin.procedures.decision import Rule
from largemargin.procedures.screening import INTERVALS
from largemargin.runtime import limits
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_flag,
    check_positive,
    check_seed,
    check_share,
    is_integer,
    is_number,
)
from largemargin.solvers import SOLVERS

PER_ROW = ("weights", "groups", "folds")


@dataclass(frozen=True, eq=False)
class Options:
    """The entry points' arguments under their own names, each in one plain form."""

    losses: Sequence[str | Loss] | None = None
    penalty: float | Iterable[float] | None = None
    l1_ratio: Any = 0.0
    tune: str = "error"
    criterion: str = "dbi"
    interval: str = "perturbation"
    alpha: float = 0.1
    n_resamples: int = 100
    resample: str = "auto"
    folds: Any = 5
    repeats: Any = 1
    groups: Any = None
    weights: Any = None
    class_weight: str | Mapping[Any, float] | None = None
    positive: Any = None
    missing: str = "drop"
    standardize: bool = True
    kernel: str | Kernel | None = None
    solver: str = "auto"
    random_state: int | np.random.Generator | None = 0
    penalty_factor: Any = None

    _GRID: ClassVar[Vector] = np.logspace(-4, 0, 9)
    _N_LASSO_PENALTIES: ClassVar[int] = 20

    def __post_init__(self) -> None:
        self._check(vars(self))

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From all the arguments of a call, of which some are no options."""
        return cls(
            **{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        )

    @classmethod
    def unchecked(cls, **values: Any) -> Self:
        """Options that were checked once, perhaps by a release with other limits."""
        self = object.__new__(cls)
        vars(self).update({f.name: f.default for f in fields(cls)} | values)
        return self

    def changed(self, **changes: Any) -> Self:
        other = self.unchecked(
            **{f.name: getattr(self, f.name) for f in fields(self)} | changes
        )
        other._check(changes)
        return other

    def _check(self, names: Iterable[str]) -> None:
        checks = _CHECKS | {"l1_ratio": lambda *_: self._checked_ratio()}
        for name in (name for name in checks if name in names):
            vars(self)[name] = checks[name](name, getattr(self, name))
        if self.kernel is not None and self.has_lasso:
            raise ArgumentError(
                "l1_ratio must be 0 with a kernel: the lasso would choose among the "
                "kernel's features, which are no columns of the data. Put squares and "
                "products in the formula instead."
            )
        if self.kernel is not None and self.penalty_factor:
            raise ArgumentError(
                "penalty_factor is for columns of the data, and a kernel's features "
                "are none."
            )
        if self.n_folds is None and self.repeats != 1:
            raise ArgumentError(
                f"repeats={show(self.repeats)} needs folds to be a count: your own "
                "fold labels would give the same split every time."
            )

    @property
    def n_folds(self) -> int | None:
        """None when the user gives each row's fold."""
        return self.folds if isinstance(self.folds, int) else None

    @property
    def has_lasso(self) -> bool:
        return bool(np.any(self.l1_ratio))

    @property
    def keeps_columns(self) -> bool:
        """Whether the penalty tells columns apart, so that they cannot be rotated."""
        return bool(self.penalty_factor) or any(
            each.l1_ratio or each.focused for each in self.plan.learners
        )

    @cached_property
    def plan(self) -> Plan:
        return Plan(
            self._learners(),
            np.array(self.penalty or self._GRID),
            self._N_LASSO_PENALTIES if self.has_lasso and not self.penalty else 0,
            TUNINGS[self.tune],
            self.n_resamples,
            self.solver,
            cast(int, self.random_state),
        )

    def _learners(self) -> tuple[Learner, ...]:
        losses, ratios = cast(tuple[Loss, ...], self.losses), np.ravel(self.l1_ratio)
        return tuple(Learner(loss, float(ratio)) for loss in losses for ratio in ratios)

    def _checked_ratio(self) -> Any:
        return _ratio(self.l1_ratio)

    @property
    def rule(self) -> Rule:
        return Rule(self.alpha, CRITERIA[self.criterion], INTERVALS[self.interval])

    def without_rows(self) -> Self:
        """With ``...`` for each option that was given a value for every row."""
        plain = str | int | None
        rows: Any = {n: ... for n in PER_ROW if not isinstance(getattr(self, n), plain)}
        return self.changed(**rows) if rows else self


@dataclass(frozen=True, eq=False)
class AverageOptions(Options):
    """An average has no stages, so it leaves their options as they are."""

    repeats: Any = None
    stability: float = 1.0
    focused: bool | str = "auto"
    _default_losses: bool = field(default=False, init=False)

    _GRID: ClassVar[Vector] = np.logspace(-3, 1, 9)
    _N_LASSO_PENALTIES: ClassVar[int] = 9

    def __post_init__(self) -> None:
        auto = isinstance(self.focused, str) and self.focused == "auto"
        usual = self.losses is None and 0 in np.ravel(self._checked_ratio())
        focused = usual if auto else check_flag("focused", self.focused)
        vars(self).update(focused=focused, _default_losses=self.losses is None)
        if isinstance(self.repeats, str):
            raise no_automatic_repeats()
        if self.repeats is None:
            vars(self)["repeats"] = 3 if is_integer(self.folds) else 1
        super().__post_init__()

    def suited_to(self, has_curves: bool, n_classes: int) -> Self:
        """Leave out default candidates that add time, and no accuracy or stability."""
        if n_classes > 2 and self._default_losses and not self.has_lasso:
            return self.changed(
                losses=["logistic"], penalty=self.penalty or np.logspace(-4, 1, 11)
            )
        if has_curves and self._default_losses:
            return self.changed(losses=["squared", "logistic"])
        return self

    def _learners(self) -> tuple[Learner, ...]:
        focused = [Learner(Logistic(), focused=True)] if self.focused else []
        return (*super()._learners(), *focused)

    def _checked_ratio(self) -> Any:
        given = (
            self.l1_ratio.tolist()
            if isinstance(self.l1_ratio, np.ndarray)
            else self.l1_ratio
        )
        if isinstance(given, list | tuple) and given:
            return tuple(sorted(set(map(_ratio, given))))
        return _ratio(given)


def no_automatic_repeats() -> ArgumentError:
    return ArgumentError(
        "repeats must be a count here. 'auto' settles the choice among losses, in "
        "select_classifier."
    )


def _ratio(value: Any) -> float:
    if is_number(value) and 0 <= value <= 1:
        return float(value)
    raise ArgumentError(
        f"l1_ratio must be a number from 0 (ridge) to 1 (lasso); got {show(value)}."
        + " Only average_classifiers takes several." * isinstance(value, list | tuple)
    )


def _stability(_: str, value: Any) -> float:
    if is_number(value) and 0 <= value <= 1e6:
        return float(value)
    raise ArgumentError(
        f"stability must be a number from 0 to a million; got {show(value)}."
    )


def _repeats(name: str, repeats: Any) -> Any:
    if isinstance(repeats, str):
        return check_choice(name, repeats, ["auto"])
    return check_count(name, repeats, 1, limits.MAX_REPEATS)


def _folds(name: str, folds: Any) -> Any:
    if folds is ... or isinstance(folds, Iterable) or hasattr(folds, "split"):
        return folds
    return check_count(name, folds, 2, limits.MAX_ROWS)


def _penalties(_: str, penalty: Any) -> tuple[float, ...] | None:
    if penalty is None:
        return None
    named = isinstance(penalty, pd.Series) and not pd.api.types.is_numeric_dtype(
        penalty.index
    )
    if named or isinstance(penalty, Mapping):
        raise ArgumentError(
            "penalty is one λ for all columns, or a grid of them to choose from; got "
            f"values by name, for {listing(penalty.keys())}. Pass those as "
            "penalty_factor."
        )
    if isinstance(penalty, np.ndarray):
        penalty = penalty.tolist()
    if isinstance(penalty, str) or not isinstance(penalty, Iterable):
        penalty = [penalty]
    grid = [check_positive("penalty", value) for value in penalty]
    if not 0 < len(grid) <= limits.MAX_PENALTIES:
        raise ArgumentError(
            f"penalty must have from 1 to {limits.MAX_PENALTIES} values; got "
            f"{show(grid)}."
        )
    return tuple(sorted(set(grid)))


def _penalty_factor(name: str, given: Any) -> Any:
    def checked(key: Any, value: Any) -> float:
        if is_number(value) and 0 <= value < np.inf:
            return float(value)
        raise ArgumentError(
            f"{name}[{show(key)}] must be a finite number, 0 or more; got "
            f"{show(value)}."
        )

    if isinstance(given, Mapping | pd.Series):
        return {str(key): checked(key, value) for key, value in given.items()}
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1:
        return tuple(itertools.starmap(checked, enumerate(given)))
    if given is not None:
        raise ArgumentError(
            f"{name} must map terms to numbers, as in {{'age': 0}}; got {show(given)}."
        )


def _class_weight(name: str, given: Any) -> Any:
    if isinstance(given, Mapping):
        return {k: check_positive(f"{name}[{show(k)}]", v) for k, v in given.items()}
    if given is None or (isinstance(given, str) and given == "balanced"):
        return given
    raise ArgumentError(
        f"{name} must be 'balanced' or a mapping from class to weight; got "
        f"{show(given)}."
    )


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "losses": lambda _, losses: as_losses(losses),
    "penalty": _penalties,
    "penalty_factor": _penalty_factor,
    "tune": partial(check_choice, choices=TUNINGS),
    "criterion": partial(check_choice, choices=CRITERIA),
    "interval": partial(check_choice, choices=INTERVALS),
    "alpha": check_share,
    "n_resamples": partial(check_count, least=2, most=limits.MAX_RESAMPLES),
    "resample": partial(check_choice, choices=RESAMPLINGS),
    "folds": _folds,
    "repeats": _repeats,
    "class_weight": _class_weight,
    "missing": partial(check_choice, choices=("drop", "impute", "raise")),
    "standardize": check_flag,
    "stability": _stability,
    "kernel": lambda _, kernel: as_kernel(kernel),
    "solver": partial(check_choice, choices=SOLVERS),
    "random_state": lambda _, state: check_seed(state),
}
