import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit, quick_selection
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import brier_score_loss, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from validation_bias import validated

from largemargin import ArgumentError
from largemargin.runtime.streams import Stream
from largemargin.studies import assess
from largemargin.studies.comparison import random_pair


def noise(n, d, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, d))
    return pd.DataFrame(x).add_prefix("x").assign(y=np.arange(n) % 2)


def test_the_apparent_measures_are_scikit_learns():
    data = frame()
    fit = quick_fit("y ~ .", data)
    p, table = fit.predict_proba()[1], fit.validate(5).table
    expected = [
        (fit.predict() != data["y"]).mean(),
        roc_auc_score(data["y"], p),
        brier_score_loss(data["y"], p),
    ]
    np.testing.assert_allclose(table["apparent"][:3], expected)


def test_a_fit_that_memorises_noise_is_found_out():
    tables = [quick_fit("y ~ .", noise(60, 80, s)).validate(10).table for s in range(8)]
    table = sum(tables) / 8
    assert table.loc["error", "apparent"] == 0
    np.testing.assert_allclose(table.loc[["error", "auc"], "honest"], 0.5, atol=0.08)


@pytest.mark.slow
def test_the_honest_error_is_that_on_new_rows():
    new, gaps = frame(20_000, 99), []
    for seed in range(15):
        fit = quick_fit("y ~ .", frame(150, seed))
        truth = (fit.predict(new) != new["y"]).mean()
        gaps.append(fit.validate(10).table.loc["error", "honest"] - truth)
    assert abs(np.mean(gaps)) < 0.02


def test_clusters_are_drawn_whole():
    """Each cluster is one row five times, which a split cluster would give away."""
    data = noise(40, 60).loc[np.arange(200) // 5]
    check = quick_fit("y ~ .", data, groups=np.arange(200) // 5).validate(20)
    assert check.table.loc["error", "honest"] > 0.3
    assert check.rows.index.equals(data.index)


def test_a_selection_is_chosen_anew_and_rows_near_the_boundary_flip():
    result = quick_selection("y ~ .", frame(), ["squared", "logistic", "hinge"])
    check = result.validate(20)
    assert check.choices.sum() == pytest.approx(1) and check.choices.max() < 1
    near = (check.rows["probability"] - 0.5).abs() < 0.1
    flips = check.rows["flip_rate"]
    assert flips[near].mean() > 0.2 > 0.05 > flips[~near].mean()
    assert len(check.plot().axes) == 2 and max(map(len, str(check).splitlines())) <= 80
    assert "validate the selection" in " ".join(str(result.model.validate(2)).split())
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(result.validate(20, n_jobs=2).rows, check.rows)


def test_a_rival_sees_the_same_splits_and_weights():
    """Unpenalised logistic regression is the same classifier on both sides."""
    rival = make_pipeline(StandardScaler(), LogisticRegression(C=1e9, tol=1e-10))
    options = {"penalty": 1e-10, "weights": 1 + np.arange(120) % 4, "n_resamples": 2}
    study = assess(
        "y ~ .",
        frame(),
        ["logistic"],
        criteria=["cv"],
        rivals={"glm": rival},
        n_repetitions=6,
        **options,
    )
    table = study.table[["error", "balanced_error", "disagreement"]]
    np.testing.assert_allclose(table.loc["glm"], table.loc["cv"])
    assert not hasattr(rival[-1], "coef_")


def test_the_balanced_error_shows_up_a_rule_that_never_changes():
    rivals = {"larger class": DummyClassifier(strategy="constant", constant=1)}
    study = assess(
        "y ~ .", frame(), criteria=["average"], rivals=rivals, n_repetitions=2
    )
    row = study.table.loc["larger class"]
    assert (row["disagreement"], row["balanced_error"]) == (0, 0.5)
    assert study.choices.sum(axis=1).to_dict() == pytest.approx({"average": 1})
    assert max(map(len, str(study).splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rivals": [LogisticRegression()]}, "must map names"),
        ({"rivals": {"a": LogisticRegression}}, "an instance"),
        ({"rivals": {"cv": LogisticRegression()}}, "a criterion"),
        ({"rivals": {"a": LinearRegression()}}, "not a regressor"),
        ({"rivals": {"a": KNeighborsClassifier()}, "weights": "z"}, "sample_weight"),
        ({"stability": 2}, "add 'average'"),
    ],
)
def test_bad_rivals_are_named(options, message):
    with pytest.raises(ArgumentError, match=message):
        assess("y ~ x", frame(), ["squared"], n_repetitions=2, **options)


@pytest.mark.parametrize(
    "case",
    ["Two factors, 200 rows", "5 clusters", "8 clusters of one class each", "100 × 50"],
)
@pytest.mark.slow
def test_its_bias_is_what_the_manual_says(case):
    """Other samples than those of docs/evidence.md, which gives "bias (its error)"."""
    page = (Path(__file__).parents[2] / "docs" / "evidence.md").read_text("utf-8")
    line = re.search(rf"^\| {case} \|(.*)", page, re.MULTILINE)[1]
    stated = np.array(re.findall(r"(\S+) \((\S+)\)", line), dtype=float)
    tables = [validated(case, seed, n_repetitions=6) for seed in range(100, 116)]
    gaps = pd.DataFrame([table["honest"] - table["truth"] for table in tables])
    for name, (bias, se) in zip(["auc", "error"], stated, strict=True):
        noise_of_both = np.hypot(se, gaps[name].sem())
        assert gaps[name].mean() == pytest.approx(bias, abs=2.5 * noise_of_both)


def test_the_honest_value_is_never_worse_than_a_guess():
    tables = [quick_fit("y ~ .", noise(30, 40, s)).validate(8).table for s in range(8)]
    assert min(table.loc["auc", "out_of_bag"] for table in tables) < 0.45
    for table in tables:
        assert (
            table.loc["auc", "honest"] >= 0.5 - 1e-9 <= 1 - table.loc["error", "honest"]
        )


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 2},
        {"folds": np.arange(120) % 3},
        {"folds": 2, "groups": np.arange(120) % 10},
    ],
)
def test_a_class_of_two_rows_can_be_validated(options):
    check = quick_fit(
        "y ~ x", frame().assign(y=np.arange(120) < 2), **options
    ).validate(10)
    assert "10 bootstrap samples" in str(check) and "too few rows" in str(check)
    assert np.isfinite(
        check.table.loc[["error", "auc"], ["honest", "lower", "upper"]]
    ).all(axis=None)


def test_the_brier_score_auc_and_flagged_rows_are_those_of_the_predictions():
    data = frame(300)
    rivals = {"glm": LogisticRegression(), "constant": DummyClassifier()}
    options = {
        "criteria": ["cv"],
        "rivals": rivals,
        "n_repetitions": 2,
        "disjoint": True,
    }
    runs = assess(
        "y ~ x + z", data, ["logistic"], n_resamples=2, **options
    ).runs.set_index("criterion")
    X, y, rng = data[["x", "z"]], data["y"].to_numpy(), Stream.SPLITS.generator(0)
    pair = random_pair(y, None, 2, 1 / 3, True, rng.integers(2**62, size=1)[0], rng)
    flags = []
    for train, *_ in pair.splits:
        p = LogisticRegression().fit(X.iloc[train], y[train]).predict_proba(X)[:, 1]
        flags.append(set(np.argsort(-p[pair.unseen])[: y[pair.unseen].sum()]))
    test = pair.splits[1].test
    expected = [
        brier_score_loss(y[test], p[test]),
        roc_auc_score(y[test], p[test]),
        len(flags[0] ^ flags[1]) / len(pair.unseen),
    ]
    np.testing.assert_allclose(
        runs.loc["glm", ["brier", "auc", "flagged"]].iloc[1].astype(float), expected
    )
    constant = runs.loc["constant"].iloc[1]
    assert constant["disagreement"] == 0 and constant["flagged"] > 0.3
