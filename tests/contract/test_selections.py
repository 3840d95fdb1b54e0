"""What only a selection has: its tables and properties tell of the same choice."""

from contract.oracles import assert_nested, close
from contract.registry import check


@check("selected best_cv kept tied alpha criterion interval", on="selection")
def test_a_property_follows_from_the_table(case, result, name):
    table = result.table
    kept, criterion = table[table["kept"]], case.options["criterion"]
    expected = {
        "selected": kept["dbi" if criterion == "dbi" else "cv_error"].idxmin(),
        "best_cv": table["cv_error"].idxmin(),
        "kept": list(kept.index),
        "tied": {case.loss, *table.index[table["p_selected"] >= 0.05]},
        "alpha": 0.1,
        "criterion": criterion,
        "interval": "perturbation",
    }
    found = getattr(result, name)
    assert (set(found) if name == "tied" else found) == expected[name]


@check("table candidates", on="selection")
def test_the_table_has_the_figures_of_each_fit(case, result, name):
    table, fits = getattr(result, name), case.original.fits.values()
    close(table[["cv_error", "dbi"]], [[fit.cv_error, fit.dbi] for fit in fits])
    close(table["diff"], table["cv_error"] - table["cv_error"].min())
    assert (table["kept"] == (table["diff_lower"] <= 0)).all()


@check("tuning", on="selection")
def test_each_loss_has_its_best_penalty(result):
    least = result.tuning.groupby("loss", sort=False)["cv_error"].min()
    close(least, result.table["cv_error"])


@check("fits model", on="selection")
def test_the_selected_fit_predicts_as_the_selection(case, result, name):
    fit = result.model if name == "model" else result.fits[result.selected]
    assert fit.loss == case.loss and list(result.fits) == case.options["losses"]
    close(fit.predict_proba(case.new), result.predict_proba(case.new))


@check("confint", "parm level", on="selection", refused="no_rows")
def test_the_intervals_of_the_losses_surround_the_table(result):
    for parm, column in [("diff", "diff"), ("error", "cv_error"), ("dbi", "dbi")]:
        close(result.confint(parm=parm, level=0.8)["estimate"], result.table[column])
    assert_nested(result.confint("error"), result.confint("error", 0.5))
    close(result.confint()["lower"], result.table["diff_lower"])


@check("tidy", "component", on="selection")
def test_the_tidy_losses_mark_the_selected_one(case, result):
    table = result.tidy(component="losses")
    assert table["loss"][table["selected"]].tolist() == [case.loss]
    close(table["dbi"], result.table["dbi"])


@check("reselect", "alpha criterion interval", refused="no_rows or recalibrated")
def test_reselecting_gives_the_result_of_a_fresh_call(case, result):
    changes = {"alpha": 0.3, "criterion": "cis", "interval": "guarded"}
    assert str(result.reselect(**changes)) == str(case.refit(**changes)) != str(result)
