"""penalty=0 is the ordinary maximum-likelihood or least-squares fit."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import frame, notes_of, quick_fit, three_classes

from largemargin import ArgumentError, DataError, average_classifiers, datasets, load

DATA = frame(300)


def glm(formula, data):
    return smf.glm(formula, data, family=sm.families.Binomial()).fit(tol=1e-12)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ x * g + z", DATA, {}),
        ("y ~ x + z", DATA.assign(x=DATA["x"] / 1e7), {"standardize": False}),
        ("y ~ x + z + I(z**2)", DATA.assign(z=DATA["z"] + 1000), {}),
        ("y ~ x + z + g", frame(20_000), {"n_resamples": 2, "folds": 2}),
    ],
)
def test_the_logistic_fit_is_glms(formula, data, options):
    fit, reference = quick_fit(formula, data, penalty=0, **options), glm(formula, data)
    assert fit.converged
    np.testing.assert_allclose(np.sort(fit.params), np.sort(reference.params), 1e-5)


def test_the_liver_data_give_the_numbers_of_r(tmp_path):
    """From R's glm and sandwich::vcovHC(type = "HC0")."""
    formula = "selector ~ sgpt + sgot + log(gammagt)"
    fit = quick_fit(formula, datasets.load_liver(), penalty=0, n_resamples=1000)
    coefficients = [-3.1594820177, -0.0615931800, 0.1017631780, 0.8867841930]
    np.testing.assert_allclose(fit.params, coefficients, 1e-7)
    np.testing.assert_allclose(fit.bse, [0.659827, 0.013433, 0.024547, 0.219641], 0.1)
    for each in (fit, load(fit.save(tmp_path / "fit.zip", rows=False))):
        found = each.glance().loc[0, ["deviance", "AIC"]].tolist()
        assert found == pytest.approx([417.296571403, 425.296571403], 1e-10)
        assert "417.30 (AIC 425.30)" in each.summary().as_text()


def test_an_unpenalised_fit_has_a_report_but_no_path(tmp_path):
    fit = quick_fit("y ~ x", DATA, penalty=0, n_resamples=5)
    assert "penalty=[0.0]" in fit.report(tmp_path / "fit.html").read_text("utf-8")
    assert "not shrunk" in repr(fit.effects())
    for plot in (fit.plot_path, fit.plot_tuning):
        with pytest.raises(ArgumentError, match="this fit has penalty=0"):
            plot()


def test_only_a_likelihood_has_a_deviance():
    assert "AIC" not in quick_fit("y ~ x", DATA).glance()
    assert "AIC" not in quick_fit("y ~ x", DATA, "squared", penalty=0).glance()
    assert quick_fit("y ~ x", DATA, penalty=0, weights="z").glance()["AIC"].isna().all()


def test_the_squared_loss_is_least_squares_even_under_separation():
    data = DATA.assign(y=np.sign(DATA["x"]).astype(int))
    fit = quick_fit("y ~ x + z", data, "squared", penalty=0)
    np.testing.assert_allclose(fit.params, smf.ols("y ~ x + z", data).fit().params)


def test_each_of_several_classes_is_a_glm_against_the_rest():
    data = three_classes()
    reference = glm("y ~ x1 + x2", data.assign(y=1 * (data["kind"] == "ash")))
    fit = quick_fit("kind ~ .", data, penalty=0)
    np.testing.assert_allclose(fit.params["ash"], reference.params, 1e-6)


def test_an_aliased_column_is_left_out(tmp_path):
    fit = quick_fit("y ~ x + z + I(x - z)", DATA, penalty=0)
    np.testing.assert_allclose(fit.params, [*glm("y ~ x + z", DATA).params, 0], 1e-6)
    assert "'I(x - z)'. Their coefficients are 0" in notes_of(fit)
    assert fit.glance()["AIC"].item() == pytest.approx(glm("y ~ x + z", DATA).aic)
    assert load(fit.save(tmp_path / "fit.zip")).params.equals(fit.params)


def test_a_column_that_was_left_out_has_no_interval_and_no_effect():
    fit = quick_fit("y ~ x + z + copy", DATA.assign(copy=DATA["z"]), penalty=0)
    assert fit.tidy()["conf.low"].isna().tolist() == [False, False, False, True]
    effects = fit.effects("odds_ratio")
    assert effects["estimate"].isna().tolist() == [False, False, True]
    assert "left out of this unpenalised fit" in " ".join(effects.attrs["notes"])


def test_only_a_tuned_fit_is_called_optimistic():
    for penalty, is_tuned in [(0, False), ([0.01, 1], True)]:
        fit = quick_fit("y ~ x + z", DATA, penalty=penalty)
        for shown in (fit.summary(), fit.metrics()):
            assert ("optimistic" in str(shown)) == is_tuned


def test_a_level_that_separates_in_one_fold_only_does_not_stop_the_fit():
    data = DATA.copy()
    data.loc[:1, ["g", "y"]] = [["rare", 0], ["rare", 1]]
    fit = quick_fit("y ~ x + g", data, penalty=0)
    assert fit.converged
    np.testing.assert_allclose(
        np.sort(fit.params), np.sort(glm("y ~ x + g", data).params), 1e-6
    )


@pytest.mark.parametrize("loss", ["logistic", "exponential", "dwd"])
def test_separation_is_refused_with_a_remedy(loss):
    complete = DATA.assign(y=DATA["x"] > 0)
    quasi = DATA.assign(y=DATA["y"].mask(DATA["g"] == "c", 1))
    for data, column in [(complete, "'x'"), (quasi, r"'g\[T.c\]'")]:
        with pytest.raises(DataError, match=f"separation: .*{column}.*penalty=0.01"):
            quick_fit("y ~ x + g", data, loss, penalty=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "hinge"}, "needs a smooth loss"),
        ({"kernel": "rbf"}, "with a kernel"),
        ({"l1_ratio": 1}, "no lasso"),
        ({"penalty": [0, 1]}, "cannot hold 0"),
    ],
)
def test_what_needs_a_penalty_says_so(options, message):
    with pytest.raises(ArgumentError, match=message):
        quick_fit("y ~ x", DATA, **{"penalty": 0} | options)
    with pytest.raises(ArgumentError, match="use fit_classifier"):
        average_classifiers("y ~ x", DATA, penalty=0)


@pytest.mark.parametrize("folds", [5, 40])
def test_separation_without_one_fold_is_noted(folds, tmp_path):
    events, others = (DATA.index[DATA["y"] == each] for each in DATA["y"].unique())
    data = DATA.assign(
        rare=DATA.index.isin([*events[:8], others[0]]),
        common=DATA.index.isin([*events[:20], *others[:20]]),
    )
    fit = quick_fit("y ~ x + rare", data, penalty=0, folds=folds)
    for each in (fit, load(fit.save(tmp_path / "fit.zip", rows=False))):
        assert "the classes are separated by 'rare" in notes_of(each)
    assert "separated" not in notes_of(fit.update(". ~ x + common"))
