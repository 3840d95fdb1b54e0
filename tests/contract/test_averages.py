"""What only an average has: its weights, candidates and pairs."""

from contract.oracles import close
from contract.registry import check


@check("weights candidates", on="average")
def test_the_weights_are_shares(result, name):
    weights = getattr(result, name)["weight"]
    assert (weights >= 0).all() and len(weights) > 1
    close(weights.sum(), 1)


@check("interactions")
def test_only_the_true_pair_is_listed(case, result):
    pairs = result.interactions.reset_index()[["first", "second"]].to_numpy()
    assert [set(pair) for pair in pairs] == [{"x", "z"}] * case.has("pairs")


@check("reweight", "stability", refused="no_rows or recalibrated")
def test_reweighting_gives_the_result_of_a_fresh_call(case, result):
    found = result.reweight(stability=4)
    assert found.stability == 4 and result.stability == 1
    expected = case.refit(stability=4)
    close(found.predict_proba(case.new), expected.predict_proba(case.new), 1e-5)
