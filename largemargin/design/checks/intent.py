"""Notes for input that is valid, but that R would treat differently."""

import re

import numpy as np
import pandas as pd

from largemargin.design.response import Response
from largemargin.exceptions import DataWarning, Note, show
from largemargin.runtime.aliases import PerRow
from largemargin.runtime.arrays import Matrix, Vector

_NAME_OF_A_COUNT = re.compile(r"freq(uency)?|counts?|n", re.IGNORECASE)
# A larger table is taken for a survey without looking at its layout.
_MOST_CELLS = 100_000


def ordered_response_notes(response: Response) -> list[Note]:
    ordered = response.categorical is not None and response.categorical.ordered
    if not ordered or len(response.classes) < 3:
        return []
    text = (
        f"The response {show(response.name)} is ordered, but its order is not used: "
        "the classes are treated as unordered. To use the order, split the response "
        "at a level that matters, and fit the two classes."
    )
    return [Note("ordered_response", text)]


def count_notes(
    given: PerRow | None, weights: Vector | None, x: Matrix, codes: Vector
) -> list[Note]:
    """`glm` takes counts as weights. Here weights do not add to the sample size."""
    if weights is None or (weights % 1).any() or weights.mean() < 2:
        return []
    name = given if isinstance(given, str) else getattr(given, "name", None)
    if not (_NAME_OF_A_COUNT.fullmatch(str(name)) or _is_cross_table(x, codes)):
        return []
    argument = f"counts={given!r}" if isinstance(given, str) else "them as counts="
    text = (
        "The weights look like counts, but they were used as sampling weights, so the "
        f"standard errors and cross-validation are those of {len(weights):,} rows. If "
        f"each row stands for that many observations, pass {argument} instead."
    )
    return [Note("counts_as_weights", text, DataWarning)]


def _is_cross_table(x: Matrix, codes: Vector) -> bool:
    """Whether nearly every combination of predictors is listed once for each class."""
    if x.size > _MOST_CELLS:
        return False
    cell = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(x), index=False))[0]
    listed = np.zeros((cell.max() + 1, codes.max() + 1))
    np.add.at(listed, (cell, codes), 1)
    return bool((np.ptp(listed, axis=1) == 0)[cell].mean() >= 0.8)
