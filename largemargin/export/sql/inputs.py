"""A model's predictors in SQL: read from the user's table, and imputed as in Python."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.special import rounded_codes
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.columns import Column, read_column
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.values import Value
from largemargin.runtime.aliases import Label


class Inputs:
    def __init__(self, encoder: Encoder, steps: Steps) -> None:
        self._encoder, self._steps = encoder, steps
        self._fills = encoder.imputation.values if encoder.imputation else {}
        self._columns: dict[str, Column] = {}
        # For each column that a term computes with: a condition for a row to be scored.
        self.conditions: dict[str, Sql] = {}

    def is_missing(self, name: str) -> Sql:
        return self._read(name).is_missing

    def is_among(self, name: str, codes: Sequence[float]) -> Sql:
        """Whether the column holds one of these special codes, exact or rounded."""
        rounded = [
            value
            for value, sources in self._rounded_codes(name).items()
            if len(sources) == 1 and sources[0] in codes
        ]
        return self._holds(name, [*codes, *rounded])

    def _holds(self, name: str, values: Iterable[float]) -> Sql:
        column = self._read(name)
        return sql.among(column.value, list(map(column.constant, values)))

    def _rounded_codes(self, name: str) -> dict[float, list[float]]:
        special = self._encoder.special
        return rounded_codes(special.codes.get(name, ())) if special else {}

    def _ambiguous_codes(self, name: str) -> list[float]:
        """The values to which a 4-byte float rounds several special codes."""
        return [v for v, codes in self._rounded_codes(name).items() if len(codes) > 1]

    def plain_number(self, name: str) -> Sql:
        """For a term that is the column itself, where NULL spreads with no help."""
        return self._filled(name)

    def get(self, name: str, imputed: bool = True) -> Value:
        column, filled = self._read(name), self._steps.named(self._filled(name))
        trained = self._encoder.types[name]
        self.conditions[name] = (
            sql.among(filled, list(map(column.constant, trained.categories)))
            if trained.kind == "categories"
            else sql.negation(sql.is_null(filled))
        )
        value = filled if imputed else self._steps.named(self._amount(name))
        return column.typed._replace(sql=value)

    def faults(self) -> Iterator[tuple[Sql, str]]:
        """Each condition under which a column leaves a row unscored, and its words."""
        for name, column in self._columns.items():
            if name not in self._fills:
                yield column.is_missing, f"{name}: missing"
            if ambiguous := self._ambiguous_codes(name):
                yield self._holds(name, ambiguous), f"{name}: ambiguous special code"
            is_unread = sql.is_null(self._filled(name))
            yield is_unread, f"{name}: cannot be read as {column.expected}"
            if self._encoder.types[name].kind == "categories":
                yield sql.negation(self.conditions[name]), f"{name}: unknown level"

    def _filled(self, name: str) -> Sql:
        column = self._read(name)
        if name not in self._fills:
            return self._amount(name)
        fill = column.constant(self._fills[name])
        return sql.case([(column.is_missing, fill)], self._amount(name))

    def _amount(self, name: str) -> Sql:
        """The column, with the typical amount in place of any special code."""
        column, special = self._read(name), self._encoder.special
        if special is None or name not in special.codes:
            return column.value
        is_code = self.is_among(name, special.codes[name])
        branches = [(is_code, column.constant(special.fills[name]))]
        if ambiguous := self._ambiguous_codes(name):
            branches.append((self._holds(name, ambiguous), sql.number(np.nan)))
        return sql.case(branches, column.value)

    def _read(self, name: str) -> Column:
        if name not in self._columns:
            trained, levels, constants = self._encoder.types[name], [], []
            if trained.kind == "text":
                levels, constants = self._levels(name), self._constants(name)
            self._columns[name] = read_column(
                self._steps, name, trained, levels, constants
            )
        return self._columns[name]

    def _levels(self, name: str) -> list[Label]:
        """Those of the column, if it is a factor in the formula."""
        stand_in = self._encoder.formula.names.stand_in(name)
        for code, levels in self._encoder.levels.items():
            if re.match(rf"{stand_in}$|(C|factor)\({stand_in}[,)]", code):
                return list(levels)
        return []

    def _constants(self, name: str) -> list[str]:
        """All text in the terms that compute with the column."""
        encoder, found = self._encoder, []
        stand_in = encoder.formula.names.stand_in(name)
        for code in (code for code in encoder.formula.computed if stand_in in code):
            found += [encoder.levels.get(code), encoder.learned[code].summaries]
            for node in ast.walk(ast.parse(code, mode="eval")):
                if isinstance(node, ast.Constant):
                    found.append(node.value)
                elif isinstance(node, ast.Name):
                    found.append(encoder.formula.borrowed.get(node.id))
        return _texts_in(found)


def _texts_in(value: object) -> list[str]:
    if isinstance(value, Mapping | pd.Series):
        value = list(value.items())
    if isinstance(value, np.ndarray | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return [text for each in value for text in _texts_in(each)]
    return [value] if isinstance(value, str) else []
