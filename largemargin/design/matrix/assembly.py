"""Multiply evaluated factors out into the design's named columns."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as FormulaicTerm

from largemargin.design.table.column_types import codes_in
from largemargin.design.terms.expansion import Term
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.factors import Evaluated
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import STAND_IN
from largemargin.exceptions import FormulaError, listing
from largemargin.runtime.arrays import Matrix

_Block = tuple[Matrix, list[str]]


@dataclass(frozen=True, eq=False)
class Assembly:
    formula: Formula
    # Numeric columns used only as they are. They skip formulaic, for speed.
    direct: dict[str, str]
    levels: dict[str, pd.Index]
    evaluated: dict[str, Evaluated]

    def widths(self, learned: dict[str, Learned]) -> list[list[int]]:
        """For each term, the most columns that each of its factors can have."""
        widths = dict.fromkeys(self.direct, 1)
        for code, factor in self.evaluated.items():
            widths[code] = len(factor.values) if type(factor.values) is dict else 1
        for code, levels in self.levels.items():
            widths[code] = max(len(levels), learned[code].width)
        return [[widths[code] for code in term] for term in self.formula.terms]

    def needs_contrasts(self, code: str) -> bool:
        """Whether formulaic codes a factor, for which it makes a square matrix."""
        is_plain = re.fullmatch(rf"(C|factor)\({STAND_IN.pattern}\)", code)
        if is_plain and not self.formula.borrowed.keys() & {"C", "factor"}:
            return code in self.formula.crossed
        return code in self.formula.crossed or self.evaluated[code].declared_factor

    def build(self, frame: pd.DataFrame) -> tuple[Matrix, list[str], list[int]]:
        """The design, its columns' names, and how many columns each term has."""
        terms, columns = self.formula.terms, list(self.direct.values())
        direct = frame[columns].to_numpy(float)
        if len(columns) == len(terms):
            return direct.copy(order="C"), distinct(columns), [1] * len(terms)
        blocks: dict[Term, _Block] = {
            (code,): (direct[:, at : at + 1], [name])
            for at, (code, name) in enumerate(self.direct.items())
        }
        for code in self.levels:
            if not self.needs_contrasts(code):
                blocks[(code,)] = self._dummies(code)
        for code in self.evaluated.keys() - self.formula.crossed:
            factor, name = self.evaluated[code], self.formula.names.restore(code)
            is_one_number = isinstance(factor.values, pd.Series) and not factor.metadata
            if is_one_number and code not in self.levels:
                blocks[(code,)] = factor.numbers(), [name]
            elif (
                type(factor.values) is dict
                and "rank1" in factor.values
                and not factor.metadata
            ):
                blocks[(code,)] = (
                    factor.numbers(),
                    [f"{name}[{key}]" for key in factor.values],
                )
        if rest := [term for term in terms if term not in blocks]:
            blocks |= self._with_formulaic(rest, len(frame))
        values, names = zip(*(blocks[term] for term in terms), strict=True)
        x = np.empty((len(frame), sum(map(len, names))))
        np.concatenate(values, axis=1, out=x)
        return x, distinct(list(chain(*names))), list(map(len, names))

    def by_term(self, frame: pd.DataFrame) -> dict[Term, Matrix]:
        x, _, widths = self.build(frame)
        ends = np.cumsum(widths).tolist()
        return {
            term: x[:, end - width : end]
            for term, end, width in zip(self.formula.terms, ends, widths, strict=True)
        }

    def _dummies(self, code: str) -> _Block:
        """Treatment contrasts as formulaic gives them, without its overhead."""
        name, levels = self.formula.names.restore(code), self.levels[code]
        codes = codes_in(levels, self.evaluated[code].series)
        columns = codes[:, None] == np.arange(1, len(levels))
        return columns, [f"{name}[T.{level}]" for level in levels[1:]]

    def _with_formulaic(self, wanted: list[Term], n_rows: int) -> dict[Term, _Block]:
        """Transforms, contrasts and interactions: each term's columns and names."""
        terms = [FormulaicTerm([Factor("1", eval_method="literal")])] + [
            FormulaicTerm([Factor(code, eval_method="lookup") for code in term])
            for term in wanted
        ]
        spec = ModelSpec(SimpleFormula(terms), na_action="ignore", output="numpy")
        values = {
            code: self.evaluated[code].for_formulaic(self.levels.get(code))
            for code in set(chain(*wanted))
        }
        restore = self.formula.names.restore
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                built = spec.get_model_matrix(pd.DataFrame(index=range(n_rows)), values)
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            raise FormulaError(
                f"The factors {listing(map(restore, self.levels))} cannot be coded as "
                f"the formula asks: {restore(str(error)).split('. They are')[0]}"
            ) from error
        names = [list(map(restore, t.columns)) for t in built.model_spec.structure]
        ends = np.cumsum([len(each) for each in names])
        parts = np.split(np.asarray(built, dtype=float), ends[:-1], axis=1)
        return dict(zip(wanted, zip(parts[1:], names[1:], strict=True), strict=True))


def distinct(names: list[str]) -> list[str]:
    """Number any repeats, so that each coefficient has its own label."""
    seen = Counter(["Intercept"])
    labels = []
    for name in names:
        labels.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return labels
