"""How far later rows have moved from the training rows."""

import numpy as np
import pandas as pd
import pytest
import sites
from samples import frame, quick_fit, three_classes
from site_samples import DATA, NEW


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ a + b", DATA)


def test_drift_by_hand():
    old, new = frame(1000), frame(800, 1).drop(columns="y")
    new["x"] += 0.7
    new.loc[:79, "z"], new.loc[100:139, "g"] = np.nan, "unseen"
    table = quick_fit("y ~ .", old).drift(new)
    edges = np.r_[
        -np.inf,
        np.quantile(old["x"], np.arange(1, 10) / 10, method="inverted_cdf"),
        np.inf,
    ]
    q = pd.cut(new["x"], edges).value_counts(normalize=True)
    assert table.loc["x", "psi"] == pytest.approx(((q - 0.1) * np.log(q / 0.1)).sum())
    assert (
        table.loc["x", "outside"]
        == (~new["x"].between(old["x"].min(), old["x"].max())).mean()
    )
    assert table["missing"].tolist() == pytest.approx([0, 0.1, 0, 0.15])
    assert table.loc["g", "outside"] == 0.05 and table.index[-1] == "(score)"
    assert "large shift (psi above 0.25) in 'x'" in repr(table)


def test_drift_names_no_shift_that_is_chance_and_takes_weights(fit):
    notes = [
        repr(fit.drift(sites.sites(1, 30, np.random.default_rng(s)))) for s in range(20)
    ]
    assert sum("There is" in text for text in notes) <= 3 and any(
        "by chance" in t for t in notes
    )
    repeated = NEW.loc[NEW.index.repeat(NEW["w"].astype(int))]
    np.testing.assert_allclose(fit.drift(NEW, weights="w"), fit.drift(repeated))


def test_several_classes_have_a_score_each():
    table = quick_fit("kind ~ .", three_classes()).drift(three_classes(300, 1))
    assert table.index[-1] == "(score of cedar)"
