"""What importing costs, which way imports point, and what is documented."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import largemargin
from largemargin import datasets, estimator, studies

# A module may import from its own layer and from those before it.
LAYERS = [
    *["exceptions", "runtime", "datasets", "losses", "design", "solvers", "evaluation"],
    *[
        "fitting",
        "procedures",
        "options",
        "records",
        "effects",
        "tables",
        "monitoring",
        "export",
        "plots",
        "studies",
    ],
    *["report", "storage", "results", "api", "estimator", "__init__"],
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


def test_no_imports_form_a_circle():
    """Those inside functions and under TYPE_CHECKING count too."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {
        module: {n if n in paths else n.rpartition(".")[0] for n in imported_by(path)}
        for module, path in paths.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("largemargin.records.fitted") < order.index("largemargin.api")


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
