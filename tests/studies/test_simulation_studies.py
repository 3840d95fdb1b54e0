"""Small seeded versions of `make reproduce` and `make calibrate`."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from largemargin import select_classifier
from largemargin.datasets import load_breast, load_liver
from largemargin.studies import assess

MEANS = np.r_[np.full(4, 0.55), np.zeros(36)]


def true_error(fit):
    """Exact, for normal classes at plus and minus MEANS."""
    b, w = fit.params.iloc[0], fit.params.to_numpy()[1:]
    return ndtr(-(w @ MEANS + np.array([b, -b])) / np.linalg.norm(w)).mean()


def covered(bounds, truth):
    return truth.between(bounds["lower"], bounds["upper"]).mean()


@pytest.mark.slow
def test_guarded_and_error_intervals_cover_where_the_papers_does_not():
    rng, shares = np.random.default_rng(0), []
    for seed in range(40):
        y = rng.choice([-1, 1], 100)
        data = pd.DataFrame(rng.normal(size=(100, 40)) + np.outer(y, MEANS)).assign(y=y)
        result = select_classifier(
            "y ~ .",
            data,
            ["ls", "logit", "dwd"],
            random_state=seed,
            resample="exponential",
        )
        errors = pd.Series({k: true_error(fit) for k, fit in result.fits.items()})
        truth = (errors - errors[result.best_cv]).drop(result.best_cv)
        guarded = result.reselect(interval="guarded")
        shares.append(
            [
                *(
                    covered(r.confint().loc[truth.index], truth)
                    for r in (result, guarded)
                ),
                covered(result.confint("error"), errors),
            ]
        )
    papers, guarded, error = np.mean(shares, axis=0)
    # Forty samples give each share to about 0.05.
    assert papers < 0.75 and guarded > 0.8 and error > 0.85


@pytest.mark.parametrize(
    ("formula", "data", "papers_error"),
    [
        ("y ~ .", "sim1", 0.190),
        ("y ~ .", "sim4", 0.119),
        ("selector ~ .", load_liver(), 0.327),
    ],
)
@pytest.mark.slow
def test_the_papers_errors_and_ordering(formula, data, papers_error):
    criteria = ["varcv", "be", "dbi"]
    table = assess(formula, data, criteria=criteria, n_repetitions=16).table
    assert table.loc["dbi", "error"] < papers_error + 0.015
    assert table["dbi"].idxmin() == "dbi"


@pytest.mark.slow
def test_stability_tuning_disagrees_less_on_the_breast_data():
    options = {"losses": ["logistic", "dwd"], "disjoint": True, "n_repetitions": 40}
    plain, steady = (
        assess(
            "diagnosis ~ .", load_breast(), criteria=[criterion], tune=tune, **options
        ).table.iloc[0]
        for criterion, tune in [("cv", "error"), ("dbi", "stability")]
    )
    assert steady["disagreement"] < plain["disagreement"]
    assert steady["error"] < plain["error"] + 0.01


@pytest.mark.slow
def test_longer_settings_make_the_choice_repeat():
    options = {"repeats": 10, "n_resamples": 1000}
    choices = pd.Series(
        select_classifier(
            "diagnosis ~ .", load_breast(), random_state=seed, **options
        ).selected
        for seed in range(5)
    )
    assert choices.value_counts().max() >= 4
