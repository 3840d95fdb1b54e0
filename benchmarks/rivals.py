"""The average against other classifiers, on disjoint samples of real data."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mgcv_rival import Mgcv
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from largemargin.studies import assess

MEASURES = ["flagged", "disagreement", "brier", "error", "auc", "balanced_error"]
RATIOS = MEASURES[:3]
RIDGE, CURVES, LINES = "`LogisticRegressionCV`", "Average, `s(.)`", "Average, `.`"
PAIRS = "Average, `s(.)`, interactions"
ONE_PENALTY = "Average, `s(.)`, `learn_variances=False`"
PAPER = "The paper's selection"
FOREST = "Random forest"
EBM = "Explainable boosting"
CATBOOST = "CatBoost"
MGCV = "mgcv"
SPLINES = "`SplineTransformer` and ridge"
HEADER = [
    "Flagged rows that differ",
    "Disagreement",
    "Brier score",
    "Error",
    "AUC",
    "Balanced error",
]
OURS: dict[str, dict[str, Any]] = {
    CURVES: {"formula": "C(y) ~ s(.)", "criteria": ["average"], "n_resamples": 2},
    LINES: {"formula": "C(y) ~ .", "criteria": ["average"], "n_resamples": 2},
    PAPER: {"formula": "C(y) ~ .", "criteria": ["dbi"]},
}
OURS[ONE_PENALTY] = OURS[CURVES] | {"learn_variances": False}
OURS[PAIRS] = OURS[CURVES] | {"interactions": True}


def rival(rule: str, n_rows: int) -> Any:
    """The ridges are tuned by their log loss. The others are at their defaults."""
    if rule == EBM:
        from interpret.glassbox import ExplainableBoostingClassifier

        return ExplainableBoostingClassifier(interactions=0, n_jobs=1)
    if rule == CATBOOST:
        from catboost import CatBoostClassifier

        return CatBoostClassifier(verbose=0, thread_count=1, allow_writing_files=False)
    if rule == MGCV:
        return Mgcv()
    if rule == FOREST:
        return RandomForestClassifier()
    # scikit-learn's C is one over the penalty times the rows of a fold's training set.
    grid = 1 / (0.8 * n_rows * np.logspace(-4, 1, 11))
    ridge = LogisticRegressionCV(
        Cs=grid, scoring="neg_log_loss", solver="newton-cholesky"
    )
    if rule == RIDGE:
        return make_pipeline(StandardScaler(), ridge)
    # Of uniform or quantile knots, scaled or not, this did best on the tuning data.
    splines = make_column_transformer(
        (SplineTransformer(knots="quantile"), many_valued),
        remainder="passthrough",
    )
    return make_pipeline(splines, StandardScaler(), ridge)


def many_valued(columns: pd.DataFrame) -> list[str]:
    """Those that s(.) would give a curve."""
    return list(columns.columns[columns.nunique() > 2])


def study(
    name: str,
    data: pd.DataFrame,
    rule: str,
    most_rows: int,
    n_pairs: int,
    **options: Any,
) -> pd.DataFrame:
    """One rule's measures, by pair. Every rule gets the same splits.

    The folder that CACHE names keeps them, so that a long study can be resumed.
    """
    key = "".join(filter(str.isalnum, f"{name} {rule} {most_rows}x{n_pairs} {options}"))
    kept = Path(folder, f"{key}.csv") if (folder := os.environ.get("CACHE")) else None
    if kept and kept.exists():
        return pd.read_csv(kept, index_col=0)
    n_rows = min(len(data) // 3, most_rows)
    cheap = {
        "formula": "C(y) ~ .",
        "criteria": ["cv"],
        "losses": ["squared"],
        "penalty": 1,
        "folds": 2,
        "n_resamples": 2,
    }
    call = OURS.get(rule) or cheap | {"rivals": {rule: rival(rule, n_rows)}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = assess(
            data=data,
            n_repetitions=2 * n_pairs,
            train_fraction=n_rows / len(data),
            disjoint=True,
            progress=False,
            **call | options,
        )
    runs = found.runs.query("criterion != 'cv'")
    table = runs.groupby(runs["repetition"] // 2)[MEASURES].mean()
    if kept:
        table.to_csv(kept)
    return table


def relative(runs: list[pd.DataFrame], bases: list[pd.DataFrame]) -> pd.DataFrame:
    """By data set: log ratios of the first three measures, and changes of the rest."""
    rule, base = (
        pd.DataFrame([each[MEASURES].mean() for each in side]) for side in (runs, bases)
    )
    # Two fits that predict one class never disagree, and then there is no ratio.
    ratios = rule[RATIOS].replace(0, np.nan) / base[RATIOS].replace(0, np.nan)
    return (rule - base).assign(**np.log(ratios))


def against(runs: list[pd.DataFrame], bases: list[pd.DataFrame]) -> list[str]:
    """Over the data sets: "mean (standard error); median". Ratios' are geometric."""
    cells = []
    for name, values in relative(runs, bases).items():
        mean, se, median = values.mean(), values.sem(), values.median()
        style = {"flagged": ".2f", "disagreement": ".2f", "brier": ".3f"}.get(
            name, "+.4f"
        )
        if name in RATIOS:
            mean, se, median = np.exp(mean), se * np.exp(mean), np.exp(median)
        more = f" ({se:{style.lstrip('+')}}); {median:{style}}"
        cell = f"{mean:{style}}" + (more if len(values) > 1 else "")
        cells.append("" if np.isnan(mean) else cell)
    return cells


# Where a rule's name would collide with another's: its text, and its offset in points.
_LABELS = {
    CURVES: ("Average of curves", (8, -15)),
    LINES: ("Average\nof lines", (-40, 7)),
    PAPER: ("The paper's selection", (-30, 11)),
    RIDGE: ("Ridge", (-14, -15)),
    SPLINES: ("Splines and ridge", (-14, -29)),
    FOREST: (FOREST, (-78, 5)),
}


def draw(runs: dict[str, list[pd.DataFrame]]) -> Figure:
    """Accuracy against stability, each with one standard error."""
    figure = Figure((6.4, 4.2), layout="constrained")
    ax = figure.subplots()
    for rule, own in runs.items():
        table = relative(own, runs[RIDGE])[["flagged", "brier"]]
        at, colour = np.exp(table.mean()), "#0072B2" if rule in OURS else "0.35"
        ax.errorbar(*at, *(at * table.sem())[::-1], "o", color=colour, elinewidth=0.6)
        label, offset = _LABELS.get(rule, (rule, (5, 5)))
        ax.annotate(label, at, offset, textcoords="offset points", color=colour)
    ax.set_ylim(bottom=0.95)
    ax.set_xlabel("Instability: flagged rows that differ between two samples")
    ax.set_ylabel("Inaccuracy: Brier score")
    ax.set_title(
        "Relative to a tuned ridge logistic regression; lower is better", fontsize=11
    )
    ax.spines[["top", "right"]].set_visible(False)
    return figure
