"""Other people's classifiers, run on a study's splits."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.column_types import codes_in
from largemargin.design.sample import Sample
from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.arrays import Vector
from largemargin.studies.splits import Split


def check_rivals(rivals: Any, taken: Collection[str], weighted: bool) -> dict[str, Any]:
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping) or not all(isinstance(n, str) for n in rivals):
        raise ArgumentError(
            "rivals must map names to scikit-learn classifiers, as in "
            f"{{'ridge': LogisticRegressionCV()}}; got {show(rivals)}."
        )
    for name, rival in rivals.items():
        if name in taken:
            raise ArgumentError(f"rivals has {show(name)}, a criterion. Rename it.")
        methods = ("fit", "predict", "get_params")
        if isinstance(rival, type) or not all(hasattr(rival, m) for m in methods):
            raise ArgumentError(
                f"rivals[{show(name)}] must be an instance of a scikit-learn "
                f"classifier; got {show(rival)}."
            )
        if weighted and _weight_argument(rival) is None:
            raise ArgumentError(
                f"rivals[{show(name)}] takes no sample_weight, so it cannot follow "
                "weights or class_weight. Leave out the rival or the weights."
            )
    return dict(rivals)


def _weight_argument(rival: Any) -> str | None:
    if steps := getattr(rival, "steps", None):
        inner = _weight_argument(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    if "sample_weight" in inspect.signature(rival.fit).parameters:
        return "sample_weight"
    # A search hands its arguments on to the estimator inside.
    return _weight_argument(rival.estimator) if hasattr(rival, "refit") else None


def rival_predictions(
    name: str, rival: Any, sample: Sample, split: Split, class_weight: Any
) -> Vector:
    """Fit a copy on the split's training rows, and predict the class of every row."""
    from sklearn.base import clone

    copy, train = clone(rival), sample.take(split.train)
    unseeded = [
        key
        for key, value in copy.get_params().items()
        if key.endswith("random_state") and value is None
    ]
    copy.set_params(**dict.fromkeys(unseeded, split.seed % 2**32))
    weights: dict[Any, Vector] = {}
    if sample.weights is not None or class_weight is not None:
        weights[_weight_argument(rival)] = train.row_weights(class_weight)
    classes = sample.response.classes
    if classes.inferred_type not in ("string", "integer", "boolean"):
        classes = pd.RangeIndex(len(classes))
    x = pd.DataFrame(sample.x, columns=sample.encoder.column_names)
    try:
        copy.fit(
            x.iloc[split.train], np.array(classes.tolist())[train.codes], **weights
        )
        codes = codes_in(classes, pd.Series(np.ravel(copy.predict(x))))
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"rivals[{show(name)}] failed: {error}") from error
    if (codes < 0).any():
        raise ArgumentError(
            f"rivals[{show(name)}] predicts values that are no class. Pass a "
            "classifier, not a regressor."
        )
    return codes
