"""A result to a file, and back."""

import contextlib
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.reading import read_table
from largemargin.design.terms.factors import evaluate
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    Note,
    StorageError,
    listing,
    show,
    warn_of,
)
from largemargin.losses import Loss
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.training import Training
from largemargin.runtime.arrays import MEMORY_CELLS, Matrix
from largemargin.storage.archive import read_archive, write_archive
from largemargin.storage.format1 import read_format1
from largemargin.storage.labels import (
    check_column_labels,
    check_level_order,
    text_gives_the_terms,
)
from largemargin.storage.privacy import small_level_notes
from largemargin.storage.schema import FLAG, TEXT, Context, many
from largemargin.storage.schemas.result import RECALIBRATION, read_result, write_result
from largemargin.storage.scoring import scoring_model
from largemargin.storage.values import ValueReader, ValueWriter
from largemargin.tables.notes import all_notes

_ROWS_CHECKED = 50
_PROBES = np.array([-1e4, -100, -10, -1, -0.1, 0, 0.1, 0.5, 1, 2, 10, 100, 1e4])


def save_record(
    result: Record, recalibration: Recalibration | None, path: Path, rows: bool
) -> None:
    training, writer = result.training, ValueWriter()
    context = Context(rows and training.has_rows, {})
    content = write_result(result, recalibration, context)
    checks = (
        {} if context.has_rows else _fingerprints(training.coding, context.variables)
    )
    head = {
        "kind": content["kind"],
        "rows": context.has_rows,
        "needs": sorted(context.variables),
        "fingerprints": checks,
    }
    document = (
        head
        | {"model": scoring_model(classifier_of(result, recalibration))}
        | writer.write(content)
    )

    def read_back(draft: Path) -> None:
        try:
            # A result that was loaded without trust gets none by being saved.
            trusted = training.coding.encoder.formula.trusted
            again = _read(draft, trusted, context.variables)[0].training.coding
        except Exception as error:
            raise StorageError(
                f"The result could not be read back, so it was not saved: {error}"
            ) from error
        if training.has_rows and not training.coding.encoder.unrepeatable:
            frame = training.sample.frame.iloc[
                :: len(training.sample.x) // _ROWS_CHECKED + 1
            ]
            if not _encodes(
                again,
                frame,
                training.coding.encoder.encode(frame[list(again.encoder.types)])[0],
            ):
                raise StorageError(
                    "The result was not saved, because it would give different "
                    "predictions after loading. Add the formula's computed terms to "
                    "the data as columns, and fit again."
                )

    if not context.has_rows:
        warn_of(small_level_notes(training))
    write_archive(path, document, writer.arrays, read_back)


def load_record(
    path: Path, trusted: bool, variables: Mapping[str, Any]
) -> tuple[Record, Recalibration | None]:
    losses = {v.label: v for v in variables.values() if isinstance(v, Loss)}
    try:
        with np.errstate(all="ignore"):
            given = losses | dict(variables)
            result, recalibration, document = _read(path, trusted, given)
            # These use most of the parts, and so show whether they belong together.
            if _is_quick_to_summarise(result.training, path):
                all_notes(result)
            _check_formula(result.training, document)
            encoder = result.training.coding.encoder
            check_column_labels(encoder)
            check_level_order(encoder)
            _check_widths(result.training)
            if not text_gives_the_terms(result.training):
                # Show the terms that make the predictions, not the misleading text.
                text = encoder.formula.written_out
                result, recalibration, _ = _read(path, trusted, given, text)
    except (StorageError, PermissionError):
        raise
    # zipfile, json and pandas each have many ways to fail on a damaged file.
    except Exception as error:
        raise StorageError(
            f"{show(str(path))} is damaged, or is not a saved result: "
            f"{str(error)[:200]}"
        ) from error
    return result, recalibration


def _is_quick_to_summarise(training: Training, path: Path) -> bool:
    """A kernel's features can be far larger than the rows that they are made from."""
    kernel_map = training.coding.features.kernel_map
    if not training.has_rows or kernel_map is None:
        return True
    n_cells = training.sizes.n_rows * kernel_map.kernel.n_components
    return n_cells <= path.stat().st_size + MEMORY_CELLS


def _read(
    path: Path,
    trusted: bool,
    variables: Mapping[str, Any],
    formula_text: str | None = None,
) -> tuple[Record, Recalibration | None, dict[str, Any]]:
    document, arrays = read_archive(path)
    context = Context(False, {}, trusted, room=100_000 + 50 * path.stat().st_size)
    context.formula_text = formula_text
    context.has_rows = FLAG.read(document["rows"], context)
    needs = many(TEXT).read(document["needs"], context)
    if absent := [name for name in needs if name not in variables]:
        raise StorageError(
            f"{show(str(path))} uses your own functions, tables or losses, which are "
            f"stored by name: {listing(absent, 50)}. Pass them with "
            f"load(path, variables={{{show(absent[0])}: ...}})."
        )
    context.variables = {name: variables[name] for name in needs}
    if document["format_version"] == 1:
        return read_format1(document, arrays, context), None, document
    reader = ValueReader(arrays)
    content = reader.read({key: document[key] for key in ("kind", "result", "fits")})
    result = read_result(content, context)
    line = reader.read(document.get("recalibration"))
    return result, RECALIBRATION.read(line, context), document


def _check_formula(training: Training, document: dict[str, Any]) -> None:
    """A function that has changed since the fit would silently predict wrongly."""
    coding, formula = training.coding, training.coding.encoder.formula
    supplied = {
        name: formula.borrowed[name]
        for name in document["needs"]
        if name in formula.borrowed
    }
    if not training.has_rows:
        found = _fingerprints(coding, supplied, run_all=True)
        same = all(
            found.get(k) == v for k, v in document.get("fingerprints", {}).items()
        )
    else:
        sample = training.sample
        rows = slice(None, None, 1 if supplied else len(sample.x) // _ROWS_CHECKED + 1)
        frame = sample.frame.iloc[rows]
        same = bool(coding.encoder.unrepeatable) or _encodes(
            coding, frame, sample.x[rows]
        )
        if supplied and coding.response.learned.repeatable:
            try:
                codes = coding.response.codes(
                    read_table(frame), np.ones(len(frame), bool)
                )
                same &= np.array_equal(codes, sample.codes)
            except DataError:
                same = False
    if not same and supplied:
        raise StorageError(
            "With these variables the formula no longer gives the columns that were "
            f"fitted. Pass the same {listing(supplied)} that the fit used."
        )
    if not same:
        text = (
            "The stored formula does not give the columns that were fitted, so "
            "predictions for new rows may be wrong. Fit again."
        )
        warn_of([Note("formula_changed", text, DataWarning)])


def _check_widths(training: Training) -> None:
    """Raise if a curve or spline gives more or fewer columns than have coefficients."""
    encoder = training.coding.encoder
    formula = encoder.formula
    budget = formula.budget(2, len(encoder.column_names))
    for code, learned in encoder.learned.items():
        names, columns = (
            formula.names.columns_in(code),
            encoder.term_columns.get((code,)),
        )
        if columns is None or code in encoder.levels or len(names) > 1:
            continue
        has_knots = (s for s in learned.states.values() if s.get("knots") is not None)
        knots = next(has_knots, {"knots": ()})["knots"]
        if len(knots) and learned.repeatable and names[0] in learned.dtypes:
            inside = pd.DataFrame({names[0]: [float(knots[len(knots) // 2])] * 2})
            try:
                term = evaluate(code, formula, inside, learned, budget=budget)
            except (DataError, FormulaError):
                # In bs(log(x)), a knot need not be a valid value of x.
                continue
            # A spline that spans a constant loses one column to the intercept.
            spans_constant = getattr(term.metadata, "spans_intercept", False)
            if not 0 <= term.numbers().shape[1] - len(columns) <= spans_constant:
                name = formula.names.restore(code)
                raise ValueError(f"the knots of {name} do not match its columns")


def _encodes(coding: Coding, frame: pd.DataFrame, x: Matrix) -> bool:
    try:
        again, _ = coding.encoder.encode(frame[list(coding.encoder.types)])
    except (DataError, FormulaError):
        return False
    return again.shape == x.shape and bool(
        (np.abs(again - x) <= 1e-6 * np.abs(x).max(axis=0)).all()
    )


def _fingerprints(
    coding: Coding, supplied: Mapping[str, Any], run_all: bool = False
) -> dict[str, str]:
    """With no rows to check by: hashes of tables, and of terms on made-up numbers.

    `run_all` tries the other terms too, so that lost state shows at once.
    """
    formula, found = coding.encoder.formula, {}
    for name, value in supplied.items():
        if isinstance(value, pd.DataFrame | pd.Series):
            found[name] = value.to_csv(lineterminator="\n")
        elif isinstance(value, Mapping | set | frozenset):
            found[name] = str(
                sorted(map(str, value.items() if isinstance(value, Mapping) else value))
            )
        elif isinstance(value, list | tuple | np.ndarray):
            found[name] = str(np.asarray(value, object).tolist())
    budget = formula.budget(len(_PROBES), len(coding.terms))
    for code, learned in (
        coding.encoder.learned | {formula.response: coding.response.learned}
    ).items():
        names = formula.names.columns_in(code)
        is_own = not supplied.keys().isdisjoint(re.findall(r"\w+", code))
        if (
            (is_own or run_all)
            and learned.repeatable
            and learned.dtypes.keys() == set(names)
        ):
            frame = pd.DataFrame(
                {name: np.roll(_PROBES, at) for at, name in enumerate(names)}
            )
            with contextlib.suppress(DataError, FormulaError):
                term = evaluate(code, formula, frame, learned, budget=budget)
                values = (
                    [f"{v:.5g}" for v in term.numbers().flat]
                    if term.kind == "numbers"
                    else map(str, term.series)
                )
                found[code] = " ".join(values)
    return {
        key: hashlib.sha256(text.encode()).hexdigest() for key, text in found.items()
    }
