"""BFGS for a batch of refits, which start from the Hessian at the full fit.

Fits are ordered by penalty, and then by row of the costs.
"""

from typing import Any

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.algebra import inverses, row_dots, row_products
from largemargin.solvers.problem import Problem

# Up to this many coefficients, or cells in all, each fit gets a Hessian of its own.
_FEW_PARAMS, _FEW_CELLS = 16, 60_000


class Descent:
    def __init__(
        self,
        problem: Problem,
        cost: Matrix,
        ridges: Array,
        anchors: Matrix,
        slopes: Matrix,
        curvature: Matrix,
        own_hessians: bool = True,
    ) -> None:
        """`slopes` and `curvature` are those of the rows, at each of the `anchors`."""
        count, p = len(ridges) * len(cost), problem.n_params
        self.penalty_of, self.cost_of = np.divmod(np.arange(count), len(cost))
        self.theta, self.ridge = anchors[self.penalty_of], ridges.reshape(count, p)
        own_ridges = ridges
        # Learned ridges differ by orders of magnitude, so a mean would not be typical.
        differ = bool((ridges != ridges[:, :1]).any())
        ridges = np.median(ridges, axis=1) if differ else ridges[:, 0]
        cheap = p <= _FEW_PARAMS or count * p * p <= _FEW_CELLS
        self._own = own_hessians and cheap and not problem.has_many_rows
        self._scale: Matrix | None = None
        rough = problem.single or problem
        self._updates, self._count = np.empty((count, 8, p), rough.columns.dtype), 0
        curvature = curvature.astype(rough.columns.dtype)
        if self._own:
            row_weights = (curvature[:, None] * cost).reshape(count, -1)
            hessians = rough.hessians(row_weights, self.ridge)
        else:
            typical = cost.mean(axis=0, dtype=curvature.dtype)
            hessians = rough.hessians(typical * curvature, ridges)
            if differ or (len(cost) > 1 and problem.has_rare_columns):
                # A rare column's curvature follows the weights of its few rows.
                diagonals = rough.diagonals(cost, curvature) + own_ridges
                shared = np.einsum("kjj->kj", hessians)[:, None]
                self._scale = np.sqrt(shared / diagonals).reshape(count, p)
        self.inverses = inverses(hessians)
        # At an anchor all fits have the same slopes, which scale the smaller matrix.
        rows = rough if cost.dtype == rough.columns.dtype else problem
        gradients = np.zeros((len(ridges), len(cost), p))
        slopes = slopes.astype(cost.dtype)
        for some in cache_blocks(problem.n_rows, 1):
            part, z = cost[:, some], rows.z[some]
            for gradient, slope in zip(gradients, slopes[:, some], strict=True):
                gradient += (
                    (part * slope) @ z if len(cost) < p else part @ (z.T * slope).T
                )
        self.gradient = gradients.reshape(count, p) + self.ridge * self.theta
        # Minus the step that the present inverse Hessian proposes.
        self.uphill = self._times(self.gradient)
        self._length = np.ones(count)

    def step(
        self, problem: Problem, loss: Loss, cost: Matrix, limit: Any = 1.0
    ) -> None:
        """One pass over the rows. Each step is divided by its `limit`."""
        step = self.uphill * (-self._length / limit)[:, None]
        moved = self.theta + step
        there = problem.gradients(loss, cost, self.cost_of, moved) + self.ridge * moved
        before, after = row_dots(self.gradient, step), row_dots(there, step)
        uphill = self._times(there)
        change, mapped = there - self.gradient, uphill - self.uphill
        self._length = np.minimum(3 * self._length, 1.0)
        if (back := ~(before + after < 0)).any():
            # The step went too far. Stay, but learn the curvature unless it is wild.
            wild = ~(after < -30 * before)
            change[wild] = mapped[wild] = step[wild] = 0.0
            moved[back], there[back] = self.theta[back], self.gradient[back]
            uphill[back] = self.uphill[back]
            self._length[back] *= 0.1
        self.theta, self.gradient = moved, there
        self.uphill = uphill + self._update(step, change, mapped)

    def keep(self, fits: Vector) -> None:
        names = ["penalty_of", "cost_of", "theta", "ridge", "gradient", "uphill"]
        names += ["_length", "inverses" if self._own else "_updates"]
        for name in names + ["_scale"] * (self._scale is not None):
            setattr(self, name, getattr(self, name)[fits])

    def _times(self, vectors: Matrix) -> Matrix:
        """Apply each inverse Hessian: its own, or the shared one and its updates."""
        if self._own:
            return row_products(self.inverses, vectors)
        mapped = vectors * (1.0 if self._scale is None else self._scale)
        ends = np.searchsorted(self.penalty_of, range(len(self.inverses) + 1)).tolist()
        for inverse, first, last in zip(self.inverses, ends, ends[1:], strict=False):
            mapped[first:last] = mapped[first:last] @ inverse
        mapped *= 1.0 if self._scale is None else self._scale
        if self._count:
            updates = self._updates[:, : self._count]
            along = (updates @ vectors[..., None].astype(updates.dtype)).reshape(
                len(vectors), -1, 2
            )
            mapped += (along[..., ::-1].reshape(len(vectors), 1, -1) @ updates)[:, 0]
        return mapped

    def _update(self, step: Matrix, change: Matrix, mapped: Matrix) -> Matrix:
        """Make `change`, now `mapped`, go to `step`. Return the change in `uphill`."""
        bend = row_dots(step, change)
        rate = np.where(bend > 0, 1.0 / bend, 0.0)
        share = 0.5 + 0.5 * rate * row_dots(change, mapped)
        pair = np.empty((len(step), 2, step.shape[1]))
        pair[:, 0], pair[:, 1] = step, rate[:, None] * (share[:, None] * step - mapped)
        swapped = np.ascontiguousarray(pair[:, ::-1].swapaxes(1, 2))
        if self._own:
            self.inverses += swapped @ pair
        else:
            if self._count == self._updates.shape[1]:
                self._updates = np.concatenate([self._updates, self._updates], axis=1)
            self._updates[:, self._count : self._count + 2] = pair
            self._count += 2
        return row_products(swapped, row_products(pair, self.gradient))
