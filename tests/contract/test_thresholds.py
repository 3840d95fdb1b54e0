"""A threshold means the same in every method that takes one."""

from contract.oracles import assert_nested, close, measures
from contract.registry import check


@check("metrics", "threshold", refused="several_classes")
def test_the_measures_at_a_threshold_are_those_of_predict(case, result):
    new = case.new
    table = result.metrics(new, threshold=0.3)
    found = table.loc[case.loss] if case.has("selection") else table["estimate"]
    predicted, probabilities = result.predict(new, 0.3), result.predict_proba(new)
    expected = measures(case, new["y"], probabilities, predicted, case.weights(new))
    close(found[expected.index], expected)


@check("net_benefit", "level", refused="several_classes")
def test_a_lower_level_narrows_the_limits_of_net_benefit(case, result):
    tables = (result.net_benefit(case.new, level=level) for level in (0.95, 0.5))
    assert_nested(*(table.rename(columns={"model": "estimate"}) for table in tables))


@check("plot_net_benefit", "thresholds", on="plain")
def test_the_decision_curve_covers_its_range(case, result):
    ax = result.plot_net_benefit(case.new, thresholds=(0.2, 0.6))
    x, y = ax.lines[0].get_data()
    close([x[0], x[-1]], [0.2, 0.6])
    close(y, result.net_benefit(case.new, thresholds=x)["model"])
