"""The response: its classes, their order, and the way back to the user's labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.checks.text_checks import (
    missing_markers,
    near_twins,
    refuse_disguised_text,
)
from largemargin.design.table.column_types import as_text, codes_in, take_complete
from largemargin.design.table.reading import Table
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.factors import evaluate, learn_factor, why_unrepeatable
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import as_typed
from largemargin.exceptions import ArgumentError, DataError, FormulaError, listing, show
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector
from largemargin.runtime.limits import MAX_CLASSES

# More whole numbers than this are taken for a measurement, unless marked by C().
_MOST_NUMERIC_CLASSES = 20


@dataclass(frozen=True, eq=False)
class Response:
    """With two classes, the positive one comes last."""

    formula: Formula
    classes: pd.Index
    categorical: pd.CategoricalDtype | None
    learned: Learned

    @property
    def name(self) -> str:
        return self.formula.names.restore(self.formula.response)

    def code_of(self, label: Any, argument: str) -> int:
        for code, known in enumerate(self.classes):
            if np.ndim(label) == 0 and label is not pd.NA and label == known:
                return code
        raise ArgumentError(
            f"{argument} names {show(label)}, which is not a class of "
            f"{show(self.name)}. The classes are {listing(self.classes)}."
        )

    def labels(self, codes: Vector, index: pd.Index) -> pd.Series:
        """The labels as the user wrote them; a code of -1 gives a missing value."""
        classes = pd.Series(self.classes, dtype=self.categorical)
        if (codes < 0).any() and classes.dtype.kind in "biu":
            classes = classes.convert_dtypes()
        return classes.reindex(codes).set_axis(index).rename(self.name)

    def codes(self, data: Table, rows: Vector) -> Vector:
        """The class of each marked row, or -1 if it is missing or not given."""
        codes = np.full(rows.sum(), -1)
        if not set(self.formula.response_columns) <= set(data.names):
            return codes
        frame = data.columns(self.formula.response_columns)[rows]
        known = frame.notna().all(axis=1).to_numpy()
        if known.any():
            if not self.learned.repeatable:
                raise FormulaError(why_unrepeatable([self.name]))
            frame = take_complete(frame, known)
            values = evaluate(self.formula.response, self.formula, frame, self.learned)
            labels = values.series
            if self.classes.inferred_type == "string" and values.kind == "numbers":
                labels = labels.map(as_text)
            codes[known] = codes_in(self.classes, labels)
            if (unseen := codes[known] < 0).any():
                raise DataError(
                    f"The response {show(self.name)} has classes that the training "
                    f"rows did not: {listing(values.series[unseen].unique())}."
                )
        return codes


def class_counts(classes: Any, counts: Any, most: int = 8) -> str:
    pairs = [f"{show(c)} ({n:,})" for c, n in zip(classes, counts, strict=True)]
    return ", ".join(pairs[:most]) + (", ..." if pairs[most:] else "")


def learn_response(
    formula: Formula, frame: pd.DataFrame, positive: Label
) -> tuple[Response, Vector]:
    """Find the classes, and each row's position among them."""
    evaluated, learned = learn_factor(formula.response, formula, frame)
    subject = f"The response {show(formula.names.restore(formula.response))}"
    if isinstance(evaluated.values, dict) or evaluated.kind == "dates":
        raise DataError(f"{subject} must be one column of class labels.")
    values = evaluated.series
    if values.isna().any() or (values.dtype.kind == "f" and np.isinf(values).any()):
        raise DataError(
            f"{subject} is infinite or undefined on some rows. Remove those rows."
        )
    classes = evaluated.levels()
    codes = codes_in(classes, values)
    if evaluated.kind == "text" and len(classes) > _MOST_NUMERIC_CLASSES:
        name = formula.names.restore(formula.response)
        refuse_disguised_text(
            name, values, "choose another response", f"write C({as_typed(name)})"
        )
    _check_classes(subject, classes, np.bincount(codes), evaluated.kind)

    categorical = (
        values.dtype if isinstance(values.dtype, pd.CategoricalDtype) else None
    )
    response = Response(formula, classes, categorical, learned)
    if positive is None:
        return response, codes
    if len(classes) > 2:
        raise ArgumentError(
            f"positive={show(positive)} needs two classes, and there are "
            f"{len(classes)}. Leave it out: each class is fitted against the rest."
        )
    if response.code_of(positive, "positive") == 1:
        return response, codes
    return Response(formula, classes[::-1], categorical, learned), 1 - codes


def _check_classes(subject: str, classes: pd.Index, counts: Vector, kind: str) -> None:
    found = class_counts(classes[:9], counts[:9])
    if len(classes) == 1:
        raise DataError(
            f"{subject} has one class only in the rows used: {found}. At least two "
            "classes are needed."
        )
    if twins := near_twins(classes):
        raise DataError(
            f"{subject} has labels that differ only by case, spaces or type: "
            f"{listing(twins)}. Merge them with .str.strip().str.lower(), "
            "or with pd.to_numeric."
        )
    if kind == "text" and (markers := missing_markers(classes)):
        raise DataError(
            f"{subject} has {listing(markers)} among its labels: {found}. If that "
            f"means missing, read the file with na_values={markers}; if it is a class, "
            "convert "
            'the column with .astype("category").'
        )
    if kind == "numbers" and len(classes) > 2:
        if classes.dtype.kind == "f" or len(classes) > _MOST_NUMERIC_CLASSES:
            raise DataError(
                f"{subject} looks continuous: {len(classes):,} different values in "
                f"{counts.sum():,} rows, from {classes[0]:g} to {classes[-1]:g}. Split "
                "it at a threshold, as in I(y > 5), or write C(y) if they are classes."
            )
    if len(classes) > MAX_CLASSES:
        raise DataError(
            f"{subject} has {len(classes):,} classes in {counts.sum():,} rows: "
            f"{found}. The limit is {MAX_CLASSES}; merge some, or check that it is "
            "the right column."
        )
