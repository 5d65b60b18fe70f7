"""Runs the tutorials, and makes docs/pictures.md from the cell that each tags "picture". Run: make pictures"""

import base64
import io
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

DOCS = Path(__file__).parent
PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000)"  # MB, on Linux
HEAD = """# The tutorials in pictures

One result of each notebook. `make lab` opens them with live panels, and `make pictures` makes this page.
"""


def section(path: Path) -> str:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(PEAK))
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    print(f"{path.name}: at most {notebook.cells[-1].outputs[0].text.strip()} MB", flush=True)

    (cell,) = (cell for cell in notebook.cells if "picture" in cell.metadata.get("tags", ()))
    png = next(output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {}))
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "pictures" / f"{path.stem}.png", optimize=True)

    heading, opening = notebook.cells[0].source.split("\n\n")[:2]
    title, opening = heading.removeprefix("# "), re.sub(r"(?<=[.?])\s+[^.?]*:$", "", opening)
    link = f"[Open the notebook](../tutorials/{path.name})"
    return f"\n## {title}\n\n{opening}\n{link}.\n\n![{title}](pictures/{path.stem}.png)\n"


if __name__ == "__main__":
    sections = [section(path) for path in sorted(DOCS.parent.glob("tutorials/*.ipynb"))]
    (DOCS / "pictures.md").write_text(HEAD + "".join(sections), encoding="utf-8")
