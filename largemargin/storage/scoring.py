"""The ``model`` key of a file, which is for other programs to read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from largemargin.design.matrix.products import Products
from largemargin.design.terms.curves import is_curve, rank_curve
from largemargin.records.fitted import Fitted
from largemargin.runtime.checks import is_number


def scoring_model(fit: Fitted) -> dict[str, Any]:
    """What another program needs to score rows. Loading does not read it."""
    coding, encoder = fit.coding, fit.coding.encoder
    line = fit.calibrations["calibrated"]
    restore = encoder.formula.names.restore
    fills = encoder.imputation.values if encoder.imputation else {}
    linear = coding.features.kernel_map is None
    return {
        "formula": encoder.formula.text,
        "loss": fit.label,
        "classes": list(map(str, coding.response.classes)),
        "boundaries": list(map(str, coding.boundaries)),
        "terms": coding.terms.tolist(),
        "coefficients": fit.coefficients.tolist() if linear else None,
        "calibration": {
            "slope": line.slope.tolist(),
            "offset": line.offset.tolist(),
            "joint": line.joint,
        },
        "levels": {
            restore(c): list(map(str, each)) for c, each in encoder.levels.items()
        },
        "curves": {
            restore(step): _curve(state)
            for learned in encoder.learned.values()
            for step, state in learned.states.items()
            if is_curve(state)
        },
        "products": encoder.products and _products(encoder.products),
        "special": {
            name: {"codes": list(codes), "fill": encoder.special.fills[name]}
            for name, codes in encoder.special.codes.items()
        }
        if encoder.special
        else {},
        "fills": {n: float(v) if is_number(v) else str(v) for n, v in fills.items()},
    }


def _curve(state: Mapping[str, Any]) -> dict[str, Any]:
    if "ranks" in state:
        state = {**state, "slopes": rank_curve(state)(state["knots"], 1)}
    return {key: np.asarray(value).tolist() for key, value in state.items()}


def _products(products: Products) -> dict[str, Any]:
    names = "sources", "loadings", "offsets", "factors"
    return {name: getattr(products, name).tolist() for name in names}
