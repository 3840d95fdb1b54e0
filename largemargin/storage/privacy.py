"""Keep the values of single rows out of a file that is saved with ``rows=False``.

The schema lists the parts that such a file may hold. Some of them, such as a column's
categories, can still describe single rows. Here they are reduced; where that is not
possible, saving warns or is refused.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS, without_small_cases
from largemargin.design.checks.small_groups import (
    SmallGroup,
    small_groups,
    small_groups_from_moments,
)
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.solver_space.kernel_maps import KernelMap
from largemargin.design.table.column_types import MISSING_LEVEL, ColumnType
from largemargin.exceptions import DataWarning, Note, StorageError, listing, show
from largemargin.records.kinds import Record
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.training import Training

# A constant, summary or set of categories with more values is treated as row data.
MOST_VALUES = 12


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
        f"{what}, so the result cannot be saved with rows=False. Save it with its "
        "rows, or leave that out and fit again."
    )


def without_rows(result: Record) -> Record:
    """A copy whose coding and notes name no row. Its derived values must be stored."""
    training = result.training
    encoder, response, features = training.coding
    frame = training.sample.frame if training.has_rows else None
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
    notes = _private_notes(training)
    coding = Coding(replace(encoder, types=types), response, features)
    return replace(result, training=replace(training, coding=coding, notes=notes))


def small_level_notes(training: Training) -> list[Note]:
    """Warn of levels and flags that very few rows have. The model needs them."""
    small = [
        f"{listing(levels, 20)} of {show(name)}"
        for name, levels in _small_levels(training).items()
    ]
    if names := dict.fromkeys(group.name for group in _small_groups(training)):
        small.append(f"the rarest values of {listing(names, 20)}")
    text = (
        f"The file describes groups of fewer than {FEWEST_ROWS} rows: "
        f"{'; '.join(small)}. The coefficients and their covariance can reveal the "
        "class and the other values of those rows. Before you share the file, merge "
        "them with other levels, or leave out those terms or rows, and fit again."
    )
    return [Note("small_levels", text, DataWarning)] if small else []


def _small_levels(training: Training) -> dict[str, pd.Index]:
    return {
        name: sizes.index[sizes < FEWEST_ROWS]
        for name, sizes in _level_sizes(training).items()
        if (sizes < FEWEST_ROWS).any()
    }


def _small_groups(training: Training) -> list[SmallGroup]:
    if training.has_rows:
        return small_groups(training.sample)
    encoder, _, features = training.coding
    return small_groups_from_moments(encoder, features, training.sizes.n_rows)


def _private_notes(training: Training) -> tuple[Note, ...]:
    """The notes, without what they say about groups of fewer than three rows."""
    kept = []
    for note in training.notes:
        if note.kind == "text_only" and note.text.startswith("Duplicated or aliased"):
            # Before 0.4.0 a note stored no counts, but the columns can be looked up.
            rare = [group.name for group in _small_groups(training)]
            if not any(name in note.text for name in [*rare, *_small_levels(training)]):
                kept.append(note)
        else:
            kept += without_small_cases(note)
    return tuple(kept)


def _level_sizes(training: Training) -> dict[str, pd.Series]:
    """For the response, and each factor or column whose levels the file lists."""
    encoder, response, features = training.coding
    sizes = {response.name: pd.Series(training.sizes.class_sizes, response.classes)}
    restore = encoder.formula.names.restore
    if not training.has_rows:
        # An earlier file: a dummy's mean is its level's share, if rows weigh the same.
        counts = pd.Series(
            features.centre * training.sizes.n_rows, encoder.column_names
        )
        for code, levels in encoder.levels.items():
            dummies = [f"{restore(code)}[T.{level}]" for level in levels[1:]]
            if counts.index.is_unique and set(dummies) <= set(counts.index):
                others = counts[dummies].to_numpy()
                each = np.r_[training.sizes.n_rows - others.sum(), others]
                sizes[restore(code)] = pd.Series(each.round(), levels)
        return sizes
    frame = training.sample.frame
    for name, values in training.sample.factors.items():
        if not name.startswith("hashed("):
            sizes[name] = pd.Series(values).value_counts(sort=False)
    for name in encoder.types.keys() - sizes.keys():
        stand_in = encoder.formula.names.stand_in(name)
        listed = [_private_type(encoder, name, frame).categories]
        for code, learned in encoder.learned.items():
            if stand_in in code:
                listed += [state.get("levels", []) for state in learned.states.values()]
        if any(map(len, listed)) and f"C({name})" not in sizes:
            counts = frame[name].value_counts()
            sizes[name] = counts[counts > 0]
    return sizes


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
    if exposing := [each.name for each in _small_groups(training) if each.holds_values]:
        raise StorageError(
            f"The result cannot be saved with rows=False. In {listing(exposing)}, a "
            f"number is multiplied by a level or flag that fewer than {FEWEST_ROWS} "
            "rows have, so the file would reveal their values. Merge that level with "
            "another, or leave out the term or those rows, and fit again."
        )
    for name, value in encoder.imputation.values.items() if encoder.imputation else ():
        if isinstance(value, str) and value != MISSING_LEVEL and frame is not None:
            if (frame[name] == value).sum() < FEWEST_ROWS:
                refuse_private(
                    f"The column {show(name)} is imputed with one row's own value"
                )


def _private_type(
    encoder: Encoder, name: str, frame: pd.DataFrame | None
) -> ColumnType:
    """Categories that are no levels of the fit go, if new rows can do without them."""
    dtype, formula = encoder.types[name].dtype, encoder.formula
    if not isinstance(dtype, pd.CategoricalDtype):
        return encoder.types[name]
    stand_in, categories = formula.names.stand_in(name), dtype.categories
    uses = [code for code in formula.factors if stand_in in code]
    if all(re.match(rf"((C|factor)\()?{stand_in}($|[,)])", code) for code in uses):
        used = categories[categories.isin(encoder.levels[uses[0]])]
        return ColumnType.of_dtype(pd.CategoricalDtype(used, dtype.ordered))
    # A term that compares ordered categories, or takes their codes, needs them all.
    positional = dtype.ordered or any(".cat." in code for code in uses)
    if frame is not None and not positional:
        categories = categories[categories.isin([*frame[name].unique(), MISSING_LEVEL])]
    if not positional and categories.inferred_type == "string" and frame is not None:
        if (frame[name].value_counts().between(1, FEWEST_ROWS - 1)).any():
            return ColumnType.of_text()
    if len(categories) <= MOST_VALUES:
        return ColumnType.of_dtype(pd.CategoricalDtype(categories, dtype.ordered))
    if positional or categories.inferred_type != "string":
        refuse_private(
            f"The formula computes with the {len(categories):,} categories of "
            f"{show(name)}"
        )
    return ColumnType.of_text()
