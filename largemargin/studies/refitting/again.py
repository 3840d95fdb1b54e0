"""The call that made a result, made again with changes."""

import contextlib
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.sample import Sample
from largemargin.design.solver_space.penalty_factors import penalty_factors
from largemargin.design.table.call import Call
from largemargin.design.table.reading import read_table
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.names import STAND_IN
from largemargin.exceptions import (
    ArgumentError,
    DataWarning,
    InputError,
    Note,
    StorageError,
    show,
    warn_of,
)
from largemargin.options.settings import PER_ROW, Options, no_automatic_repeats
from largemargin.records.average import Average
from largemargin.records.kinds import Record, run
from largemargin.records.samples.training import (
    Training,
    has_flexible_curves,
    read_sample,
)
from largemargin.records.selection import LossFit, Selection
from largemargin.runtime.aliases import TableLike
from largemargin.runtime.keywords import unknown_argument
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import options_to_repeat
from largemargin.studies.refitting.formulas import NewFormula, updated_formula

_OF_THE_STAGES = ("criterion", "interval", "alpha")
# A result's options have these as they turned out, and the call as they were asked for.
_FILLED_IN = ("losses", "penalty", "repeats", "focused", "n_resamples")
# Options that name columns of the data.
_BY_COLUMN = ("monotone", "special")
# Terms from an untrusted file that are safe to compute again, with no limits.
_HARMLESS = re.compile(
    rf"(s|C|factor|scale|center|sqrt|exp|log(1p|2|10)?)\({STAND_IN.pattern}\)"
)


def updated(
    record: Record,
    change: str | None,
    data: TableLike | None,
    changes: Mapping[str, Any],
    variables: Mapping[str, object],
) -> Record:
    """`variables` are those of the user's scope, which the `change` may name."""
    training = record.training
    call = training.sample.call if training.has_rows else None
    changes = _as_options(record, changes)
    arguments = _arguments(record, call)
    old, from_stored = training.coding.encoder.formula, data is None and call is None
    if from_stored:
        if "counts" in changes and training.options.counts is not None:
            raise ArgumentError(
                "A result from a file or a pickle holds its rows already repeated by "
                "their counts. To change counts, pass data= to update() too."
            )
        data, by_row = stored_rows(training, "update()")
        arguments |= by_row
    elif data is None:
        data = arguments["data"]
    else:
        _refuse_old_rows(arguments, changes)

    refuse_untrusted(old, "update()")
    formula = NewFormula(
        old.text if old.trusted and not from_stored else old.written_out
    )
    typed: Mapping[str, object] = {}
    with _pointing_to_data(from_stored and (change or changes.keys() & PER_ROW)):
        if change is not None:
            same_dot = data is arguments.get("data") and not changes.keys() & PER_ROW
            numbers = (
                n for n, t in training.coding.encoder.types.items() if t.is_numeric
            )
            columns = read_table(data).names
            formula = updated_formula(old, change, columns, numbers, same_dot)
            words = re.findall(r"\w+", change)
            typed = {word: variables[word] for word in words if word in variables}
        arguments["data"] = data
        sample, options, arguments = prepared(
            record, formula, arguments, changes, ChainMap(dict(typed), old.borrowed)
        )
    if from_stored and training.n_missing:
        text = (
            f"The {training.n_missing:,} rows that the first fit dropped for missing "
            "values are not in this result, so they are still left out. Pass data= to "
            "start from all rows."
        )
        warn_of([Note("rows_stay_dropped", text, DataWarning)])
    if not from_stored:
        sample = replace(sample, call=Call.of(arguments))
    workers = Workers.checked(
        arguments.get("n_jobs"), arguments.get("progress", "auto")
    )
    again = run(sample, options, workers)
    is_single = isinstance(record, LossFit)
    return again.winner if is_single and isinstance(again, Selection) else again


def _as_options(record: Record, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Check that the entry point takes each of the `changes`."""
    names = [*type(record.training.options).checks(), "n_jobs", "progress"]
    lacks: tuple[str, ...] = ()
    if isinstance(record, LossFit):
        names, lacks = ["loss", *names], ("losses", "n_jobs", *_OF_THE_STAGES)
        if isinstance(changes.get("repeats"), str):
            raise no_automatic_repeats()
    elif isinstance(record, Average):
        lacks = ("tune", *_OF_THE_STAGES)
    known = ["formula", "data", *(name for name in names if name not in lacks)]
    if unknown := [name for name in changes if name not in known]:
        raise unknown_argument("update", unknown[0], known)
    options = dict(changes)
    if "loss" in options:
        options["losses"] = [options.pop("loss")]
    return options


def _arguments(record: Record, call: Call | None) -> dict[str, Any]:
    """Those of the call, with any changes that `reselect` or `reweight` made since."""
    arguments = options_to_repeat(record).as_arguments()
    if call is None:
        return arguments
    asked = ["data", "n_jobs", "progress", *PER_ROW]
    asked += () if isinstance(record, LossFit) else _FILLED_IN
    # An iterator of penalties was used up by the first fit.
    return arguments | {
        name: call[name]
        for name in asked
        if name in call and not isinstance(call[name], Iterator)
    }


def stored_rows(training: Training, what: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows that were used, as a table, with the options that go by row."""
    sample, folds = training.need_rows(what)
    # Rows that stood for several have been repeated already.
    values = {
        "weights": sample.weights,
        "groups": sample.groups,
        "folds": folds[0],
        "counts": [1] * len(sample.codes),
    }
    columns, options = {}, {}
    for option, by_row in values.items():
        name = getattr(training.options, option)
        is_taken = option == "counts" and name in list(sample.frame)
        if name is ... or is_taken:
            options[option] = by_row
        elif isinstance(name, str) and name not in sample.frame:
            labelled = option in ("groups", "folds") and name in sample.groupings
            columns[name] = sample.groupings[name] if labelled else by_row
    added = pd.DataFrame(columns, range(len(sample.codes)))
    rows = pd.concat([sample.frame.reset_index(drop=True), added], axis=1)
    return rows.set_axis(sample.frame.index), options


def _refuse_old_rows(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    for name in PER_ROW:
        value = arguments[name]
        reusable = isinstance(value, str | int | None) or hasattr(value, "get_n_splits")
        if not reusable and name not in changes:
            raise ArgumentError(
                f"The {name} of the original fit apply only to its own rows. Pass "
                f"{name}= for the new data too."
            )


def refuse_untrusted(formula: Formula, what: str) -> None:
    """Fitting runs a formula as code, which a file must not get to do by itself."""
    if formula.trusted:
        return
    codes = [*formula.computed, formula.response]
    risky = [
        formula.names.restore(code)
        for code in codes
        if not (STAND_IN.fullmatch(code) or _HARMLESS.fullmatch(code))
    ]
    if risky := risky + [name for name in formula.columns if "`" in name]:
        raise StorageError(
            f"{what} would run {show(risky[0])} from a saved file as code. If you "
            "trust the file, load it with trusted=True."
        )


@contextlib.contextmanager
def _pointing_to_data(may_need_columns: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not may_need_columns:
            raise
        raise type(error)(
            f"{error} A result from a file or a pickle holds only the columns that it "
            "uses. To use others, pass data= to update()."
        ) from None


def prepared(
    record: Record,
    formula: NewFormula,
    arguments: Mapping[str, Any],
    changes: Mapping[str, Any],
    variables: Mapping[str, object],
) -> tuple[Sample, Options, dict[str, Any]]:
    """The sample, options and arguments, without settings for terms that have gone."""
    training, inherited = record.training, dict(arguments)
    if formula.predictors is not None:
        gone = set(training.coding.encoder.formula.predictors) - set(formula.predictors)
        for name in (n for n in _BY_COLUMN if isinstance(inherited.get(n), Mapping)):
            left = {k: v for k, v in inherited[name].items() if k not in gone}
            inherited[name] = left or None
    merged = inherited | dict(changes)
    inherits = training.options.penalty_factor and "penalty_factor" not in changes
    if inherits:
        # The factors are for the old columns, so they wait until the new are known.
        merged["penalty_factor"] = None
    options = type(training.options).of(merged)
    sample = read_sample(formula.text, merged["data"], variables, options)
    if inherits:
        was_flexible = options.learns_variances
        merged |= _remaining_factors(training, sample.encoder)
        options = type(options).of(options.as_arguments() | merged)
        if was_flexible and not has_flexible_curves(options, sample.encoder):
            plain = type(options).of(
                merged | {"penalty_factor": None, "learn_variances": False}
            )
            sample = read_sample(formula.text, merged["data"], variables, plain)
            merged |= _remaining_factors(training, sample.encoder)
            options = type(options).of(options.as_arguments() | merged)
    return sample, options, merged


def _remaining_factors(training: Training, encoder: Encoder) -> dict[str, Any]:
    """The options that give the remaining columns their old penalty factors."""
    old, given = training.coding.encoder, training.options.penalty_factor
    assert given is not None
    if not isinstance(given, Mapping):
        factors = penalty_factors(old, given).tolist()
        given = dict(zip(old.column_names, factors, strict=False))

    def applies(factors: Mapping[str, float]) -> bool:
        try:
            penalty_factors(encoder, factors)
        except ArgumentError:
            return False
        return True

    if not applies(given):
        given = {key: value for key, value in given.items() if applies({key: value})}
    if not penalty_factors(encoder, given).any():
        # Only unpenalised terms are left. This stands for 0, and every loss takes it.
        return {"penalty_factor": None, "penalty": 1e-8}
    return {"penalty_factor": given or None}
