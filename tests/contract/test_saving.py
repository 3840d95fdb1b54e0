"""A saved or pickled result predicts as it did."""

import pickle

from contract.oracles import close
from contract.registry import check
from largemargin import load


@check("save", "path rows")
def test_saving_again_changes_no_prediction(case, result):
    """Results that have not been saved without rows yet get that harder test."""
    saved = load(result.save("r.zip", rows=case.has("no_rows")))
    for copy in (saved, pickle.loads(pickle.dumps(result))):
        assert type(copy) is type(result)
        for method in ("auto", "calibrated"):
            expected = case.unsaved.predict_proba(case.new, method)
            close(copy.predict_proba(case.new, method), expected, 1e-12)
