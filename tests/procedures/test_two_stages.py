"""Algorithms 1 and 2, redone by hand with scikit-learn's Ridge."""

import numpy as np
import pandas as pd
import pytest
from samples import frame, notes_of, quick_selection
from scipy.stats import norm
from sklearn.linear_model import Ridge

from largemargin import ConvergenceWarning, fit_classifier, select_classifier
from largemargin.datasets import load_breast, load_liver
from largemargin.fitting import fitter
from largemargin.fitting.folds import assign_folds
from largemargin.runtime.streams import Stream
from largemargin.solvers.smooth import irls
from largemargin.studies import simulate

DATA = frame().assign(y=lambda d: 2 * d["y"] - 1, fold=np.arange(120) % 4)
X, Y = DATA[["x", "z"]].to_numpy(), DATA["y"].to_numpy()
G = Stream.DRAWS.generator(0).standard_exponential((100, 120))
GRID = [0.01, 0.3, 3.0, 30.0]


def ridge(weights, penalty=0.3):
    """The squared loss's decision values on all rows."""
    return Ridge(120 * penalty / 2).fit(X, Y, weights).predict(X)


def out_of_fold(penalty, weights=1.0):
    values = np.empty(120)
    for fold in range(4):
        held = (DATA["fold"] == fold).to_numpy()
        kept = weights * ~held
        values[held] = ridge(kept / kept.mean(), penalty)[held]
    return values


def selection(losses=("squared", "hinge", "dwd"), penalty=0.3, **options):
    options |= {"folds": "fold", "standardize": False, "penalty": penalty}
    return select_classifier("y ~ x + z", DATA, losses, **options)


def w_star(fit, weights=1.0):
    wrong = np.sign(fit.draws @ np.c_[np.ones(120), X].T).to_numpy() != Y
    training_error = np.mean(weights * (fit.predict() != Y))
    return ((wrong - training_error) * G * weights).sum(axis=1) / np.sqrt(120)


def test_cv_error_and_both_tuning_rules():
    margins = np.array([Y * out_of_fold(penalty) for penalty in GRID])
    errors, losses = (margins <= 0).mean(axis=1), ((1 - margins) ** 2).mean(axis=1)
    result = selection(["squared"], GRID)
    np.testing.assert_allclose(result.tuning["cv_error"], errors)
    np.testing.assert_allclose(result.tuning["held_out_loss"], losses)
    assert result.model.penalty == min(zip(errors, losses, GRID, strict=True))[2]
    assert selection(["ls"], GRID, tune="loss").model.penalty == GRID[losses.argmin()]


def test_ties_in_error_go_to_the_lower_held_out_loss():
    result = selection(["squared"], [1e-6, 1e-5, 1e-4, 1e-3])
    path = result.tuning
    assert path["cv_error"].nunique() == 1
    assert result.model.penalty == path["penalty"][path["held_out_loss"].idxmin()]


def test_each_draw_is_the_fit_under_its_exponential_weights():
    draws = selection().fits["squared"].draws.to_numpy()
    expected = [ridge(weights) for weights in G[:5]]
    # Refits iterate from the full fit, so they do not match a direct solve's digits.
    np.testing.assert_allclose(
        draws[:5] @ np.c_[np.ones(120), X].T, expected, atol=1e-7
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_algorithm_1(weighted):
    weights = X[:, 1] / X[:, 1].mean() if weighted else np.ones(120)
    result = selection(alpha=0.2, weights=weights, criterion="varcv")
    table, best = result.table, result.fits[result.best_cv]
    wrong = Y * out_of_fold(0.3, weights) <= 0
    assert table.loc["squared", "cv_error"] == pytest.approx(np.mean(weights * wrong))
    for label, fit in result.fits.items():
        noise = w_star(fit, weights) - w_star(best, weights)
        bounds = (
            fit.cv_error - best.cv_error - np.quantile(noise, [0.9, 0.1]) / 120**0.5
        )
        found = result.confint().loc[label, ["lower", "upper"]]
        np.testing.assert_allclose(found, bounds, atol=1e-10)
        assert table.loc[label, "kept"] == (bounds[0] <= 1e-12)
        assert table.loc[label, "varcv"] == pytest.approx(
            w_star(fit, weights).var(ddof=1)
        )


def test_the_guarded_interval_combines_both_standard_errors():
    result = selection(["squared"], GRID, tune="stability", interval="guarded")
    pairs = result.candidates.set_index("penalty")
    best = pairs["diff"].idxmin()
    fits = {penalty: selection(["squared"], penalty).model for penalty in GRID}
    for penalty in set(GRID) - {best}:
        paired = 1.0 * (Y * out_of_fold(penalty) <= 0) - (Y * out_of_fold(best) <= 0)
        held_out = max(paired.std(ddof=1) / 120**0.5, 1 / 120)
        perturbed = (w_star(fits[penalty]) - w_star(fits[best])).std(ddof=1) / 120**0.5
        se = max(held_out, (held_out + perturbed) / 2)
        found = pairs.loc[penalty, ["diff_lower", "diff_upper"]].tolist()
        assert found == pytest.approx(paired.mean() + se * norm.ppf([0.025, 0.925]))


def test_cv_se_allows_for_the_optimism_of_the_training_error():
    fit = selection(["squared"], 0.01).model
    wrong = Y * out_of_fold(0.01) <= 0
    optimism = wrong.mean() - np.mean(fit.predict() != Y)
    held_out = (wrong.var() + max(optimism, 0) / 2) / 119
    assert fit.cv_se**2 == pytest.approx(max(held_out, w_star(fit).var(ddof=1) / 120))


def test_be_is_the_largest_leave_one_out_change():
    full = ridge(np.ones(120))
    changes = [np.abs(ridge((1 - row) * 120 / 119) - full).max() for row in np.eye(120)]
    table = selection(criterion="be").table
    assert table.loc["squared", "be"] == pytest.approx(max(changes))


def test_cis_is_the_share_of_pairs_of_draws_that_disagree():
    result = selection(criterion="cis")
    votes = np.array([ridge(weights) > 0 for weights in G])
    expected = (votes[:, None] != votes).mean(axis=2).sum() / (100 * 99)
    assert result.table.loc["squared", "cis"] == pytest.approx(expected)
    assert result.fits["squared"].instability(method="cis") == pytest.approx(expected)


@pytest.fixture(scope="module")
def many_selections():
    samples = (simulate("sim3", 300, seed) for seed in range(30))
    return [select_classifier("y ~ .", data, penalty=0.01) for data in samples]


def test_stage_2_takes_the_least_dbi_among_the_kept(many_selections):
    overruled = eliminated = 0
    for result in many_selections:
        table = result.table
        assert result.best_cv == table["cv_error"].round(12).idxmin()
        assert result.kept == table.index[table["kept"]].tolist()
        assert result.selected == table.loc[result.kept, "dbi"].idxmin()
        overruled += table.loc[result.selected, "diff"] > 0
        eliminated += table["dbi"].idxmin() not in result.kept
    assert overruled, "no case where the least error and the least DBI disagree"
    assert eliminated, "no case where Stage 1 eliminates the least DBI"


def test_the_summary_notes_exactly_when_guarding_changes_the_choice(many_selections):
    changes = [
        r.reselect(interval="guarded").selected != r.selected for r in many_selections
    ]
    assert [("interval='guarded'" in notes_of(r)) for r in many_selections] == changes
    assert 0 < sum(changes) < len(changes)


def test_a_smaller_alpha_keeps_more(many_selections):
    sizes = [
        [len(r.reselect(alpha=a).kept) for a in (0.01, 0.1, 0.5)]
        for r in many_selections
    ]
    assert (np.diff(sizes) <= 0).all() and (np.diff(sizes) < 0).any()


def test_p_selected_is_the_share_of_resamples_won():
    result = selection(alpha=1e-6, interval="guarded", criterion="varcv")
    assert len(result.kept) == 3
    noise = np.array([w_star(fit) for fit in result.fits.values()])
    picks = np.random.default_rng(5).integers(100, size=(4000, 100))
    shares = np.bincount(noise[:, picks].var(axis=2).argmin(axis=0), minlength=3) / 4000
    np.testing.assert_allclose(result.table["p_selected"], shares, atol=0.06)


def test_a_tie_is_reported_with_its_remedy():
    tied = quick_selection("y ~ .", frame(), ["lum(0.2)", "lum(0.201)"])
    assert "cannot be distinguished" in notes_of(tied)
    assert "repeats='auto'" in notes_of(tied)
    clear = quick_selection(
        "diagnosis ~ .", load_breast(), ["ls", "exp"], alpha=1e-4, interval="guarded"
    )
    assert "distinguished" not in notes_of(clear)


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0.4},
        {"interval": "guarded"},
        {"criterion": "cis"},
        {"criterion": "cv"},
    ],
)
def test_reselect_equals_a_new_call_without_fitting(change, monkeypatch):
    first, again = selection(), selection(**change)
    monkeypatch.delattr(fitter, "solve")
    assert first.reselect(**change).summary().as_text() == again.summary().as_text()
    assert (first.alpha, first.criterion) == (0.1, "dbi")


def test_reselect_makes_the_leave_one_out_fits_when_asked():
    assert "be" not in selection().table
    later = selection().reselect(criterion="be").table
    pd.testing.assert_frame_equal(later, selection(criterion="be").table)


def test_stability_tuning_runs_both_stages_over_all_pairs():
    result = select_classifier("diagnosis ~ .", load_breast(), tune="stability")
    pairs = result.candidates
    winner = pairs.loc[pairs.loc[pairs["kept"], "dbi"].idxmin()]
    assert len(pairs) == 54
    assert (result.selected, result.model.penalty) == (
        winner["loss"],
        winner["penalty"],
    )
    alone = fit_classifier(
        "diagnosis ~ .", load_breast(), result.selected, penalty=winner["penalty"]
    )
    assert result.model.dbi == pytest.approx(alone.dbi, rel=1e-4)


def test_repeats_average_the_errors_of_separate_splits():
    data = load_liver()
    folds = assign_folds(
        data["selector"].cat.codes, None, 5, 3, Stream.FOLDS.generator(0)
    )
    each = [
        quick_selection("selector ~ .", data, folds=labels).table for labels in folds
    ]
    repeated = quick_selection("selector ~ .", data, repeats=3).table
    np.testing.assert_allclose(
        repeated["cv_error"], sum(t["cv_error"] for t in each) / 3
    )
    assert not each[0]["cv_error"].equals(each[1]["cv_error"])


def test_folds_are_stratified_and_keep_groups_whole():
    rng = np.random.default_rng(0)
    codes, groups = rng.choice(3, 203, p=[0.1, 0.3, 0.6]), np.arange(203) // 4
    for fold in assign_folds(codes, None, 5, 3, rng):
        counts = pd.crosstab(fold, codes)
        assert np.ptp(counts.to_numpy(), axis=0).max() <= 1
    for fold in assign_folds(codes, groups, 5, 3, rng):
        assert (pd.Series(fold).groupby(groups).nunique() == 1).all()
        assert np.ptp(np.bincount(fold[::4])) <= 1


def test_fits_that_do_not_converge_are_warned_of_and_noted(monkeypatch):
    monkeypatch.setattr(irls, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="dwd loss did not converge"):
        result = selection(["dwd", "hinge"])
    assert [fit.converged for fit in result.fits.values()] == [False, True]
    assert "did not converge" in notes_of(result)
