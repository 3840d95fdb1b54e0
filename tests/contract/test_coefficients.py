"""Coefficients, their draws and their intervals agree, and give the predictions."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from contract.oracles import assert_nested, close, model
from contract.registry import check


def flat(table):
    """Coefficients in the order of the long tables: by class, and then by term."""
    return np.ravel(table, order="F")


@check("params coef", refused="kernel")
def test_a_coefficient_is_the_change_in_the_decision_value(case, result, name):
    found = pd.DataFrame(result.coef() if name == "coef" else result.params)
    assert found.index[0] == "Intercept" and np.isfinite(found).all(axis=None)
    if case.has("average and pairs"):
        return close(found, pd.DataFrame(result.params))
    rows = case.new.assign(x=0.0, z=2.0, g="a")

    def change(**settings):
        after = result.decision_function(rows.assign(**settings))
        return np.mean((after - result.decision_function(rows)).to_numpy(), axis=0)

    close(found.loc["z"], change(z=3.0))
    close(found.loc["g[T.b]"], change(g="b"))


@check("draws", refused="kernel or no_rows")
def test_the_draws_scatter_around_the_coefficients(case, result):
    draws = result.draws
    assert len(draws) == case.options["n_resamples"]
    distance = np.abs(draws.mean() - flat(result.params))
    assert (distance <= 3 * draws.std() + 1e-9).all() and draws.std().any()


@check("bse", refused="kernel")
def test_the_standard_errors_are_the_spread_of_the_draws(case, result):
    found = result.bse
    if case.has("lasso"):
        assert found.isna().all(axis=None)
    else:
        # A recalibration's own error is drawn at random, so twelve draws are rough.
        tolerance = 0.5 if case.has("recalibrated") else 1e-6
        close(flat(found) / model(case.unsaved).draws.std(), 1, tolerance)


@check("vcov cov_params", refused="kernel or lasso")
def test_the_covariance_has_the_standard_errors_on_its_diagonal(result, name):
    found = getattr(result, name)()
    close(np.sqrt(np.diag(found)), flat(model(result).bse))
    close(found, found.T)
    assert np.linalg.eigvalsh(found).min() > -1e-9


@check("confint", "level", on="not selection", refused="kernel or lasso")
def test_an_interval_is_at_least_the_normal_one(result):
    wide, narrow = result.confint(), result.confint(level=0.5)
    assert_nested(wide, narrow)
    close(wide["estimate"], flat(result.params))
    assert (wide["upper"] - wide["estimate"] > norm.ppf(0.975) * flat(result.bse)).all()


@check("confint", "parm level", on="selection", refused="kernel or lasso")
def test_a_selection_has_the_intervals_of_its_selected_fit(result):
    close(result.confint(parm="coef", level=0.8), result.model.confint(0.8))


@check("conf_int", "alpha", refused="kernel or lasso")
def test_conf_int_is_confint_by_alpha(result):
    close(result.conf_int(alpha=0.2), model(result).confint(0.8)[["lower", "upper"]])


@check("tidy", "conf_int conf_level", refused="kernel")
def test_tidy_has_the_coefficients_and_their_intervals(case, result):
    table = result.tidy(conf_level=0.8)
    close(table["estimate"], flat(result.params))
    assert "conf.low" not in result.tidy(conf_int=False)
    limits = table[["conf.low", "conf.high"]]
    if case.has("lasso"):
        assert limits.isna().all(axis=None) and table["frequency"].between(0, 1).all()
    else:
        close(limits, model(result).confint(0.8)[["lower", "upper"]])
        close(table["statistic"], table["estimate"] / table["std.error"])


@check(
    "tidy",
    "exponentiate",
    refused="kernel or not (logistic or average or recalibrated)",
    says="log odds",
)
def test_only_log_odds_become_odds_ratios(result):
    close(result.tidy(exponentiate=True)["estimate"], np.exp(flat(result.params)))


@check("coef_path", refused="kernel or recalibrated")
def test_the_path_passes_through_the_fit(case, result):
    path = result.coef_path()
    assert path.shape[1] == result.params.size and np.isfinite(path).all(axis=None)
    if not case.has("average"):
        assert sorted(path.index) == case.options["penalty"]
        close(path.loc[model(result).penalty], flat(result.params), 1e-3)


@check("selection_frequencies", refused="kernel")
def test_the_frequencies_are_those_of_the_draws(case, result):
    table, slopes = result.selection_frequencies(), pd.DataFrame(result.params)[1:]
    assert (table["kept"] == (slopes != 0).any(axis=1)).all()
    assert (table["frequency"] <= table["term_frequency"] + 1e-9).all()
    if not case.has("average"):
        used = (model(case.unsaved).draws != 0).T.groupby(level=-1).any()
        close(table["frequency"], used.mean(axis=1)[table.index])


@check("instability", "data method", refused="no_rows")
def test_instability_is_the_disagreement_of_the_draws(case, result):
    found = result.instability(case.new, method="cis")
    assert result.instability(case.new, "direct") > 0
    # Two draws disagree if one of them leaves the fit's class: with two classes, iff.
    share, count = (
        result.augment(case.new)[".disagreement"],
        case.options["n_resamples"],
    )
    least = (2 * share * (1 - share)).mean() * count / (count - 1)
    if case.has("several_classes"):
        assert least - 1e-9 <= found <= 2 * share.mean()
    else:
        close(found, least)
