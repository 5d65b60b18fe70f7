"""Everything that a user reads is run."""

import re
import warnings
from pathlib import Path

import pytest

import fdaxr

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(name):
    return re.findall(r"```python\n(.*?)```", PAGES[name].read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in examples(name):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fdaxr.FdaxrWarning)
            exec(code, names)
        lines = code.splitlines()
        assert [own.lineno for own in caught] == [k for k, line in enumerate(lines, 1) if "# warns" in line]
    assert names["fdaxr"] is fdaxr


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[name].read_text(encoding="utf-8"))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    text = PAGES["reference.md"].read_text(encoding="utf-8")
    names = {*fdaxr.__all__, *fdaxr.datasets.__all__, *fdaxr.simulate.__all__}
    for own in (getattr(fdaxr, name) for name in fdaxr.__all__):
        names |= set(dir(own)) if isinstance(own, type) and own.__name__.endswith("Fit") else set()
    assert [name for name in sorted(names) if not name.startswith("_") and not re.search(rf"\b{name}\b", text)] == []
