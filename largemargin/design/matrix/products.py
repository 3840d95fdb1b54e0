"""The columns of the pairs that ``interactions=True`` found.

Each is the product of two *parts*. A part is a centred linear function of one
variable's own design columns: a bend of its curve, the number itself, or a level's
dummy.
"""

from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import Matrix, Vector


class Products(NamedTuple):
    # The parts are ``x[:, sources] @ loadings - offsets``.
    sources: Vector
    loadings: Matrix
    offsets: Vector
    # For each part: its variable, and 1, 2 or 3 for how far it bends.
    variables: list[str]
    degrees: Vector
    # A row for each product column, with the positions of its two parts.
    factors: Matrix
    # How many products were screened, and each chosen one's p-value, adjusted for that.
    n_screened: int
    p_values: Vector

    def __call__(self, x: Matrix) -> Matrix:
        """From a design without the products."""
        parts = x[:, self.sources] @ self.loadings - self.offsets
        return parts[:, self.factors[:, 0]] * parts[:, self.factors[:, 1]]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The two variables of each product column."""
        return [(self.variables[a], self.variables[b]) for a, b in self.factors]

    def involving(self, *variables: str) -> Vector:
        """Whether each product column has a part of any of the `variables`."""
        return np.isin(self.variables, variables)[self.factors].max(axis=1)
