"""Read a formula into terms, refusing those that do not mean what they seem to."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from largemargin.design.names import Names, as_typed, needs_backticks
from largemargin.design.namespace import Borrowed, borrow
from largemargin.design.table import missing_column
from largemargin.exceptions import FormulaError, show
from largemargin.runtime.limits import MAX_COLUMNS, check_size

# A term is the product of its factors, each a piece of code over stand-in names.
Term = tuple[str, ...]

_EXAMPLE = 'such as "y ~ x1 + x2"'


@dataclass(frozen=True)
class Formula:
    text: str
    names: Names
    response: str
    terms: tuple[Term, ...]
    borrowed: Borrowed
    # Columns that the user never typed, and that came in through the dot.
    implicit: frozenset[str]

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))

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

    def how_to_drop(self, column: str) -> str:
        if column in self.implicit:
            return f'leave it out with "{self.text.strip()} - {as_typed(column)}"'
        return "leave it out of the formula"


def read_formula(
    text: Any,
    columns: Collection[str],
    n_rows: int,
    variables: Mapping[str, Any],
    reserved: Collection[str] = (),
) -> Formula:
    """Parse `text`. The dot leaves out the response and the `reserved` columns."""
    if not isinstance(text, str):
        raise FormulaError(
            f"formula must be a string, {_EXAMPLE}; got {type(text).__name__}."
        )
    names = Names(tuple(dict.fromkeys(columns)))
    unquoted = names.unquoted(text)
    for name in unquoted:
        # These would parse, as two columns and an operator.
        if re.fullmatch(r"[^\W\d][\w.]*(?:[-/][\w.]+)+", name):
            raise needs_backticks(name)
    try:
        return _read(text, names, n_rows, variables, reserved)
    except FormulaError as error:
        if unquoted := [name for name in unquoted if name not in ("0", "1", ".")]:
            raise needs_backticks(unquoted[0]) from error
        raise


def _read(
    text: str,
    names: Names,
    n_rows: int,
    variables: Mapping[str, Any],
    reserved: Collection[str],
) -> Formula:
    left, tilde, right = names.disguise(text).partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise FormulaError(
            f"The formula {show(text)} needs a response, a ~ and predictors, "
            f"{_EXAMPLE}."
        )
    responses = [term for term in _terms(left, names, []) if term != ("1",)]
    if len(responses) != 1 or len(responses[0]) != 1 or "-" in _top_level(left):
        raise FormulaError(
            f"The left of the formula, {show(names.restore(left).strip())}, must be "
            "one column or one expression, such as I(x > 5)."
        )
    response = responses[0][0]
    taken = {*names.columns_in(response), *reserved}
    dot = [names.stand_in(name) for name in names.columns if name not in taken]
    terms = _terms(right, names, dot)

    if ("1",) not in terms:
        raise FormulaError(
            f"The formula {show(text)} removes the intercept. The method always "
            "fits one, and DBI measures how it moves: drop the '- 1' or '+ 0'."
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
    borrowed = borrow(computed, names, variables, n_rows)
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


def _terms(code: str, names: Names, dot: list[str]) -> list[Term]:
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    context = {"__formulaic_variables_available__": dot}
    # formulaic reads ".-x" as one word.
    code = re.sub(r"(?<![\w.)\]\"'])\.(?![\w.\"'])", " . ", code) if dot else code
    try:
        tree = parser.get_ast(code, context=context)
        _inspect(tree, names, len(dot))
        terms: Any = parser.get_terms(code, context=context)
    except (FormulaicError, SyntaxError, StopIteration) as error:
        reason = names.restore(str(error).split("\n")[0]).rstrip(".")
        raise FormulaError(
            f"Cannot read {show(names.restore(code).strip())} in the formula: "
            f"{reason}. Wrap arithmetic and comparisons in I(...), and put names "
            "with spaces or symbols in backticks."
        ) from error
    return [tuple(factor.expr for factor in term.factors) for term in terms.root]


def _children_first(tree: Any) -> Iterator[Any]:
    """Walk without recursion: a sum of 10,000 terms is 10,000 levels deep."""
    order, pending = [], [tree]
    while pending:
        order.append(node := pending.pop())
        pending.extend(getattr(node, "args", ()))
    return reversed(order)


def _inspect(tree: Any, names: Names, n_dot: int) -> None:
    """Check names and powers, and count the terms before they are written out."""
    count: dict[int, float] = {}
    for node in _children_first(tree):
        if not isinstance(node, ASTNode):
            if node.kind is Token.Kind.NAME and names.column_of(node.token) is None:
                raise FormulaError(
                    missing_column(names.restore(node.token), names.columns)
                )
            count[id(node)] = 1
            continue
        symbol, args = node.operator.symbol, list(node.args)
        sizes = [count[id(arg)] for arg in args]
        tokens = [arg.token if isinstance(arg, Token) else None for arg in args]
        if symbol in ("**", "^"):
            power = tokens[1] or ""
            if sizes[0] == 1 and getattr(args[0], "args", True):
                raise _silent_power(names.restore(tokens[0] or "x"), symbol, power)
            size = sizes[0] ** min(int(power), 20) if power.isdigit() else 1
        elif symbol in ("*", ":"):
            if tokens[0] is not None and tokens[0] == tokens[1]:
                base = names.restore(tokens[0])
                raise _silent_power(base, symbol, base)
            size = sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
        else:
            size = n_dot if symbol == "." else sum(sizes[: 1 if symbol == "-" else 2])
        count[id(node)] = size
        check_size(
            size - 1,
            MAX_COLUMNS,
            "The number of terms in the formula",
            "Use fewer columns or interactions.",
        )


def _silent_power(base: str, symbol: str, right: str) -> FormulaError:
    power = right if symbol in ("**", "^") else "2"
    general = "" if (base, power) == ("x", "2") else " (a square is I(x**2))"
    return FormulaError(
        f"In a formula {base}{symbol}{right} means just {base}: {symbol} crosses "
        f"terms. For a power, write I({base}**{power}){general}."
    )
