"""What to write in place of the R functions and syntax that a formula cannot hold."""

import re

_SPLINE = "Write s(x), or cr(x, df=3, constraints='center') for a natural spline."
_SURFACE = "Write s(x) + s(z) + x:z, or pass interactions=True to average_classifiers."
_CENSORED = (
    "Censored survival times are not supported. If every row was followed to a fixed "
    "time, classify the status at that time. Otherwise use a survival model, such as "
    "those of lifelines."
)
_ORDERED = "Write C(g, contr.poly) for polynomial contrasts, or C(g) for dummies."

# Advice to define these would be wrong: the term would not be what it is in R.
FUNCTIONS = {
    "offset": "Offsets are not supported: every term gets a coefficient.",
    "cbind": (
        "cbind must be the whole response, and hold columns or their sums and "
        "differences, as in cbind(yes, no) ~ x or cbind(dead, n - dead) ~ x."
    ),
    "cluster": "Name the column in groups= instead.",
    "weights": "Name the column in weights= instead.",
    "strata": "Strata are not supported. Add the column as a factor, with C().",
    "ifelse": "Write np.where in place of ifelse.",
    "relevel": "Write C(g, contr.treatment('level')).",
    "cut": "Write pd.cut(x, [0, 2, 5]).",
    "c": "Write a list in square brackets: [0, 2, 5] for c(0, 2, 5).",
    "pmin": "Write np.minimum in place of pmin.",
    "pmax": "Write np.maximum in place of pmax.",
    "mean": "Write x.mean() for mean(x).",
    "median": "Write x.median() for median(x).",
    "sd": "Write x.std() for sd(x).",
    "floor": "Write np.floor in place of floor.",
    "ceiling": "Write np.ceil in place of ceiling.",
    "interaction": "Write a:b for interaction(a, b).",
    "pol": "Write poly(x, 2).",
    "ordered": _ORDERED,
    **dict.fromkeys(["ns", "rcs", "lo", "pspline"], _SPLINE),
    **dict.fromkeys(["te", "ti", "t2"], _SURFACE),
    **dict.fromkeys(["Surv", "Hist"], _CENSORED),
}
CONSTANTS = {
    "TRUE": "Write True for TRUE.",
    "FALSE": "Write False for FALSE.",
    "NULL": "Write None for NULL.",
    "NA": "Write np.nan for NA, or x.isna() to test for it.",
    "Inf": "Write np.inf for Inf.",
}
_SYNTAX = {
    r"\bas\.(numeric|integer|double)\(": (
        "Write x.astype(float) for as.numeric(x), inside I()."
    ),
    r"\bas\.ordered\(": _ORDERED,
    r"\bas\.\w+\(": "Convert the column in the data, with its astype method.",
    r"\bis\.na\(": "Leave it out: missing='impute' adds an indicator of missingness.",
    r"\([^()]*%in%": "Write I(g.isin(['a', 'b'])) for g %in% c('a', 'b').",
    r"%%|%/%": "Write % for R's %%, and // for %/%, inside I().",
    r"\w\$\w": "Write x for data$x: the names are looked up in data.",
    r"\w::\w": "Leave out the name of the R package, and its ::.",
    r"&&|\|\|": "Write I((x > 0) & (z > 0)), with single & or | and parentheses.",
    r"!(?!=)": "Write I(x == 0) for !x.",
}


def syntax_hint(code: str) -> str | None:
    """For a formula that cannot be parsed."""
    hints = (hint for pattern, hint in _SYNTAX.items() if re.search(pattern, code))
    return next(hints, None)
