"""What a file without rows must not give away."""

import copy
import json
import pickle
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import frame, notes_of, quick_fit
from stored_results import FOLDER, parts

from largemargin import (
    ArgumentError,
    DataError,
    DataWarning,
    StorageError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")


def stored_vectors(path, length):
    """Every row and column of every array that is as long as a row of the data."""
    (document, content), found = parts(path), []

    def keep(value):
        if "$array" in value:
            code, shape, order, start = value["$array"]
            array = np.frombuffer(content, code, np.prod(shape), start).reshape(
                shape, order=order
            )
            for axis in np.flatnonzero(np.isin(shape, [length, length + 1])):
                found.extend(
                    np.moveaxis(array, axis, -1).reshape(-1, shape[axis])[:, -length:]
                )
        return value

    json.loads(json.dumps(document), object_hook=keep)
    return np.nan_to_num(np.array(found, dtype=float))


@pytest.mark.parametrize(
    ("entry", "options"),
    [
        (fit_classifier, {}),
        (fit_classifier, {"resample": "exponential", "penalty_factor": {"g0": 2}}),
        (select_classifier, {"tune": "stability", "losses": ["squared", "logistic"]}),
        (average_classifiers, {}),
    ],
)
def test_all_arrays_together_do_not_span_the_rows_of_wide_data(entry, options):
    x = np.random.default_rng(0).integers(0, 2, (60, 200))
    data = pd.DataFrame(x).add_prefix("g").assign(y=np.arange(60) % 2)
    result = entry("y ~ .", data[:30], n_resamples=40, standardize=False, **options)

    def share_spanned(rows):
        vectors, steps = (
            stored_vectors(result.save("r.zip", rows=rows), 200).T,
            (x[1:30] - x[0]).T,
        )
        left = steps - vectors @ np.linalg.lstsq(vectors, steps, rcond=1e-9)[0]
        return 1 - (left**2).sum() / (steps**2).sum()

    assert share_spanned(True) > 0.99 and share_spanned(False) < 0.25
    loaded = load("r.zip")
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.predict_proba(data).equals(result.predict_proba(data))
    assert load(loaded.save("again.zip")).tidy().equals(result.tidy())
    model = getattr(loaded, "model", loaded)
    for ask in (model.vcov, model.coef_path, partial(model.predict_interval, data)):
        with pytest.raises(DataError, match="who was in the sample"):
            ask()


def with_rare_levels():
    data = frame().assign(
        doctor=["Solo", "Pair", "Pair", "north ", *["north", "south"] * 58]
    )
    data.loc[:2, "y"], data.loc[5, "x"] = 1, np.nan
    return data.assign(ward=["Attic", *["a", "b", "c", "d"] * 29, "a", "b", "c"])


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_no_note_describes_fewer_than_three_rows(missing):
    fit = quick_fit("y ~ x + doctor + ward", with_rare_levels(), missing=missing)
    secrets = ["Solo", "Pair", "Attic", "north ", "(1)"]
    assert all(secret in notes_of(fit) for secret in secrets)
    with pytest.warns(
        DataWarning, match="'Pair', 'Solo', 'north ' of 'doctor'.*merge them"
    ):
        fit.save("r.zip", rows=False)
    stored = json.dumps(parts("r.zip")[0]["result"]["training"]["notes"])
    assert not any(secret in stored + notes_of(load("r.zip")) for secret in secrets)


def test_large_cases_of_a_note_stay():
    data = with_rare_levels()
    data.loc[data["doctor"] == "south", "y"] = 0
    loaded = load(quick_fit("y ~ z + doctor", data).save("r.zip", rows=False))
    assert "'south' of 'doctor' (58 row(s), all 0)" in notes_of(loaded)
    with pytest.warns(DataWarning, match="Solo"):
        loaded.save("again.zip")


def test_a_rare_category_that_the_model_does_not_need_is_not_named():
    data = with_rare_levels().astype({"ward": "category"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quick_fit("y ~ z + I(ward == 'a')", data).save("r.zip", rows=False)
    assert b"Attic" not in Path("r.zip").read_bytes()


def test_old_notes_are_sorted_by_their_wording():
    from largemargin.design.checks.row_notes import without_small_cases
    from largemargin.storage.old_notes import note_from_file

    start = "Quasi-separation: some levels hold one class only: 'a' of 'g'"
    for size, kept in [(1, 0), (30, 1)]:
        note = note_from_file(f"{start} ({size} row(s), all 1).", None)
        assert len(without_small_cases(note)) == kept
    old = load(FOLDER / "format2" / "private.zip")
    assert load(old.save("r.zip")).notes == old.notes


def test_columns_outside_the_formula_stay_out_of_any_file():
    data = frame().assign(clinic=["Riverside", "Hilltop"] * 60)
    fit = quick_fit("y ~ x", data)
    assert b"Riverside" not in fit.save("r.zip").read_bytes()
    with pytest.raises(ArgumentError, match="Pass the labels"):
        load("r.zip").validate_by("clinic")
    assert (
        load("r.zip")
        .validate_by(data["clinic"])
        .table.equals(fit.validate_by("clinic").table)
    )


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ . - clinic - parser - family"])
@pytest.mark.parametrize("entry", [fit_classifier, average_classifiers])
def test_a_pickle_holds_no_column_outside_the_call(entry, formula):
    data = frame().assign(
        clinic=["Riverside", "Hilltop"] * 60,
        parser=[lambda: 1, lambda: 2] * 60,
        family=np.arange(120) % 6,
    )
    fit = entry(formula, data, groups="family", penalty=0.1, n_resamples=10)
    stored = pickle.dumps(fit)
    assert b"Riverside" not in stored
    again = pickle.loads(stored)
    assert again.predict_proba(data).equals(fit.predict_proba(data))
    assert len(again.metrics(by="family").index.unique(0)) == 6
    with pytest.raises(ArgumentError, match="Pass the labels"):
        again.metrics(by="clinic")
    assert len(copy.deepcopy(fit).metrics(by="clinic").index.unique(0)) == 2


def with_rare_flags(n_flagged):
    data, flagged = frame(), np.arange(120) < n_flagged
    return data.assign(
        flag=flagged,
        unflagged=1 - flagged,
        lab=data["z"].mask(flagged),
        ward=np.where(flagged, "a", np.resize(["b", "c"], 120)),
        side=np.resize(["left", "right"], 120),
        # It nearly equals `side`, so two cells of their table are small.
        arm=np.where(
            (np.arange(120) % 2 == 1) ^ (np.arange(120) < 2 * n_flagged), 1, 0
        ),
    )


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ("flag", "'flag'"),
        ("unflagged", "'unflagged'"),
        ("I(ward == 'a')", "I.ward == "),
        ("lab", r"'lab\[missing\]'"),
        ("side * arm", "'side:arm'"),
    ],
)
def test_saving_warns_of_a_flag_or_a_cell_that_two_rows_have(terms, named):
    few, enough = (
        quick_fit(f"y ~ x + {terms}", with_rare_flags(count), missing="impute")
        for count in (2, 3)
    )
    with pytest.warns(DataWarning, match=f"fewer than 3 rows.*{named}"):
        few.save("few.zip", rows=False)
    if "*" not in terms:
        with pytest.warns(DataWarning, match=f"fewer than 3 rows.*{named}"):
            load("few.zip").save("again.zip")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        enough.save("enough.zip", rows=False)


@pytest.mark.parametrize(
    "terms", ["x * flag", "x * unflagged", "x * ward", "s(x) * flag", "I(x * flag)"]
)
def test_a_term_whose_mean_is_one_persons_value_is_not_saved(terms):
    with pytest.raises(StorageError, match="would reveal their values"):
        quick_fit(f"y ~ z + {terms}", with_rare_flags(1)).save("r.zip", rows=False)
    assert not Path("r.zip").exists()
    quick_fit(f"y ~ z + {terms}", with_rare_flags(3)).save("r.zip", rows=False)


@pytest.mark.parametrize(("twin", "is_kept"), [("x", True), ("flag", False)])
def test_an_old_note_on_aliasing_stays_unless_it_names_a_small_group(twin, is_kept):
    from largemargin.storage.old_notes import note_from_file
    from largemargin.storage.privacy import _private_notes

    data = with_rare_flags(1).assign(copy=lambda rows: 2 * rows[twin])
    training = quick_fit("y ~ x + flag + copy", data)._record.training
    text = f"Duplicated or aliased columns: 'copy' (with '{twin}')."
    notes = (note_from_file(text, None),)
    assert _private_notes(replace(training, notes=notes)) == notes * is_kept
