"""``special=``: codes stay out of a column's terms, and each has its own effect."""

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, notes_of, quick_fit
from scipy.special import expit

from largemargin import (
    ArgumentError,
    DataError,
    DataWarning,
    average_classifiers,
    fit_classifier,
    load,
)
from largemargin.estimator import StableClassifier

SPECIAL = {"z": [-9, 99999999]}


def coded(n=300, seed=0, codes=(-9, 99999999), gaps=False):
    """The first code mostly has the class 1, and the second mostly the class 0."""
    data, row = frame(n, seed), np.arange(n)
    for at, code in enumerate(codes):
        has_code = row % 10 == at
        data.loc[has_code, "z"] = code
        data.loc[has_code, "y"] = 1 * ((row[has_code] % 50 < 10) == at)
    return data.assign(z=data["z"].mask(gaps & (row % 10 == 5)))


def test_it_is_a_regression_with_a_dummy_for_each_code():
    data = coded()
    fit = fit_classifier("y ~ x + z", data, penalty=1e-9, special=SPECIAL)
    is_code = np.equal.outer(data["z"].to_numpy(), SPECIAL["z"])
    z = data["z"].mask(is_code.any(axis=1))
    x = sm.add_constant(np.c_[data["x"], z.fillna(z.median()), is_code])
    theirs = sm.Logit(data["y"], x).fit(disp=0)
    assert fit.params.index[-2:].tolist() == ["z[-9]", "z[99999999]"]
    np.testing.assert_allclose(fit.params, theirs.params, atol=1e-4)
    effects = fit.effects("decision", variables="z")["estimate"]["z"]
    from_median = theirs.params.iloc[2] * (z.median() - z.mean())
    np.testing.assert_allclose(
        effects[["observed to code -9", "observed to code 99999999"]],
        theirs.params.iloc[3:] + from_median,
        atol=1e-4,
    )
    assert "-9 in 'z' (30)" in notes_of(fit) and "look like" not in notes_of(fit)


@pytest.mark.parametrize(
    "term",
    [
        "s(z)",
        "bs(z, df=4)",
        "log(z) * g",
        "pd.qcut(z, 3)",
        "scale(z) + I(z.fillna(2)**2)",
    ],
)
def test_terms_learn_from_the_amounts_alone_and_sql_and_files_agree(term):
    data, other = coded(gaps=True), coded(gaps=True, codes=(0.5, 7))
    untouched, options = data.copy(), {"missing": "impute", "n_resamples": 5}
    fit = quick_fit(f"y ~ x + {term}", data, special=SPECIAL, **options)
    same = quick_fit(f"y ~ x + {term}", other, special=[0.5, 7], **options)
    np.testing.assert_allclose(fit.params, same.params, atol=1e-9)
    expected = fit.decision_function()
    np.testing.assert_allclose(fit.decision_function(data), expected)
    for rows in (True, False):
        loaded = load(fit.save("r.zip", rows=rows))
        np.testing.assert_allclose(loaded.decision_function(data), expected)
    engine = duckdb.connect()
    engine.register("applicants", data.reset_index())
    found = engine.sql(fit.to_sql("applicants", keep="index")).df().sort_values("index")
    np.testing.assert_allclose(found["decision"], expected, atol=1e-9)
    assert data.equals(untouched)


def test_a_curve_and_the_imputed_value_are_those_of_the_amounts():
    data = coded(gaps=True)
    fit = quick_fit("y ~ s(z)", data, special=SPECIAL, missing="impute")
    amounts = data[data["z"].between(1, 5)]
    plain = quick_fit("y ~ s(z)", amounts)._fit.coding.encoder
    encoder = fit._fit.coding.encoder
    theirs = plain.encode(amounts[["z"]])[0]
    np.testing.assert_allclose(encoder.encode(amounts[["z"]])[0][:, :-3], theirs)
    assert encoder.imputation.values["z"] == amounts["z"].median()
    assert fit.effect_curve("z").index.max() < 5
    with pytest.warns(DataWarning, match="far outside.*about 1 to 5"):
        fit.predict({"z": [5000]})


@pytest.mark.parametrize("dtype", ["int8", "Int64", "float32", "category", object])
def test_new_rows_may_hold_the_code_in_any_numeric_type(dtype):
    data = coded(codes=[-9]).assign(z=lambda rows: rows["z"].round().astype(int))
    fit = quick_fit("y ~ x + s(z)", data, special={"z": -9})
    found = fit.decision_function(data.astype({"z": dtype}))
    np.testing.assert_allclose(found, fit.decision_function())


def test_a_code_that_training_lacks_is_scored_as_the_median_with_warnings():
    data = coded(codes=[-9])
    with pytest.warns(DataWarning, match="No training row has .* 99999999 in 'z'"):
        fit = quick_fit("y ~ z", data, special=SPECIAL)
    with pytest.warns(DataWarning, match="scored as if they had the median"):
        found = fit.decision_function(
            {"z": [99999999, data["z"][data["z"] > 0].median()]}
        )
    assert found[0] == found[1]


def test_drift_gives_each_code_a_bin():
    fit, new = quick_fit("y ~ x + s(z)", coded(600), special=SPECIAL), coded(600, 1)
    swapped = new.assign(z=new["z"].replace(-9, 99999999))
    for result in (fit, load(fit.save("r.zip", rows=False))):
        assert "There is" not in repr(result.drift(new))
        table = result.drift(swapped)
        assert table.loc["z", "outside"] < 0.01 and "(psi above 0.25) in 'z'" in repr(
            table
        )


def test_an_average_recovers_each_codes_risk_and_plots_it():
    rng = np.random.default_rng(0)
    x, income = rng.normal(size=3000), rng.lognormal(4, 0.5, 3000).round()
    kind = rng.choice(3, 3000, p=[0.7, 0.15, 0.15])
    log_odds = x + np.choose(kind, [4 - np.log(income), 1.5, -1.5])
    income = np.choose(kind, [income, -9, 99999999])
    data = pd.DataFrame(
        {"x": x, "income": income, "y": rng.random(3000) < expit(log_odds)}
    )
    special = {"income": SPECIAL["z"]}
    result = average_classifiers(
        "y ~ x + s(income)", data, special=special, n_resamples=5
    )
    found = result.predict_proba({"x": [0, 0], "income": special["income"]})[True]
    np.testing.assert_allclose(found, expit([1.5, -1.5]), atol=0.06)
    (ax,) = result.plot_effects("income").axes
    assert [each.get_text() for each in ax.get_xticklabels(True)] == ["-9", "99999999"]
    assert ax.get_xlim()[1] < 1000
    drawn = ax.lines[-2].get_ydata()
    np.testing.assert_allclose(
        drawn, result.effect_curve("income", at=special["income"])["estimate"]
    )


def test_an_estimator_takes_codes():
    data = coded()
    options = {"losses": ["logistic"], "penalty": 0.01, "n_resamples": 5}
    model = StableClassifier(special={"x1": SPECIAL["z"]}, **options)
    model.fit(data[["x", "z"]].to_numpy(), data["y"])
    expected = quick_fit("y ~ x + z", data, special=SPECIAL).params
    np.testing.assert_allclose(model.result_.params, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "special", "error", "words"),
    [
        ("y ~ z", {"Z": [-9]}, ArgumentError, "not a predictor.*Did you mean 'z'"),
        ("y ~ z", {"y": [0]}, ArgumentError, "not a predictor"),
        ("y ~ g", {"g": [-9]}, ArgumentError, "numeric predictors"),
        ("y ~ C(k)", {"k": [1]}, ArgumentError, "numeric predictors"),
        ("y ~ g", [-9], ArgumentError, "there is none"),
        ("y ~ z", {"z": ["-9"]}, ArgumentError, "finite numbers"),
        ("y ~ z", {"z": [np.nan]}, ArgumentError, "missing='impute'"),
        ("y ~ z", "z", ArgumentError, "finite numbers"),
        ("y ~ k", {"k": [0, 1]}, DataError, "nothing but special codes"),
        ("y ~ narrow", [99999999], ArgumentError, "float32.* as 100000000"),
    ],
)
def test_bad_codes_are_refused(formula, special, error, words):
    data = coded().assign(k=[0, 1] * 150, narrow=lambda d: d["z"].astype("float32"))
    with pytest.raises(error, match=words):
        quick_fit(formula, data, special=special)


@pytest.mark.parametrize(
    ("amounts", "codes", "is_noted"),
    [
        (np.arange(40, 900, 7), [99999999], True),
        (np.arange(40, 900, 7), [-9, -8, -7, 9999], True),
        (np.arange(-50, 50), [-999], True),
        (np.arange(1, 300), [-1], True),
        (np.arange(1, 6), [9], True),
        (np.arange(10, 9000, 50), [365243], True),
        (np.arange(18, 95), [99], False),
        (np.arange(0, 4), [-1], False),
        (np.arange(900, 950), [0], False),
        (np.arange(0, 50), [100], False),
    ],
)
def test_a_value_that_looks_like_a_code_is_noted(amounts, codes, is_noted, recwarn):
    z = np.r_[np.repeat(codes, 8), np.resize(amounts, 200 - 8 * len(codes))]
    data = frame(200).assign(z=z)
    notes = notes_of(quick_fit("y ~ x + z", data, n_resamples=2))
    assert [f"{code} in 'z' (8 rows)" in notes for code in codes] == [is_noted] * len(
        codes
    )
    handled = " + ".join(f"I(z == {code})" for code in codes)
    assert "look like" not in notes_of(
        quick_fit(f"y ~ z + {handled}", data, n_resamples=2)
    )


def test_a_list_of_codes_survives_update_and_a_code_is_no_extrapolation():
    fit = quick_fit("y ~ x + z", coded(), special=SPECIAL["z"], n_resamples=5)
    assert "z[-9]" in fit.update(". ~ . - x").params
    assert "extrapolation" not in repr(fit.effects(contrasts={"z": (3, -9)}))


@pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
def test_the_plot_of_effects_shows_a_missing_value():
    data = coded()
    row = np.arange(len(data))
    data = data.assign(
        z=data["z"].mask(row % 7 == 0),
        g=data["g"].mask(row % 5 == 0),
        flag=pd.Series(row % 2 == 0, dtype="boolean").mask(row % 9 == 0),
        grade=pd.Categorical.from_codes(row % 4 - 1, ["a", "b", "c"]),
        day=pd.Series(pd.date_range("2020", periods=len(row))).mask(row % 11 == 0),
    )
    formula = "y ~ s(z) + g + flag + grade + s(day)"
    fit = quick_fit(formula, data, special=SPECIAL, missing="impute")
    figure = fit.plot_effects()
    for ax in figure.axes:
        labels = ax.get_xticklabels(which="both")
        assert sum("missing" in label.get_text() for label in labels) == 1
        points = [line for line in ax.lines if line.get_markersize() == 5][-1]
        name = ax.get_xlabel()
        blank = data.assign(**{name: data[name].mask(row >= 0)})
        expected = fit.predict_proba(blank)[1].mean()
        assert points.get_ydata()[-1] == pytest.approx(expected, abs=1e-3)
    assert len(figure.axes) == 5


def test_a_code_is_not_ranked_among_the_levels_of_a_monotone_factor():
    data = coded(codes=[-9]).assign(z=lambda d: d["z"].round())
    with pytest.raises(ArgumentError, match="special code would be ordered"):
        average_classifiers(
            "y ~ x + C(z)", data, special=[-9], monotone={"z": "increasing"}
        )


def test_a_code_that_has_one_class_only_is_noted():
    data = coded(codes=[-9])
    data.loc[data["z"] == -9, "y"] = 0
    fit = quick_fit("y ~ x + z", data, special={"z": [-9]})
    assert "'-9' of 'z' (30 row(s), all 0)" in notes_of(fit)
