# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # By hospital, by patient, and a year later
#
# **These data are simulated**, so that we know what the checks should find. Eight
# hospitals differ in their base risk. A year later the patients are older, a test is
# more often skipped, and better care has lowered everyone's risk.

# %%
import numpy as np
import pandas as pd

from largemargin import average_classifiers, fit_classifier

rng = np.random.default_rng(0)
base_risks = pd.Series(rng.normal(-2, 0.4, 8), list("ABCDEFGH"))


def patients(n, mean_age=62, untested=0.05, shift=0.0):
    hospital = rng.choice(base_risks.index, n)
    age, sodium = rng.normal(mean_age, 11, n), rng.normal(139, 4, n)
    diabetes = rng.random(n) < 0.25
    log_odds = base_risks[hospital].to_numpy() + shift + 0.05 * (age - 62)
    log_odds += 0.025 * (sodium - 139) ** 2 + 0.6 * diabetes
    return pd.DataFrame(
        {
            "hospital": hospital,
            "age": age.round(),
            "sodium": np.where(rng.random(n) < untested, np.nan, sodium.round()),
            "diabetes": diabetes,
            "readmitted": rng.logistic(size=n) < log_odds,
        }
    )


first_year = patients(2400)
formula = "readmitted ~ s(age) + s(sodium) + diabetes"
model = average_classifiers(formula, first_year, missing="impute")

# %% [markdown]
# ## Would it hold in a new hospital?
#
# Each hospital is left out in turn. The pooled mean describes a typical one. The
# prediction interval is what to expect of the next, and is the figure to plan by.

# %%
by_hospital = model.validate_by("hospital")
by_hospital

# %% [markdown]
# The hospitals differ most in the calibration intercept, as they were made to. A new
# one should expect to need an intercept of its own.

# %%
figure = by_hospital.plot()

# %% [markdown]
# ## Would this patient get the same decision?
#
# Suppose that patients above a risk of 25% get a home visit. `changed` is the share of
# bootstrap samples that would have decided otherwise. Use the default of 100
# repetitions for a paper.

# %%
check = model.validate(n_repetitions=30)
check.stability(threshold=0.25).head().round(2)

# %%
figure = check.plot_stability(threshold=0.25)

# %% [markdown]
# ## A year later
#
# Before any outcome is known, `drift` shows the older patients and the skipped tests.

# %%
second_year = patients(3000, mean_age=68, untested=0.2, shift=-0.6)
model.drift(second_year).round(3)

# %% [markdown]
# It cannot show the better care. That takes outcomes: the calibration intercept is now
# below 0, so the model overstates the risks.

# %%
model.metrics(second_year).loc[["auc", "calibration_slope", "calibration_intercept"]]

# %% [markdown]
# We correct the intercept on the first thousand patients, and judge that on the others.
# The ranking stays, the Brier score improves, and many decisions change.

# %%
early, late = second_year.iloc[:1000], second_year.iloc[1000:]
updated = model.recalibrate(early, slope=False)
updated.compare(model, late, threshold=0.25).round(3)

# %% [markdown]
# Would a plain logistic regression, fitted to those new patients, have done as well? It
# misses the U in sodium, so our model's AUC is the higher.

# %%
plain = fit_classifier("readmitted ~ age + sodium + diabetes", early, missing="impute")
updated.compare(plain, late).loc[["auc", "brier"]].round(3)

# %% [markdown]
# Last, calibration in the large for each hospital:

# %%
by_site = updated.metrics(late, by="hospital")
by_site.xs("calibration_intercept", level="measure").round(2)
