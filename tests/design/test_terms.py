"""A term sees its columns as the user does, and a row's value is its own."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formulaic import Formula as TheirFormula
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_same, frame, quick_fit

from largemargin import DataWarning, FormulaError


def table(n=90, seed=0):
    rng = np.random.default_rng(seed)
    return frame(n, seed).assign(
        k=rng.integers(1, 6, n),
        big=rng.integers(100, 127, n).astype("int8"),
        a=rng.random(n) < 0.5,
        b=rng.random(n) < 0.5,
        v=rng.choice(np.float32([0.1, 0.2, 0.3]), n),
        t=pd.to_timedelta(rng.integers(0, 40, n), "D"),
    )


def clipped(values):
    return values.clip(upper=values.quantile(0.99))


def cubed(values):
    return values**3


LEARNED = {
    "I(x > x.median())": lambda new, old: new.x > old.x.median(),
    "I(k - k.min())": lambda new, old: new.k - old.k.min(),
    "I((x - np.mean(x)) / x.std())": lambda new, old: (
        (new.x - old.x.mean()) / old.x.std()
    ),
    "x.clip(upper=x.quantile(0.8))": lambda new, old: new.x.clip(
        None, old.x.quantile(0.8)
    ),
    "I(x / x[k > 2].max())": lambda new, old: new.x / old.x[old.k > 2].max(),
    "g.map(g.value_counts())": lambda new, old: new.g.map(old.g.value_counts()),
    "pd.qcut(x, 2, labels=False)": lambda new, old: new.x > old.x.median(),
    "pd.cut(z, 2)": lambda new, old: new.z > (old.z.min() + old.z.max()) / 2,
    "pd.cut(z, [0, z.mean(), 9])": lambda new, old: new.z > old.z.mean(),
    "pd.get_dummies(a, drop_first=True)": lambda new, old: new.a,
    "I(scale(x) + scale(x)**2)": lambda new, old: (
        (s := (new.x - old.x.mean()) / old.x.std()) + s**2
    ),
}
AS_SEEN = {
    "I(a + b)": lambda d: d.a * 1 + d.b * 1,
    "I(a - b)": lambda d: d.a * 1 - d.b * 1,
    "np.add(a, b)": lambda d: d.a * 1 + d.b * 1,
    "a.add(b)": lambda d: d.a * 1 + d.b * 1,
    "I(~a | b)": lambda d: ~d.a | d.b,
    "I(v > 0.2)": lambda d: d.v > np.float32(0.2),
    "I(k.astype(str) == '1')": lambda d: d.k == 1,
    "I(k & 1)": lambda d: d.k % 2,
    "I(big * big)": lambda d: d.big.astype(float) ** 2,
    "I(big**12)": lambda d: d.big.astype(float) ** 12,
    "cubed(big**4)": lambda d: d.big.astype(float) ** 12,
    "np.square(big**5)": lambda d: d.big.astype(float) ** 10,
    "I(k**-1)": lambda d: 1 / d.k,
    "log(big)": lambda d: np.log(d.big.astype(float)),
    "log(k, 10)": lambda d: np.log10(d.k),
    "t.dt.days": lambda d: d.t.dt.days,
    "I((2**60 + k) % 2)": lambda d: d.k % 2,
    "poly(x, 1, raw=True)[:, 0]": lambda d: d.x,
}


@pytest.mark.parametrize("term", LEARNED | AS_SEEN)
def test_a_term_equals_the_column_worked_out_by_hand(term):
    by_hand = LEARNED.get(term) or (lambda new, _: AS_SEEN[term](new))
    old, new = table(), table(40, seed=1).query("x > 0 and k > 1")
    fit = quick_fit(f"y ~ {term}", old)
    plain = quick_fit("y ~ own", old.assign(own=by_hand(old, old)))
    assert_same(fit, plain)
    expected = plain.decision_function(new.assign(own=by_hand(new, old)))
    np.testing.assert_allclose(fit.decision_function(new), expected, atol=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        *["x.rank()", "x.cumsum()", "x.cummax()", "clipped(x)", "np.sort(x)"],
        *["x.groupby(g).transform('mean')", "x.shift().fillna(0)", "k.duplicated()"],
        *[
            "g.astype('category').cat.codes",
            "I(x * np.arange(len(x)))",
            "k.isin(k * 2)",
        ],
        "x.map(lambda each: each - x.mean())",
    ],
)
def test_a_term_that_reads_other_rows_in_other_ways_cannot_predict(term):
    with pytest.warns(DataWarning, match="depends on the other rows"):
        fit = quick_fit(f"y ~ I({term})", table())
    with pytest.raises(FormulaError, match="cannot predict new data"):
        fit.predict(table())


def test_a_term_made_from_the_response_is_warned_of():
    with pytest.warns(DataWarning, match="response leaks into"):
        quick_fit("y ~ g.map(y.groupby(g).mean())", table())


def test_fractions_do_not_change_how_whole_numbers_are_seen():
    fit = quick_fit("y ~ I(k.astype(str) == '1')", table())
    together = fit.decision_function({"k": [1.0, 1.5, np.nan, 2.0]})
    np.testing.assert_array_equal(
        together[[0, 3]], fit.decision_function({"k": [1, 2]})
    )


RETYPED = [
    lambda d: d,
    lambda d: d.astype({"k": float, "big": "uint64", "a": int, "v": float}),
    lambda d: d.astype({"k": "category", "g": "category", "a": "category"}),
    lambda d: d.astype({"k": "uint8", "t": "timedelta64[ms]"}),
    lambda d: d.astype(object),
    lambda d: d.convert_dtypes(),
    lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    lambda d: pl.from_pandas(d),
    lambda d: d.to_dict("records"),
]
TERMS = [
    *LEARNED,
    *AS_SEEN,
    "C(k)",
    "g",
    "bs(z, df=4)",
    "hashed(k, 4)",
    "cubed(x)",
    "v",
]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True),
    st.sampled_from([" + ", ":"]),
    st.integers(0, 99),
    st.lists(st.integers(0, 59), min_size=1, max_size=6),
    st.sampled_from(RETYPED),
)
def test_a_row_has_one_value_in_any_company_order_and_dtype(
    terms, joint, seed, rows, retype
):
    data = table(60, seed)
    fit = quick_fit("y ~ z + " + joint.join(terms), data, "squared", n_resamples=2)
    found = fit.decision_function(retype(data.iloc[rows]))
    np.testing.assert_allclose(found, fit.decision_function().iloc[rows], atol=1e-9)


@pytest.mark.parametrize(
    "right",
    [
        "(x + z + k)**2",
        "(z + x)*(k + v) - x:k",
        "k/(x + z)",
        "x + (z + k + v + x)^3",
        "-x + z",
    ],
)
def test_terms_are_those_that_formulaic_expands(right):
    expected = [str(term) for term in TheirFormula(right)][1:]
    assert quick_fit(f"y ~ {right}", table()).params.index[1:].tolist() == expected


def test_long_formulas_and_high_powers_work():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 1500))).add_prefix(
        "v"
    )
    data["y"] = np.arange(20) % 2
    written = quick_fit("y ~ " + " + ".join(data.columns[:-1]), data)
    assert_same(written, quick_fit("y ~ .", data))
    assert len(quick_fit("y ~ .**9", data.iloc[:, -10:]).params) == 2**9


@pytest.mark.skipif(sys.platform != "linux", reason="needs a memory cap")
def test_what_is_too_large_is_refused_before_it_takes_memory():
    code = """
import resource, numpy as np, pandas as pd, largemargin as lm, pytest
resource.setrlimit(resource.RLIMIT_DATA, (1500 * 2**20,) * 2)
data, size = lm.studies.simulate("sim1").assign(g=list("ab") * 50), 20000
for term in ["bs(x1, df=10**6)", "cr(x1, df=size)", "cc(x1, 20000)", "poly(x1, size)",
             "hashed(g, levels=10**7)", "C(g, levels=range(10**9))",
             "hashed(g, 9000):hashed(x1, 9000)"]:
    with pytest.raises(lm.SizeError):
        lm.fit_classifier("y ~ " + term, data)
wide = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 30000))).add_prefix("v")
with pytest.raises(lm.SizeError):
    lm.fit_classifier("I(v0 > 0) ~ .", wide, folds=2, n_resamples=5).vcov()
"""
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    assert subprocess.run([sys.executable, "-c", code], env=single).returncode == 0
