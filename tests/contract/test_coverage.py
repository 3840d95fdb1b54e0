"""The suite leaves nothing out: no pair of features, no method and no option."""

from importlib import import_module
from itertools import combinations
from pathlib import Path

import pytest

from contract.cases import CASES, EXTRAS, FEATURES, KINDS, LOSSES, Case
from contract.registry import ENTRIES, parameters_of
from largemargin import InputError

# Features that cannot go together, with a word that the refusal must have.
IMPOSSIBLE = {
    "several_classes positive": "two classes",
    "several_classes recalibrated": "two classes",
    "lasso kernel": "kernel",
    "curves kernel": "kernel",
}
# A result has one of each of these.
ALTERNATIVES = [set(KINDS), set(LOSSES), {"loaded", "no_rows"}]


@pytest.fixture(scope="module")
def entries():
    for path in Path(__file__).parent.glob("test_*.py"):
        import_module(f"contract.{path.stem}")
    return ENTRIES


def test_every_pair_of_features_meets():
    """A result without rows refuses so much that it counts only for its own pairs."""
    assert all(case.features <= set(FEATURES) for case in CASES)
    unmet = {
        " ".join(pair)
        for pair in combinations(FEATURES, 2)
        if not any(set(pair) <= group for group in ALTERNATIVES)
        and not any(
            set(pair) <= case.features and case.has("no_rows") == ("no_rows" in pair)
            for case in CASES
        )
    }
    assert {frozenset(pair.split()) for pair in unmet} == {
        frozenset(pair.split()) for pair in IMPOSSIBLE
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pair", IMPOSSIBLE)
def test_an_impossible_pair_is_refused(pair, kind):
    with pytest.raises(InputError, match=IMPOSSIBLE[pair]):
        _ = Case(f"{kind} logistic {pair}").result


@pytest.mark.parametrize("other", ["lasso", "kernel"])
def test_the_search_for_pairs_is_refused_where_a_written_product_works(other):
    with pytest.raises(InputError, match="interactions=True"):
        _ = Case(f"average logistic pairs {other}").result


@pytest.mark.parametrize("kind", KINDS)
def test_every_member_is_checked_on_every_result(entries, kind):
    members = {name for name in dir(KINDS[kind][1]) if not name.startswith("_")}
    for case in (case for case in CASES if case.kind == kind):
        checked = {e.name for e in entries if e.case == case and not e.is_option}
        missing = sorted(members - checked)
        assert not missing, f"Enter {missing} for {case.name!r}: see __init__.py."


@pytest.mark.parametrize("kind", KINDS)
def test_every_argument_is_checked_and_some_result_accepts_it(entries, kind):
    """One kind may always refuse an argument, as an average does `margins`."""
    result_class, missing = KINDS[kind][1], []
    for name in (name for name in dir(result_class) if not name.startswith("_")):
        own = [e for e in entries if e.name == name and not e.is_option]
        passed = {a for e in own if e.case.kind == kind for a in e.arguments}
        accepted = {a for e in own if e.refusal is None for a in e.arguments}
        arguments = parameters_of(getattr(result_class, name)) - (passed & accepted)
        missing += [f"{name}({argument}=)" for argument in sorted(arguments)]
        if all(e.refusal for e in own):
            missing.append(name)
    assert not missing, f"Enter {missing}: see __init__.py."


@pytest.mark.parametrize("kind", KINDS)
def test_every_option_is_checked(entries, kind):
    in_cases = {"formula", "data", "loss", "losses", "interactions"}
    entered = {
        e.name
        for e in entries
        if e.is_option and e.case.kind == kind and e.refusal is None
    }
    options = parameters_of(KINDS[kind][0])
    missing = sorted(options.difference(in_cases, entered, *EXTRAS.values()))
    assert not missing, f"Enter the options {missing}: see __init__.py."
