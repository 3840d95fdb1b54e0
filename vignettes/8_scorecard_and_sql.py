# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A credit scorecard, from the fit to the database
#
# A lender deploys a card, not a model: a few ranges for each variable, with whole
# points that anyone can add up. We build one, check it on new applicants, give the
# reasons for each refusal, and run it in a database. The last step needs
# `pip install ".[sql]" duckdb`.
#
# The loans are simulated, with two habits of real credit files. Some incomes are
# missing. And the months since the last late payment hold two codes that are not
# amounts: -9 for "no credit record", and 999 for "never late".

# %%
import duckdb
import numpy as np
import pandas as pd

from largemargin import average_classifiers

rng, n = np.random.default_rng(0), 6000
income = rng.lognormal(10.6, 0.5, n).round(-2)
utilisation = (100 * rng.beta(1.2, 2, n)).round()
months = rng.integers(1, 85, n)
record = rng.choice(["late", "never late", "none"], n, p=[0.5, 0.4, 0.1])
home = rng.choice(["own", "mortgage", "rent"], n, p=[0.2, 0.45, 0.35])
log_odds = (
    -3.3
    - 0.9 * np.log(income / 40_000)
    + 3 * (utilisation / 100) ** 2
    + np.select(
        [record == "late", record == "none"], [2 * np.exp(-months / 20), 1], -0.6
    )
    + 0.5 * (home == "rent")
)
loans = pd.DataFrame(
    {
        "income": np.where(rng.random(n) < 0.06, np.nan, income),
        "utilisation": utilisation,
        "months_since_late": np.select(
            [record == "late", record == "none"], [months, -9], 999
        ),
        "home": home,
        "default": np.where(rng.logistic(size=n) < log_odds, "yes", "no"),
    }
)
past, new = loans[:4000], loans[4000:]
past.head()

# %% [markdown]
# ## The model
#
# `special` keeps the codes out of the curve, and gives each its own effect. `monotone`
# gives the direction in which the probability of default must move. Without it, chance
# could make a higher income cost an applicant points, which no lender could defend.

# %%
model = average_classifiers(
    "default ~ s(income) + s(utilisation) + s(months_since_late) + home",
    past,
    positive="yes",
    missing="impute",
    special={"months_since_late": [-9, 999]},
    monotone={
        "income": "decreasing",
        "utilisation": "increasing",
        "months_since_late": "decreasing",
    },
)
figure = model.plot_effects()

# %% [markdown]
# ## The card
#
# We ask for up to six ranges of each number, on the usual scale: 600 points mean odds
# of 50 to 1 against default, and every 20 more points double the odds.

# %%
card = model.scorecard(bins=6, pdo=20, base=(600, 50))
card

# %% [markdown]
# The points of each number move in one direction only, even where the event rates of
# two neighbouring ranges do not. Missing values and codes have their own rows.
#
# If credit policy fixes some cuts, pass them. The other numbers still get up to six
# ranges.

# %%
by_policy = model.scorecard(bins={"utilisation": [30, 50, 75, 90]}, pdo=20)
by_policy.loc["utilisation"].round(3)

# %% [markdown]
# ## What binning costs
#
# The figures under the card are for the training rows. Here is the model minus the card
# on new applicants, with 95% intervals.

# %%
scores = card.score(new)
model.compare(scores["probability"], new).loc[["auc", "brier"]].round(4)

# %% [markdown]
# ## Decisions and their reasons
#
# Suppose that we refuse applicants with fewer than 530 points.

# %%
refused = scores["points"] < 530
decision = refused.map({True: "refused", False: "accepted"}).rename("decision")
(new["default"] == "yes").groupby(decision).agg(applicants="size", default_rate="mean")

# %% [markdown]
# An applicant's reasons are the variables on which they lost the most points, compared
# with the best row of each.

# %%
scores[refused].join(card.reasons(new[refused], top=2)).head().round(3)

# %% [markdown]
# ## In the database
#
# The query needs only the card. A database does not keep the order of the rows, so we
# pass an id through. We also give one applicant a kind of home that the card lacks.

# %%
applications = new.drop(columns="default").reset_index(names="id")
applications.loc[2, "home"] = "houseboat"

database = duckdb.connect()
database.register("applications", applications)
query = card.to_sql("applications", dialect="duckdb", keep="id")
in_sql = database.sql(query).df().set_index("id").sort_index()
in_sql.head()

# %% [markdown]
# That applicant gets NULL, not a guess. All the others get exactly the points that they
# got in Python:

# %%
print((in_sql["points"] == scores["points"]).sum(), "of", len(scores), "agree")

# %% [markdown]
# For another engine, change `dialect` to `"sqlite"`, `"postgres"`, `"spark"`,
# `"bigquery"` or `"snowflake"`. To deploy the model itself, with no bins, use
# `model.to_sql`.
#
# ## The model without bins
#
# A nomogram shows the curves themselves. Go up from each value to its points, add them,
# and go down from the total to the probability. Here more points mean more risk.
# `model.scorecard()` gives a table of the same kind.

# %%
ax = model.plot_nomogram()
