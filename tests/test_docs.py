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


def test_the_api_pages_hold_every_public_name():
    text = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/api/*.rst"))
    documented = set(re.findall(r"\.\. auto\w+:: (?:fdaxr\.)?(\w+)\n", text))
    assert documented == set(fdaxr.__all__) - {"__version__"}


def test_every_tutorial_has_its_picture():
    shown = re.findall(r"\(pictures/(.*)\.png\)", PAGES["pictures.md"].read_text(encoding="utf-8"))
    assert shown == sorted(path.stem for path in ROOT.glob("tutorials/*.ipynb"))
