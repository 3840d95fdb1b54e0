"""A card with six bins, beside the model that it comes from and optbinning's card.

Run it with `make bench-cards`. It rewrites the tables in docs/scorecards.md.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from optbinning import BinningProcess, Scorecard
from pages import folders, mean_and_se, real_data, write_table
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from largemargin import average_classifiers

BINS, ROWS, PAIRS = 6, 1000, 2
MODEL, CARD = "The model, `y ~ s(.)`", "Its card, `bins=6`"
# Whether the limits on bins apply to factors too. On our card they do not.
PEERS = {"optbinning": False, "optbinning, rare levels grouped": True}


def ours(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, np.ndarray]:
    model = average_classifiers("y ~ s(.)", train, n_resamples=2, progress=False)
    card = model.scorecard(bins=BINS, pdo=20, base=(600, 50))
    return {
        MODEL: model.predict_proba(test)[1].to_numpy(),
        CARD: card.score(test)["probability"].to_numpy(),
    }


def theirs(train: pd.DataFrame, test: pd.DataFrame, groups: bool) -> np.ndarray:
    x = train.drop(columns="y")
    factors = list(x.select_dtypes(exclude="number"))
    listed = [] if groups else [*factors, *x.columns[x.nunique() == 2]]
    limited = {"max_n_bins": BINS, "min_bin_size": 0.05}
    free = {"min_prebin_size": 0.001}
    binning = BinningProcess(
        list(x),
        categorical_variables=factors,
        binning_fit_params={name: free if name in listed else limited for name in x},
    )
    card = Scorecard(binning, LogisticRegression(max_iter=1000)).fit(x, train["y"])
    return card.predict_proba(test[list(x)])[:, 1]


def flagged(probabilities: np.ndarray, count: int, ties: np.ndarray) -> np.ndarray:
    """The top-ranked rows. Both samples break ties in the same random order."""
    ranks = np.argsort(np.lexsort((ties, -probabilities)))
    return ranks < count


def one_pair(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each rule, fitted to two disjoint samples and judged on the other rows."""
    rows = data.sample(frac=1, random_state=seed)
    samples, test = [rows[:ROWS], rows[ROWS : 2 * ROWS]], rows[2 * ROWS :]
    # A card lists the values of a factor or a two-valued number, and scores no others.
    for train, name in product(samples, data):
        if data[name].dtype.kind not in "iuf" or train[name].nunique() == 2:
            test = test[test[name].isin(train[name])]
    first, second = (
        ours(train, test) | {name: theirs(train, test, g) for name, g in PEERS.items()}
        for train in samples
    )
    y, ties = test["y"].to_numpy(), np.random.default_rng(seed).random(len(test))
    found = {}
    for rule in first:
        pair = first[rule], second[rule]
        flags = [flagged(p, y.sum(), ties) for p in pair]
        found[rule] = {
            "auc": np.mean([roc_auc_score(y, p) for p in pair]),
            "brier": np.mean([(p - y) ** 2 for p in pair]),
            "flagged": np.mean(flags[0] != flags[1]),
            "moved": np.abs(pair[0] - pair[1]).mean(),
        }
    return pd.DataFrame(found).T


def main() -> None:
    warnings.simplefilter("ignore")
    runs = {}
    for name, data in real_data(*folders("DATA", "tall")).items():
        data = data.assign(y=1 * (data["y"] == data["y"].value_counts().idxmin()))
        data = data.astype(dict.fromkeys(data.select_dtypes(exclude="number"), str))
        runs[name] = sum(one_pair(data, seed) for seed in range(PAIRS)) / PAIRS
        print(name, runs[name].round(4), sep="\n", flush=True)
    table = pd.concat(runs).unstack()
    peer = next(iter(PEERS))

    def ratio(measure: str, rule: str) -> str:
        logs = np.log(table[measure, rule] / table[measure, peer])
        return f"{np.exp(logs.mean()):.2f} ({np.exp(logs.mean()) * logs.sem():.2f})"

    cost = table["auc", MODEL] - table["auc", CARD]
    over = ", ".join(f"{name} {c:.3f}" for name, c in cost[cost >= 0.01].items())
    n_better = (table["auc", CARD] > table["auc", peer]).sum()
    n_steadier = (table["flagged", CARD] < table["flagged", peer]).sum()
    write_table(
        "scorecards",
        ["Rule", "AUC", "AUC gain", "Brier", "Flagged rows", "Change in probability"],
        [
            [
                rule,
                f"{table['auc', rule].mean():.4f}",
                mean_and_se(table["auc", rule] - table["auc", peer], "+.4f"),
                *(ratio(measure, rule) for measure in ("brier", "flagged", "moved")),
            ]
            for rule in (MODEL, CARD, *PEERS)
        ],
        f"Binning cost {mean_and_se(cost, '.4f')} of AUC on average, and under 0.01 on "
        f"{(cost < 0.01).sum()} of the {len(cost)} tables"
        + (f" (the others: {over})" if over else f" (at most {cost.max():.4f})")
        + f". The card had a higher AUC than optbinning's on {n_better} tables, and "
        f"fewer flagged rows that differ on {n_steadier}.",
    )


if __name__ == "__main__":
    main()
