# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Wide data: which genes, and would they come up again?
#
# Alon's colon data have 2,000 genes for 62 tissue samples. Expression is skewed, so we
# take logarithms.

# %%
import numpy as np

from largemargin import fit_classifier, select_classifier
from largemargin.datasets import load_colon

raw = load_colon()
colon = np.log(raw.drop(columns="tissue")).assign(tissue=raw["tissue"])

# %% [markdown]
# ## The elastic net, for three losses
#
# With `l1_ratio` above 0 most coefficients are exactly 0. Each loss gets its own grid,
# down from λ_max, at which every coefficient is zero. The summary lists the genes
# that are left, with the share of draws that keep each.

# %%
result = select_classifier(
    "tissue ~ .", colon, ["logistic", "dwd", "hinge"], l1_ratio=0.5, interval="guarded"
)
result.summary()

# %% [markdown]
# ## The path, and the frequencies

# %%
ax = result.plot_path()

# %%
ax = result.plot_frequencies(max_terms=30)

# %% [markdown]
# Read these as an upper bound. A draw leaves out only six samples, so the draws agree
# more than new studies would. Two halves of the data share no sample:

# %%
options = {"loss": result.selected, "l1_ratio": 0.5, "penalty": result.model.penalty}
half = colon.groupby("tissue", observed=True).sample(frac=0.5, random_state=0)
first, second = (
    fit_classifier("tissue ~ .", rows, **options).selection_frequencies()["kept"]
    for rows in (half, colon.drop(half.index))
)
print(
    f"{first.sum()} and {second.sum()} genes, with {(first & second).sum()} in common"
)

# %% [markdown]
# ## How many genes?
#
# The pure lasso takes one of several correlated genes, and which one is partly luck.
# Some ridge keeps more of them. Nogueira's index is 1 if all draws keep the same
# genes, and 0 if they agree no more than by chance.

# %%
for ratio in (1, 0.5, 0.2):
    fit = fit_classifier("tissue ~ .", colon, l1_ratio=ratio, penalty=0.1 / ratio)
    (line,) = (line for line in str(fit).splitlines() if line.startswith("Columns"))
    print(f"l1_ratio {ratio:3}   CV error {fit.cv_error:.3f}   {line}")

# %% [markdown]
# ## An honest error
#
# With so many genes, the training rows say almost nothing about new ones.

# %%
fit.validate(n_repetitions=30)
