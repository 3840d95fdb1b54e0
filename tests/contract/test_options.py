"""Each option that is not a feature of the cases does what it says."""

import numpy as np

from contract.oracles import close, model
from contract.registry import option


def differ(first, second):
    return not np.allclose(first, second)


@option("penalty")
def test_a_fixed_penalty_is_the_whole_path(case):
    assert case.refit(penalty=0.5).coef_path().index.tolist() == [0.5]


@option("penalty_factor")
def test_a_large_penalty_factor_removes_a_term(case, result):
    found = case.refit(penalty_factor={"z": 1e6})
    assert abs(found.params["z"]) < 0.01 * abs(result.params["z"])


@option("tune")
def test_one_standard_error_chooses_no_smaller_penalty(case):
    grid = {"penalty": np.geomspace(1e-3, 3, 8)}
    cautious, best = (model(case.refit(tune=rule, **grid)) for rule in ("1se", "error"))
    assert cautious.penalty >= best.penalty
    assert cautious.cv_error <= best.cv_error + best.cv_se


@option("n_resamples resample")
def test_the_draws_do_not_change_the_classifier(case, result, name):
    found = case.refit(**{name: {"n_resamples": 20, "resample": "jackknife"}[name]})
    fit = found.fits[case.loss] if case.has("selection") else found
    close(fit.params, result.params)
    assert differ(fit.bse, model(result).bse)
    assert len(fit.draws) == (20 if name == "n_resamples" else 12)


@option("folds repeats random_state")
def test_other_folds_give_other_out_of_fold_values(case, result, name):
    found = case.refit(**{name: {"folds": 4, "repeats": 2, "random_state": 1}[name]})
    assert differ(found.cv_predictions["decision"], result.cv_predictions["decision"])


@option("standardize")
def test_units_matter_only_without_standardising(case, result):
    data = case.data.assign(z=case.data["z"] / 100)
    close(case.refit(data=data).decision_function(), result.decision_function(), 1e-4)
    raw = case.refit(data=data, standardize=False)
    assert abs(raw.params["z"] / 100) < 0.1 * abs(result.params["z"])


@option("solver n_jobs progress")
def test_how_the_work_is_done_does_not_change_the_result(case, name):
    value = {"solver": "subgradient", "n_jobs": 1, "progress": False}[name]
    small = {"penalty": 0.1, "n_resamples": 2}
    found, expected = case.refit(**small, **{name: value}), case.refit(**small)
    close(found.predict_proba(), expected.predict_proba(), 1e-2)


@option("alpha criterion interval")
def test_the_stages_follow_their_settings(case, result, name):
    change = {name: {"alpha": 0.4, "criterion": "cis", "interval": "guarded"}[name]}
    found = case.refit(**change)
    assert getattr(found, name) == change[name] and not found.table.equals(result.table)
    assert found.table.equals(result.reselect(**change).table)


@option("stability")
def test_stability_moves_the_weight_to_steadier_candidates(case):
    def variance(stability):
        table = case.refit(stability=stability).candidates
        return table["weight"] @ table["variance"]

    assert variance(10) < variance(0)


@option("learn_variances")
def test_learned_variances_are_further_candidates(case):
    with_them, without = (case.refit(learn_variances=flag) for flag in (True, False))
    assert with_them.candidates["learned"].sum() == 4
    assert not without.candidates["learned"].any()


@option("focused")
def test_focused_fits_are_further_candidates(case):
    with_them, without = (case.refit(focused=flag) for flag in (True, False))
    assert len(with_them.candidates) > len(without.candidates)
