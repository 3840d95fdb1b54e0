"""A query gives Python's own scores, in real engines."""

from functools import cache, partial

import engines
import numpy as np
import pandas as pd
import pytest
import sqlglot
from samples import frame, quick_fit
from stored_results import FOLDER, table

from largemargin import (
    ArgumentError,
    DataWarning,
    InputError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
SMALL = {"n_resamples": 2, "penalty": 0.01}


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgres", "spark"])
def engine(request):
    """The dialect, and a function that runs a query on a frame."""
    if request.param in ("sqlite", "duckdb"):
        yield request.param, getattr(engines, f"run_{request.param}")
    else:
        with getattr(engines, request.param)() as run:
            yield request.param, run


def rows(n=150, seed=0):
    rng, data = np.random.default_rng(seed), frame(n, seed)
    return data.assign(
        k=rng.integers(1, 8, n),
        m=rng.integers(-9, 9, n),
        flag=rng.random(n) < 0.4,
        h=pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "hi"]),
        day=pd.Timestamp("2020-01-01")
        + pd.to_timedelta(rng.integers(0, 2 * 10**4, n), "h"),
        kind=np.where(data["x"] > 0.7, "ash", np.where(data["y"], "birch", "cedar")),
    )


def hard_rows(seed=1):
    """With gaps, zeros, ties, unseen levels, and values far out of range."""
    data = pd.concat([rows(14, seed), rows().head(6)], ignore_index=True)
    data = data.astype({"k": "Int64", "flag": "boolean"})
    for at, name in enumerate(["x", "z", "g", "k", "flag", "h", "day"]):
        data.loc[at, name] = None
    data.loc[7:10, "x"] = [1e5, -1e5, 0.0, 2.5]
    data.loc[9:12, "z"] = [0.0, -2.0, 40.0, 3.0]
    data.loc[13, "g"], data.loc[12, "k"], data.loc[9, "m"] = "unseen", 0, 0
    return data


def in_python(result, data):
    """Decision values, probabilities and classes. Rows that it refuses are missing."""
    try:
        decision = pd.DataFrame(result.decision_function(data))
        probabilities = result.predict_proba(data).iloc[:, -decision.shape[1] :]
        return pd.concat(
            [decision, probabilities, result.predict(data).astype(object)], axis=1
        ).to_numpy()
    except InputError:
        if len(data) == 1:
            count = pd.DataFrame(result.params).shape[1]
            return np.full((1, 2 * count + 1), np.nan, dtype=object)
        middle = len(data) // 2
        return np.vstack(
            [in_python(result, data[:middle]), in_python(result, data[middle:])]
        )


def assert_agrees(engine, result, data, name="t", may_be_null=False, expected=None):
    dialect, run = engine
    query = result.to_sql((name,), dialect=dialect, keep="row")
    found = run(data.assign(row=range(len(data))), name, query).sort_values("row")
    found = found.drop(columns="row").to_numpy(object)
    if expected is None:
        expected = in_python(result, data)
    scored = pd.notna(found[:, 0]) if may_be_null else np.ones(len(found), dtype=bool)
    assert pd.notna(found[:, 0]).sum() >= 3
    found, expected = found[scored], expected[scored]
    np.testing.assert_allclose(
        found[:, :-1].astype(float), expected[:, :-1].astype(float), 1e-9, 1e-9
    )
    assert [None if pd.isna(v) else v for v in found[:, -1]] == [
        None if pd.isna(v) else v for v in expected[:, -1]
    ]


FORMULAS = [
    "x + z + g + k + flag + h",
    "s(x) + s(z):g + s(k) + s(day) + flag:x",
    "C(g, contr.sum) * x + C(k, contr.poly) + C(h, contr.helmert):z + g:h",
    "bs(x, df=5) + cr(z, df=3) + poly(m, 3)",
    "bs(x, df=4, extrapolation='extend') + cc(z, df=3):h + bs(m, df=3, degree=1, "
    "extrapolation='clip')",
    "s(x):s(z) + scale(m) + center(k) + poly(z, 2, raw=True):g",
    "I(m / k) + I(m // 2) + I(m % 4) + log(z) + sqrt(z) + I(x**2) + I(k**-1) + "
    "np.tanh(x)",
    "I((x / m).clip(-2, 2)) + np.where(z > 0, log(z), 0) + np.minimum(z / k * 10, 30) "
    "+ abs(x)",
    "pd.cut(z, 3) + pd.qcut(x, 4) + pd.cut(m, [-np.inf, 0, 3, 8]) + pd.cut(k, 2, "
    "labels=False)",
    "I((x > x.median()) & ~flag) + g.isin(['a', 'c']) + z.between(2, 3) + I(h == 'hi') "
    "+ round(x * 3)",
    "g.map({'a': 1, 'b': 2.5, 'c': 4}) + k.astype('category') + np.log1p(z) + log(k, "
    "2) + np.log10(z)",
    "day.dt.month + C(day.dt.quarter) + I((day - day.min()).dt.days) + np.exp(-z) + "
    "x.where(x > 0, 0)",
]


@cache
def fit_of_terms(terms, missing):
    """With its scores of the hard rows, which all engines share."""
    data = rows().astype({"flag": "boolean"})
    if missing == "impute":
        for at, name in enumerate(["x", "g", "k", "flag", "h", "day"]):
            data[name] = data[name].mask(data.index % 13 == at)
    fit = fit_classifier(f"y ~ {terms}", data, missing=missing, **SMALL)
    return fit, in_python(fit, hard_rows())


@pytest.mark.xdist_group("terms")
@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("terms", FORMULAS)
def test_every_kind_of_term(engine, terms, missing):
    fit, expected = fit_of_terms(terms, missing)
    assert_agrees(engine, fit, hard_rows(), expected=expected)


def test_a_term_that_fills_its_own_gaps(engine):
    data = rows().assign(x=lambda d: d["x"].mask(d.index % 9 == 0))
    formula = "y ~ x.fillna(x.mean()) + x.isna() + I((z / m).fillna(0).clip(-9, 9))"
    assert_agrees(
        engine, fit_classifier(formula, data, missing="impute", **SMALL), hard_rows()
    )


def expression(rng, depth):
    """A random term of numbers."""
    if not depth:
        return rng.choice(["x", "z", "k", "m", "flag", "(g == 'b')"])
    a, b = expression(rng, depth - 1), expression(rng, rng.integers(depth))
    shapes = """
        ({a}+{b}) ({a}-{b}) ({a}*{b}) ({a}/(abs({b})+1)) np.maximum({a},{b})
        np.sin({a}/50) np.where({a}>0.37,{b},1) np.log1p(abs({a})) np.arctan({a}/{b})
        np.clip({a}*1,-1,2) ({a}*1)**2
        """
    return rng.choice(shapes.split()).format(a=a, b=b)


@cache
def generated_fit(seed):
    rng = np.random.default_rng(seed)
    wrappers = [
        "I({})",
        "s({})",
        "I({}):g",
        "scale({})",
        "h * I({})",
        "pd.cut({} * 1.0, 3)",
    ]
    data, terms = rows(80, seed), ["z"]
    while len(terms) < 4:
        terms.append(rng.choice(wrappers).format(expression(rng, 2)))
        try:
            fit = fit_classifier(
                "y ~ " + " + ".join(terms), data, "squared", folds=2, **SMALL
            )
        except InputError:
            terms.pop()
    return fit, in_python(fit, hard_rows(seed))


@pytest.mark.xdist_group("generated formulas")
@pytest.mark.parametrize("seed", range(12))
def test_generated_formulas_never_give_a_wrong_score(engine, seed):
    fit, expected = generated_fit(seed)
    assert_agrees(engine, fit, hard_rows(seed), may_be_null=True, expected=expected)


@pytest.mark.parametrize(
    "make",
    [
        *(
            partial(fit_classifier, "y ~ x + g", loss=loss, **SMALL)
            for loss in ["squared", "exponential", "lum(0)", "hinge"]
        ),
        partial(select_classifier, "kind ~ x + g", losses=["logistic", "dwd"], **SMALL),
        partial(average_classifiers, "kind ~ s(x) + z * g", **SMALL),
        partial(
            average_classifiers, "flag ~ s(x) + z + g + h", interactions=True, **SMALL
        ),
        partial(average_classifiers, "kind ~ s(x) + z + g", interactions=True, **SMALL),
        lambda data: quick_fit("h ~ x + k", data, positive="lo").recalibrate(data),
    ],
)
def test_every_kind_of_result_also_without_rows(engine, make):
    assert_agrees(engine, load(make(rows()).save("r.zip", rows=False)), hard_rows())


@pytest.mark.parametrize(
    "name",
    ["1/average", "1/private", "2/curves", "2/multinomial", "2/private_average"],
)
def test_files_of_earlier_releases(engine, name):
    assert_agrees(
        engine, load(FOLDER / f"format{name}.zip"), table().drop(columns="day").head(25)
    )


NASTY = [
    "it's",
    'a "b"',
    "back\\slash\\",
    "x; DROP TABLE t; --",
    "select",
    "日本語",
    "${env:HOME}",
    "5% /*",
]


def test_names_and_levels_stay_text(engine):
    data = rows(200).assign(
        g=np.resize(NASTY, 200), y=lambda d: np.where(d["y"], "'; --", "\\")
    )
    names = dict(zip(["x", "z", "k", "g"], NASTY[:4], strict=True)) | {
        "m": "select",
        "flag": "日本語",
    }
    data = data[[*names, "y"]].rename(columns=names)
    name = "t" if engine[0] == "spark" else 'my "table"; --'
    assert_agrees(
        engine, fit_classifier("y ~ s(.)", data, **SMALL), data.head(20), name
    )


def test_a_column_of_intervals_and_a_row_that_is_not_a_number(engine):
    data = rows().assign(band=lambda d: pd.cut(d["z"], [0, 2, 4, 6]))
    new = data.head(8).assign(x=[np.inf, -np.inf, *range(6)])
    assert_agrees(engine, fit_classifier("y ~ band + x", data, **SMALL), new)


def test_wide_data(engine):
    x = np.random.default_rng(0).normal(size=(40, 900))
    data = pd.DataFrame(x).add_prefix("v").assign(y=x[:, 0] > 0)
    data = data.iloc[:, -91:] if engine[0] == "spark" else data
    assert_agrees(engine, fit_classifier("y ~ .", data, **SMALL), data.head(5))


def test_the_length_of_the_query_grows_as_the_terms_do():
    x = np.random.default_rng(0).normal(size=(40, 300))
    data = pd.DataFrame(x).add_prefix("v").assign(y=x[:, 0] > 0)
    fits = [fit_classifier("y ~ .", data.iloc[:, -n - 1 :], **SMALL) for n in (30, 300)]
    few, many = (len("".join(fit.to_sql("t").split())) for fit in fits)
    assert many < 11 * few


@pytest.mark.parametrize("dialect", ["bigquery", "snowflake", "spark"])
def test_the_other_dialects_parse_as_one_select(dialect):
    fit = fit_classifier(
        "kind ~ " + FORMULAS[1], rows().replace({"g": {"a": NASTY[2]}}), **SMALL
    )
    (query,) = sqlglot.parse(
        fit.to_sql("bank.loans", dialect=dialect, keep=["id"]), dialect
    )
    assert query.named_selects[:3] == ["id", "decision_ash", "decision_birch"]
    assert NASTY[2] in {node.this for node in query.find_all(sqlglot.exp.Literal)}


def test_a_threshold_cuts_the_calibrated_probability(engine):
    dialect, run = engine
    fit = fit_classifier("y ~ x + z", rows(), class_weight={0: 1, 1: 5}, **SMALL)
    new = rows(60, 2).assign(row=range(60))
    query = fit.to_sql("t", dialect=dialect, keep="row", threshold=0.3)
    found = run(new, "t", query).sort_values("row")
    assert found["prediction"].tolist() == fit.predict(new, threshold=0.3).tolist()
    assert (found["prediction"] != (found["probability"] > 0.3)).any()
    for column, method in [("probability", "auto"), ("calibrated", "calibrated")]:
        np.testing.assert_allclose(found[column], fit.predict_proba(new, method)[1])
    assert "where calibrated > 0.3" in query


def test_explain_names_what_left_a_row_unscored(engine):
    dialect, run = engine
    fit = fit_classifier("y ~ s(x) + log(z) + g + h + bs(m, df=3)", rows(), **SMALL)
    new = rows().head(7).assign(row=range(7)).astype({"h": object})
    new.loc[1, "x"], new.loc[2, "x"], new.loc[3, "z"] = None, np.inf, -1
    new.loc[4, "g"], new.loc[5, "h"], new.loc[6, "m"] = "new", "new", 99
    query = fit.to_sql("t", dialect=dialect, keep="row", explain=True)
    found = run(new, "t", query).sort_values("row")
    assert found["null_reason"].fillna("").tolist() == [
        "",
        "x: missing",
        "x: cannot be read as a number",
        "log(z): undefined",
        "g: unknown level",
        "h: unknown level",
        "bs(m, df=3): undefined",
    ]


def test_curves_of_any_scale_agree_near_and_far(engine):
    rng, n = np.random.default_rng(0), 3000
    u = rng.normal(size=(4, n))
    data = pd.DataFrame(
        {
            "skewed": np.exp(5 * u[0]),
            "offset": 1e9 + u[1],
            "tiny": 1e-30 * u[2],
            "tied": np.where(u[3] > 0, 1e6 * u[3], 1e-3 * u[3]).round(4),
            "y": np.sin(2 * u).sum(axis=0) + rng.normal(size=n) > 0,
        }
    )
    fit = fit_classifier("y ~ s(.)", data, "squared", folds=2, **SMALL)
    new = data.drop(columns="y").head(100)
    assert_agrees(engine, fit, pd.concat([new, -1e6 * new[:5]], ignore_index=True))


def test_a_curve_takes_few_characters():
    x = np.random.default_rng(0).normal(size=(5000, 6))
    data = pd.DataFrame(x).add_prefix("v").assign(y=x[:, 0] ** 2 > 1)
    fit = fit_classifier("y ~ s(.)", data, "squared", folds=2, **SMALL)
    assert len(fit.to_sql("t", dialect="bigquery")) < 6 * 1600


def test_bigquery_gets_names_that_it_allows_and_a_warning_of_length(monkeypatch):
    fit = quick_fit("kind ~ x", rows().replace({"kind": {"ash": "ash (old)"}}))
    monkeypatch.setattr("largemargin.export.sql.steps._LONGEST_BIGQUERY_QUERY", 100)
    with pytest.warns(DataWarning, match="BigQuery accepts at most 100"):
        query = sqlglot.parse_one(fit.to_sql("t", dialect="bigquery"), "bigquery")
    assert query.named_selects[0] == "decision_ash _old_"


def cube(values):
    return values**3


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("cube(x)", {}, "cube"),
        ("x", {"kernel": "rbf"}, "RBF"),
        ("g.str.contains('a')", {}, "contains"),
        ("x + hashed(g, levels=3)", {}, "hashed"),
        ("I(g > 'a')", {}, "comparison of text"),
        ("log(single)", {}, "float32"),
    ],
)
def test_what_has_no_sql_is_refused_by_name(terms, options, message):
    data = rows().assign(single=lambda d: d["z"].astype("float32"))
    with pytest.raises(InputError, match=message):
        fit_classifier(f"y ~ {terms}", data, **SMALL, **options).to_sql("t")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": ""}, "table must"),
        ({"dialect": "oracle"}, "dialect"),
        ({"threshold": 2}, "threshold"),
        ({"keep": [1]}, "keep must"),
        ({"keep": ["Decision"]}, "one name"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        quick_fit("y ~ x", frame()).to_sql(**{"table": "t"} | arguments)
