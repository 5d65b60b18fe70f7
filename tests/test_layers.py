import ast
import subprocess
import sys
from pathlib import Path

import pytest

import fdaxr

ROOT = Path(fdaxr.__file__).parent
# From the bottom up, each with the libraries that it adds to those below.
LAYERS = {
    "_core": {"numpy", "scipy"},
    "_version": set(),
    "_notices": {"tqdm", "IPython"},
    "_curves": {"xarray", "pandas", "cftime", "dask"},
    "_plots": {"matplotlib"},
    "_panels": {"ipywidgets"},
    "_models": set(),
    "_accessor": set(),
    "simulate": set(),
    "datasets": set(),
}
OWN_LAYER_ONLY = {"matplotlib": {"_plots", "_panels"}, "ipywidgets": {"_panels"}}


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from ((*base, *filter(None, (node.module or "").split(".")), alias.name)[0] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_down_only(layer):
    below = list(LAYERS)[: list(LAYERS).index(layer) + 1]
    allowed = {*below, *sys.stdlib_module_names}.union(*(LAYERS[name] for name in below))
    allowed -= {library for library, layers in OWN_LAYER_ONLY.items() if layer not in layers}
    files = [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")]
    assert files
    assert [(path.name, name) for path in files for name in imports(path) if name not in allowed] == []


def test_every_module_has_a_layer():
    assert {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")} == {*LAYERS, "__init__"}


def test_importing_loads_no_heavy_library_and_changes_no_setting():
    code = """
import sys, warnings, numpy, xarray
state = lambda: (dict(xarray.get_options()), numpy.geterr(), list(warnings.filters))
before = state()
import fdaxr
assert state() == before
assert not {"matplotlib", "ipywidgets", "dask", "h5py"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
