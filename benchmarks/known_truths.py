"""The parts of `make calibrate` that simulate from a model which is known."""

import effect_coverage
import numpy as np
import pandas as pd
import pooling_bias
import sites
import truths
import validation_bias
from pages import FIRST_SEED, mean_and_se, repeat, write_table
from probabilities import averaged_slope


def seeds(count: int) -> np.ndarray:
    return FIRST_SEED + np.arange(count)


def shapes() -> None:
    rows = []
    for name in truths.TRUTHS:
        cells = []
        for rule, n_rows, count in [
            ("learned", 1000, 20),
            ("one penalty", 1000, 20),
            ("mgcv", 1000, 20),
            ("learned", 10_000, 3),
        ]:
            if name == "A product" and rule != "learned":
                cells.append("")
                continue
            mean = repeat(
                truths.fitted_truth, (name, n_rows), seeds(count), rule
            ).mean()
            cells.append("{low:.2f} and {high:.2f}".format(**mean))
        rows.append([name, "{true low:.2f} and {true high:.2f}".format(**mean), *cells])
    header = ["Average", "`learn_variances=False`", "mgcv", "Average, 10,000 rows"]
    write_table("truths", ["Truth", "True probabilities", *header], rows)


def pairs() -> None:
    rows = []
    for case in [(250, 10, 0.0), (250, 40, 0.0), (1000, 10, 0.0), (1000, 10, 0.5)]:
        runs = repeat(truths.cost_of_pairs, case, seeds(40))
        label = "{:,} × {}, correlation {:g}".format(*case)
        cost = mean_and_se(runs["pairs"] / runs["additive"], ".4f")
        claimed = runs["pairs out of fold"] / runs["additive out of fold"]
        rows.append(
            [
                label,
                cost,
                mean_and_se(claimed, ".4f"),
                f"{runs['reported'].sum()} of {len(runs)}",
            ]
        )
    lone = repeat(truths.lone_pair, 1.0, seeds(12)).sum()
    write_table(
        "pairs",
        [
            "Additive truth",
            "Brier score, over that without pairs",
            "The same, out of fold",
            "A pair is listed",
        ],
        rows,
        "A product with a coefficient of 1 and no main effects, at 1,000 rows, was "
        f"listed first in {lone['first']} of 12 samples. Another pair was listed in "
        f"{lone['others']}.",
    )


def slopes() -> None:
    rows = []
    for shape, formula, count in [
        ((100, 50), ".", 20),
        ((200, 20), "s(.)", 20),
        ((1000, 10), "s(.)", 10),
    ]:
        medians = [
            repeat(
                averaged_slope, (*shape, spread, dense), seeds(count), f"y ~ {formula}"
            )["slope"].median()
            for spread in (1.0, 3.0)
            for dense in (False, True)
        ]
        label = "{:,} × {}, `{}`".format(*shape, formula)
        rows.append([label, *(f"{median:.2f}" for median in medians)])
    header = [
        "Weak, in 4 columns",
        "Weak, in all",
        "Strong, in 4 columns",
        "Strong, in all",
    ]
    write_table("slopes", ["Rows × columns", *header], rows)


def debiasing() -> None:
    rows = []
    for name, case in effect_coverage.CASES.items():
        runs = repeat(
            effect_coverage.debiased, name, seeds(effect_coverage.n_samples(case))
        )
        rows.append(effect_coverage.table_row(name, case, runs))
    write_table("debiasing", effect_coverage.HEADER, rows)


def importance() -> None:
    rows = []
    for slope in (0.3, 0.5):
        runs = repeat(effect_coverage.noise_ranked_first, slope, seeds(100))
        rows.append([str(slope), *runs.mean().map("{:.2f}".format)])
    write_table("importance", ["Real slope", "`uncorrected`", "`estimate`"], rows)


def pooling() -> None:
    rows = []
    for name in pooling_bias.CASES:
        runs = repeat(pooling_bias.pooled, name, seeds(100))
        rows += pooling_bias.table_rows(name, runs)
    write_table("pooling", pooling_bias.HEADER, rows)


def validation() -> None:
    rows = []
    for case in validation_bias.CASES:
        runs = repeat(validation_bias.against_truth, case, seeds(60))
        bias = [mean_and_se(runs[f"{name} bias"], "+.3f") for name in ("auc", "error")]
        covers = [
            f"{runs[f'{name} covered'].mean():.2f}"
            for name in ("auc", "calibration_slope")
        ]
        rows.append([case, *bias, *covers])
    header = [
        "Data",
        "Bias in AUC",
        "Bias in error",
        "Covers AUC",
        "Covers calibration slope",
    ]
    write_table("validation", header, rows)


def validated_slopes() -> None:
    rows = []
    for case in ["The same, a weak signal", "10 clusters", "200 × 10", "100 × 50"]:
        runs = repeat(validation_bias.against_truth, case, seeds(30), True)
        stated, true = runs["calibration_slope honest"], runs["calibration_slope truth"]
        quartiles = [
            "{:.2f} to {:.2f}".format(*each.quantile([0.25, 0.75]))
            for each in (stated, true)
        ]
        rows.append(
            [
                case.replace("The same", "Two factors"),
                *quartiles,
                f"{stated.corr(true, method='spearman'):+.2f}",
                f"{runs['calibration_slope covered'].mean():.2f}",
            ]
        )
    header = [
        "`honest`, quartiles",
        "On new rows, quartiles",
        "Rank correlation",
        "Covers",
    ]
    write_table("validated_slopes", ["Data", *header], rows)


def by_site() -> None:
    table = pd.DataFrame(
        {
            f"{count} sites" + ", factors alone" * factors: repeat(
                sites.covered, (count, factors), seeds(300)
            ).mean()
            for count in (5, 50)
            for factors in (False, True)
        }
    )
    # The table of `pooling` has these, with more cases.
    table = table[~table.index.str.contains("as a mean|in a new site")]
    rows = [
        ["`{}`{}{}".format(*name.partition(" ")), *row.map("{:.2f}".format)]
        for name, row in table.iterrows()
    ]
    write_table("sites", ["95% interval of", *table], rows)


PARTS = (
    shapes,
    pairs,
    slopes,
    debiasing,
    importance,
    pooling,
    validation,
    validated_slopes,
    by_site,
)
