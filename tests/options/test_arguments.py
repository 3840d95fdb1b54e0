"""Every argument is checked, and oversized work is refused before it allocates."""

import inspect
import tracemalloc
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from samples import frame

from largemargin import (
    LUM,
    ArgumentError,
    DataError,
    SizeError,
    fit_classifier,
    select_classifier,
)
from largemargin.options.settings import Options
from largemargin.runtime import limits

BAD = {
    "losses": ["hinge", [], ["hnige"], ["svm", "hinge"], {"dwd"}, [LUM], 3],
    "penalty": [0, -1, np.inf, "big", [], [0.1, None], True, [[0.1]]],
    "l1_ratio": [-0.1, 1.5, np.nan, "1", None, [0.5], True],
    "penalty_factor": [{"x": -1}, {"x": np.nan}, {"x": "1"}, {"nope": 1}, "x", 2],
    "tune": ["dbi", None],
    "criterion": ["DBI ", 1],
    "interval": ["normal", True],
    "alpha": [5, 0, 1, np.nan, "0.1"],
    "n_resamples": [1, 2.5, 10**9, None],
    "resample": ["bootstrap", None],
    "folds": [1, 2.5, None, [0] * 120, [0, 1], "absent"],
    "repeats": [0, 1.5],
    "groups": ["absent", [1, 2], [0] * 120, 5],
    "weights": [
        [-1] * 120,
        [np.inf] * 120,
        [0] * 120,
        "g",
        2.0,
        np.ones((120, 2)),
        pd.Series(1.0, range(1, 121)),
    ],
    "counts": [[-1] * 120, [0.5] * 120, [np.inf] * 120, "g", "absent", 2],
    "special": ["nine", {"x": ["a"]}],
    "class_weight": ["equal", {2: 1}, {0: -1}, [1, 2]],
    "positive": [2, [1]],
    "missing": ["omit", None],
    "standardize": ["yes", None],
    "kernel": ["sigmoid", 3],
    "solver": ["newton"],
    "random_state": [-1, 0.5, "seed"],
    "n_jobs": [0, 1.5],
    "progress": ["yes", None],
}


def test_every_option_has_a_bad_case():
    parameters = inspect.signature(select_classifier).parameters
    assert set(BAD) == set(parameters) - {"formula", "data"}


@pytest.mark.parametrize("entry", [select_classifier, fit_classifier])
def test_the_entry_points_have_the_defaults_of_the_options(entry):
    parameters = inspect.signature(entry).parameters
    shared = [each for each in fields(Options) if each.name in parameters]
    assert shared and all(
        parameters[each.name].default == each.default for each in shared
    )


@pytest.mark.parametrize(
    ("name", "value"), [(name, value) for name in BAD for value in BAD[name]]
)
def test_a_bad_value_names_its_argument(name, value):
    with pytest.raises(ArgumentError, match=name.removesuffix("es")):
        select_classifier("y ~ x", frame(), **{name: value})


def test_folds_that_cannot_work_are_refused():
    data, rows = frame(), np.arange(120)
    with pytest.raises(ArgumentError, match="same split every time"):
        select_classifier("y ~ x", data, folds=rows % 3, repeats=2)
    with pytest.raises(ArgumentError, match="splits a cluster"):
        select_classifier("y ~ x", data, folds=rows % 3, groups=rows // 2)
    with pytest.raises(DataError, match="fall in one fold"):
        select_classifier("y ~ x", data, folds=data["y"])


def test_the_limits_admit_the_promised_sizes_and_no_more_than_stated():
    limits.check_design_size(1_000_000, 20)
    limits.check_design_size(200, 10_000)
    with pytest.raises(SizeError, match="limit is 2,000"):
        limits.check_design_size(2001, 2001)


def zeros(n, d):
    """A table that takes no memory."""
    return pd.DataFrame(np.broadcast_to(0.0, (n, d)), copy=False).rename(
        columns="x{}".format
    )


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("x0 ~ .", zeros(20_000_000, 3), {}),
        ("x0 ~ .", zeros(2_000_000, 500), {}),
        ("x0 ~ .", zeros(5000, 5000), {}),
        ("x0 ~ .**6", zeros(100, 60), {}),
        ("y ~ C(x):C(z)", frame(3000), {}),
        ("y ~ poly(x, 100000)", frame(3000), {}),
        ("y ~ bs(x, df=100000)", frame(3000), {}),
        ("y ~ x", frame(30_000), {"criterion": "be"}),
        ("y ~ x", frame(), {"criterion": "cis", "n_resamples": 50_000}),
        ("y ~ x", frame(), {"tune": "stability", "n_resamples": 100_000}),
    ],
)
def test_oversized_work_is_refused_before_allocating(formula, data, options):
    tracemalloc.start()
    try:
        with pytest.raises(SizeError, match="the limit is"):
            select_classifier(formula, data, **options)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
