"""The meta-analysis over sites is unbiased for small sites, and usual for large."""

import numpy as np
import pandas as pd
import pooling_bias
import sites
from samples import quick_fit
from scipy.special import expit

from largemargin.studies.pooling import pooled_table


def scored_sites(case, seed):
    rng = np.random.default_rng(seed)
    return {at: pooling_bias.site(case, rng) for at in range(case.n_sites)}


def test_small_identical_sites_give_no_bias():
    name = "20 identical sites of 60 rows"
    runs = pd.DataFrame([pooling_bias.pooled(name, seed) for seed in range(20)])
    # Three standard errors of a mean over 20 samples.
    for measure, reach in [("auc", 0.011), ("calibration_slope", 0.055)]:
        bias = runs[measure, "mean"] - runs[measure, "true mean"]
        assert abs(bias.mean()) < reach and runs[measure, "tau"].mean() < 0.15


def test_large_sites_give_metafors_two_stage_analysis():
    """The figures are rma(yi, vi, method="PM", test="adhoc") of each site's own."""
    case = pooling_bias.Case(8, 3000, spread=(0.5, 0.25))
    table, _ = pooled_table(scored_sites(case, 0), 0.95)
    metafor = np.array(
        [
            [1.2474, 1.0183, 1.4765, 0.2681],
            [1.1085, 0.8618, 1.3552, 0.2901],
            [-0.3584, -0.751, 0.0342, 0.4672],
        ]
    )
    metafor[0, :3] = expit(metafor[0, :3])
    columns = ["estimate", "lower", "upper", "tau"]
    np.testing.assert_allclose(table[columns], metafor, atol=0.005)


def test_a_site_with_no_events_counts_for_the_intercept():
    parts = scored_sites(pooling_bias.Case(6, 200), 0)
    before, _ = pooled_table(parts, 0.95)
    parts["empty"] = parts[0]._replace(codes=0 * parts[0].codes)
    table, notes = pooled_table(parts, 0.95)
    assert table["n_groups"].tolist() == [6, 6, 7]
    change = (table - before).loc["calibration_intercept"]
    assert change["estimate"] < -0.2 and change["tau"] > 0.5
    assert "AUC leaves out 'empty'" in notes[0] and "includes 'empty'" in notes[2]


def test_the_scale_of_a_sites_weights_and_repeated_rows_change_nothing():
    parts = scored_sites(pooling_bias.Case(8, 400, spread=(0.5, 0.25)), 1)
    twice, repeated = np.repeat(np.arange(400), 2), {}
    for at, scored in parts.items():
        scored = scored._replace(weights=scored.weights * (1 + at))
        repeated[at] = scored.take(twice)._replace(groups=twice)
    np.testing.assert_allclose(
        pooled_table(repeated, 0.95)[0], pooled_table(parts, 0.95)[0], atol=0.02
    )


def test_perfect_ranking_everywhere_stays_finite():
    parts = scored_sites(pooling_bias.Case(4, 100), 0)
    parts = {at: each._replace(codes=each.predicted) for at, each in parts.items()}
    table, _ = pooled_table(parts, 0.95)
    assert table.loc["auc", "estimate"] > 0.99
    assert np.isnan(table.loc["calibration_slope", "estimate"])


def test_the_forest_plot_gives_counts_and_is_scaled_to_the_sites():
    data = sites.sites(3, 150, np.random.default_rng(0))
    check = quick_fit("y ~ a + b", data, n_resamples=2).validate_by("site")
    first, _, last = check.plot().axes
    events = data.groupby("site")["y"].sum()
    for label, count in zip(first.get_yticklabels(), events, strict=False):
        assert label.get_text().endswith(f"{count}/150")
    row = check.pooled.loc["calibration_intercept"]
    assert row["prediction_lower"] < last.get_xlim()[0]
    assert f"to {row['prediction_upper']:.2f}" in last.texts[0].get_text()


def test_out_of_fold_intervals_by_group_are_widened_as_the_whole_is():
    data = sites.sites(3, 50, np.random.default_rng(0))
    fit = quick_fit("y ~ s(a) * s(b)", data, penalty=1e-4)
    whole = fit.metrics()
    by_group = fit.metrics(by=np.zeros(150, dtype=int)).loc[0]
    pd.testing.assert_frame_equal(
        pd.DataFrame(by_group.loc[whole.index]), pd.DataFrame(whole), check_names=False
    )
