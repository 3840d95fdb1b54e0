"""Two results on the same training rows, compared out of fold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import Scored
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.monitoring.paired import (
    DIFFERENCES,
    class_order,
    differences,
    scale_notes,
    values_in_order,
)
from largemargin.options.settings import Options
from largemargin.records.fitted import Fitted
from largemargin.records.held_out import HeldOut
from largemargin.records.kinds import own_classifier, run
from largemargin.records.samples.training import Training
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Vector
from largemargin.runtime.workers import Workers
from largemargin.tables.layout import noted
from largemargin.tables.measures import measure_notes

_PASS_DATA = "or pass data to compare them on new rows"


class _Pair(NamedTuple):
    first: Fitted
    second: Fitted
    notes: list[str]


def out_of_fold_comparison(
    fit: Fitted, other: Fitted, threshold: float | None, level: float
) -> pd.DataFrame:
    order = class_order(fit, other)
    samples = [each.training.need_rows("compare()").sample for each in (fit, other)]
    _refuse_other_rows(samples[0], samples[1], order)
    first, second, notes = _on_same_folds(fit, other)

    def compared(first: Fitted, second: Fitted) -> pd.DataFrame:
        own = _held_out(first, np.arange(len(order)), threshold)
        return differences(own, _held_out(second, order, threshold), level)

    table = compared(first, second)
    if any(each.out_of_fold.distorted for each in (first, second)):
        notes.append(
            "Each fold keeps its own intercept here, so the differences in log loss "
            "and Brier score need not equal those between the two metrics() tables."
        )
    if _may_differ_by_tuning_noise(fit, other):
        retuned = compared(*_retuned(first.training, fit, other))
        rows = table["estimate"].notna() & (table.index != "changed")
        table.loc[rows, "lower"] = np.fmin(table["lower"], retuned["lower"])
        table.loc[rows, "upper"] = np.fmax(table["upper"], retuned["upper"])
        notes.append(
            "Each model tuned its own penalty, and random variation in that choice "
            "can look like the effect of a term. The intervals are therefore widened "
            "to cover the comparison with both penalties chosen by held-out loss. To "
            "judge terms, use drop1()."
        )
    return noted(
        table,
        [
            f"{DIFFERENCES} Both are evaluated out of fold, on the same rows and "
            "folds. Both were also tuned on these rows, which slightly favours the "
            "more flexible one.",
            *scale_notes(fit, other, threshold),
            *notes,
            *measure_notes(fit),
        ],
    )


def on_folds_of(training: Training, sample: Sample, options: Options) -> Fitted:
    """Fit to the folds of `training`, which has the same rows. It gets no intervals."""
    shared = replace(sample, shared_folds=training.folds, folds=training.sample.folds)
    options = options.changed(
        folds=training.options.folds,
        repeats=len(training.folds),
        n_resamples=2,
        criterion="cv",
    )
    return own_classifier(run(shared, options, Workers()))


def _refuse_other_rows(first: Sample, second: Sample, order: Vector) -> None:
    shared = [name for name in first.frame if name in second.frame]
    responses = [each.response.name for each in (first, second)]
    same_labels = first.frame.index.equals(second.frame.index)
    same_classes = np.array_equal(order[first.codes], second.codes)
    if same_labels and not same_classes and responses[0] != responses[1]:
        raise ArgumentError(
            f"The two results have different responses, {listing(responses)}. Compare "
            "models of the same response."
        )
    same = (
        same_labels
        and same_classes
        # One column may have been rescaled between the fits, but not all of them.
        and _share_a_predictor_or_none(first, second, shared)
    )
    if not same:
        sizes = f"{len(first.codes):,} and {len(second.codes):,}"
        dropped = [*first.dropped_for, *second.dropped_for]
        remedy = "Fit both to the same rows, in the same order"
        if dropped and first.n_missing != second.n_missing:
            remedy += f", such as data.dropna(subset={show(sorted(set(dropped)))})"
        raise ArgumentError(
            f"The two results were fitted to different rows ({sizes} of them), so they "
            f"cannot be compared out of fold. {remedy}, {_PASS_DATA}."
        )
    unequal = {
        "weights": not np.allclose(first.row_weights(None), second.row_weights(None)),
        "groups": not np.array_equal(first.groups, second.groups),  # type: ignore[arg-type]
    }
    for name in filter(unequal.get, unequal):
        raise ArgumentError(
            f"The two results have different {name}, so they cannot be compared out of "
            f"fold. Give both the same {name}, {_PASS_DATA}."
        )


def _share_a_predictor_or_none(first: Sample, second: Sample, names: list[str]) -> bool:
    response = first.response.formula.response_columns
    equal = [
        first.frame[name].astype(object).equals(second.frame[name].astype(object))
        for name in names
        if name not in response
    ]
    return any(equal) or not equal


def _on_same_folds(fit: Fitted, other: Fitted) -> _Pair:
    """Where the folds differ, one of the two is fitted again on those of the other."""
    for each in (fit, other):
        # This refuses a result that was recalibrated on other rows.
        _ = each.out_of_fold
    if np.array_equal(fit.training.folds, other.training.folds):
        return _Pair(fit, other, [])

    def reluctance(each: Fitted) -> tuple[bool, bool, int]:
        """A single fit stays the same classifier on any folds. An average does not."""
        recalibrated, single = each.original is not each, isinstance(each, LossFit)
        return recalibrated, not single, len(each.training.folds)

    moved, stays = sorted([other, fit], key=reluctance)
    if moved.original is not moved:
        raise ArgumentError(
            "The two results have different folds, and both are recalibrated. Give "
            f"them the same folds, repeats and random_state, {_PASS_DATA}."
        )
    options, how = getattr(moved, "options", moved.training.options), "averaged again"
    if isinstance(moved, LossFit):
        options = options.changed(losses=[moved.link], penalty=moved.typical_penalty)
        how = "cross-validated again, with its own loss and penalty,"
    again = on_folds_of(stays.training, moved.training.sample, options)
    names = ["the other result", "this result"][:: 1 if moved is other else -1]
    note = f"The folds differed, so {names[0]} was {how} on the folds of {names[1]}."
    return _Pair(fit, again, [note]) if moved is other else _Pair(again, other, [note])


class _NeverAligned(HeldOut):
    distorted = False


def plain_held_out(fit: Fitted, method: str) -> Scored:
    """Out-of-fold predictions, with the probabilities that each fold's own fit gives.

    `metrics` may put the folds' fits on the scale of the fit to all rows, which lowers
    the log loss a little. Done to one of two models, it would pass for a difference.
    """
    scored = fit.held_out(method)
    if fit.original is not fit or not fit.out_of_fold.distorted:
        return scored
    plain = _NeverAligned(fit.training, fit.estimate)
    if fit.uses_link(method):
        return scored._replace(probabilities=fit.probabilities(plain.values, method))
    return scored._replace(probabilities=plain.cross_fitted(method))


def _held_out(fit: Fitted, order: Vector, threshold: float | None) -> Scored:
    """Out-of-fold predictions, with the classes that are at `order` among the fit's."""
    scored, recode = plain_held_out(fit, "auto"), np.argsort(order)
    scored = scored._replace(
        codes=recode[scored.codes],
        values=values_in_order(scored.values, order),
        predicted=recode[scored.predicted],
        probabilities=scored.probabilities[:, order],
        repeats=scored.class_shares[:, order],
    )
    if threshold is None:
        return scored
    to_cut = fit.held_out("calibrated", to_cut=True).probabilities[:, order[1]]
    flagged = (to_cut > threshold).astype(int)
    return scored._replace(predicted=flagged, repeats=None, mistakes=None)


def _may_differ_by_tuning_noise(fit: Fitted, other: Fitted) -> bool:
    """Whether one erratic rule chose the penalty or loss for two different formulas.

    The penalty of lowest CV error jumps about between similar models, and the log loss
    with it. If the formulas are the same, the tuning is what the user is comparing.
    """
    if not (isinstance(fit, LossFit) and isinstance(other, LossFit)):
        return False
    first, second = fit.training.options, other.training.options
    same_rule = all(
        getattr(first, name) == getattr(second, name)
        for name in ("losses", "penalty", "tune")
    )
    tuned = len(fit.path.penalties) > 1 and first.tune != "loss"
    terms = [set(each.coding.encoder.column_terms) for each in (fit, other)]
    return same_rule and (tuned or fit.link != other.link) and terms[0] != terms[1]


def _retuned(training: Training, *fits: Fitted) -> list[Fitted]:
    """On the folds of `training`, with the larger model's loss, tuned by that loss."""
    loss = max(fits, key=lambda each: len(each.coding.terms)).link
    return [
        on_folds_of(
            training,
            each.training.sample,
            each.training.options.changed(losses=[loss], tune="loss"),
        )
        for each in fits
    ]
