# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Averaging curves
#
# Ten students each get 150 credit applications from one bank. Each wants a classifier
# that is accurate, and that the others would agree with. We compare three ways: the
# loss and penalty with the least cross-validated error, an average of straight lines,
# and an average of curves.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from largemargin import average_classifiers, select_classifier
from largemargin.datasets import load_credit

columns = ["approved", "A2", "A3", "A8", "A11", "A14", "A15"]
credit = load_credit()[columns].dropna()
pool, unseen = credit.iloc[::2], credit.iloc[1::2]
samples = [pool.sample(150, random_state=student) for student in range(10)]
winners = [select_classifier("approved ~ .", rows, criterion="cv") for rows in samples]
pd.DataFrame(
    [(each.selected, each.model.penalty, each.model.cv_error) for each in winners],
    columns=["loss", "penalty", "CV error"],
).round(4)

# %% [markdown]
# ## The race is too close to call
#
# Look at one student's table. The losses are a few rows apart, well within a standard
# error. The winner is whichever was lucky, and a little luck makes the classifier jump.

# %%
winners[0].table[["penalty", "cv_error", "cv_se"]].round(4)

# %% [markdown]
# An average gives each fit a weight that changes smoothly with its score. The same luck
# then only shifts some weight between neighbours.

# %%
lines = [average_classifiers("approved ~ .", rows) for rows in samples]
curves = [average_classifiers("approved ~ s(.)", rows) for rows in samples]
shares = [each.weights.groupby("loss", sort=False)["weight"].sum() for each in curves]
pd.DataFrame(shares, index=range(10)).round(2)

# %% [markdown]
# ## Why curves?
#
# `A15` is mostly small, and now and then enormous. A line's slope depends on whether a
# student happened to get one of the enormous values. A curve works largely on ranks, so
# it can rise early and then level off. Each line below is one student's.

# %%
rules = {
    "least CV error": [each.model for each in winners],
    "average of lines": lines,
    "average of curves": curves,
}
figure, axes = plt.subplots(1, 3, figsize=(8.5, 3), sharey=True, layout="constrained")
for ax, (name, results) in zip(axes, rules.items(), strict=True):
    for result in results:
        curve = result.effect_curve("A15", at=np.linspace(0, 70, 15) ** 2)
        ax.plot(curve["estimate"], color="#0072B2", alpha=0.5)
    ax.set(title=name, xlabel="A15")
label = axes[0].set_ylabel("mean probability of approval")

# %% [markdown]
# ## On applicants that no student saw
#
# How often do two students decide differently, how often is one wrong, and how good are
# the probabilities? Lower is better for all three.

# %%
# Some of these applicants have an A15 far beyond any that a student saw.
warnings.filterwarnings("ignore", "Values lie far outside")
table = {}
for name, results in rules.items():
    said = np.array([result.predict(unseen) for result in results])
    first, second = np.triu_indices(len(said), 1)
    scores = sum(result.metrics(unseen)["estimate"] for result in results) / 10
    table[name] = [(said[first] != said[second]).mean(), *scores[["error", "brier"]]]
pd.DataFrame(table, ["disagreement", "error", "Brier score"]).T.round(3)

# %% [markdown]
# Ten overlapping samples of one data set prove little. `studies.assess` makes this
# comparison on disjoint samples, and the manual's page of evidence has it for many data
# sets, and against forests and boosting.
#
# ## The dial
#
# `stability` says how much stability counts beside accuracy.

# %%
figure = curves[0].plot_stability()

# %% [markdown]
# ## With one sample only
#
# In practice you are one student. `validate` plays the others, by repeating the whole
# procedure on bootstrap samples of your rows.

# %%
check = curves[0].validate(n_repetitions=20)
check

# %%
figure = check.plot()

# %% [markdown]
# ## Exercises
#
# 1. Give all students the same rows, and only another `random_state`. How much of the
#    winners' disagreement is left? How much of the averages'?
# 2. Validate `winners[0]`, and compare its `flip_rate` with the average's.
# 3. A rule that always says "no" never disagrees with itself. Which number in
#    `plot_stability()` would expose it?
# 4. Repeat the lesson on `load_breast()`, whose columns are scores from 1 to 10. Do
#    curves help there?
