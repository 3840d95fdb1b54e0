"""The Newton step under a lasso: an active-set method on the quadratic model."""

import numpy as np

from largemargin.runtime.arrays import Matrix, Vector
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.systems import DualSystem, Hessians

_FEWEST_ENTRANTS = 8


def lasso_step(
    system: Hessians | DualSystem,
    gradient: Matrix,
    lasso: Matrix,
    theta: Matrix,
    bold: bool,
) -> tuple[Matrix, Vector]:
    """Where each fit should go, and the fall in its objective that this promises.

    The columns whose gradient most exceeds the lasso join those in use. Any whose
    sign would then change leaves again: all at once if `bold`, which is quick but may
    not go downhill, or else the first on the way.
    """
    excess = np.abs(gradient) - lasso * (1 + 1e-9)
    excess[(theta != 0) | (lasso == 0)] = 0.0
    most = max(_FEWEST_ENTRANTS, np.count_nonzero(theta, axis=1).max() // 2)
    bar = np.sort(excess, axis=1)[:, [-min(most, theta.shape[1])]]
    entering = (excess > 0) & (excess >= bar)
    sign = np.where(entering, -np.sign(gradient), np.sign(theta))
    sign[lasso == 0] = 0

    target, live = theta.copy(), np.arange(len(theta))
    live_system, at, slope = system, theta, gradient
    while True:
        free = (sign != 0) | (lasso[live] == 0)
        step = -live_system.solver(free)((slope + lasso[live] * sign) * free)
        crossing = sign * (at + step) < 0
        target[live] = at + step
        if not (going := crossing.any(axis=1)).any():
            break
        if not going.all():
            live, live_system = live[going], live_system.for_fits(going)
            at = at[going]
            step = step[going]
            sign = sign[going]
            crossing = crossing[going]
        if not bold:
            reach = np.where(crossing, -at / step, np.inf)
            first = reach.min(axis=1, keepdims=True)
            at, crossing = at + first * step, reach <= first
        at, sign = at * ~crossing, sign * ~crossing
        slope = gradient[live] + live_system.times(at - theta[live])

    moved = target - theta
    promised = row_dots(lasso, np.abs(theta) - np.abs(target)) - row_dots(
        gradient, moved
    )
    if bold:
        # A small promise must be real, since it ends the fit.
        astray = ~(promised >= 0.6 * row_dots(moved, system.times(moved)))
        astray &= ((theta != 0) & (target == 0)).any(axis=1)
        if astray.any():
            target[astray], promised[astray] = lasso_step(
                system.for_fits(astray),
                gradient[astray],
                lasso[astray],
                theta[astray],
                False,
            )
    return target, promised
