"""Read a formula into terms, refusing those that do not mean what they seem to."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from largemargin.design.table.counts import counted_columns
from largemargin.design.table.reading import Table
from largemargin.design.terms.budget import Budget
from largemargin.design.terms.curves import is_time
from largemargin.design.terms.expansion import CURVED_DOT, DOT, Term, expand
from largemargin.design.terms.names import (
    Names,
    as_typed,
    needs_backticks,
    split_formula,
)
from largemargin.design.terms.namespace import Borrowed, borrow
from largemargin.exceptions import FormulaError, show

_EXAMPLE = 'such as "y ~ x1 + x2"'


@dataclass(frozen=True)
class Formula:
    text: str
    names: Names
    response: str
    terms: tuple[Term, ...]
    borrowed: Borrowed
    # Columns that the user never typed, and that came in through the dot.
    implicit: frozenset[str] = frozenset()
    # False for one from a file, unless the user vouches for it.
    trusted: bool = True

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @cached_property
    def factor_set(self) -> set[str]:
        return set(self.factors)

    @cached_property
    def computed(self) -> list[str]:
        """The factors that are more than a column."""
        return [code for code in self.factors if self.names.column_of(code) is None]

    @cached_property
    def crossed(self) -> set[str]:
        return {code for term in self.terms if term[1:] for code in term}

    @cached_property
    def predictors(self) -> list[str]:
        return self.names.columns_in(" ".join(self.factors))

    @property
    def response_columns(self) -> list[str]:
        return self.names.columns_in(self.response)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.response_columns, *self.predictors]))

    @property
    def written_out(self) -> str:
        """The formula's text, made from its terms."""
        terms = " + ".join(":".join(term) for term in self.terms)
        return self.names.typed(f"{self.response} ~ {terms}")

    def budget(self, n_rows: int, n_columns: int = 1) -> Budget | None:
        """What encoding so many rows may cost, or None if there is no limit."""
        return None if self.trusted else Budget(n_rows, n_columns)

    def how_to_drop(self, *columns: str) -> str:
        them = "them" if columns[1:] else "it"
        less = "".join(f" - {as_typed(column)}" for column in columns)
        left, _, right = split_formula(self.text.strip())
        stand_ins = set(map(self.names.stand_in, columns))
        if (
            CURVED_DOT.search(right)
            and set(columns) <= self.implicit
            and not self.crossed
        ):
            return f'leave {them} out with "{left}~{right}{less}"'
        if not stand_ins & self.crossed and stand_ins <= self.factor_set:
            if set(columns) <= self.implicit or columns[1:]:
                return f'leave {them} out with "{left}~{right}{less}"'
        elif set(columns) <= self.implicit:
            right = re.sub(
                f"{CURVED_DOT.pattern}|{DOT.pattern}",
                lambda dot: f"({dot[0]}{less})",
                right,
            )
            return f'leave {them} out with "{left}~{right}"'
        return f"leave {them} out of the formula"

    def as_factor(self, name: str) -> str:
        """Advice on taking a column, or a computed term, for a factor."""
        if name not in self.implicit:
            return (
                f"write C({as_typed(name) if name in self.names.columns else name}) in "
                "its place"
            )
        return f'write "{self.text.strip()} - {as_typed(name)} + C({as_typed(name)})"'


def read_formula(
    text: object,
    table: Table,
    variables: Mapping[str, Any],
    reserved: Collection[str],
) -> Formula:
    """Parse `text`. The dot leaves out the response and the `reserved` columns."""
    if not isinstance(text, str):
        raise FormulaError(
            f"formula must be a string, {_EXAMPLE}; got {type(text).__name__}."
        )
    names = Names(tuple(dict.fromkeys(table.names)))
    unquoted = names.unquoted(text)
    for name in unquoted:
        # These would parse, as two columns and an operator.
        if re.fullmatch(r"[^\W\d][\w.]*(?:[-/][\w.]+)+", name):
            raise needs_backticks(name)
    try:
        return _read(text, names, table, variables, reserved)
    except FormulaError as error:
        if unquoted := [name for name in unquoted if name not in ("0", "1", ".")]:
            raise needs_backticks(unquoted[0]) from error
        raise


def _read(
    text: str,
    names: Names,
    table: Table,
    variables: Mapping[str, Any],
    reserved: Collection[str],
) -> Formula:
    disguised = names.disguise(text)
    left, tilde, right = split_formula(disguised)
    if not tilde and disguised.count("(") != disguised.count(")"):
        # The parser will name the bracket, which is the more useful error.
        left, tilde, right = disguised.partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise FormulaError(
            f"The formula {show(text)} needs a response, a ~ and predictors, "
            f"{_EXAMPLE}."
        )
    responses = [term for term in expand(left, names, []) if term != ("1",)]
    if len(responses) != 1 or len(responses[0]) != 1 or "-" in _top_level(left):
        raise FormulaError(
            f"The left of the formula, {show(names.restore(left).strip())}, must be "
            "one column or one expression, such as I(x > 5). For counts of successes "
            "and failures, write cbind(yes, no)."
        )
    response = responses[0][0]
    counted = counted_columns(names.column_of(response) or "")
    taken = {*names.columns_in(response), *counted, *reserved}
    dot = [names.stand_in(name) for name in names.columns if name not in taken]
    curved = []
    if CURVED_DOT.search(right):
        if callable(variables.get("s")):
            raise FormulaError(
                "s(.) makes curves, but s is also a function of your own. Rename that."
            )
        dotted = table.columns(names.columns_in(" ".join(dot)), {})
        curved = [
            names.stand_in(name)
            for name, column in dotted.items()
            if (column.dtype.kind in "iuf" or is_time(column)) and column.nunique() > 2
        ]
    terms = expand(right, names, dot, curved)

    if ("1",) not in terms:
        raise FormulaError(
            f"The formula {show(text)} removes the intercept. Every fit has one, "
            "because DBI measures how it moves. Leave out the '- 1' or '+ 0'."
        )
    terms = sorted((term for term in terms if term != ("1",)), key=len)
    if not terms:
        raise FormulaError(
            f"The formula {show(text)} has no predictors, so there is no boundary "
            "to fit. Add at least one."
        )
    if any(response in term for term in terms):
        raise FormulaError(
            f"The response {show(names.restore(response))} is also a predictor. "
            "Remove it from the right of the formula."
        )
    factors = dict.fromkeys([response, *(code for term in terms for code in term)])
    computed = [code for code in factors if names.column_of(code) is None]
    borrowed = borrow(computed, names, variables, len(table))
    for code in computed:
        if not names.columns_in(code):
            raise FormulaError(
                f"The term {names.restore(code)} uses no column of the data. To "
                "scale a column, write I(2 * x)."
            )
    implicit = frozenset(names.columns) - frozenset(names.columns_in(right))
    return Formula(text, names, response, tuple(terms), borrowed, implicit)


def _top_level(code: str) -> str:
    return re.sub(r"[({].*[)}]", "", code)
