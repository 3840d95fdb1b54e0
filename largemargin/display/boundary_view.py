"""The contents of a boundary plot, as plain arrays."""

from dataclasses import dataclass

from largemargin.runtime.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    points: Matrix
    fitted: list[Matrix]
    perturbed: list[Matrix]
    remark: str = ""


@dataclass(frozen=True, eq=False)
class BoundaryView:
    panels: list[Panel]
    codes: Vector
    classes: list[str]
    x_label: str
    # Empty when the vertical axis only separates the classes.
    y_label: str
    caption: str
