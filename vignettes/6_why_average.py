# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Why the winner changes, and the average does not
#
# Ten students each get 100 biopsies from the same hospital, and each picks the loss
# and penalty with the least cross-validated error. Do they end up with the same
# classifier?

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from largemargin import average_classifiers, select_classifier
from largemargin.datasets import load_breast

breast, formula = load_breast().dropna(), "diagnosis ~ ."
samples = [breast.sample(100, random_state=student) for student in range(10)]
winners = [select_classifier(formula, rows, criterion="cv") for rows in samples]
pd.DataFrame(
    [(each.selected, each.model.penalty, each.model.cv_error) for each in winners],
    columns=["loss", "penalty", "CV error"],
).round(4)

# %% [markdown]
# ## The race is too close to call
#
# Look at one student's table. With 100 rows, one row is 0.01 of error, and that is
# about all that parts the losses. The winner is whichever was lucky with a row or two.

# %%
winners[0].table[["penalty", "cv_error", "cv_se"]].round(4)

# %% [markdown]
# A winner takes all, so a little luck makes the classifier jump to another fit.
# An average gives each fit a weight that changes smoothly with its score. The same
# luck then only shifts some weight between neighbours.

# %%
averages = [average_classifiers(formula, rows) for rows in samples]
shares = pd.DataFrame(
    [each.weights.groupby("loss", sort=False)["weight"].sum() for each in averages],
    index=range(10),
)
shares.round(2)

# %% [markdown]
# ## See it in the coefficients
#
# Each line is one student's direction, scaled to length 1.

# %%
figure, axes = plt.subplots(
    1, 2, figsize=(8.5, 3.6), sharex=True, sharey=True, layout="constrained"
)
rules = {"least CV error": winners, "average": averages}
for ax, (name, results) in zip(axes, rules.items(), strict=True):
    for result in results:
        w = result.params.drop("Intercept")
        ax.plot(w / np.linalg.norm(w), w.index, color="#0072B2", alpha=0.5)
    ax.set(title=name, xlabel="coefficient, with |w| = 1")

# %% [markdown]
# ## See it in the patients
#
# On the biopsies that no student saw, how often do two students give different
# diagnoses, and how often is a student wrong?

# %%
unseen = breast.drop(pd.concat(samples).index.unique())
for name, results in rules.items():
    said = np.array([result.predict(unseen) for result in results])
    first, second = np.triu_indices(len(said), 1)
    differ = (said[first] != said[second]).mean()
    wrong = (said != unseen["diagnosis"].to_numpy()).mean()
    print(f"{name:15} disagreement {differ:.3f}   error {wrong:.3f}")

# %% [markdown]
# Ten samples of one data set prove little. `studies.assess` makes this comparison on
# many disjoint samples, and the manual's page on trust has it for many data sets.
#
# ## The dial
#
# `stability` says how much steadiness counts beside accuracy.

# %%
figure = averages[0].plot_stability()

# %% [markdown]
# ## With one sample only
#
# In practice you are one student. `validate` plays the others, by repeating the whole
# procedure on bootstrap samples of your rows.

# %%
check = winners[0].validate(n_repetitions=30)
check

# %%
figure = check.plot()

# %% [markdown]
# ## Exercises
#
# 1. Give all students the same rows, and only another `random_state`. How much of the
#    winners' disagreement is left? How much of the averages'?
# 2. Validate `averages[0]`, and compare its `flip_rate` with the winner's.
# 3. A rule that always says "benign" never disagrees with itself. Which number in
#    `plot_stability()` would expose it?
# 4. Repeat the lesson on `load_liver()`, where averaging does not help. What do the
#    weights look like there?
