"""The most work that Python's backtracking matcher could do on a regular expression.

At each start in a text, the matcher tries the pattern's choices in turn. A repeat of
one character has as many choices as the longest run of that character in the texts,
and the choices of items in a row multiply. What has no such bound counts as infinite.
"""

import math
import re
from collections.abc import Sequence

# The parser that re itself uses: another could read a pattern otherwise.
from re import _compiler, _parser  # type: ignore[attr-defined]
from typing import Any

_ONE_CHARACTER = {"LITERAL", "NOT_LITERAL", "ANY", "IN"}
_REPEATS = {"MAX_REPEAT", "MIN_REPEAT", "POSSESSIVE_REPEAT"}


def most_steps(pattern: str, flags: int, texts: Sequence[str]) -> float:
    """A bound on the steps of searching each of the `texts` for all matches."""
    parsed, joined = _parser.parse(pattern, flags), "\n".join(texts)
    longest = max(map(len, texts), default=0)
    choices = [_choices(item, parsed, joined, longest) for item in parsed]
    if choices and str(parsed[-1][0]) in _REPEATS:
        # Once a last repeat has enough characters, the match is over.
        choices[-1] = min(choices[-1], parsed[-1][1][0] + 1 + _branches(parsed[-1]))
    return (len(joined) + 1) * (len(pattern) + 1) * math.prod(choices)


def _branches(repeat: Any) -> float:
    """0 for a repeat of one character, which has no choices within it."""
    body = repeat[1][2]
    return 0 if len(body) == 1 and str(body[0][0]) in _ONE_CHARACTER else math.inf


def _choices(item: Any, whole: Any, text: str, longest: int) -> float:
    """How many ways there can be to match one item at one place."""

    def of_sequence(items: Any) -> float:
        return math.prod(_choices(each, whole, text, longest) for each in items)

    operation, argument = str(item[0]), item[1]
    if operation in _ONE_CHARACTER or operation == "AT":
        return 1.0
    if operation == "BRANCH":
        return sum(map(of_sequence, argument[1]))
    if operation in ("ASSERT", "ASSERT_NOT"):
        return of_sequence(argument[1])
    # A group's own flags would change what its repeats match.
    if operation == "SUBPATTERN" and not any(argument[1:3]):
        return of_sequence(argument[3])
    if operation in _REPEATS:
        _, most, body = argument
        if not _branches(item):
            return 1.0 + min(most, longest, _longest_run(body, whole, text))
        if most <= 1:
            return 1.0 + of_sequence(body)
    return math.inf


def _longest_run(character: Any, whole: Any, text: str) -> int:
    repeat = (_parser.MAX_REPEAT, (1, _parser.MAXREPEAT, character))
    runs: re.Pattern[str] = _compiler.compile(_parser.SubPattern(whole.state, [repeat]))
    return max((run.end() - run.start() for run in runs.finditer(text)), default=0)
