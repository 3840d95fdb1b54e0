"""Read a printed card, or a drawn nomogram, with nothing else to go on."""

import re
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

_RANGES = {
    "any value": lambda x: True,
    "under (.+)": lambda x, a: x < a,
    "up to (.+)": lambda x, a: x <= a,
    "(.+) or more": lambda x, a: x >= a,
    "over (.+) to under (.+)": lambda x, a, b: a < x < b,
    "over (.+) to (.+)": lambda x, a, b: a < x <= b,
    "over (.+)": lambda x, a: x > a,
    "(.+) to under (.+)": lambda x, a, b: a <= x < b,
    "(.+) to (.+)": lambda x, a, b: a <= x <= b,
}


@cache
def number(text):
    """A printed value, or None if it is not one."""
    side = {"just above": np.inf, "just below": -np.inf}.get(text[:10])
    try:
        value = float((text[11:] if side else text).replace(",", ""))
    except ValueError:
        return None
    return np.nextafter(value, side) if side else value


@cache
def _range(label):
    for pattern, holds in _RANGES.items():
        if found := re.fullmatch(pattern, label):
            return lambda x: holds(x, *map(number, found.groups()))
    return lambda x: False


def in_range(label, x):
    return _range(label)(x)


def points_for(value, lists):
    """From lists of (label, points); values are interpolated within one list."""
    rows = dict(row for rows in lists for row in rows)
    if pd.isna(value):
        return rows.get("(missing)", np.nan)
    if isinstance(value, str | bool):
        return rows[str(value)]
    for label in sorted(rows, key=lambda label: "special" not in label):
        if number(label.removesuffix(" (special)")) == value:
            return rows[label]
    for label, points in rows.items():
        if in_range(label, value):
            return points
    for rows in lists:
        listed = sorted((number(x), p) for x, p in rows if number(x) is not None)
        for (low, first), (high, last) in pairwise(listed):
            if low < value < high:
                return first + (last - first) * (value - low) / (high - low)
    return np.nan


def totals_of(scales, data):
    return sum(
        np.array([points_for(value, lists) for value in data[name].tolist()])
        for name, lists in scales.items()
    )


def read_card(card, data):
    """The totals and probabilities of some rows, from the card's printed text."""
    sections = re.split(r"\n-{10,}\n", card.as_text())
    scales, name = {}, None
    for line in sections[2].splitlines():
        first, label, points, *_ = re.split(r"\s{2,}", line)
        name = first or name
        scales.setdefault(name, [[]])[0].append((label, float(points)))
    table = [(line.split()[0], line.split()[-1]) for line in sections[5].splitlines()]
    totals = totals_of(scales, data)
    return totals, np.interp(totals, *np.array(table, dtype=float).T)


def rulers_of(ax):
    """By the name of each row: its rulers, as lists of (label, place of its mark)."""
    texts, rulers = iter(ax.texts), []
    for stroke in ax.collections[0].get_segments():
        if stroke[0, 1] == stroke[-1, 1]:
            rulers.append((stroke[0, 1], []))
            continue
        text = next(texts)
        # The stroke must lead to this label.
        assert abs(text.get_position()[1] - stroke[-1, 1]) < 0.6
        assert abs(text.get_position()[0] - stroke[-1, 0]) < len(text.get_text())
        rulers[-1][1].append((text.get_text(), stroke[0, 0]))
    borders = [line[0, 1] for line in ax.collections[2].get_segments()]
    names = [" ".join(label.get_text().split()) for label in ax.get_yticklabels()]
    rows = {}
    for height, marks in rulers:
        rows.setdefault(names[np.searchsorted(borders, height)], []).append(marks)
    # No line parts the total from its probability.
    total, *probabilities = rows["Total points"]
    return rows | {"Total points": [total], "Probability": probabilities}


def read_nomogram(ax, data):
    """The probabilities of some rows, from the marks and their labels."""
    rows = rulers_of(ax)
    (points,), (total,) = rows.pop("Points"), rows.pop("Total points")
    assert all(float(label) == place for label, place in points)
    risks = sorted(
        (at, float(x)) for marks in rows.pop("Probability") for x, at in marks
    )
    line = np.polyfit(*np.array([(float(x), at) for x, at in total]).T, 1)
    return np.interp(np.polyval(line, totals_of(rows, data)), *np.transpose(risks))
