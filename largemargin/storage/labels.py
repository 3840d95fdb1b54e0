"""See that what a file shows, its formula and its columns' names, is what it computes.

The text of the formula is only for display: the stored terms make the predictions.
"""

import ast
import re
from dataclasses import replace

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.terms.budget import Budget
from largemargin.design.terms.expansion import Term, expand
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import STAND_IN, Names, split_formula
from largemargin.exceptions import InputError
from largemargin.options.settings import PER_ROW
from largemargin.records.samples.training import Training

# Reading a text can take time that grows with the square of its length.
_LONGEST_TEXT = 20_000
_COLUMN_LIKE = re.compile(
    r"""`([^`]*)`|Q\(\s*["'](.*?)["']\s*\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()"""
)


def check_column_labels(encoder: Encoder) -> None:
    """Raise unless each design column is named after the term that makes it."""
    restore = encoder.formula.names.restore
    factors = {restore(":".join(term)): term for term in encoder.formula.terms}
    count = encoder.n_formula_columns
    labels = zip(encoder.column_names[:count], encoder.column_terms, strict=False)
    for name, term in labels:
        if term not in factors or not any(restore(c) in name for c in factors[term]):
            raise ValueError("its columns are not named after their terms")
    indicators = slice(count, encoder.n_main_columns)
    if encoder.column_terms[indicators] != encoder.indicated or not all(
        map(str.startswith, encoder.column_names[indicators], encoder.indicator_names)
    ):
        raise ValueError("its indicator columns are not named after what they mark")
    for name in encoder.special.codes if encoder.special else ():
        if name not in encoder.types or encoder.types[name].kind != "number":
            raise ValueError("it has special codes for a column that is not a number")


def check_level_order(encoder: Encoder) -> None:
    """Raise if a factor's levels are not those of its dummies, in the same order."""
    for code, levels in encoder.levels.items():
        is_plain = re.fullmatch(rf"(C\(|factor\()?{STAND_IN.pattern}\)?", code)
        if not is_plain or encoder.formula.borrowed.keys() & {"C", "factor"}:
            continue
        if (columns := encoder.term_columns.get((code,))) is None:
            continue
        name = encoder.formula.names.restore(code)
        # A later release of pandas may print a level differently, so an unknown name
        # is let through.
        labels = [f"{name}[T.{level}]" for level in levels]
        known, stored = set(labels), [encoder.column_names[at] for at in columns]
        if len(stored) != len(levels) - 1 or any(
            found in known and found != label
            for found, label in zip(stored, labels[1:], strict=True)
        ):
            raise ValueError(f"the levels of {name} do not match its columns")


def text_gives_the_terms(training: Training) -> bool:
    """Whether the formula's text, read again, has the stored response and terms."""
    formula = training.coding.encoder.formula
    if formula.text.split() == formula.written_out.split():
        return True
    if len(formula.text) > _LONGEST_TEXT and not formula.trusted:
        return False
    # A file lists only the columns that it uses, and the text may take others out.
    right = split_formula(formula.text)[2]
    taken_out = _COLUMN_LIKE.findall(right[right.find("-") :]) if "-" in right else []
    others = {"".join(match) for match in taken_out}
    others = {name for name in others if not _is_known(name, formula)}
    try:
        return _reads_as(training, Names((*formula.names.columns, *sorted(others))))
    except (InputError, SyntaxError):
        return False


def _is_known(word: str, formula: Formula) -> bool:
    """Whether a word is a used column, or occurs in a stored term as something else."""
    if word in formula.names.columns or word.partition(".")[0] in formula.columns:
        return True
    whole_word = re.compile(rf"(?<![\w.]){re.escape(word)}(?!\w)")
    return any(map(whole_word.search, formula.computed))


def _reads_as(training: Training, names: Names) -> bool:
    encoder, options = training.coding.encoder, training.options
    formula = replace(encoder.formula, names=names)
    reserved = [getattr(options, name) for name in PER_ROW]
    dot, curved = [], []
    for name in formula.predictors:
        column = names.stand_in(name)
        if name in reserved or name in formula.response_columns:
            continue
        if f"s({column})" in formula.factor_set:
            curved.append(column)
        if column in formula.factor_set or column in curved[-1:]:
            dot.append(column)
    left, _, right = split_formula(names.disguise(formula.text))
    budget = Budget(0, len(formula.terms))
    # The dot may have left out what was written beside it, as s(x) in ". + s(x) - x".
    dots = [dot, [column for column in dot if column in formula.factor_set]]
    return _plain(expand(left, names, [], (), budget)) == _plain(
        [(formula.response,)]
    ) and any(
        _plain(expand(right, names, each, curved, budget)) == _plain(formula.terms)
        for each in dots
    )


def _plain(terms: list[Term] | tuple[Term, ...]) -> set[frozenset[str]]:
    """Without the intercept, or regard to order, spaces and the kind of quotes."""
    return {
        frozenset(ast.unparse(ast.parse(code)) for code in term)
        for term in terms
        if term != ("1",)
    }
