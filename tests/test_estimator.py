import numpy as np
import pandas as pd
import sklearn
from samples import frame
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from largemargin import select_classifier
from largemargin.estimator import AveragedClassifier, StableClassifier

NOT_COUNTS = {"check_sample_weight_equivalence_on_dense_data": "weights are not counts"}


@parametrize_with_checks(
    [StableClassifier(n_resamples=10), AveragedClassifier(n_resamples=2, repeats=1)],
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
