"""Which columns a fit uses, how often they come up again, and their paths."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.display.canvas import Axes, Canvas
from largemargin.display.columns import draw_frequencies, draw_path
from largemargin.display.noted import noted
from largemargin.model.fitted import Fitted
from largemargin.reporting.views import boundary_in_focus
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.checks import check_count


class Usage(NamedTuple):
    """For each refit, which columns are not 0 in some boundary; and its share."""

    used: Matrix
    shares: Vector

    @classmethod
    def of(cls, fit: Fitted) -> "Usage":
        refits, shares = fit.candidate.refits, np.ones(len(fit.candidate.refits))
        if fit.pool is not None and fit.weights is not None:
            refits = np.concatenate(list(fit.pool.fold_theta))
            shares = np.repeat(fit.weights, fit.pool.fold_theta.shape[1])
        return cls(columns_used(fit, refits), shares / shares.sum())

    @property
    def frequencies(self) -> Vector:
        return _share(self.shares, self.used)

    @property
    def stability_index(self) -> float:
        """Nogueira's: 1 if the refits agree, and 0 if no more than by chance."""
        p = self.frequencies
        chance = p.mean() * (1 - p.mean())
        unbiased = np.mean(p * (1 - p)) / (1 - self.shares @ self.shares)
        return float(1 - unbiased / chance) if chance > 0 else np.nan


def _share(shares: Vector, used: Matrix) -> Vector:
    return (shares @ used).round(12)


def columns_used(fit: Fitted, theta: Array) -> Array:
    return (fit.coding.features.in_data_units(theta)[..., 1:] != 0).any(axis=-2)


def frequency_table(fit: Fitted) -> pd.DataFrame:
    usage, encoder = Usage.of(fit), fit.coding.encoder
    term_of = pd.factorize(pd.Series(encoder.column_terms))[0]
    by_term = np.zeros((term_of.max() + 1, len(usage.used)), dtype=bool)
    np.logical_or.at(by_term, term_of, usage.used.T)
    columns = {
        "frequency": usage.frequencies,
        "kept": columns_used(fit, fit.candidate.theta),
        "term": encoder.column_terms,
        "term_frequency": _share(usage.shares, by_term.T)[term_of],
    }
    table = pd.DataFrame(columns, pd.Index(encoder.column_names, name="column"))
    return noted(table, [frequency_caveat(fit)])


def frequency_caveat(fit: Fitted) -> str:
    if not fit.training.options.has_lasso:
        return "A ridge keeps every column. To choose among them, set l1_ratio above 0."
    text = "The refits share this sample and penalty"
    if fit.is_average or fit.evidence.resampling.leaves_out:
        text = "The refits share most of their rows"
    return text + ", so new samples would agree less on the columns than they do."


def column_fact(fit: Fitted) -> tuple[str, str]:
    kept, index = columns_used(fit, fit.candidate.theta), Usage.of(fit).stability_index
    stability = "not defined" if np.isnan(index) else f"{index:.2f}"
    return "Columns", (
        f"{kept.sum():,} of {len(kept):,} kept; Nogueira's stability index {stability}"
    )


def _path(fit: Fitted) -> tuple[str, Vector, Array, float]:
    """Whose path it is, its penalties and coefficients, and the penalty to mark."""
    own = fit.candidate
    if fit.pool is None or fit.weights is None:
        return f"The {fit.label} fit", own.path.penalties, own.path.theta, own.penalty
    pool, top = fit.pool, fit.weights.argmax()
    rows = [family == pool.families[top] for family in pool.families]
    title = f"The {pool.families[top].label} fits, which hold the heaviest candidate"
    return title, pool.penalties[rows], pool.theta[rows], pool.penalties[top]


def path_table(fit: Fitted) -> pd.DataFrame:
    _, penalties, theta, _ = _path(fit)
    values = fit.coding.features.in_data_units(theta).reshape(len(theta), -1)
    index = pd.Index(penalties, name="penalty", copy=True)
    return pd.DataFrame(values, index, fit.coding.flat_index)


def path_figure(fit: Fitted, canvas: Canvas, focus: Any = None) -> Axes:
    title, penalties, theta, used = _path(fit)
    (boundary, which), features = (
        boundary_in_focus(fit.training, focus),
        fit.coding.features,
    )
    slopes = features.in_data_units(theta[:, boundary])[:, 1:] * features.spread
    table = pd.DataFrame(slopes, penalties, fit.coding.terms[1:])
    return draw_path(table, used, ": ".join(filter(None, [title, which])), canvas)


def frequency_figure(fit: Fitted, canvas: Canvas, max_terms: int = 20) -> Axes:
    check_count("max_terms", max_terms, 1, 200)
    table = frequency_table(fit).sort_values(
        "frequency", ascending=False, kind="stable"
    )
    title = f"The {fit.label} fit"
    if len(table) > max_terms:
        title += f": the {max_terms} most frequent of {len(table):,} columns"
    return draw_frequencies(table.head(max_terms), title, canvas)
