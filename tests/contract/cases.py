"""The results that the suite runs on, chosen so that every pair of features meets."""

import tempfile
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import largemargin as lm

KINDS = {
    "fit": (lm.fit_classifier, lm.ClassifierFit),
    "selection": (lm.select_classifier, lm.SelectionResult),
    "average": (lm.average_classifiers, lm.AveragedResult),
}
LOSSES = {
    "squared": "squared",
    "exponential": "exponential",
    "logistic": "logistic",
    "lum0": "lum(0)",
    "dwd": "dwd",
    "hinge": "hinge",
}
# The options that each feature adds to the call. The rest act on the data, the formula
# or the finished result.
EXTRAS = {
    "several_classes": {},
    "weighted": {"weights": "w"},
    "class_weighted": {"class_weight": {"yes": 3.0}},
    "clustered": {"groups": "site"},
    "imputed": {"missing": "impute"},
    "curves": {},
    "pairs": {},
    "lasso": {"l1_ratio": 0.5},
    "kernel": {"kernel": lm.PolynomialKernel(degree=2)},
    "positive": {"positive": "no"},
    "recalibrated": {},
    "loaded": {},
    "no_rows": {},
}
FEATURES = [*KINDS, *LOSSES, *EXTRAS]
QUICK = {"penalty": [0.01, 0.1], "n_resamples": 12, "folds": 3, "repeats": 1}


def quietly(function, *args, **options):
    """Samples this small draw warnings, which other tests check."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lm.DataWarning)
        return function(*args, **options)


@dataclass(frozen=True)
class Case:
    """One result, with the data and the call that made it."""

    name: str

    @cached_property
    def features(self):
        return frozenset(self.name.split())

    def has(self, condition):
        """Whether a condition such as "kernel or not lasso" holds of this result."""
        return eval(condition, {}, self._flags)

    @cached_property
    def _flags(self):
        flags = {feature: feature in self.features for feature in FEATURES}
        return flags | {"plain": len(self.features) == 2}

    @property
    def kind(self):
        return next(kind for kind in KINDS if kind in self.features)

    @property
    def loss(self):
        return next(LOSSES[loss] for loss in LOSSES if loss in self.features)

    @property
    def classes(self):
        if self.has("several_classes"):
            return ["maybe", "no", "yes"]
        return ["yes", "no"] if self.has("positive") else ["no", "yes"]

    def sample(self, n, seed):
        """Predictors x, z and g; the outcome y; a weight w, a site and a region."""
        rng = np.random.default_rng(seed)
        x, z = rng.uniform(-2, 2, n), rng.uniform(1, 5, n)
        g, site = rng.choice(["a", "b", "c"], n), np.arange(n) // 3
        latent = 1.2 * x + 0.6 * (z - 3) + (g == "b") - 0.7 + rng.logistic(size=n)
        latent += self.has("curves") * (x**2 - 1.3) + self.has("pairs") * x * (z - 3)
        y = np.where(latent > 0, "yes", "no").astype(object)
        if self.has("several_classes"):
            y[np.abs(latent) < 0.8] = "maybe"
        if self.has("imputed"):
            x[::11] = np.nan
        columns = {"x": x, "z": z, "g": g, "y": y, "w": rng.uniform(0.5, 2, n)}
        columns |= {"site": site, "region": site % 3}
        # An index out of order shows up any matching of rows by position.
        return pd.DataFrame(columns, 1000 * seed + rng.permutation(n))

    @cached_property
    def _samples(self):
        sizes = {"data": 150, "new": 90, "later": 120}
        return {key: self.sample(sizes[key], at) for at, key in enumerate(sizes, 1)}

    @property
    def data(self):
        """The training rows."""
        return self._samples["data"].copy()

    @property
    def new(self):
        """Other rows, to judge the result on."""
        return self._samples["new"].copy()

    @property
    def later(self):
        """A third sample, on which the result is recalibrated."""
        return self._samples["later"].copy()

    def weights(self, rows, by_class=False):
        """Each row's sampling weight, times its class weight if `by_class`."""
        weights = rows["w"] if self.has("weighted") else pd.Series(1.0, rows.index)
        if by_class and self.has("class_weighted"):
            return weights * np.where(rows["y"] == "yes", 3.0, 1.0)
        return weights

    @property
    def formula(self):
        # Only an average searches for pairs. The others get a written product.
        pair = " + x:z" if self.has("pairs and not average") else ""
        return f"y ~ {'s(x)' if self.has('curves') else 'x'} + z + g{pair}"

    @cached_property
    def options(self):
        options = dict(QUICK)
        for feature in self.features & set(EXTRAS):
            options |= EXTRAS[feature]
        if self.has("fit"):
            return options | {"loss": self.loss}
        if self.has("average"):
            losses = None if self.has("logistic") else [self.loss]
            return options | {"losses": losses, "interactions": self.has("pairs")}
        # A selection must choose this case's loss, so find a rival that it beats.
        rivals = [loss for loss in reversed(LOSSES.values()) if loss != self.loss]
        for criterion, rival in product(["dbi", "cv"], rivals):
            trial = options | {"losses": [self.loss, rival], "criterion": criterion}
            result = quietly(lm.select_classifier, self.formula, self.data, **trial)
            if result.selected == self.loss:
                return trial
        raise AssertionError(f"No selection chooses the loss of {self.name!r}.")

    def refit(self, formula=None, data=None, **changes):
        """The same call with changes, neither recalibrated nor saved."""
        data = self.data if data is None else data
        entry_point, options = KINDS[self.kind][0], self.options | changes
        return quietly(entry_point, formula or self.formula, data, **options)

    @cached_property
    def original(self):
        """The result as the entry point returned it."""
        return self.refit()

    @cached_property
    def rival(self):
        """A plain and weaker fit to the same rows, to compare the result with."""
        options = QUICK | {"positive": self.options.get("positive")}
        return quietly(lm.fit_classifier, "y ~ z + g", self.data, **options)

    @cached_property
    def unsaved(self):
        """The result after any recalibration, and before any saving."""
        if self.has("recalibrated"):
            return quietly(self.original.recalibrate, self.later)
        return self.original

    @cached_property
    def result(self):
        if not self.has("loaded or no_rows"):
            return self.unsaved
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "result.zip"
            return lm.load(quietly(self.unsaved.save, path, rows=self.has("loaded")))


# Found by a search for a short list in which every possible pair meets. The first
# three are plain. You may add a line, but each costs about three seconds.
CASES = [
    Case(name)
    for name in [
        "fit logistic",
        "selection squared",
        "average logistic",
        "fit lum0 weighted curves",
        "fit squared several_classes imputed curves",
        "fit exponential kernel positive loaded",
        "fit logistic lasso recalibrated",
        "fit lum0 weighted class_weighted clustered imputed pairs kernel positive "
        "recalibrated loaded",
        "fit dwd several_classes weighted clustered imputed pairs kernel",
        "fit hinge several_classes class_weighted clustered pairs kernel",
        "selection squared class_weighted imputed pairs kernel positive recalibrated",
        "selection exponential several_classes class_weighted curves pairs lasso",
        "selection logistic weighted curves",
        "selection lum0 several_classes class_weighted curves pairs",
        "selection dwd class_weighted clustered positive recalibrated loaded",
        "selection hinge weighted imputed curves lasso positive",
        "average squared weighted clustered curves lasso loaded",
        "average exponential weighted clustered imputed recalibrated",
        "average logistic class_weighted imputed curves pairs positive",
        "average lum0 clustered imputed lasso",
        "average dwd clustered curves lasso positive loaded",
        "average hinge curves recalibrated loaded",
        "average logistic several_classes weighted class_weighted kernel loaded",
        "average logistic class_weighted clustered curves loaded",
        "fit squared class_weighted curves positive no_rows",
        "selection exponential class_weighted curves pairs no_rows",
        "average logistic several_classes weighted curves no_rows",
        "fit lum0 clustered imputed lasso recalibrated no_rows",
        "selection dwd curves positive no_rows",
        "average hinge kernel no_rows",
    ]
]
