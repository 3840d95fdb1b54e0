"""A special code that a 4-byte float has rounded is never scored as an amount."""

import numpy as np
import pandas as pd
import pytest
from engines import run_duckdb
from samples import frame, quick_fit

from largemargin import DataError, DataWarning


def coded(codes):
    data = frame(300)[["y", "z"]].assign(z=lambda rows: rows["z"].round(2) + 0.003)
    for at, code in enumerate(codes):
        data.loc[data.index % 10 == at, "z"] = code
    return data


def in_sql(scorer, data, **options):
    query = scorer.to_sql("t", keep="index", **options)
    return run_duckdb(data.reset_index(), "t", query).sort_values("index")


@pytest.mark.parametrize("code", [99999999, -9999999999, -0.1])
def test_a_rounded_code_gets_the_score_of_the_code(code):
    data = coded([code])
    fit = quick_fit("y ~ s(z)", data, special=[code])
    card, narrow = fit.scorecard(bins=4), data.astype({"z": "float32"})
    expected = fit.decision_function(data)
    np.testing.assert_allclose(fit.decision_function(narrow), expected, atol=1e-5)
    np.testing.assert_allclose(in_sql(fit, narrow)["decision"], expected, atol=1e-5)
    points = card.score(data)["points"]
    np.testing.assert_array_equal(card.score(narrow)["points"], points)
    np.testing.assert_array_equal(in_sql(card, narrow)["points"], points)
    rounded = data.replace({"z": {code: float(np.float32(code))}})
    pd.testing.assert_frame_equal(fit.drift(rounded), fit.drift(data))
    with pytest.warns(DataWarning, match="was read as the special code"):
        again = quick_fit("y ~ s(z)", rounded, special=[code])
    np.testing.assert_allclose(again.params, fit.params)


def test_codes_that_round_to_one_value_get_no_score():
    codes = [99999998, 99999999]
    data = coded(codes)
    fit = quick_fit("y ~ s(z)", data, special=codes, missing="impute")
    card, narrow = fit.scorecard(bins=4), data.astype({"z": "float32"})
    is_code = data["z"].isin(codes).to_numpy()
    with pytest.raises(DataError, match="cannot be told apart"):
        fit.predict(narrow)
    found = in_sql(fit, narrow, explain=True)
    np.testing.assert_array_equal(found["decision"].isna(), is_code)
    assert set(found["null_reason"][is_code]) == {"z: ambiguous special code"}
    with pytest.warns(DataWarning, match="does not cover"):
        np.testing.assert_array_equal(card.score(narrow)["points"].isna(), is_code)
    np.testing.assert_array_equal(in_sql(card, narrow)["points"].isna(), is_code)
    np.testing.assert_allclose(in_sql(fit, data)["decision"], fit.decision_function())
