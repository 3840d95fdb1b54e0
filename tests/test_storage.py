import datetime
import hashlib
import json
import os
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import frame, quick_fit, quick_selection
from scipy.special import expit
from stored_results import FOLDER, MAKERS, behaviour, layout, table

from largemargin import DataError, Loss, StorageError, load
from largemargin.storage.archive import FORMAT

FIXED = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def assert_whole(loaded, result, data):
    assert type(loaded) is type(result) and str(loaded.summary()) == str(
        result.summary()
    )
    for ask in [
        lambda r: r.augment(data),
        lambda r: r.augment(),
        lambda r: r.cv_predictions,
        lambda r: r.metrics(),
        lambda r: r.predict_proba(data, "calibrated"),
        lambda r: r.decision_function(data, interval=not r._fit.is_sparse),
    ]:
        pd.testing.assert_frame_equal(
            *(pd.DataFrame(ask(r)) for r in (loaded, result)), check_exact=True
        )


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("result.json")), archive.read("arrays.bin")


def rewrite(path, text, arrays, signed=None):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", text)
        archive.writestr("arrays.bin", arrays)
        archive.writestr(
            "sha256.txt", hashlib.sha256((signed or text).encode() + arrays).hexdigest()
        )


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_result_is_whole(name):
    result = MAKERS[name]()
    loaded = load(result.save("r.zip"))
    assert_whole(loaded, result, table())
    if name == "selection":
        assert str(loaded.reselect(0.3, "cis")) == str(result.reselect(0.3, "cis"))
        assert (
            loaded.report("a.html").read_text() == result.report("b.html").read_text()
        )
    if name == "average":
        assert loaded.reweight(3).draws.equals(result.reweight(3).draws)
    assert loaded.validate(2).table.equals(result.validate(2).table)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format*/*.zip")), ids=lambda p: p.stem
)
def test_the_files_of_every_format_open(path):
    expected, result = (
        json.loads((path.parent / "expected.json").read_text())[path.stem],
        load(path),
    )
    found = behaviour(result)
    assert found["predicted"] == expected["predicted"] and "Rows:" in str(
        result.summary()
    )
    for key in ("calibrated", "glance"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-6)


def test_the_records_are_those_of_the_format():
    stored = json.loads((FOLDER / f"format{FORMAT}" / "expected.json").read_text())
    assert layout() == stored["layout"]


@pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ cr(x, df=3) + poly(z, 2) + C(g, contr.treatment('b'))",
        "y ~ cc(x, df=3) + pd.cut(z, 3) + pd.get_dummies(g) + np.tanh(x * LIMIT)",
        "y ~ center(x):C(g, contr.sum) + x.clip(x.quantile(0.1), 1) + hashed(g, "
        "levels=3)",
        "y ~ np.where(g.str.upper() == 'A', x, 0) + g.map({'a': 1, 'b': 2, 'c': 2**3})",
    ],
)
def test_learned_transforms_need_no_trust(formula):
    LIMIT = 2.5  # noqa: F841
    fit = quick_fit(formula, frame())
    assert_whole(load(fit.save("r.zip")), fit, frame(30, 1))


@pytest.mark.parametrize(
    "pair",
    [
        [False, True],
        [0.5, 2.0],
        [2**63, 2**63 + 1],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        pd.to_datetime(["2020-01-01", "2020-07-01"]).tz_localize("Europe/Paris"),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.interval_range(0.0, 1.0, 2),
        pd.Index([Decimal("1.5"), "two"]),
        pd.array(["é", "☃"], "string"),
    ],
    ids=lambda pair: type(pair[0]).__name__,
)
def test_labels_levels_and_indexes_keep_their_types(pair):
    data = frame()
    data["y"] = pd.Categorical.from_codes(data["y"], pair, ordered=True)
    data["g"] = pd.Categorical.from_codes(1 * (data["g"] == "a"), pair)
    data.index = pd.MultiIndex.from_arrays([pd.Index(pair).repeat(60), range(120)])
    fit = quick_fit("y ~ x + g", data, positive=pair[0])
    assert_whole(load(fit.save("r.zip")), fit, data)


def test_another_program_can_score_rows():
    data = frame()
    fit = quick_fit("y ~ x + g", data, "hinge")
    model = parts(fit.save("r.zip"))[0]["model"]
    b = dict(zip(model["terms"], model["coefficients"][0], strict=True))
    value = (
        b["Intercept"] + b["x"] * data["x"] + [b.get(f"g[T.{g}]", 0) for g in data["g"]]
    )
    chance = expit(
        model["calibration"]["slope"] * value.to_numpy()
        + model["calibration"]["offset"]
    )
    np.testing.assert_allclose(chance, fit.predict_proba(data, "calibrated")[1])


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 0.5}, {"weights": np.arange(1, 38)}]
)
@pytest.mark.parametrize("width", [3, 50])
def test_without_rows_it_predicts_and_summarises_and_holds_none(width, options):
    x = np.random.default_rng(0).normal(size=(37, width))
    data = pd.DataFrame(x, [f"patient{i}" for i in range(37)]).add_prefix("x")
    data["y"] = x[:, 0] > 0
    result = quick_selection("y ~ .", data, ["squared", "hinge"], **options)
    loaded = load(load(result.save("r.zip", rows=False)).save("again.zip"))
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.predict_proba(data).equals(result.predict_proba(data))
    assert str(loaded.fits["hinge"]) == str(result.fits["hinge"])
    content = Path("r.zip").read_bytes()
    assert b"patient" not in content and not any(
        v.tobytes() in content for v in x.ravel()
    )
    for method in ("predict", "metrics", "plot_boundaries", "validate", "reselect"):
        with pytest.raises(DataError, match="rows=False"):
            getattr(loaded, method)()


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {"kernel": "rbf"}), ("y ~ z + x.isin(x.head(50))", {})],
)
def test_what_holds_rows_is_not_saved_without_them(formula, options):
    with pytest.raises(StorageError, match="rows=False"):
        quick_fit(formula, frame(), **options).save("r.zip", rows=False)
    assert not os.listdir()


class Steep(Loss):
    def __init__(self, rate=2):
        self.rate = rate

    def value(self, u):
        return np.logaddexp(0, -self.rate * u)

    def slope(self, u):
        return -self.rate * expit(-self.rate * u)


def test_own_functions_and_losses_go_by_name():
    def bend(values):
        return values**3

    fit = quick_fit("y ~ bend(x)", frame(), Steep())
    fit.save("r.zip")
    with pytest.raises(StorageError, match="'Steep', 'bend'"):
        load("r.zip")
    with pytest.raises(StorageError, match="not the loss"):
        load("r.zip", variables={"bend": bend, "Steep": Steep(3)})
    with pytest.raises(StorageError, match="no longer gives"):
        load("r.zip", variables={"bend": np.square, "Steep": Steep()})
    assert_whole(load("r.zip", variables={"bend": bend, "any": Steep()}), fit, frame())


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "__import__('os').mkdir('made')",
        "np.save('made', _lmcol0_)",
        "_lmcol0_.to_csv('made')",
        "_lmcol0_.apply('to_csv', args=('made',))",
        "I(pd).read_pickle('made')",
        "(lambda: 1)()",
        "[v for v in _lmcol0_]",
        "np.log.__class__",
        "_lmcol0_ + 9**9**9",
    ],
)
def test_code_in_a_file_is_refused_even_with_a_right_checksum(code):
    document, arrays = parts(quick_fit("y ~ np.exp(x)", frame()).save("r.zip"))
    rewrite("r.zip", json.dumps(document).replace("np.exp(_lmcol0_)", code), arrays)
    with pytest.raises(StorageError, match="trusted=True"):
        load("r.zip")
    assert os.listdir() == ["r.zip"]


def test_trust_allows_any_formula():
    fit = quick_fit("y ~ x.apply(lambda v: v * v)", frame())
    assert_whole(load(fit.save("r.zip"), trusted=True), fit, frame(10))


def test_a_failure_leaves_the_old_file(monkeypatch):
    before = quick_fit("y ~ x", frame()).save("r.zip").read_bytes()

    def full_disk(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        quick_fit("y ~ z", frame()).save("r.zip")
    assert os.listdir() == ["r.zip"] and Path("r.zip").read_bytes() == before


def test_edited_oversized_and_newer_files_are_named():
    document, arrays = parts(FOLDER / "format1" / "fit.zip")
    text = json.dumps(document)
    for message, *content in [
        ("checksum", text.replace("hinge", "dwd"), arrays, text),
        ("too large", text, bytes(50_000_000)),
        ("newer", json.dumps(document | {"format_version": FORMAT + 1}), arrays),
        ("more numbers", text.replace('"<f8", [', '"<f8", [1000000000, '), arrays),
    ]:
        rewrite("r.zip", *content)
        with pytest.raises(StorageError, match=message):
            load("r.zip")


@FIXED
@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=8), st.booleans())
def test_a_damaged_file_is_refused_or_is_the_same(tmp_path_factory, place, noise, cut):
    source, path = (
        FOLDER / "format1" / "private.zip",
        tmp_path_factory.getbasetemp() / "f.zip",
    )
    content = source.read_bytes()
    at = int(place * len(content))
    path.write_bytes(
        content[:at] + noise + (b"" if cut else content[at + len(noise) :])
    )
    try:
        loaded = load(path)
    except StorageError:
        return
    assert loaded.table.equals(load(source).table)


@FIXED
@given(st.data())
def test_the_reader_fails_in_its_own_words_on_any_document(tmp_path_factory, data):
    document, arrays = parts(FOLDER / "format1" / "selection.zip")
    node = data.draw(st.sampled_from(document["records"]))["fields"]
    junk = [
        None,
        -1,
        "x",
        [],
        {"record": [10**9]},
        {"array": ["|O", [1], "C", 0]},
        {"eval": []},
    ]
    node[data.draw(st.sampled_from(sorted(node)))] = data.draw(st.sampled_from(junk))
    rewrite(
        path := tmp_path_factory.getbasetemp() / "g.zip", json.dumps(document), arrays
    )
    try:
        loaded = load(path)
    except StorageError as error:
        assert "is damaged" in str(error)
    else:
        assert type(loaded).__name__ == "SelectionResult"
