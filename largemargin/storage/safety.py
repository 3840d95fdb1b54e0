"""What a stored formula may hold, if it is to be run without trust."""

import ast
from collections.abc import Collection
from typing import cast

import numpy as np

from largemargin.design.names import STAND_IN
from largemargin.design.operations import ACCESSOR_METHODS, METHODS

_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Attribute, ast.Load),
    *(ast.Constant, ast.List, ast.Tuple, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.cmpop, ast.unaryop),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr),
)
_FUNCTIONS = {
    *("C", "I", "factor", "hashed", "bs", "cc", "cr", "cs", "poly"),
    *("center", "scale", "standardize", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *("exp", "exp2", "exp10", "log", "log2", "log10", "log1p", "sqrt", "sin", "cos"),
    *("abs", "round", "int", "float", "bool", "str"),
}
_SUMMARIES = {"mean", "median", "quantile", "std", "var", "min", "max", "sum"}
_IN_MODULES = {
    "np": {
        *(name for name, value in vars(np).items() if isinstance(value, np.ufunc)),
        *("clip", "digitize", "isclose", "isin", "round", "select", "where"),
        *("e", "pi", "inf", "nan", "percentile", *_SUMMARIES),
    },
    "pd": {"cut", "qcut", "get_dummies"},
    "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS", "custom"},
}
# Given a string, apply calls the method of that name, whatever it is.
_METHODS = (METHODS | ACCESSOR_METHODS | _SUMMARIES | {"dt", "str"}) - {"apply"}


def first_unsafe(code: str, given: Collection[str]) -> str | None:
    """The first part of a term that is neither on the lists nor a name `given`."""
    pending: list[ast.AST] = [ast.parse(code, mode="eval")]
    while pending:
        node = pending.pop()
        owner = (
            getattr(node, "value", None) if isinstance(node, ast.Attribute) else None
        )
        if isinstance(owner, ast.Name) and owner.id in _IN_MODULES.keys() - given:
            if cast(ast.Attribute, node).attr not in _IN_MODULES[owner.id]:
                return ast.unparse(node)
        elif _is_allowed(node, given):
            pending.extend(ast.iter_child_nodes(node))
        else:
            return ast.unparse(node) or type(node).__name__
    return None


def _is_allowed(node: ast.AST, given: Collection[str]) -> bool:
    if isinstance(node, ast.Name):
        known = node.id in _FUNCTIONS or (node.id in given and node.id[:2] != "__")
        return known or bool(STAND_IN.fullmatch(node.id))
    if isinstance(node, ast.Attribute):
        return node.attr in _METHODS and bool(STAND_IN.search(ast.unparse(node.value)))
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name | ast.Attribute)
    if isinstance(node, ast.BinOp):
        # 9**9**9, and a list or text times a large number, would never finish.
        if any(map(_is_sequence, (node.left, node.right))):
            return isinstance(node.op, ast.Add)
        if isinstance(node.op, ast.Pow) and not STAND_IN.search(ast.unparse(node)):
            return _is_modest_power(node)
    return isinstance(node, _SYNTAX)


def _is_sequence(node: ast.AST) -> bool:
    text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return text or isinstance(node, ast.List | ast.Tuple)


def _is_modest_power(node: ast.BinOp) -> bool:
    if sum(isinstance(each, ast.Pow) for each in ast.walk(node)) > 1:
        return False
    try:
        return abs(ast.literal_eval(node.right)) <= 300
    except (TypeError, ValueError):
        return False
