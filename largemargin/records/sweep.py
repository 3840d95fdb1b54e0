"""One fit again at other penalties or other values of LUM's γ, under the same draws."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.exceptions import (
    ArgumentError,
    ConvergenceWarning,
    Note,
    show,
    warn_of,
)
from largemargin.fitting.duals import dual_rules
from largemargin.fitting.fitter import Learner
from largemargin.fitting.instability import boundary_movements, total_variance
from largemargin.fitting.perturbation import perturb
from largemargin.fitting.setup import Setup
from largemargin.losses import LUM
from largemargin.records.margins import training_duals
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.checks import check_choice, is_number
from largemargin.runtime.workers import Workers

_MOST_FRAMES = 100
# From a nearly hard margin to one that holds every row, for standardised columns.
_RIDGE_PENALTIES = np.logspace(-4, 1, 16)


class Frame(NamedTuple):
    label: str
    penalty: float
    theta: Matrix
    draws: Array
    duals: Matrix
    n_failed: int


class Sweep(NamedTuple):
    frames: list[Frame]
    table: pd.DataFrame
    # The frame that is nearest to the fit itself.
    start: int


def sweep(
    fit: LossFit, over: str, values: Iterable[float] | None, workers: Workers
) -> Sweep:
    check_choice("over", over, ("penalty", "gamma"))
    learner, penalty = fit.estimate.learner, fit.estimate.penalty
    given = None if values is None else _checked(over, values)
    if over == "penalty":
        grid = _penalties(fit) if given is None else given
        jobs = [(learner, value) for value in grid.tolist()]
        start = np.abs(np.log(grid / (penalty or grid[0]))).argmin()
    else:
        if not penalty:
            raise ArgumentError(
                "over='gamma' ends at the hinge, which needs a penalty. Refit with a "
                "penalty above 0."
            )
        own = learner.loss.gamma if isinstance(learner.loss, LUM) else 0.0
        grid = np.union1d(np.arange(11) / 10, [own]) if given is None else given
        jobs = [(learner._replace(loss=LUM(value)), penalty) for value in grid.tolist()]
        start = np.abs(grid - own).argmin()
    setup = fit.training.setup()
    frames = workers.map(partial(_frame, setup), jobs, len(jobs) * fit.n_draws, "fit")
    if n_failed := sum(frame.n_failed for frame in frames):
        text = (
            f"{n_failed:,} fits of the animation did not converge, so some lines may "
            "be inaccurate. Use larger penalties."
        )
        warn_of([Note("not_converged", text, ConvergenceWarning)])
    rows = [_describe(setup, frame) for frame in frames]
    return Sweep(frames, pd.DataFrame(rows, pd.Index(grid, name=over)), int(start))


def _checked(over: str, values: Iterable[float]) -> Vector:
    given = list(values) if np.iterable(values) else []
    if 2 <= len(given) <= _MOST_FRAMES and all(map(is_number, given)):
        grid = np.unique(np.array(given, dtype=float))
        if (
            0 < grid[0] < grid[-1] < np.inf
            if over == "penalty"
            else 0 <= grid[0] < grid[-1] <= 1
        ):
            return grid
    kind = "penalties above 0" if over == "penalty" else "values of gamma from 0 to 1"
    raise ArgumentError(
        f"values must be a list of 2 to {_MOST_FRAMES} different {kind}; got "
        f"{show(values)}."
    )


def _penalties(fit: LossFit) -> Vector:
    """A wide grid that includes the fit's own penalty."""
    grid, own = _RIDGE_PENALTIES, fit.estimate.penalty
    if fit.is_sparse:
        setup = fit.training.setup()
        top = setup.problems.lambda_max(fit.link, setup.plan.solver)
        grid = top / fit.estimate.learner.l1_ratio * np.geomspace(0.01, 0.95, len(grid))
    if not own:
        return grid
    return np.union1d(grid[np.abs(np.log(grid / own)) > 0.1], [own])


def _frame(
    setup: Setup, job: tuple[Learner, float], advance: Callable[[int], None]
) -> Frame:
    (learner, penalty), task, draws = job, setup.task, setup.perturbations
    fitter = setup.fitter(learner)
    theta = fitter.fit(task.weights[None], np.array([penalty]), None)[0, 0]
    refits, _ = perturb(fitter, penalty, theta, draws, advance)
    stretched = theta + draws.resampling.stretch(task.n_units) * (refits - theta)
    duals = training_duals(task, dual_rules(task, learner, penalty, theta))
    return Frame(learner.label, penalty, theta, stretched, duals, fitter.n_failed)


def _describe(setup: Setup, frame: Frame) -> dict[str, float]:
    movements = boundary_movements(frame.theta, frame.draws, setup.moment_root)
    with np.errstate(divide="ignore"):
        margins = 1 / np.linalg.norm(frame.theta[:, 1:], axis=1)
    return {
        "training_error": setup.task.error(frame.theta[None])[0],
        "dbi": total_variance(movements)[0],
        "support_vectors": frame.duals.any(axis=0).sum(),
        "margin": margins.mean(),
    }
