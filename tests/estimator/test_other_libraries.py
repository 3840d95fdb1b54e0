"""What other libraries assume of us, and we of them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from samples import frame, quick_fit
from sklearn.ensemble import VotingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression

from largemargin.estimator import AveragedClassifier, StableClassifier
from largemargin.runtime import arrays
from largemargin.studies import assess

DATA = frame(200).assign(noise=np.random.default_rng(5).normal(size=200))


@pytest.mark.parametrize(
    "formula", ["x + noise", "x", "s(.)", "noise + I(x**3) + x", "x * noise"]
)
@pytest.mark.parametrize("kind", [StableClassifier, AveragedClassifier])
def test_a_selector_keeps_the_right_column(kind, formula):
    estimator = kind(["logistic"], formula=formula, n_resamples=5)
    selector = SelectFromModel(estimator).fit(DATA[["noise", "x"]], DATA["y"])
    assert list(selector.get_feature_names_out()) == ["x"]


def test_coef_is_in_the_order_of_the_columns():
    X = DATA[["noise", "z", "x"]]
    fitted = StableClassifier(["logistic"], formula="x + noise").fit(X, DATA["y"])
    np.testing.assert_allclose(
        X @ fitted.coef_[0] + fitted.intercept_, fitted.decision_function(X)
    )
    with pytest.raises(AttributeError, match="feature_importances_"):
        _ = fitted.set_params(formula="s(.)").fit(X, DATA["y"]).coef_


class Strict(LogisticRegression):
    """Refuses the names and the labels that XGBoost does."""

    def fit(self, X, y):
        if set("".join(X.columns)) & set("[]<") or y.dtype.kind != "i":
            raise ValueError("no")
        return super().fit(X, y)


def assessed(rivals, response="label", **options):
    data = DATA.assign(label=np.where(DATA["y"], "yes", "no"))
    formula = f"{response} ~ s(x) + z" + " + g" * (response != "g")
    call = {"criteria": ["cv"], "n_repetitions": 2, "n_resamples": 2, "penalty": 0.1}
    return assess(formula, data, ["squared"], rivals=rivals, **call, **options).table


def test_a_rival_that_refuses_names_and_labels_gives_the_same_figures():
    table = assessed({"strict": Strict(), "plain": LogisticRegression()})
    pd.testing.assert_series_equal(
        table.loc["strict"], table.loc["plain"], check_names=False
    )


def test_an_ensemble_is_given_the_weights():
    vote = VotingClassifier([("only", LogisticRegression())], voting="soft")
    table = assessed(
        {"vote": vote, "plain": LogisticRegression()}, class_weight={"yes": 4}
    )
    assert table.loc["vote", "brier"] == pytest.approx(table.loc["plain", "brier"])


@pytest.mark.parametrize(
    ("library", "name", "options"),
    [
        ("xgboost", "XGBClassifier", {}),
        ("lightgbm", "LGBMClassifier", {"verbose": -1}),
        ("catboost", "CatBoostClassifier", {"verbose": 0}),
    ],
)
def test_boosting_libraries_are_rivals(library, name, options):
    rival = getattr(pytest.importorskip(library), name)(n_estimators=20, **options)
    for response in ("label", "I(y > 0)"):
        assert (
            assessed({name: rival}, response, class_weight="balanced").loc[name, "auc"]
            > 0.75
        )
    assert 0 < assessed({name: rival}, "g").loc[name, "brier"] < 2


def test_an_overlay_leaves_the_users_own_artists():
    ax = pyplot.figure().gca()
    point, (line,) = ax.scatter([0.2], [0.7]), ax.plot([0, 1], [1, 1], gid="mine")
    for formula in ("y ~ x", "y ~ z"):
        quick_fit(formula, DATA).plot_roc(ax=ax)
    assert list(ax.collections) == [point] and line in ax.lines
    assert len(ax.get_legend().texts) == 2


@pytest.mark.parametrize("name", ["Int8", "UInt64", "Int128", "UInt128"])
def test_every_polars_integer_is_read(name):
    if not hasattr(pl, name):
        pytest.skip("an older polars")
    counts = np.arange(200) % 50
    data = pl.DataFrame(
        {
            "y": DATA["y"].tolist(),
            "t": pl.Series(counts.tolist(), dtype=getattr(pl, name)),
        }
    )
    assert quick_fit("y ~ t", data).params.equals(
        quick_fit("y ~ t", DATA.assign(t=counts)).params
    )


def test_predictions_do_not_depend_on_the_blocks(monkeypatch):
    fit, new = quick_fit("y ~ s(x) + g * z", DATA), frame(90, 3)
    new.loc[[0, 1, 2, 3, 4, 5, 6, 7, 40], "g"] = None
    asks = [
        fit.predict_proba,
        fit.predict_interval,
        fit.contributions,
        fit.augment,
        fit.metrics,
        fit.drift,
    ]
    whole, dbi = [ask(new) for ask in asks], fit.instability(new)
    monkeypatch.setattr(arrays, "MEMORY_CELLS", 300)
    for ask, expected in zip(asks, whole, strict=True):
        pd.testing.assert_frame_equal(ask(new), expected)
    assert fit.instability(new) == pytest.approx(dbi)
    polars_rows = pl.from_pandas(new)
    np.testing.assert_allclose(fit.predict_proba(polars_rows), whole[0])
