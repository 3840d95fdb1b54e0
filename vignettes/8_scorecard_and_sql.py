# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # From a fit to a scorecard and a query
#
# A credit model is read by people and run by a database. Here one model becomes a table
# of points, a nomogram and a SELECT. The last needs `pip install ".[sql]" duckdb`.

# %%
import duckdb
import numpy as np

from largemargin import average_classifiers
from largemargin.datasets import load_credit

credit = load_credit()
formula = "approved ~ A9 + A10 + s(A8) + s(A11) + s(A14)"
model = average_classifiers(formula, credit, missing="impute")
model.importance().round(2)

# %% [markdown]
# ## The scorecard
#
# Each variable gives points, and the total gives the probability. The card states how
# far it can be from the model.

# %%
card = model.scorecard()
card

# %% [markdown]
# The nomogram is the same card, to be read with a ruler. Go up from each value to the
# points, add them, and go down from the total to the probability.

# %%
ax = model.plot_nomogram()

# %% [markdown]
# ## The query
#
# It reads the raw columns, and does the imputation and the curves itself. A database
# does not keep the order of the rows, so we pass an id through.

# %%
applications = credit.drop(columns="approved").reset_index(names="id")
applications["A9"] = applications["A9"].astype(object)
applications.loc[2, "A9"] = "a code that is new"

database = duckdb.connect()
database.register("applications", applications)
query = model.to_sql("applications", dialect="duckdb", keep="id")
scored = database.sql(query).df().set_index("id").sort_index()
scored.head()

# %% [markdown]
# The model has never seen the third applicant's code. Python would raise an error, and
# the query gives NULL. All other rows agree with Python:

# %%
in_python = model.decision_function(credit)
print(f"Largest difference: {np.abs(scored['decision'] - in_python).max():.0e}")

# %% [markdown]
# For another engine, change `dialect` to `"sqlite"`, `"postgres"`, `"spark"`,
# `"bigquery"` or `"snowflake"`.
