"""A file whose parts contradict each other is refused, though its checksum is right."""

import json

import numpy as np
import pytest
from samples import frame, quick_fit
from stored_results import parts, rewrite

from largemargin import StorageError, load

TERMS = "s(x) + bs(z, df=5) + cr(u, df=3, constraints='center') + pd.qcut(u, 3)"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    data = frame().assign(u=lambda d: d["z"] ** 2, v=np.arange(120.0) % 17)
    formula = f"y ~ {TERMS} + poly(v, 2) + g"
    fit = quick_fit(formula, data, special={"v": [16]}, n_resamples=4)
    path = fit.save(tmp_path_factory.mktemp("files") / "r.zip", rows=False)
    assert load(path).predict_proba(data).equals(fit.predict_proba(data))
    return path


def first(node, key):
    """The first object in a document that has this key."""
    if isinstance(node, dict) and key in node:
        return node
    children = node.values() if isinstance(node, dict) else node
    found = (first(each, key) for each in children if isinstance(each, dict | list))
    return next(filter(None, found), None)


def changed(value, arrays, change):
    """The stored value and the arrays' bytes, after one kind of damage."""
    if change == "none":
        return None, arrays
    if isinstance(value, list):
        return value[::-1] if change == "reverse" else value[:-1], arrays
    code, shape, order, start = value["$array"]
    if change == "shorten":
        return {"$array": [code, [*shape[:-1], shape[-1] - 1], order, start]}, arrays
    numbers = np.frombuffer(arrays, code, np.prod(shape), start)
    other = numbers[::-1] if change == "reverse" else -numbers
    return value, arrays[:start] + other.tobytes() + arrays[start + numbers.nbytes :]


@pytest.mark.parametrize(
    ("owner", "key", "change"),
    [
        ("knotted_curve", "knots", "reverse"),
        ("knotted_curve", "bends", "none"),
        ("knotted_curve", "bends", "shorten"),
        ("knotted_curve", "sd", "none"),
        ("b_spline", "knots", "reverse"),
        ("b_spline", "knots", "shorten"),
        ("cubic_spline", "knots", "shorten"),
        ("bins", "edges", "reverse"),
        ("polynomial", "means", "shorten"),
        ("features", "multiplier", "negate"),
        ("predictors", "special", "none"),
        ("sizes", "class_shares", "negate"),
        ("histograms", "edges", "reverse"),
        ("histograms", "range", "reverse"),
        ("histograms", "shares", "shorten"),
    ],
)
def test_it_is_refused(saved, owner, key, change):
    document, arrays = parts(saved)
    node = first(first(document["result"], owner)[owner], key)
    node[key], arrays = changed(node[key], arrays, change)
    rewrite("r.zip", json.dumps(document), arrays)
    with pytest.raises(StorageError, match="is damaged"):
        load("r.zip")


@pytest.mark.parametrize("levels", ['["c", "b", "a"]', '["a", "b"]'])
def test_levels_must_be_those_of_the_columns(saved, levels):
    document, arrays = parts(saved)
    predictors = document["result"]["training"]["coding"]["predictors"]
    stored = json.dumps(predictors["levels"]).replace('["a", "b", "c"]', levels)
    predictors["levels"] = json.loads(stored)
    rewrite("r.zip", json.dumps(document), arrays)
    with pytest.raises(StorageError, match="levels of g"):
        load("r.zip")
