import numpy as np
import pandas as pd
import pytest
from samples import assert_same, frame, notes_of, quick_fit
from sklearn.impute import SimpleImputer

from largemargin import DataError, DataWarning, average_classifiers, load


def gappy(seed=0):
    data, rng = frame(seed=seed), np.random.default_rng(seed)
    data["k"] = pd.array(rng.integers(0, 4, 120), "Int64")
    data["flag"] = pd.array(rng.random(120) < 0.7, "boolean")
    return data.assign(
        **{n: data[n].mask(rng.random(120) < 0.15) for n in ["x", "k", "g", "flag"]}
    )


def test_numbers_are_filled_as_by_scikit_learn():
    data, new, names = gappy(), gappy(1), ["x", "z", "k", "flag"]
    new.loc[::4, "z"] = np.nan
    imputer = SimpleImputer(strategy="median", add_indicator=True).set_output(
        transform="pandas"
    )
    filled = imputer.fit_transform(data[names].astype(float)).assign(y=data["y"])
    fit = quick_fit("y ~ x + z + k + flag", data, missing="impute")
    reference = quick_fit("y ~ .", filled)
    assert_same(fit, reference)
    expected = reference.decision_function(imputer.transform(new[names].astype(float)))
    with pytest.warns(DataWarning, match="in 'z', which had none in training"):
        np.testing.assert_allclose(fit.decision_function(new), expected)
    assert fit.params.index[-3:].tolist() == [
        "x[missing]",
        "k[missing]",
        "flag[missing]",
    ]
    assert "intervals ignore the imputation" in notes_of(fit) and data.equals(gappy())


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_factors_gap_is_its_last_level(dtype):
    data = gappy()
    fit = quick_fit("y ~ z * g", data.astype({"g": dtype}), missing="impute")
    by_hand = data.assign(g=data["g"].fillna("other"))
    reference = quick_fit("y ~ z * g", by_hand)
    assert_same(fit, reference)
    np.testing.assert_allclose(
        fit.decision_function(data), reference.decision_function()
    )
    assert "g[T.(missing)]" in fit.params


@pytest.mark.parametrize(
    "trained", [frame().assign(k=np.arange(120) % 4, flag=True), gappy()]
)
@pytest.mark.filterwarnings("ignore:There are missing values")
def test_every_new_row_gets_a_prediction_whatever_its_company(trained):
    formula = "y ~ poly(x, 2) + log(z) + C(k) + g + flag"
    fit, new = quick_fit(formula, trained, missing="impute"), gappy(1).head(30)
    together = fit.decision_function(new)
    alone = [fit.decision_function(row).iloc[0] for row in new.to_dict("records")]
    np.testing.assert_allclose(together, alone, equal_nan=False)
    assert fit.predict(dict.fromkeys(["x", "z", "k", "g", "flag"])).notna().all()


def test_rows_without_a_response_are_dropped_and_teach_nothing():
    data = gappy()
    data["y"] = data["y"].mask(data["x"] > 0.5)
    fit = quick_fit("y ~ x", data, missing="impute")
    assert_same(fit, quick_fit("y ~ x", data.dropna(subset="y"), missing="impute"))


def test_it_works_with_the_other_features():
    options = {"missing": "impute", "groups": np.arange(120) // 2, "n_resamples": 10}
    result = average_classifiers("y ~ x + k", gappy(), **options)
    assert len(result.validate(2).rows) == 120 and result.augment()["x"].isna().any()
    assert result.plot_boundaries().axes[0].get_xlabel() == "x"


def test_heavy_dropping_points_to_imputing():
    assert "missing='impute'" in notes_of(quick_fit("y ~ x + g + k", gappy()))
    assert "impute" not in notes_of(quick_fit("y ~ x", gappy()))
    with pytest.raises(DataError, match="'empty' has no value"):
        quick_fit("y ~ x + empty", gappy().assign(empty=np.nan), missing="impute")


@pytest.mark.parametrize(
    "term", ["pd.qcut(x, 4)", "bs(x, df=5)", "I(x > x.quantile(0.3))"]
)
def test_bins_and_knots_are_learned_from_observed_values(term):
    data = frame().assign(x=lambda d: d["x"].mask(d.index < 55))
    imputed, complete = (
        quick_fit(f"y ~ {term}", data, missing=m) for m in ("impute", "drop")
    )
    ours, theirs = (fit._fit.training.sample.x for fit in (imputed, complete))
    np.testing.assert_allclose(ours[55:, :-1], theirs)


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(0):z",
        "np.where(k.isna(), -1, k)",
        "np.nan_to_num(x)",
        "g.fillna('a')",
        "I(log(x**2).fillna(9))",
    ],
)
def test_a_term_that_deals_with_missing_values_sees_them(term):
    data, (own, *rest) = gappy(), term.split(":")
    column = eval(
        own, {"np": np, "log": np.log, "I": np.asarray, **data.astype({"k": float})}
    )
    fit = quick_fit(f"y ~ {term}", data, missing="impute")
    reference = quick_fit("y ~ " + ":".join(["own", *rest]), data.assign(own=column))
    assert_same(fit, reference)
    loaded = load(fit.save("r.zip"))
    np.testing.assert_allclose(
        loaded.decision_function(data), reference.decision_function()
    )
    with pytest.warns(DataWarning, match="use missing='impute'"):
        quick_fit(f"y ~ {term}", data)


@pytest.mark.parametrize(
    "term", ["k.astype('category')", "C(k + 1)", "k.map({1: 'u', 2: 'v'})"]
)
def test_imputing_invents_no_level(term):
    data = frame().assign(k=[1.0, 2.0, np.nan] * 40)
    assert len(quick_fit(f"y ~ {term}", data, missing="impute").params) == 3
