"""A card, added up as a person would, gives the model's probabilities."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from samples import frame, quick_fit, quick_selection

from largemargin import ArgumentError, average_classifiers
from largemargin.datasets import load_credit

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")


def totals(card, data):
    total = np.zeros(len(data))
    for name in card.index.unique("variable"):
        points, column = card.loc[name, "points"], data[name]
        listed = points.drop("(missing)", errors="ignore")
        if name in card.attrs["interpolated"]:
            found = np.interp(column, listed.index.to_numpy(float), listed)
        else:
            found = [dict(listed.items()).get(value, np.nan) for value in column]
        total += np.where(column.isna(), points.get("(missing)", np.nan), found)
    return total


DATA = frame(400).assign(
    k=np.arange(400) % 9,
    flag=np.arange(400) % 3 == 0,
    money=lambda d: np.exp(2 * d["z"]).round(),
)


@pytest.mark.parametrize(
    ("make", "data"),
    [
        (
            partial(
                average_classifiers, "approved ~ s(.)", missing="impute", n_resamples=2
            ),
            load_credit(),
        ),
        (
            partial(
                quick_fit,
                "y ~ x + I(x**2) + log(money) + g + flag + C(k)",
                loss="hinge",
            ),
            DATA,
        ),
        (
            partial(
                quick_fit,
                "y ~ bs(x, df=5) + pd.cut(z, 4) + I(k > 3)",
                loss="exponential",
            ),
            DATA,
        ),
        (
            partial(quick_selection, "y ~ s(x) + k.isin([2, 5])", losses=["lum(0)"]),
            DATA,
        ),
    ],
)
def test_its_error_is_the_one_that_it_states(make, data):
    result = make(data)
    card, chances = result.scorecard(), result.predict_proba().iloc[:, 1].to_numpy()
    values = card.attrs["offset"] + card.attrs["scale"] * totals(card, data)
    found = result._fit.probabilities(values[None], "auto")[:, 1]
    assert (
        np.abs(found - chances).max() == pytest.approx(card.attrs["max_error"])
        and card.attrs["max_error"] < 0.01
    )
    by_variable = card["points"].groupby("variable")
    assert (by_variable.min() == 0).all() and card["points"].max() == 100
    read_off = np.interp(
        totals(card, data), card.probabilities.index, card.probabilities
    )
    assert np.abs(read_off - chances).max() < 0.03


def test_a_line_gets_a_few_round_values_and_prints_three_ways():
    data = DATA.assign(
        g=DATA["g"].map({"a": "<b>$x", "b": "50% & more", "c": "c" * 90})
    )
    card = quick_fit("y ~ x + money + g", data).scorecard(points=20)
    assert card.loc["money"].index.tolist() == [0, 5000, 10_000, 15_000, 20_000, 25_000]
    assert card["points"].max() == 20 and max(map(len, repr(card).splitlines())) <= 80
    assert "&lt;b&gt;" in card._repr_html_() and r"50\% \& more" in card.as_latex()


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
    assert set(names) < {text.get_text() for text in ax.texts}
    rulers = [s for s in ax.collections[0].get_segments() if s[0, 1] == s[1, 1]]
    assert len(rulers) >= 7
