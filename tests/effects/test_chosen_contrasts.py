"""``effects(contrasts=)`` compares the values that the user chooses."""

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit

from largemargin import InputError

DATA = frame(400).assign(
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index, unit="D"),
    code=lambda d: d.index % 3,
)


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ s(x) + z * g + s(day) + C(code)", DATA)


@pytest.mark.parametrize(
    ("name", "values", "label"),
    [
        ("x", (1, -0.5), "1 to -0.5"),
        ("g", ["c", "a"], "c to a"),
        ("code", np.array([2.0, 1.0]), "2 to 1"),
        ("day", pd.to_datetime(["2020-02-01", "2020-09-01"]), None),
    ],
)
def test_an_effect_is_a_difference_of_mean_predictions(fit, name, values, label):
    first, second = (fit.predict_proba(DATA.assign(**{name: v}))[1] for v in values)
    table = fit.effects(contrasts={name: values})
    assert table.loc[name, "estimate"].item() == pytest.approx((second - first).mean())
    assert label is None or table.loc[name].index.item() == label
    np.testing.assert_allclose(table.loc["z"], fit.effects().loc["z"])


def test_several_values_dates_as_text_and_extrapolation(fit):
    contrasts = {"x": (0, 1, 50), "day": ("2020-02-01", "2020-09-01")}
    table = fit.effects(variables="x", contrasts=contrasts)
    assert table.index.get_level_values(0).tolist() == ["x", "x", "day"]
    assert table.notna().all(axis=None)
    assert "do not reach 50" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ([0, 1], "must be a dict"),
        ({"age": (0, 1)}, "age"),
        ({"x": 1}, "two or more"),
        ({"x": (1, 1.0)}, "different"),
        ({"x": {0, 1}}, "reference first"),
        ({"x": (0, np.nan)}, "finite numbers"),
        ({"x": ("low", "high")}, "finite numbers"),
        ({"g": ("a", "q")}, "its levels"),
        ({"code": (0, 7)}, "its levels"),
        ({"day": (1, 2)}, "values such as"),
    ],
)
def test_bad_contrasts_are_refused(fit, contrasts, message):
    with pytest.raises(InputError, match=message):
        fit.effects(contrasts=contrasts)
