"""The format: the histograms that let a file without rows report drift."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.evaluation.shares import Shares
from largemargin.records.baseline.bins import Bins
from largemargin.records.baseline.histograms import Histogram
from largemargin.runtime.arrays import Matrix
from largemargin.storage.schema import (
    FINITE,
    SHARE,
    Context,
    Key,
    Spec,
    array,
    converted,
    count,
    instance,
    many,
    optional,
    record,
)

_PAIR = many(FINITE, 2, tuple)


def _read_range(node: Any, context: Context) -> tuple[float, float]:
    low, high = _PAIR.read(node, context)
    context.require(low <= high, "has a range whose ends are out of order")
    return low, high


RANGE = Spec(_read_range, _PAIR.write)


def _read_shares(node: Any, context: Context) -> Shares:
    """A row for each field of `Shares`, and a column for each set of rows."""
    stored: Matrix = array(4, None, finite=False).read(node, context)
    shares, sizes, effects, correlations = stored
    context.require(
        np.isfinite(stored[:3]).all()
        and 0 <= shares.min() <= shares.max() <= 1
        and min(sizes.min(), effects.min()) > 0
        and not (abs(correlations - 0.5) > 0.5).any(),
        "has impossible shares",
    )
    return Shares(*stored)


_SHARES = Spec(_read_shares, lambda shares, _: np.array(shares))
_NO_VALUES = pd.Index([], dtype=float)
_BINS = record(
    Bins,
    {
        "edges": converted(many(FINITE), np.ndarray.tolist, np.array),
        "range": Key(optional(RANGE), "limits"),
        "values": converted(
            optional(instance(pd.Index, lambda values: values.is_unique)),
            lambda values: values if len(values) else None,
            lambda values: _NO_VALUES if values is None else values,
        ),
        "bin_of_value": converted(
            many(count()), np.ndarray.tolist, lambda bins: np.array(bins, dtype=int)
        ),
    },
    check=lambda bins, _: (
        (np.diff(bins.edges) > 0).all()
        and len(bins.values) == len(bins.bin_of_value)
        and (bins.limits is not None or not len(bins.edges))
    ),
)


def _check_histogram(histogram: Histogram, context: Context) -> bool:
    missing, bins, shares, n_rows, out_of_fold, _ = histogram
    if len(missing.shares) != 1 or bins is None or shares is None:
        return len(missing.shares) == 1 and bins is None and shares is None
    n_sets = bins.n_bins + max(len(bins.edges) - 1, 0)
    return n_rows > 0 and all(
        len(each.shares) == n_sets and abs(each.shares[: bins.n_bins].sum() - 1) < 1e-6
        for each in (shares, out_of_fold or shares)
    )


HISTOGRAM = record(
    Histogram,
    {
        "missing": _SHARES,
        "bins": optional(_BINS),
        "shares": optional(_SHARES),
        "n_rows": count(),
        "out_of_fold": optional(_SHARES),
        "expected_outside": SHARE,
    },
    check=_check_histogram,
)
