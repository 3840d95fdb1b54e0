"""How often classifiers from disjoint samples disagree, on real data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from largemargin.studies import assess

N_PAIRS, MOST_ROWS = 30, 250
MEASURES = ["disagreement", "error", "balanced_error"]


def study(data: pd.DataFrame, criteria: list[str], **options: Any) -> pd.DataFrame:
    """The measures of each rule, by pair. Every call makes the same splits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = assess(
            "y ~ .",
            data,
            criteria=criteria,
            n_repetitions=2 * N_PAIRS,
            train_fraction=min(1 / 3, MOST_ROWS / len(data)),
            disjoint=True,
            progress=False,
            **options,
        ).runs
    return runs.groupby(["criterion", runs["repetition"] // 2])[MEASURES].mean()


def contest(data: pd.DataFrame) -> dict[str, pd.DataFrame]:
    # scikit-learn's C is one over the penalty times the rows of a fold's training set.
    n_rows = 0.8 * min(len(data) / 3, MOST_ROWS)
    ridge = LogisticRegressionCV(
        Cs=1 / (n_rows * np.logspace(-4, 1, 11)),
        scoring="neg_log_loss",
        solver="newton-cholesky",
    )
    rivals = {"ridge": make_pipeline(StandardScaler(), ridge)}
    paper = study(data, ["cv", "dbi"], rivals=rivals)
    return {
        '`criterion="cv"`': paper.loc["cv"],
        "Algorithm 2": paper.loc["dbi"],
        '`tune="stability"`': study(data, ["dbi"], tune="stability").loc["dbi"],
        "`LogisticRegressionCV`": paper.loc["ridge"],
        "`average_classifiers`": averaged(data),
    }


def averaged(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    return study(data, ["average"], n_resamples=2, **options).loc["average"]


def against(runs: list[pd.DataFrame], bases: list[pd.DataFrame]) -> list[str]:
    """The geometric mean ratio of disagreements, and the mean changes in error."""
    ratios, variances = [], []
    for own, base in zip(runs, bases, strict=True):
        top, bottom = own["disagreement"], base["disagreement"]
        ratios.append(top.mean() / bottom.mean())
        variances.append((top / top.mean() - bottom / bottom.mean()).sem() ** 2)
    ratio = np.exp(np.log(ratios).mean())
    se = ratio * np.sqrt(np.sum(variances)) / len(runs)
    change = (pd.concat(runs) - pd.concat(bases)).mean()
    return [f"{ratio:.2f} ({se:.2f})", *(f"{change[m]:+.4f}" for m in MEASURES[1:])]
