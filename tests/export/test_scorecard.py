"""A card or a nomogram, read as a person would, is as close to the model as it says."""

import copy
import pickle
import re
import sqlite3
from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from card_readers import read_card, read_nomogram, rulers_of
from samples import frame, quick_fit, quick_selection
from scipy.special import expit

from largemargin import ArgumentError, DataError, DataWarning, average_classifiers
from largemargin.datasets import load_credit

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")

DATA = frame(400).assign(
    k=np.arange(400) % 9,
    flag=np.arange(400) % 3 == 0,
    money=lambda d: np.exp(2 * d["z"]).round(),
    rate=lambda d: (d["z"] / 10).round(1).astype("float32"),
)
FITS = {
    "credit": partial(
        average_classifiers,
        "approved ~ s(A2) + s(A3) + s(A8) + s(A11) + s(A14) + s(A15) + A6 + A9",
        load_credit(),
        missing="impute",
        n_resamples=2,
    ),
    "smooth": partial(
        quick_fit, "y ~ x + I(x**2) + log(money) + g + flag + C(k)", DATA, loss="hinge"
    ),
    "steps": partial(
        quick_fit,
        "y ~ bs(x, df=5) + pd.cut(z, [1, 2, 3.5, 5]) + I(k >= 4)",
        DATA,
        loss="exponential",
    ),
    "jumps": partial(
        quick_fit, "y ~ x + I(x > 0) + z + I(z < 2.5) + k + I(k == 3)", DATA, "squared"
    ),
    "quantiles": partial(quick_fit, "y ~ pd.qcut(x, 5) + np.floor(z)", DATA),
    "no log odds": partial(
        quick_selection, "y ~ s(x) + k.isin([2, 5])", DATA, losses=["lum(0)"]
    ),
}


@cache
def fitted(name):
    return FITS[name]()


@cache
def new_rows(name):
    """Values that training did not have, in combinations that it did not have."""
    data, rng = load_credit() if name == "credit" else DATA, np.random.default_rng(1)
    new = data.apply(lambda column: rng.choice(column, 300))
    new = new.astype(data.dtypes.to_dict())
    for column in data.select_dtypes(float):
        between = data[column].quantile(rng.random(300) * 0.98 + 0.01).to_numpy()
        is_whole = (data[column].dropna() % 1 == 0).all()
        new[column] = new[column].mask(
            new.index % 2 == 0, between.round(6 - 6 * is_whole)
        )
    if name != "credit":
        new.loc[:5, "z"] = [2, 2.000001, 2.5, 2.499999, 3.5, 3.500001]
        new.loc[:2, "x"] = [0, 1e-9, -1e-9]
    return new


@pytest.mark.parametrize("name", FITS)
def test_a_printed_card_is_as_close_as_it_says_on_new_rows(name):
    result, new = fitted(name), new_rows(name)
    card, truth = result.scorecard(), result.predict_proba(new).iloc[:, 1].to_numpy()
    totals, read = read_card(card, new)
    stated = float(re.search(r"within ([\d.]+)", " ".join(repr(card).split()))[1])
    assert stated / 8 < np.abs(read - truth).max() <= stated <= 0.01
    assert stated == card.attrs["max_error"]
    scored = card.score(new)
    np.testing.assert_allclose(scored["points"], totals, atol=1e-9)
    assert np.abs(scored["probability"] - truth).max() <= stated
    decisions = card.attrs["offset"] + card.attrs["scale"] * totals
    np.testing.assert_allclose(decisions, result.decision_function(new), atol=0.04)
    assert (card["points"].groupby("variable").min() == 0).all()
    assert card["points"].max() == 100 and card.attrs["decimals"] <= 2


@pytest.mark.parametrize("name", ["credit", "jumps", "quantiles", "no log odds"])
def test_a_drawn_nomogram_is_as_close_as_it_says_on_new_rows(name):
    result, new = fitted(name), new_rows(name)
    ax = result.plot_nomogram()
    caption = " ".join(ax.get_xlabel().split())
    errors = np.abs(read_nomogram(ax, new) - result.predict_proba(new).iloc[:, 1])
    assert errors.max() <= float(re.search(r"within ([\d.]+)", caption)[1]) <= 0.03
    assert errors.isna().mean() <= 0.02 * ("leaves out" in caption)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_printed_formula_gives_the_probability():
    result, new = fitted("jumps"), new_rows("jumps")
    card = result.scorecard(pdo=20)
    text = " ".join(repr(card).split())
    offset, slope = map(
        float, re.search(r"y = 1 are (\S+) - (\S+) \* total", text).groups()
    )
    by_formula = expit(offset - slope * read_card(card, new)[0])
    errors = np.abs(by_formula - result.predict_proba(new)[1])
    assert errors.max() <= card.attrs["max_error"] <= 0.01


def test_steps_are_listed_as_the_ranges_that_the_model_has():
    card = fitted("steps").scorecard()
    assert card.loc["z"].index.tolist() == [
        "over 1 to 2",
        "over 2 to 3.5",
        "over 3.5 to 5",
    ]
    assert card.loc["k"].index.tolist() == ["under 4", "4 or more"]
    assert card.attrs["interpolated"] == ["x"]
    with pytest.warns(DataWarning, match="does not cover some values of 'z'"):
        scored = card.score({"x": [0] * 3, "z": [1, 5, 5.01], "k": [0, 99, 0]})
    assert scored["points"].isna().tolist() == [True, False, True]


def test_cuts_of_single_precision_and_of_dates_are_as_written():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["z"] * 100, "D")
    data = DATA.assign(day=days)
    fit = quick_fit("y ~ I(rate > 0.2) + I(day >= '2020-09-01')", data)
    card = fit.scorecard()
    assert card.index.get_level_values("value").tolist() == [
        "up to 0.2",
        "over 0.2",
        "before 2020-09-01",
        "2020-09-01 or later",
    ]
    errors = card.score(data)["probability"] - fit.predict_proba(data)[1]
    assert errors.abs().max() <= card.attrs["max_error"]


def test_a_term_that_no_table_can_follow_says_so():
    card = quick_fit("y ~ I(1 / x) + z", DATA).scorecard()
    assert card.attrs["max_error"] > 0.1 and "too quickly" in card.attrs["notes"][-1]


def test_special_codes_have_rows_of_their_own_and_stay_out_of_the_scale():
    codes = np.resize([-9, 0, 0, 99999999, 0, 0, np.nan, 3, 0, 0], 400)
    data = DATA.assign(z=np.where(codes == 0, DATA["z"], codes))
    data.loc[::20, "y"] = 1
    special = {"z": [-9, 3, 99999999, -1]}
    fit = quick_fit("y ~ s(z) + x", data, special=special, missing="impute")
    new = pd.DataFrame({"z": [-9, 3, 99999999, -1, np.nan, 2.999, 3.001], "x": 0})
    truth, ax, card = fit.predict_proba(new)[1], fit.plot_nomogram(), fit.scorecard()
    for read in read_card(card, new)[1], card.score(new)["probability"]:
        assert np.abs(read - truth).max() <= card.attrs["max_error"]
    assert np.abs(read_nomogram(ax, new) - truth).max() < 0.02
    rows = fit.scorecard(bins=4).loc["z"]
    labels = [f"{code} (special)" for code in special["z"]]
    assert sorted(rows.index[-5:]) == sorted([*labels, "(missing)"])
    np.testing.assert_allclose(rows.loc[labels, "share"], [0.1, 0.1, 0.1, 0])
    assert rows.loc[labels[0], "event_rate"] == pytest.approx(data["y"][::10].mean())
    assert rows["share"][:-5].sum() == pytest.approx(0.6)


def test_a_line_gets_a_few_round_values_and_prints_three_ways():
    data = DATA.assign(
        g=DATA["g"].map({"a": "<b>$x", "b": "50% & more", "c": "c" * 90})
    )
    card = quick_fit("y ~ x + money + g", data).scorecard(points=20)
    assert card.loc["money"].index.tolist() == [0, 5000, 10_000, 15_000, 20_000, 25_000]
    assert card["points"].max() == 20 and max(map(len, repr(card).splitlines())) <= 80
    assert "&lt;b&gt;" in card._repr_html_() and r"50\% \& more" in card.as_latex()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "those of predict_proba()."),
        ({"class_weight": "balanced"}, "population with the class weights"),
    ],
)
def test_each_names_the_outcome_and_its_probability(options, words):
    data = DATA.assign(loan=np.where(DATA["y"], "bad", "good"))
    fit = quick_fit("loan ~ x", data, positive="bad", **options)
    ax = fit.plot_nomogram()
    drawn = f"{ax.get_yticklabels()[-1].get_text()} {ax.get_xlabel()}"
    for text in repr(fit.scorecard()), drawn:
        assert "loan = bad" in (text := " ".join(text.split())) and words in text


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("bins", [None, 4])
def test_a_card_survives_sorting_copying_and_pickling(bins):
    card = quick_fit("y ~ x + g + flag + C(k)", DATA).scorecard(bins=bins)
    in_place = card.copy()
    in_place.sort_values("points", inplace=True)
    others = [card.sort_values("points"), card.sort_index(), card.iloc[::-1], in_place]
    new, totals = DATA[:40], card.score(DATA[:40])["points"]
    for other in [*others, copy.deepcopy(card), pickle.loads(pickle.dumps(card))]:
        assert other.score(new)["points"].equals(totals)
        assert other.reasons(new).equals(card.reasons(new))
        np.testing.assert_allclose(read_card(other, new)[0], totals)


def test_a_card_is_still_a_data_frame():
    card = quick_fit("y ~ x + g", DATA).scorecard()
    for part in card.head(3), card.reset_index(), card.describe(), card.T:
        assert repr(part) == repr(pd.DataFrame(part))
    with pytest.raises(DataError, match="no longer a whole scorecard"):
        card.head(3).score(DATA)
    database = sqlite3.connect(":memory:")
    card.reset_index().astype(str).to_sql("card", database)
    assert len(pd.read_sql("SELECT * FROM card", database)) == len(card)
    database.close()


def test_changed_points_are_printed_and_used():
    card = quick_fit("y ~ x + g", DATA).scorecard(bins=4)
    changed = card.copy()
    changed.loc[("g", "b"), "points"] += 7
    rise = changed.score(DATA)["points"] - card.score(DATA)["points"]
    assert (rise == 7 * (DATA["g"] == "b")).all()
    assert "were changed" in repr(changed) and "were changed" not in repr(card)


def test_the_table_of_probabilities_reaches_small_risks():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=6000)})
    data["y"] = rng.random(6000) < expit(1.5 * data["x"] - 6)
    fit = quick_fit("y ~ x", data, penalty=1e-6, n_resamples=2)
    ratio = (
        read_card(fit.scorecard(), data[:500])[1] / fit.predict_proba(data[:500])[True]
    )
    assert ratio.between(0.88, 1.12).mean() > 0.98


def test_one_outlier_leaves_the_other_scales_their_room():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == DATA["y"].idxmax(), 900))
    fit = quick_fit("y ~ x + z", data, penalty=1e-7)
    ax = fit.plot_nomogram()
    assert np.ptp([at for _, at in rulers_of(ax)["z"][0]]) > 20
    assert "x leaves out 1 training row" in " ".join(ax.get_xlabel().split())
    assert "extreme values of 'x'" in fit.scorecard().attrs["notes"][0]
    assert fit.scorecard(bins=6).loc["z", "points"].max() > 30


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x * g", {}, "'x:g'"),
        ("y ~ I(x / z)", {}, "x / z"),
        ("y ~ x", {"kernel": "rbf"}, "kernel"),
        ("g ~ x", {}, "two classes"),
    ],
)
def test_what_does_not_add_up_is_refused(formula, options, message):
    fit = quick_fit(formula, DATA, **options)
    for ask in (fit.scorecard, fit.plot_nomogram):
        with pytest.raises(ArgumentError, match=message):
            ask()


def test_a_nomogram_names_every_level_without_collisions_and_splits_a_u():
    names = [f"a long level name, number {at}" for at in range(8)]
    data = DATA.assign(
        g=np.resize(names, 400), y=DATA["y"] * 0 + (DATA["x"] ** 2 + DATA["z"] / 3 > 2)
    )
    ax = quick_fit("y ~ s(x) + g + z", data).plot_nomogram()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    rulers = rulers_of(ax)
    assert sorted(label for label, _ in rulers["g"][0]) == names
    assert len(rulers["x"]) >= 2


def test_variables_left_off_a_nomogram_are_held_at_their_mean_points():
    fit = quick_fit("y ~ x + z", DATA)
    truth = fit.predict_proba(DATA.assign(z=DATA["z"].mean()))[1]
    assert np.abs(read_nomogram(fit.plot_nomogram("x"), DATA) - truth).max() < 0.01
