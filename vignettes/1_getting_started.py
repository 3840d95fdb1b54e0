# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Getting started
#
# Several classifiers often make about the same number of mistakes. Given that, you
# would like the one that would change least if you had drawn another sample. This
# vignette makes that choice on the Wisconsin breast cancer data, where nine scores
# from a biopsy predict whether a tumour is malignant.

# %%
from largemargin import select_classifier
from largemargin.datasets import load_breast

breast = load_breast()
breast.head(3).T

# %% [markdown]
# ## One call
#
# The formula works as in R: the dot stands for all other columns. Six losses are
# fitted, from least squares to the hinge of the support vector machine.

# %%
result = select_classifier("diagnosis ~ .", data=breast, repeats="auto")
print(result.summary())

# %% [markdown]
# ## The two stages
#
# Stage 1, on the left, compares each cross-validated error with the least. A loss is
# eliminated only if its whole interval lies above 0. Stage 2, on the right, takes the
# kept loss with the least *decision boundary instability* (DBI).

# %%
figure = result.plot()

# %%
dbi = result.table.loc[result.kept, "dbi"]
print(f"The kept losses are about as accurate, but the boundary of {dbi.idxmax()}")
print(f"has {dbi.max() / dbi.min():.1f} times the variance of the selected one.")

# %% [markdown]
# ## Seeing instability
#
# Each grey line is the boundary refitted after a random reweighting of the rows.
# Nine predictors cannot be drawn, so each panel is turned until its own boundary lies
# flat. A wide grey bundle is an unstable classifier. The lab, which comes next, works
# through margins, instability and both stages by hand.

# %%
figure = result.plot_boundaries()

# %% [markdown]
# ## Using the winner
#
# The result predicts with the selected fit. `augment` also gives the share of the
# perturbed classifiers that disagree on each row. These are the doubtful biopsies:

# %%
cases = result.augment(breast)
cases.nlargest(5, ".disagreement")[["diagnosis", ".pred_class", ".disagreement"]]

# %% [markdown]
# ## Why `repeats="auto"`?
#
# The paper's settings, which are the defaults, split the rows into folds once. The
# folds set each loss's penalty, so another seed may choose another loss:

# %%
[select_classifier("diagnosis ~ .", breast, random_state=s).selected for s in range(5)]

# %% [markdown]
# `repeats="auto"` adds folds and draws until the choice is settled, or a cap is
# reached. `tied` lists the losses that it could not tell from the winner, that one
# first. If you need predictions more than a winner, see the vignette on averaging.

# %%
result.tied
