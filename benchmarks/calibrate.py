"""How far a result can be trusted: the tables of docs/evidence.md.

Run by `make calibrate`. Name some of the parts in its last line to run only those.
"""

import time
import warnings
from typing import Any

import interval_coverage as coverage
import known_truths
import numpy as np
import pandas as pd
import real_studies
from pages import (
    FIRST_SEED,
    SIMULATIONS,
    folders,
    mean_and_se,
    real_data,
    repeat,
    run_parts,
    write_table,
)
from probabilities import auc_covered, brier_scores
from useless_terms import useless_terms

from largemargin import select_classifier

CASES = (*SIMULATIONS, "gaussian", "d40")


def ratio_and_se(top: pd.Series, bottom: pd.Series) -> str:
    """A ratio of paired means, with its standard error by the delta method."""
    ratio = top.mean() / bottom.mean()
    return f"{ratio:.2f} ({(top - ratio * bottom).sem() / bottom.mean():.2f})"


def errors() -> None:
    rows = []
    for case in CASES:
        population = coverage.sample(case, 50_000, 0)
        seeds = FIRST_SEED + np.arange(1000)
        runs = repeat(coverage.errors_covered, case, seeds, population)
        shares = [mean_and_se(runs[k]) for k in ("perturbation", "guarded", "error")]
        width = ratio_and_se(runs["guarded width"], runs["perturbation width"])
        rows.append([case, *shares[:2], width, shares[2]])
    header = ["Case", "Paper's, 90%", "Guarded, 90%", "Guarded's width ratio"]
    write_table("coverage_errors", [*header, '`"error"`, 95%'], rows)


def fits() -> None:
    rows = []
    for case in CASES:
        limits = coverage.limiting_coefficients(coverage.sample(case, 200_000, 0))
        runs = repeat(coverage.fits_covered, case, FIRST_SEED + np.arange(100), limits)
        rows.append([case, mean_and_se(runs["coef"]), mean_and_se(runs["dbi"])])
    write_table("coverage_fits", ["Case", '`"coef"`, 95%', '`"dbi"`, 95%'], rows)


def wide() -> None:
    rows = []
    for shape in [(50, 200), (100, 60), (100, 30), (100, 20), (200, 10)]:
        cells = []
        for resample in ("exponential", "auto"):
            runs = repeat(coverage.spreads, shape, FIRST_SEED + np.arange(60), resample)
            ratios = [
                np.median(np.mean(se, axis=0) / np.std(params, axis=0, ddof=1))
                for params, se in (np.stack(runs[fit], axis=1) for fit in runs)
            ]
            low, middle, high = np.quantile(np.nan_to_num(ratios), [0, 0.5, 1])
            cells.append(f"{middle:.2f} ({low:.2f} to {high:.2f})")
        rows.append(["{} × {}".format(*shape), *cells])
    write_table("wide", ["Rows × columns", '`"exponential"`', '`"auto"`'], rows)


def clusters() -> None:
    limits = coverage.limiting_coefficients(
        coverage.clustered(10_000, 0).drop(columns="site")
    )
    rows = []
    for count in (10, 20, 50):
        runs = repeat(
            coverage.clusters_covered, count, FIRST_SEED + np.arange(400), limits
        )
        rows.append([str(count), *(mean_and_se(runs[term]) for term in runs)])
    header = ["Clusters", "Intercept", "Varies within clusters", "Varies between only"]
    write_table("clusters", header, rows)


def brier() -> None:
    studies = [repeat(brier_scores, data, range(10)) for data in real_data().values()]
    runs = sum(studies) / len(studies)
    names = {
        "calibrated": '`"calibrated"`',
        "auto": '`"auto"`',
        "ensemble=False": "`CalibratedClassifierCV(ensemble=False)`",
        "ensemble=True": "`CalibratedClassifierCV()`, a mean of five fits",
    }
    rows = [
        [
            name,
            f"{runs[key].mean():.4f}",
            mean_and_se(runs[key] - runs["calibrated"], "+.5f"),
        ]
        for key, name in names.items()
    ]
    header = ["Probabilities", "Brier score", 'Above `"calibrated"`']
    write_table("brier", header, rows, f"Means over {len(studies)} data sets.")


def auc() -> None:
    rows = []
    for shape in [(100, 2, 1.0), (100, 2, 3.0), (100, 20, 1.5), (500, 10, 1.5)]:
        runs = repeat(auc_covered, shape, FIRST_SEED + np.arange(600))
        label = "{} × {}, classes {} apart".format(*shape)
        rows.append([label, mean_and_se(runs["folds"]), mean_and_se(runs["new"])])
    write_table("auc", ["Data", "`metrics()`", "`metrics(new)`"], rows)


def choice(data: pd.DataFrame, seed: int) -> dict[str, Any]:
    found = {}
    for repeats in (1, "auto"):
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = select_classifier(
                "C(y) ~ .", data, repeats=repeats, random_state=seed, progress=False
            )
        found |= {
            f"tied {repeats}": result.tied,
            f"time {repeats}": time.process_time() - start,
        }
    return found


def seeds() -> None:
    found = {}
    for name, data in real_data(*folders("DATA", "binary"), bundled=True).items():
        runs = repeat(choice, data, range(30))
        usual = runs["tied auto"].str[0].mode()[0]
        for repeats in (1, "auto"):
            tied = runs[f"tied {repeats}"]
            found[f"`repeats={repeats!r}`", name] = {
                "Usual choice selected": (tied.str[0] == usual).mean(),
                "Usual choice in `tied`": np.mean([usual in each for each in tied]),
                "Length of `tied`": tied.str.len().mean(),
                "Time, in default selections": (
                    runs[f"time {repeats}"] / runs["time 1"]
                ).median(),
            }
        print(
            name,
            *(
                round(float(each), 2)
                for each in found["`repeats='auto'`", name].values()
            ),
            flush=True,
        )
    table = pd.DataFrame(found).T
    rows = [
        [
            label,
            *(
                f"{c.mean():.2f} ({c.min():.2f} to {c.max():.2f})"
                for _, c in part.items()
            ),
        ]
        for label, part in table.groupby(level=0, sort=False)
    ]
    write_table(
        "seeds",
        ["Setting", *table],
        rows,
        f"Means and ranges over {len(table) // 2} data sets.",
    )


def predictions() -> None:
    rows = []
    for rule, penalty in [
        ("logistic", 0.01),
        *((each, None) for each in ("logistic", "squared", "hinge", "average")),
    ]:
        runs = repeat(
            coverage.predicted_intervals, rule, FIRST_SEED + np.arange(200), penalty
        )
        cells = []
        for bounds in (np.stack(runs[name]) for name in runs):
            centre = bounds[..., 0].mean(axis=0)
            cells.append(
                mean_and_se(
                    ((bounds[..., 1] <= centre) & (centre <= bounds[..., 2])).mean(
                        axis=1
                    )
                )
            )
        rows.append([f"{rule}, λ = {penalty}" if penalty else rule, *cells])
    write_table(
        "predictions", ["Fit", "`predict_interval`, 95%", "`effects`, 95%"], rows
    )


def averages() -> None:
    rows = []
    for case in CASES:
        runs = repeat(coverage.averaged_intervals, case, FIRST_SEED + np.arange(300))
        estimate, lower, upper, se = (np.stack(runs[name]) for name in runs)
        centre = estimate.mean(axis=0)
        if case == "d40":
            # The noise columns' mean is 0 by symmetry. Many of their intervals are
            # narrower than the Monte Carlo error of estimating it.
            centre[5:] = 0
        covered = ((lower <= centre) & (centre <= upper)).mean(axis=1)
        ratio = np.median(se.mean(axis=0) / estimate.std(axis=0, ddof=1))
        rows.append([case, mean_and_se(covered), f"{ratio:.2f}"])
    header = ["Case", "Coverage, 95%", "Standard error over real spread"]
    write_table("coverage_averages", header, rows)


if __name__ == "__main__":
    run_parts(
        *real_studies.PARTS,
        *known_truths.PARTS,
        predictions,
        averages,
        errors,
        fits,
        wide,
        clusters,
        brier,
        auc,
        seeds,
        useless_terms,
    )
