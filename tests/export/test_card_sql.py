"""A card's query gives what its `score` does, on the cuts and off the card too."""

import contextlib
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sqlglot
from engines import postgres, run_duckdb, run_sqlite
from samples import frame, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")

DATA = frame(300).assign(
    g=lambda d: d["g"].map({"a": "it's", "b": "b", "c": None}),
    k=np.arange(300) % 7,
    flag=np.arange(300) % 3 == 0,
    rate=lambda d: (d["z"] / 5).round(1).astype("float32"),
    day=lambda d: pd.Timestamp(2020, 1, 1) + pd.to_timedelta(d.index % 97 * 9, "D"),
    x=lambda d: d["x"].mask(d.index % 11 == 0),
)
CUTS = {"x": [-0.1, 0, 0.7], "rate": [0.3, 0.7], "day": ["2021-01-04"]}


@cache
def cards():
    coded = DATA.assign(z=DATA["z"].mask(DATA.index % 8 == 0, -9))
    fit = quick_fit(
        "y ~ s(x) + z + rate + g + flag + C(k) + s(day)",
        coded,
        missing="impute",
        special={"z": [-9, 3]},
    )
    formula = "y ~ z + I(z > 2) + pd.cut(x, [-9, 0, 1, 9]) + k + I(k == 3)"
    return [
        fit.scorecard(bins=CUTS, pdo=20, base=(600, 50)),
        fit.scorecard(bins=6),
        fit.scorecard(),
        quick_fit(formula, DATA, "lum(0)").scorecard(),
    ]


def new_rows():
    new = DATA[:80].reset_index(names="id")
    new.loc[:7, "x"] = [-0.1, 0, 0.7, np.nextafter(0.7, 0), 1e-200, 9, 50, np.inf]
    new.loc[8:11, "z"] = [2, np.nextafter(2, 3), np.nan, 77]
    new.loc[17:19, "z"] = [-9, -8, 3]
    new.loc[12, "g"], new.loc[13, "k"] = "new", 12
    new.loc[14:16, "day"] = pd.to_datetime(["2021-01-04", "2021-01-03", None])
    return new


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite", "postgres"])
def test_the_query_gives_the_cards_score_or_null(dialect):
    runs = {"duckdb": run_duckdb, "sqlite": run_sqlite}
    engine = contextlib.nullcontext(runs[dialect]) if dialect in runs else postgres()
    new = new_rows()
    with engine as run:
        for card in cards():
            query = card.to_sql("loans", dialect=dialect, keep="id")
            found = run(new, "loans", query).set_index("id").sort_index().astype(float)
            expected = card.score(new, unseen="missing")
            assert 0 < expected["points"].isna().mean() < 0.2
            assert list(found) == ["points", "probability"]
            np.testing.assert_allclose(found, expected, rtol=1e-12)
            if not card.attrs["interpolated"]:
                np.testing.assert_array_equal(found["points"], expected["points"])


def test_single_precision_falls_on_one_side_of_a_cut_however_it_comes_back():
    card = cards()[0]
    written = DATA.assign(rate=DATA["rate"].astype(str).astype(float))
    assert card.score(written).equals(card.score(DATA))
    assert card.loc["rate", "share"].iloc[2] == pytest.approx(
        (written["rate"] >= 0.7).mean()
    )


def test_the_card_holds_no_model_and_writes_every_dialect():
    stored = pickle.dumps(cards()[0])
    assert b"largemargin.records" not in stored and len(stored) < 8000
    for dialect in ("spark", "bigquery", "snowflake"):
        query = pickle.loads(stored).to_sql("bank.loans", dialect=dialect)
        assert sqlglot.parse_one(query, dialect).named_selects == [
            "points",
            "probability",
        ]


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite", "postgres"])
def test_the_query_says_why_a_row_has_no_score(dialect):
    runs = {"duckdb": run_duckdb, "sqlite": run_sqlite}
    engine = contextlib.nullcontext(runs[dialect]) if dialect in runs else postgres()
    card = quick_fit("y ~ z + g", DATA).scorecard()
    new = pd.DataFrame(
        {"z": ["2", None, "n/a", "900", "2"], "g": ["b", "b", "b", "b", "new"]}
    ).reset_index(names="id")
    query = card.to_sql("loans", dialect=dialect, keep="id", explain=True)
    with engine as run:
        found = run(new, "loans", query).sort_values("id")
    assert found["points"].isna().tolist() == [False, True, True, True, True]
    assert found["null_reason"].fillna("").tolist() == [
        "",
        "z: missing",
        "z: cannot be read as a number",
        "z: not covered by the card",
        "g: unknown level",
    ]
