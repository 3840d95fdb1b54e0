"""``special=`` works with every other feature."""

from contract.oracles import close
from contract.registry import option


@option("special", on="not (loaded or no_rows or recalibrated or selection) or plain")
def test_the_value_of_a_code_does_not_matter(case):
    def coded(rows, code):
        return rows.assign(x=rows["x"].mask(rows.index % 7 == 0, code))

    low, high = (
        case.refit(data=coded(case.data, code), special={"x": [code]}, n_resamples=2)
        for code in (-9, 99999999)
    )
    close(
        low.predict_proba(coded(case.new, -9)),
        high.predict_proba(coded(case.new, 99999999)),
    )
    assert ("x", "observed to code -9") in {
        row[-2:] for row in low.effects(variables="x").index
    }
