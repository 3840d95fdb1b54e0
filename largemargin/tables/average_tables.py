"""The tables of an average."""

import numpy as np
import pandas as pd

from largemargin.records.average import Average
from largemargin.tables.layout import Table


def pool_table(average: Average) -> pd.DataFrame:
    pool = average.pool
    columns = {
        "loss": [learner.loss_label for learner in pool.learners],
        "penalty": pool.penalties,
        "l1_ratio": [learner.l1_ratio for learner in pool.learners],
        "focused": [learner.prior.is_focused for learner in pool.learners],
        "log_loss": pool.log_loss,
        "variance": pool.variance,
        "weight": average.weights,
    }
    if average.options.interactions:
        columns["interactions"] = [
            learner.prior.uses_pairs for learner in pool.learners
        ]
    columns["learned"] = [learner.prior.is_learned for learner in pool.learners]
    return pd.DataFrame(columns, copy=True)


def weight_table(average: Average) -> pd.DataFrame:
    keys = ["loss", "penalty", "l1_ratio"]
    return pool_table(average).groupby(keys, sort=False, as_index=False)["weight"].sum()


def learner_table(average: Average) -> Table:
    """For a summary: each learner's weight, and where on the grid it lies."""
    pool, weights, rows = average.pool, average.weights, []
    sparse = any(learner.l1_ratio for learner in pool.learners)
    for learner in dict.fromkeys(pool.learners):
        positions = np.flatnonzero([each == learner for each in pool.learners])
        top = positions[weights[positions].argmax()]
        rows.append(
            [
                learner.label,
                *[f"{learner.l1_ratio:g}"] * sparse,
                f"{weights[positions].sum():.1%}",
                f"{pool.penalties[top]:.2g}",
                f"{pool.log_loss[top]:.4f}",
                f"{pool.variance[top] ** 0.5:.4f}",
            ]
        )
    header = ["loss", *["l1 ratio"] * sparse, "weight", "penalty", "log loss", "spread"]
    key = (
        "weight: summed over the penalties. The other columns are for the penalty "
        "with the most weight. spread: the estimated standard deviation of a row's "
        "probability from sample to sample. The effective number of candidates is "
        f"{1 / (weights @ weights):.1f}, out of {len(weights)}."
    )
    return Table("Weights", header, rows, key)
