"""Tables of counts give the fit to the repeated rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import assert_same, notes_of, quick_fit

from largemargin import DataWarning, InputError, average_classifiers, load

DOSES = pd.DataFrame(
    {
        "dose": [0, 1, 2, 3, 0, 1, 2, 3],
        "sex": list("MMMMFFFF"),
        "dead": [1, 4, 9, 18, 0, 2, 6, 12],
        "alive": [19, 16, 11, 2, 20, 18, 14, 8],
    }
)
LONG = (
    DOSES.melt(["dose", "sex"], var_name="fate", value_name="Freq", ignore_index=False)
    .sort_index(kind="stable")
    .reset_index(drop=True)
)
ROWS = LONG.loc[LONG.index.repeat(LONG["Freq"])].drop(columns="Freq")


@pytest.fixture(scope="module")
def repeated():
    return quick_fit("fate ~ dose + sex", ROWS)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("fate ~ .", LONG, {"counts": "Freq"}),
        ("fate ~ dose + sex", LONG, {"counts": LONG["Freq"][::-1]}),
        ("cbind(dead, alive) ~ .", DOSES, {}),
        ("cbind(dead, 20 - `dead`) ~ dose + sex", DOSES, {}),
    ],
)
def test_counts_are_repeated_rows(formula, data, options, repeated, tmp_path):
    before = data.copy()
    fit = quick_fit(formula, data, **options)
    assert_same(fit, repeated)
    pd.testing.assert_frame_equal(data, before)
    assert len(fit.predict(data)) == len(data)
    if isinstance(options.get("counts"), pd.Series):
        with pytest.warns(DataWarning, match="each counts once"):
            fit.metrics(data)
        return
    for rows in (True, False):
        loaded = load(fit.save(tmp_path / "fit.zip", rows=rows))
        assert loaded.formula == formula
        np.testing.assert_allclose(loaded.metrics(data), repeated.metrics(ROWS), 1e-6)


def test_arguments_by_row_follow_the_repeats():
    weights, site = np.arange(8) % 3 + 0.5, np.arange(8)
    fit = quick_fit("cbind(dead, alive) ~ dose", DOSES, weights=weights, groups=site)
    by_row = {"weights": weights.repeat(20), "groups": site.repeat(20)}
    assert_same(fit, quick_fit("fate ~ dose", ROWS, **by_row))


def test_an_average_takes_counts_and_polars():
    polars = pytest.importorskip("polars")
    quick = {"losses": ["logistic"], "penalty": [0.01, 0.1], "n_resamples": 5}
    table = polars.DataFrame(DOSES.to_dict("list"))
    assert_same(
        average_classifiers("cbind(dead, alive) ~ .", table, **quick),
        average_classifiers("fate ~ .", ROWS, **quick),
    )


def test_an_unpenalised_fit_to_counts_is_the_binomial_glm():
    x = np.c_[np.ones(8), DOSES["dose"], DOSES["sex"] == "M"]
    glm = sm.GLM(DOSES[["dead", "alive"]].to_numpy(), x, sm.families.Binomial()).fit()
    fit = quick_fit("cbind(dead, alive) ~ .", DOSES, penalty=0, n_resamples=400)
    np.testing.assert_allclose(fit.params, glm.params, 1e-7)
    np.testing.assert_allclose(fit.bse, glm.bse, 0.2)


def test_a_missing_count_drops_its_row():
    fit = quick_fit("cbind(dead, alive) ~ dose", DOSES.replace({"dead": {4: np.nan}}))
    assert fit.nobs == 140
    assert "dropped for missing values" in notes_of(fit)


@pytest.mark.parametrize(
    ("formula", "counts", "message"),
    [
        ("cbind(dead, 10 - dead) ~ dose", None, "'10 - dead' .* got -8.0 on the row"),
        ("cbind(dead, alvie) ~ dose", None, "Did you mean 'alive'"),
        ("cbind(dead) ~ dose", None, "two different counts"),
        ("cbind(dead, sex) ~ dose", None, "must be numbers"),
        ("sex ~ cbind(dead, alive)", None, "must be the whole response"),
        ("sex ~ dose", [0.5] * 8, "For sampling weights, use weights="),
        ("sex ~ dose", [0] * 8, "Every count is 0"),
        ("sex ~ dose", [1e12] * 8, "The sum of the counts"),
    ],
)
def test_bad_counts_are_named(formula, counts, message):
    with pytest.raises(InputError, match=message):
        quick_fit(formula, DOSES, counts=counts)


def test_counts_passed_as_weights_get_a_hint():
    for name in ("Freq", "w"):
        with pytest.warns(DataWarning, match=f"pass counts='{name}'"):
            quick_fit("fate ~ .", LONG.rename(columns={"Freq": name}), weights=name)
    survey = ROWS.assign(w=np.arange(160) % 7 + 1)
    assert "counts" not in notes_of(quick_fit("fate ~ .", survey, weights="w"))


def test_labels_may_be_given_for_the_rows_of_the_table():
    fit = quick_fit("cbind(dead, alive) ~ dose + sex", DOSES, penalty=0.1)
    expected = fit.metrics(by="sex").to_numpy()
    for labels in (DOSES["sex"].to_numpy(), DOSES["sex"].array, list(DOSES["sex"])):
        np.testing.assert_array_equal(fit.metrics(by=labels), expected)


def test_a_loaded_result_needs_its_table_to_change_the_counts(tmp_path):
    fit = quick_fit("fate ~ dose", LONG, counts="Freq", penalty=0.1)
    loaded = load(fit.save(tmp_path / "fit.zip"))
    with pytest.raises(InputError, match="already repeated"):
        loaded.update(counts=None)
    assert loaded.update(data=LONG, counts=None).nobs == len(LONG)


def test_a_table_too_small_for_folds_is_pointed_to_counts():
    table = pd.DataFrame({"y": [0, 1, 0, 1], "g": list("aabb"), "n": [30, 10, 12, 25]})
    with pytest.raises(InputError, match="pass them as counts="):
        quick_fit("y ~ g", table, weights="n")
