"""Small frames, and quick calls to run on them."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin import Loss, fit_classifier, select_classifier

QUICK = {"penalty": 0.01, "n_resamples": 50}
quick_fit = partial(fit_classifier, **QUICK)
quick_selection = partial(select_classifier, **QUICK)


def frame(n=120, seed=0):
    """Two numbers, a factor and a 0/1 response that depends on all three."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.uniform(1, 5, n)
    g = rng.choice(["a", "b", "c"], n)
    y = rng.logistic(size=n) < 2 * x + z - 3 + (g == "b")
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y.astype(int)})


def three_classes(n=150, seed=0):
    rng = np.random.default_rng(seed)
    codes = np.arange(n) % 3
    x = np.array([[0, 0], [2.5, 0], [1, 2.5]])[codes] + rng.normal(size=(n, 2))
    kind = np.array(["ash", "birch", "cedar"])[codes]
    return pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "kind": kind})


class Steep(Loss):
    """A loss of a user's own."""

    def __init__(self, rate=2):
        self.rate = rate

    def value(self, u):
        return np.logaddexp(0, -self.rate * u)

    def slope(self, u):
        return -self.rate * expit(-self.rate * u)


def assert_same(fit, reference, rtol=1e-7):
    """The same coefficients, draws and errors, whatever the labels."""
    assert fit.nobs == reference.nobs
    np.testing.assert_allclose(fit.params, reference.params, rtol, rtol)
    np.testing.assert_allclose(fit.draws, reference.draws, rtol, rtol)
    np.testing.assert_allclose(
        [fit.cv_error, fit.dbi], [reference.cv_error, reference.dbi], rtol
    )


def notes_of(result):
    return "\n".join(result.notes)
