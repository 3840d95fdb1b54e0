# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Curves, several classes, and a loss of your own
#
# ## Curved boundaries
#
# When two normal classes differ in variance, the best boundary is a curve. Add the
# squares and the product to the formula. DBI is then measured among those five terms.
# (For a smooth effect of one column, write `s(x1)`: see the vignette on averaging.)

# %%
import numpy as np
import pandas as pd

from largemargin import Loss, RBFKernel, lum_family, plot_losses, select_classifier
from largemargin.studies import simulate

data = simulate("nonlinear", n=400)
losses = ["squared", "logistic", "hinge"]
quadratic = select_classifier("y ~ x1 * x2 + I(x1**2) + I(x2**2)", data, losses)
figure = quadratic.plot_boundaries()

# %% [markdown]
# A kernel spares you the choice of terms. Its DBI is a distance in another space, so
# do not compare it with the values above. The criterion `"cis"`, the chance that two
# draws disagree on a row, has no units and can be compared.

# %%
kernel = RBFKernel(bandwidth=2)
smooth = select_classifier("y ~ x1 + x2", data, losses, kernel=kernel)
figure = smooth.plot_boundaries()

# %%
both = {"quadratic": quadratic, "kernel": smooth}
tables = {name: each.reselect(criterion="cis").table for name, each in both.items()}
pd.concat(tables)[["cv_error", "dbi", "cis"]].round(4)

# %% [markdown]
# ## Several classes
#
# Each class is fitted against the rest, and the highest decision value wins. DBI is
# the average over those boundaries.

# %%
rng = np.random.default_rng(0)
centres = {"ash": (0, 0), "birch": (3, 0), "cedar": (1, 3)}
trees = pd.concat(
    pd.DataFrame(rng.normal(centre, 1, (60, 2)), columns=["u", "v"]).assign(kind=kind)
    for kind, centre in centres.items()
)
three = select_classifier("kind ~ u + v", trees, losses)
figure = three.plot_boundaries()

# %%
three.params.round(2)

# %% [markdown]
# ## A family of losses
#
# The LUM family runs from a soft classifier at γ = 0, through distance-weighted
# discrimination (DWD), to the hinge at γ = 1. These data have wrong labels far from
# the boundary.

# %%
noisy = simulate("sim3", n=300)
figure = select_classifier("y ~ x1 + x2", noisy, lum_family(11)).plot_gamma()

# %% [markdown]
# ## Your own loss
#
# Give the value and the slope as functions of the margin, and the curvature if there
# is one. The loss must be convex. The three are checked against each other first.


# %%
class HuberHinge(Loss):
    """The hinge, with its corner rounded between the margins 0 and 1."""

    label = "huber hinge"

    def value(self, u):
        return np.where(u < 0, 0.5 - u, np.maximum(1 - u, 0) ** 2 / 2)

    def slope(self, u):
        return -np.clip(1 - u, 0, 1)

    def curvature(self, u):
        return 1.0 * ((u > 0) & (u < 1))


rivals = ["logistic", "hinge", HuberHinge()]
ax = plot_losses(rivals)

# %%
select_classifier("y ~ x1 + x2", noisy, rivals)
