"""The paper's Tables 1 and 2, and Figures 1 to 4 and A1, for docs/reproduction.md.

Run by `make reproduce`. Name parts (tables, figures) to run only those.
"""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from pages import DOCS, REAL, SIMULATIONS, mean_and_se, run_parts, write_table

from largemargin import SelectionResult, fit_classifier, plot_losses, select_classifier
from largemargin.studies import assess, simulate

CRITERIA = ("varcv", "be", "dbi")
# As printed in the paper, in the order of CRITERIA: test errors, then test DBIs.
PAPER = {
    "sim1": [(0.191, 0.194, 0.190), (0.139, 0.135, 0.081)],
    "sim2": [(0.296, 0.303, 0.295), (0.291, 0.318, 0.229)],
    "sim3": [(0.218, 0.234, 0.209), (0.124, 0.291, 0.107)],
    "sim4": [(0.120, 0.121, 0.119), (0.884, 0.414, 0.235)],
    "liver": [(0.331, 0.335, 0.327), (0.140, 0.157, 0.113)],
    "breast": [(0.038, 0.038, 0.038), (0.388, 0.152, 0.124)],
    "credit": [(0.135, 0.138, 0.136), (0.229, 0.157, 0.112)],
}
QUADRATIC = "y ~ x1 * x2 + I(x1**2) + I(x2**2)"


def study(case: str) -> pd.DataFrame:
    options = {"criteria": CRITERIA, "n_jobs": -1}
    if case in SIMULATIONS:
        return assess(
            "y ~ .", case, n_repetitions=100, standardize=False, **options
        ).runs
    formula, load = REAL[case]
    return assess(formula, load(), n_repetitions=50, **options).runs


def tables() -> None:
    errors, dbis = [], []
    for case, (paper_errors, paper_dbis) in PAPER.items():
        runs = study(case).pivot(index="repetition", columns="criterion")
        errors.append(
            [
                case,
                *(mean_and_se(runs["error"][name]) for name in CRITERIA),
                " / ".join(f"{value:.3f}" for value in paper_errors),
                f"{runs['error']['dbi'].mean() - paper_errors[-1]:+.3f}",
            ]
        )
        # Table 1 is headed "multiplied by 100".
        scale = 100 if case in SIMULATIONS else 1
        dbis.append(
            [
                case,
                *(mean_and_se(runs["dbi"][name], ".4f") for name in CRITERIA),
                " / ".join(f"{value / scale:.3g}" for value in paper_dbis),
                runs["dbi"].mean().idxmin(),
            ]
        )
    header = ["Case", *(f"cv+{name}" for name in CRITERIA), "The paper's three"]
    write_table("paper_errors", [*header, "cv+dbi minus the paper's"], errors)
    write_table("paper_dbis", [*header, "Our least"], dbis)


def save(figure: Figure, name: str) -> None:
    figure.savefig(
        DOCS / "figures" / f"{name}.png", dpi=110, metadata={"Software": None}
    )
    plt.close(figure)


def two_losses(formula: str, scenario: str, n: int, seed: int = 0) -> SelectionResult:
    data = simulate(scenario, n, seed)
    return select_classifier(formula, data, ["squared", "hinge"], standardize=False)


def figure_1() -> None:
    result = two_losses("y ~ .", "toy", 100)
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 4.1), layout="constrained")
    result.plot_boundaries(axes=axes[:2])
    result.plot_boundaries(losses=["hinge"], view="rotated", axes=axes[2:])
    save(figure, "figure_1")


def figure_3() -> None:
    sizes, options = [50, 100, 200, 500, 1000], {"penalty": 1e-8, "standardize": False}
    estimates = [
        [
            fit_classifier(
                "y ~ .",
                simulate("gaussian", n, seed),
                "ls",
                random_state=seed,
                **options,
            ).dbi
            for seed in range(200)
        ]
        for n in sizes
    ]
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    ax.boxplot(estimates, medianprops={"color": "black"}, flierprops={"markersize": 3})
    ax.plot(
        range(1, 6), [3.563 / n for n in sizes], "^", c="#D55E00", label="3.563 / n"
    )
    ax.set(xticklabels=sizes, xlabel="n", ylabel="estimated DBI", yscale="log")
    ax.legend(frameon=False)
    save(figure, "figure_3")
    means = [
        mean_and_se(n * pd.Series(dbi), ".2f")
        for n, dbi in zip(sizes, estimates, strict=True)
    ]
    write_table("section_5_1", ["n", *map(str, sizes)], [["Mean n × DBI", *means]])


def figure_4() -> None:
    result = select_classifier("y ~ .", simulate("sim1", 100), standardize=False)
    save(result.plot(), "figure_4_stages")
    save(result.plot_boundaries(), "figure_4_boundaries")


def figure_a1() -> None:
    results = [two_losses(QUADRATIC, "nonlinear", 400, seed) for seed in range(50)]
    save(results[0].plot_boundaries(), "figure_a1")
    dbi = pd.DataFrame([result.table["dbi"] for result in results])
    rows = [
        [label, *(f"{v:.3f}" for v in dbi[label].quantile([0.05, 0.5, 0.95])), paper]
        for label, paper in [("squared", "0.017"), ("hinge", "0.354")]
    ]
    write_table("appendix_a2", ["DBI", "5%", "Median", "95%", "The paper's"], rows)


def figures() -> None:
    figure_1()
    save(plot_losses().figure, "figure_2")
    figure_3()
    figure_4()
    figure_a1()


if __name__ == "__main__":
    run_parts(tables, figures)
