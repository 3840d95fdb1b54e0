"""By site, at a threshold, against another model, and on later rows."""

import numpy as np
import pandas as pd
import pytest
import sites
import statsmodels.api as sm
from samples import frame, quick_fit, three_classes
from scipy.special import expit, logit
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from largemargin import (
    ArgumentError,
    DataError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)

DATA = sites.sites(6, 100, np.random.default_rng(0)).assign(
    w=lambda d: 1.0 + d.index % 3
)
NEW = sites.sites(20, 40, np.random.default_rng(1)).assign(
    w=lambda d: 1.0 + d.index % 2
)


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ a + b", DATA)


def test_each_group_gets_the_metrics_of_its_own_rows(fit):
    new = NEW.assign(
        site=NEW["site"].mask(NEW["site"] == 3), y=NEW["y"] * (NEW["site"] != 5)
    )
    table = fit.metrics(new, by="site", weights="w")
    assert table.index.names == ["site", "measure"]
    for label, rows in [(2, new["site"] == 2), ("(missing)", new["site"].isna())]:
        np.testing.assert_allclose(
            table.loc[label][2:], fit.metrics(new[rows], weights="w")
        )
        assert table.loc[label]["estimate"][:2].tolist() == [40, new["y"][rows].sum()]
    assert (
        np.isnan(table.loc[(5, "auc"), "estimate"])
        and table.loc[(5, "brier"), "estimate"] > 0
    )
    assert "no rows in 5" in repr(table)
    folds = fit.metrics(by="site").xs("brier", level=1)["estimate"]
    assert folds.mean() == pytest.approx(fit.metrics().loc["brier", "estimate"])


@pytest.mark.parametrize(
    "entry", [fit_classifier, select_classifier, average_classifiers]
)
def test_a_site_is_judged_by_a_fit_that_never_saw_it(entry):
    losses = "logistic" if entry is fit_classifier else ["squared", "logistic"]
    options = {"weights": "w", "n_resamples": 10, "penalty": [0.01, 0.1]}
    check = entry("y ~ s(a) + b", DATA, losses, **options).validate_by("site")
    without = entry("y ~ s(a) + b", DATA[DATA["site"] != 4], losses, **options)
    expected = getattr(without, "model", without).metrics(DATA[DATA["site"] == 4])
    np.testing.assert_allclose(check.table.loc[4][2:], expected, atol=1e-5)
    assert max(map(len, str(check).splitlines())) <= 80 and len(check.plot().axes) == 3


def test_the_pooled_slope_is_statsmodels_meta_analysis(fit):
    from statsmodels.stats.meta_analysis import combine_effects

    check = fit.validate_by("site")
    slopes = check.table.xs("calibration_slope", level=1)
    se = (slopes["upper"] - slopes["estimate"]) / norm.ppf(0.975)
    theirs = combine_effects(slopes["estimate"].to_numpy(), se.to_numpy() ** 2)
    row = check.pooled.loc["calibration_slope"]
    assert row["estimate"] == pytest.approx(theirs.mean_effect_re)
    assert (
        row["prediction_lower"] < row["lower"] < row["upper"] < row["prediction_upper"]
    )


def test_a_site_in_the_formula_clusters_and_several_classes():
    tables = [
        average_classifiers(
            "y ~ a + name", DATA.assign(name=names), n_resamples=2, groups="site"
        ).validate_by("name")
        for names in (
            DATA["site"].map(dict(enumerate("abcdef"))),
            DATA["site"].map(dict(enumerate("zbcdef"))),
        )
    ]
    np.testing.assert_allclose(
        tables[0].table.loc["a"], tables[1].table.loc["z"], atol=1e-4
    )
    assert "mean of the others" in " ".join(str(tables[0]).split())
    several = quick_fit("kind ~ .", three_classes()).validate_by(np.arange(150) // 30)
    assert several.pooled.loc["auc", "estimate"] > 0.8 and len(several.plot().axes) == 1


def test_intervals_by_site_cover():
    """A short run of `make calibrate PARTS=by_site`."""
    runs = pd.DataFrame([sites.covered((5, seed % 2 == 0), seed) for seed in range(8)])
    assert runs.filter(like="site").mean().min() > 0.85


def test_stability_is_that_of_the_repetitions(fit):
    check = fit.validate(30)
    table, chances = check.stability(0.2), check._repetitions.probabilities(slice(None))
    p = fit.predict_proba()[1].to_numpy()
    np.testing.assert_allclose(table["mape"], np.abs(chances - p).mean(axis=0))
    # The repetitions' own classes were counted apart from these probabilities.
    np.testing.assert_allclose(check.stability(0.5)["changed"], check.rows["flip_rate"])
    assert abs(p[table["changed"] > 0.3] - 0.2).max() < 0.03
    assert "at 0.2" in check.plot_stability(0.2).axes[2].get_title()
    several = quick_fit("kind ~ .", three_classes()).validate(3)
    with pytest.raises(ArgumentError, match="two classes"):
        several.stability(0.2)


def test_the_mape_is_that_of_real_samples_of_a_rare_outcome():
    """Much of it is the base rate's, which a bootstrap within classes would miss."""

    def fitted(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=500)
        data = {"x": x, "y": rng.random(500) < expit(0.5 * x - 2.5)}
        return quick_fit("y ~ x", data, n_resamples=2, folds=2), x

    fits = [fitted(seed) for seed in range(150)]
    chances = np.array([fit.predict_proba({"x": fits[0][1]})[True] for fit, _ in fits])
    real = np.abs(chances - chances.mean(axis=0)).mean()
    found = np.mean(
        [fit.validate(40).stability()["mape"].mean() for fit, _ in fits[:5]]
    )
    assert found == pytest.approx(real, rel=0.15)


def delong(y, first, second):
    """The difference in AUC and its standard error, from every pair of rows."""
    wins = [np.sign(np.subtract.outer(s[y], s[~y])) / 2 + 0.5 for s in (first, second)]
    change = wins[0] - wins[1]
    parts = change.mean(axis=1), change.mean(axis=0)
    return change.mean(), np.sqrt(sum(part.var(ddof=1) / len(part) for part in parts))


def test_a_comparison_is_delongs_and_takes_probabilities(fit):
    other = quick_fit("y ~ a", DATA, "hinge", positive=0)
    table = fit.compare(other, NEW)
    first, second = (result.predict_proba(NEW)[1] for result in (fit, other))
    change, se = delong(NEW["y"].to_numpy() == 1, first.to_numpy(), second.to_numpy())
    np.testing.assert_allclose(
        table.loc["auc"], change + np.array([0, -1.96, 1.96]) * se, atol=1e-4
    )
    assert change == pytest.approx(
        roc_auc_score(NEW["y"], first) - roc_auc_score(NEW["y"], second)
    )
    assert table.loc["changed", "estimate"] == pytest.approx(
        (fit.predict(NEW) != other.predict(NEW)).mean()
    )
    for given in (second, second.to_numpy(), other.predict_proba(NEW), "theirs"):
        np.testing.assert_allclose(fit.compare(given, NEW.assign(theirs=second)), table)
    at_cut = fit.compare("p", NEW, threshold=0.2).loc["changed", "estimate"]
    assert at_cut == pytest.approx((fit.predict(NEW, 0.2) != (NEW["p"] > 0.2)).mean())
    assert (fit.compare(fit, NEW)["estimate"] == 0).all()
    for bad, message in [
        ("a", "from 0 to 1"),
        (quick_fit("g ~ x", frame()), "classes"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            fit.compare(bad, NEW)


def test_copies_within_a_cluster_add_no_precision(fit):
    copies = NEW.loc[NEW.index.repeat(4)].rename_axis("person").reset_index()
    once, four = fit.compare("p", NEW), fit.compare("p", copies, groups="person")
    np.testing.assert_allclose(
        four.loc[["auc", "brier"]], once.loc[["auc", "brier"]], atol=1e-4
    )
    bands = [
        ax.collections[0].get_paths()[0].vertices
        for ax in (fit.plot_threshold(NEW), fit.plot_threshold(copies, groups="person"))
    ]
    np.testing.assert_allclose(*bands, atol=2e-3)


def test_several_classes_are_compared_and_drift_but_are_not_recalibrated():
    data, new = three_classes(), three_classes(300, 1)
    both, one = quick_fit("kind ~ .", data), quick_fit("kind ~ x1", data)
    table = both.compare(one, new)
    assert table.loc["brier", "upper"] < 0
    np.testing.assert_allclose(both.compare(one.predict_proba(new), new), table)
    assert both.drift(new).index[-1] == "(score of cedar)"
    with pytest.raises(ArgumentError, match="two classes"):
        both.recalibrate(new)


def test_drift_by_hand():
    old, new = frame(1000), frame(800, 1).drop(columns="y")
    new["x"] += 0.7
    new.loc[:79, "z"], new.loc[100:139, "g"] = np.nan, "unseen"
    table = quick_fit("y ~ .", old).drift(new)
    edges = np.r_[
        -np.inf,
        np.quantile(old["x"], np.arange(1, 10) / 10, method="inverted_cdf"),
        np.inf,
    ]
    q = pd.cut(new["x"], edges).value_counts(normalize=True)
    assert table.loc["x", "psi"] == pytest.approx(((q - 0.1) * np.log(q / 0.1)).sum())
    assert (
        table.loc["x", "outside"]
        == (~new["x"].between(old["x"].min(), old["x"].max())).mean()
    )
    assert table["missing"].tolist() == pytest.approx([0, 0.1, 0, 0.15])
    assert table.loc["g", "outside"] == 0.05 and table.index[-1] == "(score)"
    assert "large shift (psi above 0.25) in 'x'" in repr(table)


def test_drift_names_no_shift_that_is_chance_and_takes_weights(fit):
    notes = [
        repr(fit.drift(sites.sites(1, 30, np.random.default_rng(s)))) for s in range(20)
    ]
    assert sum("There is" in text for text in notes) <= 3 and any(
        "by chance" in t for t in notes
    )
    repeated = NEW.loc[NEW.index.repeat(NEW["w"].astype(int))]
    np.testing.assert_allclose(fit.drift(NEW, weights="w"), fit.drift(repeated))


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
    assert "before the recalibration" in repr(after.glance())
    for ask in (after.metrics, after.validate, after.choose_threshold, after.coef_path):
        with pytest.raises(DataError, match="before it was recalibrated"):
            ask()


def test_a_recalibrated_interval_has_the_lines_own_error():
    """With one predictor, the line decides everything."""
    after = quick_fit("y ~ a", DATA, n_resamples=400).recalibrate(NEW)
    theirs = sm.Logit.from_formula("y ~ a", NEW).fit(disp=0, cov_type="HC0")
    np.testing.assert_allclose(after.params, theirs.params, atol=1e-6)
    np.testing.assert_allclose(after.bse, theirs.bse, rtol=0.01)
    with pytest.raises(DataError, match="slope=False"):
        after.recalibrate(NEW.assign(y=1 - NEW["y"]))
