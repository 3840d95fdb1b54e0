"""The options of a call, checked once and then frozen.

To add one, declare it here with `option`, and put it in the signature and the docstring
of each function that takes it. It is then checked, saved, loaded, repeated by
``validate`` and printed in a report. Only a value that is no number, text or flag needs
a line in ``storage/schemas/option.py`` too.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np

from largemargin.design.matrix.special import Special
from largemargin.design.solver_space.kernels import Kernel, as_kernel
from largemargin.design.solver_space.monotone import Direction
from largemargin.exceptions import ArgumentError, show
from largemargin.fitting.fitter import Learner
from largemargin.fitting.perturbation import RESAMPLINGS
from largemargin.fitting.priors.kinds import FocusedPrior, LearnedPrior
from largemargin.fitting.setup import Plan
from largemargin.fitting.tuning import TUNINGS
from largemargin.losses import Logistic, Loss
from largemargin.options import checks
from largemargin.options.loss_input import as_losses
from largemargin.procedures.criteria import CRITERIA
from largemargin.procedures.decision import Rule
from largemargin.procedures.screening import INTERVALS
from largemargin.runtime import limits
from largemargin.runtime.aliases import ClassWeight, Folds, Label, PerRow
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_flag,
    check_seed,
    check_share,
    is_integer,
)
from largemargin.runtime.choices import (
    CriterionName,
    IntervalName,
    KernelName,
    MissingAction,
    ResamplingName,
    SolverName,
    TuningName,
)
from largemargin.solvers import SOLVERS

PER_ROW = ("weights", "groups", "folds", "counts")
Check = Callable[[str, Any], object]


def option(default: object, check: Check = checks.as_given) -> Any:
    """Declare an option: its default, and what checks it and gives its plain form."""
    return field(default=default, metadata={"check": check})


def _one_of(choices: Collection[str]) -> Check:
    return partial(check_choice, choices=choices)


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `select_classifier` and `fit_classifier`, by their own names."""

    losses: Sequence[str | Loss] | None = option(
        None, lambda _, given: as_losses(given)
    )
    penalty: float | Iterable[float] | None = option(None, checks.check_penalties)
    l1_ratio: float | Sequence[float] = option(0.0, checks.check_ratio)
    tune: TuningName = option("error", _one_of(TUNINGS))
    criterion: CriterionName = option("dbi", _one_of(CRITERIA))
    interval: IntervalName = option("perturbation", _one_of(INTERVALS))
    alpha: float = option(0.1, check_share)
    n_resamples: int = option(
        100, partial(check_count, least=2, most=limits.MAX_RESAMPLES)
    )
    resample: ResamplingName = option("auto", _one_of(RESAMPLINGS))
    folds: Folds = option(5, checks.check_folds)
    # "auto" is replaced by a count before anything is fitted.
    repeats: int = option(1, checks.check_repeats)
    groups: PerRow | None = option(None)
    weights: PerRow | None = option(None)
    counts: PerRow | None = option(None)
    class_weight: ClassWeight | None = option(None, checks.check_class_weight)
    positive: Label | None = option(None)
    missing: MissingAction = option("drop", _one_of(("drop", "impute", "raise")))
    special: Special | None = option(None, checks.check_special)
    standardize: bool = option(True, check_flag)
    kernel: KernelName | Kernel | None = option(None, lambda _, given: as_kernel(given))
    solver: SolverName = option("auto", _one_of(SOLVERS))
    random_state: int = option(0, lambda _, given: check_seed(given))
    penalty_factor: Mapping[str, float] | Sequence[float] | None = option(
        None, checks.check_penalty_factor
    )

    # The default grid of a ridge, and the length of a lasso's, which the data set.
    _GRID: ClassVar[Vector] = np.logspace(-4, 0, 9)
    _N_LASSO_PENALTIES: ClassVar[int] = 20

    def __post_init__(self) -> None:
        self._check(self.checks())

    @classmethod
    def checks(cls) -> dict[str, Check]:
        return {f.name: f.metadata["check"] for f in fields(cls) if f.init}

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From all the arguments of a call, of which some are no options."""
        return cls(
            **{name: arguments[name] for name in cls.checks() if name in arguments}
        )

    @classmethod
    def unchecked(cls, **values: object) -> Self:
        """Options that were checked once, perhaps by a release with other limits."""
        options = object.__new__(cls)
        options._initialise({f.name: f.default for f in fields(cls)} | values)
        return options

    def as_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.checks()}

    def changed(self, **changes: object) -> Self:
        """A copy with some options changed. Only those are checked."""
        current = {f.name: getattr(self, f.name) for f in fields(self)}
        options = self.unchecked(**current | changes)
        options._check(changes)
        return options

    def _initialise(self, values: Mapping[str, object]) -> None:
        """Set fields as a frozen dataclass's own constructor does, and only there."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check(self, names: Collection[str]) -> None:
        for name, check in self.checks().items():
            if name in names:
                self._initialise({name: check(name, getattr(self, name))})
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        if self.kernel is not None and self.has_lasso:
            raise ArgumentError(
                "l1_ratio must be 0 with a kernel: the lasso would select among the "
                "kernel's features, which are not columns of the data. Put squares "
                "and products in the formula instead."
            )
        if self.kernel is not None and self.penalty_factor:
            raise ArgumentError(
                "penalty_factor cannot be used with a kernel, whose features are not "
                "columns of the data. Leave out one of them."
            )
        if self.is_unpenalised:
            self._refuse_if_penalty_is_needed()
        if self.n_folds is None and self.repeats != 1:
            raise ArgumentError(
                f"repeats={show(self.repeats)} needs folds to be a count: your own "
                "fold labels would give the same split every time."
            )

    def _refuse_if_penalty_is_needed(self) -> None:
        losses = cast(tuple[Loss, ...], self.losses)
        if kinked := [loss.label for loss in losses if not loss.has_curvature]:
            raise ArgumentError(
                f"penalty=0 needs a smooth loss, such as 'logistic'. The {kinked[0]} "
                "loss has a kink, and without a penalty its fit need not be unique. "
                "Use a small penalty instead, such as 1e-6."
            )
        if self.kernel is not None:
            raise ArgumentError(
                "penalty=0 cannot be used with a kernel, which can then fit every row "
                "exactly. Leave out penalty to choose it by cross-validation."
            )
        if self.has_lasso:
            raise ArgumentError(
                "With penalty=0 there is no lasso, so l1_ratio must be 0. Leave out "
                "one of them."
            )

    @property
    def is_unpenalised(self) -> bool:
        return self.penalty == (0.0,)

    @property
    def n_folds(self) -> int | None:
        """None when the user gives each row's fold."""
        return self.folds if isinstance(self.folds, int) else None

    @property
    def has_lasso(self) -> bool:
        return bool(np.any(self.l1_ratio))

    @property
    def learns_variances(self) -> bool:
        return any(learner.prior.is_learned for learner in self.plan.learners)

    @property
    def directions(self) -> Mapping[str, Direction]:
        """Of the variables in which the prediction must be monotone."""
        return {}

    @property
    def keeps_columns(self) -> bool:
        """Whether the penalty tells columns apart, so that they cannot be rotated."""
        return bool(self.penalty_factor or self.directions) or any(
            learner.l1_ratio or learner.prior.depends_on_labels
            for learner in self.plan.learners
        )

    @cached_property
    def plan(self) -> Plan:
        """The options that decide which fits are made."""
        needs_lasso_grid = self.has_lasso and not self.penalty
        return Plan(
            learners=self._learners(),
            penalties=np.array(self.penalty or self._GRID),
            n_lasso_penalties=self._N_LASSO_PENALTIES if needs_lasso_grid else 0,
            tuning=TUNINGS[self.tune],
            n_resamples=self.n_resamples,
            solver=self.solver,
            seed=self.random_state,
        )

    def _learners(self) -> tuple[Learner, ...]:
        losses, ratios = cast(tuple[Loss, ...], self.losses), np.ravel(self.l1_ratio)
        return tuple(Learner(loss, float(ratio)) for loss in losses for ratio in ratios)

    @property
    def rule(self) -> Rule:
        """The options of the two stages."""
        return Rule(self.alpha, CRITERIA[self.criterion], INTERVALS[self.interval])

    def without_rows(self) -> Self:
        """With ``...`` for each option that was given a value for every row."""
        per_row = [
            n for n in PER_ROW if not isinstance(getattr(self, n), str | int | None)
        ]
        return self.changed(**dict.fromkeys(per_row, ...)) if per_row else self


@dataclass(frozen=True, eq=False)
class AverageOptions(Options):
    """Those of `average_classifiers`. It has no stages, and ignores their options."""

    l1_ratio: float | Sequence[float] = option(0.0, checks.check_ratios)
    # The defaults of None and "auto" depend on the others, and are filled in.
    repeats: int = option(None, checks.check_repeats)
    stability: float = option(1.0, checks.check_stability)
    focused: bool = option("auto", check_flag)
    learn_variances: bool = option("auto", check_flag)
    interactions: bool = option(False, check_flag)
    monotone: Mapping[str, Direction] | None = option(None, checks.check_monotone)
    _has_default_losses: bool = field(default=False, init=False)
    _has_default_focus: bool = field(default=False, init=False)

    _GRID: ClassVar[Vector] = np.logspace(-3, 1, 9)
    _MULTINOMIAL_GRID: ClassVar[Vector] = np.logspace(-4, 1, 11)
    _N_LASSO_PENALTIES: ClassVar[int] = 9

    def __post_init__(self) -> None:
        filled: dict[str, object] = {"_has_default_losses": self.losses is None}
        has_ridge = 0 in np.ravel(checks.check_ratios("l1_ratio", self.l1_ratio))
        is_default = self.losses is None and has_ridge
        if _is_auto(self.learn_variances):
            filled["learn_variances"] = (
                is_default
                and self.penalty is None
                and self.kernel is None
                and check_choice("solver", self.solver, SOLVERS) == "auto"
            )
        if _is_auto(self.focused):
            filled |= {"focused": is_default, "_has_default_focus": True}
        if isinstance(self.repeats, str):
            raise no_automatic_repeats()
        if self.repeats is None:
            filled["repeats"] = 3 if is_integer(self.folds) else 1
        self._initialise(filled)
        super().__post_init__()

    def _refuse_conflicts(self) -> None:
        super()._refuse_conflicts()
        if self.monotone and self.kernel is not None:
            raise ArgumentError(
                "monotone cannot be guaranteed with a kernel, which mixes all the "
                "predictors. Use curves, as in s(x), in place of the kernel."
            )
        if self.interactions and self.kernel is not None:
            raise ArgumentError(
                "interactions=True cannot be used with a kernel, which has every "
                "interaction already. Leave out one of them."
            )
        if self.learn_variances is True and self.kernel is not None:
            raise ArgumentError(
                "learn_variances=True gives each predictor a penalty of its own, and a "
                "kernel's features are not predictors. Leave out one of them."
            )
        if self.learn_variances is True and np.all(self.l1_ratio):
            raise ArgumentError(
                "learn_variances=True adds a ridge, which keeps every column. Put 0 "
                "among the values of l1_ratio, or leave out learn_variances."
            )
        if self.interactions and np.all(self.l1_ratio):
            raise ArgumentError(
                "interactions=True adds a ridge, which keeps every column. Put 0 among "
                "the values of l1_ratio, or write the interactions in the formula."
            )

    def _refuse_if_penalty_is_needed(self) -> None:
        raise ArgumentError(
            "An average needs positive penalties. For an unpenalised fit, use "
            "fit_classifier(..., penalty=0)."
        )

    @property
    def directions(self) -> Mapping[str, Direction]:
        return self.monotone or {}

    def suited_to(self, has_curves: bool, n_classes: int) -> Self:
        """Leave out default candidates that add time, and no accuracy or stability."""
        if not self._has_default_losses:
            return self
        options = self
        if n_classes > 2 and not self.has_lasso:
            grid = self.penalty or self._MULTINOMIAL_GRID
            options = self.changed(losses=["logistic"], penalty=grid)
        elif has_curves:
            options = self.changed(losses=["squared", "logistic"])
        if not self.learn_variances:
            return options
        if has_curves and self._has_default_focus:
            options = options.changed(focused=False)
        if (has_curves or n_classes > 2) and not (self.penalty or self.has_lasso):
            # Beside learned variances, plain ridges are only there to fall back on.
            options = options.changed(penalty=options.plan.penalties[::2])
        return options

    def _learners(self) -> tuple[Learner, ...]:
        learners = list(super()._learners())
        if self.focused:
            learners.append(Learner(Logistic(), prior=FocusedPrior()))
        if self.learn_variances:
            learners.append(Learner(Logistic(), prior=LearnedPrior()))
        if self.interactions:
            learners.append(Learner(Logistic(), prior=LearnedPrior(uses_pairs=True)))
        return tuple(learners)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def no_automatic_repeats() -> ArgumentError:
    return ArgumentError(
        "repeats must be a count here. 'auto' is only for select_classifier, where it "
        "resolves ties among the losses."
    )
