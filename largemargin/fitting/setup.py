"""What all fits of one call share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.perturbation import Perturbations, Resampling
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import Task
from largemargin.fitting.tuning import Tuning
from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Plan:
    """The options that decide which fits are made."""

    learners: tuple[Learner, ...]
    penalties: Vector
    # If not 0, a learner with a lasso gets a grid of its own, of this many values.
    n_lasso_penalties: int
    tuning: Tuning
    n_resamples: int
    solver: str
    seed: int

    @property
    def losses(self) -> list[Loss]:
        return list(dict.fromkeys(learner.loss for learner in self.learners))

    @property
    def n_penalties(self) -> int:
        return self.n_lasso_penalties or len(self.penalties)

    @property
    def n_candidates(self) -> int:
        """How many penalties of each loss go on to the two stages."""
        return self.n_penalties if self.tuning.enters_all else 1

    def n_fits(self, splits: int) -> int:
        """Fits per loss and boundary."""
        tuning = self.n_penalties * (1 + splits)
        return tuning + self.n_candidates * self.n_resamples


class Setup:
    """The rows, their folds and their random weights, ready for any learner."""

    def __init__(
        self,
        task: Task,
        folds: Matrix,
        root: Matrix,
        plan: Plan,
        resampling: Resampling,
    ) -> None:
        self.task, self.folds, self.moment_root, self.plan = task, folds, root, plan
        self.perturbations = Perturbations(
            task, resampling, plan.n_resamples, plan.seed
        )

    @cached_property
    def problems(self) -> Problems:
        return Problems.of(self.task)

    def fitter(self, learner: Learner) -> Fitter:
        return Fitter(self.problems, learner, self.plan.solver)

    def grid(self, learner: Learner) -> Vector:
        plan, (n, d) = self.plan, self.task.x.shape
        if not (learner.l1_ratio and plan.n_lasso_penalties):
            return plan.penalties
        top = self.problems.main_effects.lambda_max(learner.loss, plan.solver)
        least = top * (0.01 if d >= n else 0.001)
        return np.geomspace(least, top / learner.l1_ratio, plan.n_lasso_penalties)
