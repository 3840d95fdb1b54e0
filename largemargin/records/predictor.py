"""What predicts: a design, its coefficients, and the map to probabilities.

Nothing here needs the training rows, the folds or the draws.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from largemargin.evaluation.calibration import (
    Calibration,
    link_probabilities,
    uses_link,
)
from largemargin.evaluation.measures import Scored
from largemargin.fitting.predictions import classify, scores
from largemargin.losses import Exponential, Logistic, Loss
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.rows import Rows
from largemargin.runtime.arrays import Array, Matrix, Vector


class Predictor(ABC):
    # Whether several classes' coefficients are those of one softmax.
    joint = False

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @property
    @abstractmethod
    def theta(self) -> Matrix:
        """The intercept and the features' coefficients, for each boundary."""

    @property
    @abstractmethod
    def link(self) -> Loss:
        """The loss whose link turns decision values into probabilities."""

    @property
    @abstractmethod
    def calibrations(self) -> dict[str, Calibration]:
        """The lines to log odds of the methods "auto" and "calibrated"."""

    @property
    @abstractmethod
    def is_class_weighted(self) -> bool:
        """Whether the default probabilities are those of a reweighted population."""

    @property
    def method_as_sampled(self) -> str:
        """The probabilities that suit the rows as they are, with no class weights."""
        return "calibrated" if self.is_class_weighted else "auto"

    @property
    def coefficients(self) -> Matrix:
        return self.coding.features.in_data_units(self.theta)

    def columns_used(self, theta: Array) -> Array:
        """Whether each design column is in any boundary."""
        return (self.coding.features.in_data_units(theta)[..., 1:] != 0).any(axis=-2)

    def values(self, features: Matrix) -> Matrix:
        """Decision values, of shape (boundaries, rows), from the solvers' features."""
        return scores(self.theta, features)

    def values_on(self, rows: Rows) -> Matrix:
        """Decision values of a table's rows, with NaN for the incomplete ones."""
        features = self.coding.features
        theta = features.on_scaled_columns(self.theta)
        return rows.map(lambda x: scores(theta, features.scaled_columns(x)).T).T

    def scored(
        self,
        values: Matrix,
        method: str,
        codes: Vector,
        weights: Vector,
        groups: Vector | None = None,
    ) -> Scored:
        """Rows with these decision values and true classes, ready to be measured."""
        probabilities = self.probabilities(values, method)
        return Scored(codes, values, classify(values), probabilities, weights, groups)

    def uses_link(self, method: str) -> bool:
        """The links of one-against-the-rest fits are not comparable."""
        return uses_link(
            self.link,
            method,
            auto=not (self.coding.multiclass and self.calibrations["auto"].joint),
        )

    @cached_property
    def log_odds_line(self) -> Calibration | None:
        """What turns decision values into the default log odds, if a line does."""
        if not self.uses_link("auto"):
            return self.calibrations["auto"]
        count = len(self.theta)
        slope = {Logistic: 1.0, Exponential: 2.0}.get(type(self.link))
        if slope is None:
            return None
        return Calibration(np.full(count, slope), np.zeros(count), self.joint)

    def link_probabilities(self, values: Matrix) -> Matrix:
        return link_probabilities(self.link, values)

    def probabilities(self, values: Matrix, method: str) -> Matrix:
        """A row for each row and a column for each class. NaN values give NaN."""
        if (absent := np.isnan(values[0])).any():
            present = self.probabilities(np.where(absent, 0.0, values), method)
            return np.where(absent[:, None], np.nan, present)
        found = (
            self.link_probabilities(values)
            if self.uses_link(method)
            else self.calibrations[method].probabilities(values)
        )
        # Far from the boundary, rounding alone would make a class impossible.
        return found.clip(1e-300, 1 - 1e-16) if method == "auto" else found

    def probability_at(self, decision: float, method: str) -> float:
        """Of two classes, the positive one's probability at one decision value."""
        return float(self.probabilities(np.array([[decision]]), method)[0, 1])

    def decision_at(self, threshold: float) -> float:
        """The decision value above which ``predict(threshold=)`` flags a row."""
        line = self.calibrations["calibrated"]
        distance = np.log(threshold) - np.log1p(-threshold) - line.offset[0]
        # A flat line flags every row or none.
        slope = line.slope[0]
        return float(distance / slope if slope else np.copysign(1e6, distance))

    def probability_name(self, method: str = "auto") -> str:
        """A few words for an axis or a heading, which tell the methods apart."""
        if method == "calibrated":
            return "calibrated probability"
        return "class-weighted probability" if self.is_class_weighted else "probability"

    def probability_label(self, method: str = "auto") -> str:
        """The `probability_name`, with the outcome: "probability of y = 1"."""
        name, coding = self.probability_name(method), self.coding
        return name if coding.multiclass else f"{name} of {coding.outcome(-1)}"

    @property
    def _the_probabilities(self) -> str:
        coding = self.coding
        of = coding.response.name if coding.multiclass else coding.outcome(-1)
        return f"The probabilities of {'the classes of ' * coding.multiclass}{of}"

    def probability_note(self, method: str = "auto") -> str:
        """A sentence for a table or a page that says which probabilities it shows."""
        argument = "" if method == "auto" else f"method={method!r}"
        text = f"{self._the_probabilities} are those of predict_proba({argument})"
        if self.is_class_weighted and method != "calibrated":
            text += ", which describe a population with the class weights"
        return text + "."

    def cut_note(self, threshold: float | None = None, method: str = "auto") -> str:
        """A sentence that says which rows are predicted to be positive.

        The cut is also given on the scale of the probabilities of `method`.
        """
        if self.coding.multiclass:
            return "Each row is assigned the class that predict() gives."
        rule, name = (
            f"A row is classified as {self.coding.outcome(-1)}",
            self.probability_name(method),
        )
        if threshold is None:
            cut = self.probability_at(0.0, method)
            return f"{rule} above a {name} of {cut:.3g}, as in predict()."
        cut = self.probability_at(self.decision_at(threshold), method)
        call = f"as in predict(threshold={threshold:.3g})"
        if f"{cut:.3g}" == f"{threshold:.3g}":
            return f"{rule} above a {name} of {cut:.3g}, {call}."
        same = "nearly 0" if cut < 1e-6 else f"{cut:.3g}"
        return (
            f"{rule} above a calibrated probability of {threshold:.3g}, {call}. That "
            f"corresponds to {same} on the scale of these probabilities."
        )
