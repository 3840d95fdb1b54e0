"""Each translation in docs/from_r.md gives the model that R's definition does."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from samples import frame, quick_fit
from scipy.interpolate import BSpline, CubicSpline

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
    "factor(x)": [DATA["k"] == 1, DATA["k"] == 2],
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


@pytest.mark.parametrize("term", COLUMNS)
def test_a_translated_term_has_rs_columns_and_fitted_values(term):
    assert f"`{term}`" in (Path(__file__).parents[2] / "docs/from_r.md").read_text(
        "utf-8"
    )
    formula = "y ~ a + " + term.replace("factor(x)", "factor(k)")
    fit = quick_fit(formula, DATA, penalty=1e-10)
    design = np.unique(np.array([np.ones(300), a, *COLUMNS[term]]), axis=0).T
    glm = sm.GLM(DATA["y"], design, sm.families.Binomial()).fit()
    assert len(fit.params) == design.shape[1]
    np.testing.assert_allclose(fit.predict_proba()[1], glm.fittedvalues, atol=1e-5)
