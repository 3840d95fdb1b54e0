"""The learning curve, against new samples from a known population."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit, three_classes
from scipy.special import expit

from largemargin import DataWarning, InputError
from largemargin.studies.diagnostics import learning_curve as module


def population(n, seed, intercept=0.0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("x")
    return x.assign(y=rng.random(n) < expit(intercept + 1.5 * x.x0 + x.x1))


def truth(n):
    """The error, and the share of changed decisions, of least squares on n rows."""
    new, decisions = population(4000, 0), []
    for seed in range(1, 61):
        data = population(n, seed)
        x, x_new = (d.assign(y=1.0).to_numpy() for d in (data, new))
        decisions.append(x_new @ np.linalg.lstsq(x, 2.0 * data.y - 1, None)[0] > 0)
    changed = np.mean([np.mean(a != b) for a, b in combinations(decisions, 2)])
    return np.mean(decisions != new["y"].to_numpy()), changed


@pytest.fixture(scope="module")
def curve():
    fit = quick_fit("y ~ .", population(1000, 100), "squared", penalty=1e-6)
    return fit.learning_curve([200, 400])


def test_the_curve_and_its_extrapolation_match_new_samples(curve):
    error, changed = truth(400)
    assert curve.loc[400, "error"] == pytest.approx(error, abs=0.04)
    assert curve.loc[400, "changed"] == pytest.approx(changed, rel=0.2)
    at_four_times = truth(4000)[1]
    assert curve.changed_at(4000) == pytest.approx(at_four_times, rel=0.2)
    assert 4000 / 1.5 < curve.rows_needed(at_four_times) < 4000 * 1.5
    assert "extrapolation" in repr(curve) and curve.rows_needed(0.5) == 200


def test_the_plot_shows_the_table_and_the_extrapolation(curve):
    axes = curve.plot().axes
    for ax, name in zip(axes, ["error", "auc", "changed"], strict=True):
        np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), curve[name])
    rows, share = axes[2].lines[-1].get_xydata()[-1]
    assert (rows, share) == pytest.approx((4000, curve.changed_at(4000)))


def test_decisions_that_are_nearly_all_the_same_are_not_called_stable():
    fit = quick_fit("y ~ x0", population(1500, 1, -4.5), penalty=0.05)
    with pytest.raises(InputError, match="threshold"):
        fit.learning_curve([300, 600], n_repetitions=3).rows_needed()
    at_cut = fit.learning_curve([300, 600], n_repetitions=3, threshold=0.03)
    assert (at_cut["changed"] > 0.01).all()


def test_the_samples_and_the_test_rows_share_no_cluster():
    data = three_classes().assign(site=np.arange(150) // 5)
    fit = quick_fit("kind ~ x1 + x2", data, groups="site")
    parts = module._split(fit._fit.training.sample, 8, np.random.default_rng(0))
    sites = [set(data["site"][rows]) for rows in parts]
    assert list(map(len, sites)) == [8, 8, 14] and len(set.union(*sites)) == 30
    assert fit.learning_curve([21, 40], n_repetitions=2).index.tolist() == [20, 40]


def test_sizes_that_cannot_be_drawn_are_refused():
    with pytest.raises(InputError, match="from 4 to 48"):
        quick_fit("y ~ x", frame()).learning_curve([100])
    with pytest.raises(InputError, match="only 8 rows"):
        quick_fit("y ~ x", frame().assign(y=np.arange(120) < 8)).learning_curve()


def test_a_size_at_which_most_samples_cannot_be_fitted_is_left_out():
    fit = quick_fit("y ~ .", population(1000, 3), penalty=0)
    with pytest.warns(DataWarning, match="half or more failed is left out"):
        curve = fit.learning_curve([30, 200, 400], n_repetitions=10)
    assert curve.index.tolist() == [200, 400]
