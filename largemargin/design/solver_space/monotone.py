"""What ``monotone=`` asks of the coefficients, as linear inequalities.

A curve is straight between its knots and beyond them. So it is monotone if the slope of
its line, and its change from each knot to the next, have the right sign. For a factor
the same holds of the change from each level to the next.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.grids import on_grid
from largemargin.design.matrix.special import Special
from largemargin.design.solver_space.features import Features
from largemargin.design.table.column_types import MISSING_LEVEL
from largemargin.design.terms.curves import is_curve, line_slope
from largemargin.design.terms.expansion import Term
from largemargin.exceptions import ArgumentError, show, suggestion
from largemargin.runtime.arrays import Matrix, Vector

Direction: TypeAlias = Literal["increasing", "decreasing"]

# In these patterns the variable is written as an underscore.
_INCREASING_CALL = re.compile(
    r"(?:np\.|numpy\.)?(?:log|log1p|log2|log10|sqrt|exp|center|scale|standardize)"
    r"\((.*)\)"
)
_SHIFTED = re.compile(r"_( ?\+ ?[\d.]+)?")
_OWN_LEVELS = re.compile(r"_|(C|factor|ordered)\(_(,.*)?\)")
_BANDS = re.compile(r"(pd|pandas)\.q?cut\(_,[^()]*\)")


class Constraint(NamedTuple):
    """One variable is monotone if ``changes @ slopes[columns]`` is nowhere negative."""

    columns: Vector
    changes: Matrix
    # Coefficients under which the variable is strictly monotone.
    strict: Vector


def monotone_constraints(
    encoder: Encoder,
    features: Features,
    frame: pd.DataFrame,
    directions: Mapping[str, Direction],
) -> dict[str, Constraint]:
    """On the solvers' features. `frame` has training rows."""
    found = {}
    for name, direction in directions.items():
        term = _only_term(encoder, name)
        changes, rises = _changes(encoder, frame, name, term)
        in_design = np.zeros((len(changes), len(features.centre)))
        in_design[:, encoder.term_columns[term]] = changes
        in_features = features.scaled_columns(features.centre + in_design)
        in_features *= 1 if direction == "increasing" else -1
        # A column that is constant in these rows has no coefficient to constrain.
        rows, columns = in_features.any(axis=1), np.flatnonzero(in_features.any(axis=0))
        if len(columns):
            changes = in_features[rows][:, columns]
            strict = np.linalg.lstsq(changes, rises[rows], rcond=None)[0]
            changes /= np.linalg.norm(changes, axis=1, keepdims=True)
            found[name] = Constraint(columns, changes, strict / np.linalg.norm(strict))
    return found


def refuse_codes_as_levels(
    encoder: Encoder, frame: pd.DataFrame, names: Iterable[str], special: Special | None
) -> None:
    """A list of special codes skips factors, where a code would be ranked by value."""
    if special is None or isinstance(special, Mapping):
        return
    for name in names:
        is_handled = encoder.special and name in encoder.special.codes
        if not is_handled and name in frame and frame[name].isin(list(special)).any():
            _refuse(
                name,
                "it is used as a factor, so its special code would be ordered with the "
                "other levels. Use it as a number, or in s().",
            )


def _refuse(name: str, reason: str) -> NoReturn:
    raise ArgumentError(f"monotone cannot be guaranteed for {show(name)}: {reason}")


def _only_term(encoder: Encoder, name: str) -> Term:
    formula = encoder.formula
    if name not in formula.predictors:
        raise ArgumentError(
            f"monotone names {show(name)}, which is not a predictor in the formula."
            f"{suggestion(name, formula.predictors)}"
        )
    variables = {t: formula.names.columns_in(" ".join(t)) for t in formula.terms}
    terms = [term for term in formula.terms if name in variables[term]]
    labels = [formula.names.restore(":".join(term)) for term in terms]
    for term, label in zip(terms, labels, strict=True):
        if len(term) > 1 or len(set(variables[term])) > 1:
            _refuse(name, f"the term {label} is an interaction. Leave that term out.")
    if len(terms) > 1:
        _refuse(name, f"it is in several terms, {', '.join(labels)}. Keep one of them.")
    return terms[0]


def _changes(
    encoder: Encoder, frame: pd.DataFrame, name: str, term: Term
) -> tuple[Matrix, Vector]:
    """How the term's columns change as the variable rises, a row for each step.

    The second value is a positive amount for each step, which the columns can produce.
    """
    (code,), names = term, encoder.formula.names
    written = code.replace(names.stand_in(name), "_")
    if code in encoder.levels:
        if _OWN_LEVELS.fullmatch(written) or _BANDS.fullmatch(written):
            return _level_changes(encoder, frame, name, term, "cut(" in written)
    elif _is_increasing(written[2:-1] if written.startswith("s(") else written):
        states = encoder.learned[code].states if code in encoder.learned else {}
        if curve := next(filter(is_curve, states.values()), None):
            line = line_slope(curve) * np.r_[curve["sd"], np.diff(curve["knots"])]
            bends = np.diff(curve["bends"], axis=0, prepend=curve["bends"][:1])
            return np.c_[line, bends], line
        if len(encoder.term_columns[term]) == 1:
            return np.ones((1, 1)), np.ones(1)
    _refuse(
        name,
        f"the term {names.restore(code)} is not known to be monotone. Write the column "
        "as it is, or in s(), log() or pd.cut().",
    )


def _is_increasing(written: str) -> bool:
    while call := _INCREASING_CALL.fullmatch(written):
        written = call[1]
    return bool(_SHIFTED.fullmatch(written))


def _level_changes(
    encoder: Encoder, frame: pd.DataFrame, name: str, term: Term, are_bands: bool
) -> tuple[Matrix, Vector]:
    levels, part = encoder.levels[term[0]], encoder.coded_with([term])
    if not len(encoder.term_columns[term]):
        return np.zeros((0, 0)), np.zeros(0)
    given = frame[part.predictors].iloc[:2].reset_index(drop=True)
    examples = encoder.evaluated(part, encoder.filled(given)[0], given)
    by_level = on_grid(encoder, term, examples)[1][term]
    observed = [at for at, level in enumerate(levels) if level != MISSING_LEVEL]
    if not are_bands:
        ranks = _ranks(name, levels[observed], frame[name], term[0])
        observed = [observed[at] for at in np.argsort(ranks, kind="stable")]
    changes = np.diff(by_level[observed], axis=0)
    return changes, np.ones(len(changes))


def _ranks(name: str, levels: pd.Index, column: pd.Series, code: str) -> Vector:
    """The levels' order as values of the variable, whichever is the reference."""
    dtype, values = column.dtype, pd.Index(list(levels))
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return np.asarray(dtype.categories.get_indexer(values))
    if code.startswith("ordered(") and "," in code:
        return np.arange(len(levels))
    if values.dtype.kind in "biufmM" or len(values) <= 2:
        return np.asarray(values.argsort().argsort())
    _refuse(
        name,
        "its levels have no order. Make it an ordered category, with "
        "pd.Categorical(values, categories=[...], ordered=True).",
    )
