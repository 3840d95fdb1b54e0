"""Hold every public function, and every method of a result, to numpydoc's rules."""

import inspect
import sys

from numpydoc.validate import validate

import largemargin
from largemargin import studies

# No extended summary or See Also is required, and a summary starts on the first line
# and may be a noun phrase. Parameters are grouped by their meaning, and may share a
# type.
IGNORED = {"ES01", "SA01", "GL01", "SS05", "PR03", "PR04"}
RESULTS = "SelectionResult AveragedResult ClassifierFit Threshold Summary Scorecard"


def public_paths() -> list[str]:
    paths = []
    for module in (largemargin, studies):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value):
                paths.append(path)
            elif inspect.isclass(value) and (
                module is studies or name in RESULTS.split()
            ):
                paths += [
                    f"{path}.{member}"
                    for member, method in inspect.getmembers(value, inspect.isfunction)
                    if member[0] != "_" and method.__module__.startswith("largemargin")
                ]
    return paths


if __name__ == "__main__":
    faults = [
        f"{path}: {code} {message}"
        for path in public_paths()
        for code, message in validate(path)["errors"]
        if code not in IGNORED
    ]
    sys.exit("\n".join(faults) or None)
