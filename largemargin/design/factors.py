"""Evaluate one factor of a formula: a column, or code over columns."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns
from formulaic.utils.stateful_transforms import stateful_eval

from largemargin.design.column_types import Kind, codes_in, kind_of, plain_column
from largemargin.design.formula import Formula
from largemargin.design.names import LEVEL_MASK
from largemargin.design.namespace import BUILT_IN
from largemargin.design.text_checks import refuse_disguised_text
from largemargin.exceptions import DataError, FormulaError, listing
from largemargin.runtime.arrays import Matrix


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

    @property
    def kind(self) -> Kind:
        if isinstance(self.values, dict):
            return "numbers"
        if self.declared_factor or self.values.isna().all():
            return "categories" if self.declared_factor else "numbers"
        return kind_of(self.values.dropna())

    def numbers(self) -> Matrix:
        if isinstance(self.values, dict):
            return np.column_stack(list(self.values.values())).astype(float)
        return self.values.to_numpy(float, na_value=np.nan)[:, None]

    def levels(self) -> pd.Index:
        """The levels that occur, in categorical or sorted order."""
        levels = pd.Categorical(self.series).remove_unused_categories().categories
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


def evaluate(
    code: str, formula: Formula, frame: pd.DataFrame, state: dict[str, Any]
) -> Evaluated:
    """Evaluate on rows without gaps. Stateful transforms fill or reuse `state`."""
    names = formula.names
    if (column := names.column_of(code)) is not None:
        return Evaluated(frame[column])
    term, inputs = names.restore(code), names.columns_in(code)
    # Floats, since integer arithmetic overflows in silence; copies, since the
    # caller's function may write to its argument.
    columns = {
        names.stand_in(name): frame[name].astype(float)
        if frame[name].dtype.kind in "iuf"
        else frame[name].copy()
        for name in inputs
    }
    variables = {**BUILT_IN, **formula.borrowed, **columns}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = stateful_eval(code, variables, None, state, ModelSpec(formula=[]))
    except Exception as error:
        for name in inputs:
            if kind_of(frame[name]) == "text":
                refuse_disguised_text(name, frame[name], formula.how_to_drop(name))
        raise FormulaError(
            f"The term {term} cannot be computed from {listing(inputs)}: "
            f"{names.restore(str(error))}"
        ) from error
    return _unpack(result, term, len(frame))


def _unpack(result: Any, term: str, n_rows: int) -> Evaluated:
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
