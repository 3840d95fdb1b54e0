"""Sphinx settings. Build with `make docs`."""

import shutil
from pathlib import Path

import largemargin

project = "largemargin"
author = "The largemargin developers"
release = largemargin.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["conf.py", "check_docstrings.py"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_show_copyright = False
html_show_sourcelink = False

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_execution_in_temp = True
# Progress bars go there. Warnings are repeated in each summary's notes.
nb_output_stderr = "remove"

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Sphinx reads only below this folder.
_copies = Path(__file__).parent / "vignettes"
shutil.rmtree(_copies, ignore_errors=True)
shutil.copytree(
    _copies.parents[1] / "vignettes",
    _copies,
    ignore=lambda _, names: [
        name for name in names if not (name[0].isdigit() and name.endswith(".py"))
    ],
)
