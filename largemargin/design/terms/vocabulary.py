"""The one list of what a term is known to do safely, and row by row.

Anything else is computed one row at a time, and needs ``trusted=True`` in a file.
"""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.terms.namespace import BUILT_IN


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ARITHMETIC_METHODS = _words(
    "add div divide floordiv mod mul multiply pow sub subtract truediv"
)
LOOKUP_METHODS = _words("isin map replace")
MISSING_METHODS = _words("fillna isna isnull notna notnull")
METHODS = (ARITHMETIC_METHODS | LOOKUP_METHODS | MISSING_METHODS) | _words(
    "abs astype between clip dt eq ge gt le lt mask ne round str to_numpy values where"
)
# These follow .dt or .str.
ACCESSOR_METHODS = _words(
    """contains count date day day_name day_of_week day_of_year dayofweek dayofyear days
    endswith hour len lower minute month month_name quarter replace second seconds slice
    startswith strip total_seconds upper weekday year"""
)
# These are computed at the fit, and their values stored.
SUMMARIES = _words("max mean median min quantile std sum var")

SPLINES = _words("bs cc cr cs poly")
_TRANSFORMS = SPLINES | _words(
    """C I center cos exp exp10 exp2 factor hashed log log10 log1p log2 s scale sin
    sqrt standardize"""
)
_NUMPY = _words("clip digitize isclose isin nan_to_num round select where") | {
    name
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) and value.signature is None
}
_PANDAS = _words("cut get_dummies isna isnull notna notnull qcut")
CONTRASTS = _words("SAS custom diff helmert poly sum treatment")


def _only(module: Any, names: Iterable[str]) -> SimpleNamespace:
    return SimpleNamespace(**{name: getattr(module, name) for name in names})


# All that a formula from an untrusted file can see.
SAFE_NAMES: dict[str, Any] = {
    **{name: BUILT_IN[name] for name in _TRANSFORMS},
    **{name: BUILT_IN[name] for name in _words("Diff Helmert Poly Sum Treatment")},
    **{each.__name__: each for each in (abs, round, bool, float, int, str)},
    "np": _only(np, _NUMPY | SUMMARIES | _words("e inf nan percentile pi")),
    "pd": _only(pd, _PANDAS),
    "contr": _only(BUILT_IN["contr"], CONTRASTS),
}
_ROW_WISE = [
    *(BUILT_IN[name] for name in _TRANSFORMS),
    *(getattr(np, name) for name in _NUMPY),
    *(getattr(pd, name) for name in _PANDAS),
    *(abs, round),
]


# Each gives one value for each row, however large the numbers that it is given. Any
# other function's numbers are taken for sizes, unless passed under `VALUE_KEYWORDS`.
TAKES_VALUES = (METHODS - {"round"}) | _words(
    """I SASContrasts TreatmentContrasts _exp10 _log bool center digitize float identity
    int isclose nan_to_num scale select standardize"""
)
VALUE_KEYWORDS = _words("lower_bound upper_bound")
# These take a regular expression, after .str.
SEARCHES = _words("contains count replace")


def is_built_in(function: Any, names: Iterable[str]) -> bool:
    return any(function is BUILT_IN[name] for name in names)


def is_row_wise(function: Any) -> bool:
    elementwise = isinstance(function, np.ufunc) and function.signature is None
    return elementwise or any(function is each for each in _ROW_WISE)
