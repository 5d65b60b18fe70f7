import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fdaxr

ROOT = Path(fdaxr.__file__).parent
# From the bottom up, each with the libraries that it adds to those below.
LAYERS = {
    "_core": {"numpy", "scipy", "threadpoolctl"},
    "_version": set(),
    "_notices": {"tqdm", "IPython"},
    "_curves": {"xarray", "pandas", "cftime", "dask"},
    "_formulas": set(),
    "_tables": {"pyarrow"},
    "_methods": set(),
    "_storage": {"h5netcdf", "h5py"},
    "_plots": {"matplotlib"},
    "_panels": {"ipywidgets", "traitlets", "anywidget", "isal"},
    "_compare": set(),
    "_look": set(),
    "_dispatch": set(),
    "_accessor": set(),
    "simulate": set(),
    "datasets": {"pooch", "rdata"},
}
OWN_LAYER_ONLY = {"matplotlib": {"_plots", "_panels"}, "ipywidgets": {"_panels"}, "h5netcdf": {"_storage"}}
# The only ways up: file, function, layer.
UPWARDS = [
    ("_methods/fit.py", "_plot", "_plots"),
    ("_methods/fit.py", "explore", "_panels"),
    ("_methods/fit.py", "save", "_storage"),
]
METHODS = sorted(path.parent.name for path in ROOT.glob("_methods/*/fit.py"))


def imports(node, package, within=None):
    """Each import as (function or None, module), wherever it stands. Those for annotations alone never run."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from ((within, tuple(alias.name.split("."))) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else ()
        module = (*base, *filter(None, (node.module or "").split(".")))
        yield from ((within, (*module, alias.name)) for alias in node.names)
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
        yield within, (ast.unparse(node),)  # no layer allows a name that cannot be read here
    for child in ast.iter_child_nodes(node):
        yield from imports(child, package, node.name if isinstance(node, ast.FunctionDef) else within)


def imports_of(path):
    return imports(ast.parse(path.read_text(encoding="utf-8")), path.relative_to(ROOT).parts[:-1])


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_down_only(layer):
    below = list(LAYERS)[: list(LAYERS).index(layer) + 1]
    allowed = {*below, *sys.stdlib_module_names}.union(*(LAYERS[name] for name in below))
    allowed -= {library for library, layers in OWN_LAYER_ONLY.items() if layer not in layers}
    files = [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")]
    assert files
    found = [
        (path.relative_to(ROOT).as_posix(), within, module[0])
        for path in files
        for within, module in imports_of(path)
        if module[0] not in allowed
    ]
    assert found == (UPWARDS if layer == "_methods" else [])


def test_no_modules_import_each_other():
    paths = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}
    needs = {
        name: {
            own for within, module in imports_of(path) if not within for own in (module, module[:-1]) if own in paths
        }
        for name, path in paths.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_same_parts(method):
    names = {path.stem for path in (ROOT / "_methods" / method).iterdir()}
    if method == "pfr":  # it is pffr with one point
        names |= {path.stem for path in (ROOT / "_methods" / "pffr").iterdir()}
    assert names >= {"options", "estimate", "record", "remarks", "model", "checks", "fit"}
    assert (ROOT / "_plots" / f"{method}.py").exists()
    assert (ROOT / "_panels" / f"{method}.py").exists()


def test_there_is_one_predict_and_one_band():
    fits = [getattr(fdaxr, name) for name in fdaxr.__all__ if name.endswith("Fit")]
    assert len({(fit.predict, fit.band) for fit in fits}) == 1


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
