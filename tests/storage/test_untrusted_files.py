"""A file that is not trusted costs little to open, and shows what it computes."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from samples import frame, quick_fit
from stored_results import parts, rewrite

from largemargin import StorageError, load
from largemargin.design.terms import expression
from largemargin.design.terms.patterns import most_steps

NOTES = frame(60).assign(note=["a" * 300, "b" * 300 + " 12 mg"] * 30)
# A term must use the columns that the file lists, or it is refused before it runs.
BOTH = "_lmcol0_ * _lmcol4_.str.len() + 0 * "
# Opens each file in a folder, under caps that the kernel enforces by ending the
# process.
CAPPED = """
import pathlib, resource, sys, warnings
import largemargin as lm
warnings.simplefilter("ignore")
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
for path in sorted(pathlib.Path().glob("*.zip")):
    try:
        lm.load(path)
        print("opened")
    except lm.StorageError as error:
        causes = error, error.__cause__, getattr(error.__cause__, "__cause__", None)
        assert not any(isinstance(cause, MemoryError) for cause in causes), path
        print("refused")
    except lm.InputError:
        raise SystemExit(path)
status = pathlib.Path("/proc/self/status").read_text()
assert int(status.split("VmHWM:")[1].split()[0]) < 700_000
"""


def generated(rng, kind, depth):
    """Code that gives a "number" or "text" column, with sizes from small to absurd."""
    if not depth:
        return "_lmcol0_" if kind == "number" else "_lmcol4_"
    shapes = {
        "number": """
        pd.cut({n},{size}) pd.qcut({n},{size}) poly({n},{size},raw=True)
        round({n},-{size}) bs({n},df={size}) bs({n},degree={size}) cr({n},df={size})
        hashed({t},levels={size}) {n}**{size} C({n},contr.poly,levels=[1]*{size})
        {t}.str.contains({pattern}) {t}.str.count({pattern}) {t}.str.len()
        np.where({n}>0,{size},{n}) np.percentile({n},{size}) np.digitize({n},[{size}])
        """,
        "text": """
        ({t}+{t}) {t}.str.replace({pattern},{text},regex=True)
        {t}.str.replace('',{text}) {n}.astype(str) {t}.map({{'a':{text}}})
        {t}.str.slice(0,{size}) ({t}+{text}) {t}.fillna({text})
        ({t}+str([str([{text}])]))
        """,
    }
    patterns = [
        ".*.*.*.*c",
        "(a+)+c",
        "(a|a)*c",
        "a?" * 25 + "a" * 25 + "c",
        r"(.*)\1c",
        "",
        "b+",
        "(?=.*.*.*c)",
    ]
    return rng.choice(shapes[kind].split()).format(
        n=generated(rng, "number", depth - 1),
        t=generated(rng, "text", depth - 1),
        size=rng.choice([3, 150, 2000, 60_000, 3 * 10**8, 1e15]).astype(
            rng.choice([int, float])
        ),
        pattern=repr(str(rng.choice(patterns))),
        text=repr(str(rng.choice(["x", r"\g<0>" * 50, "y" * 5000]))),
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_generated_formulas_stay_within_caps_on_time_and_memory():
    fit = quick_fit("y ~ I(x * note.str.len())", NOTES, n_resamples=2)
    document, arrays = parts(fit.save("source.file"))
    text, rng = json.dumps(document), np.random.default_rng(0)
    assert "_lmcol0_ * _lmcol4_.str.len()" in text
    for at in range(250):
        code = json.dumps(BOTH + generated(rng, "number", 1 + at % 4))[1:-1]
        shown = code.replace("_lmcol0_", "x").replace("_lmcol4_", "note")
        edited = text.replace("_lmcol0_ * _lmcol4_.str.len()", code)
        rewrite(f"{at}.zip", edited.replace("x * note.str.len()", shown), arrays)
    outcomes = Counter(
        subprocess.check_output([sys.executable, "-c", CAPPED], text=True).split()
    )
    assert outcomes["refused"] > 100 and outcomes["opened"] > 20


@pytest.mark.parametrize(
    "term",
    [
        r"note.str.contains(r'\d+\s*(?:mg|ml)$', case=False)",
        "note.str.count('.*mg.*')",
        "I(note.str.replace('[ab]+', 'c', regex=True).str.len())",
        "bs(z * 1e5, df=6, lower_bound=0, upper_bound=600000)",
        "I(x.clip(-10**9, 10**9) * np.isin(z.round(), range_of_codes))",
        "C(1000000 * (x > 0), contr.treatment(1000000))",
        "pd.cut(z * 1e6, [0, 3000000, 9000000])",
        "scale(x, 50000)",
    ],
)
def test_large_values_and_ordinary_patterns_need_no_trust(term):
    range_of_codes = list(range(3, 3000))  # noqa: F841
    fit = quick_fit(f"y ~ z + {term}", NOTES)
    assert (
        load(fit.save("r.zip"))
        .decision_function(NOTES)
        .equals(fit.decision_function(NOTES))
    )


def test_the_bound_on_a_pattern_follows_its_runs():
    def growth(pattern):
        return most_steps(pattern, 0, ["a" * 400]) / most_steps(pattern, 0, ["a" * 200])

    assert [round(growth(p)) for p in (r"\d+c", "a+", "a*c", ".*a*c")] == [2, 2, 4, 8]
    assert most_steps("(a+)+c", 0, ["a"]) == np.inf


def test_saving_runs_no_more_than_loading_did(monkeypatch):
    loaded = load(quick_fit("y ~ I(x * (1 + 1))", frame()).save("r.zip"))
    monkeypatch.setattr(
        expression, "_compiled", lambda _: pytest.fail("eval was reached")
    )
    assert load(loaded.save("again.zip")).params.equals(loaded.params)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ . - note - w",
        "y ~ s(.) - note",
        "y ~ (. - note - `a b`)**2 + w",
        "I(y > 0) ~ . - x - note + s(x) + log( z )",
        'y ~ x*C(g, contr.treatment("b")) - x + Q("a b")',
        "y ~ g / x",
    ],
)
def test_a_true_text_is_kept_and_a_false_one_is_not(formula):
    data = NOTES.assign(w=1.0 + NOTES.index % 3, **{"a b": NOTES.index % 2})
    document, arrays = parts(quick_fit(formula, data, weights="w").save("r.zip"))
    assert load("r.zip").formula == formula
    rewrite(
        "r.zip", json.dumps(document).replace(json.dumps(formula), '"y ~ age"'), arrays
    )
    shown = load("r.zip")
    assert "age" not in shown.formula
    assert set(quick_fit(shown.formula, data).params.index) == set(shown.params.index)


def test_columns_under_another_name_are_refused():
    document, arrays = parts(quick_fit("y ~ x + g", frame()).save("r.zip"))
    rewrite("r.zip", json.dumps(document).replace("g[T.b]", "sex[T.male]"), arrays)
    with pytest.raises(StorageError, match="named after their terms"):
        load("r.zip")
