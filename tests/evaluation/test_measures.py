"""Probabilities, measures and thresholds, against scikit-learn and statsmodels."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import (
    assert_same,
    frame,
    notes_of,
    quick_fit,
    quick_selection,
    three_classes,
)
from scipy.special import logit, ndtr, ndtri
from sklearn import metrics as sk
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from statsmodels.stats.proportion import proportion_confint

from largemargin import (
    ArgumentError,
    DataError,
    DataWarning,
    Loss,
    RBFKernel,
    fit_classifier,
)
from largemargin.datasets import load_liver
from largemargin.evaluation.measures import wilson

ROWS = np.arange(300)
DATA = frame(300).assign(w=ROWS % 4 + 1.0, site=ROWS // 3, fold=ROWS % 5)
NEW = frame(200, seed=1).assign(w=ROWS[:200] % 3 + 0.5, site=ROWS[:200] // 2)


class Absolute(Loss):
    def value(self, u):
        return np.abs(1 - u)

    def slope(self, u):
        return -np.sign(1 - u)


def test_out_of_fold_values_and_platt_scaling_are_scikit_learns():
    fit = quick_fit("y ~ x + z", DATA, folds="fold", standardize=False, penalty=1e-9)
    X, folds = DATA[["x", "z"]], PredefinedSplit(DATA["fold"])
    plain = LogisticRegression(C=1e9, solver="newton-cholesky", tol=1e-10)
    values = cross_val_predict(
        plain, X, DATA["y"], cv=folds, method="decision_function"
    )
    np.testing.assert_allclose(fit.cv_predictions["decision"], values, atol=1e-4)
    theirs = CalibratedClassifierCV(plain, cv=folds, ensemble=False).fit(X, DATA["y"])
    np.testing.assert_allclose(
        fit.predict_proba(NEW, "calibrated"),
        theirs.predict_proba(NEW[["x", "z"]]),
        atol=1e-4,
    )


def test_a_folds_calibration_never_sees_its_labels():
    fit = quick_fit("y ~ x + z", DATA, "hinge", folds="fold")
    table, inside = fit.cv_predictions, DATA["fold"] == 0
    y = DATA["y"][~inside]
    targets = np.where(y, (y.sum() + 1) / (y.sum() + 2), 1 / ((1 - y).sum() + 2))
    design = sm.add_constant(table["decision"])
    line = sm.GLM(targets, design[~inside], sm.families.Binomial()).fit()
    np.testing.assert_allclose(
        table["calibrated"][inside], line.predict(design[inside]), atol=1e-6
    )


@pytest.mark.parametrize("loss", ["hinge", "dwd", "lum(0.1)", Absolute()], ids=str)
@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("selector ~ .", load_liver(), {}),
        ("kind ~ .", three_classes(), {"repeats": 2}),
        (
            "y ~ x + z",
            DATA,
            {"kernel": RBFKernel(n_components=8), "weights": "w", "groups": "site"},
        ),
        ("y ~ x", DATA, {"class_weight": {1: 5}}),
        ("I(fold > 2) ~ x", DATA, {}),
    ],
)
def test_the_likeliest_class_is_the_predicted_one(loss, formula, data, options):
    fit = quick_fit(formula, data, loss, n_resamples=2, **options)
    probabilities = fit.predict_proba()
    assert probabilities.idxmax(axis=1).tolist() == fit.predict().tolist()
    for each in (probabilities, fit.predict_proba(method="calibrated")):
        np.testing.assert_allclose(each.sum(axis=1), 1)


def test_auto_is_the_link_where_that_rises():
    for label, fit in quick_selection("y ~ .", frame()).fits.items():
        if label == "hinge":
            with pytest.raises(ArgumentError, match="no link"):
                fit.predict_proba(method="link")
        else:
            assert fit.predict_proba().equals(fit.predict_proba(method="link")) == (
                label not in ("dwd", "squared")
            )


def test_calibrated_probabilities_undo_class_weights_and_a_note_says_so():
    data = frame(2000).assign(y=lambda d: d["y"] * (d["x"] > 0.8))
    fit = quick_fit("y ~ x + z", data, class_weight="balanced")
    means = [fit.predict_proba(method=m)[1].mean() for m in ("calibrated", "auto")]
    assert (
        means[0] == pytest.approx(data["y"].mean(), abs=0.005)
        and means[1] > means[0] + 0.03
    )
    assert "population of 50% 0 and 50% 1" in notes_of(fit)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("new", [None, NEW], ids=["folds", "new"])
def test_each_measure_is_scikit_learns(loss, new):
    fit = quick_fit("y ~ x + z", DATA, loss, weights="w", groups="site")
    if new is None:
        y, f, p, _, predicted = (c for _, c in fit.cv_predictions.items())
    else:
        y = new["y"]
        f = fit.decision_function(new)
        p = fit.predict_proba(new)[1]
        predicted = fit.predict(new)
    by = {"sample_weight": (DATA if new is None else new)["w"]}
    line = sm.GLM(
        y,
        sm.add_constant(logit(p)),
        sm.families.Binomial(),
        var_weights=by["sample_weight"],
    )
    expected = [
        1 - sk.accuracy_score(y, predicted, **by),
        1 - sk.balanced_accuracy_score(y, predicted, **by),
        sk.recall_score(y, predicted, **by),
        sk.recall_score(y, predicted, pos_label=0, **by),
        sk.precision_score(y, predicted, **by),
        sk.roc_auc_score(y, f, **by),
        sk.brier_score_loss(y, p, **by),
        sk.log_loss(y, p, **by),
        line.fit().params.iloc[1],
    ]
    if new is not None:
        large = sm.GLM(
            y, np.ones(len(y)), line.family, offset=logit(p), var_weights=new["w"]
        )
        expected.append(large.fit().params.iloc[0])
    table = fit.metrics(new)
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-6)
    assert (
        (table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])
    ).all()
    np.testing.assert_allclose(
        fit.confusion_matrix(new), sk.confusion_matrix(y, predicted, **by)
    )
    assert ("out-of-fold figures" in repr(table)) == (new is None)


def test_several_classes_have_their_measures_and_a_note_on_the_rest():
    result, new = quick_selection("kind ~ .", three_classes()), three_classes(seed=1)
    table, p = result.metrics(new), result.fits["hinge"].predict_proba(new)
    assert table.index.tolist() == list(result.fits) and table["precision"].isna().all()
    assert "need two classes" in table.attrs["notes"][0]
    squares = ((p - pd.get_dummies(new["kind"])) ** 2).sum(axis=1).mean()
    expected = [
        sk.roc_auc_score(new["kind"], p, multi_class="ovr"),
        squares,
        sk.log_loss(new["kind"], p),
    ]
    np.testing.assert_allclose(
        table.loc["hinge", ["auc", "brier", "log_loss"]], expected
    )
    np.testing.assert_allclose(result.metrics()["error"], result.table["cv_error"])
    assert "probability_ash" in result.cv_predictions
    for work in (
        result.choose_threshold,
        result.plot_threshold,
        partial(result.predict, None, 0.5),
    ):
        with pytest.raises(ArgumentError, match="needs two classes"):
            work()


def test_copies_in_one_cluster_do_not_narrow_an_interval():
    fit, copies = quick_fit("y ~ x + z", DATA), NEW.loc[NEW.index.repeat(4)]
    np.testing.assert_allclose(
        fit.metrics(copies, groups=copies.index),
        fit.metrics(NEW),
        rtol=0.01,
        atol=0.003,
    )


@pytest.mark.slow
def test_the_auc_interval_covers():
    covered = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        y = rng.random(100) < 0.3
        fit = quick_fit(
            "y ~ x", {"x": rng.normal(size=100) + 1.5 * y, "y": y}, n_resamples=20
        )
        _, lower, upper = fit.metrics().loc["auc"]
        covered.append(lower <= ndtr(1.5 / 2**0.5) <= upper)
    assert 0.92 <= np.mean(covered) < 0.995


def test_new_rows_that_cannot_be_judged_say_why():
    fit = quick_fit("y ~ x", DATA, weights="w")
    with pytest.raises(DataError, match=r"'y' \(for the response"):
        fit.metrics(NEW.drop(columns="y"))
    with pytest.warns(DataWarning, match="No row has the class 0"):
        table = fit.metrics(NEW.query("y == 1"))["estimate"]
    assert table[["auc", "specificity"]].isna().all() and table["sensitivity"] > 0.5
    with pytest.warns(DataWarning, match="had weights"):
        fit.metrics(NEW.drop(columns="w"))
    for threshold in (0, 1, -1, "0.5", np.nan):
        with pytest.raises(ArgumentError, match="threshold"):
            fit.predict(NEW, threshold)


def test_each_goal_finds_the_best_point_of_scikit_learns_roc_curve():
    fit = quick_fit("y ~ x + z", DATA, "dwd", weights="w")
    w, values = DATA["w"], fit._fit.out_of_fold.values_to_cut[0]
    alarm, hit, _ = sk.roc_curve(
        DATA["y"], values, sample_weight=w, drop_intermediate=False
    )
    cut = fit.choose_threshold()
    assert cut.sensitivity + cut.specificity == pytest.approx(1 + max(hit - alarm))
    assert 0.2 < cut.lower <= cut.threshold <= cut.upper < 0.8
    assert cut.upper - cut.lower > 0.05 and "95% of resamples" in repr(cut)
    assert fit.choose_threshold(sensitivity=0.95).specificity == pytest.approx(
        1 - alarm[hit >= 0.95].min()
    )
    assert fit.choose_threshold(specificity=0.9).sensitivity == pytest.approx(
        hit[alarm <= 0.1].max()
    )
    costly = fit.choose_threshold(cost_ratio=5).threshold
    counts = fit.confusion_matrix(threshold=costly)
    costs = 5 * (1 - hit) * w[DATA["y"] == 1].sum() + alarm * w[DATA["y"] == 0].sum()
    assert 5 * counts.loc[1, 0] + counts.loc[0, 1] == pytest.approx(costs.min())
    above = fit.predict_proba(NEW, "calibrated")[1] > costly
    assert fit.predict(NEW, costly).tolist() == above.astype(int).tolist()
    for goal in (
        {"cost_ratio": 0},
        {"sensitivity": 95},
        {"sensitivity": 0.9, "cost_ratio": 2},
    ):
        with pytest.raises(ArgumentError, match=next(iter(goal))):
            fit.choose_threshold(**goal)


def test_the_plots_draw_the_measures():
    fit = quick_fit("y ~ x + z", DATA, "hinge")
    x, y = fit.plot_roc(NEW).lines[1].get_data()
    assert sk.auc(x, y) == pytest.approx(fit.metrics(NEW).loc["auc", "estimate"])
    ax = fit.plot_threshold()
    assert (
        len(ax.collections) == 2
        and ax.lines[2].get_xdata()[0] == fit.choose_threshold().threshold
    )


def test_odds_ratios_are_for_the_logistic_loss():
    fits = quick_selection("y ~ x + z", DATA, penalty=1e-9).fits
    theirs = sm.Logit(DATA["y"], sm.add_constant(DATA[["x", "z"]])).fit(disp=0)
    table = fits["logistic"].tidy(exponentiate=True)
    np.testing.assert_allclose(table["estimate"], np.exp(theirs.params), rtol=1e-5)
    np.testing.assert_allclose(
        np.log(table["conf.low"]), fits["logistic"].confint()["lower"]
    )
    with pytest.raises(ArgumentError, match="not log odds"):
        fits["dwd"].tidy(exponentiate=True)


def test_a_fits_report_has_its_performance_and_a_call_that_repeats_it(tmp_path):
    data = DATA
    fit = quick_selection(
        "y ~ x", data, penalty=[0.01, 1], tune="stability", criterion="cis"
    ).fits["dwd"]
    page = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Performance" in page and page.count("<img") == 8
    call = re.search(r"fit_classifier\(.*?\n\)", page, re.DOTALL)[0]
    assert_same(eval(call, {"fit_classifier": fit_classifier, "data": data}), fit, 1e-4)


@pytest.mark.parametrize("count", [0, 1, 17, 40])
def test_wilsons_interval_is_that_of_statsmodels(count):
    share = count / 40
    found = wilson(share, np.sqrt(share * (1 - share) / 40), ndtri(0.975), 40)
    expected = proportion_confint(count, 40, method="wilson")
    np.testing.assert_allclose(found[1:], expected, atol=1e-12)
