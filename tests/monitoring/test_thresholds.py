"""How stable the probabilities are, and the decisions at a threshold."""

import numpy as np
import pytest
from samples import quick_fit, three_classes
from scipy.special import expit
from site_samples import DATA

from largemargin import (
    ArgumentError,
)


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ a + b", DATA)


def test_stability_is_that_of_the_repetitions(fit):
    check = fit.validate(30)
    table = check.stability(0.2)
    probabilities = check._repetitions.probabilities(slice(None))
    p = fit.predict_proba()[1].to_numpy()
    np.testing.assert_allclose(table["mape"], np.abs(probabilities - p).mean(axis=0))
    # The repetitions' own classes were counted apart from these probabilities.
    np.testing.assert_allclose(check.stability(0.5)["changed"], check.rows["flip_rate"])
    assert abs(p[table["changed"] > 0.3] - 0.2).max() < 0.03
    assert "at 0.2" in check.plot_stability(0.2).axes[2].get_title()
    several = quick_fit("kind ~ .", three_classes()).validate(3)
    with pytest.raises(ArgumentError, match="two classes"):
        several.stability(0.2)


@pytest.mark.slow
def test_the_mape_is_that_of_real_samples_of_a_rare_outcome():
    """Much of it is the base rate's, which a bootstrap within classes would miss."""

    def fitted(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=500)
        data = {"x": x, "y": rng.random(500) < expit(0.5 * x - 2.5)}
        return quick_fit("y ~ x", data, n_resamples=2, folds=2), x

    fits = [fitted(seed) for seed in range(150)]
    probabilities = np.array(
        [fit.predict_proba({"x": fits[0][1]})[True] for fit, _ in fits]
    )
    real = np.abs(probabilities - probabilities.mean(axis=0)).mean()
    found = np.mean(
        [fit.validate(40).stability()["mape"].mean() for fit, _ in fits[:5]]
    )
    assert found == pytest.approx(real, rel=0.15)
