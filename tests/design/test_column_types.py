"""A column's type is decided once, and a saved file gives the same one back."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

import largemargin as lm
from largemargin.design.table.new_rows import column_types
from largemargin.design.table.reading import read_table
from largemargin.exceptions import DataWarning, FormulaError

DAYS = pd.Series(pd.date_range("2020-01-01", periods=3))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([1, 2, 3], "number"),
        ([True, False, True], "flag"),
        (["a", "b", "c"], "text"),
        (pd.Categorical([1, 2, 3]), "categories"),
        (DAYS, "date"),
        ([datetime.date(2020, 1, day) for day in (1, 2, 3)], "date"),
        (DAYS - DAYS[0], "duration"),
        (DAYS.dt.to_period("D"), "period"),
    ],
)
def test_the_kind_of_each_column(values, kind):
    found = column_types(read_table({"x": values}).columns(["x"]))["x"]
    assert (found.kind, found.has_time_zone) == (kind, False)


@pytest.mark.parametrize("arrow", [False, True])
def test_sql_sees_a_time_zone_also_after_loading(arrow, tmp_path):
    pytest.importorskip("sqlglot")
    when = pd.Series(pd.date_range("2020-01-01", periods=60, freq="h", tz="Asia/Tokyo"))
    if arrow:
        pytest.importorskip("pyarrow")
        when = when.astype("timestamp[us, tz=Asia/Tokyo][pyarrow]")
    data = pd.DataFrame({"when": when, "y": np.arange(60) % 24 > 9})
    fit = lm.fit_classifier("y ~ I(when.dt.hour)", data, penalty=0.1)
    fit.save(tmp_path / "fit.lm")
    for result in (fit, lm.load(tmp_path / "fit.lm")):
        with pytest.raises(FormulaError, match="time zone"):
            result.to_sql("rows")


@pytest.mark.parametrize(
    ("trained", "recoded"),
    [
        ([False, True], [1, 2]),
        ([False, True], [0, 0.5]),
        ([0, 1], [1, 2]),
        ([1, 2], [0, 1]),
    ],
)
def test_a_recoded_column_of_two_values_is_warned_of(trained, recoded):
    data = pd.DataFrame({"smoker": trained * 20, "y": np.arange(40) % 3 == 0})
    fit = lm.fit_classifier("y ~ smoker", data, penalty=0.1, n_resamples=2)
    with pytest.warns(DataWarning, match="smoker"):
        fit.predict({"smoker": recoded})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict({"smoker": [*map(float, trained), None]})
