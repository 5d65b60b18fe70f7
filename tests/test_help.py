"""What shift-tab shows."""

import inspect
import re
import typing

import pytest

import fdaxr
from fdaxr._panels import Panel
from fdaxr._storage.kinds import KINDS


def public():
    found = {"Panel": Panel}
    for module in (fdaxr, fdaxr.datasets, fdaxr.simulate):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, own in list(found.items()):
        ours = [base for base in getattr(own, "__mro__", ()) if base.__module__.startswith("fdaxr")]
        for member in {member for base in ours for member in vars(base) if not member.startswith("_")}:
            found[f"{name}.{member}"] = getattr(own, member)
    return {name: own for name, own in sorted(found.items()) if callable(own) or isinstance(own, property)}


PUBLIC = public()


def section(own, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(own), re.S | re.M)
    return found[1] if found else ""


def parameters(own):
    if isinstance(own, property) or (isinstance(own, type) and not hasattr(own, "__post_init__")):
        return set()  # users build only the bases and the penalties
    names = set(inspect.signature(own).parameters) - {"self"}
    if "changes" in names:
        (options,) = typing.get_args(typing.get_type_hints(own)["changes"])
        return set(options.__annotations__)
    return names


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_result_is_described(name):
    own = PUBLIC[name]
    assert len(inspect.getdoc(own) or "") > 15
    entries = re.findall(r"^(\w[\w, ]*)\n    \S", section(own, "Parameters"), re.M)
    assert {part for entry in entries for part in entry.split(", ")} == parameters(own)
    if inspect.isfunction(own) and own.__annotations__["return"] != "None":
        assert section(own, "Returns").strip()


@pytest.mark.parametrize("name", KINDS)
def test_refit_takes_the_options_of_the_call(name):
    call = getattr(fdaxr, name)
    options = {key for key, own in inspect.signature(call).parameters.items() if own.kind is own.KEYWORD_ONLY}
    assert parameters(getattr(fdaxr, call.__annotations__["return"]).refit) == options - {"x_dim"}
