"""The examples of the README and the docs run, and print what they are said to."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_readme_shows_the_real_output_of_its_examples(capsys):
    (output,) = blocks("README.md", "text")
    exec("".join(blocks("README.md", "python")), {})
    assert capsys.readouterr().out == output


def test_the_example_on_the_front_page_runs():
    variables = {}
    exec(blocks("docs/index.md", "python")[0], variables)
    assert variables["result"].nobs == 683


def test_the_demo_prints_a_selection_and_saves_its_plot(capsys, tmp_path):
    runpy.run_path(str(ROOT / "vignettes" / "demo.py"))
    assert "Selected" in capsys.readouterr().out
    assert (tmp_path / "boundaries.png").read_bytes().startswith(b"\x89PNG")
