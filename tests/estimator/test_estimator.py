import numpy as np
import pandas as pd
import pytest
import sklearn
from samples import frame
from scipy.sparse import csr_array
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    RepeatedKFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from largemargin import ArgumentError, SizeError, fit_classifier, select_classifier
from largemargin.estimator import AveragedClassifier, StableClassifier

FEW = (0.01, 1.0)
NOT_COUNTS = {
    f"check_sample_weight_equivalence_on_{kind}_data": "weights are not counts"
    for kind in ("dense", "sparse")
}


@parametrize_with_checks(
    [
        StableClassifier(losses=["logistic", "hinge"], penalty=FEW, n_resamples=10),
        AveragedClassifier(penalty=FEW, n_resamples=2, repeats=1),
    ],
    expected_failed_checks=lambda _: NOT_COUNTS,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_equals_the_formula_interface():
    data = frame()
    result = select_classifier("y ~ x + z", data)
    model = StableClassifier().fit(data[["x", "z"]], data["y"])
    assert model.selected_ == result.selected
    np.testing.assert_allclose(np.r_[model.intercept_, model.coef_[0]], result.params)


def test_it_works_in_a_pipeline():
    data = frame()
    encode = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    pipeline = make_pipeline(encode, StableClassifier(["logistic", "dwd"]))
    y = data.pop("y")
    assert cross_val_score(pipeline, data, y, scoring="roc_auc").mean() > 0.8


def test_the_hinge_can_be_stacked_and_scored_by_log_loss():
    data, model = frame(), StableClassifier(["hinge"], n_resamples=5)
    X, y = data[["x", "z"]], data["y"]
    assert (cross_val_score(model, X, y, scoring="neg_log_loss") > -0.8).all()
    stack = StackingClassifier([("ours", model)], stack_method="predict_proba")
    assert stack.fit(X, y).score(X, y) > 0.7


def test_weights_and_groups_arrive_through_metadata_routing():
    data = frame().assign(w=np.arange(120) % 3 + 1, site=np.arange(120) // 4)
    result = select_classifier("y ~ x + z", data, weights="w", groups="site")
    with sklearn.config_context(enable_metadata_routing=True):
        model = StableClassifier().set_fit_request(sample_weight=True, groups=True)
        make_pipeline(model).fit(
            data[["x", "z"]], data["y"], sample_weight=data["w"], groups=data["site"]
        )
    pd.testing.assert_frame_equal(model.result_.table, result.table)


def test_no_column_is_taken_for_an_id():
    data = frame().assign(id=np.arange(120))
    model = StableClassifier(["logistic"]).fit(data[["id", "x"]], data["y"])
    assert model.coef_.shape == (1, 2)


@pytest.mark.parametrize("n_classes", [3, 4])
def test_a_class_of_zero_weight_keeps_its_column(n_classes):
    X = frame()[["x", "z"]]
    y = pd.qcut(X["x"], n_classes, labels=False)
    model = StableClassifier(["logistic"], n_resamples=2).fit(
        X, y, sample_weight=y != 0
    )
    values, p = model.decision_function(X), model.predict_proba(X)
    assert (values.argmax(axis=1) == model.predict(X)).all() and not p[:, 0].any()
    np.testing.assert_allclose(X @ model.coef_.T + model.intercept_, values, atol=1e-9)
    np.testing.assert_allclose(np.exp(model.predict_log_proba(X)), p)


def test_a_failed_refit_leaves_no_model():
    X, y = frame()[["x", "z"]], frame()["y"]
    model = StableClassifier(["logistic"], n_resamples=2).fit(X, y)
    with pytest.raises(ValueError, match="constant"):
        model.fit(X * 0, np.where(y, "cat", "dog"))
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_sparse_input_gives_the_dense_fit_within_the_limits():
    X, y = frame()[["x", "z"]].to_numpy(), frame()["y"]
    dense, model = (
        StableClassifier(["logistic"], n_resamples=2).fit(each, y)
        for each in (X, csr_array(X))
    )
    np.testing.assert_allclose(
        model.predict_proba(csr_array(X)), dense.predict_proba(X)
    )
    with pytest.raises(SizeError, match="made dense"):
        model.fit(csr_array((120, 10**7)), y)


def test_folds_may_be_a_splitter_that_partitions_the_rows():
    data, labels = frame(), np.arange(120) // 30
    expected = select_classifier("y ~ x + z", data, ["dwd"], folds=labels).table
    model = StableClassifier(["dwd"], folds=KFold(4)).fit(data[["x", "z"]], data["y"])
    assert model.result_.table.equals(expected)
    assert select_classifier("y ~ x + z", data, ["dwd"], folds=KFold(4)).table.equals(
        expected
    )
    for splitter in (TimeSeriesSplit(), RepeatedKFold(), GroupKFold()):
        with pytest.raises(ArgumentError, match="folds"):
            StableClassifier(folds=splitter).fit(data[["x", "z"]], data["y"])


@pytest.mark.parametrize("left", ["", "~ ", "y ~ ", "I(~y) ~ "])
def test_a_tilde_within_a_term_or_a_name_does_not_split_the_formula(left):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a~b": rng.normal(size=60), "g": rng.normal(size=60)})
    y = X["a~b"] + rng.normal(size=60) > 0
    terms, options = "`a~b` + I(~(g > 0))", {"n_resamples": 2, "penalty": 0.1}
    model = AveragedClassifier(["logistic"], formula=left + terms, **options).fit(X, y)
    assert len(model.result_.params) == 3
    fit = fit_classifier(f"I(~y) ~ {terms}", X.assign(y=y), **options)
    assert (fit.predict(X) == ~y).mean() > 0.6
