"""The query gives Python's decision values, probabilities and classes."""

import pandas as pd
from engines import run_sqlite

from contract.oracles import close
from contract.registry import check


@check("to_sql", "table dialect keep", refused="kernel")
def test_the_query_scores_as_python_does(case, result):
    query = result.to_sql("people", dialect="sqlite", keep="id")
    rows = case.new.assign(id=range(len(case.new)))
    found = run_sqlite(rows, "people", query).sort_values("id")
    assert found["prediction"].tolist() == result.predict(rows).tolist()
    close(found.filter(like="decision"), pd.DataFrame(result.decision_function(rows)))
    expected = result.predict_proba(rows)
    expected = expected if case.has("several_classes") else expected.iloc[:, 1:]
    close(found.filter(like="probability"), expected)


@check("to_sql", "threshold explain", refused="kernel or several_classes")
def test_the_query_cuts_where_predict_does_and_explains_a_null(case, result):
    query = result.to_sql("t", dialect="sqlite", keep="id", threshold=0.3, explain=True)
    rows = case.new.assign(id=range(len(case.new)))
    rows.loc[rows["id"] == 0, "g"] = "unseen"
    found = run_sqlite(rows, "t", query).sort_values("id")
    assert found["prediction"][1:].tolist() == result.predict(rows[1:], 0.3).tolist()
    expected = result.predict_proba(rows[1:], "calibrated").iloc[:, 1]
    close(found["calibrated"][1:], expected)
    assert "g" in found["null_reason"].iloc[0] and found["null_reason"][1:].isna().all()
