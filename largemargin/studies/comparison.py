"""The splits of a study, and every rule's predictions on them.

Repetitions come in pairs. The two classifiers of a pair are compared on rows
that neither has seen, which keeps the pairs' disagreements independent.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.design.table.column_types import codes_in
from largemargin.exceptions import ArgumentError, DataError, show
from largemargin.fitting.folds import stratified_order
from largemargin.fitting.predictions import classify
from largemargin.model.average import average
from largemargin.model.selection import LossFit, select
from largemargin.options.settings import AverageOptions, Options
from largemargin.runtime.arrays import Vector
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import Outcome


class Split(NamedTuple):
    train: Vector
    test: Vector
    seed: int


class Pair(NamedTuple):
    """Two splits, or one if the repetitions are odd, and the rows unseen by both."""

    splits: list[Split]
    unseen: Vector


def fresh_pair(first: int, count: int, n_train: int, n_test: int, seed: int) -> Pair:
    """For samples stacked in one table, each a training block then a test block."""
    splits = []
    for at in range(first, first + count):
        rows = at * (n_train + n_test) + np.arange(n_train + n_test)
        splits.append(Split(rows[:n_train], rows[n_train:], seed + at - first))
    return Pair(splits, np.concatenate([split.test for split in splits]))


def random_pair(
    codes: Vector,
    groups: Vector | None,
    count: int,
    train_fraction: float,
    disjoint: bool,
    seed: int,
    rng: np.random.Generator,
) -> Pair:
    """Stratified random splits that keep clusters whole."""
    splits, unseen = [], np.ones(len(codes), dtype=bool)
    for at in range(count):
        if at == 0 or not disjoint:
            order = stratified_order(codes, groups, rng)
            # Steps of the golden ratio spread evenly over [0, 1) within any class.
            place = np.empty(len(order))
            place[order] = (rng.random() + np.arange(len(order)) * 0.6180339887) % 1
            rank = np.argsort(np.argsort(place))
            size = round(train_fraction * len(rank))
            rank = rank if groups is None else rank[groups]
        start = at * size if disjoint else 0
        train = (start <= rank) & (rank < start + size)
        unseen &= ~train
        splits.append(Split(np.flatnonzero(train), np.flatnonzero(~train), seed + at))
    return Pair(splits, np.flatnonzero(unseen))


class Contenders(NamedTuple):
    """The rules that a study compares."""

    selecting: Options
    averaging: AverageOptions
    criteria: list[str]
    rivals: dict[str, Any]

    def outcomes(self, train: Sample, seed: int) -> Iterator[tuple[str, Outcome]]:
        selection, alone = None, Workers()
        for name in self.criteria:
            if name == "average":
                yield (
                    name,
                    Outcome.of(
                        average(train, self.averaging.changed(random_state=seed), alone)
                    ),
                )
                continue
            selection = selection or select(
                train, self.selecting.changed(random_state=seed), alone
            )
            yield name, Outcome.of(selection.reselected(alone, criterion=name))


def run_pair(
    sample: Sample, contenders: Contenders, pair: Pair, advance: Callable[[int], None]
) -> list[dict[str, Any]]:
    weights = sample.row_weights(contenders.selecting.class_weight)
    rows: list[dict[str, Any]] = []
    earlier: dict[str, Vector] = {}
    for split in pair.splits:
        if not (len(split.train) and len(split.test)):
            raise DataError("A split has no training or no test rows. Use more data.")
        # The rows that matter to this split, so that a scenario's others cost nothing.
        used = np.union1d(np.union1d(split.train, split.test), pair.unseen)
        train, test, unseen = (
            np.searchsorted(used, r) for r in (*split[:2], pair.unseen)
        )
        own, share = sample.take(used), weights[split.test]
        verdicts = _verdicts(own, contenders, Split(train, test, split.seed), share)
        for name, predicted, facts in verdicts:
            truth = own.codes[test]
            wrong = share * (predicted[test] != truth)
            present = np.bincount(truth) > 0
            by_class = [np.bincount(truth, each)[present] for each in (wrong, share)]
            differ = np.nan
            if name in earlier and len(unseen):
                changed = earlier[name] != predicted[unseen]
                differ = np.average(changed, weights=weights[pair.unseen])
            earlier[name] = predicted[unseen]
            measured = {
                "criterion": name,
                "error": wrong.sum() / share.sum(),
                "disagreement": differ,
                "balanced_error": np.mean(by_class[0] / by_class[1]),
            }
            rows.append(_BLANK | facts | measured)
        advance(1)
    return rows


_BLANK: dict[str, Any] = {
    "criterion": None,
    "selected": None,
    **dict.fromkeys(["penalty", "cv_error", "error", "dbi", "disagreement"], np.nan),
    "converged": True,
    "shares": {},
}


def _verdicts(
    sample: Sample, contenders: Contenders, split: Split, test_weights: Vector
) -> Iterator[tuple[str, Vector, dict[str, Any]]]:
    """Each rule's name, its class for every row, and what else is known of it."""
    for name, outcome in contenders.outcomes(sample.take(split.train), split.seed):
        fit = outcome.fit
        x = fit.coding.features(sample.x)
        facts = {
            "selected": fit.label,
            "penalty": fit.estimate.penalty if isinstance(fit, LossFit) else np.nan,
            "cv_error": fit.estimate.cv_error,
            "dbi": fit.instability(x[split.test], test_weights),
            "converged": outcome.converged,
            "shares": outcome.shares,
        }
        yield name, classify(fit.values(x)), facts
    class_weight = contenders.selecting.class_weight
    for name, rival in contenders.rivals.items():
        yield name, rival_predictions(name, rival, sample, split, class_weight), {}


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
