"""Influence, against fits to the data without the row or the cluster."""

import numpy as np
import pytest
from samples import frame, quick_fit, quick_selection, three_classes

from largemargin import InputError, average_classifiers

DATA = frame(120).assign(site=np.arange(120) // 10).rename(index="row {}".format)
RAW = {"standardize": False, "n_resamples": 2}


def distance(before, after, x):
    """The root mean square gap between two boundaries, above the rows' projections."""
    (b, *w), (b_new, *w_new) = before.params, after.params
    normal, x = w / np.linalg.norm(w), x.to_numpy()
    on_boundary = x - np.outer((b + x @ w) / np.linalg.norm(w), normal)
    return np.sqrt(np.mean(((b_new + on_boundary @ w_new) / (normal @ w_new)) ** 2))


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge"])
@pytest.mark.parametrize("groups", [None, "site"])
def test_the_largest_influence_is_that_of_a_refit(loss, groups):
    fit = quick_fit("y ~ x + z", DATA, loss, groups=groups, **RAW)
    table = fit.influence()
    assert table.index.equals(DATA.index)
    worst = table["boundary"] == table["boundary"].max()
    assert worst.sum() == (10 if groups else 1)
    # The penalty is on the mean loss, so this keeps its weight against each row.
    penalty = fit.penalty * len(DATA) / (~worst).sum()
    refit = quick_fit("y ~ x + z", DATA[~worst], loss, penalty=penalty, **RAW)
    expected = [
        distance(fit, refit, DATA[["x", "z"]]),
        np.mean(fit.predict(DATA) != refit.predict(DATA)),
    ]
    np.testing.assert_allclose(table[worst].iloc[0], expected, rtol=1e-3)


def test_with_one_predictor_it_is_the_move_of_the_cut_point():
    """The class is rare, so the boundary lies far from the mean of the data."""
    data = DATA.assign(y=DATA["y"] * (DATA["x"] + DATA["z"] > 3.5))
    fit = quick_fit("y ~ x", data, penalty=0, **RAW)
    found = fit.influence()["boundary"][:12]
    refits = (
        quick_fit("y ~ x", data.drop(row), penalty=0, **RAW) for row in found.index
    )
    cuts = np.array(
        [-each.params.iloc[0] / each.params["x"] for each in (fit, *refits)]
    )
    np.testing.assert_allclose(found, np.abs(cuts[1:] - cuts[0]), rtol=1e-3)


def test_only_support_vectors_have_influence():
    result = quick_selection("y ~ x + z", DATA, ["hinge"], **RAW)
    moved = result.influence()["boundary"] > 0
    assert moved.any() and set(moved.index[moved]) <= set(result.support_vectors)


def test_an_average_follows_its_own_refits():
    options = {"folds": "fold", "losses": ["logistic"], **RAW}
    data = DATA.assign(fold=np.arange(120) % 5)
    average = average_classifiers("y ~ x + z", data, **options)
    found = average.influence(by="site")["boundary"]
    refits = (
        average_classifiers("y ~ x + z", data[data["site"] != site], **options)
        for site in found.index
    )
    real = [distance(average, refit, data[["x", "z"]]) for refit in refits]
    assert np.corrcoef(found, real)[0, 1] > 0.9
    assert found.mean() == pytest.approx(np.mean(real), rel=0.2)


def test_a_group_that_holds_a_whole_class_has_no_value():
    data = three_classes()
    site = np.where(data["kind"] == "ash", "north", np.where(data.index < 70, "a", "b"))
    table = quick_fit("kind ~ .", data).influence(by=site)
    assert table["boundary"].isna().to_dict() == {"a": False, "b": False, "north": True}
    assert "every row of a class" in repr(table).replace("\n  ", " ")


def test_a_fit_with_no_boundary_is_refused():
    with pytest.warns(UserWarning):
        empty = quick_fit("y ~ x", DATA, l1_ratio=1, penalty=5)
    with pytest.raises(InputError, match="no boundary"):
        empty.influence()


def test_a_table_of_counts_has_the_influence_of_one_of_its_rows():
    cells = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [9000, 3000, 4000, 8000]}
    options = {"counts": "n", "penalty": 0, **RAW}
    fit = quick_fit("y ~ x", cells, **options)
    fewer = quick_fit("y ~ x", cells | {"n": [9000, 2999, 4000, 8000]}, **options)
    expected = distance(fit, fewer, fit.augment()[["x"]])
    np.testing.assert_allclose(fit.influence().loc[1, "boundary"], expected, rtol=0.02)
