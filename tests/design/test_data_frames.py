"""Containers, column types, indexes and missing values."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import assert_same, frame, notes_of, quick_fit

from largemargin import DataError, DataWarning, FormulaError

FORMULA = "y ~ x + z + g"
GAPS = [3, 17, 60]


def with_gaps():
    data = frame()
    data.loc[GAPS[:2], "x"] = np.nan
    data.loc[GAPS[2], "g"] = None
    return data


def as_lists(data):
    return {
        k: [None if pd.isna(v) else v for v in column] for k, column in data.items()
    }


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object with pd.NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "category": lambda d: d.astype({"g": "category", "y": "category"}),
    "sparse": lambda d: d.astype({"x": pd.SparseDtype(float)}),
    "decimal": lambda d: d.assign(z=d["z"].map(Decimal)),
    "polars": lambda d: pl.DataFrame(as_lists(d)),
    "polars categorical": lambda d: pl.DataFrame(as_lists(d)).cast(
        {"g": pl.Categorical}
    ),
    "polars enum": lambda d: pl.DataFrame(as_lists(d)).cast(
        {"g": pl.Enum(list("abc"))}
    ),
    "arrow table": lambda d: pa.table(as_lists(d)),
    "arrow dictionary": lambda d: d.assign(
        g=pd.arrays.ArrowExtensionArray(pa.array(as_lists(d)["g"]).dictionary_encode())
    ),
    "dict": as_lists,
}
INDEXES = {
    "duplicated": np.arange(120) // 7,
    "shuffled": np.random.default_rng(0).permutation(120),
    "multi-level": pd.MultiIndex.from_arrays([np.arange(120) % 3, np.arange(120) % 2]),
    "with NaN": np.where(np.arange(120) % 4, np.arange(120), np.nan),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ scale(x) * g + np.log(z)"])
def test_every_container_gives_the_same_fit_and_predictions(convert, formula):
    clean, data = quick_fit(formula, frame().drop(GAPS)), convert(with_gaps())
    fit = quick_fit(formula, data)
    assert_same(fit, clean)
    assert fit.params.index.equals(clean.params.index)
    expected = clean.decision_function().reindex(range(120))
    np.testing.assert_allclose(fit.decision_function(data), expected, atol=1e-9)
    np.testing.assert_allclose(clean.decision_function(data), expected, atol=1e-9)


@pytest.mark.parametrize("term", ["scale(x)", "center(x)", "poly(x, 2)", "bs(x, df=4)"])
def test_a_gap_inside_a_transform_drops_only_its_row(term):
    formula = f"y ~ {term} + g"
    assert_same(quick_fit(formula, with_gaps()), quick_fit(formula, frame().drop(GAPS)))


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("form", ["name", "series", "array", "list"])
def test_weights_groups_and_folds_stay_aligned(index, form):
    rows = np.arange(120)
    extras = {"weights": 1 + rows % 5, "groups": rows // 2, "folds": rows // 2 % 4}
    kept = {name: np.delete(values, GAPS) for name, values in extras.items()}
    clean = quick_fit(FORMULA, frame().drop(GAPS), **kept)

    data = with_gaps().assign(**extras).set_axis(index)
    forms = {"name": str, "series": data.get, "array": extras.get}
    forms["list"] = lambda name: list(extras[name])
    fit = quick_fit(FORMULA, data, **{name: forms[form](name) for name in extras})
    assert_same(fit, clean)
    assert fit.predict(data).index.equals(data.index)
    assert np.flatnonzero(fit.predict(data).isna()).tolist() == GAPS
    assert fit.augment(data)[".fitted"].dropna().tolist() == pytest.approx(
        clean.decision_function().tolist()
    )


def test_a_gap_in_an_unused_column_drops_nothing():
    assert quick_fit("y ~ z", with_gaps()).nobs == 120
    assert quick_fit("y ~ . - x - g", with_gaps()).nobs == 120


def test_dropped_rows_are_counted_and_their_columns_named():
    text = quick_fit(FORMULA, with_gaps()).summary().as_text()
    assert "117 used, 3 dropped" in text and "'x' (2), 'g' (1)" in text


def test_missing_raise_names_the_columns():
    with pytest.raises(DataError, match=r"'x' \(2\), 'g' \(1\)"):
        quick_fit(FORMULA, with_gaps(), missing="raise")


def test_losing_most_rows_is_warned_of():
    data = frame()
    data.loc[:70, "z"] = np.nan
    with pytest.warns(DataWarning, match="71 of 120 rows"):
        quick_fit(FORMULA, data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame().assign(z=np.nan), "Every row has a missing value, in 'z'"),
        (frame().assign(z=None), "Every row has a missing value, in 'z'"),
        (frame().iloc[:0], "no rows"),
        (frame().to_numpy(), "got ndarray"),
        ({"y": [0, 1], "x": [1]}, "all of one length"),
        (pd.concat([frame(), frame()["x"]], axis=1), "More than one column is named"),
        (frame().assign(x=[[1]] * 120), "'x' holds list values"),
        (frame().assign(x=1j), "'x' holds complex values"),
    ],
)
def test_unusable_tables_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        quick_fit(FORMULA, data)


@pytest.mark.parametrize(
    ("write", "shown", "remedy"),
    [
        (lambda v: "?" if v > 4.8 else f"{v:.2f}", "'?'", "na_values=['?']"),
        (lambda v: " " if v > 4.8 else f"{v:.0f}", "' '", "na_values=[' ']"),
        (lambda v: f"{v:.1f}".replace(".", ","), ",", "decimal=','"),
        (lambda v: f"{1000 * v:,.0f}", ",", "thousands=','"),
        (lambda v: f"{v:.0f}%", "%'", "pd.to_numeric"),
        (lambda v: f"${v:.2f}", "'$", "pd.to_numeric"),
        (lambda v: f"{v:.1f} kg", "kg'", "pd.to_numeric"),
        (lambda v: "<1.2" if v < 1.2 else f"{v:.1f}", "'<1.2'", "pd.to_numeric"),
        (lambda v: "unknown" if v > 4.8 else f"{v:.1f}", "'unknown'", "pd.to_numeric"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ log(z)", "y ~ x:z", "y ~ scale(z)"])
def test_numbers_read_as_text_are_refused(write, shown, remedy, formula):
    data = frame()
    data = pd.read_csv(io.StringIO(data.assign(z=data["z"].map(write)).to_csv(index=0)))
    with pytest.raises(DataError) as error:
        quick_fit(formula, data)
    assert all(part in str(error.value) for part in ("'z'", shown, remedy))


def test_a_file_read_with_the_wrong_separator_says_so():
    with pytest.raises(FormulaError, match="sep="):
        quick_fit(FORMULA, pd.read_csv(io.StringIO(frame().to_csv(sep=";"))))


def test_digits_can_be_declared_labels():
    data = frame()
    digits = data.assign(g=data["g"].map({"a": "01", "b": "02", "c": "03"}))
    assert_same(quick_fit("y ~ C(g)", digits), quick_fit("y ~ g", data))


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("patient", [f"P{at}" for at in range(120)], "id or free text"),
        ("remark", [f"seen at desk {at % 90}" for at in range(120)], "id or free text"),
        ("id", np.arange(1000, 1120), "looks like an id"),
        ("Unnamed: 0", np.arange(120), "looks like an id"),
        ("seen", pd.date_range("2020-01-01", periods=120), "dates"),
        ("seen", pd.date_range("2020-01-01", periods=120, tz="UTC"), "dates"),
        ("seen", pd.date_range("2020-01-01", periods=120).date, "dates"),
        ("seen", pd.to_timedelta(np.arange(120), "D"), "dates"),
        ("seen", ["2020-01-01", "2020-02-01"] * 60, "dates"),
        ("seen", ["31/01/2020", "01/02/2020"] * 60, "dates"),
    ],
)
def test_ids_and_dates_are_refused_with_a_formula_that_works(name, values, cause):
    data = frame().assign(**{name: values})
    with pytest.raises(DataError, match=f"'{name}'.*{cause}") as error:
        quick_fit("y ~ .", data)
    offered = str(error.value).split('with "')[1].split('"')[0]
    assert_same(quick_fit(offered, data), quick_fit(FORMULA, data))


def test_levels_that_differ_by_case_or_spaces_are_warned_of():
    data = frame()
    data.loc[:9, "g"] = "A "
    with pytest.warns(DataWarning, match="'g'.*'A ', 'a'") as caught:
        fit = quick_fit(FORMULA, data)
    assert caught[0].filename == __file__
    assert "'A ', 'a'" in notes_of(fit)


@pytest.mark.parametrize(
    ("term", "value"),
    [("z", np.inf), ("z", -np.inf), ("log(z)", 0), ("sqrt(z)", -1), ("I(1 / z)", 0)],
)
def test_infinite_values_name_the_term_and_row(term, value):
    data = frame()
    data.loc[7, "z"] = value
    with pytest.raises(DataError, match="labelled 7") as error:
        quick_fit(f"y ~ x + {term}", data)
    assert term in str(error.value)


@pytest.mark.parametrize("term", ["scale(z)", "poly(z, 2)", "bs(z, df=4)"])
def test_an_infinite_input_of_a_transform_is_named(term):
    data = frame()
    data.loc[7, "z"] = np.inf
    with pytest.raises((DataError, FormulaError), match=r"z.*labelled 7"):
        quick_fit(f"y ~ x + {term}", data)


def test_integer_arithmetic_does_not_overflow():
    data = frame().assign(k=lambda d: (d["z"] * 20).astype("int8"))
    floats = data.astype({"k": float})
    assert_same(quick_fit("y ~ I(k**2)", data), quick_fit("y ~ I(k**2)", floats))


def test_a_function_that_writes_to_its_argument_cannot_change_the_frame():
    def clipped(values):
        values[values > 3] = 3
        return values

    data = frame()
    quick_fit("y ~ clipped(z)", data).augment(data)
    pd.testing.assert_frame_equal(data, frame())


def test_a_result_does_not_follow_later_changes_to_the_frame():
    data = frame()
    fit = quick_fit("y ~ x + z", data)
    before = fit.augment()
    data.iloc[:, :2] = 0.0
    pd.testing.assert_frame_equal(fit.augment(), before)
