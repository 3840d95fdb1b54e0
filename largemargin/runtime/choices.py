"""The values of each argument that takes one of a fixed set."""

from typing import Literal, TypeAlias

Auto: TypeAlias = Literal["auto"]

# Fitting.
TuningName: TypeAlias = Literal["error", "loss", "1se", "stability"]
CriterionName: TypeAlias = Literal["dbi", "varcv", "be", "cis", "cv"]
IntervalName: TypeAlias = Literal["perturbation", "guarded"]
ResamplingName: TypeAlias = Literal["auto", "exponential", "jackknife"]
MissingAction: TypeAlias = Literal["drop", "impute", "raise"]
KernelName: TypeAlias = Literal["rbf", "poly", "linear"]
SolverName: TypeAlias = Literal["auto", "subgradient"]

# The methods of a result.
ProbabilityMethod: TypeAlias = Literal["auto", "link", "calibrated"]
DbiMethod: TypeAlias = Literal["plugin", "direct"]
InstabilityMethod: TypeAlias = Literal[DbiMethod, "cis"]
CurveScale: TypeAlias = Literal["probability", "decision"]
ContrastScale: TypeAlias = Literal[CurveScale, "risk_ratio", "odds_ratio"]
BoundaryView: TypeAlias = Literal["auto", "rotated"]
Dialect: TypeAlias = Literal[
    "duckdb", "sqlite", "postgres", "spark", "bigquery", "snowflake"
]

# Studies.
ScenarioName: TypeAlias = Literal[
    "toy", "gaussian", "sim1", "sim2", "sim3", "sim4", "nonlinear"
]
