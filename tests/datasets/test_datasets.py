import numpy as np
import pytest

from largemargin.datasets import load_breast, load_credit, load_liver


@pytest.mark.parametrize(
    ("load", "sums", "classes", "complete", "n_factors"),
    [
        (load_liver, [31105, 24105, 10490, 8502, 13208, 1192], [145, 200], 345, 1),
        (
            load_breast,
            [3088, 2191, 2242, 1962, 2248, 2421, 2403, 2004, 1111],
            [458, 241],
            683,
            1,
        ),
        (
            load_credit,
            [21403.22, 3283.52, 1534.15, 1656, 124578, 701996],
            [383, 307],
            653,
            10,
        ),
    ],
)
def test_the_data_match_their_sources(load, sums, classes, complete, n_factors):
    data = load()
    assert data.iloc[:, -1].value_counts(sort=False).tolist() == classes
    assert len(data.dropna()) == complete
    assert data.select_dtypes("category").shape[1] == n_factors
    np.testing.assert_allclose(data.select_dtypes("number").sum(), sums, atol=0.006)


def test_the_breast_id_comes_only_on_request():
    assert "id" not in load_breast()
    assert load_breast(include_id=True)["id"].nunique() == 645
