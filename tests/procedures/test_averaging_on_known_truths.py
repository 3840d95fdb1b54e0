"""An average against known truths: curves, neutral factors, pairs and advice."""

import numpy as np
import pandas as pd
import pytest
import truths
from samples import frame, quick_fit
from scipy.special import expit

from largemargin import (
    ArgumentError,
    DataWarning,
    FormulaError,
    average_classifiers,
    load,
)

QUICK = {"n_resamples": 10, "progress": False}


def normal(n, width=2, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, width))).add_prefix(
        "x"
    )


def outcome(data, odds, seed=1):
    return data.assign(
        y=1 * (np.random.default_rng(seed).random(len(data)) < expit(odds))
    )


@pytest.mark.parametrize(
    ("shape", "at", "tolerance"),
    [
        (lambda x: 0.5 * x**2 - 2, [-2.5, 0, 2.5], 0.1),
        (lambda x: 2.0 * (x > 0.5) - 1.5, [0.25, 0.75], 0.05),
        (lambda x: 3.0 * (x > 1.96) - 2, [1, 2.5], 0.1),
    ],
)
def test_with_many_rows_a_curve_follows_tails_and_steps(shape, at, tolerance):
    data = normal(20_000)
    result = average_classifiers(
        "y ~ s(x0)", outcome(data, shape(data["x0"])), n_resamples=2
    )
    found = result.predict_proba({"x0": at})[1]
    np.testing.assert_allclose(found, expit(shape(np.array(at))), atol=tolerance)
    assert {f"s(x0)[rank{k}]" for k in range(1, 13)} < set(result.params.index)


def test_a_curve_of_tiny_values_and_of_times():
    data = outcome(normal(300), normal(300)["x0"] ** 2 - 1)
    data["p"] = 10.0 ** -np.random.default_rng(1).uniform(0, 180, 300)
    assert np.isfinite(quick_fit("y ~ s(p)", data).decision_function()).all()
    days = np.round(90 * data["x0"])
    expected = quick_fit("y ~ s(t)", data.assign(t=days)).decision_function()
    stay = pd.to_timedelta(days, unit="D")
    day = pd.Timestamp("2020-07-01") + stay
    for t in (stay, day, day.dt.tz_localize("UTC"), day.dt.date, day.dt.to_period("D")):
        rows = pd.DataFrame({"t": t, "y": data["y"]})
        fit = load(quick_fit("y ~ s(.)", rows).save("r.zip"))
        np.testing.assert_allclose(fit.decision_function(rows), expected, atol=1e-6)
        assert len(fit.effects()) == 1 and fit.scorecard().attrs["max_error"] < 0.01
        assert len(fit.plot_effects().axes) == 1 and fit.drift(rows)["psi"].max() < 1e-9


def test_values_far_outside_the_training_range_are_warned_of():
    data = frame().assign(height=lambda d: 1.7 + 0.1 * d["x"])
    fit = load(quick_fit("y ~ s(height) + z", data).save("r.zip", rows=False))
    fit.predict(data.assign(height=data["height"] + 0.2))
    with pytest.warns(
        DataWarning,
        match=r"in 'height' \(120 row\(s\); about 1.4 to [\d.]+ in training\)\.",
    ):
        fit.predict(data.assign(height=100 * data["height"]))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + g + h", {}),
        ("y ~ x * g + g:h + h", {"weights": 1 + np.arange(240) % 3}),
        ("y ~ s(x) * h + C(g, contr.helmert)", {"groups": np.arange(240) // 4}),
        ("kind ~ x + g + h", {}),
        ("y ~ x + g", {"kernel": "rbf"}),
        ("y ~ x + g", {"l1_ratio": [0, 0.5], "losses": ["logistic"]}),
        ("y ~ s(x) + g + h", {"interactions": True, "penalty_factor": {"h": 0}}),
    ],
)
def test_an_average_does_not_depend_on_the_names_of_levels(formula, options):
    rng = np.random.default_rng(0)
    data = frame(240).assign(
        g=rng.choice(list("abcde"), 240), h=rng.choice(["u", "v"], 240)
    )
    data = outcome(data, data["x"] * (1 + (data["h"] == "u")) + 2 * (data["g"] == "a"))
    data["kind"] = data["y"] + (data["z"] > 3.5)
    renamed = data.replace({"g": {"a": "z", "c": "Q"}, "h": {"u": "w"}})
    first, second = (
        average_classifiers(
            formula, rows, n_resamples=2, penalty=[0.01, 0.3], **options
        )
        for rows in (data, renamed)
    )
    np.testing.assert_allclose(
        first.predict_proba(data), second.predict_proba(renamed), atol=2e-4
    )
    if "kernel" not in options:
        parts = (
            first.contributions().T.groupby(level=0).sum().T
            if "kind" in formula
            else first.contributions().sum(axis=1)
        )
        np.testing.assert_allclose(parts, first.decision_function(), atol=1e-9)


def test_a_factor_is_a_ridge_on_all_its_dummies():
    from sklearn.linear_model import LogisticRegression

    data = frame(200)
    result = average_classifiers("y ~ g", data, ["logistic"], penalty=0.2, **QUICK)
    theirs = LogisticRegression(C=1 / 40, tol=1e-10).fit(
        2**0.5 * pd.get_dummies(data["g"]), data["y"]
    )
    contrasts = theirs.coef_[0, 1:] - theirs.coef_[0, 0]
    ratios = result.params[["g[T.b]", "g[T.c]"]] / contrasts
    assert ratios.iloc[0] == pytest.approx(ratios.iloc[1], rel=1e-4)


@pytest.mark.slow
def test_a_pair_with_no_main_effects_is_found_and_noise_is_not():
    assert all(
        truths.lone_pair(1.0, seed) == {"first": True, "others": False}
        for seed in range(3)
    )
    runs = pd.DataFrame(
        [truths.cost_of_pairs((600, 10, 0.5), seed) for seed in range(6)]
    ).mean()
    assert runs["pairs"] < 1.01 * runs["additive"] and runs["reported"] < 0.2


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"weights": 1 + np.arange(500) % 2, "missing": "impute"}),
        ("y", {"groups": np.arange(500) // 5, "class_weight": "balanced"}),
        ("I(y * (1 + (x2 > 0)))", {}),
    ],
)
def test_everything_works_with_pairs(response, options):
    data = normal(500, 3).assign(g=np.resize(list("abc"), 500))
    data = outcome(data, 2.5 * data["x0"] * (data["g"] == "a") + data["x1"] - 0.5)
    data.loc[::11, "x1"] = np.nan if "missing" in options else 0.0
    result = average_classifiers(
        f"{response} ~ s(.)",
        data,
        interactions=True,
        penalty=[0.003, 0.1],
        **QUICK,
        **options,
    )
    assert set(result.interactions.index[0]) == {"x0", "g"} and "x0 and g" in str(
        result
    )
    assert result.interactions.columns.tolist() == ["size", "same_sign"]
    weights = result._fit.training.task.weights
    by_hand = np.average(
        result.predict_proba(data.assign(x0=1.0)), axis=0, weights=weights
    )
    found = result.effect_curve("x0", at=1.0)["estimate"]
    np.testing.assert_allclose(found, by_hand[-len(found) :])
    sizes = result.importance()["estimate"]
    assert sizes[["x0", "g"]].min() > result.interactions["size"].iloc[0] / 2
    assert len(result.plot_interactions().axes) == len(result.interactions)
    loaded = load(result.save("r.zip", rows=False))
    assert loaded.interactions.equals(result.interactions)
    assert loaded.predict_interval(data).equals(result.predict_interval(data))
    assert result.validate(2).table.loc["auc", "honest"] > 0.7
    if response == "y":
        size = np.sqrt(np.cov(result.contributions()["x0:g"], aweights=weights, ddof=0))
        assert result.interactions["size"].iloc[0] == pytest.approx(size)


def test_what_cannot_have_pairs_says_so():
    for options in [{"kernel": "rbf"}, {"l1_ratio": 1}, {"interactions": "yes"}]:
        with pytest.raises(ArgumentError, match="interactions"):
            average_classifiers(
                "y ~ x + z", frame(), **{"interactions": True} | options
            )
    written = average_classifiers("y ~ x * z", frame(), interactions=True, **QUICK)
    assert written.interactions.empty and len(written.params) == 4
    with pytest.raises(FormulaError, match="interactions=True"):
        quick_fit("y ~ s(.)**2", frame())
    with pytest.raises(FormulaError, match=r"g \+ s\(x\):g"):
        quick_fit("y ~ s(x, by=g)", frame())


def test_a_penalty_factor_of_0_frees_an_imputed_curve():
    data = frame(400).assign(x=lambda d: d["x"].mask(d.index % 10 == 0))
    by_name, by_term = (
        quick_fit(
            "y ~ s(x) + z", data, penalty=1e3, penalty_factor=given, missing="impute"
        )
        for given in ({"x": 0}, {"s(x)": 0, "x[missing]": 0})
    )
    assert by_name.params.equals(by_term.params)
