"""A validation explains an honest value that is better than an optimistic one."""

from dataclasses import replace

from samples import frame, quick_fit


def test_the_note_names_the_measures_where_the_order_is_reversed():
    check = quick_fit("y ~ x + z", frame(200), n_resamples=2).validate(3)
    table = check.table
    table.loc[["error", "auc", "brier"], "apparent"] = [0.0, 1.0, 0.0]

    def notes(gains):
        gained = table.copy()
        gained.loc[["error", "auc", "brier"], "honest"] = (
            table["out_of_fold"][:3] + gains
        )
        return " ".join(str(replace(check, _table=gained).summary()).split())

    assert "honest value is better" not in notes([0.01, -0.01, 0.01])
    assert "For the AUC and the Brier score, the honest" in notes([0.01, 0.01, -0.01])
