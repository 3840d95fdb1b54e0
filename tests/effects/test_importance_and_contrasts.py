"""Importance, contrasts and the report describe the model that was fitted."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import frame, quick_fit, three_classes

from largemargin import average_classifiers, fit_classifier

DATA = frame(400)


def page_of(result, *more, **options):
    html = result.report("r.html", *more, **options).read_text("utf-8")
    return re.sub("<[^>]*>", " ", html)


def test_importance_is_the_spread_of_each_part_whatever_its_shape():
    data = DATA.assign(
        y=DATA["x"] ** 2 + DATA["z"] / 4 + DATA["y"] / 2 > 2, noise=np.arange(400) % 7
    )
    fit = quick_fit("y ~ s(x) + z + I(z**2) + g + noise", data)
    table, parts = fit.importance(), fit.contributions()
    expected = {
        "x": parts["s(x)"],
        "z": parts["z"] + parts["I(z ** 2)"],
        "g": parts["g"],
    }
    for name, part in expected.items():
        assert table.loc[name, "uncorrected"] == pytest.approx(part.std(ddof=0))
    assert (
        table.index[0] == "x"
        and table.loc["noise", "lower"] == 0 < table.loc["x", "lower"]
    )
    assert [ax.get_xlabel() for ax in fit.plot_effects().axes] == list(table.index)


def test_importance_is_corrected_for_the_noise_of_many_levels():
    fit = quick_fit("y ~ x + C(k)", DATA.assign(k=DATA.index % 15), penalty=1e-6)
    table, theirs = (
        fit.importance(),
        smf.logit("y ~ x + C(k)", DATA.assign(k=DATA.index % 15)).fit(disp=0),
    )
    assert table.loc["x", "estimate"] == pytest.approx(table.loc["x", "uncorrected"])
    # The noise of 13 of the 14 degrees of freedom, from glm's covariance.
    dummies = np.cov(theirs.model.exog[:, 1:15].T, bias=True)
    noise = np.trace(dummies @ theirs.cov_params().to_numpy()[1:15, 1:15]) * 13 / 14
    size = table.loc["k", "uncorrected"] ** 2
    assert table.loc["k", "estimate"] ** 2 == pytest.approx(
        max(size - noise, 0), abs=0.25 * noise
    )
    assert table.loc["k", "estimate"] < 0.8 * size**0.5


def test_importance_of_an_interaction_and_its_coverage():
    fit = quick_fit("y ~ x * z", DATA)
    slope = fit.params["x"] + fit.params["x:z"] * DATA["z"]
    assert fit.importance().loc["x", "estimate"] == pytest.approx(
        DATA["x"].std() * np.sqrt((slope**2).mean()), rel=0.05
    )
    tables = np.array(
        [
            quick_fit("y ~ x + z + g", frame(300, s), penalty=1e-3)
            .importance()
            .sort_index()
            for s in range(60)
        ]
    )
    truth = [np.sqrt(2 / 9), 2, 4 / np.sqrt(12)]
    assert ((tables[..., 1] <= truth) & (truth <= tables[..., 2])).mean() > 0.9


@pytest.mark.parametrize("name", ["x", "g"])
def test_missing_against_observed(name):
    gaps = (DATA.index % 3 == 0) & (DATA["y"] == 1) | (DATA.index % 20 == 0)
    data = DATA.assign(**{name: DATA[name].mask(gaps)})
    fit, seen = quick_fit("y ~ s(x) * g", data, missing="impute"), data[~gaps]
    change = (
        fit.predict_proba(seen.assign(**{name: None}))[1] - fit.predict_proba(seen)[1]
    )
    assert fit.effects().loc[
        (name, "observed to missing"), "estimate"
    ] == pytest.approx(change.mean())


def test_ratios_and_the_limits_of_a_rare_outcome():
    data = frame(1500).assign(
        y=lambda d: d["y"] * (d.index % 14 == 0), t=lambda d: 1 * (d["x"] > 0)
    )
    fit = quick_fit("y ~ t", data, penalty=1e-8, n_resamples=400)
    logistic = smf.logit("y ~ t", data).fit(disp=0)
    poisson = smf.poisson("y ~ t", data).fit(disp=0, cov_type="HC0")
    for scale, theirs in [("odds_ratio", logistic), ("risk_ratio", poisson)]:
        expected = np.exp([theirs.params["t"], *theirs.conf_int().loc["t"]])
        np.testing.assert_allclose(fit.effects(scale).iloc[0, :3], expected, rtol=0.08)
        np.testing.assert_allclose(
            fit.effects(scale, debias=True).iloc[0, :3], expected, rtol=0.02
        )
    limits = logistic.get_prediction(pd.DataFrame({"t": [0, 1]})).conf_int()
    np.testing.assert_allclose(
        fit.effect_curve("t")[["lower", "upper"]], limits, rtol=0.12
    )


def test_levels_are_found_by_their_terms_and_not_by_their_labels():
    data = DATA.assign(
        code=100001.0 + DATA.index % 4,
        g2=np.resize(list("bca"), 400),
        band=pd.cut(DATA["z"], 3),
    )
    fit = quick_fit(
        "y ~ C(code) + C(g, contr.treatment('b')) + C(g2, contr.SAS) + band", data
    )
    table = fit.effects("decision")
    assert (
        table.loc["code"].index[0] == "100001 to 100002"
        and table.loc["g2"].index[0] == "c to a"
    )
    np.testing.assert_allclose(table["estimate"], fit.params[1:])
    assert fit.effects(variables=["g"]).index.tolist() == [
        ("g", "b to a"),
        ("g", "b to c"),
    ]


def test_with_class_weights_the_rows_have_them_too():
    fit = quick_fit("y ~ x + z", DATA, class_weight={1: 5})
    expected = np.average(
        fit.predict_proba(DATA.assign(x=0))[1], weights=1 + 4 * DATA["y"]
    )
    assert fit.effect_curve("x", at=0)["estimate"].item() == pytest.approx(expected)


def test_a_term_that_is_undefined_on_some_rows_leaves_them_out():
    data = DATA.assign(top=DATA["z"] + 1.5 + np.exp(DATA["x"] / 3))
    fit = quick_fit("y ~ log(top - z)", data)
    low, high = data["z"].quantile([0.25, 0.75])
    rows = data[data["top"] > high]
    change = (
        fit.predict_proba(rows.assign(z=high))[1]
        - fit.predict_proba(rows.assign(z=low))[1]
    )
    table = fit.effects()
    assert table.loc["z", "estimate"].item() == pytest.approx(change.mean())
    assert f"undefined on {400 - len(rows)} row(s)" in " ".join(table.attrs["notes"])


def test_a_tuned_logistic_fits_intervals_allow_for_the_tuning():
    fits = [
        fit_classifier("y ~ .", frame(150, seed), n_resamples=30) for seed in range(50)
    ]
    for bounds in (
        np.array([fit.predict_interval(frame(20, 999)) for fit in fits]),
        np.array([fit.effects(variables="g").iloc[:, :3] for fit in fits]),
    ):
        centre = bounds[..., 0].mean(axis=0)
        assert ((bounds[..., 1] <= centre) & (centre <= bounds[..., 2])).mean() > 0.9


def test_intervals_of_several_classes_cover():
    new = three_classes(12, 99)
    fits = (
        quick_fit("kind ~ .", three_classes(150, s), n_resamples=30) for s in range(50)
    )
    bounds = np.array([fit.predict_interval(new) for fit in fits]).reshape(50, -1, 3)
    centre = np.median(bounds[..., 0], axis=0)
    assert (
        0.9 < ((bounds[..., 1] <= centre) & (centre <= bounds[..., 2])).mean() < 0.998
    )


def test_the_report_leads_with_discrimination_and_says_what_it_leaves_out():
    data = DATA.assign(
        stay=pd.to_timedelta(DATA["z"].round(), unit="D"), band=pd.cut(DATA["z"], 3)
    )
    result = average_classifiers(
        "y ~ x * band + stay.dt.days", data, ["squared"], n_resamples=5
    )
    check = result.validate(3)
    page = page_of(result, check, threshold=0.3)
    order = ["the AUC is", "Performance", "What drives", "Scorecard", "Would a row get"]
    places = [page.index(words) for words in order]
    assert places == sorted(places) and "left out. A scorecard" in page
    assert check.choices.index.tolist() == ["squared"]
    assert "are the recalibrated ones" in page_of(result.recalibrate(data))


def test_a_softmax_is_drawn_where_its_prediction_changes():
    result = average_classifiers("kind ~ .", three_classes(), n_resamples=2)
    drawn = (
        result.plot_boundaries(view="rotated", focus="birch").axes[0].collections[1:]
    )
    heights = np.concatenate([points.get_offsets()[:, 1] for points in drawn])
    assert (heights > 0).sum() == (result.predict() == "birch").sum()
    assert result.validate(2).choices.index.tolist() == ["multinomial"]


def test_dates_long_levels_and_rare_outcomes_are_drawn_legibly():
    data = DATA.assign(
        day=pd.Timestamp("2020-07-01")
        + pd.to_timedelta((45 * DATA["x"]).round(), unit="D")
    )
    assert (
        quick_fit("y ~ day.dt.day_of_year + z", data)
        .plot_boundaries("day", "z")
        .axes[0]
        .lines
    )
    long = quick_fit(
        "y ~ g", DATA.assign(g="professional_services_" + DATA["g"] + "_and_more_words")
    )
    assert (
        len(
            {
                label.get_text()
                for label in long.plot_effects().axes[0].get_xticklabels()
            }
        )
        == 3
    )
    rare = quick_fit(
        "y ~ z", frame(3000).assign(y=lambda d: d["y"] * (d.index % 25 == 0))
    )
    assert (
        rare.plot_net_benefit().get_xlim()[1]
        < 0.1
        > rare.plot_calibration().get_xlim()[1]
    )
