import numpy as np
import pytest
from samples import frame
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from largemargin import select_classifier
from largemargin.estimator import StableClassifier


@parametrize_with_checks([StableClassifier(n_resamples=10)])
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


def test_the_hinge_has_no_predict_proba():
    data = frame()
    model = StableClassifier(["hinge"]).fit(data[["x"]], data["y"])
    with pytest.raises(AttributeError, match="predict_proba"):
        model.predict_proba(data[["x"]])


def test_no_column_is_taken_for_an_id():
    data = frame().assign(id=np.arange(120))
    model = StableClassifier(["logistic"]).fit(data[["id", "x"]], data["y"])
    assert model.coef_.shape == (1, 2)
