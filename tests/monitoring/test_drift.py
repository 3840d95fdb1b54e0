"""How far later rows have moved from the training rows."""

import drift_alarms
import numpy as np
import pandas as pd
import pytest
import sites
from samples import frame, quick_fit, three_classes
from scipy.stats import fisher_exact
from site_samples import DATA, NEW
from stored_results import FOLDER, parts

from largemargin import DataError, average_classifiers, load
from largemargin.evaluation.shares import SamplingDesign, p_value_of_rise
from largemargin.records.baseline.histograms import missing_share

alarms = drift_alarms.alarms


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
        "by chance" in " ".join(t.split()) for t in notes
    )
    repeated = NEW.loc[NEW.index.repeat(NEW["w"].astype(int))]
    np.testing.assert_allclose(fit.drift(NEW, weights="w"), fit.drift(repeated))


def test_several_classes_have_a_score_each():
    table = quick_fit("kind ~ .", three_classes()).drift(three_classes(300, 1))
    assert table.index[-1] == "(score of cedar)"


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A fit with its rows, and without them."""
    fit = quick_fit("y ~ x + z + g", frame(1000), missing="impute")
    return fit, load(fit.save(tmp_path_factory.mktemp("drift") / "r.zip", rows=False))


@pytest.mark.parametrize("commonest", [0, 50, 100])
def test_a_column_that_leaves_its_commonest_value(commonest):
    def rows(share, seed):
        others = np.random.default_rng(seed).choice(np.arange(0.5, 100), 1000)
        is_common = np.arange(1000) < 1000 * share
        return frame(1000, seed).assign(paid=np.where(is_common, commonest, others))

    fit = quick_fit("y ~ x + paid", rows(0.93, 0))
    of_two_bins = 0.53 * np.log(0.93 / 0.4) + 0.53 * np.log(0.6 / 0.07)
    for result in (fit, load(fit.save("r.zip", rows=False))):
        table = result.drift(rows(0.4, 1))
        assert table.loc["paid", "psi"] == pytest.approx(of_two_bins, abs=0.02)
        assert "large shift (psi above 0.25) in 'paid'" in alarms(table)


@pytest.mark.parametrize(
    ("n_rows", "change", "expected"),
    [
        (3, lambda d: d.assign(z=np.nan), "missing values in 'z' (from 0% to 100%)"),
        (200, lambda d: d.assign(g=d.g.mask(d.index < 60)), "'g' (from 0% to 30%)"),
        (200, lambda d: d.assign(z=d.z.mask(d.index < 12, 9999)), "in 'z' (6%)"),
        (200, lambda d: d.assign(g=d.g.mask(d.index < 20, "d")), "in 'g' (10%)"),
    ],
)
def test_what_breaks_a_model_is_named(both, n_rows, change, expected):
    for result in both:
        assert expected in alarms(result.drift(change(frame(n_rows, 1))))


def test_without_rows_the_table_is_nearly_the_same(both):
    new = frame(1000, 1).assign(x=lambda d: d.x + 0.5)
    exact, rounded = (result.drift(new) for result in both)
    np.testing.assert_allclose(rounded, exact, rtol=0.15, atol=0.02)
    assert "are rounded" in repr(rounded) and "are rounded" not in repr(exact)
    assert load(both[1].save("again.zip")).drift(new).equals(rounded)
    recalibrated = load(both[0].recalibrate(new).save("r.zip", rows=False))
    assert recalibrated.drift(new).equals(rounded)
    with pytest.raises(DataError, match=r"before 0\.5\.0"):
        load(FOLDER / "format2" / "private.zip").drift(new)


@pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
@pytest.mark.parametrize("n_rows", [14, 25, 120])
def test_stored_bins_hold_three_rows_and_no_rows_value(n_rows):
    data = frame(n_rows).assign(
        y=np.arange(n_rows) % 2,
        ward=["Attic", *np.resize(["a", "b"], n_rows - 1)],
        email=np.resize(["ann@work", "bob@work", "cy@work"], n_rows),
        day=pd.date_range("2020-01-01", periods=n_rows, freq="37h"),
    )
    data.loc[0, "z"] = np.nan
    formula = "y ~ x + z + ward + s(day) + I(email.str.len())"
    fit = average_classifiers(formula, data, missing="impute", n_resamples=10, folds=2)
    loaded = load(fit.save("r.zip", rows=False))
    stored = loaded._fit.training.private_histograms | {
        "score": loaded._fit.private_histograms[0]
    }
    assert stored.pop("email").bins is None and "bob@work" not in str(parts("r.zip")[0])
    assert "does not list the values of 'email'" in repr(loaded.drift(data))
    for histogram in stored.values():
        assert histogram.missing.shares == 0
        for each in filter(None, [histogram.shares, histogram.out_of_fold]):
            counts = (each.shares * histogram.n_rows).round()
            assert counts[counts > 0].min() >= 3
    bins = stored["x"].bins
    assert not np.isclose(data[["x"]], [*bins.edges, *bins.limits], 1e-6, 0).any()


@pytest.mark.parametrize(
    ("old", "new"),
    [((100, 1000), (3, 3)), ((10, 1000), (3, 20)), ((50, 100), (40, 50))],
)
def test_the_test_of_a_share_is_near_fishers_and_no_bolder(old, new):
    shares = [
        missing_share(np.arange(n) < k, SamplingDesign(None, None))
        for k, n in (old, new)
    ]
    exact = fisher_exact([[k, n - k] for k, n in (new, old)], "greater").pvalue
    assert 0.95 * exact < p_value_of_rise(*shares) < 3 * exact


@pytest.mark.filterwarnings("ignore::largemargin.LargeMarginWarning")
@pytest.mark.parametrize(
    "name",
    ["300 levels", "Weights, 30 levels", "8 clusters", "Missing values, dropped"],
)
def test_at_most_one_batch_in_ten_raises_a_false_alarm(name):
    scenario = drift_alarms.SCENARIOS[name]
    results, rng = next(drift_alarms.fits(scenario))
    raised = [
        bool(alarms(result.drift(drift_alarms.draw(scenario, size, rng))))
        for size in drift_alarms.BATCH_SIZES
        for result in results
    ]
    assert np.mean(raised) <= 0.1
