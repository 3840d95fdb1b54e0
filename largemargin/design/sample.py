"""One pass from the user's table to aligned arrays, dropping each row everywhere."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.checks.columns import (
    after_dropping,
    complete_rows,
    refuse_unusable,
)
from largemargin.design.checks.intent import count_notes, ordered_response_notes
from largemargin.design.checks.leaks import counter_notes, leak_notes
from largemargin.design.checks.suspect_codes import suspect_code_notes
from largemargin.design.matrix.encoder import Encoder, with_fills
from largemargin.design.matrix.imputation import Imputation, unused_handling_notes
from largemargin.design.matrix.learning import TrainingRows, learn_encoder
from largemargin.design.matrix.special import Special, SpecialCodes
from largemargin.design.response import Response, learn_response
from largemargin.design.table.call import Call
from largemargin.design.table.column_types import take_complete
from largemargin.design.table.counts import repeated_rows
from largemargin.design.table.grouping import MOST_GROUPS, as_groups, grouping_columns
from largemargin.design.table.per_row import as_weights, per_row
from largemargin.design.table.reading import read_table
from largemargin.design.terms.formula import read_formula
from largemargin.design.terms.names import split_formula
from largemargin.exceptions import ArgumentError, DataError, Note, show, suggestion
from largemargin.runtime.aliases import ClassWeight, Label, PerRow, TableLike
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.limits import MAX_ROWS, check_design_size, check_size


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows used, with an entry for each in every array. `frame` is as given."""

    encoder: Encoder
    response: Response
    frame: pd.DataFrame
    x: Matrix
    codes: Vector
    factors: dict[str, pd.Categorical]
    weights: Vector | None
    groups: Vector | None
    folds: Vector | None
    n_missing: int = 0
    n_weightless: int = 0
    notes: tuple[Note, ...] = ()
    # For each column, how many of the dropped rows miss a value in it.
    dropped_for: Mapping[str, int] = field(default_factory=dict)
    # Columns outside the formula, to split the rows by. A file or a pickle keeps only
    # those that the call named as its groups or folds.
    groupings: Mapping[str, pd.Categorical] = field(default_factory=dict)
    # The arguments of the entry point, for `update`. Only the fitting process has them.
    call: Call | None = None
    # Another fit's folds, by repeat and row, to use in place of making any.
    shared_folds: Matrix | None = None

    def take(self, rows: Vector) -> "Sample":
        """Some of the rows, coded as all of them were."""

        def pick(values: Vector | None) -> Vector | None:
            return None if values is None else values[rows]

        return replace(
            self,
            frame=self.frame.iloc[rows],
            x=self.x[rows],
            codes=self.codes[rows],
            factors={name: values[rows] for name, values in self.factors.items()},
            weights=pick(self.weights),
            groups=None if self.groups is None else pd.factorize(self.groups[rows])[0],
            folds=pick(self.folds),
            groupings={},
            call=None,
            shared_folds=None,
        )

    def with_curves_from(self, rows: Vector, flexible: bool) -> "Sample":
        """The same sample, with its curves learned from some of its rows."""
        old, frame = self.encoder, self.frame.reset_index(drop=True)
        if not old.curve_terms:
            return self
        filled = take_complete(
            with_fills(frame, old.special, old.imputation), slice(None)
        )
        marked = np.isin(np.arange(len(frame)), rows)
        encoder, x, *_ = learn_encoder(
            old.formula,
            TrainingRows(filled, frame, frame.index, marked),
            old.imputation,
            old.special,
            len(self.response.classes),
            flexible,
        )
        return replace(self, encoder=encoder, x=x)

    def coded_as(self, encoder: Encoder) -> "Sample":
        """The same rows, for an encoder that differs in its products alone."""
        if encoder.products is self.encoder.products:
            return self
        x = self.x[:, : encoder.n_main_columns]
        if encoder.products is not None:
            x = np.hstack([x, encoder.products(x)])
        return replace(self, encoder=encoder, x=x)

    def grouping(self, argument: str, by: PerRow) -> pd.Categorical:
        """The group of each row, from a column's name or from labels."""
        if isinstance(by, str):
            if by in self.groupings:
                return self.groupings[by]
            if by not in self.frame:
                known = [*self.groupings, *self.frame]
                raise ArgumentError(
                    f"The result has no column {show(by)} to split its rows "
                    f"by.{suggestion(by, known)} Besides the columns in the formula, "
                    f"a result keeps those with at most {MOST_GROUPS} values and two "
                    "rows for each. A saved file or a pickle keeps only its groups "
                    f"and folds. Pass the labels instead, as data[{show(by)}]."
                )
            return as_groups(self.frame[by])
        index = self.frame.index
        by_position = isinstance(by, Sized) and not isinstance(by, pd.Series)
        if self.call is not None and by_position and getattr(by, "ndim", 1) == 1:
            # Labels for the data as given, before rows were dropped or repeated.
            table = read_table(self.call["data"])
            given = table.index
            if len(by) == len(given) and given.is_unique and not given.equals(index):
                by = per_row(argument, by, table).set_axis(given)
        if (
            isinstance(by, pd.Series)
            and by.index.is_unique
            and index.isin(by.index).all()
        ):
            by = by.loc[index]
        return as_groups(per_row(argument, by, read_table(self.frame)))

    @property
    def class_sizes(self) -> Vector:
        return np.bincount(self.codes, minlength=len(self.response.classes))

    def row_weights(self, class_weight: ClassWeight | None) -> Vector:
        """Sampling weights times class weights, scaled to a mean of 1."""
        weights = np.ones(len(self.codes))
        if self.weights is not None:
            weights = self.weights / self.weights.max()
        if class_weight == "balanced":
            weights = weights / np.bincount(self.codes, weights)[self.codes]
        elif class_weight is not None:
            by_class = np.ones(len(self.response.classes))
            for label, weight in class_weight.items():
                by_class[self.response.code_of(label, "class_weight")] = weight
            weights = weights * by_class[self.codes]
        return weights / weights.mean()


def build_sample(
    formula: object,
    data: TableLike,
    variables: Mapping[str, object],
    row_options: Mapping[str, Any],
    positive: Label,
    missing: str,
    guess_ids: bool,
    special: Special | None,
    flexible_curves: bool,
) -> Sample:
    """Read, parse, check the columns, and encode."""
    table = read_table(data)
    check_size(len(table), MAX_ROWS, "The number of rows", "Take a sample of them.")
    if not len(table):
        raise DataError("The data have no rows.")
    given = {name: value for name, value in row_options.items() if value is not None}
    left = split_formula(formula)[0].strip() if isinstance(formula, str) else ""
    table = repeated_rows(table, left, given.get("counts"))
    reserved = [value for value in given.values() if isinstance(value, str)]
    parsed = read_formula(formula, table, variables, reserved)
    check_design_size(len(table), max(len(parsed.terms), len(parsed.predictors)))

    faults: dict[str, str] = {}
    frame = table.columns(parsed.columns, faults)
    extras = {name: per_row(name, value, table) for name, value in given.items()}
    answers = [name for name in parsed.response_columns if name in frame]
    needed = frame[answers] if missing == "impute" else frame
    complete, notes = complete_rows(needed, extras, missing, answers)
    notes += counter_notes(parsed, frame) if guess_ids else []
    notes += leak_notes(parsed)
    if missing == "drop":
        notes += unused_handling_notes(parsed, frame)
    dropped = frame[~complete].isna().sum() if not complete.all() else pd.Series()
    row_weights = as_weights(extras["weights"]) if "weights" in extras else None
    used = complete if row_weights is None else complete & (row_weights > 0)
    if not used.any():
        raise ArgumentError("weights are 0 on every complete row.")

    imputation, row_labels = None, table.index[used]
    frame = shown = (
        frame.loc[used] if missing == "impute" else take_complete(frame, used)
    )
    special_codes = None
    if special:
        special_codes = SpecialCodes.learn(special, parsed, shown)
        notes += special_codes.notes(special, shown)
        frame = special_codes.apply(shown)
    if missing == "impute":
        imputation = Imputation.learn(parsed, frame)
        notes += imputation.notes()
        frame = take_complete(imputation.apply(frame), slice(None))
    if not faults.keys().isdisjoint(parsed.response_columns):
        raise DataError(
            *[faults[n] for n in parsed.response_columns if n in faults][:1]
        )
    with after_dropping(notes):
        response, codes = learn_response(parsed, frame, positive)
    refuse_unusable(parsed, frame, faults, guess_ids)
    encoder, x, factors, design_notes = learn_encoder(
        parsed,
        TrainingRows(frame, shown, row_labels, np.ones(len(frame), dtype=bool)),
        imputation,
        special_codes,
        len(response.classes),
        flexible_curves,
    )
    shown.index = row_labels
    notes += suspect_code_notes(encoder, shown)
    weights = None if row_weights is None else row_weights[used]
    notes += ordered_response_notes(response)
    if table.repeats is None:
        notes += count_notes(given.get("weights"), weights, x, codes)

    named_groups = [
        given[n] for n in ("groups", "folds") if isinstance(given.get(n), str)
    ]

    def labels(name: str) -> Vector | None:
        return pd.factorize(extras[name][used])[0] if name in extras else None

    return Sample(
        encoder,
        response,
        shown,
        x,
        codes,
        factors,
        weights=weights,
        groups=labels("groups"),
        folds=labels("folds"),
        n_missing=int((~complete).sum()),
        n_weightless=int((complete & ~used).sum()),
        notes=(*notes, *design_notes),
        dropped_for=dropped[dropped > 0].to_dict(),
        groupings=grouping_columns(table, parsed.columns, named_groups, used),
    )
