"""Every tutorial runs without a network, an error or a warning, and leaves nothing behind."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def code_cells(path):
    return [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_is_stored_without_outputs(path):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells(path))


def test_the_first_tour_holds_the_example_of_the_readme():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    tour = "\n".join("".join(cell["source"]) for cell in code_cells(TUTORIALS[0]))
    assert [line for line in example.splitlines() if line.partition("#")[0].strip() not in tour] == []


@pytest.mark.notebook
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_runs(path, tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    folder = tmp_path / "empty"
    folder.mkdir()
    monkeypatch.setenv("FDAXR_DATA", str(folder))  # so that the optional sections download nothing
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))  # so that the kernel is this environment's
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)

    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": str(folder)}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    for cell in notebook.cells:  # the tag marks a cell whose warning the text explains
        errors = [output.text for output in cell.get("outputs", []) if output.get("name") == "stderr"]
        assert ["FdaxrWarning" in text for text in errors] == [True] * ("warns" in cell.metadata.get("tags", ())), (
            errors
        )
    assert any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in outputs), "no panel"
    assert list(folder.iterdir()) == []


SLOW_WORK = """
import time
from fdaxr import _notices
_notices._PATIENCE = 0
for _ in _notices.progress(range(3), "Working"):
    time.sleep(0.15)
"""


def test_a_progress_bar_stays_out_of_logs():
    done = subprocess.run([sys.executable, "-c", SLOW_WORK], capture_output=True, text=True, check=True)
    assert done.stdout + done.stderr == ""


@pytest.mark.notebook
def test_a_progress_bar_shows_in_a_notebook_but_is_not_saved(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    notebook, shown = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SLOW_WORK)]), []

    class Watching(NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *rest)

    Watching(notebook, timeout=60).execute()
    assert any("Working" in text and "2/3" in text for text in shown)
    assert [output for output in notebook.cells[0].outputs if output.get("data") or output.get("text")] == []
