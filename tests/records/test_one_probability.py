"""Which probability a result uses: recalibration out of fold, thresholds and notes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import notes_of, quick_fit
from scipy.special import expit, logit
from sklearn.metrics import precision_score, recall_score

from largemargin import DataError, DataWarning, fit_classifier, load


def logistic_rows(n, seed, intercept=-1.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    risk = expit(intercept + 1.5 * data["x"] + 0.5 * data["z"])
    return data.assign(y=(rng.random(n) < risk).astype(int))


DATA, NEW = logistic_rows(600, 0), logistic_rows(800, 1)


@pytest.fixture(scope="module")
def shrunken():
    return quick_fit("y ~ x + z", DATA, penalty=1.0, class_weight="balanced")


def test_recalibration_without_data_has_one_probability(shrunken):
    calibrated = shrunken.predict_proba(NEW, "calibrated")
    after = shrunken.recalibrate()
    for result in (after, load(after.save("r.zip")), after.recalibrate()):
        for method in ("auto", "link", "calibrated"):
            np.testing.assert_allclose(result.predict_proba(NEW, method), calibrated)
        assert result.predict(NEW).equals(shrunken.predict(NEW, threshold=0.5))
        assert result.confusion_matrix(threshold=0.1).equals(
            shrunken.confusion_matrix(threshold=0.1)
        )
    held_out = sm.add_constant(shrunken.cv_predictions["decision"])
    line = sm.Logit(DATA["y"], held_out).fit(disp=0).params
    # Platt's targets lie just inside 0 and 1, which shrinks the slope a little.
    np.testing.assert_allclose(
        after.params["x"], line["decision"] * shrunken.params["x"], rtol=0.04
    )


def test_its_standard_errors_are_those_of_logistic_regression():
    after = quick_fit("y ~ x + z", DATA, penalty=0.3, n_resamples=400).recalibrate()
    theirs = sm.Logit.from_formula("y ~ x + z", DATA).fit(disp=0, cov_type="HC0")
    np.testing.assert_allclose(after.bse, theirs.bse, rtol=0.15)


def test_a_validation_says_when_its_cut_is_not_that_of_predict():
    fit = quick_fit("y ~ x + z", DATA, penalty=1.0)
    table = fit.validate(2).stability(0.1)
    differing = np.mean((table["probability"] > 0.1) != fit.predict(threshold=0.1))
    assert differing > 0.1 and f"{differing:.0%} of the rows" in table.attrs["notes"][1]
    after = fit.recalibrate()
    table = after.validate(5).stability(0.1)
    assert ((table["probability"] > 0.1) == after.predict(threshold=0.1)).all()
    # The repetitions are recalibrated too, or they would stay near the overall rate.
    assert table["mape"].mean() < 0.04


@pytest.mark.parametrize("first", [None, logistic_rows(80, 2)], ids=["folds", "rows"])
def test_a_second_recalibration_keeps_the_error_of_the_first_slope(first):
    once = quick_fit("y ~ x", DATA, n_resamples=400).recalibrate(first)
    twice = once.recalibrate(NEW, slope=False)
    assert twice.params["x"] == pytest.approx(once.params["x"])
    assert twice.bse["x"] == pytest.approx(once.bse["x"], rel=0.1)
    assert "kept from the earlier" in " ".join(str(twice).split())
    with pytest.raises(DataError, match="recalibrated on other rows"):
        twice.recalibrate()


def test_an_intercept_cannot_shift_a_link_that_is_not_logistic():
    with pytest.warns(DataWarning, match="not linear in its decision value"):
        quick_fit("y ~ x", DATA, "lum(0)").recalibrate(NEW, slope=False)


def test_a_wide_recalibrated_file_keeps_its_standard_errors():
    x = np.random.default_rng(0).normal(size=(90, 45))
    wide = pd.DataFrame(x).add_prefix("v").assign(y=x[:, 0] > 0)
    after = quick_fit("y ~ .", wide[:30]).recalibrate(wide[30:], slope=False)
    again = load(load(after.save("r.zip", rows=False)).save("s.zip", rows=False))
    np.testing.assert_allclose(again.bse, after.bse)


def test_metrics_at_a_threshold_are_those_of_predict(shrunken):
    flagged = shrunken.predict(NEW, threshold=0.1).astype(int)
    table = shrunken.metrics(NEW, threshold=0.1)
    found = table["estimate"]
    assert found["sensitivity"] == pytest.approx(recall_score(NEW["y"], flagged))
    assert found["precision"] == pytest.approx(precision_score(NEW["y"], flagged))
    assert found["brier"] == shrunken.metrics(NEW).loc["brier", "estimate"]
    assert "predict(threshold=0.1)" in table.attrs["notes"][-1]
    counts = shrunken.confusion_matrix(threshold=0.1).to_numpy()
    out_of_fold = shrunken.metrics(threshold=0.1).loc["error", "estimate"]
    assert out_of_fold == pytest.approx(1 - counts.trace() / len(DATA))


def test_poor_calibration_is_noted_and_its_remedies_work():
    def slope(result):
        """Of the maximum likelihood fit's log odds on the result's."""
        return np.polyfit(logit(result.predict_proba(NEW)[1]), best, 1)[0]

    best = logit(sm.Logit.from_formula("y ~ x + z", DATA).fit(disp=0).predict(NEW))

    poor = fit_classifier("y ~ x + z", DATA, penalty=[0.3, 1.0], n_resamples=50)
    assert slope(poor) > 2 and "too close to the overall rate" in notes_of(poor)
    assert load(poor.save("r.zip", rows=False)).notes == poor.notes
    tuned = fit_classifier("y ~ x + z", DATA, tune="loss", n_resamples=50)
    for remedy in (poor.recalibrate(), tuned):
        assert 0.9 < slope(remedy) < 1.1 and "overall rate" not in notes_of(remedy)


def test_with_many_rows_flagged_net_benefit_has_the_limits_of_a_mean(shrunken):
    flagged = shrunken.predict(NEW, threshold=0.2).astype(int)
    gain = flagged * np.where(NEW["y"], 1, -0.2 / 0.8)
    row = shrunken.net_benefit(NEW, thresholds=0.2, level=0.9).iloc[0]
    limits = sm.stats.DescrStatsW(gain).zconfint_mean(alpha=0.1)
    reach = np.ptp(limits) / 2
    np.testing.assert_allclose(row[["lower", "upper"]], limits, atol=0.1 * reach)
    ax = shrunken.plot_net_benefit(NEW, thresholds=(0.05, 0.3))
    assert ax.get_xlim() == (0.05, 0.3) and len(ax.collections) == 1
    assert ax.get_xlabel() == "threshold on the calibrated probability of y = 1"


def test_net_benefit_allows_for_false_positives_that_were_not_seen(shrunken):
    flagged = shrunken.predict(NEW, threshold=0.8).astype(int)
    lucky = NEW.assign(y=NEW["y"] | flagged)
    row = shrunken.net_benefit(lucky, thresholds=0.8, level=0.95).iloc[0]
    true, false = (
        sm.stats.proportion_confint(count, len(NEW), method="wilson")
        for count in (flagged.sum(), 0)
    )
    below = np.hypot(flagged.mean() - true[0], 4 * false[1])
    expected = [flagged.mean(), flagged.mean() - below, true[1]]
    np.testing.assert_allclose(row[["model", "lower", "upper"]], expected, 1e-3)
    sites = np.arange(len(NEW)) % 10
    nobody = shrunken.net_benefit(NEW, thresholds=1 - 1e-9, level=0.95, groups=sites)
    assert nobody["model"].item() == 0 and 0 < nobody["upper"].item() < 0.01


def test_the_calibration_plot_states_its_line(shrunken):
    found = shrunken.metrics(NEW, method="calibrated")["estimate"]
    legend = shrunken.plot_calibration(NEW, method="calibrated").get_legend()
    assert legend.get_texts()[0].get_text().replace("−", "-") == (
        f"y = 1: slope {found['calibration_slope']:.2f}, "
        f"intercept {found['calibration_intercept']:.2f}"
    )
