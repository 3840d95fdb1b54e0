"""Test whether a share of the rows differs between an old sample and a new one.

Each share gets a likelihood-ratio test of its two-by-two table, with a continuity
correction. That is close to Fisher's exact test, so it holds with very few rows, and it
accepts counts that are not whole. Weights and clusters enter through the effective
sample size (Kish 1965; Gabler, Häder and Lahiri 1999).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc, ndtri, stdtrit, xlogy

from largemargin.runtime.arrays import Vector

# About the tail probability at which one share, among many, is tested.
_TAIL = 1e-4


class SamplingDesign(NamedTuple):
    """The sampling weight and the cluster of each row. None means there are none."""

    weights: Vector | None
    groups: Vector | None

    def of(self, rows: Vector) -> "SamplingDesign":
        return SamplingDesign(*(None if each is None else each[rows] for each in self))


class Shares(NamedTuple):
    """For each of several sets of rows, its share and the precision of that share."""

    shares: Vector
    # The number of independent, equally weighted rows that would be as precise.
    effective_rows: Vector
    # The factor by which unequal weights multiply the variance.
    weight_effects: Vector
    # The correlation of two rows in one cluster; NaN if there are no clusters.
    correlations: Vector

    def of(self, sets: Vector) -> "Shares":
        return Shares(*(each[sets] for each in self))


def shares_of(
    bins: Vector,
    n_bins: int,
    design: SamplingDesign,
    n_ordered: int = 0,
    like: Shares | None = None,
) -> Shares:
    """The share of each bin, and then the cumulative shares of the first `n_ordered`.

    A few rows say little about their own design effects. So a new sample takes them
    from the old one, which is passed as `like`.
    """
    n_rows = len(bins)
    weights = np.ones(n_rows) if design.weights is None else design.weights
    weights = weights / weights.sum()

    def totals(values: Vector) -> Vector:
        by_bin = np.bincount(bins, values, n_bins)
        return np.r_[by_bin, np.cumsum(by_bin[:n_ordered])[1:-1]]

    shares = totals(weights).clip(0, 1)
    effects = np.ones(len(shares))
    if design.weights is not None:
        effects = n_rows * _typical_weight(shares, totals(weights**2), weights)
        if like is not None:
            effects = np.maximum(effects, like.weight_effects)
    correlations, clustering = np.full(len(shares), np.nan), np.ones(len(shares))
    if design.groups is not None:
        groups = np.unique(design.groups, return_inverse=True)[1]
        cluster_size = (np.bincount(groups, weights) ** 2).sum() / (weights @ weights)
        if like is None or np.isnan(like.correlations).all():
            by_cluster = csr_array(
                (weights, (groups, bins)), (groups.max() + 1, n_bins)
            )
            if_independent = (1 - 2 * shares) * totals(weights**2)
            if_independent += shares**2 * (weights @ weights)
            correlations = _correlations(
                by_cluster, n_ordered, shares, if_independent, cluster_size
            )
        else:
            correlations = like.correlations
        clustering += correlations * (cluster_size - 1)
    effective = np.maximum(n_rows / (effects * clustering), 1)
    return Shares(shares, effective, effects, correlations)


def _typical_weight(shares: Vector, squares: Vector, weights: Vector) -> Vector:
    """The sum of squared weights over their sum, which is 1/n if all are equal.

    It is taken inside each set or outside it, whichever is larger, since weights often
    depend on the variable.
    """
    overall = weights @ weights
    inside = squares / np.maximum(shares, 1e-9)
    outside = (overall - squares) / np.maximum(1 - shares, 1e-9)
    return np.maximum(inside, outside).clip(min(overall, weights.max()), weights.max())


def _correlations(
    by_cluster: csr_array,
    n_ordered: int,
    shares: Vector,
    variance_if_independent: Vector,
    cluster_size: float,
) -> Vector:
    """Intraclass correlations, raised if they are estimated from few clusters."""
    sizes = by_cluster.sum(axis=1)
    varies = (shares > 1e-9) & (shares < 1 - 1e-9)
    if not varies.any() or cluster_size < 1 + 1e-9:
        return np.zeros(len(shares))
    if (df := len(sizes) - 1) == 0:
        return np.ones(len(shares))
    cumulative = by_cluster[:, :n_ordered].toarray().cumsum(axis=1)[:, 1:-1]
    squares = np.r_[(by_cluster**2).sum(axis=0), (cumulative**2).sum(axis=0)]
    products = np.r_[by_cluster.T @ sizes, cumulative.T @ sizes]
    variance = squares - 2 * shares * products + shares**2 * (sizes @ sizes)
    # Dividing by 1 - sum(sizes²) makes it unbiased, and t takes the place of z.
    allowance = (stdtrit(df, _TAIL) / ndtri(_TAIL)) ** 2 / (1 - sizes @ sizes)
    design_effects = allowance * variance[varies] / variance_if_independent[varies]
    found = ((design_effects - 1) / (cluster_size - 1)).clip(0, 1)
    # A rare or empty set says little about its own correlation.
    correlations = np.full(len(shares), found.max())
    correlations[varies] = np.maximum(found, found.mean())
    return correlations


def chi_squares(old: Shares, new: Shares) -> Vector:
    """For each set, the test statistic, which has one degree of freedom."""
    sizes = np.array([old.effective_rows, new.effective_rows])
    counts = sizes * [old.shares, new.shares]
    expected = sizes * counts.sum(axis=0) / sizes.sum(axis=0)
    counts -= (counts - expected).clip(-0.5, 0.5)
    observed = np.r_[counts, sizes - counts].clip(0)
    expected = np.r_[expected, sizes - expected].clip(1e-300)
    return (2 * xlogy(observed, observed / expected).sum(axis=0)).clip(0)


def p_value_of_any_change(old: Shares, new: Shares, unordered: bool) -> float:
    """The smallest of the sets' p-values, with Bonferroni's correction.

    Many small changes among `unordered` bins would escape that, so those also get a
    chi-squared test of all bins at once, which needs independent rows.
    """
    occupied = old.shares + new.shares > 0
    statistics = chi_squares(old, new)[occupied]
    p_value = max(len(statistics), 1) * chdtrc(1, statistics.max(initial=0))
    is_clustered = not np.isnan([old.correlations, new.correlations]).all()
    if unordered and len(statistics) > 2 and not is_clustered:
        total = statistics @ (1 - old.shares[occupied])
        p_value = 2 * min(p_value, chdtrc(len(statistics), total))
    return float(min(p_value, 1))


def p_value_of_rise(old: Shares, new: Shares) -> float:
    """One-sided, for the first set."""
    if new.shares[0] <= old.shares[0]:
        return 1.0
    return float(chdtrc(1, chi_squares(old, new)[0]) / 2)
