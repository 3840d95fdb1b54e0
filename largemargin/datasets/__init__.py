"""The paper's three data sets, and one with far more columns than rows."""

from importlib import resources

import pandas as pd

from largemargin.runtime.checks import check_flag

__all__ = ["load_breast", "load_colon", "load_credit", "load_liver"]


def _read(name: str, factors: list[str]) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file).copy()
    table[factors] = table[factors].astype("category")
    return table


def load_liver() -> pd.DataFrame:
    """The BUPA liver disorders data: 345 men, for ``"selector ~ ."``.

    Returns
    -------
    DataFrame
        Five blood tests (``mcv``, ``alkphos``, ``sgpt``, ``sgot``, ``gammagt``),
        ``drinks`` in half-pints a day, and the categorical ``selector``, 1 or 2.

    Notes
    -----
    ``selector`` is what the paper classifies, but it is a train/test flag, not a
    diagnosis (McDermott and Forsyth 2016). For a medical question, UCI suggests
    dichotomising the drinks: ``"I(drinks > 5) ~ . - selector"``.

    Collected by BUPA Medical Research Ltd and donated by Richard S. Forsyth in
    1990; doi:10.24432/C54G67. The original files state no licence, and CC BY 4.0
    is unconfirmed for this data set.

    Examples
    --------
    >>> from largemargin.datasets import load_liver
    >>> load_liver().shape
    (345, 7)
    """
    return _read("liver", ["selector"])


def load_breast(*, include_id: bool = False) -> pd.DataFrame:
    """The Wisconsin breast cancer data: 699 biopsies, for ``"diagnosis ~ ."``.

    Parameters
    ----------
    include_id : bool, default False
        Add the sample ``id``. It is not a predictor. Some ids repeat (there are 645
        distinct values), so use it as ``groups="id"``.

    Returns
    -------
    DataFrame
        Nine cytology scores from 1 to 10, and the categorical ``diagnosis``,
        benign or malignant. ``bare_nuclei`` is missing on 16 rows.

    Notes
    -----
    The cases arrived in eight batches of 367, 70, 31, 17, 48, 49, 31 and 86. The
    rows are in their original order, but assigning batches by position is an
    inference.

    Collected by Dr William H. Wolberg, University of Wisconsin Hospitals, Madison.
    Cite Wolberg and Mangasarian (1990), PNAS 87:9193; doi:10.24432/C5HP4Z. The
    original files state no licence; third-party records give CC BY 4.0.

    Examples
    --------
    >>> from largemargin.datasets import load_breast
    >>> load_breast()["diagnosis"].value_counts().to_dict()
    {'benign': 458, 'malignant': 241}
    """
    breast = _read("breast", ["class"]).rename(columns={"class": "diagnosis"})
    return breast if check_flag("include_id", include_id) else breast.drop(columns="id")


def load_credit() -> pd.DataFrame:
    """The credit approval data: 690 applications, for ``"approved ~ ."``.

    Returns
    -------
    DataFrame
        Six numeric and nine categorical attributes, ``A1`` to ``A15``, whose
        meanings were withheld, and the categorical ``approved``: "yes" for the
        source's "+" and "no" for its "-". 37 rows have missing values.

    Notes
    -----
    Submitted by J. R. Quinlan from a confidential source; doi:10.24432/C5FS30.
    The original files state no licence; third-party records give CC BY 4.0.

    Examples
    --------
    >>> from largemargin.datasets import load_credit
    >>> load_credit()["approved"].value_counts().to_dict()
    {'no': 383, 'yes': 307}
    """
    credit = _read("credit", [f"A{at}" for at in (1, 4, 5, 6, 7, 9, 10, 12, 13)])
    approved = credit.pop("A16").map({"-": "no", "+": "yes"})
    return credit.assign(approved=approved.astype("category"))


def load_colon() -> pd.DataFrame:
    """Alon's colon data: 62 tissue samples and 2,000 genes, for ``"tissue ~ ."``.

    Returns
    -------
    DataFrame
        The categorical ``tissue``, normal or tumour, and the expression of the genes
        ``g1`` to ``g2000``.

    Notes
    -----
    The values are not logged, and most analyses take logs first. A few columns are
    exact copies of others.

    Cite Alon, Barkai, Notterman, Gish, Ybarra, Mack and Levine (1999), PNAS 96:6745;
    doi:10.1073/pnas.96.12.6745. Copied from John Ramey's R package datamicroarray
    (MIT licence), with the genes numbered in its order.

    Examples
    --------
    >>> from largemargin.datasets import load_colon
    >>> load_colon()["tissue"].value_counts().to_dict()
    {'tumour': 40, 'normal': 22}
    """
    return _read("colon", ["tissue"])
