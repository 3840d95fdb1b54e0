"""Every row of docs/from_r.md runs, and R's habits get an error that helps."""

import inspect
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, notes_of, quick_fit, three_classes
from scipy.interpolate import BSpline, CubicSpline
from sklearn.svm import SVC

import largemargin as lm

PAGE = (Path(__file__).parents[2] / "docs/from_r.md").read_text("utf-8")


def rows_of(section):
    """For each row of a section's tables: its code in R, its code here, its words."""
    text = PAGE.split(f"## {section}\n")[1].split("\n## ")[0]
    for line in re.findall(r"^\| `.*", text, re.MULTILINE):
        _, r, here, _ = (c.replace("\\|", "|") for c in re.split(r"(?<!\\)\|", line))
        yield re.findall("`(.+?)`", r), re.findall("`(.+?)`", here), here.strip()


DATA = frame(300).rename(columns={"x": "a", "z": "x"})
DATA = DATA.assign(
    b=np.sin(DATA["a"] * 9), c=np.cos(DATA["x"] * 9), k=np.arange(300) % 3
)
x, a, b, c, g = (DATA[name].to_numpy() for name in "xabcg")
THIRDS = np.quantile(x, [0, 1 / 3, 2 / 3, 1])
KNOTS = np.r_[[x.min()] * 3, THIRDS, [x.max()] * 3]
COLUMNS = {
    "I(x**2)": [x**2],
    "(a + b + c)^2": [a, b, c, a * b, a * c, b * c],
    "log(x)": [np.log(x)],
    "log(x, 10)": [np.log10(x)],
    "factor(k)": [DATA["k"] == 1, DATA["k"] == 2],
    "as.factor(k)": [DATA["k"] == 1, DATA["k"] == 2],
    "I((x > 2) & (b > 0))": [(x > 2) & (b > 0)],
    'I(g.isin(["a", "c"]))': [g != "b"],
    "scale(x)": [x],
    "poly(x, 2)": [x, x**2],
    "bs(x, df=5)": BSpline.design_matrix(x, KNOTS, 3).toarray().T[1:],
    'cr(x, df=3, constraints="center")': CubicSpline(
        THIRDS, np.eye(4), bc_type="natural"
    )(x).T[1:],
    'C(g, contr.treatment("b"))': [g == "a", g == "c"],
    "pd.cut(x, [0, 2, 5])": [x > 2],
    "np.where(x > 2, x, 0)": [x * (x > 2)],
}


TERMS = [
    term
    for r, here, words in rows_of("Formulas")
    for term in (r if words == "the same" else here)
]
REFUSED = [t for r, _, words in rows_of("Formulas") if "refused" in words for t in r]
CODE = [
    code
    for section in ("Fitting", "Working with a fit")
    for _, here, _ in rows_of(section)
    for code in here
]


@pytest.mark.parametrize("term", sorted({*TERMS, *COLUMNS}))
def test_a_translated_term_has_rs_columns_and_fitted_values(term):
    assert term in TERMS
    fit = quick_fit(f"y ~ a + {term}", DATA, penalty=0, n_resamples=2)
    design = np.unique(np.array([np.ones(300), a, *COLUMNS[term]]), axis=0).T
    glm = sm.GLM(DATA["y"], design, sm.families.Binomial()).fit()
    assert len(fit.params) == design.shape[1]
    np.testing.assert_allclose(fit.predict_proba()[1], glm.fittedvalues, atol=1e-5)


@pytest.mark.parametrize("term", REFUSED)
def test_an_unsupported_term_is_refused_with_a_reason(term):
    with pytest.raises(lm.FormulaError, match=r"intercept|not supported|groups="):
        quick_fit(f"y ~ a + {term}", DATA)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The names that the page uses."""
    at = np.arange(120)
    df = frame().assign(yes=at % 2, no=at % 3, Freq=at % 4, site=at % 5, w=at % 5 + 0.5)
    few = {"n_resamples": 5, "penalty": [0.01, 0.1]}
    fit = lm.fit_classifier("y ~ x + z", df, **few)
    return {
        "df": df,
        "new": frame(60, 1),
        "fit": fit,
        "smaller": fit.update(". ~ x"),
        "B": 2,
        "path": fit.save(tmp_path_factory.mktemp("r") / "fit.zip"),
        "load": lm.load,
        "fit_classifier": partial(lm.fit_classifier, **few),
        "average_classifiers": partial(lm.average_classifiers, **few),
    }


@pytest.mark.parametrize("code", CODE)
def test_each_row_of_the_page_runs(code, session):
    if "to_sql" in code:
        pytest.importorskip("sqlglot")
    if re.match(r"\w+=", code):
        code = f"fit.update({code})"
    assert eval(code, dict(session)) is not None


def test_an_svms_cost_is_translated(session):
    (code,) = (code for code in CODE if "hinge" in code)
    columns = session["df"][["x", "z"]]
    scaled = (columns - columns.mean()) / columns.std(ddof=0)
    svm = SVC(kernel="linear", C=10, tol=1e-8).fit(scaled, session["df"]["y"])
    np.testing.assert_allclose(
        eval(code, dict(session)).decision_function(),
        svm.decision_function(scaled),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("fit.predict(new, type='response')", r"Use predict_proba\(\)"),
        ("fit.predict(new, 'response')", r"Use predict_proba\(\)"),
        ("fit.predict(newdata=new)", "Write data= instead"),
        ("fit.predict(new, **{'se.fit': True})", "predict_interval"),
        ("fit.drop1(test='Chisq')", "no p-values"),
        ("fit.metrics(levle=0.9)", "Did you mean 'level'"),
        ("fit.update(nfolds=3)", "Write folds= instead"),
        ("fit.compare()", "missing a required argument: 'other'"),
        ("fit_classifier('y ~ x', df, family='binomial')", "penalty=0"),
        ("fit_classifier('y ~ x', df, 'binomial')", "use the loss 'logistic'"),
        ("fit_classifier('y ~ x', 'binomial', df)", "formula, data, loss"),
        ("fit_classifier(df, 'y ~ x')", "formula comes first"),
        ("fit_classifier('y ~ x', df, subset=df.z > 2)", "data.query"),
        ("fit_classifier('y ~ x', df, cost=1)", r"penalty=1 / \(n \* C\)"),
        ("fit_classifier('y ~ x', df, alpha=1)", "Write l1_ratio= instead"),
        ("fit_classifier('Surv(x, y) ~ z', df)", "Censored"),
        ("fit_classifier('df$y ~ df$x', df)", r"Write x for data\$x"),
        ("fit_classifier('y ~ cut(z, c(0, 2, 5))', df)", "Write pd.cut"),
        ("fit_classifier('y ~ poly(z, 2, raw=TRUE)', df)", "Write True"),
        ("fit_classifier('y ~ I(x > 0 & z > 2)', df)", "in parentheses"),
    ],
)
def test_a_habit_from_r_is_told_what_to_write(code, advice, session):
    with pytest.raises(lm.InputError, match=advice):
        eval(code, dict(session))


def test_a_function_from_r_is_pointed_to_its_method(session):
    for owner in (lm, session["fit"]):
        with pytest.raises(AttributeError, match=r"drop1\(\)"):
            owner.anova  # noqa: B018
    with pytest.raises(AttributeError, match="Did you mean 'summary'"):
        session["fit"].sumary  # noqa: B018


def test_no_error_about_arguments_names_an_internal_class(session):
    for kind in (lm.ClassifierFit, lm.SelectionResult, lm.AveragedResult):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                with pytest.raises(lm.CallError, match=rf"^{name}\(\) has no argument"):
                    method(session["fit"], nonsense=1)


def test_an_ordered_response_gets_a_note():
    data = three_classes()
    assert "order" not in notes_of(quick_fit("kind ~ .", data))
    data["kind"] = pd.Categorical(data["kind"], ordered=True)
    assert "its order is not used" in notes_of(quick_fit("kind ~ .", data))
