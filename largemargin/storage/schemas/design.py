"""The format: the formula, what it learned, and the way to the solvers' features."""

from collections.abc import Callable, Mapping
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.matrix.imputation import Imputation
from largemargin.design.matrix.products import Products
from largemargin.design.matrix.special import SpecialCodes
from largemargin.design.solver_space.features import Features
from largemargin.design.solver_space.kernel_maps import KernelMap, MonomialMap
from largemargin.design.solver_space.kernels import PolynomialKernel, RBFKernel
from largemargin.design.solver_space.recoding import Recoding
from largemargin.design.table.column_types import ColumnType, Dtype
from largemargin.design.terms import sandbox
from largemargin.design.terms.budget import STEP, Budget
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import Names
from largemargin.design.terms.namespace import Borrowed
from largemargin.exceptions import StorageError
from largemargin.runtime.limits import MAX_COLUMNS
from largemargin.storage.privacy import is_small
from largemargin.storage.schema import (
    ANY,
    FINITE,
    FLAG,
    POSITIVE,
    SCALAR,
    TEXT,
    Context,
    Key,
    Spec,
    array,
    converted,
    count,
    instance,
    many,
    mapping,
    one_of,
    optional,
    record,
)
from largemargin.storage.values import Node, ValueWriter

_NUMBERS = converted(
    array(None), lambda values: np.array(values, float), np.ndarray.tolist
)
_BY_DEGREE = converted(
    _NUMBERS, lambda by: [by[k] for k in sorted(by)], lambda v: dict(enumerate(v))
)
_LEVELS = instance(pd.Index, lambda levels: len(levels) and levels.is_unique)
_CATEGORIES = optional(instance(pd.CategoricalDtype))
_SHIFT = optional(
    instance(
        np.ndarray | np.number | float | int,
        lambda v: np.ndim(v) < 2 and np.isfinite(v).all(),
    )
)
_KNOTS = {
    "lower": Key(FINITE, "lower_bound"),
    "upper": Key(FINITE, "upper_bound"),
    "knots": Key(_NUMBERS, "knots"),
}
# Our keys for what each transform learns, with the names that it has for them.
STATES: dict[str, dict[str, Key]] = {
    "b_spline": _KNOTS,
    "cubic_spline": _KNOTS
    | {
        "cyclic": Key(FLAG, "cyclic"),
        "constraints": Key(optional(array(None, None)), "constraints"),
    },
    "polynomial": {
        "means": Key(_BY_DEGREE, "alpha"),
        "squared_norms": Key(_BY_DEGREE, "norms2"),
    },
    "scaling": {
        "degrees_lost": Key(FINITE, "ddof"),
        "centre": Key(_SHIFT, "center"),
        "scale": Key(_SHIFT, "scale"),
    },
    "bins": {
        "edges": Key(instance(np.ndarray | pd.Index, lambda v: v.ndim == 1), "edges"),
        "labels": Key(_CATEGORIES, "dtype"),
    },
    "curve": {
        "mean": Key(optional(FINITE), "mean"),
        "sd": Key(optional(POSITIVE), "sd"),
        "knots": Key(optional(array("knots")), "knots"),
        "ranks": Key(optional(array("knots")), "ranks"),
        "basis": Key(optional(array(None, None)), "basis"),
    },
    "knotted_curve": {
        "mean": Key(optional(FINITE), "mean"),
        "sd": Key(optional(POSITIVE), "sd"),
        "knots": Key(optional(array("knots")), "knots"),
        "bends": Key(optional(array("knots", None)), "bends"),
    },
    "dummies": {"levels": Key(_LEVELS, "levels")},
}


def kind_of_state(state: Mapping[Any, Any]) -> str:
    for kind, keys in STATES.items():
        if state.keys() == {key.attribute for key in keys.values()}:
            return kind
    return "by_column" if all(type(each) is dict for each in state.values()) else "own"


def _write_state(state: Mapping[Any, Any], context: Context) -> Node:
    kind = kind_of_state(state)
    return Node({kind: _STATE_SPECS[kind].write(state, context)})


def _read_state(node: Any, context: Context) -> dict[Any, Any]:
    context.require(
        isinstance(node, Node) and len(node) == 1, "is not what a transform learns"
    )
    ((kind, parts),) = node.items()
    # The state of a user's own transform has no schema, so it is for no other.
    context.require(
        kind != "own" or context.trusted or context.variables, "needs trusted=True"
    )
    state = _STATE_SPECS[kind].read(parts, context)
    context.require(kind_of_state(state) == kind, "is not of the kind that it states")
    if kind in _AGREEMENTS:
        context.require(
            _AGREEMENTS[kind](state), "has parts that contradict each other"
        )
    return state


def _rises(values: Any, strictly: bool = True) -> bool:
    values = np.asarray(values)
    return bool(
        (values[1:] > values[:-1] if strictly else values[1:] >= values[:-1]).all()
    )


def _is_whole_curve(state: Mapping[str, Any]) -> bool:
    """A column of two values has no curve, and then no part of one."""
    parts = [
        state[key]
        for key in ("mean", "sd", "knots", "bends", "ranks", "basis")
        if key in state
    ]
    if any(part is None for part in parts):
        return all(part is None for part in parts)
    return (
        len(state["knots"]) > 1
        and _rises(state["knots"])
        and _rises(state.get("ranks", []), strictly=False)
    )


def _is_spline(state: Mapping[str, Any]) -> bool:
    lower, upper = state["lower_bound"], state["upper_bound"]
    return _rises([lower, *state["knots"], upper], strictly=False)


def _is_cubic_spline(state: Mapping[str, Any]) -> bool:
    constraints, n_columns = state["constraints"], len(state["knots"]) - state["cyclic"]
    return _is_spline(state) and (
        constraints is None or constraints.shape[1] == n_columns
    )


def _is_polynomial(state: Mapping[str, Any]) -> bool:
    norms = state["norms2"].values()
    return min(norms) >= 0 and len(norms) == len(state["alpha"]) + 1


def _are_bins(state: Mapping[str, Any]) -> bool:
    edges, labels = pd.Index(state["edges"]), state["dtype"]
    if isinstance(edges, pd.IntervalIndex):
        return not edges.is_overlapping
    return (
        edges.is_monotonic_increasing
        and len(edges) > 1
        and (labels is None or len(labels.categories) < len(edges))
    )


# What must hold among the parts of a state, or it would give wrong predictions.
_AGREEMENTS: dict[str, Callable[[Mapping[str, Any]], bool]] = {
    "b_spline": _is_spline,
    "cubic_spline": _is_cubic_spline,
    "polynomial": _is_polynomial,
    "scaling": lambda state: state["scale"] is None or np.min(state["scale"]) >= 0,
    "bins": _are_bins,
    "curve": _is_whole_curve,
    "knotted_curve": _is_whole_curve,
}
_STATE = Spec(_read_state, _write_state)
_STATE_SPECS = {
    kind: record(dict, keys, own_sizes=["knots"]) for kind, keys in STATES.items()
} | {
    "by_column": mapping(SCALAR, _STATE),
    "own": mapping(SCALAR, ANY),
}
_LEARNED = record(
    Learned,
    {
        "dtypes": mapping(TEXT, instance(np.dtype, lambda dtype: dtype.kind in "biuf")),
        "summaries": mapping(
            TEXT,
            ANY,
        ),
        "states": mapping(TEXT, _STATE),
        "row_by_row": Key(FLAG, "opaque"),
        "repeatable": FLAG,
        "width": count(),
    },
)


def _is_column_type(kind: str | Dtype) -> bool:
    if isinstance(kind, str):
        return kind in ("text", "mixed")
    return not isinstance(kind, np.dtype) or kind.kind in "biufmMO"


def _write_column_type(column_type: ColumnType) -> str | Dtype:
    if column_type.kind == "text":
        return "mixed" if column_type.accepts_numbers else "text"
    return column_type.dtype


def _read_column_type(stored: str | Dtype) -> ColumnType:
    if isinstance(stored, str):
        return ColumnType.of_text(accepts_numbers=stored == "mixed")
    return ColumnType.of_dtype(stored)


_COLUMN_TYPE = converted(
    instance(str | np.dtype | pd.api.extensions.ExtensionDtype, _is_column_type),
    _write_column_type,
    _read_column_type,
)
_IMPUTATION = record(
    Imputation,
    {
        "values": mapping(TEXT, SCALAR),
        "counts": mapping(TEXT, count()),
        "indicators": Key(many(TEXT), "marked"),
        "exempt": mapping(TEXT, many(TEXT)),
    },
    check=lambda imputer, _: (
        {*imputer.counts, *imputer.marked, *chain(*imputer.exempt.values())}
        <= imputer.values.keys()
    ),
)
_SPECIAL = record(
    SpecialCodes,
    {
        "codes": mapping(TEXT, many(FINITE, into=tuple, least=1)),
        "fills": mapping(TEXT, FINITE),
        "indicators": Key(
            many(
                converted(
                    record(dict, {"column": TEXT, "code": FINITE}),
                    lambda pair: {"column": pair[0], "code": pair[1]},
                    lambda stored: (stored["column"], stored["code"]),
                )
            ),
            "marked",
        ),
    },
    check=lambda special, _: (
        special.codes.keys() == special.fills.keys()
        and len(set(special.marked)) == len(special.marked)
        and all(code in special.codes.get(name, ()) for name, code in special.marked)
    ),
)
_PRODUCTS = record(
    Products,
    {
        "sources": array("sources", kinds="iu", below="columns"),
        "loadings": array("sources", "parts"),
        "offsets": array("parts"),
        "variables": many(TEXT, "parts"),
        "degrees": array("parts", kinds="iu"),
        "factors": array("products", 2, kinds="iu", below="parts"),
        "n_screened": count(1),
        "p_values": array("products"),
    },
    check=lambda products, context: (
        products.sources.max() < context.sizes["columns"] - len(products.factors)
    ),
)
ENCODER = record(
    dict,
    {
        "types": mapping(TEXT, _COLUMN_TYPE),
        "columns": Key(many(TEXT, "columns", least=1), "column_names"),
        "column_terms": many(TEXT, "columns"),
        "levels": mapping(TEXT, _LEVELS),
        "learned": mapping(TEXT, _LEARNED),
        "imputation": optional(_IMPUTATION),
        "products": Key(optional(_PRODUCTS), has_default=True),
        "special": Key(optional(_SPECIAL), has_default=True),
    },
)
RESPONSE = record(
    dict,
    {
        "classes": instance(pd.Index, lambda v: 1 < len(v) <= 1000 and v.is_unique),
        "categories": Key(_CATEGORIES, "categorical"),
        "learned": _LEARNED,
    },
)
_FORMULA = record(
    SimpleNamespace,
    {
        "text": TEXT,
        "columns": many(optional(TEXT)),
        "response": TEXT,
        "terms": many(many(TEXT, into=tuple, least=1), into=tuple, least=1),
        "constants": mapping(TEXT, ANY),
        "variables": many(TEXT),
    },
)


def _write_formula(formula: Formula, context: Context) -> Node:
    """Constants are stored, and anything else goes by its name."""
    stored = {
        n: v
        for n, v in formula.borrowed.items()
        if _is_constant(v) and (context.has_rows or is_small(v))
    }
    by_name = {n: v for n, v in formula.borrowed.items() if n not in stored}
    context.variables |= by_name
    used = set(formula.columns)
    parts = vars(formula) | {
        "columns": [name if name in used else None for name in formula.names.columns],
        "constants": stored,
        "variables": list(by_name),
    }
    return _FORMULA.write(parts, context)


def _is_constant(value: Any) -> bool:
    try:
        ValueWriter(exact=True).write(value)
    except StorageError:
        return False
    return True


def _read_formula(node: Any, context: Context) -> Formula:
    stored = _FORMULA.read(node, context)
    names = Names(
        tuple(
            f"\0{at}" if name is None else name
            for at, name in enumerate(stored.columns)
        )
    )
    borrowed = Borrowed(
        stored.constants | {name: context.variables[name] for name in stored.variables}
    )
    formula = Formula(
        stored.text,
        names,
        stored.response,
        stored.terms,
        borrowed,
        trusted=context.trusted,
    )
    context.require(len(set(names.columns)) == len(names.columns), "repeats a column")
    context.require(len(set(stored.terms)) == len(stored.terms), "repeats a term")
    codes = [stored.response, *formula.factors]
    if not context.trusted:
        # Each character may be a step to parse, and then to run.
        budget = Budget(0, len(stored.terms))
        budget.spend(STEP / 10 * sum(map(len, codes)), "very long terms")
        context.require(len(stored.terms) <= MAX_COLUMNS, "has too many terms")
        for code in codes:
            sandbox.check_syntax(code, names, borrowed)
        for name, value in stored.constants.items():
            sandbox.check_constant(name, value, " ".join(codes))
    context.require(all(map(names.columns_in, codes)), "has a term with no column")
    return formula


FORMULA = Spec(_read_formula, _write_formula)
_SIZE = {"n_components": count(2)}
_RBF = record(RBFKernel, _SIZE | {"bandwidth": optional(POSITIVE)})
_POLYNOMIAL = record(
    PolynomialKernel,
    _SIZE | {"degree": count(1), "offset": FINITE, "scale": optional(POSITIVE)},
)
KERNEL = one_of(
    {"rbf": (RBFKernel, _RBF), "polynomial": (PolynomialKernel, _POLYNOMIAL)}
)
_LANDMARKS = record(
    KernelMap,
    {
        "kernel": KERNEL,
        "landmarks": array("landmarks", "recoded"),
        "whitening": array("landmarks", "features"),
        "exact": FLAG,
    },
    check=lambda mapped, _: (
        mapped.whitening.shape[1] <= len(mapped.landmarks) <= mapped.kernel.n_components
        and mapped.kernel.scaled_to(1) == mapped.kernel
    ),
)
_MONOMIALS = record(
    MonomialMap,
    {"kernel": KERNEL, "factors": array("features", None, kinds="iu")},
    check=lambda mapped, context: (
        mapped.kernel.scale
        and mapped.factors.shape[1] == mapped.kernel.degree
        and len(mapped.factors) <= mapped.kernel.n_components
        and mapped.factors.max() <= context.sizes["recoded"]
    ),
)


def _check_features(features: Features, context: Context) -> bool:
    n_recoded = len(features.origins)
    if min(features.multiplier.min(), features.spread.min()) < 0:
        return False
    context.match("recoded", n_recoded)
    n_features = context.sizes.setdefault("features", n_recoded)
    context.match("coefficients", n_features + 1)
    if features.kernel_map is not None:
        return features.span is None and features.kernel_centre is not None
    return n_features == n_recoded if features.span is None else n_features <= n_recoded


_RECODING = record(
    Recoding,
    {
        "rows": array("entries", kinds="iu", below="columns"),
        "columns": array("entries", kinds="iu", below="recoded"),
        "values": array("entries"),
        "origins": array("recoded", kinds="iu", below="columns"),
    },
)


FEATURES = record(
    Features,
    {
        "centre": array("columns"),
        "multiplier": array("recoded"),
        "spread": array("columns"),
        "kernel": Key(
            optional(
                one_of(
                    {
                        "landmarks": (KernelMap, _LANDMARKS),
                        "monomials": (MonomialMap, _MONOMIALS),
                    }
                )
            ),
            "kernel_map",
        ),
        "kernel_centre": optional(array("features")),
        "span": optional(array("recoded", "features")),
        "recoding": Key(optional(_RECODING), has_default=True),
    },
    check=_check_features,
)
