"""The rows of a summary that describe a varying smoother."""

from __future__ import annotations

import numpy as np

from ..._curves import checks, specs
from ..._curves.checks import plural
from ..summary import Rows, describe_data, figure
from .line import asked_count
from .model import VaryingModel

_BY_CV = "by five-fold cross-validation"


def _describe_volume(model: VaryingModel) -> str:
    layout = model.curves.layout
    shape = " × ".join(f"{size} {dim}" for dim, size in zip(layout.dims, layout.shape, strict=True))
    return f"{shape}, with {plural(int(model.separate.valid.sum()), 'location')} in the mask"


def _tuning_rows(model: VaryingModel) -> Rows:
    record, options = model.record, model.options
    with np.errstate(over="ignore"):
        rows = [("λ_t", f"{figure(np.exp(record.log_lam_t))}, {'by REML' if options.lam_t is None else 'given'}")]
        if record.log_lam_s is not None:
            how = "given" if options.log_lam_s is not None else "by REML" if options.is_tensor else _BY_CV
            rows.append(("λ_s", f"{figure(np.exp(record.log_lam_s))}, {how}"))
    if record.count:
        asked = asked_count(options)
        if asked is None:
            how = _BY_CV
        else:
            how = "as asked" if checks.is_whole(asked) else f"to explain {100 * asked:g}% of the variance"
        rows.append(("Components", f"{record.count}, {how}"))
    if record.choices.whitener is not None:
        rows.append(("Precision", f"{plural(record.choices.whitener.bands, 'band')} beside its diagonal"))
    return rows


def rows_of(model: VaryingModel) -> Rows:
    record, axis, t = model.record, model.axis, model.by_location.points
    along_t, along_s = record.choices.along_t, record.choices.along_s
    used = plural(len(t), "curve") + ("" if model.clusters is None else f" in {plural(model.units, 'cluster')}")
    rows = [
        ("Data", _describe_volume(model) if model.options.predictor is None else describe_data(model.curves)),
        ("Predictor", f"{axis.name} from {axis.show(t.min())} to {axis.show(t.max())}, {used}"),
        ("Method", model.options.method),
        ("Predictor's basis", specs.describe_basis(along_t.basis, record.t_basis)),
        ("Predictor's penalty", specs.describe_penalty(along_t.penalty)),
    ]
    if along_s is not None:
        rows.append(("Basis", specs.describe_basis(along_s.basis, model.basis)))
        rows.append(("Penalty", specs.describe_penalty(along_s.penalty)))
    rows += [*_tuning_rows(model), ("Pointwise df", figure(record.df, 3))]
    return rows if model.by_location.lazy else [*rows, ("R²", figure(model.r2, 3))]
