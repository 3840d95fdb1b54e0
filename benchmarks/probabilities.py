"""Held-out Brier scores beside scikit-learn's calibration, and the AUC's interval."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import train_test_split

from largemargin import average_classifiers, fit_classifier
from largemargin.estimator import StableClassifier


def brier_scores(data: pd.DataFrame, seed: int) -> dict[str, float]:
    """Means over the six losses, trained on two thirds of the rows."""
    X = pd.get_dummies(data.drop(columns="y"), drop_first=True).to_numpy(float)
    y = pd.factorize(data["y"], sort=True)[0]
    X, X_test, y, y_test = train_test_split(
        X, y, test_size=1 / 3, stratify=y, random_state=seed
    )
    result = StableClassifier(n_resamples=2, random_state=seed).fit(X, y).result_
    new, found = pd.DataFrame(X_test).add_prefix("x"), []
    for label, fit in result.fits.items():
        probabilities = {
            m: fit.predict_proba(new, m)[1] for m in ("auto", "calibrated")
        }
        same = StableClassifier([label], penalty=fit.penalty, n_resamples=2, folds=2)
        for ensemble in (False, True):
            theirs = CalibratedClassifierCV(same, ensemble=ensemble).fit(X, y)
            probabilities[f"ensemble={ensemble}"] = theirs.predict_proba(X_test)[:, 1]
        found.append({k: np.mean((p - y_test) ** 2) for k, p in probabilities.items()})
    return pd.DataFrame(found).mean().to_dict()


def auc_covered(shape: tuple[int, int, float], seed: int) -> dict[str, bool]:
    """Normal classes, so that the true AUC of any fitted direction is known."""
    (n, d, distance), rng = shape, np.random.default_rng(seed)
    y, x = rng.random(2 * n) < 0.3, rng.normal(size=(2 * n, d))
    x[:, 0] += distance * y
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    fit = fit_classifier("y ~ .", data[:n], random_state=seed)
    w = fit.params.to_numpy()[1:]
    truth = ndtr(distance * w[0] / np.linalg.norm(w) / 2**0.5)
    bounds = {
        "folds": fit.metrics().loc["auc"],
        "new": fit.metrics(data[n:]).loc["auc"],
    }
    return {k: b["lower"] <= truth <= b["upper"] for k, b in bounds.items()}


def averaged_slope(
    case: tuple[int, int, float, bool],
    seed: int,
    formula: str = "y ~ .",
    **options: Any,
) -> dict[str, float]:
    """On new rows. The log odds have this spread, from four columns or from all."""
    (n, d, spread, dense), rng = case, np.random.default_rng(seed)
    x, count = rng.normal(size=(n + 4000, d)), d if dense else 4
    y = rng.logistic(size=len(x)) < spread * x[:, :count].sum(axis=1) / count**0.5
    data = pd.DataFrame(x).assign(y=y)
    fit = average_classifiers(formula, data[:n], n_resamples=2, **options)
    return {"slope": fit.metrics(data[n:]).loc["calibration_slope", "estimate"]}
