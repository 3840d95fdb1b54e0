"""The simulated examples of the paper."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.checks import check_choice, check_count, check_seed
from largemargin.runtime.choices import ScenarioName
from largemargin.runtime.limits import MAX_ROWS
from largemargin.runtime.streams import Stream

_Rows = tuple[Matrix, Vector]


def _gaussians(
    n: int, rng: np.random.Generator, mean: float, positive_variance: float = 1.0
) -> _Rows:
    y = rng.choice([-1, 1], n)
    spread = np.where(y > 0, np.sqrt(positive_variance), 1.0)
    return mean * y[:, None] + spread[:, None] * rng.standard_normal((n, 2)), y


def _disc(n: int, rng: np.random.Generator, share: float, beyond: float = 0) -> _Rows:
    """Flip `share` of the labels among the rows with ``|x2| >= beyond``."""
    radius, angle = np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    x = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    y = np.where(x[:, 1] >= 0, 1, -1)
    exposed = np.flatnonzero(np.abs(x[:, 1]) >= beyond)
    y[rng.choice(exposed, round(share * len(exposed)), replace=False)] *= -1
    return x, y


def _diamond(n: int, rng: np.random.Generator) -> _Rows:
    total, difference = rng.uniform(-2, 2, (2, n))
    x = np.column_stack([total + difference, total - difference]) / 2
    return x, np.where(rng.random(n) < expit(3 * total), 1, -1)


_GENERATORS: dict[str, Callable[[int, np.random.Generator], _Rows]] = {
    "toy": partial(_gaussians, mean=0.5),
    "gaussian": partial(_gaussians, mean=0.8),
    "sim1": partial(_disc, share=0.15),
    "sim2": partial(_disc, share=0.25),
    "sim3": partial(_disc, share=0.8, beyond=0.7),
    "sim4": _diamond,
    "nonlinear": partial(_gaussians, mean=1.0, positive_variance=2.0),
}
SCENARIOS = tuple(_GENERATORS)


def simulate(
    name: ScenarioName, n: int = 100, random_state: int | np.random.Generator | None = 0
) -> pd.DataFrame:
    """Draw a sample from one of the paper's examples.

    Parameters
    ----------
    name : str
        ``"toy"`` (section 3.2), ``"gaussian"`` (5.1)
            Equally likely normal classes with unit variances, and both means at
            0.5 y or at 0.8 y.
        ``"sim1"``, ``"sim2"``, ``"sim3"`` (5.2)
            Uniform on the unit disc, with y the sign of x2. Then 15% of the labels
            are flipped; or 25%; or 80% of those with ``|x2| >= 0.7``.
        ``"sim4"`` (5.2)
            Uniform on ``|x1| + |x2| <= 2``, with log odds ``3 (x1 + x2)``.
        ``"nonlinear"`` (A.2)
            Normal classes with both means at y, and variance 2 for y = 1.
    n : int, default 100
        The number of rows.
    random_state : int, Generator or None, default 0
        Fixes the sample.

    Returns
    -------
    DataFrame
        The columns ``x1``, ``x2`` and ``y``, which is -1 or 1.

    Examples
    --------
    >>> from largemargin.studies import simulate
    >>> data = simulate("sim1", 200)
    >>> int((data["y"] * data["x2"] < 0).sum())
    30
    """
    generate = _GENERATORS[check_choice("name", name, SCENARIOS)]
    rng = Stream.SCENARIO.generator(check_seed(random_state))
    x, y = generate(check_count("n", n, 1, MAX_ROWS), rng)
    return pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "y": y})
