"""The decorators that enter a check, and run it on each result. See `__init__.py`."""

import inspect
import re
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps

import pandas as pd
import pytest

from contract.cases import CASES, KINDS, Case, quietly
from largemargin import InputError

# What a refusal's message must mention, for each feature that can cause one.
CAUSES = {
    "several_classes": "two classes|several classes",
    "class_weighted": "class.weight",
    "clustered": "cluster|groups",
    "weighted": "weights",
    "imputed": "imput",
    "curves": "curve",
    "pairs": "interaction|one variable",
    "lasso": "lasso|l1_ratio",
    "kernel": "kernel",
    "recalibrated": "recalibrat",
    "no_rows": "rows=False",
}


@dataclass(frozen=True)
class Entry:
    """One check of one member or option, on one result."""

    name: str
    is_option: bool
    arguments: frozenset[str]
    case: Case
    # A pattern for the message if this result must refuse, and otherwise None.
    refusal: str | None


ENTRIES: list[Entry] = []


def parameters_of(function):
    """The named parameters of a method or entry point. A property has none."""
    if not callable(function):
        return set()
    found = inspect.signature(function).parameters.values()
    return {p.name for p in found if "VAR" not in p.kind.name} - {"self"}


def check(members, arguments="", *, on="True", refused="False", says=None, fails=None):
    """Enter a check of some methods or properties, which passes these `arguments`."""
    return _decorator(members, False, arguments, on, refused, says, fails or {})


def option(names, *, on="plain", refused="False", says=None, fails=None):
    """Enter a check of some options of the entry points."""
    return _decorator(names, True, "", on, refused, says, fails or {})


def _decorator(names, is_option, arguments, on, refused, says, fails):
    runs = []
    for case in (case for case in CASES if case.has(on)):
        entry_point, kind = KINDS[case.kind]
        offered = parameters_of(entry_point) if is_option else dir(kind)
        refusal = _refusal(case, refused, says) if case.has(refused) else None
        marks = [pytest.mark.xdist_group(case.name)] + [
            pytest.mark.xfail(reason=fault, strict=True)
            for condition, fault in fails.items()
            if case.has(condition)
        ]
        for name in (name for name in names.split() if name in offered):
            entry = Entry(name, is_option, frozenset(arguments.split()), case, refusal)
            label = f"{name}-{case.name.replace(' ', '+')}"
            ENTRIES.append(entry)
            runs.append(pytest.param(entry, id=label, marks=marks))
    assert runs, f"No result has {names!r} where {on!r} holds."

    def decorate(function):
        @pytest.mark.parametrize("entry", runs)
        def test(entry):
            _run(function, entry)

        test.__doc__ = function.__doc__
        return test

    return decorate


def _refusal(case, refused, says):
    named = case.features & set(re.findall(r"(?<!not )\b\w+", refused))
    patterns = [CAUSES[cause] for cause in named & set(CAUSES)] + [says] * bool(says)
    assert patterns, f"Pass says=, since {refused!r} has no cause for {case.name!r}."
    return "|".join(patterns)


@dataclass
class _Calls:
    """What a check did with the member or option that it entered."""

    passed: list[set[str]] = field(default_factory=list)
    raised: list[InputError] = field(default_factory=list)
    # Calls that the package makes itself, inside the check's own, do not count.
    depth: int = 0


def _run(function, entry):
    case = entry.case
    given = {"case": case, "result": case.result, "name": entry.name}
    wanted = {name: given[name] for name in inspect.signature(function).parameters}
    owner, member = KINDS[case.kind][1], entry.name
    needed = entry.arguments & parameters_of(getattr(owner, member, None))
    if entry.is_option:
        owner, member, needed = Case, "refit", {entry.name}
    with _watching(owner, member, case) as calls:
        if entry.refusal is None:
            quietly(function, **wanted)
            assert calls.passed, f"The check never used {member}."
            missing = needed - set().union(*calls.passed)
            assert not missing, f"The check never passed {missing} to {member}."
        else:
            with pytest.raises(InputError, match=entry.refusal) as refusal:
                quietly(function, **wanted)
            assert refusal.value in calls.raised, f"It was not {member} that refused."


@contextmanager
def _watching(owner, member, case):
    """Record the calls of a method, or the reads of a property."""
    calls, original = _Calls(), inspect.getattr_static(owner, member)
    method = original if callable(original) else lambda self: original.__get__(self)

    @wraps(method)
    def watched(self, *args, **options):
        if not calls.depth:
            bound = inspect.signature(method).bind(self, *args, **options)
            calls.passed.append({*bound.arguments, *options})
        calls.depth += 1
        try:
            found = method(self, *args, **options)
            is_table = isinstance(found, pd.DataFrame | pd.Series)
            is_first = len(calls.passed) == calls.depth == 1
            if is_table and is_first and self is case.result and case.has("loaded"):
                before = method(case.unsaved, *args, **options)
                pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(before))
        except InputError as error:
            calls.raised.append(error)
            raise
        finally:
            calls.depth -= 1
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            owner, member, watched if callable(original) else property(watched)
        )
        yield calls
