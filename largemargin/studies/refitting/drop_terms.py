"""``drop1``: how much worse the out-of-fold predictions are without each term."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.terms.expansion import Term
from largemargin.design.terms.formula import Formula
from largemargin.evaluation.measures import Scored, difference_interval
from largemargin.exceptions import ArgumentError, DataError, listing, show, suggestion
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, own_classifier
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Vector
from largemargin.runtime.limits import check_size
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import options_to_repeat
from largemargin.studies.refitting.again import (
    prepared,
    refuse_untrusted,
    stored_rows,
)
from largemargin.studies.refitting.formulas import NewFormula
from largemargin.studies.refitting.shared_folds import on_folds_of, plain_held_out
from largemargin.tables.fit_tables import BOUNDS
from largemargin.tables.layout import noted

_MOST_TERMS = 500


@dataclass(frozen=True, eq=False)
class _Refitter:
    """Fits a classifier's procedure to some of its terms, on its own rows and folds."""

    fit: Record
    arguments: dict[str, Any]

    def held_out(self, terms: Iterable[Term]) -> Scored:
        training = self.fit.training
        old = training.coding.encoder.formula
        code = " + ".join(":".join(term) for term in terms)
        formula = NewFormula(
            old.names.typed(f"{old.response} ~ {code}"), old.names.columns_in(code)
        )
        sample, options, _ = prepared(
            self.fit, formula, self.arguments, {}, old.borrowed
        )
        return _as_sampled(on_folds_of(training, sample, options))


def drop1_table(
    record: Record, names: Iterable[str] | None, level: float, workers: Workers
) -> pd.DataFrame:
    fit = own_classifier(record)
    formula = fit.coding.encoder.formula
    data, by_row = stored_rows(fit.training, "drop1()")
    refuse_untrusted(formula, "drop1()")
    droppable, contained = _split_terms(formula)
    chosen = droppable if names is None else _chosen(names, droppable, contained)
    check_size(len(chosen), _MOST_TERMS, "The number of refits", "Name some in terms=.")

    options = options_to_repeat(fit)  # type: ignore[arg-type]
    arguments = options.as_arguments() | by_row | {"data": data}
    # A penalty chosen by the error rate jumps about between similar models, and the
    # log loss with it, so that a useless term would often seem to matter.
    retunes = isinstance(fit, LossFit) and len(fit.path.penalties) > 1
    if retunes:
        arguments["tune"] = "loss"
    refitter = _Refitter(fit, arguments)  # type: ignore[arg-type]
    full = refitter.held_out(formula.terms) if retunes else _as_sampled(fit)
    job = partial(_rise, refitter, full, level)
    found = workers.map(job, list(chosen.values()), len(chosen), "term")

    failed = {name: e for name, e in zip(chosen, found, strict=True) if type(e) is str}
    bounds = [np.full(3, np.nan) if isinstance(e, str) else e for e in found]
    notes = [
        "Each row is the increase in out-of-fold log loss when the model is fitted "
        "without the term, on the same rows and folds. A term improves the "
        "predictions if its lower limit is above 0. That is stricter than a test of "
        "its coefficient.",
        fit.probability_note(fit.method_as_sampled),
    ]
    if retunes:
        notes.append(
            f"Every model, including the full one, uses the {fit.label} loss, with "
            "its penalty chosen by held-out loss."
        )
    if contained and names is None:
        notes.append(
            f"Terms within an interaction are not dropped: {listing(contained)}."
        )
    notes += [f"The model without {show(n)} failed: {e}" for n, e in failed.items()]
    return noted(
        pd.DataFrame(bounds, pd.Index(list(chosen), name="term"), BOUNDS), notes
    )


def _as_sampled(fit: Fitted) -> Scored:
    return plain_held_out(fit, fit.method_as_sampled)


def _rise(
    refitter: _Refitter,
    full: Scored,
    level: float,
    dropped: Term,
    advance: Callable[[int], None],
) -> Vector | str:
    """The estimate and its limits; or why the smaller model cannot be fitted."""
    terms = refitter.fit.training.coding.encoder.formula.terms
    rest = [term for term in terms if term != dropped]
    try:
        reduced = refitter.held_out(rest) if rest else _class_shares_only(full)
    except DataError as error:
        return str(error)
    finally:
        advance(1)
    return difference_interval(reduced, full, "log_loss", level)


def _class_shares_only(full: Scored) -> Scored:
    """The model with only an intercept, fitted to all rows, which slightly helps it."""
    shares = np.bincount(full.codes, full.weights) / full.weights.sum()
    return full._replace(probabilities=np.tile(shares, (len(full.codes), 1)))


def _split_terms(formula: Formula) -> tuple[dict[str, Term], list[str]]:
    """As in R, a term cannot be dropped while an interaction contains it."""
    crossed = defaultdict(list)
    for term in formula.terms:
        for factor in term if term[1:] else ():
            crossed[factor].append(set(term))
    droppable, contained = {}, []
    for term in formula.terms:
        name = formula.names.restore(":".join(term))
        if any(set(term) < other for other in crossed[term[0]]):
            contained.append(name)
        else:
            droppable[name] = term
    return droppable, contained


def _chosen(
    names: Iterable[str], droppable: dict[str, Term], contained: list[str]
) -> dict[str, Term]:
    def plain(name: object) -> str:
        return "".join(str(name).replace("`", "").replace('"', "'").split())

    listed = list(names) if pd.api.types.is_list_like(names) else [names]
    known = {plain(name): name for name in droppable}
    # As in update(), a variable's name stands for its curve.
    known = {key[2:-1]: name for key, name in known.items() if key[:2] == "s("} | known
    for name in listed:
        if plain(name) in map(plain, contained):
            raise ArgumentError(
                f"{show(name)} is part of an interaction. Remove that first, with "
                "update()."
            )
        if plain(name) not in known:
            raise ArgumentError(
                f"terms names {show(name)}, which is not a term."
                f"{suggestion(str(name), droppable)} The terms are "
                f"{listing(droppable, 12)}."
            )
    if not listed:
        raise ArgumentError("terms is empty. Name at least one, or leave it out.")
    return {known[plain(name)]: droppable[known[plain(name)]] for name in listed}
