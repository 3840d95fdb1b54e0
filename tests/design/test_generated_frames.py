"""An ordinary frame gives a valid result. Any other gives that, or our own error."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from largemargin import InputError, LargeMarginWarning, select_classifier

COLUMNS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-12, 13),
    lambda rng, n: rng.standard_cauchy(n) ** 3,
    lambda rng, n: rng.integers(0, 3, n),
    lambda rng, n: rng.integers(0, 255, n).astype("uint8"),
    lambda rng, n: rng.random(n) < 0.3,
    lambda rng, n: np.ones(n),
    lambda rng, n: rng.choice(["a", "b", "c"], n),
    lambda rng, n: pd.Categorical(rng.choice([3, 1], n), [3, 2, 1]),
    lambda rng, n: pd.cut(rng.random(n), 3),
    lambda rng, n: rng.choice(np.array(["a", "A ", "?", 1, 2.5, True], object), n),
    lambda rng, n: rng.choice([0, 1, np.inf], n, p=[0.49, 0.49, 0.02]),
    lambda rng, n: pd.to_datetime(rng.integers(0, 9, n), unit="D"),
]
RESPONSES = [COLUMNS[at] for at in (3, 5, 5, 5, 7, 8, 9, 11)]
TERMS = ["{}", "{}", "scale({})", "C({})", "log({})", "poly({}, 2)", "I({} > 0)"]
BACKENDS = [None, "numpy_nullable", "pyarrow"]
ORDINARY = [COLUMNS[at] for at in (0, 1, 3, 5, 7, 8, 9)]
REPEATABLE = {"derandomize": True, "deadline": None, "database": None}


@st.composite
def options_for(draw, n):
    return {
        "standardize": draw(st.booleans()),
        "class_weight": draw(st.sampled_from([None, "balanced"])),
        "kernel": draw(st.sampled_from([None, None, "rbf", "poly"])),
        "criterion": draw(st.sampled_from(["dbi", "cis", "varcv"])),
        "groups": draw(st.sampled_from([None, np.arange(n) // 2])),
    }


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    n = draw(st.sampled_from([30, 60, 12, 1]))
    name = st.text(min_size=1, max_size=4).filter(lambda text: text != "y")
    names = draw(st.lists(name, min_size=1, max_size=3, unique=True))
    data = pd.DataFrame(
        {each: draw(st.sampled_from(COLUMNS))(rng, n) for each in names}
    )
    data["y"] = draw(st.sampled_from(RESPONSES))(rng, n)
    data = data.mask(rng.random(data.shape) < draw(st.sampled_from([0, 0.05])))
    if backend := draw(st.sampled_from(BACKENDS)):
        with np.errstate(invalid="ignore"):
            data = data.convert_dtypes(dtype_backend=backend)
    data.index = rng.integers(0, n, n)
    terms = [draw(st.sampled_from(TERMS)).format(f"`{each}`") for each in names]
    right = draw(st.sampled_from([".", ".**2", " + ".join(terms), " * ".join(terms)]))
    return f"y ~ {right}", data, draw(options_for(n))


@st.composite
def ordinary_problems(draw):
    """Frames with nothing wrong in them, so that there is no reason to refuse one."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    kinds = draw(st.lists(st.sampled_from(ORDINARY), min_size=1, max_size=3))
    data = pd.DataFrame({f"v {at}": kind(rng, 60) for at, kind in enumerate(kinds)})
    labels = draw(st.sampled_from([[0, 1], [False, True], ["a", "b"], ["a", "b", "c"]]))
    data["y"] = rng.permutation(np.resize(labels, 60))
    data = data.mask(rng.random(data.shape) < draw(st.sampled_from([0, 0.05])))
    if backend := draw(st.sampled_from(BACKENDS)):
        data = data.convert_dtypes(dtype_backend=backend)
    return f"y ~ {draw(st.sampled_from(['.', '.**2']))}", data, draw(options_for(60))


def assert_finite_coefficients(result):
    """Only a flat boundary, whose slopes are all 0, may be without intervals."""
    table, slopes = result.confint("coef"), pd.DataFrame(result.params)[1:]
    is_flat = np.repeat((slopes == 0).all(), len(slopes) + 1).to_numpy()
    assert np.isfinite(table["estimate"]).all()
    assert np.isfinite(table[~is_flat]).all(axis=None)


def assert_valid_result(formula, data, options):
    """The fit itself may raise an InputError. Using its result may not."""
    before = data.copy(deep=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LargeMarginWarning)
            result = select_classifier(
                formula, data, penalty=[0.001, 1], n_resamples=8, folds=3, **options
            )
    finally:
        pd.testing.assert_frame_equal(data, before)
    table, labelled = result.table, data[data["y"].notna()]
    try:
        summary, margins = str(result.summary()), result.augment(labelled)[".margin"]
        if not options["kernel"]:
            assert_finite_coefficients(result)
    except InputError as error:
        raise AssertionError("The result refuses its own training rows.") from error
    assert result.selected in result.kept and result.selected in summary
    assert table["cv_error"].between(0, 1).all() and (table["dbi"] >= 0).all()
    assert margins.index.equals(labelled.index)
    np.testing.assert_allclose(
        margins.dropna(), result.augment()[".margin"], 1e-5, 1e-5
    )
    pd.testing.assert_frame_equal(data, before)


@settings(max_examples=30, **REPEATABLE)
@given(ordinary_problems())
def test_an_ordinary_frame_is_fitted(problem):
    assert_valid_result(*problem)


@pytest.mark.slow
def test_any_frame_gives_a_valid_result_or_our_own_error():
    fitted = []

    @settings(max_examples=300, **REPEATABLE)
    @given(problems())
    def attempt(problem):
        try:
            assert_valid_result(*problem)
        except InputError:
            fitted.append(False)
        else:
            fitted.append(True)

    attempt()
    # Both outcomes must be common, or the frames would test only one of them.
    assert 0.2 < np.mean(fitted) < 0.8
