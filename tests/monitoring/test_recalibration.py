"""Recalibration on new rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from samples import quick_fit, three_classes
from scipy.special import logit
from site_samples import DATA, NEW

from largemargin import (
    ArgumentError,
    DataError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)


@pytest.mark.parametrize("slope", [True, False])
@pytest.mark.parametrize(
    "entry", [fit_classifier, select_classifier, average_classifiers]
)
def test_a_recalibration_is_a_logistic_regression_that_everything_follows(entry, slope):
    losses = "logistic" if entry is fit_classifier else ["squared", "hinge"]
    before = entry("y ~ s(a) + b", DATA, losses, n_resamples=30, penalty=[0.03, 0.3])
    new = NEW.assign(y=NEW["y"] * (NEW.index % 3 > 0))
    after, odds = (
        before.recalibrate(new, slope=slope, weights="w"),
        logit(before.predict_proba(new)[1]),
    )
    x, offset = (sm.add_constant(odds), None) if slope else (np.ones(len(new)), odds)
    theirs = (
        sm.GLM(new["y"], x, sm.families.Binomial(), offset, var_weights=new["w"])
        .fit()
        .fittedvalues
    )
    for result in (
        after,
        load(after.save("r.zip")),
        load(after.save("r.zip", rows=False)),
    ):
        assert type(result) is type(before) and str(result) == str(after)
        np.testing.assert_allclose(
            result.predict_proba(new, "calibrated")[1], theirs, atol=1e-4
        )
        np.testing.assert_allclose(
            result.predict_interval(new), after.predict_interval(new)
        )
        assert (result.predict(new) == (theirs > 0.5)).all()
    assert "on 800 rows" in str(after) and "Recalibrated" not in str(before)
    assert after.effect_curve("b", at=1).iloc[0, 0] == pytest.approx(
        after.predict_proba(DATA.assign(b=1))[1].mean()
    )
    assert after.scorecard().attrs["max_error"] < 0.01
    np.testing.assert_allclose(
        after.recalibrate(new, slope=slope, weights="w").params, after.params, atol=1e-4
    )
    assert "before it was recalibrated" in repr(after.glance())
    for ask in (after.metrics, after.validate, after.choose_threshold, after.coef_path):
        with pytest.raises(DataError, match="the original result, before"):
            ask()


def test_a_recalibrated_interval_has_the_lines_own_error():
    """With one predictor, the line decides everything."""
    after = quick_fit("y ~ a", DATA, n_resamples=400).recalibrate(NEW)
    theirs = sm.Logit.from_formula("y ~ a", NEW).fit(disp=0, cov_type="HC0")
    np.testing.assert_allclose(after.params, theirs.params, atol=1e-6)
    np.testing.assert_allclose(after.bse, theirs.bse, rtol=0.01)
    with pytest.raises(DataError, match="slope=False"):
        after.recalibrate(NEW.assign(y=1 - NEW["y"]))


def test_several_classes_are_not_recalibrated():
    with pytest.raises(ArgumentError, match="two classes"):
        quick_fit("kind ~ .", three_classes()).recalibrate(three_classes(300, 1))
