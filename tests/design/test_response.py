import numpy as np
import pandas as pd
import pytest
from samples import assert_same, frame, quick_fit, three_classes

from largemargin import ArgumentError, DataError


def recoded(negative, positive, dtype=None):
    data = frame()
    return data.assign(
        y=pd.Series([[negative, positive][y] for y in data["y"]], dtype=dtype)
    )


@pytest.mark.parametrize(
    ("negative", "positive", "dtype"),
    [
        (-1, 1, None),
        (1, 2, None),
        (0.0, 1.0, None),
        (0.25, 0.75, None),
        (False, True, None),
        (False, True, "boolean"),
        ("no", "yes", None),
        ("low", "high", pd.CategoricalDtype(["none", "low", "high", "top"], True)),
    ],
)
def test_any_coding_gives_the_same_fit_and_its_own_labels(negative, positive, dtype):
    clean, data = quick_fit("y ~ .", frame()), recoded(negative, positive, dtype)
    fit = quick_fit("y ~ .", data)
    assert_same(fit, clean)
    assert fit.classes == [negative, positive]
    assert f"positive: {fit.classes[1]}" in fit.summary().as_text()
    assert fit.predict(data).tolist() == [fit.classes[y] for y in clean.predict()]
    assert fit.predict_proba(data).columns.tolist() == fit.classes


def test_an_expression_can_be_the_response():
    data = frame()
    fit = quick_fit("I(z > 3) ~ x + y", data)
    assert_same(fit, quick_fit("high ~ x + y", data.assign(high=data["z"] > 3)))
    assert "positive: True" in fit.summary().as_text()


def test_a_gap_under_a_comparison_is_dropped_and_not_read_as_false():
    data = frame()
    data.loc[:4, "z"] = np.nan
    assert quick_fit("I(z > 3) ~ x", data).nobs == 115


def test_positive_flips_the_signs_and_not_the_predictions():
    data = recoded("no", "yes")
    usual, flipped = quick_fit("y ~ .", data), quick_fit("y ~ .", data, positive="no")
    np.testing.assert_allclose(flipped.params, -usual.params)
    assert flipped.classes == ["yes", "no"]
    assert flipped.predict(data).equals(usual.predict(data))
    np.testing.assert_allclose(
        flipped.predict_proba()["no"], usual.predict_proba()["no"]
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.linspace(0, 1, 120), "continuous: 120 different values in 120 rows"),
        (np.arange(120) % 40, "continuous: 40 different values"),
        (["yes"] * 120, r"one class only.*'yes' \(120\)"),
        (["no"] * 117 + ["yes"] * 3, r"'yes' \(3\), 'no' \(117\).*5 folds"),
        (["Yes", "yes ", "no"] * 40, "'Yes', 'yes '"),
        (["yes", "?", "no"] * 40, "'\\?' among its labels"),
        ([f"{v:.2f}".replace(".", ",") for v in np.linspace(0, 1, 30)] * 4, "as text"),
        (pd.date_range("2020-01-01", periods=120), "class labels"),
    ],
)
def test_unusable_responses_are_refused(values, message):
    with pytest.raises(DataError, match=message):
        quick_fit("y ~ x", frame().assign(y=values))


def test_positive_must_be_one_of_two_classes():
    with pytest.raises(ArgumentError, match=r"'Yes'.*'no', 'yes'"):
        quick_fit("y ~ x", recoded("no", "yes"), positive="Yes")
    with pytest.raises(ArgumentError, match="needs two classes"):
        quick_fit("kind ~ .", three_classes(), positive="ash")
