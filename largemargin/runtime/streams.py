"""One independent random stream for each use of a seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The values are part of every seeded result: never renumber them."""

    FOLDS = 0
    DRAWS = 1
    BOOTSTRAP = 2
    LANDMARKS = 3
    SCENARIO = 4
    SPLITS = 5
    PLOT = 6
    MEASURES = 7
    VALIDATION = 8
    EFFECTS = 9
    REPEATS = 10
    TUNING = 11
    RECALIBRATION = 12
    LEARNING_CURVE = 20

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[self]))
