"""What each predictor does, against statsmodels and predictions made by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, quick_fit, quick_selection, three_classes
from scipy.special import expit, stdtrit
from sklearn.metrics import average_precision_score
from stored_results import FOLDER

from largemargin import (
    ArgumentError,
    InputError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)

DATA = frame(400).assign(
    k=np.arange(400) % 3,
    flag=np.arange(400) % 2 == 0,
    day=pd.date_range("2020", periods=400),
)


def by_hand(result, data, weights=None, **values):
    return np.average(
        result.predict_proba(data.assign(**values)), axis=0, weights=weights
    )


def test_effects_and_their_intervals_are_statsmodels():
    formula = "y ~ x * g + z + I(z**2)"
    ours = quick_fit(formula, DATA, penalty=1e-9, n_resamples=400).effects()
    theirs = sm.Logit.from_formula(formula, DATA).fit(disp=0, cov_type="HC0")
    changes = {name: DATA[name].quantile([0.25, 0.75]).tolist() for name in "xz"} | {
        "g": ["a", "c"]
    }
    for name, values in changes.items():
        low, high = (
            theirs.model.from_formula(
                formula, pd.concat([DATA.assign(**{name: v}), DATA])
            ).exog[:400]
            for v in values
        )
        p, q = expit(high @ theirs.params), expit(low @ theirs.params)
        gradient = (p * (1 - p) @ high - q * (1 - q) @ low) / 400
        found = ours.loc[name].iloc[-1]
        assert found["estimate"] == pytest.approx(np.mean(p - q), abs=1e-6)
        reach = 1.96 * (gradient @ theirs.cov_params() @ gradient) ** 0.5
        assert found["upper"] - found["estimate"] == pytest.approx(reach, rel=0.15)
    assert ours.index.names == ["variable", "contrast"] and ours.loc[
        "g"
    ].index.tolist() == ["a to b", "a to c"]
    assert ours.loc["x", "same_sign"].item() == 1


@pytest.mark.parametrize(
    "entry", [fit_classifier, select_classifier, average_classifiers]
)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x):g + z:flag + g + C(k) + day.dt.month", {}),
        ("y ~ x + z + g", {"kernel": "poly", "groups": np.arange(400) // 4}),
        ("y ~ s(x) + g * z", {"missing": "impute", "weights": 1 + np.arange(400) % 4}),
        ("I(y + (x > 1)) ~ x + C(k)", {"l1_ratio": 0.5}),
    ],
)
def test_a_curve_is_the_mean_prediction_with_the_variable_set(entry, formula, options):
    data = (
        DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0))
        if "missing" in options
        else DATA
    )
    losses = "hinge" if entry is fit_classifier else ["squared", "logistic"]
    result = entry(formula, data, losses, n_resamples=5, penalty=0.01, **options)
    for name, value in [("x", 0.3), ("k", 2) if "k" in formula else ("g", "b")]:
        found = result.effect_curve(name, at=value)["estimate"]
        np.testing.assert_allclose(
            found,
            by_hand(result, data, options.get("weights"), **{name: value})[
                -len(found) :
            ],
        )
    table = result.effects()
    assert (
        table["lower"].isna().all() == ("l1_ratio" in options)
        and table["estimate"].notna().all()
    )
    assert (
        len(result.plot_effects().axes)
        == table.index.get_level_values("variable").nunique()
    )


def test_a_curve_by_a_factor_and_its_plot():
    fit = quick_fit("y ~ s(x) * g + k", DATA)
    table = fit.effect_curve("x", by="g")
    (x, g), row = table.index[4], table.iloc[4]
    assert (
        row["lower"] < row["estimate"] == pytest.approx(by_hand(fit, DATA, x=x, g=g)[1])
        and len(table) == 75
    )
    axes = fit.plot_effects().axes
    assert axes[0].get_xlabel() == "x" and len({ax.get_ylim() for ax in axes}) == 1
    np.testing.assert_allclose(
        axes[0].lines[50].get_ydata(), fit.effect_curve("x")["estimate"]
    )
    assert len(fit.plot_effects("x", by="g").legends[0].texts) == 3
    for bad in [
        {"variable": "xx"},
        {"variable": "g", "by": "x"},
        {"variable": "x", "scale": "odds"},
        {"variable": "g", "at": "d"},
    ]:
        with pytest.raises(InputError):
            fit.effect_curve(**bad)


def test_the_reference_level_and_a_mostly_zero_column():
    data = DATA.assign(v=np.where(DATA.index % 10 == 0, DATA["z"].round(), 0))
    fit = quick_fit("y ~ C(g, contr.treatment('b')) + v", data)
    table = fit.effects("decision")
    assert (
        table.loc["g"].index.tolist() == ["b to a", "b to c"]
        and table.loc["v"].index.str.startswith("0 to").all()
    )
    np.testing.assert_allclose(table.loc["g", "estimate"], fit.params[1:3])


def test_means_are_over_all_rows_and_many_panels_capped():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 15))).add_prefix("x")
    fit = quick_fit(
        "y ~ .", data.assign(y=data["x9"] > rng.normal(size=1500)), n_resamples=5
    )
    found = fit.effect_curve("x1", at=0)["estimate"].item()
    assert found == pytest.approx(by_hand(fit, data, x1=0)[1], abs=1e-12)
    axes = fit.plot_effects().axes
    assert len(axes) == 12 and axes[0].get_xlabel() == "x9"


def test_contributions_sum_to_the_decision_value():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0))
    for missing in ("drop", "impute"):
        fit = quick_fit("y ~ s(x) + g * z", data, missing=missing)
        table = load(fit.save("r.zip", rows=False)).contributions(data)
        np.testing.assert_allclose(
            table.sum(axis=1, skipna=False), fit.decision_function(data)
        )
    assert table.columns.tolist() == [
        "Intercept",
        "s(x)",
        "g",
        "z",
        "g:z",
        "x[missing]",
    ]
    np.testing.assert_allclose(
        table["z"], fit.params["z"] * (data["z"] - data["z"].mean())
    )
    several = quick_fit("kind ~ .", three_classes())
    np.testing.assert_allclose(
        several.contributions()["ash"].sum(axis=1), several.decision_function()["ash"]
    )


def test_a_summary_gives_a_curve_one_line():
    fit = quick_fit("y ~ s(x) + g", DATA)
    own = fit.contributions()["s(x)"]
    size, bent = re.search(r"s\(x\) +([\d.]+) +(\d+)%", str(fit)).groups()
    assert float(size) == pytest.approx(
        own.std(ddof=0), abs=1e-3
    ) and "rank1" not in str(fit)
    assert (
        int(bent) == round(100 * (1 - own.corr(DATA["x"]) ** 2))
        and len(fit.tidy()) == 8
    )
    assert str(load(fit.save("r.zip", rows=False))) == str(fit)


@pytest.mark.parametrize("loss", ["logistic", "squared", "hinge"])
@pytest.mark.slow
def test_a_probabilitys_interval_covers(loss):
    new = frame(20, 999)
    bands = np.array(
        [
            quick_fit("y ~ .", frame(200, seed), loss, n_resamples=30).predict_interval(
                new
            )
            for seed in range(60)
        ]
    )
    centre = np.median(bands[..., 0], axis=0)
    assert 0.9 < ((bands[..., 1] <= centre) & (centre <= bands[..., 2])).mean() < 0.995


def test_a_private_file_keeps_a_calibrated_interval():
    fit = quick_fit("y ~ x", DATA, "hinge")
    kept = load(fit.save("r.zip", rows=False))
    np.testing.assert_allclose(kept.predict_interval(DATA), fit.predict_interval(DATA))
    old = load(load(FOLDER / "format1" / "private.zip").save("r.zip", rows=False))
    with pytest.raises(InputError, match="calibration is unknown"):
        old.predict_interval(DATA)


def test_intervals_are_refused_where_they_are_not_valid():
    with pytest.raises(ArgumentError, match="lasso"):
        quick_fit("y ~ x", DATA, l1_ratio=1).predict_interval(DATA)


def test_net_benefit_is_dcurves():
    dcurves = pytest.importorskip("dcurves")
    fit = quick_fit("y ~ x + z", DATA, "hinge")
    new = frame(300, 1)
    cuts = [0.1, 0.35, 0.8]
    theirs = dcurves.dca(
        new.assign(model=fit.predict_proba(new, "calibrated")[1]),
        "y",
        ["model"],
        thresholds=cuts,
    )
    expected = theirs.pivot(index="threshold", columns="model", values="net_benefit")
    np.testing.assert_allclose(
        fit.net_benefit(new, thresholds=cuts),
        expected[["model", "all", "none"]],
        atol=1e-12,
    )
    np.testing.assert_allclose(
        fit.plot_net_benefit(new).lines[0].get_ydata(), fit.net_benefit(new)["model"]
    )


def test_the_precision_recall_plot_is_scikit_learns():
    fit, new = quick_fit("y ~ x + z", DATA), frame(300, 1)
    recall, precision = fit.plot_precision_recall(new).lines[1].get_data()
    assert -np.diff(recall) @ precision[1:] == pytest.approx(
        average_precision_score(new["y"], fit.decision_function(new))
    )


@pytest.mark.parametrize("class_weight", [None, {1: 6}])
def test_the_calibration_curve_of_a_true_model_is_the_diagonal(class_weight):
    fit = quick_fit(
        "y ~ .", frame(20_000), penalty=1e-6, class_weight=class_weight, n_resamples=2
    )
    x, y = fit.plot_calibration(frame(200_000, 1)).lines[1].get_data()
    assert np.nanmax(np.abs(x - y)) < 0.05


def test_the_calibration_curve_shows_a_fault_and_stops_where_the_rows_do():
    x, y = (
        quick_fit("y ~ .", frame(3000), penalty=1, n_resamples=2)
        .plot_calibration()
        .lines[1]
        .get_data()
    )
    assert np.nanmax(np.abs(x - y)) > 0.2 and x.min() > 0.2
    x, y = (
        quick_fit("y ~ w", frame(90).eval("w = y + z / 8 > 0.55"), penalty=1e-3)
        .plot_calibration()
        .lines[1]
        .get_data()
    )
    assert np.isnan(y[(x > 0.35) & (x < 0.55)]).all()


def test_several_classes_get_a_panel_each():
    fit = quick_fit("kind ~ .", three_classes())
    for plot in (fit.plot_roc, fit.plot_calibration):
        assert [len(ax.collections) for ax in plot().figure.axes] == [1, 1, 1]


def test_a_factor_can_be_an_axis_of_the_boundary():
    fit = quick_fit("y ~ x + g", DATA)
    ax = fit.plot_boundaries("x", "g").axes[0]
    x, place = ax.lines[0].get_data()
    for at, label in enumerate(ax.get_yticklabels()):
        # The line is upright across each level's band.
        crossing = np.interp(at, np.sort(place), x[place.argsort()])
        value = fit.decision_function({"x": crossing, "g": label.get_text()})
        assert value.item() == pytest.approx(0, abs=1e-6)
    assert at == 2


def test_a_statistic_and_its_interval_agree():
    table = quick_fit(
        "y ~ .", frame(40), penalty=1e-3, groups=np.arange(40) % 10
    ).tidy()
    reach = (table["conf.high"] - table["estimate"]) / table["std.error"]
    np.testing.assert_allclose(reach, stdtrit(table["df"], 0.975))
    np.testing.assert_allclose(
        table["statistic"], table["estimate"] / table["std.error"]
    )


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_wide_summary_ranks_its_terms(l1_ratio):
    x = np.random.default_rng(0).normal(size=(60, 80))
    data = pd.DataFrame(x).add_prefix("g").assign(y=x[:, 70] > 0)
    text = str(quick_fit("y ~ .", data, l1_ratio=l1_ratio))
    assert re.search(r"Intercept.*\n(\w+)", text)[1] == "g70"


@pytest.mark.parametrize("options", [{"repeats": 3}, {"class_weight": "balanced"}])
@pytest.mark.slow
def test_the_reports_verdict_gives_the_error_of_its_tables(options):
    data = DATA.assign(
        y=DATA["y"] * (DATA["x"] > 0.8), z=DATA["z"].mask(DATA.index < 7)
    )
    result = quick_selection("y ~ x + z", data, ["squared", "logistic"], **options)
    check, own = result.validate(3), result.model.metrics().loc["error", "estimate"]
    for validation, error in [(None, own), (check, check.table.loc["error", "honest"])]:
        page = re.sub(
            "<[^>]*>", " ", result.report("r.html", validation).read_text("utf-8")
        )
        assert f"rate is {error:.1%}" in page and f" {error:.3f} " in page
        assert f"against {data['y'][7:].mean():.1%} for always" in page and re.search(
            r"z +[\d. (to)]+ +7 ", page
        )
    with pytest.raises(ArgumentError, match="this result's validate"):
        quick_fit("y ~ x", data).report("r.html", check)
