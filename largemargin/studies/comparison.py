"""The splits of a study, and every rule's predictions on them.

Repetitions come in pairs. The two classifiers of a pair are compared on rows
that neither has seen, which keeps the pairs' disagreements independent.
"""

import statistics
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import Scored, estimate, mean_of
from largemargin.exceptions import DataError
from largemargin.fitting.folds import stratified_order
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.average import average
from largemargin.records.samples.training import has_flexible_curves
from largemargin.records.selection import LossFit, select
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import Outcome
from largemargin.studies.rivals import rival_predictions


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

    def outcomes(
        self, sample: Sample, train: Vector, seed: int
    ) -> Iterator[tuple[str, Sample, Outcome]]:
        """Each rule's name, the sample with its curves, and its fit to `train`."""
        selection, alone = None, Workers()
        for name in self.criteria:
            if name == "average":
                options, own = self.averaging.changed(random_state=seed), sample
                if has_flexible_curves(options, sample.encoder):
                    own = sample.with_curves_from(train, flexible=True)
                yield name, own, Outcome.of(average(own.take(train), options, alone))
                continue
            selection = selection or select(
                sample.take(train), self.selecting.changed(random_state=seed), alone
            )
            yield name, sample, Outcome.of(selection.reselected(alone, criterion=name))


_BLANK: dict[str, Any] = {
    "criterion": None,
    "selected": None,
    **dict.fromkeys(["penalty", "cv_error", "error", "dbi", "disagreement"], np.nan),
    "converged": True,
    "shares": {},
}


def run_pair(
    sample: Sample, contenders: Contenders, pair: Pair, advance: Callable[[int], None]
) -> list[dict[str, Any]]:
    weights = sample.row_weights(contenders.selecting.class_weight)
    rows: list[dict[str, Any]] = []
    earlier: dict[str, list[Array]] = {}
    for split in pair.splits:
        if not (len(split.train) and len(split.test)):
            raise DataError("A split has no training or no test rows. Use more data.")
        # The rows that matter to this split, so that a scenario's others cost nothing.
        used = np.union1d(np.union1d(split.train, split.test), pair.unseen)
        train, test, unseen = (
            np.searchsorted(used, r) for r in (*split[:2], pair.unseen)
        )
        rows_used = sample.take(used).with_curves_from(train, flexible=False)
        for name, scored, facts in _predictions(
            rows_used, contenders, Split(train, test, split.seed), weights[used]
        ):
            tested, both = scored.take(test), scored.take(unseen)
            found = {
                measure: estimate(tested, measure).value
                for measure in ("error", "brier", "auc")
            }
            present = np.unique(tested.codes)
            found["balanced_error"] = statistics.fmean(
                [
                    mean_of(
                        1 - tested.right, tested.weights * (tested.codes == k)
                    ).value
                    for k in present
                ]
            )
            said = [
                both.predicted[None],
                _flagged(both, np.random.default_rng(split.seed)),
            ]
            changes = [np.nan, np.nan]
            if name in earlier and len(unseen):
                changes = [
                    np.average((a != b).mean(axis=0), weights=both.weights)
                    for a, b in zip(said, earlier[name], strict=True)
                ]
            earlier[name] = said
            if any(np.isnan(each).any() for each in scored.rankings().values()):
                found["auc"] = changes[1] = np.nan
            rows.append(
                _BLANK
                | facts
                | found
                | {"criterion": name, "disagreement": changes[0], "flagged": changes[1]}
            )
        advance(1)
    return rows


def _flagged(scored: Scored, rng: np.random.Generator) -> Matrix:
    """For each class, its top-ranked rows: as many as truly are of that class.

    Ties are broken at random, so that a constant does not pass for stable.
    """
    flags = []
    for code, ranking in scored.rankings().items():
        order = np.lexsort((rng.random(len(ranking)), -ranking))
        ahead = np.cumsum(scored.weights[order]) - scored.weights[order] / 2
        flags.append(
            (ahead < scored.weights @ (scored.codes == code))[np.argsort(order)]
        )
    return np.array(flags)


def _predictions(
    sample: Sample, contenders: Contenders, split: Split, weights: Vector
) -> Iterator[tuple[str, Scored, dict[str, Any]]]:
    """Each rule's name, what it makes of every row, and what else is known of it."""
    for name, own, (fit, shares, converged) in contenders.outcomes(
        sample, split.train, split.seed
    ):
        x = fit.coding.features(own.coded_as(fit.coding.encoder).x)
        facts = {
            "selected": fit.label,
            "penalty": fit.estimate.penalty if isinstance(fit, LossFit) else np.nan,
            "cv_error": fit.estimate.cv_error,
            "dbi": fit.instability(x[split.test], weights[split.test]),
            "converged": converged,
            "shares": shares,
        }
        yield (
            name,
            fit.scored(fit.values(x), "auto", sample.codes, weights),
            facts,
        )
    for name, rival in contenders.rivals.items():
        found = rival_predictions(
            name,
            rival,
            sample,
            split.train,
            split.seed,
            contenders.selecting.class_weight,
        )
        yield name, Scored(sample.codes, *found, weights), {}
