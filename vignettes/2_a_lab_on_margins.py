# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A lab: margins, losses and stability
#
# This lab takes about 90 minutes. You need to know logistic regression, and a little
# pandas. Run each cell, and try the exercises before you read the worked answers at the
# end. (To hand it out, run `jupytext --to notebook` on this file, and delete the last
# section.)
#
# | Part | Question | Minutes |
# |---|---|---|
# | 1. Margins | Which rows decide where the boundary goes? | 20 |
# | 2. Losses | How do an SVM and logistic regression differ? | 15 |
# | 3. The penalty | What does λ do? | 15 |
# | 4. Instability | How far would the boundary move in another sample? | 20 |
# | 5. The two stages | How do we choose a classifier? | 20 |
#
# ## 1. Margins
#
# A linear classifier computes $f(x) = b + w \cdot x$, and predicts the class $y = +1$
# where that is positive. A row's *margin* is $u = y f(x)$. It is negative if the row is
# misclassified, and large if the row is far on the correct side. Every classifier in
# this lab minimises
#
# $$\frac{1}{n} \sum_i L(u_i) + \frac{\lambda}{2} \lVert w \rVert^2$$
#
# for some *loss* $L$. The support vector machine (SVM) uses the *hinge*,
# $L(u) = \max(1 - u, 0)$. We fit it to two overlapping normal classes. Both columns
# have the same units, so we do not standardise them.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import largemargin as lm

data = lm.studies.simulate("gaussian", n=80)
formula = "y ~ x1 + x2"
options = {"penalty": 0.05, "standardize": False}
svm = lm.fit_classifier(formula, data, "hinge", **options)
figure = svm.plot_boundaries(margins=True)

# %% [markdown]
# The black line is the boundary, $f = 0$, and the dashed lines are $f = \pm 1$. Ignore
# the grey lines until Part 4.
#
# Setting the derivative of the objective to zero gives
# $\lambda w = \frac{1}{n} \sum_i a_i y_i x_i$, where $a_i = -L'(u_i)$. So each row
# pulls on the fit with a force $a_i$, its *dual coefficient*, which sets the size of
# its point. The rows with $a_i \ne 0$ are the *support vectors*.

# %%
rows = svm.augment()
print(len(svm.support_vectors), "support vectors among", len(data), "rows")
rows.sort_values(".margin")[["y", ".margin", ".loss", ".dual"]].iloc[::8].round(2)

# %% [markdown]
# **Exercise 1.** Find the rows whose `.dual` is strictly between 0 and 1. What is their
# margin? Then compute $w$ from `.dual`, and compare it with `svm.params`.
#
# **Exercise 2.** `svm.influence()` says how far the boundary moves without each row.
# Predict its value for a row that is not a support vector, and check.
#
# ## 2. Losses
#
# Least squares, logistic regression and boosting fit the same template, with other
# losses. Distance-weighted discrimination (DWD) is a smooth relative of the
# hinge.

# %%
losses = ["squared", "exponential", "logistic", "dwd", "hinge"]
ax = lm.plot_losses(losses)

# %% [markdown]
# A row's pull is minus the slope of these curves. The hinge ignores every row beyond
# the margin, and is called a *hard* classifier. A *soft* classifier listens to all
# rows, so it can estimate probabilities too.

# %%
fits = {loss: lm.fit_classifier(formula, data, loss, **options) for loss in losses}
figure, ax = plt.subplots(figsize=(6.5, 3.4), layout="constrained")
for loss, fit in fits.items():
    pulls = fit.augment().sort_values(".margin")
    ax.plot(pulls[".margin"], pulls[".dual"], ".-", label=loss)
ax.set(xlabel="margin", ylabel="dual coefficient")
legend = ax.legend()

# %% [markdown]
# **Exercise 3.** One loss gives some rows a negative pull. Which rows, and why?
#
# **Exercise 4.** Add a mislabelled row far from the boundary: `x1=-6, x2=-2, y=1`. From
# the plot of the losses, predict which boundary it moves most. Check with
# `influence()`.
#
# ## 3. The penalty
#
# The dashed lines are $1 / \lVert w \rVert$ from the boundary. A larger λ shrinks $w$,
# and so widens the margin. Move the slider. (Outside a notebook, call
# `animation.save("margin.html")` and open that file.)

# %%
animation = svm.animate("penalty", values=np.logspace(-3, 1, 9))
animation

# %% [markdown]
# **Exercise 5.** How does the number of support vectors change with λ? Is a larger
# penalty always more stable? Remember that the intercept is not penalised.
#
# **Exercise 6.** Why can the training error not be used to choose λ? Leave out
# `penalty`, so that cross-validation chooses it, and look at `plot_tuning()`.
#
# ## 4. Instability
#
# *Decision boundary instability* (DBI) is the variance of the boundary's position over
# the samples that you might have drawn. We work it out for the squared loss.
#
# **Perturb.** We have only one sample. To imitate others, give each row a random weight
# from the exponential distribution with mean 1, and refit. Each grey line above is one
# such *draw*.

# %%
fit = fits["squared"]
fit.draws.head(3)

# %% [markdown]
# **Rotate.** The variance of the coefficients will not do: doubling all three leaves
# the boundary where it is. We want a distance. So turn the plane until the fitted
# boundary is level. In the new axes a draw's boundary is $b + w_1 s + w_2 t = 0$, so at
# a row's position $s$ its height is $t = -(b + w_1 s) / w_2$.

# %%
rotation = lm.rotation_matrix(fit.params[["x1", "x2"]])
along, up = rotation @ data[["x1", "x2"]].to_numpy().T
w1, w2 = rotation @ fit.draws[["x1", "x2"]].to_numpy().T
heights = -(fit.draws["Intercept"].to_numpy() + np.outer(along, w1)) / w2
variances = heights.var(axis=1, ddof=1)  # one for each row, over the draws

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.2), layout="constrained")
order = np.argsort(along)
left.plot(along[order], heights[order], color="0.6", linewidth=0.5)
left.plot(along, up, ".")
left.set(xlabel="position along the boundary", ylabel="height")
right.plot(along, variances, ".")
labels = right.set(xlabel="position along the boundary", ylabel="variance of height")

# %% [markdown]
# **Average.** DBI is the mean of those variances. The package reports a plug-in form,
# which divides by the fitted $w_2$ for every draw. It is less sensitive to one extreme
# draw. The two forms agree in large samples if, as here, the boundary passes near the
# mean of the data. With unequal classes they can differ several-fold.

# %%
print(f"by hand  {variances.mean():.4f}")
print(f"direct   {fit.instability(method='direct'):.4f}")
print(f"plug-in  {fit.dbi:.4f}")

# %% [markdown]
# **Exercise 7.** Do the draws really imitate new samples? Fit 50 new samples, from
# `simulate("gaussian", 80, seed)`, and compare the standard deviations of their
# coefficients with `fit.bse`.
#
# **Exercise 8.** Compute DBI for 100, 400 and 1,600 rows. Which power of $n$ does it
# follow?
#
# ## 5. The two stages
#
# Now for real data: nine scores from a biopsy, and whether the tumour is malignant.
# Stage 1 eliminates each loss whose cross-validated error is significantly above the
# smallest. Stage 2 selects, of those that are left, the one with the smallest DBI.
# Stage 1's intervals come from the draws, so they are not centred on the difference in
# CV error, and can even exclude it.

# %%
breast = lm.datasets.load_breast().dropna()
result = lm.select_classifier("diagnosis ~ .", breast)
figure = result.plot()

# %%
result.table[["cv_error", "diff_lower", "diff_upper", "dbi", "kept"]].round(4)

# %% [markdown]
# **Exercise 9.** Apply both stages to this table by hand, and compare your choice with
# `result.selected`. Which loss would cross-validation alone choose?
#
# **Exercise 10.** Stage 1 uses intervals at the level `1 - alpha`. Does a smaller
# `alpha` give more say to accuracy, or to stability? Check with `result.plot_alpha()`.
#
# **Exercise 11.** Two studies each collect 1,000 rows like those of Part 1, and fit a
# logistic regression. On what share of new rows would they disagree? Answer from one
# such sample, with `learning_curve()`.
#
# ## Worked answers
#
# **1.** Those rows lie exactly on a dashed line, with a margin of 1. The hinge has a
# corner there, so its slope can be anything from −1 to 0.

# %%
print(rows.loc[rows[".dual"].between(0, 1, "neither"), [".margin", ".dual"]].round(3))
w = (rows[".dual"] * rows["y"]) @ rows[["x1", "x2"]] / len(rows) / svm.penalty
pd.DataFrame({"from the duals": w, "fitted": svm.params[["x1", "x2"]]}).round(4)

# %% [markdown]
# **2.** It is 0. Such a row adds nothing to the loss or to its slope, so the fit is
# still optimal without it.

# %%
is_support = data.index.isin(svm.support_vectors)
svm.influence()["boundary"].groupby(is_support).max().rename_axis("support vector")

# %% [markdown]
# **3.** The squared loss, $(1 - u)^2$, rises again beyond $u = 1$. It penalises rows
# for being too clearly right, so they draw the boundary towards themselves.

# %%
squared = fits["squared"].augment()
squared.loc[squared[".dual"] < 0, ".margin"].agg(["size", "min"]).round(2)

# %% [markdown]
# **4.** The exponential loss, whose slope grows fastest as the margin becomes negative.
# The squared loss comes next. The other three have a slope of at most 1, which limits
# a row's pull. A distant row still moves them, because it has high leverage.

# %%
outlier = pd.DataFrame({"x1": [-6], "x2": [-2], "y": [1]}, index=["outlier"])
spoiled = pd.concat([data, outlier])
moves = {
    loss: lm.fit_classifier(formula, spoiled, loss, **options)
    .influence()
    .loc["outlier"]
    for loss in losses
}
pd.DataFrame(moves).T.round(3)

# %% [markdown]
# **5.** A wider margin holds more rows, so there are more support vectors. But DBI does
# not keep falling. The boundary lies $|b| / \lVert w \rVert$ from the origin. A large
# penalty shrinks $w$ and leaves $b$ free, so a small change in $b$ moves it a long way.

# %%
animation.table.round(3)

# %% [markdown]
# **6.** The training error is measured on the rows that the fit has seen, so it
# cannot show overfitting. Cross-validation uses held-out rows. With only two columns
# there is little to overfit: both curves are nearly flat, so accuracy hardly decides.

# %%
ax = lm.fit_classifier(formula, data, "hinge", standardize=False).plot_tuning()

# %% [markdown]
# **7.** Roughly, yes. The draws come from one sample of 80 rows, so their standard
# errors are themselves only estimates.

# %%
samples = (lm.studies.simulate("gaussian", 80, seed) for seed in range(1, 51))
new = [
    lm.fit_classifier(formula, each, "squared", **options).params for each in samples
]
pd.DataFrame({"new samples": pd.DataFrame(new).std(), "draws": fit.bse}).round(3)

# %% [markdown]
# **8.** DBI is a variance, and falls as $1/n$: the product $n \times$ DBI stays about
# the same. To halve the boundary's standard deviation, you need four times the rows.

# %%
for n in (100, 400, 1600):
    sample = lm.studies.simulate("gaussian", n)
    dbi = lm.fit_classifier(formula, sample, "squared", **options).dbi
    print(f"n = {n:4}   DBI = {dbi:.4f}   n × DBI = {n * dbi:.1f}")

# %% [markdown]
# **9.** Keep each loss whose interval reaches down to 0, and take the smallest DBI
# among them. Here no loss is significantly less accurate, so stability decides. But
# the selection probabilities show a near tie, and other folds can give another choice.
# Before you report one, fit again with `repeats="auto"`.

# %%
kept = result.table[result.table["diff_lower"] <= 0]
print("by hand:", kept["dbi"].idxmin(), "  selected:", result.selected)
print("cross-validation alone:", result.best_cv)
result.table[["p_selected"]].T.round(2)

# %% [markdown]
# **10.** To stability. A smaller `alpha` gives wider intervals, so fewer losses are
# eliminated, and Stage 2 has more to choose from.

# %%
ax = result.plot_alpha()

# %% [markdown]
# **11.** The curve fits pairs of smaller samples that share no row. Each can have at
# most 40% of the rows, so the answer for the full size is an extrapolation: see the
# note under the table.

# %%
sample = lm.studies.simulate("gaussian", 1000)
curve = lm.fit_classifier(formula, sample, penalty=0.05).learning_curve()
figure = curve.plot()
curve
