"""Run every rule of a study on one pair of splits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from largemargin.design.sample import Sample
from largemargin.exceptions import DataError
from largemargin.model.selection import select
from largemargin.options.settings import AverageOptions, Options
from largemargin.runtime.arrays import Vector
from largemargin.runtime.workers import Workers
from largemargin.selection.votes import classify, scores
from largemargin.studies.procedures import Outcome, Procedure
from largemargin.studies.rivals import rival_predictions
from largemargin.studies.splits import Pair, Split


class Field(NamedTuple):
    """The rules that a study compares."""

    selecting: Options
    averaging: AverageOptions
    criteria: list[str]
    rivals: dict[str, Any]

    def outcomes(self, train: Sample, seed: int) -> Iterator[tuple[str, Outcome]]:
        selection = None
        for name in self.criteria:
            if name == "average":
                yield name, Procedure(self.averaging).run(train, random_state=seed)
                continue
            seeded = replace(self.selecting, random_state=seed)
            selection = selection or select(train, seeded, Workers())
            yield name, Outcome.of_selection(selection.under(Workers(), criterion=name))


def run_pair(
    sample: Sample, field: Field, pair: Pair, advance: Callable[[int], None]
) -> list[dict[str, Any]]:
    weights = sample.row_weights(field.selecting.class_weight)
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
        verdicts = _verdicts(own, field, Split(train, test, split.seed), share)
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
    sample: Sample, field: Field, split: Split, test_weights: Vector
) -> Iterator[tuple[str, Vector, dict[str, Any]]]:
    """Each rule's name, its class for every row, and what else is known of it."""
    for name, outcome in field.outcomes(sample.take(split.train), split.seed):
        fit = outcome.fit
        x = fit.coding.features(sample.x)
        facts = {
            "selected": fit.label,
            "penalty": np.nan if fit.is_average else fit.candidate.penalty,
            "cv_error": fit.candidate.cv_error,
            "dbi": fit.instability(x[split.test], test_weights),
            "converged": outcome.converged,
            "shares": outcome.shares,
        }
        yield name, classify(scores(fit.candidate.theta, x)), facts
    class_weight = field.selecting.class_weight
    for name, rival in field.rivals.items():
        yield name, rival_predictions(name, rival, sample, split, class_weight), {}
