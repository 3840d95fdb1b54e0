"""Whatever type a table stores a column in, a row gets Python's score or NULL."""

import functools
import re

import engines
import numpy as np
import pandas as pd
import pytest

from largemargin import fit_classifier

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
# In place of a Python value: the row must get no score, though the fit imputes.
NO_SCORE = object()
TIMES = pd.to_datetime(["2020-01-01", "2021-06-05", "2022-11-30"]).as_unit("us")
TRAINING = {
    "number": [0.1, 0.2, 0.5, 1.0],
    "single": np.float32([0.1, 0.2, 0.5]),
    "flag": pd.array([True, False], "boolean"),
    "answer": ["Yes", "No"],
    "letter": ["a", "b", "ccc"],
    "padded": ["a  ", "b  ", "ccc"],
    "count": ["1", "2.5", "3+"],
    "time": TIMES + pd.to_timedelta([1, 7, 20], "h") + pd.to_timedelta([9, 0, 5], "m"),
    "second": TIMES.as_unit("s"),
    "zoned": TIMES.tz_localize("Asia/Tokyo"),
    "duration": TIMES - TIMES[0],
}


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgres", "spark"])
def database(request):
    with engines.database(request.param) as found:
        yield found


@functools.cache
def fit_on(kind, terms):
    values = pd.Series(TRAINING[kind])
    codes = np.arange(60) % len(values)
    column = values.iloc[codes].reset_index(drop=True).mask(np.arange(60) < 5)
    data = pd.DataFrame({"c": column, "y": (codes == 1) ^ (np.arange(60) % 7 == 0)})
    options = {"n_resamples": 2, "penalty": 0.01, "folds": 2, "missing": "impute"}
    return fit_classifier(f"y ~ {terms}", data, "squared", **options)


def scores(database, fit):
    query = fit.to_sql("t", dialect=database.dialect, keep="id", explain=True)
    found = database.run(query).sort_values("id")
    assert (found["decision"].isna() == found["null_reason"].notna()).all()
    return found["decision"].to_numpy(float)


def check(database, kind, terms, column_type, meant):
    """`meant` has the Python value that each SQL literal must be read as."""
    fit = fit_on(kind, terms)
    database.store(column_type, meant)
    expected = [
        np.nan if value is NO_SCORE else fit.decision_function({"c": [value]}).iloc[0]
        for value in meant.values()
    ]
    np.testing.assert_allclose(scores(database, fit), expected, 1e-9, 1e-9)


def text_type(database):
    return "STRING" if database.dialect == "spark" else "TEXT"


def double_type(database):
    return "DOUBLE PRECISION" if database.dialect == "postgres" else "DOUBLE"


def nan(database):
    return "NULL" if database.dialect == "sqlite" else "'NaN'"


def only_in(database, *dialects):
    if database.dialect not in dialects:
        pytest.skip("The engine has no such type.")


def test_numbers(database):
    words = {"'0.5'": 0.5, "'-2e-1'": -0.2, "NULL": None}
    words |= dict.fromkeys(["'n/a'", "''", "'12abc'", "'1e999'", "'true'"], NO_SCORE)
    for column_type, meant in [
        ("BOOLEAN", {"TRUE": 1, "FALSE": 0, "NULL": None}),
        ("DECIMAL(9, 3)", {"0.2": 0.2, "-7": -7}),
        (double_type(database), {nan(database): None, "1e300": NO_SCORE, "3": 3}),
        (text_type(database), words),
    ]:
        check(database, "number", "c + I(c > 0.2)", column_type, meant)


def test_single_precision_is_read_as_the_driver_reads_it(database):
    database.store("REAL", ["0.1", "0.2", "0.5"])
    given = database.run("SELECT c FROM t ORDER BY id")
    fits = [
        fit_on("number", "I(c > 0.2) + pd.cut(c, [0, 0.2, 1])"),
        fit_on("single", "C(c)"),
    ]
    if database.dialect == "postgres":
        fits.append(fit_on("number", "C(c)"))
    for fit in fits:
        np.testing.assert_allclose(scores(database, fit), fit.decision_function(given))


def test_flags(database):
    words = {"'TRUE'": True, "'False'": False, "'yes'": True, "'N'": False, "'1'": True}
    for column_type, meant in [
        ("BOOLEAN", {"TRUE": True, "FALSE": False, "NULL": None}),
        ("INTEGER", {"1": True, "0": False, "2": NO_SCORE}),
        (double_type(database), {"1": True, "0.4": NO_SCORE, nan(database): None}),
        (text_type(database), words | {"'maybe'": NO_SCORE, "''": NO_SCORE}),
    ]:
        check(database, "flag", "c", column_type, meant)


@pytest.mark.parametrize("terms", ["c", "I(c == 'Yes')", "c.isin(['No'])"])
def test_yes_and_no_that_became_booleans(database, terms):
    only_in(database, "duckdb", "postgres", "spark")
    meant = {"TRUE": "Yes", "FALSE": "No", "NULL": None}
    check(database, "answer", terms, "BOOLEAN", meant)


def test_text_that_became_numbers(database):
    meant = {"1": "1", "2.5": "2.5", "7": NO_SCORE, "NULL": None}
    check(database, "count", "c", "DECIMAL(9, 3)", meant)
    check(database, "count", "c", double_type(database), meant | {nan(database): None})
    for column_type, literal in [("INTEGER", "1"), ("BOOLEAN", "TRUE")]:
        check(database, "letter", "I(c == 'a')", column_type, {literal: NO_SCORE})


def test_text_is_compared_exactly(database):
    only_in(database, "sqlite", "duckdb")
    database.run("DROP TABLE IF EXISTS t")
    database.run("CREATE TABLE t (id INTEGER, c TEXT COLLATE NOCASE)")
    database.run("INSERT INTO t VALUES (0, 'b'), (1, 'B')")
    fit = fit_on("letter", "I(c == 'b')")
    expected = fit.decision_function({"c": ["b", "B"]})
    np.testing.assert_allclose(scores(database, fit), expected)


def test_padding_is_kept(database):
    only_in(database, "postgres")
    meant = {"'a'": "a  ", "'b'": "b  ", "'ccc'": "ccc"}
    check(database, "padded", "c", "CHAR(3)", meant)
    check(database, "padded", "c.isin(['b  ', 'a'])", "CHAR(3)", meant)
    # Python would refuse these padded values, so they can only mean the levels.
    check(database, "letter", "c", "CHAR(3)", {"'a'": "a", "'ccc'": "ccc"})
    check(database, "letter", "I(c == 'b')", "CHAR(3)", {"'b'": NO_SCORE, "'a'": "a"})


def test_dates_do_not_depend_on_the_time_zone_of_the_session(database):
    terms = "s(c) + c.dt.year + c.dt.month + c.dt.day + c.dt.hour + c.dt.minute"
    # The second is a time that New York's clocks skipped.
    times = ["2021-12-31 23:59:59.9996", "2021-03-14 02:30:00", "1969-02-03 04:05:06"]
    meant = {f"'{time}'": pd.Timestamp(time) for time in times} | {"NULL": None}
    plain = "TIMESTAMP_NTZ" if database.dialect == "spark" else "TIMESTAMP"
    check(database, "time", terms, plain, meant)
    check(database, "time", terms, "DATE", {"'2021-07-01'": pd.Timestamp("2021-07-01")})
    close = "I((c - c.min()).dt.total_seconds() % 1 > 0.5)"
    check(database, "second", f"s(c) + {close}", plain, meant)
    check(database, "zoned", "s(c)", plain, {"'2021-07-01 12:00:00'": NO_SCORE})

    noon = pd.Timestamp("2021-07-01 12:00:00.25", tz="Asia/Tokyo")
    zoned = "TIMESTAMP" if database.dialect == "spark" else "TIMESTAMPTZ"
    check(database, "zoned", "s(c)", zoned, {f"'{noon}'": noon})
    # Spark gives pandas the clock time in the session's zone.
    local = noon.tz_convert("America/New_York").tz_localize(None)
    seen = local if database.dialect == "spark" else NO_SCORE
    check(database, "time", terms, zoned, {f"'{noon}'": seen})


def test_what_is_no_date_is_not_imputed(database):
    only_in(database, "sqlite", "duckdb", "postgres")
    literals = ["'infinity'"]
    if database.dialect == "sqlite":
        literals += ["1600000000", "2459000.5", "'03/04/2021'", "'2021-02-30'", "'now'"]
    check(database, "time", "s(c)", "TIMESTAMP", dict.fromkeys(literals, NO_SCORE))


def test_microseconds_between_times_are_exact(database):
    start = TRAINING["time"][0]
    time = start + pd.Timedelta(days=400, microseconds=1)
    plain = "TIMESTAMP_NTZ" if database.dialect == "spark" else "TIMESTAMP"
    meant = {f"'{t}'": t for t in (time, time - pd.Timedelta(microseconds=2))}
    check(database, "time", "I((c - c.min()).dt.days)", plain, meant)


def test_intervals_of_years_are_read_as_the_driver_reads_them(database):
    only_in(database, "duckdb", "postgres")
    database.store(
        "INTERVAL", ["'40 years 5 months 3 days'", "'-14 months'", "'1 hour'"]
    )
    fit, given = fit_on("duration", "c.dt.days"), database.run("SELECT c FROM t")
    np.testing.assert_allclose(scores(database, fit), fit.decision_function(given))


@pytest.mark.parametrize(
    "terms",
    [
        "c + s(c) + poly(c, 2) + I(c**2) + I(c**3) + I(c * c * 0.1) + c:log(c / 0.7)",
        "I(c / (c + 9)) + log(c) + np.exp(-c) + np.log1p(c) + sqrt(c) + np.sin(c)",
    ],
)
def test_underflow_does_not_stop_the_query(database, terms):
    meant = {f"'{x}'": x for x in (1e-200, 5e-324, 1e-161, 1e-108, 740.0)}
    if database.dialect == "sqlite":
        del meant["'5e-324'"]
    check(database, "number", terms, double_type(database), meant)


@pytest.mark.parametrize(
    "terms", ["I(c * c * c * c)", "I(c**4 / c**3)", "I(c**-4)", "I(1 / c / c)"]
)
def test_overflow_gives_no_score(database, terms):
    extreme = "1e-200" if "-" in terms or "1 /" in terms else "1e90"
    meant = {"2": 2, extreme: NO_SCORE}
    check(database, "number", terms, double_type(database), meant)


def test_one_row_of_a_view_is_found_by_its_index(database):
    only_in(database, "sqlite", "postgres")
    database.store("REAL", range(2000))
    fit = fit_on("number", "s(c) + np.sin(c)")
    query = fit.to_sql("t", dialect=database.dialect, keep="id")
    explain = "EXPLAIN QUERY PLAN" if database.dialect == "sqlite" else "EXPLAIN"
    plan = database.run(f"{explain} SELECT * FROM ({query}) AS v WHERE id = 7")
    assert re.search("SEARCH source|Index Scan", plan.to_csv())
    # Nor is a term computed again for each use, or for a filter on the score.
    explain = "EXPLAIN" if database.dialect == "sqlite" else "EXPLAIN VERBOSE"
    plan = database.run(f"{explain} SELECT * FROM ({query}) AS v WHERE probability > 0")
    assert len(re.findall(r"\bsin\(", plan.to_csv())) == 1
