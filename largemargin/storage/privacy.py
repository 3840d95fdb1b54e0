"""Take the rows' own values out of the parts that a file without rows may hold.

The schema lists those parts. Some of them can still hold values, as a column's
categories can; here they are cut down, or the result is refused.
"""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.kernel_maps import KernelMap
from largemargin.design.table.column_types import MISSING_LEVEL
from largemargin.exceptions import StorageError, show
from largemargin.records.coding import Coding
from largemargin.records.kinds import Record
from largemargin.records.training import Training

# More values than this in one constant, summary or set of categories are taken for
# rows.
MOST_VALUES = 12
_FEWEST_ROWS_OF_A_LABEL = 3


def is_small(value: Any) -> bool:
    return _n_values(value) <= MOST_VALUES


def _n_values(value: Any) -> float:
    if isinstance(value, pd.DataFrame):
        return np.inf
    if isinstance(dtype := getattr(value, "dtype", None), pd.CategoricalDtype):
        return max(len(value), len(dtype.categories))
    if pd.api.types.is_scalar(value) or getattr(value, "ndim", 1) == 0:
        return 1
    if isinstance(value, dict):
        return max(_n_values(list(value)), _n_values(list(value.values())))
    return sum(map(_n_values, value)) if isinstance(value, Iterable) else 1


def refuse_private(what: str) -> NoReturn:
    raise StorageError(
        f"{what}, so it cannot be saved with rows=False. Save it with its rows, or "
        "fit without it."
    )


def without_rows(result: Record) -> Record:
    """A shallow copy, with its cached summaries, on a training that names no row."""
    training = result.training
    encoder, response, features = training.coding
    frame = None if training.kept is None else training.sample.frame
    if isinstance(features.kernel_map, KernelMap):
        refuse_private(
            f"The kernel ({features.kernel_map.kernel}) predicts by comparing with "
            "training rows"
        )
    _refuse_values(training, frame)
    types = {name: _private_type(encoder, name, frame) for name in encoder.types}
    if (dtype := response.categorical) is not None:
        used = dtype.categories[dtype.categories.isin(response.classes)]
        response = replace(
            response, categorical=pd.CategoricalDtype(used, dtype.ordered)
        )
    notes = tuple(
        replace(
            note,
            text=re.sub(r"(?s)(has unused levels, left out):.*", r"\1.", note.text),
        )
        for note in training.notes
    )
    private, other = copy.copy(training), copy.copy(result)
    vars(private).update(
        coding=Coding(replace(encoder, types=types), response, features), notes=notes
    )
    vars(other)["training"] = private
    return other


def _refuse_values(training: Training, frame: pd.DataFrame | None) -> None:
    encoder, response, _ = training.coding
    formula, most = encoder.formula, max(MOST_VALUES, training.sizes.n_rows / 2)
    for code, learned in (
        encoder.learned | {formula.response: response.learned}
    ).items():
        lists = [
            encoder.levels.get(code, ()),
            *(
                s.get(k, ())
                for s in learned.states.values()
                for k in ("levels", "knots", "edges")
            ),
        ]
        columns = np.equal(encoder.column_terms, formula.names.restore(code))
        dummies = any("levels" in state for state in learned.states.values())
        unused = (
            dummies
            and (training.coding.features.spread[columns] == 0).sum() > MOST_VALUES
        )
        if (
            unused
            or max(map(np.size, lists)) > most
            or not all(map(is_small, learned.summaries.values()))
        ):
            refuse_private(
                f"The term {formula.names.restore(code)} holds many of the training "
                "values"
            )
    for name, value in encoder.imputation.values.items() if encoder.imputation else ():
        if isinstance(value, str) and value != MISSING_LEVEL and frame is not None:
            if (frame[name] == value).sum() < _FEWEST_ROWS_OF_A_LABEL:
                refuse_private(
                    f"The column {show(name)} is imputed with one row's own value"
                )


def _private_type(encoder: Encoder, name: str, frame: pd.DataFrame | None) -> Any:
    """Categories that are no levels of the fit go, if new rows can do without them."""
    dtype, formula = encoder.types[name], encoder.formula
    if not isinstance(dtype, pd.CategoricalDtype):
        return dtype
    stand_in, categories = formula.names.stand_in(name), dtype.categories
    uses = [code for code in formula.factors if stand_in in code]
    if all(re.match(rf"((C|factor)\()?{stand_in}($|[,)])", code) for code in uses):
        return pd.CategoricalDtype(
            categories[categories.isin(encoder.levels[uses[0]])], dtype.ordered
        )
    # Codes and comparisons rest on the whole list.
    positional = dtype.ordered or any(".cat." in code for code in uses)
    if frame is not None and not positional:
        categories = categories[categories.isin([*frame[name].unique(), MISSING_LEVEL])]
    if len(categories) <= MOST_VALUES:
        return pd.CategoricalDtype(categories, dtype.ordered)
    if positional or categories.inferred_type != "string":
        refuse_private(
            f"The formula computes with the {len(categories):,} categories of "
            f"{show(name)}"
        )
    return "text"
