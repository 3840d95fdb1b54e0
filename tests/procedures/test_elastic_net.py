import numpy as np
import pandas as pd
import pytest
from oracles import convex_optimum, objective
from samples import Steep, frame, quick_fit, three_classes
from sklearn.linear_model import LogisticRegression

from largemargin import (
    ArgumentError,
    DataWarning,
    SizeError,
    average_classifiers,
    fit_classifier,
    select_classifier,
)
from largemargin.datasets import load_colon


def wide(n=40, d=120, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, d))
    x[:, :3] += 1.5 * (np.arange(n) % 2)[:, None]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return pd.DataFrame(x).add_prefix("x").assign(y=np.arange(n) % 2)


@pytest.mark.filterwarnings(
    "ignore:.*penalty.*deprecated", "ignore:Inconsistent values"
)
def test_the_logistic_path_is_scikit_learns():
    data = wide(80, 10)
    path = fit_classifier("y ~ .", data, l1_ratio=0.7, n_resamples=2).coef_path()
    elastic = {"penalty": "elasticnet"} if LogisticRegression().penalty == "l2" else {}
    for penalty, row in path.iloc[6:-1:4].iterrows():
        model = LogisticRegression(
            C=1 / (80 * penalty),
            l1_ratio=0.7,
            solver="saga",
            tol=1e-10,
            max_iter=10**5,
            **elastic,
        ).fit(data.drop(columns="y"), data["y"])
        np.testing.assert_allclose(
            row, np.r_[model.intercept_, model.coef_[0]], atol=1e-5
        )
        assert ((row.iloc[1:] == 0) == (model.coef_[0] == 0)).all()


def test_each_losses_grid_starts_where_no_column_is_left():
    result = select_classifier("y ~ .", wide(41), l1_ratio=0.8, n_resamples=5)
    for fit in result.fits.values():
        counts = (fit.coef_path().iloc[:, 1:] != 0).sum(axis=1)
        assert counts.iloc[-1] == 0 < counts.iloc[-2]
        assert result.table.loc[fit.loss.label, "n_columns"] == counts[fit.penalty] > 0


@pytest.mark.parametrize("loss", ["dwd", "hinge"])
def test_weights_clusters_and_classes_reach_the_optimum(loss):
    data, weights = three_classes().round(), 1.0 + np.arange(150) % 3
    options = {"weights": weights, "groups": np.arange(150) // 3, "standardize": False}
    fit = quick_fit("kind ~ .", data, loss, l1_ratio=0.6, **options)
    for label, theta in fit.params.items():
        y = np.where(data["kind"] == label, 1, -1)
        setting = data[["x1", "x2"]].to_numpy(), y, weights / 2, 0.01, 0.6
        best = objective(loss, convex_optimum(loss, *setting), *setting)
        assert objective(loss, theta.to_numpy(), *setting) == pytest.approx(
            best, rel=1e-7
        )


def test_an_own_loss_without_curvature_gets_exact_zeros():
    data, options = wide(60, 8), {"l1_ratio": 1, "n_resamples": 3}
    own = fit_classifier("y ~ .", data, Steep(1), penalty=0.08, **options).params
    built_in = fit_classifier("y ~ .", data, penalty=0.08, **options).params
    np.testing.assert_allclose(own, built_in, atol=1e-4)
    assert (own == 0).equals(built_in == 0) and (own == 0).any()
    with pytest.raises(SizeError, match="subgradient"):
        fit_classifier("y ~ .", wide(20, 300), Steep(), **options)


@pytest.mark.parametrize("resample", ["exponential", "jackknife"])
def test_frequencies_and_the_stability_index_follow_from_the_draws(resample):
    data = frame().assign(noise=np.random.default_rng(1).normal(size=120))
    fit = quick_fit("y ~ .", data, penalty=0.04, l1_ratio=1, resample=resample)
    used, table = fit.draws.iloc[:, 1:] != 0, fit.selection_frequencies()
    np.testing.assert_allclose(table["frequency"], used.mean())
    either = used.filter(like="g[").any(axis=1).mean()
    np.testing.assert_allclose(
        table.loc[table["term"] == "g", "term_frequency"], either
    )
    share = used.to_numpy().mean()
    assert f"index {1 - used.var().mean() / (share * (1 - share)):.2f}" in str(fit)
    with pytest.raises(ArgumentError, match="selection_frequencies"):
        fit.confint()
    assert fit.tidy()["conf.low"].isna().all()


def test_a_fit_with_no_column_is_never_chosen_in_silence():
    with pytest.warns(DataWarning, match="no nonzero coefficient"):
        select_classifier("y ~ .", frame(), l1_ratio=1, penalty=100)
    noise = wide(60, 8).drop(columns=["x0", "x1", "x2"])
    assert fit_classifier("y ~ .", noise, l1_ratio=1).params.iloc[1:].any()
    with pytest.raises(ArgumentError, match="with a kernel"):
        quick_fit("y ~ .", frame(), l1_ratio=0.5, kernel="rbf")


def test_ridge_candidates_are_the_same_beside_lasso_ones():
    options = {"losses": ["logistic"], "penalty": [0.05, 0.2], "n_resamples": 5}
    ridge, both = (
        average_classifiers("y ~ .", wide(), l1_ratio=r, **options) for r in (0, [0, 1])
    )
    assert both.weights["l1_ratio"].tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(
        both.candidates["log_loss"][:2], ridge.candidates["log_loss"], 1e-3
    )


def test_the_colon_data_stay_readable():
    colon = load_colon()
    assert colon.shape == (62, 2001)
    fit = fit_classifier("tissue ~ .", colon, l1_ratio=1, n_resamples=10)
    kept = fit.params.index[fit.params != 0]
    rows = [line.split()[0] for line in str(fit).splitlines() if line.startswith("g")]
    sizes = fit.params[kept[1:]].abs() * colon[kept[1:]].std()
    assert (
        rows == sizes.sort_values(ascending=False).index.tolist()
        and len(str(fit).splitlines()) < 80
    )
    assert len(fit.plot_path().get_legend().get_texts()) <= 9
    assert len(fit.plot_frequencies().get_yticklabels()) == 20
    assert "Which columns" in fit.report("colon.html").read_text()
