# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # The paper, reproduced
#
# This reruns the experiments of Sun, Cheng and Liu (arXiv:1701.05672) with few
# repetitions, so that it is quick. `make reproduce` runs them in full, and the page
# "The paper's results" sets those figures beside the published ones.
#
# ## Section 5.1: is DBI estimated well?
#
# For the squared loss on two normal classes with means $\pm(\mu, \mu)$, algebra gives
# $n \cdot \mathrm{DBI} \to (1 + 2\mu^2) / \mu^2$.

# %%
import pandas as pd

from largemargin import fit_classifier, select_classifier
from largemargin.datasets import load_liver
from largemargin.studies import assess, simulate


def scaled_dbi(n, seed):
    data = simulate("gaussian", n, seed)
    options = {"penalty": 1e-8, "standardize": False, "random_state": seed}
    return n * fit_classifier("y ~ .", data, "squared", **options).dbi


estimates = {n: [scaled_dbi(n, seed) for seed in range(100)] for n in (50, 200, 1000)}
print(f"The limit is {(1 + 2 * 0.8**2) / 0.8**2:.4f}.")
pd.DataFrame(estimates).agg(["mean", "sem"]).round(2)

# %% [markdown]
# ## Figure 4: one sample of Simulation 1
#
# The points fill a disc, the true boundary is `x2 = 0`, and some labels are flipped.

# %%
result = select_classifier("y ~ x1 + x2", simulate("sim1"), standardize=False)
figure = result.plot()

# %% [markdown]
# A larger alpha narrows the intervals, so fewer losses reach Stage 2.

# %%
ax = result.plot_alpha()

# %% [markdown]
# ## Table 1: three criteria for Stage 2
#
# The rivals of DBI are the variance of the CV error (`varcv`), and the largest change
# on leaving out one row (`be`). All three share Stage 1, and so their errors are
# close. Look at the DBIs, and at how large their standard errors are with this few
# repetitions.

# %%
criteria = ["varcv", "be", "dbi"]
studies = {
    name: assess("y ~ .", name, criteria=criteria, n_repetitions=10, standardize=False)
    for name in ("sim1", "sim2", "sim3", "sim4")
}
table = pd.concat({name: study.table for name, study in studies.items()})
table[["error", "error_se", "dbi", "dbi_se"]].round(4)

# %% [markdown]
# ## Table 2: real data
#
# The same comparison, on random splits of the liver data. Its response is the one the
# paper uses, though it is a train/test flag and no diagnosis.

# %%
assess("selector ~ .", load_liver(), criteria=criteria, n_repetitions=10)
