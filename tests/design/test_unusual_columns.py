"""Ids, counters, mixed labels and odd containers."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import assert_same, frame, notes_of, quick_fit

from largemargin import DataError, DataWarning

ROWS = np.arange(120)


@pytest.mark.parametrize(
    "values",
    [
        ROWS + 1,
        ROWS * 7.0,
        np.random.default_rng(0).permutation(150)[:120],
        ROWS % 60,
        -ROWS,
    ],
)
def test_a_row_counter_is_known_by_its_values(values):
    data = frame().assign(**{"Serial No.": values})
    with pytest.warns(DataWarning, match="row counter: 'Serial No.'"):
        quick_fit("y ~ .", data)
    assert "counter" not in notes_of(quick_fit("y ~ x + `Serial No.`", data))


def test_ordinary_whole_numbers_are_no_counter():
    rng = np.random.default_rng(0)
    data = frame().assign(
        age=np.sort(rng.integers(20, 80, 120)), pay=rng.integers(0, 10**6, 120)
    )
    assert "counter" not in notes_of(quick_fit("y ~ .", data))


def test_a_label_typed_as_text_and_as_a_number_is_one_class():
    data = frame()
    typed = [[y, str(y), float(y)][at % 3] for at, y in enumerate(data["y"])]
    fit = quick_fit("y ~ x", data.assign(y=pd.Series(typed, dtype=object)))
    assert_same(fit, quick_fit("y ~ x", data))
    assert fit.augment(data)[".margin"].notna().all()


@pytest.mark.parametrize(
    "labels", [["0", "1", "1.0"], pd.Categorical([0, 1, "1"]), ["0", "1", "TRUE"]]
)
def test_other_spellings_of_one_label_are_refused(labels):
    with pytest.raises(DataError, match="case, spaces or type"):
        quick_fit("y ~ x", frame().assign(y=pd.Series(labels).iloc[ROWS % 3].array))


@pytest.mark.parametrize("dtype", ["category", object])
def test_partly_labelled_values_predict(dtype):
    labels = pd.Series(["low", 2, "high"] * 40, dtype=object)
    data = frame().assign(g=labels.astype(dtype))
    fit = quick_fit("y ~ x * g", data)
    for rows in ([1], [1, 0]):
        for new in (data.iloc[rows], data.iloc[rows].astype({"g": object})):
            np.testing.assert_allclose(
                fit.decision_function(new), fit.decision_function()[rows]
            )


def test_one_row_may_come_in_any_usual_form():
    data = frame().assign(k=ROWS % 3)
    fit = quick_fit("y ~ x + g + C(k)", data)
    row = data.iloc[3]
    for form in (row, row.to_dict(), [row.to_dict()], list(data.itertuples())[3]):
        assert fit.decision_function(form).item() == pytest.approx(
            fit.decision_function()[3]
        )
    assert fit.predict(row).index.tolist() == [3]


@pytest.mark.parametrize("base", [2**60, 2**63, 2**70])
def test_large_ids_stay_distinct_beside_a_gap(base):
    data, ids = frame(), [None, *(base + int(at) // 2 for at in ROWS[1:])]
    plain = quick_fit("y ~ x", data, groups=[each and str(each) for each in ids])
    columns = data.to_dict("list") | {"site": ids}
    tables = [columns, columns | {"site": [each and Decimal(each) for each in ids]}]
    tables += [pl.DataFrame(columns)] if base < 2**63 else []
    for table in tables:
        assert_same(quick_fit("y ~ x", table, groups="site"), plain)
    assert_same(quick_fit("y ~ x", data, groups=ids), plain)


def test_an_unused_column_may_be_of_any_type():
    data = frame()
    wide = pl.Series([1] * 120, dtype=pl.Int128)
    tables = [
        pl.from_pandas(data).with_columns(n=wide, o=pl.Series([object()] * 120)),
        pa.table(data).append_column(
            "m", pa.array([[("a", 1)]] * 120, pa.map_(pa.string(), pa.int8()))
        ),
        data.assign(c=1j, s=pd.arrays.SparseArray(ROWS), o=[{}] * 120),
    ]
    for table in tables:
        fit = quick_fit("y ~ x + g", table)
        assert_same(fit, quick_fit("y ~ x + g", data))
        assert len(fit.augment(table)) == 120


@pytest.mark.parametrize("right", [".", ".**2"])
def test_all_bad_columns_are_named_with_a_formula_that_works(right):
    data = frame().assign(
        id=ROWS,
        name=[f"p {at}" for at in ROWS],
        day=pd.date_range("2020", periods=120),
        bag=[[1]] * 120,
    )
    with pytest.raises(DataError, match="4 columns") as error:
        quick_fit(f"y ~ {right}", data)
    offered = str(error.value).split('with "')[1].split('"')[0]
    assert_same(quick_fit(offered, data), quick_fit(f"y ~ {right}", frame()))


def test_a_few_dropped_rows_are_not_called_none():
    data = frame(400)
    data.loc[0, "x"] = np.nan
    assert "1 of 400 rows (<1%)" in notes_of(quick_fit("y ~ x", data))


def test_a_level_or_a_dummy_with_one_class_is_named():
    data = frame().assign(flag=(ROWS < 9) * 1)
    data.loc[(data["g"] == "b") | (data["flag"] == 1), "y"] = 0
    assert re.search(
        "Quasi-separation.*'b' of 'g'.*1 of 'flag'", notes_of(quick_fit("y ~ .", data))
    )
    assert "separation" not in notes_of(quick_fit("y ~ .", frame()))
