"""Other libraries' classifiers, fitted on the splits of a study."""

import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.design.table.column_types import codes_in
from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.aliases import ClassWeight, Estimator
from largemargin.runtime.arrays import Matrix, Vector


def check_rivals(
    rivals: object, taken: Collection[str], weighted: bool
) -> dict[str, Estimator]:
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping) or not all(isinstance(n, str) for n in rivals):
        raise ArgumentError(
            "rivals must map names to scikit-learn classifiers, as in "
            f"{{'ridge': LogisticRegressionCV()}}; got {show(rivals)}."
        )
    for name, rival in rivals.items():
        if name in taken:
            raise ArgumentError(
                f"rivals has the key {show(name)}, which is the name of a criterion. "
                "Rename it."
            )
        methods = ("fit", "predict", "get_params")
        if isinstance(rival, type) or not all(hasattr(rival, m) for m in methods):
            raise ArgumentError(
                f"rivals[{show(name)}] must be an instance of a scikit-learn "
                f"classifier; got {show(rival)}."
            )
        if weighted and _weight_argument(rival) is None:
            raise ArgumentError(
                f"rivals[{show(name)}] takes no sample_weight, so it cannot use "
                "weights or class_weight. Leave out the rival or the weights."
            )
    return dict(rivals)


def _weight_argument(rival: Any) -> str | None:
    """The name under which the rival's ``fit`` takes the rows' weights, if it does."""
    if steps := getattr(rival, "steps", None):
        inner = _weight_argument(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    parameters = inspect.signature(rival.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if hasattr(rival, "refit"):
        # A search hands its arguments on to the estimator inside.
        return _weight_argument(rival.estimator)
    # Ensembles take them among their keywords, and refuse what a member cannot use.
    takes_keywords = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return "sample_weight" if takes_keywords else None


def rival_predictions(
    name: str,
    rival: Estimator,
    sample: Sample,
    train: Vector,
    seed: int,
    class_weight: ClassWeight | None,
) -> tuple[Matrix, Vector, Matrix]:
    """Fit a copy on the `train` rows: every row's rank, class and probabilities.

    A rival may refer to columns and classes by name, so it is first given those of the
    design. XGBoost and LightGBM refuse names with brackets, and XGBoost any labels but
    0, 1, 2 and so on; a rival that fails gets plainer names, and then those numbers.
    """
    keywords: dict[Any, Vector] = {}
    if sample.weights is not None or class_weight is not None:
        keywords[_weight_argument(rival)] = sample.take(train).row_weights(class_weight)
    names, labels = sample.encoder.column_names, sample.response.classes
    plain_names = [re.sub(r"\W", "_", f"{n}_{at}") for at, n in enumerate(names)]
    numbers = pd.RangeIndex(len(labels))
    if labels.inferred_type not in ("string", "integer", "boolean"):
        labels = numbers
    attempts = [(names, labels), (plain_names, labels), (plain_names, numbers)]
    errors = []
    for columns, classes in attempts:
        x = pd.DataFrame(sample.x, columns=columns)
        y = np.array(classes.tolist())[sample.codes[train]]
        try:
            copy = _seeded_copy(rival, seed)
            copy.fit(x.iloc[train], y, **keywords)
            return _predictions(copy, x, classes)
        # LightGBM and CatBoost raise errors of their own.
        except Exception as error:
            errors.append(error)
    reasons = " Then: ".join(dict.fromkeys(map(str, errors)))
    raise ArgumentError(f"rivals[{show(name)}] failed: {reasons}") from errors[0]


def _seeded_copy(rival: Estimator, seed: int) -> Estimator:
    from sklearn.base import clone

    copy = clone(rival)
    unseeded = [
        key
        for key, value in copy.get_params().items()
        if key.endswith("random_state") and value is None
    ]
    copy.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    return copy


def _predictions(
    fitted: Any, x: pd.DataFrame, classes: pd.Index
) -> tuple[Matrix, Vector, Matrix]:
    codes = codes_in(classes, pd.Series(np.ravel(fitted.predict(x))))
    if (codes < 0).any():
        raise ValueError(
            "Its predictions are not classes. Pass a classifier, not a regressor."
        )
    probabilities = np.full((len(x), len(classes)), np.nan)
    if hasattr(fitted, "predict_proba"):
        probabilities[:] = 0.0
        known = codes_in(classes, pd.Series(fitted.classes_))
        probabilities[:, known] = fitted.predict_proba(x)
    values = probabilities.T[-1:]
    if len(classes) == 2 and hasattr(fitted, "decision_function"):
        sign = 1 if fitted.classes_[1] == classes[1] else -1
        values = sign * np.ravel(fitted.decision_function(x))[None]
    return values, codes, probabilities
