# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A whole analysis: credit approval
#
# These credit card applications have anonymous attributes, some numeric and some
# categorical, with missing values in both. We go from the raw table to a report.

# %%
import pandas as pd

from largemargin import average_classifiers, load
from largemargin.datasets import load_credit

credit = load_credit()
pd.DataFrame(
    {"type": credit.dtypes, "values": credit.nunique(), "missing": credit.isna().sum()}
)

# %% [markdown]
# ## Look before you fit
#
# Two of the factors say the same thing, and a few applicants have enormous values of
# `A15`.

# %%
print(pd.crosstab(credit["A4"], credit["A5"]), end="\n\n")
print(credit[["A11", "A15"]].quantile([0.5, 0.9, 1]))

# %% [markdown]
# ## Fit
#
# So we leave out `A4`. The skewed columns need no logarithms, since `s(.)` gives every
# number a curve. Dropping incomplete rows would lose 37 applicants and refuse a
# prediction to others like them, so we impute. Read the notes at the end.

# %%
result = average_classifiers("approved ~ s(.) - A4", credit, missing="impute")
result

# %% [markdown]
# ## What does each predictor do?
#
# An effect is the mean change in the probability of approval, between a number's
# quartiles or a factor's levels. `same_sign` is the share of refits that agree on its
# direction. One attribute, `A9`, does most of the work.

# %%
effects = result.effects()
effects.sort_values("estimate", key=abs, ascending=False).head(8).round(3)

# %% [markdown]
# The faint lines are refits. Where they fan out, another sample would give another
# curve; the rug shows that few applicants are there.

# %%
figure = result.plot_effects(["A9", "A10", "A5", "A8", "A11", "A15"])

# %% [markdown]
# ## How good is it?
#
# The out-of-fold figures are optimistic, since the same folds set the weights.
# `validate` repeats the whole procedure on bootstrap samples; use its default of 100
# for a paper. Leaving out `A4` used no labels, so it need not be repeated.

# %%
check = result.validate(n_repetitions=10)
check

# %%
ax = result.plot_calibration()

# %% [markdown]
# ## A cut-off
#
# Suppose that a wrong approval costs three times as much as a wrong refusal. A false
# negative then costs a third of a false positive. The range shows how loosely the data
# fix the cut. The decision curve shows that the model beats approving all applicants,
# or none, at nearly any such cost.

# %%
cut = result.choose_threshold(cost_ratio=1 / 3)
cut

# %%
ax = result.plot_net_benefit()
result.confusion_matrix(threshold=cut.threshold)

# %% [markdown]
# ## Single applicants
#
# Each gets a probability with an interval, also where an input is missing.

# %%
applicants = credit.iloc[69:74]
result.predict_interval(applicants).round(2).assign(
    predicted=result.predict(applicants, threshold=cut.threshold)
)

# %% [markdown]
# Why did the first get that answer? These terms move its log odds furthest from those
# of a mean applicant.

# %%
why = result.contributions(applicants).iloc[0].drop("Intercept")
why.sort_values(key=abs, ascending=False).head(5).round(2)

# %% [markdown]
# ## The report
#
# One page, with no other files, holds the verdict, the figures and the call.

# %%
print(result.report("credit.html", validation=check))

# %% [markdown]
# To use the result later, in any release, save it. Without its rows it keeps only
# summaries of the applicants.

# %%
kept = load(result.save("credit.zip", rows=False))
kept.predict(applicants)
