"""Choose the product columns that ``interactions=True`` adds to an average.

1. A fit of the main effects alone says how much each variable matters.
2. Each variable gives a few parts. Any two parts of two variables make a block of
   candidate columns.
3. Blocks that stand out on that fit's residuals come first, and then those of the
   variables that matter most, until there are enough columns.
4. A score test of each chosen column, given all main effects, says whether it is more
   than noise. That decides what is reported; the folds decide what the products weigh.
"""

from collections import defaultdict
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from largemargin.design.matrix.assembly import distinct
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.products import Products
from largemargin.design.sample import Sample
from largemargin.design.solver_space.features import Features
from largemargin.design.solver_space.recoding import full_dummies
from largemargin.design.terms.expansion import Term
from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.priors.kinds import LearnedPrior
from largemargin.fitting.priors.posterior import residuals_and_variances
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import PairLayout, Task
from largemargin.losses import Logistic
from largemargin.runtime.arrays import Matrix, Vector, memory_blocks

# More columns, or a factor's larger blocks, added nothing in trials. A design that
# would pass this many cells, for all classes together, gets the smaller number.
_MOST_PRODUCTS, _FEWER_PRODUCTS, _MOST_CELLS, _LARGEST_BLOCK = 150, 100, 25_000_000, 33
# Of one part, and of the two parts of a product together.
_MOST_DEGREE, _MOST_TOTAL_DEGREE = 3, 4
# A product's score test stands out at this level, after Bonferroni's correction.
STANDS_OUT = 0.05
# Only this many variables, the most important, are paired. The screen is quadratic.
_MOST_VARIABLES = 100


class _Part(NamedTuple):
    """One or more columns, ``x[:, sources] @ loadings`` less their means."""

    variable: str
    degree: int
    names: list[str]
    sources: Vector
    loadings: Matrix


def _main_terms(encoder: Encoder) -> dict[str, list[Term]]:
    """For each variable, the terms that depend on it alone."""
    terms = defaultdict(list)
    for term, columns in encoder.term_columns.items():
        variables = encoder.formula.names.columns_in(" ".join(term))
        if len(variables) == 1 and len(columns):
            terms[variables[0]].append(term)
    return terms


def _main_effects(encoder: Encoder, features: Features) -> dict[str, Vector]:
    """For each variable with terms of its own, the positions of their features."""
    variable_of = np.full(len(encoder.column_names), -1)
    main_terms = _main_terms(encoder)
    for at, (name, terms) in enumerate(main_terms.items()):
        variable_of[encoder.indicator_column(name)] = at
        for term in terms:
            variable_of[encoder.term_columns[term]] = at
    positions = (
        pd.Series(features.origins).groupby(variable_of[features.origins]).indices
    )
    return {name: positions[at] for at, name in enumerate(main_terms)}


def pair_layout(encoder: Encoder, features: Features) -> PairLayout:
    """The encoder's products, as the fits need to know them."""
    assert encoder.products is not None
    products, main_effects = encoder.products, _main_effects(encoder, features)
    variable_of_part = pd.Index(list(main_effects)).get_indexer(products.variables)
    return PairLayout(
        list(main_effects.values()),
        variable_of_part[products.factors],
        products.degrees[products.factors],
        products.n_screened,
    )


def with_pairs(sample: Sample, features: Features, task: Task, solver: str) -> Sample:
    """The sample with product columns, unless it has no two variables to pair."""
    encoder = sample.encoder
    main_effects = _main_effects(encoder, features)
    learner = Learner(Logistic(), 0.0, LearnedPrior(), task.n_classes > 2)
    additive = Fitter(Problems.of(task), learner, solver).variances.theta
    importances = _importances(task, list(main_effects.values()), additive)
    leading = np.sort(np.argsort(-importances, kind="stable")[:_MOST_VARIABLES])
    # A product could undo a variable's monotone effect.
    names = [list(main_effects)[at] for at in leading]
    parts = _parts(
        sample, [name for name in names if name not in (task.monotone or {})]
    )
    blocks = _candidate_blocks(encoder, parts)
    if not blocks:
        return sample
    candidates = _all_products(sample, parts, blocks)
    sizes = [len(parts[a].names) * len(parts[b].names) for a, b in blocks]
    block_of = np.repeat(np.arange(len(blocks)), sizes)
    variables = pd.Index(list(main_effects)).get_indexer(candidates.variables)
    # The variables that matter alone are the likeliest to interact, and a product that
    # bends less is the likelier.
    log_priors = np.log(importances[variables] / 4.0**candidates.degrees) / 2
    residuals, variances = residuals_and_variances(task, additive)
    scores = _screen(candidates, sample.x, task, residuals, variances)
    chosen = _best_blocks(
        block_of, log_priors[candidates.factors].sum(axis=1), scores, task
    )
    products = candidates._replace(factors=candidates.factors[chosen])
    p_values = _adjusted_p_values(products, sample.x, task, residuals, variances)
    names = [name for part in parts for name in part.names]
    labels = [f"{names[a]}:{names[b]}" for a, b in products.factors]
    labels = distinct(encoder.column_names + labels)[-len(labels) :]
    products = _without_unused_parts(products._replace(p_values=p_values))
    return sample.coded_as(encoder.with_products(products, labels))


def _importances(task: Task, main_effects: list[Vector], theta: Matrix) -> Vector:
    """The variance of each variable's part of the decision value."""
    parts = (theta[:, 1 + columns] @ task.x[:, columns].T for columns in main_effects)
    return np.array([(part**2 @ task.weights).sum() + 1e-100 for part in parts])


def _parts(sample: Sample, variables: list[str]) -> list[_Part]:
    """From each variable's first term. Each has a variance of about 1."""
    encoder, parts = sample.encoder, []
    main_terms, share = _main_terms(encoder), sample.row_weights(None) / len(sample.x)
    terms = {name: main_terms[name][0] for name in variables}
    factors = [
        term
        for term in terms.values()
        if term[0] in encoder.levels
        and 1 < len(encoder.term_columns[term]) < _LARGEST_BLOCK
    ]
    dummies = full_dummies(encoder, sample.frame, [t for t in factors if len(t) == 1])
    for name, term in terms.items():
        columns = encoder.term_columns[term]
        if term in dummies:
            label = encoder.formula.names.restore(term[0])
            names = [f"{label}[{level}]" for level in encoder.levels[term[0]]]
            sources, loadings = dummies[term]
            parts.append(_Part(name, 1, names, sources, 2**0.5 * loadings))
        elif len(columns) == 1 or term[0] not in encoder.levels:
            if encoder.bends[columns].any():
                columns = columns[encoder.bends[columns]]
            for degree, at in enumerate(columns[:_MOST_DEGREE], 1):
                if scale := _scale(sample.x[:, at], share):
                    names, loading = [encoder.column_names[at]], np.array([[1 / scale]])
                    parts.append(_Part(name, degree, names, np.array([at]), loading))
    return parts


def _scale(column: Vector, share: Vector) -> float:
    """As for a main effect: half the range of two values, or the standard deviation."""
    if len(np.unique(column)) <= 2:
        return float(np.ptp(column)) / 2
    return float(np.sqrt(share @ (column - share @ column) ** 2))


def _candidate_blocks(encoder: Encoder, parts: list[_Part]) -> list[tuple[int, int]]:
    """Positions of two parts, for all pairs of variables that no term has together."""
    written = {
        frozenset(pair)
        for term in encoder.formula.terms
        for pair in combinations(encoder.formula.names.columns_in(" ".join(term)), 2)
    }
    return [
        (a, b)
        for (a, first), (b, second) in combinations(enumerate(parts), 2)
        if first.variable != second.variable
        and frozenset([first.variable, second.variable]) not in written
        and first.degree + second.degree <= _MOST_TOTAL_DEGREE
        and len(first.names) * len(second.names) <= _LARGEST_BLOCK
    ]


def _all_products(
    sample: Sample, parts: list[_Part], blocks: list[tuple[int, int]]
) -> Products:
    sources = np.unique(np.concatenate([part.sources for part in parts]))
    widths = [len(part.names) for part in parts]
    ends = np.cumsum(widths)
    places = [
        np.arange(end - width, end) for end, width in zip(ends, widths, strict=True)
    ]
    loadings = np.zeros((len(sources), ends[-1]))
    for part, place in zip(parts, places, strict=True):
        loadings[np.ix_(np.searchsorted(sources, part.sources), place)] = part.loadings
    means = sample.row_weights(None) @ sample.x / len(sample.x)
    factors = [pair for a, b in blocks for pair in product(places[a], places[b])]
    return Products(
        sources,
        loadings,
        means[sources] @ loadings,
        [part.variable for part in parts for _ in part.names],
        np.repeat([part.degree for part in parts], widths),
        np.array(factors),
        len(factors),
        np.ones(len(factors)),
    )


def _screen(
    candidates: Products, x: Matrix, task: Task, residuals: Matrix, variances: Matrix
) -> Vector:
    """Each candidate's largest z statistic, over the boundaries, without making it.

    Its variance is the larger of what the fit expects and what the residuals show:
    the first is too small where a few rows have an unexpected class.
    """
    count = len(candidates.offsets)
    sums = np.zeros((3, len(residuals), count, count))
    for rows in memory_blocks(len(x), 4 * max(count, len(candidates.sources))):
        parts = x[rows, candidates.sources] @ candidates.loadings - candidates.offsets
        squares, weights = parts**2, task.weights[rows]
        for at in range(len(residuals)):
            weighted = weights * residuals[at, rows]
            sums[0, at] += (parts.T * weighted) @ parts
            sums[1, at] += (squares.T * (weights**2 * variances[at, rows])) @ squares
            sums[2, at] += (squares.T * weighted**2) @ squares
    sums = sums[..., candidates.factors[:, 0], candidates.factors[:, 1]]
    noise = task.design_effect * sums[1:].max(axis=0)
    return (np.abs(sums[0]) / np.sqrt(noise + 1e-300)).max(axis=0)


def _best_blocks(
    block_of: Vector, log_priors: Vector, scores: Vector, task: Task
) -> Vector:
    """Mark the columns of whole blocks: those that stand out, and then by prior."""
    sizes, n_boundaries = np.bincount(block_of), len(task.indicators)
    starts = np.cumsum(sizes) - sizes
    best_score = np.maximum.reduceat(scores, starts)
    stands_out = best_score > -ndtri(STANDS_OUT / (2 * len(scores) * n_boundaries))
    # Rounded, so that the order of a factor's levels cannot break a tie.
    keys = (
        -log_priors[starts].round(6),
        -(best_score * stands_out).round(6),
    )
    cells = task.indicators.size * (task.x.shape[1] + _MOST_PRODUCTS)
    chosen, room = [], _MOST_PRODUCTS if cells <= _MOST_CELLS else _FEWER_PRODUCTS
    for block in np.lexsort(keys):
        if sizes[block] <= room:
            chosen.append(block)
            room -= sizes[block]
    return np.isin(block_of, chosen)


def _adjusted_p_values(
    products: Products, x: Matrix, task: Task, residuals: Matrix, variances: Matrix
) -> Vector:
    """Score tests that allow for the main effects, with Bonferroni's correction.

    What the main effects can explain of each product is taken out first. Otherwise the
    fit's shrinkage would pass for an interaction between correlated variables.
    """
    columns, statistics = products(x), []
    for residual, variance in zip(residuals, variances, strict=True):
        rest = _unexplained(columns, task.x, task.weights * variance)
        influence = rest * (task.weights * residual)[:, None]
        expected = (task.weights**2 * variance) @ rest**2
        noise = np.maximum(expected, np.einsum("ij,ij->j", influence, influence))
        if task.groups is not None:
            adder = csr_array((np.ones(len(x)), (task.groups, np.arange(len(x)))))
            by_cluster = (adder @ influence).var(axis=0, ddof=1) * task.n_units
            noise = np.maximum(noise, by_cluster)
        statistics.append(np.abs(influence.sum(axis=0)) / np.sqrt(noise + 1e-300))
    n_tests = products.n_screened * len(residuals)
    return np.minimum(2 * n_tests * ndtr(-np.max(statistics, axis=0)), 1.0)


def _unexplained(columns: Matrix, x: Matrix, weights: Vector) -> Matrix:
    """The residuals of a weighted regression on `x`, with a very light ridge."""
    ridge, share = 0.1, weights / weights.sum()
    columns, centre = columns - share @ columns, share @ x
    if x.shape[1] > len(x):
        x = x - centre
        gram = x @ x.T
        return np.linalg.solve(gram * weights + ridge * np.eye(len(x)), ridge * columns)
    gram = ridge * np.eye(x.shape[1])
    for rows in memory_blocks(len(x), 2 * x.shape[1]):
        scaled = (x[rows] - centre) * np.sqrt(weights[rows, None])
        gram += scaled.T @ scaled
    slopes = np.linalg.solve(gram, x.T @ (columns * weights[:, None]))
    return columns - x @ slopes + centre @ slopes


def _without_unused_parts(products: Products) -> Products:
    used, factors = np.unique(products.factors, return_inverse=True)
    needed = products.loadings[:, used].any(axis=1)
    return products._replace(
        sources=products.sources[needed],
        loadings=products.loadings[np.ix_(needed, used)],
        offsets=products.offsets[used],
        variables=[products.variables[at] for at in used],
        degrees=products.degrees[used],
        factors=factors.reshape(-1, 2),
    )
