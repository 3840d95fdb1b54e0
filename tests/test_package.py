"""What importing costs, which way imports point, and what is documented."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import largemargin
from largemargin import datasets, estimator, studies

# A module may import from its own layer and from those before it.
LAYERS = [
    *["version", "arrays", "exceptions", "checks", "streams", "limits", "parallel"],
    *["datasets", "losses", "loss_input", "design", "solvers", "selection", "display"],
    *["settings", "results", "pipeline", "api", "studies", "estimator", "__init__"],
]
ROOT = Path(largemargin.__file__).parent


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_and_only_design_knows_formulaic():
    for path in ROOT.rglob("*.py"):
        layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for package, *inner in (name.split(".") for name in imported_by(path)):
            assert package != "formulaic" or layer == "design", path
            if package == "largemargin":
                assert LAYERS.index(inner[0]) <= LAYERS.index(layer), (path, inner)


def test_importing_and_fitting_load_no_heavy_library():
    code = (
        "import sys, largemargin as lm\n"
        "lm.select_classifier('selector ~ .', lm.datasets.load_liver())\n"
        "print({'matplotlib', 'statsmodels', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"


@pytest.mark.parametrize("module", [largemargin, datasets, studies, estimator])
def test_public_names_have_an_example(module):
    public = [getattr(module, name) for name in module.__all__]
    for each in filter(callable, public):
        assert ">>>" in inspect.getdoc(each), each
