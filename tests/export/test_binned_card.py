"""A card with bins: its cuts, its points, its measures and its reasons."""

import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from card_readers import in_range, read_card
from engines import run_duckdb
from samples import frame, quick_fit
from scipy.special import logit
from scipy.stats import ks_2samp
from sklearn.metrics import roc_auc_score

from largemargin import ArgumentError, DataError, DataWarning, average_classifiers

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")

DATA = frame(800).assign(
    income=lambda d: (1000 * np.exp(d["z"])).round().mask(d.index % 10 == 0),
    w=np.arange(800) % 3 + 1,
)
USUAL = {"pdo": 20, "base": (600, 50)}


@cache
def fitted(**options):
    return quick_fit("y ~ x + s(income) + g", DATA, missing="impute", **options)


def rows_in(name, label):
    if label == "(missing)":
        return DATA[name].isna()
    return DATA[name].map(lambda x: x == label if name == "g" else in_range(label, x))


@pytest.mark.parametrize("options", [{}, {"loss": "hinge"}, {"weights": "w"}])
def test_points_are_mean_log_odds_on_the_usual_scale(options):
    fit, weights = fitted(**options), DATA["w"] ** ("weights" in options)
    card = fit.scorecard(bins=6, **USUAL)

    def points(rows):
        return 600 + 20 * (-logit(fit.predict_proba(rows)[1]) - np.log(50)) / np.log(2)

    for name in ("x", "income", "g"):
        alone = points(DATA.iloc[[1] * 800].assign(**{name: DATA[name].to_numpy()}))
        own, gaps = card.loc[name].query("share > 0"), []
        for label, row in own.iterrows():
            inside = rows_in(name, label).to_numpy()
            assert row["share"] == pytest.approx(np.average(inside, weights=weights))
            rate = np.average(DATA["y"], weights=weights * inside)
            assert row["event_rate"] == pytest.approx(rate)
            gaps.append(row["points"] - np.average(alone, weights=weights * inside))
        assert np.ptp(gaps) <= 1 and own["share"].sum() == pytest.approx(1)
        assert own["share"].min() >= 0.05 - 1e-9 and len(own) <= 6 + (name == "income")
    scored = card.score(DATA)
    assert abs(np.average(scored["points"] - points(DATA), weights=weights)) <= 0.5
    odds = 1 / scored["probability"] - 1
    np.testing.assert_allclose(600 + 20 * np.log2(odds / 50), scored["points"])
    assert (card["points"] % 1 == 0).all()


def test_the_printed_card_gives_the_scores_and_its_measures_are_right():
    fit = fitted()
    card, truth = fit.scorecard(bins=5, **USUAL), fit.predict_proba(DATA)[1]
    totals, read = read_card(card, DATA)
    assert (totals == card.score(DATA)["points"]).all()
    assert np.abs(read - truth).max() == pytest.approx(
        card.attrs["max_error"], abs=2e-3
    )
    auc, model_auc = roc_auc_score(DATA["y"], -totals), roc_auc_score(DATA["y"], truth)
    expected = {
        "auc": auc,
        "auc_cost": model_auc - auc,
        "gini": 2 * auc - 1,
        "ks": ks_2samp(totals[DATA["y"] == 1], totals[DATA["y"] == 0]).statistic,
    }
    for name, value in expected.items():
        assert card.attrs[name] == pytest.approx(value) and f"{value:.4f}" in repr(card)


def test_cuts_keep_the_most_variance_and_are_round():
    counts = np.random.default_rng(0).binomial(9, 0.3, 800)
    fit = quick_fit("y ~ I(k**2)", DATA.assign(k=counts, y=DATA["x"] + counts > 3))

    def kept(cuts):
        groups = pd.Series(counts**2).groupby(np.digitize(counts, cuts))
        return groups.transform("mean").var() * (groups.size().min() >= 40)

    a, b = max(combinations(range(1, 9), 2), key=kept)
    assert fit.scorecard(bins=3).cuts == {"k": [a, b]}
    cuts = fitted().scorecard(bins=6).cuts["income"]
    assert all(float(f"{cut:.2g}") == cut for cut in cuts)


def test_a_monotone_curve_gives_monotone_points():
    data = DATA.assign(y=DATA["x"] + DATA["z"] / 2 + 2 * np.sin(2 * DATA["z"]) > 1.5)

    def rises(**options):
        quick = {"n_resamples": 2, "folds": 3, "repeats": 1}
        model = average_classifiers("y ~ s(z)", data, **quick, **options)
        cards = (
            model.scorecard(bins=b, **USUAL) for b in (6, {"z": [0, 2, 3, 4]}, None)
        )
        return [(card["points"].diff() > 0).any() for card in cards]

    assert all(rises()) and not any(rises(monotone={"z": "increasing"}))


def test_a_number_that_was_constant_takes_any_value():
    card = quick_fit("y ~ x + k", DATA.assign(k=0)).scorecard(bins=4)
    assert card.score(DATA.assign(k=7)).equals(card.score(DATA.assign(k=0)))


def test_a_step_of_the_model_is_a_cut_of_the_card():
    card = quick_fit("y ~ I(x > 0.123) + g", DATA).scorecard(bins=6)
    assert card.loc["x"].index.tolist() == ["up to 0.123", "over 0.123"]
    assert card.attrs["auc_cost"] == pytest.approx(0)


def test_own_cuts_are_kept_even_where_no_row_lies():
    bins = {"x": [-np.inf, -1, 0.25, 10, np.inf], "income": 2}
    card = fitted().scorecard(bins=bins, **USUAL)
    labels = ["under -1", "-1 to under 0.25", "0.25 to under 10", "10 or more"]
    assert card.loc["x"].index.tolist() == [*labels, "(missing)"]
    assert card.loc["x", "points"][:4].is_monotonic_decreasing
    assert len(card.cuts["income"]) == 1 and "'10 or more'" in card.attrs["notes"][0]
    again = fitted().scorecard(bins=card.cuts, **USUAL)
    assert again["points"].equals(card["points"])
    new = pd.DataFrame({"x": [0.25, 0.2499, None], "income": None, "g": "a"})
    assert (card.score(new)["points"] == read_card(card, new)[0]).all()


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_get_round_cuts_or_the_users(zone):
    data = DATA.assign(
        day=pd.Timestamp("2015", tz=zone) + pd.to_timedelta(DATA["z"] * 999, "D")
    )
    fit = quick_fit("y ~ s(day)", data)
    assert {(cut.day, cut.hour) for cut in fit.scorecard(bins=4).cuts["day"]} == {
        (1, 0)
    }
    card = fit.scorecard(bins={"day": ["2022-03-01"]})
    assert card["share"].iloc[0] == pytest.approx((data["day"] < "2022-03-01").mean())


@pytest.mark.parametrize("scale", [USUAL, {}])
def test_reasons_are_the_points_lost_against_the_best_row(scale):
    card = fitted().scorecard(bins=6, **scale)
    merit = card["points"] * (1 if scale else -1)
    lost = pd.DataFrame(0.0, DATA.index, ["x", "income", "g"])
    for (name, label), points in merit.items():
        lost.loc[rows_in(name, label), name] = merit[name].max() - points
    expected = [
        sorted((n for n in row if row[n]), key=lambda n: -row[n]) + [None] * 4
        for row in lost.to_dict("records")
    ]
    found = card.reasons(DATA.set_axis(DATA.index + 5))
    assert found.to_numpy().tolist() == [row[:4] for row in expected]
    assert found.index[0] == 5 and list(card.reasons(DATA, 1)) == ["reason_1"]


def test_what_is_not_on_the_card_gets_no_score():
    card = quick_fit("y ~ x + g", DATA).scorecard(bins=4)
    new = pd.DataFrame({"x": [0, None, np.inf, 0], "g": ["a", "a", "a", "new"]})
    with pytest.raises(DataError, match="not on the card: 'new'"):
        card.score(new)
    with pytest.warns(DataWarning, match="does not cover"):
        scored = card.score(new, unseen="missing")
    assert scored["probability"].isna().tolist() == [False, True, True, True]
    assert card.reasons(new, unseen="missing")[1:].isna().all(axis=None)
    assert card.score(new[:0]).shape == (0, 2)
    with pytest.raises(DataError, match="held numbers"):
        card.score({"x": "high", "g": "a"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 1}, "bins must be a whole number from 2"),
        ({"bins": [1, 2]}, "dict of counts or cuts"),
        ({"bins": {"incom": 3}}, "Did you mean 'income'"),
        ({"bins": {"g": [1]}}, "each of its levels"),
        ({"bins": {"x": [2, 1]}}, "rising order"),
        ({"bins": {"x": ["1"]}}, "distinct numbers"),
        ({"pdo": -20}, "pdo must be a positive"),
        ({"base": 600}, "such as .600, 50."),
        ({"base": (600, 0)}, "such as .600, 50."),
        ({"points": 50, "pdo": 20}, "each set the scale"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ArgumentError, match=message):
        fitted().scorecard(**options)


def test_the_usual_scale_needs_log_odds():
    fit = fitted(loss="lum(0)")
    with pytest.raises(ArgumentError, match="recalibrate"):
        fit.scorecard(bins=6, **USUAL)
    assert fit.recalibrate(DATA).scorecard(bins=6, **USUAL).attrs["auc_cost"] < 0.02


def test_points_without_support_from_the_data_give_a_warning():
    special = {"income": [-9, 99999999]}
    data = DATA.assign(income=DATA["income"].mask(DATA.index % 10 == 1, 99999999))
    fit = quick_fit("y ~ x + s(income) + g", data, missing="impute", special=special)
    card, rows = fit.scorecard(bins=4, **USUAL), data.iloc[[2, 2, 3]]
    assert "points of the median: -9 in 'income'." in " ".join(card.attrs["notes"])
    for change, words in [
        ({"x": [0, 99999999, 0]}, r"far outside the training range in 'x' \(1 row\)"),
        ({"income": [-9, -9, 5]}, r"'income' is -9 \(special\) in 2 rows\."),
        ({"g": None}, r"'g' is \(missing\) in 3 rows\."),
    ]:
        for method in (card.score, card.reasons):
            with pytest.warns(DataWarning, match=words) as caught:
                method(rows.assign(**change))
            assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        card.score(data)


@pytest.mark.parametrize("bins", [4, None])
def test_a_card_whose_positive_class_is_the_common_one_warns(bins):
    data = DATA.assign(y=np.where(DATA["y"] * (DATA.index % 2) == 1, "bad", "good"))
    with pytest.warns(DataWarning, match="y = good.*reversed"):
        card = quick_fit("y ~ x + g", data).scorecard(bins=bins, **USUAL)
    assert "reversed" in card.attrs["notes"][0]
    card = quick_fit("y ~ x + g", data, positive="bad").scorecard(bins=bins, **USUAL)
    assert not card.attrs["notes"]


@pytest.mark.parametrize("term", ["I(k > 3)", "I(k >= 3)", "pd.cut(k, [-1, 3, 9])"])
def test_a_cards_cuts_give_the_same_card_again(term):
    data = frame(400).assign(k=lambda d: d["x"].mul(2).add(3).clip(0, 7).round())
    fit = quick_fit(f"y ~ {term} + z", data)
    card = fit.scorecard(bins=4, **USUAL)
    again = fit.scorecard(bins=card.cuts, **USUAL)
    assert card.cuts["k"] == [3] and again.score(data).equals(card.score(data))


def test_an_empty_range_is_not_the_best_row_for_reasons():
    data = frame(400)
    fit = quick_fit("y ~ x + z", data)
    plain, wider = (
        fit.scorecard(bins={"x": cuts, "z": [3]}, **USUAL)
        for cuts in ([-1, 1], [-6, -1, 1])
    )
    assert wider.loc["x", "points"].idxmax() == "under -6"
    best = data[data["x"] < -1]
    assert not (wider.reasons(best) == "x").any(axis=None)
    assert (plain.reasons(data) == wider.reasons(data))["reason_1"].mean() > 0.9
    with pytest.warns(DataWarning, match="'x' is under -6 in 1 row"):
        wider.score({"x": [-6.5], "z": [3]})


def test_a_4_byte_float_on_a_cut_is_read_as_the_cut():
    card = quick_fit("y ~ x", frame(400)).scorecard(bins={"x": [0.1, 0.7]}, **USUAL)
    on_cuts = pd.DataFrame({"x": [0.1, 0.7]})
    expected = card["points"][1:].tolist()
    short = on_cuts.astype(np.float32)
    assert card.score(on_cuts)["points"].tolist() == expected
    assert card.score(short)["points"].tolist() == expected
    found = run_duckdb(short, "t", card.to_sql("t"))
    assert found["points"].tolist() == expected


def test_a_negative_code_that_was_not_declared_gives_a_warning():
    fit = quick_fit("y ~ x + income", frame(200).eval("income = 100 * z"))
    for score in (fit.scorecard(bins=4).score, fit.predict):
        with pytest.warns(DataWarning, match="far outside .*'income'"):
            score({"x": [0], "income": [-9]})
