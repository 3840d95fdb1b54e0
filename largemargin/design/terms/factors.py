"""Evaluate one factor of a formula: a column, or code over columns."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from largemargin.design.checks.text_checks import refuse_disguised_text
from largemargin.design.table.column_types import (
    MISSING_LEVEL,
    Dtype,
    Kind,
    codes_in,
    indexable,
    kind_of,
    plain_column,
)
from largemargin.design.terms.budget import Budget
from largemargin.design.terms.curves import PLAIN_CURVES, CurveStyle
from largemargin.design.terms.expression import Computation, Learned
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import LEVEL_MASK
from largemargin.exceptions import DataError, FormulaError, InputError, listing
from largemargin.runtime.arrays import Matrix, Vector


@dataclass(frozen=True)
class Evaluated:
    """A factor's values: a Series, or named columns of numbers such as a spline's."""

    values: pd.Series | dict[Any, Any]
    # What formulaic attached: contrasts for C(x), column formats for bs(x).
    metadata: Any = None

    @property
    def declared_factor(self) -> bool:
        return self.metadata is not None and (
            self.metadata.kind is Factor.Kind.CATEGORICAL
        )

    @property
    def series(self) -> pd.Series:
        assert isinstance(self.values, pd.Series)
        return self.values

    @cached_property
    def kind(self) -> Kind:
        if isinstance(self.values, dict):
            return "numbers"
        if (
            isinstance(self.values.dtype, pd.CategoricalDtype)
            and (self.values.array.codes >= 0).any()
        ):
            return "categories"
        if self.declared_factor or self.values.isna().all():
            return "categories" if self.declared_factor else "numbers"
        return kind_of(self.values.dropna())

    def numbers(self) -> Matrix:
        if isinstance(self.values, dict):
            return np.column_stack(list(self.values.values())).astype(float)
        return self.values.to_numpy(float, na_value=np.nan)[:, None]

    def take(self, rows: Any) -> "Evaluated":
        if isinstance(self.values, dict):
            return replace(self, values={k: v[rows] for k, v in self.values.items()})
        return replace(self, values=self.values.iloc[rows].reset_index(drop=True))

    def equals(self, other: "Evaluated") -> bool:
        if "numbers" not in (self.kind, other.kind):
            return self.series.tolist() == other.series.tolist()
        if self.kind != other.kind or self.numbers().shape != other.numbers().shape:
            return False
        rough = 1e-5 if getattr(other.values, "dtype", None) == np.float32 else 1e-9
        noise = 1e-12 * np.nanmax(np.abs(other.numbers()), initial=1.0)
        return np.allclose(self.numbers(), other.numbers(), rough, noise, True)

    def levels(self) -> pd.Index:
        """The levels that occur, in categorical or sorted order."""
        values = pd.Categorical(indexable(self.series))
        levels, used = values.categories, np.unique(values.codes[values.codes >= 0])
        levels = levels if len(used) == len(levels) else levels[used]
        if levels.dtype.kind == "O" and MISSING_LEVEL in levels:
            # Last, so that it is never the reference.
            return levels.drop(MISSING_LEVEL).append(pd.Index([MISSING_LEVEL]))
        if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all():
            whole = levels.astype("int64")
            return whole if (whole == levels).all() else levels
        return levels

    def for_formulaic(self, levels: pd.Index | None) -> Any:
        values: Any = self.values
        if levels is not None:
            masked = [
                LEVEL_MASK + level if str(level).startswith("__") else level
                for level in levels
            ]
            codes = codes_in(levels, self.series)
            values = pd.Series(pd.Categorical.from_codes(codes, masked))
        elif not isinstance(values, dict):
            values = self.numbers()[:, 0]
        if self.metadata is None:
            return values
        return FactorValues(values, metadata=self.metadata)


def learn_factor(
    code: str, formula: Formula, frame: pd.DataFrame, style: CurveStyle = PLAIN_CURVES
) -> tuple[Evaluated, Learned]:
    """Evaluate on the training rows."""
    names, learned = formula.names, Learned(curve_style=style)
    if (column := names.column_of(code)) is not None:
        return Evaluated(frame[column]), learned
    for name in names.columns_in(code):
        if (dtype := frame[name].dtype).kind in "biuf":
            # Small integers would wrap around, and have float16 logarithms.
            small = dtype.kind in "iu" and frame[name].max() < 2**63
            learned.dtypes[name] = np.dtype(np.int64) if small else dtype
    columns = _inputs(code, formula, frame, learned)
    whole = _compute(code, formula, columns, learned, formula.budget(len(frame)), True)
    # An opaque term must give every row, alone, the value that it had among all.
    rows = slice(None) if learned.opaque else slice(-1, None)
    try:
        again = evaluate(code, formula, frame.iloc[rows], learned, whole.take(rows))
        learned.repeatable = again.equals(whole.take(rows))
    except (InputError, ValueError):
        learned.repeatable = False
    return whole, learned


def evaluate(
    code: str,
    formula: Formula,
    frame: pd.DataFrame,
    learned: Learned,
    expected: Evaluated | None = None,
    budget: Budget | None = None,
) -> Evaluated:
    """Evaluate on new rows, such that no row can have a say in another's value.

    An opaque term is shown each distinct row alone. That stops early at a row
    that is not as `expected`. Terms that are evaluated together share a `budget`.
    """
    if (column := formula.names.column_of(code)) is not None:
        return Evaluated(frame[column])
    frame = frame[formula.names.columns_in(code)].reset_index(drop=True)
    # Rows that fit the training dtypes are computed in them, whatever the others hold.
    keys = [_fits(frame[name], dtype) for name, dtype in learned.dtypes.items()]
    keys += [frame[name] for name in frame] if learned.opaque else []
    sets = (
        list(
            frame.groupby(
                keys, sort=False, observed=True, dropna=False
            ).indices.values()
        )
        if keys
        else [np.arange(len(frame))]
    )
    parts, budget = [], budget or formula.budget(len(frame))
    for rows in sets:
        # Twice, since some functions make a scalar of a single row.
        shown = rows[[0, 0]] if learned.opaque else rows
        columns = _inputs(code, formula, frame, learned, shown)
        part = _compute(code, formula, columns, learned, budget)
        parts.append(part.take(np.zeros(len(rows), int)) if learned.opaque else part)
        if (
            expected
            and len(parts).bit_count() == 1
            and not parts[-1].equals(expected.take(rows))
        ):
            raise ValueError("The term depends on other rows.")
    return (
        parts[0]
        if len(parts) == 1
        else _joined(parts).take(np.argsort(np.concatenate(sets)))
    )


def why_unrepeatable(terms: list[str]) -> str:
    return (
        f"On each row, {listing(terms)} depends on the other rows, so the fit cannot "
        "predict new data. Write summaries such as x.mean() in the formula itself, "
        "where they are learned, or add the values to the data as a column."
    )


def _fits(column: Any, dtype: Dtype) -> Vector:
    values = np.asarray(column)
    if dtype.kind == "f" or values.dtype.kind not in "biuf":
        return np.full(len(values), values.dtype.kind in "biuf")
    with np.errstate(invalid="ignore"):
        return values.astype(dtype) == values


def _inputs(
    code: str,
    formula: Formula,
    frame: pd.DataFrame,
    learned: Learned,
    rows: Any = slice(None),
) -> dict[str, pd.Series]:
    """Copies, since the caller's function may write to its argument."""
    columns = {}
    for name in formula.names.columns_in(code):
        column, dtype = frame[name], learned.dtypes.get(name)
        values = column.array[rows]
        if dtype is not None and column.dtype.kind in "biuf":
            values = np.asarray(values)
            values = values.astype(dtype if _fits(values, dtype).all() else float)
        columns[name] = pd.Series(
            values, dtype=column.dtype if dtype is None else None, copy=True
        )
    return columns


def _compute(
    code: str,
    formula: Formula,
    columns: dict[str, pd.Series],
    learned: Learned,
    budget: Budget | None,
    learn: bool = False,
) -> Evaluated:
    names, n_rows = formula.names, len(next(iter(columns.values())))
    stand_ins = {names.stand_in(name): values for name, values in columns.items()}
    given = {**formula.borrowed, **stand_ins}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = Computation(code, given, learned, n_rows, learn, budget).result()
    except InputError:
        raise
    except Exception as error:
        for name, values in columns.items():
            if learn and not values.hasnans and kind_of(values) == "text":
                refuse_disguised_text(
                    name, values, formula.how_to_drop(name), formula.as_factor(name)
                )
        raise FormulaError(
            f"The term {names.restore(code)} cannot be computed from "
            f"{listing(columns)}: {names.restore(str(error))}"
        ) from error
    return unpack(result, names.restore(code), n_rows)


def _joined(parts: list[Evaluated]) -> Evaluated:
    first = parts[0]
    if not isinstance(first.values, dict):
        series = pd.concat([part.series for part in parts], ignore_index=True)
        return Evaluated(plain_column(series, "a term"), first.metadata)
    if any(list(part.values) != list(first.values) for part in parts):
        raise DataError("A term gives different columns for different rows.")
    columns = {
        key: np.concatenate([p.values[key] for p in parts]) for key in first.values
    }
    return Evaluated(columns, first.metadata)


def unpack(result: Any, term: str, n_rows: int) -> Evaluated:
    """What a term's code gave, as a Series or as named columns of numbers."""
    metadata = None
    if isinstance(result, FactorValues):
        metadata = result.__formulaic_metadata__
    values = result.__wrapped__ if metadata else result
    if isinstance(values, dict) or np.ndim(values) == 2:
        if not isinstance(values, dict | pd.DataFrame):
            result = result if metadata else np.asarray(values)
        columns = {key: np.asarray(each) for key, each in as_columns(result).items()}
        if all(
            c.shape == (n_rows,) and c.dtype.kind in "biuf" for c in columns.values()
        ):
            return Evaluated(columns, metadata)
    elif np.shape(values) == (n_rows,):
        series = pd.Series(values).reset_index(drop=True)
        return Evaluated(plain_column(series, term), metadata)
    raise DataError(
        f"The term {term} must give one value, or one row of numbers, for each of "
        f"the {n_rows:,} rows."
    )
