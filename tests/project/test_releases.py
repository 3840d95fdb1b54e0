"""A program written against a release keeps working, and gets the same results."""

import json
import pickle
import re
from fnmatch import fnmatch
from functools import cache

import numpy as np
import pandas as pd
import pytest
from release_record import CALLS, RECORDS, outcome, signatures, table_shapes
from samples import frame, quick_fit

from largemargin import InputError, __version__
from largemargin.runtime import version

RELEASES = {path.stem: json.loads(path.read_text()) for path in RECORDS.glob("*.json")}
# Results that were wrong in the release. Each has a test of its right value elsewhere.
# A key is (release, call, result), as shell patterns. Where a whole call is corrected
# ("*"), test_a_corrected_fit_stays_within_sampling_error still limits how far it moves.
CORRECTED = {
    ("0.1.0", "class weights", "*"): "standardising leaked the labels into the folds",
    ("0.[12].0", "clusters", "*"): "folds were not balanced, and wins ignored them",
    ("0.[12].0", "classes", "probabilities"): "several links are not comparable",
    ("0.[12].0", "average*", "*"): "an average was overconfident",
    ("0.3.0", "average*", "*"): "it was overconfident, and depended on level names",
    ("0.4.0", "average*", "*"): "one penalty for all predictors flattened real effects",
    ("0.3.0", "curves", "*"): "a curve could not follow its tails",
    ("0.3.0", "tables: averaged classes", "check.choices"): "it listed an unused loss",
}
AS_THEN = {("0.1.0", "wide"): {"resample": "exponential"}}
RECORDED = [
    (release, name)
    for name in CALLS
    for release in sorted(RELEASES)
    if f"call: {name}" in RELEASES[release]
]


def is_corrected(*case):
    return any(all(map(fnmatch, case, pattern)) for pattern in CORRECTED)


@cache
def outcome_now(name, **options):
    return outcome(name, **options)


def main_effects(labels):
    """Without the products that a search chose, or the bends that a curve gained."""
    return [
        label for label in labels if not re.search(r"\]:s\(|\[rank[5-8]\]", str(label))
    ]


def as_table(record):
    values = np.reshape(record["values"], (len(record["index"]), -1))
    return pd.DataFrame(values, record["index"], record["columns"])


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_signatures_have_only_gained_optional_parameters(release):
    now = signatures()
    for name, before in RELEASES[release].items():
        if name.startswith(("call: ", "tables: ")):
            continue
        assert name in now
        assert (before is None) == (now[name] is None), name
        old, new = before or [], now[name] or []
        # An argument that was required may have gained a default.
        required = {each[0] for each in old if each[2] is None}
        new = [[n, kind, None if n in required else d] for n, kind, d in new]
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert all(each in new for each in old), name
        added = [each for each in new if each not in old]
        assert all(d is not None or "VAR" in kind for _, kind, d in added), name


@pytest.mark.parametrize(
    ("release", "name"), [case for case in RECORDED if not is_corrected(*case, "all")]
)
def test_results_are_those_of_the_release(release, name):
    now = outcome_now(name, **AS_THEN.get((release, name), {}))
    for key, before in RELEASES[release][f"call: {name}"].items():
        if is_corrected(release, name, key):
            continue
        if isinstance(before, dict):
            assert now[key] | {"values": 0} == before | {"values": 0}, key
            # An objective within 1e-7 of the optimum leaves this much play.
            np.testing.assert_allclose(
                now[key]["values"], before["values"], 5e-4, 5e-5, err_msg=key
            )
        else:
            assert now[key] == before, key


@pytest.mark.parametrize(
    ("release", "name"), [case for case in RECORDED if is_corrected(*case, "all")]
)
def test_a_corrected_fit_stays_within_sampling_error(release, name):
    """A better method may move a result, but by less than a new sample would.

    In a logistic regression with k coefficients and n rows, the mean leverage is k / n,
    so a fitted probability has a standard error of about sqrt(p (1 - p) k / n). Here p
    and k are those of the release, so the present code cannot widen its own limit.
    """
    before, now = RELEASES[release][f"call: {name}"], outcome_now(name)
    formula, load, _ = CALLS[name]
    old, new = (as_table(each["probabilities"]) for each in (before, now))
    assert new.index.equals(old.index) and new.columns.equals(old.columns)
    leverage = len(before["params"]["index"]) / len(load())
    standard_error = np.sqrt(leverage * (old * (1 - old)).mean(axis=None))
    assert np.sqrt(((new - old) ** 2).mean(axis=None)) < standard_error
    assert (new - old).abs().max(axis=None) < 3 * standard_error

    # A class may change only where the release was nearly undecided.
    second, first = np.sort(old, axis=1)[:, -2:].T
    changed = np.array(now["predicted"]) != np.array(before["predicted"])
    assert ((first - second)[changed] / 2 < 2 * standard_error).all()

    assert set(main_effects(before["params"]["index"])) <= set(now["params"]["index"])
    if "s(" in formula:
        return  # With other knots, a coefficient of the same name means another thing.
    old_se, new_se = (as_table(each["bse"]) for each in (before, now))
    moved = (as_table(now["params"]) - as_table(before["params"])).abs()
    assert (moved.to_numpy() < old_se.to_numpy()).all()
    assert (np.abs(np.log(new_se / old_se)) < np.log(2)).all(axis=None)


@pytest.mark.xdist_group("released tables")
@pytest.mark.parametrize(
    ("release", "name"),
    [
        (release, key.removeprefix("tables: "))
        for release in sorted(RELEASES)
        for key in RELEASES[release]
        if key.startswith("tables: ")
    ],
)
def test_tables_keep_their_rows_and_columns(release, name):
    """A table may gain columns at its end. Its rows stay, unless they were wrong."""
    now = table_shapes(name)
    for code, before in RELEASES[release][f"tables: {name}"].items():
        shape = now[code]
        if name in ("curves", "pairs"):
            shape, before = (
                each
                | {
                    axis: main_effects(each[axis] or [])
                    for axis in ("index", "columns")
                }
                for each in (shape, before)
            )
        assert shape["index names"] == before["index names"], code
        assert shape["columns"][: len(before["columns"])] == before["columns"], code
        if not is_corrected(release, f"tables: {name}", code):
            assert shape["index"] == before["index"], code


@pytest.mark.parametrize("release", sorted(RELEASES.keys() - {__version__}))
def test_a_pickle_of_a_release_is_refused_with_its_version(release):
    with pytest.raises(InputError, match=f"made by largemargin {release}"):
        pickle.loads((RECORDS / f"{release}.pickle").read_bytes())


def test_a_pickle_carries_its_version(monkeypatch):
    stored = pickle.dumps(quick_fit("y ~ x", frame()))
    monkeypatch.setattr(version, "__version__", "9.0.0")
    with pytest.raises(InputError, match=f"{__version__}, and this is version 9.0.0"):
        pickle.loads(stored)
