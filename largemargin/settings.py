"""The options of a selection, checked once and then frozen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from largemargin import limits
from largemargin.arrays import Vector
from largemargin.checks import (
    check_choice,
    check_count,
    check_flag,
    check_positive,
    check_seed,
    check_share,
)
from largemargin.design.kernels import Kernel, as_kernel
from largemargin.exceptions import ArgumentError, show
from largemargin.loss_input import as_losses
from largemargin.losses import Loss
from largemargin.selection.criteria import CRITERIA
from largemargin.selection.decision import Rule
from largemargin.selection.evidence import TUNING_RULES, Plan
from largemargin.selection.screening import INTERVALS
from largemargin.solvers import SOLVERS


@dataclass(frozen=True, eq=False)
class Settings:
    losses: tuple[Loss, ...]
    plan: Plan
    rule: Rule
    # None when the user gives each row's fold.
    n_folds: int | None
    repeats: int
    class_weight: Any
    standardize: bool
    kernel: Kernel | None


def check_rule(alpha: Any, criterion: Any, interval: Any) -> Rule:
    return Rule(
        check_share("alpha", alpha),
        check_choice("criterion", criterion, CRITERIA),
        check_choice("interval", interval, INTERVALS),
    )


def check_settings(options: Mapping[str, Any]) -> Settings:
    """Check the arguments of `select_classifier` that do not depend on the data."""
    tune = check_choice("tune", options["tune"], TUNING_RULES)
    repeats = check_count("repeats", options["repeats"], 1, limits.MAX_REPEATS)
    n_folds = None
    if not isinstance(options["folds"], Iterable):
        n_folds = check_count("folds", options["folds"], 2, limits.MAX_ROWS)
    elif repeats > 1:
        raise ArgumentError(
            f"repeats={repeats} needs folds to be a count: your own fold labels "
            "would give the same split every time."
        )
    plan = Plan(
        _penalties(options["penalty"]),
        tune,
        check_count("n_resamples", options["n_resamples"], 2, limits.MAX_RESAMPLES),
        check_choice("solver", options["solver"], SOLVERS),
        check_seed(options["random_state"]),
    )
    return Settings(
        as_losses(options["losses"]),
        plan,
        check_rule(options["alpha"], options["criterion"], options["interval"]),
        n_folds,
        repeats,
        options["class_weight"],
        check_flag("standardize", options["standardize"]),
        as_kernel(options["kernel"]),
    )


def _penalties(penalty: Any) -> Vector:
    if penalty is None:
        return np.logspace(-4, 0, 9)
    if isinstance(penalty, np.ndarray):
        penalty = penalty.tolist()
    if isinstance(penalty, str | Mapping) or not isinstance(penalty, Iterable):
        penalty = [penalty]
    grid = [check_positive("penalty", value) for value in penalty]
    if not 0 < len(grid) <= limits.MAX_PENALTIES:
        raise ArgumentError(
            f"penalty must have from 1 to {limits.MAX_PENALTIES} values; got "
            f"{show(grid)}."
        )
    return np.unique(grid)
