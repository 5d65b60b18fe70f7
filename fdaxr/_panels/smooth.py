"""The panel of `smooth`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._curves.specs import BSpline, Difference, Fourier, Operator, Spaced
from .._plots import panes
from .._plots.marks import GREY, INK, RED, Lines, Pane, Points, Rule, Scale
from . import controls as make
from .code import call

_LOG10 = np.log(10)


def _kind(spec: Any) -> str:
    return "Fourier" if isinstance(spec, Fourier) else "periodic B-spline" if spec.periodic else "B-spline"


class View:
    def __init__(self, fit: Any) -> None:
        self.first, curves = fit, fit._curves
        self._rule = fit._rule if isinstance(fit._rule, str) else "auto"
        self._criterion = "reml" if self._rule == "auto" else self._rule
        self._period = fit._basis.width if fit._basis.periodic else None
        self.controls = {
            "lam": make.log_slider("λ"),
            "auto": make.button(f"Automatic λ ({self._criterion.upper()})"),
            "adaptive": make.switch("adaptive λ(t)"),
            "basis": make.int_slider("basis size", 4, max(min(len(curves.distinct), 150), 10)),
            "basis_kind": make.menu("basis", ["B-spline", "periodic B-spline", "Fourier"]),
            "penalty": make.int_slider("penalty order", 1, 4),
            "curve": make.picker("curve", curves.layout.size, curves.layout.label),
            "deriv": make.menu("derivative", [0, 1, 2]),
            "band": make.menu("95% band", ["total", "bayes", "delta", "conditional", "none"]),
        }
        if not curves.sample.lazy:  # open on a curve that could be fitted
            self.controls["curve"].value = int(np.argmax(~np.isnan(fit._solved[:, 0])))

    def _basis(self, fit: Any, size: int, order: int) -> Any:
        kind, spec = self.controls["basis_kind"].value, fit._spec
        if kind == "Fourier":
            return Fourier(size, self._period)
        if kind != _kind(spec):
            periodic, start = kind != "B-spline", fit._basis.start
            ends = fit._curves.axis.decode(np.array([start, start + (self._period or 0)]))
            spec = BSpline(size, periodic=periodic, domain=tuple(ends) if periodic and self._period else None)
        degree = max(spec.degree, order)
        knots = spec.knots if isinstance(spec.knots, str) or size == fit._basis.size else "even"
        return make.shortest(
            replace(spec, n=max(size, degree + 1) if isinstance(knots, str) else None, degree=degree, knots=knots)
        )

    def changes(self, moved: str, fit: Any) -> dict[str, Any]:
        value: dict[str, Any] = {name: getattr(control, "value", None) for name, control in self.controls.items()}
        penalty = fit._resolved.penalty
        if moved == "lam":
            return {"lam": value["lam"], "adaptive": False}
        if moved == "auto":
            return {"lam": self._rule}
        if moved == "adaptive":
            shared = value["adaptive"] or self.first._options["shared"]
            knots = self.first._options["adaptive"] if self.first._psi else True
            return {"adaptive": knots if value["adaptive"] else False, "lam": self._rule, "shared": shared}
        if moved not in ("basis", "basis_kind", "penalty"):
            return {}
        if isinstance(penalty, Operator):
            return {"basis": self._basis(fit, value["basis"], max(penalty.coefficients))}
        differences = isinstance(penalty, Difference) and value["basis_kind"] != "Fourier"
        changes = {"penalty": Difference(value["penalty"]) if differences else value["penalty"]}
        if isinstance(penalty, Spaced) and value["basis_kind"] == "B-spline":
            changes = {"penalty": replace(penalty, order=value["penalty"])}
        changes["basis"] = self._basis(fit, value["basis"], 0 if differences else value["penalty"])
        if changes["penalty"] == penalty == 2 and fit._curves.support.even and fit._options["penalty"] is None:
            return {"basis": changes["basis"]}
        # A λ means nothing under another penalty.
        return changes if changes["penalty"] == penalty else {**changes, "lam": self._rule}

    def sync(self, fit: Any, moved: str | None) -> None:
        c, penalty = self.controls, fit._resolved.penalty
        if fit._psi is None:
            lam = float(np.exp(np.clip(np.nan_to_num(fit._own_log_lam(c["curve"].value)), -690, 690)))
            grid = None if moved == "lam" else fit._profile(c["curve"].value, self._criterion)[0] / _LOG10
            make.place(
                c["lam"],
                max(lam, 10 ** c["lam"].min) if lam < 1e-290 else lam,
                *(() if grid is None else grid[[0, -1]]),
            )
        c["adaptive"].value, c["basis_kind"].value = fit._psi is not None, _kind(fit._spec)
        make.place(c["basis"], fit._basis.size)
        if not isinstance(penalty, Operator):
            make.place(c["penalty"], getattr(penalty, "order", penalty))
        for name in ("lam", "auto"):
            make.visible(c[name], fit._psi is None)
        make.visible(c["penalty"], not isinstance(penalty, Operator))
        make.visible(c["curve"], fit._curves.layout.size > 1)

    def holds(self, moved: str) -> bool:
        return moved in ("lam", "auto", "band")

    def panes(self, fit: Any) -> list[Pane]:
        row, band = self.controls["curve"].value, self.controls["band"].value
        main = fit._shown(np.array([row]), self.controls["deriv"].value, None if band == "none" else band)
        if fit._psi is not None:
            middle = panes.curves("Adaptive λ", fit.log_lam(), fit._curves.dim)
        else:
            log_lam, score, best = fit._profile(row, self._criterion)
            x, y, here = (
                log_lam / _LOG10,
                np.log10(1 + score - score.min()),
                np.clip(fit._own_log_lam(row), *log_lam[[0, -1]]) / _LOG10,
            )
            marks = [
                Lines(x, y, color=INK, width=1.2, still=True),
                Rule(x=best / _LOG10, color=GREY, label="automatic", still=True),
                Points(np.array(here), np.array(np.interp(here, x, y)), 7, color=RED),
            ]
            middle = Pane(self._criterion.upper(), Scale("log₁₀ λ"), Scale("log₁₀(1 + excess over minimum)"), marks)
        x, residuals = fit._residuals_of(row)
        zero = [Rule(y=0, color=GREY, still=True)]
        return [main, middle, panes.scatter("Residuals", x, residuals, main.x, Scale(), zero)]

    def status(self, fit: Any) -> str:
        row = self.controls["curve"].value
        df, r2 = fit._figures(row)
        how = "automatic" if isinstance(fit._rule, str) else "set by hand"
        text = f"λ {how} · df {df:.2f} · R² {r2:.3f}"
        if fit._psi is not None:
            return text
        log_lam, score, _ = fit._profile(row, self._criterion)
        excess = np.interp(fit._own_log_lam(row), log_lam, score) - score.min()
        return f"{text} · {self._criterion.upper()} {excess:.1f} above its minimum"

    def code(self, fit: Any) -> str:
        defaults = {"lam": "auto", "shared": True, "adaptive": False}
        options = {k: v for k, v in fit._options.items() if hasattr(v, "dims") or v != defaults.get(k)}
        return call("da", "smooth", {"dim": fit._curves.dim}, options)
