"""A program written against a release keeps working, and gets the same results."""

import json
import pickle

import numpy as np
import pytest
from release_record import CALLS, RECORDS, outcome, signatures
from samples import frame, quick_fit

from largemargin import InputError, __version__
from largemargin.runtime import version

RECORD = json.loads((RECORDS / "0.1.0.json").read_text())
# Results that were wrong in the release. Each has a test of its right value elsewhere.
CORRECTED = {
    ("clusters", "intervals"): "too narrow with few clusters",
    "class weights": "standardising leaked the labels into the folds",
}
AS_THEN = {"wide": {"resample": "exponential"}}


def test_signatures_have_only_gained_optional_parameters():
    now = signatures()
    for name, before in RECORD.items():
        if name.startswith("call: "):
            continue
        assert name in now
        assert (before is None) == (now[name] is None), name
        old, new = before or [], now[name] or []
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert all(each in new for each in old), name
        added = [each for each in new if each not in old]
        assert all(d is not None or "VAR" in kind for _, kind, d in added), name


@pytest.mark.parametrize("name", [name for name in CALLS if name not in CORRECTED])
def test_results_are_those_of_the_release(name):
    now = outcome(name, **AS_THEN.get(name, {}))
    for key, before in RECORD[f"call: {name}"].items():
        if (name, key) in CORRECTED:
            continue
        if isinstance(before, dict):
            assert now[key] | {"values": 0} == before | {"values": 0}, key
            # An objective within 1e-7 of the optimum leaves this much play.
            np.testing.assert_allclose(
                now[key]["values"], before["values"], 5e-4, 5e-5, err_msg=key
            )
        else:
            assert now[key] == before, key


def test_a_pickle_of_the_release_is_refused_with_its_version():
    with pytest.raises(InputError, match=r"made by largemargin 0\.1\.0"):
        pickle.loads((RECORDS / "0.1.0.pickle").read_bytes())


def test_a_pickle_carries_its_version(monkeypatch):
    stored = pickle.dumps(quick_fit("y ~ x", frame()))
    monkeypatch.setattr(version, "__version__", "9.0.0")
    with pytest.raises(InputError, match=f"{__version__}, and this is version 9.0.0"):
        pickle.loads(stored)
