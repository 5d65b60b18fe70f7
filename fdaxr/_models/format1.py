"""Files of format 1, brought up to date. They keep their numbers, so each default is spelled out as it then was."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._curves.specs import BSpline
from .._curves.storage import Saved


def _bases(spec: Any) -> dict[str, Any]:
    penalty = min(getattr(spec, "degree", 2), 2)
    return {"basis": spec, "penalty": penalty, "mean_basis": spec, "mean_penalty": penalty}


def upgraded(saved: Saved, resolved: Mapping[str, Any]) -> Saved:
    options, estimates = dict(saved.options), {name: dict(stage) for name, stage in saved.estimates.items()}
    for name, stage in saved.estimates.items():
        prefix, _, kind = name.rpartition(".")
        if kind in ("covariance", "extension", "joint"):
            estimates[name]["format1"] = True
        if kind == "covariance" and prefix.startswith("variable"):  # the reconstruction of a predictor
            estimates[f"{prefix}.bases"] = _bases(BSpline(len(stage["mean"])))
    if saved.kind == "smooth":
        estimates["basis"] = {"basis": resolved["basis"], "penalty": options["penalty"]}
    elif saved.kind in ("fpca", "flr"):
        options |= {"penalty": None, "method": resolved["method"], "n_components": resolved["n_components"]}
        specs = (
            {"": resolved["basis"]} if saved.kind == "fpca" else dict(zip(("x.", "y."), resolved["basis"], strict=True))
        )
        estimates |= {f"{prefix}bases": _bases(spec) for prefix, spec in specs.items() if spec is not None}
    elif saved.kind == "pffr":
        options["lam"] = resolved["lam"]
        estimates["bases"] = {"basis": resolved["basis"], "penalty": resolved["penalty"], "missed": {}}
    else:
        options |= {"penalty": None, "predictor_penalty": None}
        estimates |= {name: {"basis": spec, "penalty": 2} for name, spec in resolved.items() if spec is not None}
    return replace(saved, options=options, estimates=estimates, resolved=None)
