"""What a formula means, and what it may be mistaken to mean."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from samples import assert_same, frame, quick_fit

from largemargin import FormulaError

NAMES = [
    *["Sepal.Length", "body mass", "x-ray", "größe", "class", "C", "scale", "I", "np"],
    *["log", "2020", "a:b", "<script>", "$x_1$", "50% & up", "Intercept", " x", "."],
    *["a~b", "it's", 'say "a"', "a\\b", "__x", "lambda", "_lmcol0_", "1", "体重"],
]


@pytest.mark.parametrize(
    "right",
    [
        "x * g",
        "x + g:z",
        "g + x:z + I(x**2)",
        "(x + z + g)**2",
        "poly(x, 3) + np.log(z)",
        "bs(z, df=5) + g",
        "cr(z, df=3) + x",
        "C(g, contr.sum) + scale(x):g",
        "C(g, contr.treatment('b')) + x",
        "g / x",
    ],
)
def test_the_design_is_formulaics(right):
    data = frame()
    design = pd.DataFrame(formulaic.model_matrix(right, data))
    fit = quick_fit(f"y ~ {right}", data)
    assert fit.params.index.tolist() == design.columns.tolist()
    np.testing.assert_allclose(fit.decision_function(data), design @ fit.params)


@pytest.mark.parametrize("name", NAMES)
def test_any_name_works_through_the_dot_and_in_backticks(name):
    data = frame().drop(columns="g")
    clean, renamed = quick_fit("y ~ x + z", data), data.rename(columns={"z": name})
    for formula in ("y ~ .", f"y ~ x + `{name}`", f"y ~ x + I(`{name}` * 1)"):
        assert_same(quick_fit(formula, renamed), clean)
    fit = quick_fit("y ~ .", renamed)
    assert fit.params.index[2] == {"Intercept": "Intercept.1"}.get(name, name)
    assert fit.predict(renamed).equals(clean.predict(data))
    response = data.rename(columns={"y": name})
    assert_same(quick_fit(f"`{name}` ~ .", response), clean)


@pytest.mark.parametrize("name", ["Sepal.Length", "größe", "class", "C", "scale"])
def test_word_like_names_need_no_backticks(name):
    data = frame()
    clean = quick_fit("y ~ z + log(z) + scale(x) + C(g)", data)
    formula = f"y ~ {name} + log({name}) + scale(x) + C(g)"
    assert_same(quick_fit(formula, data.rename(columns={"z": name})), clean)


@pytest.mark.parametrize("name", ["body mass", "x-z", "x-ray", "mass (kg)", "2020"])
def test_the_error_asks_for_backticks(name):
    with pytest.raises(FormulaError, match="backticks") as error:
        quick_fit(f"y ~ g + {name}", frame().assign(**{name: np.arange(120.0)}))
    assert f"`{name}`" in str(error.value)


@pytest.mark.parametrize("name", ["open('ran', 'w')", "a` + open('ran', 'w') + `b"])
@pytest.mark.parametrize("column", ["z", "g"])
def test_a_name_reached_through_the_dot_is_never_run(name, column, tmp_path):
    data = frame().rename(columns={column: name})
    fit = quick_fit("y ~ .**2", data)
    assert_same(fit, quick_fit("y ~ .**2", frame()))
    assert len(fit.predict(data)) == 120
    assert not (tmp_path / "ran").exists()


def test_columns_named_by_numbers_work():
    data = frame().set_axis([0, 1, 2, "y"], axis=1)
    assert_same(quick_fit("y ~ .", data), quick_fit("y ~ .", frame()))


def test_a_level_that_starts_with_underscores_keeps_its_column():
    data = frame()
    odd = data.assign(g=data["g"].map({"a": "A", "b": "__b", "c": "c"}))
    fit = quick_fit("y ~ g", odd)
    assert_same(fit, quick_fit("y ~ g", data))
    assert "g[T.__b]" in fit.params


def test_the_dot_leaves_out_what_the_response_and_the_options_use():
    data = frame().assign(w=2.0, site=np.arange(120) // 3).drop(columns="y")
    fit = quick_fit("I(z > 3) ~ .", data, weights="w", groups="site")
    assert fit.params.index.tolist() == ["Intercept", "x", "g[T.b]", "g[T.c]"]


@pytest.mark.parametrize("term", ["x^2", "x**2", "I(x^2)", "x*x", "x + x ^ 2", "(x)^2"])
def test_a_false_square_points_to_the_real_one(term):
    with pytest.raises(FormulaError, match=r"I\(x\*\*2\)"):
        quick_fit(f"y ~ {term}", frame())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x - 1", "removes the intercept"),
        ("y ~ 0 + x", "removes the intercept"),
        ("y ~ 1", "no predictors"),
        ("y ~ x - x", "no predictors"),
        ("y ~ ", "needs a response"),
        ("x + z", "needs a response"),
        ("y + g ~ x", "one column or one expression"),
        ("y ~ x + y", "also a predictor"),
        ("y ~ x + Z", "no column 'Z'.*Did you mean 'z'"),
        ("y ~ . - zz", "no column 'zz'"),
        ("y ~ log(height)", "no column 'height'"),
        ("outcome ~ x", "no column 'outcome'"),
        ("y ~ logg(z)", "no function 'logg'.*'log'"),
        ("y ~ x +* z", "Cannot read"),
        ("y ~ log(z", "Cannot read"),
        ("y ~ x + (1 | g)", "random effect.*groups='g'"),
        ("y ~ (1 + x || g)", "groups='g'"),
        ("y ~ np.log(z, x)", r"write log\(x, 10\)"),
        ("y ~ a + x + b", "no column 'a' or 'b'"),
        ("y ~ (x + z)**1.5", "whole number"),
        ("y ~ x + 2", "uses no column"),
        ("y ~ x ~ z", "Cannot read"),
        ("y ~ log(g)", r"log\(g\) cannot be computed"),
        (None, "must be a string"),
    ],
)
def test_bad_formulas_are_refused_with_the_reason(formula, message):
    with pytest.raises(FormulaError, match=message):
        quick_fit(formula, frame())


def test_r_spellings_and_the_callers_functions_work_at_fit_predict_and_plot():
    data, base = frame(), np.e
    data["k"] = data["g"].map({"a": 1, "b": 2, "c": 3})

    def own(values):
        return np.log(values) / np.log(base)

    clean = quick_fit("y ~ x + logged + g", data.assign(logged=np.log(data["z"])))
    for terms in ("np.log(z) + g", "log(z) + factor(k)", "own(z) + C(k)"):
        fit = quick_fit(f"y ~ x + {terms}", data)
        assert_same(fit, clean)
        assert fit.predict(data.tail(3)).equals(clean.predict().tail(3))
        assert fit.plot_boundaries("x", "z").axes[0].lines


def test_a_callers_variable_does_not_hide_a_transform():
    C, scale, cut = 1.0, 2, 3  # noqa: F841
    fit = quick_fit("y ~ scale(x) + C(g) + I(z > cut)", frame())
    assert_same(fit, quick_fit("y ~ scale(x) + g + I(z > 3)", frame()))


def test_a_loose_vector_is_refused():
    loose = np.arange(120)  # noqa: F841
    with pytest.raises(FormulaError, match="'loose' has one value per row"):
        quick_fit("y ~ I(x * loose)", frame())
