"""Measures by site, validation with each site left out, and their meta-analysis."""

import numpy as np
import pandas as pd
import pytest
import sites
from samples import quick_fit, three_classes
from scipy.stats import t
from site_samples import DATA, NEW

from largemargin import (
    average_classifiers,
    fit_classifier,
    select_classifier,
)
from largemargin.studies.pooling import random_effects


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ a + b", DATA)


def test_each_group_gets_the_metrics_of_its_own_rows(fit):
    new = NEW.assign(
        site=NEW["site"].mask(NEW["site"] == 3), y=NEW["y"] * (NEW["site"] != 5)
    )
    table = fit.metrics(new, by="site", weights="w")
    assert table.index.names == ["site", "measure"]
    for label, rows in [(2, new["site"] == 2), ("(missing)", new["site"].isna())]:
        np.testing.assert_allclose(
            table.loc[label][2:], fit.metrics(new[rows], weights="w")
        )
        assert table.loc[label]["estimate"][:2].tolist() == [40, new["y"][rows].sum()]
    assert (
        np.isnan(table.loc[(5, "auc"), "estimate"])
        and table.loc[(5, "brier"), "estimate"] > 0
    )
    assert "no rows in 5" in repr(table)
    folds = fit.metrics(by="site").xs("brier", level=1)["estimate"]
    assert folds.mean() == pytest.approx(fit.metrics().loc["brier", "estimate"])


@pytest.mark.parametrize(
    "entry", [fit_classifier, select_classifier, average_classifiers]
)
def test_a_site_is_judged_by_a_fit_that_never_saw_it(entry):
    losses = "logistic" if entry is fit_classifier else ["squared", "logistic"]
    options = {"weights": "w", "n_resamples": 10, "penalty": [0.01, 0.1]}
    check = entry("y ~ s(a) + b", DATA, losses, **options).validate_by("site")
    without = entry("y ~ s(a) + b", DATA[DATA["site"] != 4], losses, **options)
    expected = getattr(without, "model", without).metrics(DATA[DATA["site"] == 4])
    np.testing.assert_allclose(check.table.loc[4][2:], expected, atol=1e-5)
    assert max(map(len, str(check).splitlines())) <= 80 and len(check.plot().axes) == 3


@pytest.mark.parametrize(
    ("values", "variances", "mean", "lower", "upper", "tau"),
    [
        (
            [0.62, 1.35, 0.91, 1.10, 0.48, 1.52],
            [0.02, 0.05, 0.01, 0.09, 0.03, 0.12],
            *(0.9365182, 0.5260523, 1.3469840, 0.3290786),
        ),
        (
            [0.98, 1.03, 1.01, 0.95],
            [0.02, 0.05, 0.01, 0.09],
            *(1.0002454, 0.7637686, 1.2367222, 0.0),
        ),
    ],
    ids=["sites differ", "sites agree"],
)
def test_the_meta_analysis_is_metafors(values, variances, mean, lower, upper, tau):
    """The figures are from metafor 3.8-1: rma(yi, vi, method="PM", test="adhoc")."""
    count = len(values)
    se = (upper - mean) / t.ppf(0.975, count - 1)
    # The prediction interval of Higgins, Thompson and Spiegelhalter (2009).
    reach = t.ppf(0.975, count - 2) * np.hypot(se, tau)
    np.testing.assert_allclose(
        random_effects(np.array(values), np.array(variances), 0.95),
        [mean, lower, upper, mean - reach, mean + reach, tau],
        atol=1e-4,
    )


def test_a_site_in_the_formula_clusters_and_several_classes():
    tables = [
        average_classifiers(
            "y ~ a + name", DATA.assign(name=names), n_resamples=2, groups="site"
        ).validate_by("name")
        for names in (
            DATA["site"].map(dict(enumerate("abcdef"))),
            DATA["site"].map(dict(enumerate("zbcdef"))),
        )
    ]
    np.testing.assert_allclose(
        tables[0].table.loc["a"], tables[1].table.loc["z"], atol=1e-4
    )
    assert "mean coefficient of the other" in " ".join(str(tables[0]).split())
    several = quick_fit("kind ~ .", three_classes()).validate_by(np.arange(150) // 30)
    assert several.pooled.loc["auc", "estimate"] > 0.8 and len(several.plot().axes) == 1


@pytest.mark.slow
def test_every_interval_by_site_covers():
    """A short run of `make calibrate PARTS=by_site`: eight samples of five sites."""
    runs = pd.DataFrame([sites.covered((5, seed % 2 == 0), seed) for seed in range(8)])
    coverage = runs.mean()
    assert len(coverage) == 13 and runs.notna().all(axis=None)
    # A 95% interval misses four times in eight with a probability of 0.0004.
    assert (coverage > 0.5).all(), coverage
    # These have three measures each, so 24 intervals; five misses have 0.006.
    for kind in ("as a mean", "difference"):
        assert coverage.filter(like=kind).mean() > 0.8, coverage
    assert coverage.filter(like="in a new site").min() > 0.85, coverage
    # These have 256 intervals each, enough to show that they are not too wide either.
    assert coverage.filter(like="in a site").between(0.9, 0.99).all(), coverage
