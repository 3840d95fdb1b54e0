"""update, compare without data, and drop1."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import assert_same, frame, quick_fit, quick_selection, three_classes
from scipy.stats import entropy, norm

from largemargin import (
    ArgumentError,
    DataError,
    DataWarning,
    FormulaError,
    StorageError,
    average_classifiers,
    load,
)

DATA = frame(200).assign(
    u=np.random.default_rng(9).normal(size=200),
    w=np.arange(200) % 3 + 0.5,
    site=np.arange(200) % 25,
    fold=np.arange(200) % 4,
)
SMALL_AVERAGE = {"penalty": [0.01, 0.1], "n_resamples": 5}


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ x + s(z) + g", DATA)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (". ~ . - x", "y ~ s(z) + g"),
        ("~.-g+u", "y ~ x + s(z) + u"),
        (". ~ . - z", "y ~ x + g"),
        (". ~ (. - z) * u", "y ~ x + g + u + x:u + g:u"),
        (". ~ s(.)", "y ~ s(x) + s(z) + g"),
        ("I(1 - .) ~ x", "I(1 - y) ~ x"),
    ],
)
def test_a_dot_is_the_old_side_of_the_formula(fit, change, expected):
    updated = fit.update(change)
    assert updated.formula == expected
    assert_same(updated, quick_fit(expected, DATA))


def test_an_update_is_the_same_call_with_changes():
    data, power = DATA.assign(x=DATA["x"].mask(DATA.index < 9)), 2
    by_row = {"weights": DATA["w"].to_numpy(), "groups": "site", "positive": 0}
    factors = {"x": 0, "g": 2}
    fit = quick_fit("y ~ x + g", data, "dwd", penalty_factor=factors, **by_row)
    expected = quick_fit(
        f"y ~ g + I(z**{power})", data, "ls", penalty_factor={"g": 2}, **by_row
    )
    data.loc[:, "z"] = 1.0
    assert_same(fit.update(". ~ . - x + I(z**power)", loss="ls"), expected)
    with pytest.raises(ArgumentError, match="Pass weights= for the new data"):
        fit.update(data=DATA[:100])


def test_each_kind_of_result_updates_to_its_own_kind():
    selection = quick_selection("y ~ x + z", DATA, ["ls", "dwd"]).reselect(alpha=0.3)
    again = selection.update(data=DATA[:150])
    assert (again.alpha, list(again.fits), again.nobs) == (0.3, ["squared", "dwd"], 150)
    assert_same(selection.fits["dwd"].update("~ x"), quick_fit("y ~ x", DATA, "dwd"))
    # The default losses depend on whether there are curves.
    average = average_classifiers("y ~ s(x)", DATA, **SMALL_AVERAGE)
    assert_same(
        average.update("~ x", folds="fold"),
        average_classifiers("y ~ x", DATA, folds="fold", **SMALL_AVERAGE),
    )
    with pytest.raises(ArgumentError, match="no argument 'tune'"):
        average.update(tune="loss")


def test_a_wide_formula_keeps_its_dot():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 15))).add_prefix("v")
    fit = quick_fit("y ~ .", data.assign(y=DATA["y"])).update(". ~ . - v3")
    assert (fit.formula, len(fit.params)) == ("y ~ . - v3", 15)


def test_a_stored_result_updates_from_the_rows_that_it_holds(tmp_path):
    options = {"weights": "w", "groups": DATA["site"]}
    fit = quick_fit("y ~ x + log(z) + g", DATA.assign(secret="hidden"), **options)
    assert b"hidden" not in pickle.dumps(fit)
    for stored in (pickle.loads(pickle.dumps(fit)), load(fit.save(tmp_path / "a.zip"))):
        assert_same(stored.update(". ~ . - x"), fit.update(". ~ . - x"))
        np.testing.assert_allclose(stored.drop1("g"), fit.drop1("g"))
        with pytest.raises(FormulaError, match=r"no column 'u'.*pass data="):
            stored.update(". ~ . + u")
    bare = load(fit.save(tmp_path / "b.zip", rows=False))
    with pytest.raises(DataError, match="Pass data"):
        bare.update(penalty=1)
    assert_same(bare.update(data=DATA, groups="site"), fit)


def test_a_formula_from_a_file_is_not_run_without_trust(tmp_path):
    path = quick_fit("y ~ x + I(z**2)", DATA).save(tmp_path / "fit.zip")
    for method in ("update", "drop1"):
        with pytest.raises(StorageError, match="trusted=True"):
            getattr(load(path), method)()
    assert len(load(path, trusted=True).drop1()) == 2


def test_removing_what_is_no_term_is_warned_of(fit):
    with pytest.warns(DataWarning, match="'- u' removes nothing"):
        fit.update(". ~ . - u - x")
    with pytest.raises(FormulaError, match="Pass new rows as data="):
        fit.update(DATA)


def glm_losses(formula):
    """Each row's log loss under statsmodels' fit to the other folds."""
    p = pd.concat(
        smf.glm(formula, DATA.drop(rows.index), family=sm.families.Binomial())
        .fit()
        .predict(rows)
        for _, rows in DATA.groupby("fold")
    ).sort_index()
    return -np.log(np.where(DATA["y"], p, 1 - p))


def test_drop1_and_compare_are_cross_validated_glms():
    fit = quick_fit("y ~ x + z + g + x:z", DATA, penalty=0, folds="fold")
    table = fit.drop1()
    assert table.index.tolist() == ["g", "x:z"]
    for term in table.index:
        rise = glm_losses(f"{fit.formula} - {term}") - glm_losses(fit.formula)
        reach = norm.ppf(0.975) * rise.std(ddof=1) / np.sqrt(len(rise))
        expected = rise.mean() + np.array([0, -reach, reach])
        np.testing.assert_allclose(table.loc[term], expected, atol=1e-6)
        compared = fit.update(f". ~ . - {term}").compare(fit)
        np.testing.assert_allclose(compared.loc["log_loss"], expected, atol=1e-6)
    with pytest.raises(ArgumentError, match="part of an interaction"):
        fit.drop1("x")


def test_dropping_the_only_term_leaves_the_class_shares():
    fit = quick_fit("y ~ x", DATA)
    own = fit.metrics().loc["log_loss", "estimate"]
    rise = entropy(DATA["y"].value_counts()) - own
    assert fit.drop1().loc["x", "estimate"] == pytest.approx(rise)


def test_drop1_finds_the_real_terms_in_every_kind_of_result():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 9))
    formula, few = "y ~ s(x) + z + u", {"n_resamples": 2}
    for result in [
        quick_selection(formula, data, ["ls", "hinge"], missing="impute", **few),
        quick_fit(formula, data, penalty=None, l1_ratio=0.5, groups="site", **few),
        quick_fit(formula, data, penalty_factor={"z": 0, "u": 0}, **few),
        average_classifiers(formula, data, class_weight="balanced", **SMALL_AVERAGE),
    ]:
        lower = result.drop1(["s(x)", "u"])["lower"]
        assert lower["s(x)"] > 0 > lower["u"]
    assert (quick_fit("kind ~ .", three_classes(), **few).drop1()["lower"] > 0).all()


def test_a_comparison_without_data_shares_the_folds(fit):
    smaller = quick_fit("y ~ x", DATA)
    table = fit.compare(smaller)
    own, theirs = (each.metrics()["estimate"] for each in (fit, smaller))
    np.testing.assert_allclose(table["estimate"][own.index], own - theirs, atol=1e-12)
    elsewhere = quick_fit("y ~ x", DATA, random_state=5, positive=0)
    np.testing.assert_allclose(fit.compare(elsewhere), table, atol=1e-6)
    assert "folds differed" in " ".join(fit.compare(elsewhere).attrs["notes"])

    average = average_classifiers("y ~ x + z", DATA, **SMALL_AVERAGE)
    thrice = smaller.update(repeats=3)
    np.testing.assert_allclose(smaller.compare(average), thrice.compare(average))

    flagged = [each.confusion_matrix(threshold=0.3) for each in (fit, smaller)]
    hits = (flagged[0].iloc[1, 1] - flagged[1].iloc[1, 1]) / DATA["y"].sum()
    at_cut = fit.compare(smaller, threshold=0.3)
    assert at_cut.loc["sensitivity", "estimate"] == pytest.approx(hits)


def test_the_luck_of_tuning_is_not_taken_for_the_effect_of_a_term():
    data, grid = frame(300, 1), [1e-4, 1.0]
    claimed = []
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=300)
        fit = quick_fit("y ~ x + u", data.assign(u=noise), penalty=grid, n_resamples=2)
        without = fit.update(". ~ . - u")
        if fit.penalty != without.penalty:
            upper = fit.compare(without).loc["log_loss", "upper"]
            claimed.append(upper < 0 or fit.drop1("u")["lower"].item() > 0)
    assert claimed and not any(claimed)


def test_results_on_different_rows_are_not_compared_out_of_fold(fit):
    incomplete = DATA.assign(u=DATA["u"].mask(DATA.index < 9))
    for other, message in [
        (quick_fit("y ~ u", incomplete), r"dropna\(subset=\['u'\]\)"),
        (quick_fit("y ~ x", frame(200, 1).assign(y=DATA["y"])), "different rows"),
        (quick_fit("y ~ x", DATA, weights="w"), "different weights"),
        (quick_fit("y ~ x", DATA, groups="site"), "different groups"),
        (DATA["z"] / 5, "pass their rows as data"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            fit.compare(other)


def test_a_list_of_penalty_factors_follows_its_columns():
    fit = quick_fit("y ~ x + z + u", DATA, penalty=0.5, penalty_factor=[1, 0, 3])
    for change, formula, factors in [
        (". ~ . - x", "y ~ z + u", [0, 3]),
        (". ~ u + w + z", "y ~ u + w + z", [3, 1, 0]),
    ]:
        direct = quick_fit(formula, DATA, penalty=0.5, penalty_factor=factors)
        updated = fit.update(change).params[direct.params.index]
        np.testing.assert_allclose(updated, direct.params)
    assert fit.drop1().notna().all(axis=None)


@pytest.mark.parametrize("factors", [{"s(z)": 0, "u": 2}, {"u": 0}])
def test_an_average_drops_a_term_that_has_a_penalty_factor(factors):
    options = {"n_resamples": 5, "repeats": 1}
    full = average_classifiers(
        "y ~ x + s(z) + u", DATA, penalty_factor=factors, **options
    )
    left = {name: factor for name, factor in factors.items() if name != "u"} or None
    direct = average_classifiers("y ~ x + s(z)", DATA, penalty_factor=left, **options)
    np.testing.assert_allclose(full.update(". ~ . - u").params, direct.params)


def test_a_threshold_is_for_the_first_results_positive_class(fit):
    reversed_classes = fit.update(positive=fit.classes[0])
    table = fit.compare(reversed_classes, threshold=0.2)
    assert table.loc["changed", "estimate"] == 0
    cuts = [note for note in table.attrs["notes"] if "is classified as" in note]
    assert len(cuts) == 2
    assert all(f"as y = {fit.classes[1]!r} " in note for note in cuts)


def test_results_for_different_responses_are_named_as_such():
    first, second = quick_fit("y ~ x", DATA), quick_fit("I(1 * (u > 0)) ~ x", DATA)
    with pytest.raises(ArgumentError, match="different responses"):
        first.compare(second)


def test_a_variables_name_drops_its_curve():
    fit = quick_fit("y ~ s(x) + z", DATA)
    assert fit.drop1("x").equals(fit.drop1("s(x)"))
