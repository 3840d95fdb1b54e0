import datetime
import importlib.util
import json
import os
import re
import zipfile
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import Steep, frame, quick_fit, quick_selection
from scipy.special import expit
from stored_results import FOLDER, MAKERS, behaviour, layout, parts, rewrite, table

from largemargin import DataError, InputError, StorageError, load
from largemargin.design.terms import sandbox
from largemargin.runtime import limits
from largemargin.storage import format1
from largemargin.storage.archive import FORMAT
from largemargin.storage.values import KINDS

FIXED = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def assert_whole(loaded, result, data):
    assert type(loaded) is type(result) and str(loaded.summary()) == str(
        result.summary()
    )
    for ask in [
        lambda r: r.augment(data),
        lambda r: r.augment(),
        lambda r: r.metrics(data) if r._recalibration else r.cv_predictions,
        lambda r: r.effects() if r._recalibration else r.metrics(),
        lambda r: r.predict_proba(data, "calibrated"),
        lambda r: r.decision_function(data, interval=not r._fit.is_sparse),
    ]:
        pd.testing.assert_frame_equal(
            *(pd.DataFrame(ask(r)) for r in (loaded, result)), check_exact=True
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
    if name != "recalibrated":
        assert loaded.validate(2).table.equals(result.validate(2).table)


@pytest.mark.parametrize("name", MAKERS)
def test_no_key_of_the_format_is_lost(name):
    saved = MAKERS[name]().save("r.zip", rows="private" not in name)
    fixed = max(FOLDER.glob(f"format*/{name}.zip"))
    assert layout(parts(fixed)[0]) <= layout(parts(saved)[0])


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.glob("format*/*.zip")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_the_files_of_every_format_open(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    result = load(path)
    found = behaviour(result)
    assert found["predicted"] == expected["predicted"] and "Rows:" in str(
        result.summary()
    )
    for key in ("calibrated", "glance"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-6)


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
        "_lmcol0_ + ((9**99)**99)**99",
        "_lmcol0_.astype(str) * 10**9",
        "_lmcol0_.astype('U999999999')",
        "_lmcol0_.astype('object') ** 10**9",
        "_lmcol0_.astype('object').pow(10**9)",
        "np.power(10**30, 10**9) + _lmcol0_",
        "'%999999999d' % _lmcol0_",
        "_lmcol0_ + round(5, -10**9)",
        "_lmcol0_.map(_lmcol0_.astype)",
        "poly(_lmcol0_, 10**8, raw=True)",
        "hashed(_lmcol0_, 10**9)",
        "_lmcol0_.astype(str).str.contains('(.*)*x')",
        "_lmcol0_.astype(str).str.replace('', 'x' * 10**9)",
        "_lmcol0_ + np.add([[1], [2]], [1, 2])",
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
        ("compressed", text, arrays, None, zipfile.ZIP_BZIP2),
        ("compressed", text, arrays, None, zipfile.ZIP_DEFLATED),
        ("newer", json.dumps(document | {"format_version": FORMAT + 1}), arrays),
        ("more numbers", text.replace('"<f8", [', '"<f8", [1000000000, '), arrays),
    ]:
        rewrite("r.zip", *content)
        with pytest.raises(StorageError, match=message):
            load("r.zip")


@FIXED
@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=8), st.booleans())
def test_a_damaged_file_is_refused_or_is_the_same(tmp_path_factory, place, noise, cut):
    source = FOLDER / "format1" / "private.zip"
    path = tmp_path_factory.getbasetemp() / "f.zip"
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


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "_lmcol0_.to_csv('made')",
        "np.save('made', _lmcol0_)",
        "(lambda: _lmcol0_)()",
    ],
)
def test_no_code_runs_even_if_the_check_of_the_syntax_fails(code, monkeypatch):
    monkeypatch.setattr(sandbox, "check_syntax", lambda *_: None)
    document, arrays = parts(quick_fit("y ~ np.exp(x)", frame()).save("r.zip"))
    rewrite(
        "r.zip",
        json.dumps(document).replace("np.exp(_lmcol0_)", f"I(_lmcol0_ + {code})"),
        arrays,
    )
    with pytest.raises(StorageError, match="trusted=True"):
        load("r.zip")
    assert os.listdir() == ["r.zip"]


def places(node):
    """Every (container, key) of a document."""
    keys = (
        range(len(node))
        if isinstance(node, list)
        else node
        if isinstance(node, dict)
        else ()
    )
    for key in keys:
        yield node, key
        yield from places(node[key])


JUNK = [None, True, -1, 0, 10**12, 1e308, "x", "open", [], [[]], {}]
TAGGED = [
    ("range", [0, 10**12, 1]),
    ("array", ["<f8", [10**12, 0], "C", 0]),
    ("array", ["<i8", [2], "C", 0]),
    ("array", ["|O", [1], "C", 0]),
    ("float", ["nan"]),
    ("tuple", ["open"]),
    ("record", [0]),
    ("eval", []),
]


@pytest.mark.filterwarnings("ignore::largemargin.DataWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((1, path.stem) for path in sorted(FOLDER.glob("format1/*.zip"))),
        *((FORMAT, name) for name in MAKERS),
    ],
)
def test_any_change_of_structure_is_refused_or_harmless(name, version):
    """The checksum is made right, so only the schema stands in the way."""
    source = FOLDER / "format1" / f"{name}.zip"
    if version > 1:
        source = MAKERS[name]().save("source.zip", rows="private" not in name)

    (original, arrays), rng, refused = parts(source), np.random.default_rng(0), 0
    junk = JUNK + [{"$" * (version > 1) + tag: rest} for tag, rest in TAGGED]
    text = json.dumps(original | {"model": None})
    count = int(os.environ.get("FUZZ", 60))
    new = table().head(5)
    for _ in range(count):
        spots = list(places(document := json.loads(text)))
        (node, key), (other, at) = (spots[i] for i in rng.integers(len(spots), size=2))
        change = rng.integers(4)
        if change == 0:
            del node[key]
        else:
            node[key] = json.loads(
                json.dumps(other[at] if change == 1 else junk[rng.integers(len(junk))])
            )
        rewrite("r.zip", json.dumps(document), arrays)
        try:
            loaded = load("r.zip")
            assert len(loaded.predict_proba(new)) == len(loaded.predict(new)) == 5
            assert str(loaded.summary())
        except InputError:
            refused += 1
    assert refused > count / 2


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize(
    "term",
    [
        "scale(x)",
        "poly(x, 2)",
        "bs(x, df=4)",
        "pd.qcut(x, 3)",
        "I(x - x.mean())",
        "I(x - np.mean(x))",
    ],
)
def test_lost_state_is_an_error(term, rows):
    document, arrays = parts(quick_fit(f"y ~ {term}", frame()).save("r.zip", rows=rows))
    for node, key in list(places(document)):
        if key in ("states", "summaries"):
            node[key] = {"$dict": []}
    rewrite("r.zip", json.dumps(document), arrays)
    for trusted in (False, True):
        with pytest.raises(StorageError, match="learned from the training rows"):
            load("r.zip", trusted=trusted)


def test_options_may_be_absent_or_beyond_todays_limits(monkeypatch):
    result = quick_selection("y ~ x", frame(), ["squared", "hinge"])
    document, arrays = parts(result.save("r.zip"))
    for node, key in list(places(document)):
        if key == "options":
            del node[key]["solver"]
    rewrite("r.zip", json.dumps(document), arrays)
    monkeypatch.setattr(limits, "MAX_PENALTIES", 0)
    assert load("r.zip").reselect(0.2).table.equals(result.reselect(0.2).table)


def test_the_file_names_no_class_of_ours():
    text = json.dumps(parts(MAKERS["selection"]().save("r.zip"))[0])
    assert not re.search("Candidate|Encoder|Training|lower_bound|ddof", text)


def size_of(result):
    return result.save("r.zip", rows=False).stat().st_size


def test_a_file_without_rows_holds_no_draw():
    few, fit = (
        quick_fit("y ~ .", frame(), "squared", n_resamples=n) for n in (20, 900)
    )
    assert size_of(few) * 1.02 > size_of(fit)
    content, loaded, own = Path("r.zip").read_bytes(), load("r.zip"), fit._fit.estimate
    for values in (own.draws, own.refits.w_star, own.fold_theta):
        assert not any(value.tobytes() in content for value in values.ravel())
    np.testing.assert_allclose(loaded.vcov(), np.cov(fit.draws.T))
    assert loaded.decision_function(frame(), True).equals(
        fit.decision_function(frame(), True)
    )
    assert loaded.instability(frame()) == pytest.approx(fit.dbi)
    for work in (lambda: loaded.draws, lambda: loaded.instability(frame(), "cis")):
        with pytest.raises(DataError, match="individual draws"):
            work()


def test_saving_again_takes_the_draws_out_of_an_old_private_file():
    old = load(FOLDER / "format1" / "private.zip")
    new = load(old.save("r.zip"))
    assert len(old.model.draws) == 8 and str(new.summary()) == str(old.summary())
    assert not {"refits", "fold_fits"} & {key for _, key in places(parts("r.zip")[0])}


PEOPLE = frame().assign(name=[f"person {i}" for i in range(120)])
AGES = dict(zip(PEOPLE["name"], PEOPLE["z"], strict=True))
UNUSED = pd.CategoricalDtype(["a", "b", "c", *PEOPLE["name"]])


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ I(x - PEOPLE.x.mean())", frame(80)),
        ("y ~ x + name.map(AGES)", PEOPLE),
        ("y ~ x + name.str.endswith('1')", PEOPLE.astype({"name": "category"})),
        ("g ~ x", frame().astype({"g": UNUSED})),
        ("y ~ x * g + C(g):z", frame().astype({"g": UNUSED})),
        ("y ~ x + I(g == 'a')", frame().astype({"g": UNUSED})),
        ("y ~ x", frame().assign(**{"person 1": 0})),
    ],
)
def test_tables_lookups_and_unused_categories_stay_out(formula, data):
    fit = quick_fit(formula, data)
    assert b"person" not in fit.save("r.zip", rows=False).read_bytes()
    loaded = load("r.zip", trusted=True, variables={"PEOPLE": PEOPLE, "AGES": AGES})
    assert loaded.decision_function(data).equals(fit.decision_function(data))


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("formula", ["y ~ cap(x)", "I(cap(x) > 0.7) ~ z"])
def test_a_changed_function_is_refused(formula, rows):
    def cap(values):
        return np.where(values > 10, 0.0, values)

    data = frame(400)
    data.loc[1, "x"] = 50.0
    quick_fit(formula, data).save("r.zip", rows=rows)
    assert load("r.zip", variables={"cap": cap}).nobs == 400
    with pytest.raises(StorageError, match="no longer gives"):
        load("r.zip", variables={"cap": lambda values: values})


def test_constants_are_copied_and_keep_their_types():
    data = frame().assign(f=np.float32([0.1, 0.3, 0.5] * 40))
    cut, keep, counts = np.float64(0.3), ["a"], Counter("aab")  # noqa: F841
    fit = quick_fit("y ~ I(f > cut) + g.isin(keep) + g.map(counts) + x.fillna(0)", data)
    before = fit.decision_function(data)
    keep.append("b")
    loaded = load(fit.save("r.zip"), variables={"counts": counts})
    assert before.equals(fit.decision_function(data)) and before.equals(
        loaded.decision_function(data)
    )


def dates(**options):
    return pd.date_range("2020-01-01", periods=120, **options)


@pytest.mark.parametrize(
    "index",
    [
        dates(freq=pd.offsets.CustomBusinessDay(holidays=["2020-01-06"])),
        dates(freq=pd.DateOffset(months=1, days=2)),
        dates(tz=tz.gettz("America/New_York")),
        dates(tz=tz.tzoffset("CET", 3600)),
        dates(tz=datetime.timezone(datetime.timedelta(hours=-3.5), "mine")),
        pd.IntervalIndex.from_arrays(dates(tz="Asia/Tokyo"), dates(tz="Asia/Tokyo")),
        pd.period_range("2020", periods=120, freq="2Q"),
        pd.Index(range(120), dtype="int32[pyarrow]"),
    ],
)
def test_calendars_and_time_zones_come_back(index):
    data = (
        frame().set_axis(index).assign(t=index if index.dtype.kind == "M" else dates())
    )
    fit = quick_fit("y ~ x + t.dt.hour + t.dt.day", data)
    loaded = load(fit.save("r.zip"))
    assert list(map(str, loaded.predict().index)) == list(map(str, index))
    assert loaded.decision_function(data).equals(fit.decision_function(data))


@pytest.mark.parametrize(
    ("printed", "hours"),
    [
        ("tzoffset('CET', 3600)", 1),
        ("tzfile('/zoneinfo/Asia/Tokyo')", 9),
        ("UTC-03:30", -3.5),
        ("tzutc()", 0),
    ],
)
def test_format_1_opens_with_zones_as_they_printed(printed, hours):
    stamp = [{"scalar": [{"array": ["<M8[s]", [1], "C", 0]}]}, printed]
    moment = format1._Reader(bytes(8)).read({"timestamp": stamp})
    assert (
        moment == pd.Timestamp(0, tz="UTC")
        and moment.utcoffset().total_seconds() == 3600 * hours
    )


def test_an_absent_package_is_named(monkeypatch):
    quick_fit(
        "y ~ x", frame().set_axis(pd.Index(range(120), dtype="int32[pyarrow]"))
    ).save("r.zip")
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(StorageError, match=r"^The file has .* pyarrow$"):
        load("r.zip")


def test_a_file_that_cannot_be_read_back_replaces_nothing(monkeypatch):
    before = quick_fit("y ~ x", frame()).save("r.zip").read_bytes()
    monkeypatch.setitem(KINDS, "frame", KINDS["frame"]._replace(make=None))
    with pytest.raises(StorageError, match="could not be read back"):
        quick_fit("y ~ z", frame()).save("r.zip")
    assert os.listdir() == ["r.zip"] and Path("r.zip").read_bytes() == before


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX")
def test_saving_keeps_the_owner_and_spares_a_pipe():
    fit, owner = quick_fit("y ~ x", frame()), os.geteuid() or 1234
    os.chown(fit.save("r.zip"), owner, -1)
    os.chmod("r.zip", 0o600)
    after = fit.save("r.zip").stat()
    assert (after.st_uid, after.st_mode & 0o777) == (owner, 0o600)
    os.mkfifo("pipe")
    with pytest.raises(StorageError, match="pipe"):
        fit.save("pipe")
    assert Path("pipe").is_fifo()


def test_a_file_that_lacks_a_factors_levels_is_refused():
    document, arrays = parts(MAKERS["private"]().save("r.zip", rows=False))
    (encoder,) = (node for node, key in places(document) if key == "column_terms")
    encoder["levels"].clear()
    rewrite("r.zip", json.dumps(document), arrays)
    with pytest.raises(StorageError, match="lacks the levels of a factor"):
        load("r.zip")
