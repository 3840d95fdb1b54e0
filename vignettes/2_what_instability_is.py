# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # What instability is
#
# Decision boundary instability (DBI) is a variance: that of the boundary's position,
# over the samples you might have drawn. Here it is worked out by hand, on two
# overlapping normal classes in the plane.

# %%
import matplotlib.pyplot as plt
import numpy as np

from largemargin import fit_classifier, rotation_matrix, select_classifier
from largemargin.studies import simulate

data = simulate("toy", n=100)
options = {"penalty": 0.01, "standardize": False}
result = select_classifier("y ~ x1 + x2", data, ["squared", "hinge"], **options)
figure = result.plot_boundaries()

# %% [markdown]
# ## Step 1: perturb
#
# We have one sample only. To imitate others, each row gets a random weight from the
# exponential distribution of mean 1, and the classifier is refitted. Every grey line
# above is one such *draw*. We follow the squared loss.

# %%
fit = result.fits["squared"]
fit.draws.head()

# %% [markdown]
# ## Step 2: rotate
#
# The variance of the coefficients will not do: doubling all three changes them, but
# leaves the boundary where it is. We want a distance. So turn the plane until the
# fitted boundary is level. Only the last coefficient then remains.

# %%
w = fit.params[["x1", "x2"]].to_numpy()
rotation = rotation_matrix(w)
print((rotation @ w).round(4))

# %% [markdown]
# ## Step 3: measure heights
#
# In the new axes a draw's boundary is $b + w_1 s + w_2 t = 0$. Above the position $s$
# of a row, it stands at the height $t = -(b + w_1 s) / w_2$.

# %%
along, up = rotation @ data[["x1", "x2"]].to_numpy().T
b = fit.draws["Intercept"].to_numpy()
w1, w2 = rotation @ fit.draws[["x1", "x2"]].to_numpy().T
heights = -(b + np.outer(along, w1)) / w2  # a row per observation, a column per draw
variances = heights.var(axis=1, ddof=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.4), layout="constrained")
order = np.argsort(along)
left.plot(along[order], heights[order], color="0.6", linewidth=0.5)
left.plot(along, up, "o", markersize=3, color="#0072B2")
left.set(xlabel="position along the boundary", ylabel="height")
right.plot(along, variances, "o", markersize=3, color="#0072B2")
labels = right.set(xlabel="position along the boundary", ylabel="variance of height")

# %% [markdown]
# ## Step 4: average
#
# DBI is the mean of those variances over the rows. The package reports a plug-in
# form, which divides by the fitted $w_2$ for every draw. It is less easily upset by
# one wild draw, and the two forms meet as the sample grows.

# %%
print(f"by hand  {variances.mean():.4f}")
print(f"direct   {fit.instability(method='direct'):.4f}")
print(f"plug-in  {fit.dbi:.4f}")

# %% [markdown]
# ## Do the draws imitate new samples?
#
# In a simulation we can check. Compare the spread of the coefficients over 200 fresh
# samples with the standard errors from the draws of our one sample.

# %%
fresh = [
    fit_classifier(
        "y ~ x1 + x2", simulate("toy", 100, seed), "squared", **options
    ).params
    for seed in range(1, 201)
]
print("fresh samples", np.std(fresh, axis=0, ddof=1).round(2))
print("draws        ", fit.bse.to_numpy().round(2))

# %% [markdown]
# ## Exercises
#
# 1. Where along the boundary is the variance least, and why? Repeat the four steps for
#    the hinge. Find the draw that breaks the direct form, and say what it predicts.
# 2. Compute DBI for `n` of 100, 400 and 1600. Which power of `n` does it follow?
# 3. Multiply `x1` by 100. What happens to DBI with `standardize=False`, and with
#    `standardize=True`? Explain why the second is the default.
# 4. Add the row `x1=-8, x2=-8, y=1`. Which of the six default losses moves most? Use
#    `largemargin.plot_losses()` to say why.
# 5. Try the penalties 0.001, 0.1 and 10. Is a heavier penalty always more stable?
#    Remember that the intercept is not penalised.
