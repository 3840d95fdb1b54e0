"""Multiply one side of a formula out into terms.

formulaic parses. Its own expansion recurses once for each written term, and forms
a power of k terms in k**power steps, so that is done here.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from largemargin.design.table.reading import missing_columns
from largemargin.design.terms.budget import STEP, Budget
from largemargin.design.terms.from_r import syntax_hint
from largemargin.design.terms.names import Names
from largemargin.exceptions import FormulaError, show
from largemargin.runtime.limits import MAX_COLUMNS, check_size

# A term is the product of its factors, each a piece of code over stand-in names.
Term = tuple[str, ...]
# By their sets of factors, since a:b is b:a.
_Terms = dict[frozenset[str], Term]

CURVED_DOT = re.compile(r"(?<![\w.])s\(\s*\.\s*\)")
DOT = re.compile(r"(?<![\w.)\]\"'`])\.(?![\w.\"'`])")


def expand(
    code: str,
    names: Names,
    dot: list[str],
    curved: Collection[str] = (),
    budget: Budget | None = None,
) -> list[Term]:
    """``s(.)`` is the `dot`, with a curve of each column that is `curved`."""
    code = CURVED_DOT.sub("s(...)", code)
    shown = show(names.restore(code).strip().replace("s(...)", "s(.)"))
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        # formulaic reads ".-x" as one word.
        tree = parser.get_ast(DOT.sub(" . ", code).strip() if dot else code.strip())
    except (FormulaicError, SyntaxError, StopIteration, RecursionError) as error:
        if bar := re.search(r"(?<![\w.])\([^()|]*\|\|?\s*([^()|]+)\)", code):
            cluster = (names.columns_in(bar[1]) or [bar[1]])[-1]
            raise FormulaError(
                f"Cannot read {shown}: {names.restore(bar[0])} is a random effect. "
                f"Leave it out, and allow for the clusters with groups={cluster!r}."
            ) from error
        if hint := syntax_hint(code):
            raise FormulaError(f"Cannot read {shown} in the formula. {hint}") from error
        reason = names.restore(str(error).split("\n")[0]).rstrip(".")
        raise _unreadable(shown, reason) from error
    nodes = _children_first(tree)
    words = (n.token for n in nodes if getattr(n, "kind", None) is Token.Kind.NAME)
    if unknown := [word for word in words if not names.starts_with_column(word)]:
        raise FormulaError(
            missing_columns(list(map(names.restore, unknown)), names.columns)
        )
    stack: list[_Terms] = []
    curves = {column: f"s({column})" for column in curved}
    for node in nodes:
        if isinstance(node, ASTNode):
            _refuse_silent_power(node, names)
            sides = [stack.pop() for _ in node.args][::-1]
            if node.operator.symbol == "-" and len(sides) == 2:
                # Taking x out of s(.) takes out its curve.
                sides[1] |= _collect(
                    tuple(curves.get(c, c) for c in term) for term in sides[1].values()
                )
            stack.append(_combine(node.operator.symbol, sides, dot, shown))
        elif node.token == "s(...)":
            stack.append(_collect((curves.get(column, column),) for column in dot))
        else:
            stack.append(_collect([(node.token,)]))
        # A sum only moves its right side. Any other step makes all of its terms.
        is_sum = isinstance(node, ASTNode) and node.operator.symbol in ("+", "-")
        if budget and not is_sum:
            budget.spend(STEP / 20 * len(stack[-1]), "very many terms")
    return list(stack[0].values())


def _unreadable(shown: str, reason: str) -> FormulaError:
    return FormulaError(
        f"Cannot read {shown} in the formula: {reason}. Wrap arithmetic and "
        "comparisons in I(...), and put names with spaces or symbols in backticks."
    )


def _children_first(tree: Any) -> list[Any]:
    """Walk without recursion: a sum of 10,000 terms is 10,000 levels deep."""
    order, pending = [], [tree]
    while pending:
        order.append(node := pending.pop())
        pending.extend(getattr(node, "args", ()))
    return order[::-1]


def _collect(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return found


def _check_count(count: int) -> None:
    what = "The number of terms in the formula"
    remedy = "Use fewer columns or interactions."
    check_size(count - 1, MAX_COLUMNS, what, remedy)


def _crossed(left: Iterable[Term], right: Collection[Term]) -> Iterator[Term]:
    return (tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _combine(symbol: str, sides: list[_Terms], dot: list[str], shown: str) -> _Terms:
    if symbol == ".":
        return _collect((code,) for code in dot)
    if len(sides) == 1:
        return {} if symbol == "-" else sides[0]
    left, right = sides[::-1] if symbol == "in" else sides
    if symbol == "+":
        _check_count(len(left) + len(right.keys() - left.keys()))
        left.update({key: term for key, term in right.items() if key not in left})
    elif symbol == "-":
        for key in right:
            left.pop(key, None)
    elif symbol in ("/", "in"):
        outer = tuple(dict.fromkeys(chain(*left.values())))
        return _collect(chain(left.values(), _crossed([outer], right.values())))
    elif symbol in ("*", ":"):
        _check_count(len(left) * len(right))
        alone = [*left.values(), *right.values()] if symbol == "*" else []
        return _collect(chain(alone, _crossed(left.values(), right.values())))
    elif symbol in ("**", "^"):
        power = "".join(chain(*right.values()))
        if not power.isdigit() or int(power) < 1:
            raise _unreadable(shown, f"{symbol} needs a whole number above 0 after it")
        base, orders = list(left.values()), range(1, min(int(power), len(left), 20) + 1)
        _check_count(sum(math.comb(len(base), order) for order in orders))
        for _ in orders[1:]:
            left = _collect(_crossed(left.values(), base))
    else:
        raise _unreadable(shown, f"{symbol} is not allowed in that position")
    return left


def _refuse_silent_power(node: Any, names: Names) -> None:
    symbol = node.operator.symbol
    if symbol not in ("**", "^", "*", ":"):
        return
    left, right = (getattr(arg, "token", None) for arg in node.args)
    if left is not None and (symbol in ("**", "^") or left == right):
        raise _silent_power(names.restore(left), symbol, names.restore(right or ""))


def _silent_power(base: str, symbol: str, right: str) -> FormulaError:
    if base == "s(...)":
        return FormulaError(
            "Crossing every two curves of s(.) would make very many columns. Write "
            "s(.), and pass interactions=True to average_classifiers, which finds the "
            "pairs that matter."
        )
    power = right if symbol in ("**", "^") else "2"
    general = "" if (base, power) == ("x", "2") else " (a square is I(x**2))"
    return FormulaError(
        f"In a formula {base}{symbol}{right} means just {base}: {symbol} crosses "
        f"terms. For a power, write I({base}**{power}){general}."
    )
