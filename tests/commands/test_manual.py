"""The manual builds, and its Python runs."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.processes import ROOT

PAGES = [
    p for p in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")) if "```python" in p.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_python_of_a_page_runs(page):
    Path("page.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    )
    assert runpy.run_path("page.py")


def test_the_notebook_runs_with_progress_bars_and_figures():
    notebook = nbformat.read(ROOT / "docs/tutorials/first_agent.ipynb", 4)
    NotebookClient(notebook, timeout=300).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 4
    assert any("100%" in data.get("text/plain", "") for data in shown)


def test_the_manual_builds_and_a_broken_link_stops_it():
    shutil.copytree(ROOT / "docs", "docs")
    shutil.copy(ROOT / "mkdocs.yml", ".")
    command = [sys.executable, "-m", "mkdocs", "build"]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "Brette and Gerstner" in Path("build/manual/reference.html").read_text()
    Path("docs/reference.md").write_text("[a link](results.md#nowhere)")
    assert subprocess.run(command, capture_output=True).returncode != 0


def test_the_files_that_the_readme_links_and_the_manual_names_exist():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        named = re.findall(
            r"\b((?:docs|examples|conf|tests)/[\w/]+\.(?:md|png|gif|py|yaml))", page.read_text()
        )
        assert not [name for name in named if not (ROOT / name).exists()], page
