"""repeats="auto", and ties that allow for the folds."""

import re
from collections import Counter

import joblib
import numpy as np
import pandas as pd
import pytest
from samples import frame, notes_of, quick_selection

from largemargin import (
    ArgumentError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)
from largemargin.datasets import load_breast
from largemargin.fitting.fitter import Fitter

LOSSES = ["squared", "exponential", "logistic"]


@pytest.fixture(scope="module")
def result():
    return select_classifier("y ~ .", frame(), LOSSES, repeats="auto", random_state=1)


def test_it_equals_a_call_with_the_repeats_and_draws_that_it_took(result):
    took = re.search(
        r"took (\d+) repeats and (\d+) draws", " ".join(str(result).split())
    )
    repeats, draws = map(int, took.groups())
    fixed = select_classifier(
        "y ~ .", frame(), LOSSES, repeats=repeats, n_resamples=draws, random_state=1
    )
    pd.testing.assert_frame_equal(result.table, fixed.table, rtol=1e-3, atol=1e-6)
    assert (
        repeats > 8 and result.tied == fixed.tied and result.tied[0] == result.selected
    )


def test_workers_and_saving_change_nothing(result):
    with joblib.parallel_config(backend="threading"):
        again = select_classifier(
            "y ~ .", frame(), LOSSES, repeats="auto", random_state=1, n_jobs=2
        )
    assert again.table.equals(result.table) and str(
        load(result.save("r.zip", rows=False))
    ) == str(result)
    assert (
        load(result.save("r.zip"))
        .reselect(0.3, "cis")
        .table.equals(result.reselect(0.3, "cis").table)
    )


def test_no_fit_is_made_twice(monkeypatch):
    counts, fit = Counter(), Fitter.fit

    def counted(self, weights, penalties, anchors):
        counts.update(
            (self.learner.label, p, each.tobytes())
            for p in penalties
            for each in weights
        )
        return fit(self, weights, penalties, anchors)

    monkeypatch.setattr(Fitter, "fit", counted)
    assert "took 8 " not in str(
        select_classifier("y ~ .", frame(), LOSSES, repeats="auto", random_state=1)
    )
    assert set(counts.values()) == {1}


def test_wins_allow_for_the_folds():
    """With many draws, the luck that is left is that of the folds."""
    options = {"losses": ["squared", "hinge"], "repeats": 2, "n_resamples": 400}
    runs = [
        select_classifier("diagnosis ~ .", load_breast(), random_state=s, **options)
        for s in range(12)
    ]
    usual = Counter(each.selected for each in runs).most_common(1)[0][0]
    others = [each for each in runs if each.selected != usual]
    assert others and np.mean([usual in each.tied for each in others]) > 0.5


def test_the_note_on_a_tie_says_how_far_predictions_differ():
    result = select_classifier("diagnosis ~ .", load_breast())
    first, second = (result.fits[label].predict() for label in result.tied)
    assert f"on {(first != second).mean():.1%} of the rows" in notes_of(
        result
    ) and "average_classifiers" in notes_of(result)


def test_one_repeat_says_that_another_seed_may_differ():
    for folds, advised in [(5, True), (np.arange(120) % 4, False)]:
        text = " ".join(str(quick_selection("y ~ .", frame(), folds=folds)).split())
        assert (
            "Another seed may select another loss" in text
            and ("repeats='auto'" in text) == advised
        )


@pytest.mark.parametrize(
    "options",
    [
        {"groups": np.arange(120) // 3},
        {"tune": "stability"},
        {"criterion": "cv", "interval": "guarded"},
        {"l1_ratio": 1, "tune": "1se"},
    ],
)
def test_it_works_with_the_other_options(options):
    result = select_classifier(
        "g ~ s(x)",
        frame(),
        ["squared", "logistic"],
        repeats="auto",
        penalty=[0.01, 0.05],
        **options,
    )
    assert (
        result.table["p_selected"].sum() == pytest.approx(1)
        and result.tied[0] == result.selected
    )


@pytest.mark.parametrize(
    ("entry", "options"),
    [
        (fit_classifier, {}),
        (average_classifiers, {}),
        (select_classifier, {"folds": np.arange(120) % 4}),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(entry, options):
    with pytest.raises(ArgumentError, match="repeats"):
        entry("y ~ x", frame(), repeats="auto", **options)
