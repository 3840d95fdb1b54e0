"""R's ``update.formula``: a dot stands for that side of the old formula."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from largemargin.design.terms.expansion import CURVED_DOT, DOT, Term, expand
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import Names
from largemargin.exceptions import (
    DataWarning,
    FormulaError,
    Note,
    listing,
    show,
    warn_of,
)

# With more terms than this, a formula keeps its dot, so that a summary stays short.
_MOST_TERMS_WRITTEN = 12
_INTERCEPT = ("1",)


class NewFormula(NamedTuple):
    text: str
    # The predictors that it uses; or None, if they are those of the old formula.
    predictors: list[str] | None = None


def updated_formula(
    old: Formula,
    change: object,
    columns: Sequence[str],
    numbers: Iterable[str],
    keeps_dot: bool,
) -> NewFormula:
    """Apply a `change` such as ``". ~ . - x"``, for a table with these `columns`.

    ``s(.)`` makes curves of the old terms that are among the `numbers`. `keeps_dot`
    says that a dot in the old text still stands for the same columns.
    """
    if not isinstance(change, str) or "~" not in change:
        raise FormulaError(
            f'formula must be a string such as ". ~ . - x"; got {show(change)}.'
            + " Pass new rows as data=." * hasattr(change, "columns")
        )
    left, _, right = (part.strip() for part in change.partition("~"))
    response = old.names.typed(old.response)
    left = DOT.sub(lambda _: response, left or ".")
    names = Names(tuple(dict.fromkeys([*old.columns, *columns])))
    typed = [old.names.typed(":".join(term)) for term in old.terms]
    smooth = {old.names.typed(old.names.stand_in(name)) for name in numbers}
    curves = [f"s({term})" if term in smooth else term for term in typed]
    # As in "s(.) - x", taking out a column takes out its curve.
    curved = [
        names.stand_in(name)
        for name in old.predictors
        if (f"s({old.names.stand_in(name)})",) in old.terms
        and (old.names.stand_in(name),) not in old.terms
    ]

    def terms_of(code: str) -> list[Term]:
        code = CURVED_DOT.sub(lambda _: "\0", code)
        code = DOT.sub(lambda _: names.disguise(f"({' + '.join(typed)})"), code)
        code = code.replace("\0", names.disguise(f"({' + '.join(curves)})"))
        return expand(code, names, [], curved)

    code = names.disguise(right)
    terms = terms_of(code)
    for start, end in _subtractions(code):
        if terms_of(code[:start] + code[end:]) == terms:
            text = (
                f"{show(names.restore(code[start:end]).strip())} removes nothing, "
                f"because it is not a term. The terms are {listing(typed, 12)}."
            )
            warn_of([Note("not_a_term", text, DataWarning)])
    kept = sorted((term for term in terms if term != _INTERCEPT), key=len)
    written = " + ".join(names.typed(":".join(term)) for term in kept) or "1"
    if _INTERCEPT not in terms:
        written += " - 1"
    elif keeps_dot and left == response and len(kept) > _MOST_TERMS_WRITTEN:
        written = _appended(old, right) or written
    predictors = names.columns_in(" ".join(":".join(term) for term in kept))
    return NewFormula(f"{left} ~ {written}", predictors)


def _subtractions(code: str) -> list[tuple[int, int]]:
    """Where each ``- term`` outside any brackets starts and ends."""
    depth, outer = 0, []
    for character in code:
        depth += (character in "([{") - (character in ")]}")
        outer.append("_" if depth else character)
    return [match.span() for match in re.finditer(r"(?<=.)-[^+-]+", "".join(outer))]


def _appended(old: Formula, right: str) -> str | None:
    """The old text and then the change, where that has the same meaning."""
    before, added = old.text.partition("~")[2].strip(), right.removeprefix(".")
    only_adds = re.match(r"\.\s*[-+]", right) and not DOT.search(added)
    has_own_curves = re.search(r"\bs\(", CURVED_DOT.sub("", before))
    return before + added if only_adds and not has_own_curves else None
