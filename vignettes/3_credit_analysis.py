# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A full analysis: credit approval
#
# These credit card applications have anonymous attributes, some numeric and some
# categorical, with gaps in both. We go from the raw table to a report.

# %%
import pandas as pd

from largemargin import load, select_classifier
from largemargin.datasets import load_credit

credit = load_credit()
pd.DataFrame(
    {"type": credit.dtypes, "values": credit.nunique(), "missing": credit.isna().sum()}
)

# %% [markdown]
# ## A first look
#
# Factors become indicator columns, and incomplete rows are dropped. The notes say
# what happened on the way.

# %%
first = select_classifier("approved ~ .", credit)
first

# %% [markdown]
# ## Act on the notes
#
# Two factors are reported as aliased. A table shows why, and the quantiles show
# another trouble: a few applicants have enormous values of `A15`.

# %%
print(pd.crosstab(credit["A4"], credit["A5"]), end="\n\n")
print(credit[["A11", "A15"]].quantile([0.5, 0.9, 1]))

# %% [markdown]
# So leave out `A4`, whose reference level has hardly any rows, and take logarithms of
# the two skewed counts. We also use the guarded interval, which is less apt to
# eliminate a good loss, and spend more time on folds and draws.

# %%
formula = "approved ~ . - A4 - A11 - A15 + log1p(A11) + log1p(A15)"
result = select_classifier(
    formula, credit, interval="guarded", repeats=5, n_resamples=300
)
result

# %% [markdown]
# Do the losses agree on what matters? Their coefficients are on different scales, so
# the plot shows the direction of each boundary.

# %%
ax = result.plot_coefficients(max_terms=8)

# %% [markdown]
# ## An honest error
#
# The winner's CV error flatters it, since the same folds picked it. `validate` repeats
# the whole selection on bootstrap samples; use its default of 100 for a report. Our
# editing of the formula used no labels, so it need not be repeated.

# %%
result.validate(n_repetitions=10)

# %% [markdown]
# ## Measures, probabilities and a cut-off
#
# These come from the out-of-fold predictions.

# %%
result.model.metrics().round(3)

# %%
ax = result.plot_roc()

# %%
ax = result.plot_calibration()

# %% [markdown]
# Suppose that a wrong approval costs three times as much as a wrong refusal. A false
# negative then costs a third of a false positive. The range shows how loosely the data
# fix the cut.

# %%
cut = result.choose_threshold(cost_ratio=1 / 3)
cut

# %%
ax = result.plot_threshold()
result.confusion_matrix(threshold=cut.threshold)

# %% [markdown]
# ## Predicting
#
# Every row in gives a row out. Where an input is missing, so is the answer. The band
# shows how far the decision value moves between draws.

# %%
applicants = credit.iloc[69:74]
band = result.decision_function(applicants, interval=True).round(2)
band.assign(
    probability=result.predict_proba(applicants, "calibrated")["yes"].round(2),
    predicted=result.predict(applicants, threshold=cut.threshold),
)

# %% [markdown]
# ## The report
#
# One page, with no other files, holds the verdict, the figures and the call.

# %%
print(result.report("credit.html"))

# %% [markdown]
# To use the result later, in any release, save it. Without its rows it holds no
# applicant's data.

# %%
kept = load(result.save("credit.zip", rows=False))
kept.predict(applicants)
