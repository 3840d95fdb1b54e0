"""Rows from several sites: some to fit on, and some from other sites to judge on."""

import numpy as np
import sites

DATA = sites.sites(6, 100, np.random.default_rng(0)).assign(
    w=lambda d: 1.0 + d.index % 3
)
NEW = sites.sites(20, 40, np.random.default_rng(1)).assign(
    w=lambda d: 1.0 + d.index % 2
)
