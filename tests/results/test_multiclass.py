import numpy as np
import pandas as pd
import pytest
from samples import quick_fit, quick_selection, three_classes

DATA = three_classes().assign(fold=np.arange(150) // 3 % 5)
CLASSES = ["ash", "birch", "cedar"]


@pytest.fixture(scope="module")
def result():
    return quick_selection("kind ~ .", DATA, folds="fold")


@pytest.mark.parametrize("label", ["logistic", "hinge"])
def test_each_boundary_is_one_class_against_the_rest_with_shared_draws(result, label):
    fit = result.fits[label]
    alone = {c: quick_fit(f"I(kind == '{c}') ~ x1 + x2", DATA, label) for c in CLASSES}
    assert fit.params.columns.tolist() == CLASSES
    for name, binary in alone.items():
        np.testing.assert_allclose(fit.params[name], binary.params, atol=1e-6)
        np.testing.assert_allclose(fit.draws[name], binary.draws, atol=1e-6)
        np.testing.assert_allclose(fit.confint().loc[name], binary.confint(), atol=1e-6)
    assert fit.dbi == pytest.approx(np.mean([each.dbi for each in alone.values()]))


def test_stage_1_uses_the_multiclass_error():
    options = {"standardize": False}
    fit = quick_fit("kind ~ .", DATA, folds="fold", **options)
    predicted = pd.concat(
        quick_fit("kind ~ x1 + x2", DATA.drop(held.index), **options).predict(held)
        for _, held in DATA.groupby("fold")
    )
    assert fit.cv_error == pytest.approx(
        (predicted.sort_index() != DATA["kind"]).mean()
    )


def test_predictions_follow_the_highest_decision_value(result):
    fit = result.fits["logistic"]
    values, rows = fit.decision_function(DATA), fit.augment(DATA)
    assert fit.predict(DATA).tolist() == values.idxmax(axis=1).tolist()
    assert fit.predict_proba(DATA).idxmax(axis=1).equals(values.idxmax(axis=1))
    np.testing.assert_allclose(fit.predict_proba().sum(axis=1), 1)
    assert (rows[".margin"] > 0).equals(rows[".pred_class"] == DATA["kind"])
    band = fit.decision_function(DATA, interval=True)["birch"]
    assert band["estimate"].tolist() == values["birch"].tolist()


def test_summary_and_tables_cover_every_class(result):
    text = result.summary().as_text()
    assert all(f"{name} against the rest" in text for name in CLASSES)
    assert result.tidy()[["class", "term"]].iloc[4].tolist() == ["birch", "x1"]
    assert [len(result.confint(p)) for p in ("diff", "error", "dbi", "coef")] == [
        6,
        6,
        6,
        9,
    ]


@pytest.mark.parametrize("criterion", ["varcv", "be", "cis"])
def test_every_criterion_works(result, criterion):
    other = result.reselect(criterion=criterion)
    assert other.selected == other.table.loc[other.kept, criterion].idxmin()
