"""Everything that fits report, to show that a change of the code changes no result.

    PYTHONPATH=tests python -m benchmarks.record write FILE     # before the change
    PYTHONPATH=tests python -m benchmarks.record check FILE     # after it

Further arguments pick the cases whose names hold them. The file is a pickle, so check only your own.
"""

import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import ipywidgets as widgets
import matplotlib
import numpy as np
import xarray as xr
from fits import FITS, data, volume
from helpers import padded, with_gaps

import fdaxr

matplotlib.use("Agg")
from matplotlib import pyplot

WHOLE, GAPPY = data(), data(gaps=0.1)
RAGGED = xr.Dataset({"y": padded(with_gaps(WHOLE.y, 0.3)), "x": WHOLE.x})
RAGGED["t"] = RAGGED.t + 0.02 * np.sin(7.0 * RAGGED.curve)
SHAPES = {
    "dense": WHOLE,
    "gappy": GAPPY,
    "ragged": RAGGED,
    "chunked": WHOLE.chunk(curve=7),
    "uneven": GAPPY.assign_coords(t=GAPPY.t**3, age=np.exp(4 * GAPPY.age)),
}
METHODS = ("separate", "2s-fpc", "tp-ols", "tp-ols-adapt", "tp-gls-adapt")
PLOTS = {
    "FPCAFit": ("components", "mean", "design", "covariance", "scree", "scores", "subjects"),
    "FLRFit": ("beta", "r2", "subjects"),
    "PFFRFit": ("effects", "residuals"),
    "VaryingSmootherFit": ("fits", "data", "surface", "df", "trajectories"),
}
KINDS = {"SmoothFit": ("bayes", "delta", "conditional"), "PFFRFit": ("bayes",)}


def cases():
    d, sparse = GAPPY.assign(w=GAPPY.age**2 + GAPPY.curve % 3, u=WHOLE.x.rename(s="t")), WHOLE.x.pipe(with_gaps, 0.5)
    dated = d.assign_coords(t=np.datetime64("2020-01-01") + np.arange(16) * np.timedelta64(36, "h"))
    long = data(n=3, m=1500)
    formulas = [
        "te(age, w, basis=4) + c(group) + c(s(w))",
        "group * age - 1",
        "u + u:group",
        "ff(x, past=True, basis=4) + ff(u, past=0.7, basis=4)",
        "c(ff(x, denoise=True))",
        "1",
    ]
    found = {f"{shape} {name}": (fit, SHAPES[shape]) for shape in SHAPES for name, fit in FITS.items()}
    for shape in ("gappy", "ragged", "chunked"):
        for method in METHODS:
            found[f"{shape} {method}"] = (
                lambda d, m=method: d.y.fda.varying_smoother("age", "t", method=m),
                SHAPES[shape],
            )
    for shape in ("gappy", "chunked"):
        for method in ("separate", "2s-pen"):
            found[f"{shape} volume {method}"] = (
                lambda d, m=method: volume(d).fda.varying_smoother("age", ("u", "v"), method=m),
                SHAPES[shape],
            )
    found |= {f"pffr {text}": (lambda d, text=text: d.y.fda.pffr(text, d, "t"), d) for text in formulas}
    found |= {f"dated {name}": (FITS[name], dated) for name in ("smooth", "local", "pffr", "2s-pen")}
    found |= {f"huge {name}": (FITS[name], d.assign(y=d.y * 1e20)) for name in ("smooth", "flr", "pffr", "2s-pen")}
    others = {
        "df": lambda d: d.y.fda.smooth("t", df=5, weights=d.age + 1),
        "each lam": lambda d: d.y.fda.smooth("t", basis=fdaxr.Fourier(7, 2.1), lam=d.age),
        "zero weights": lambda d: d.y.fda.smooth("t", weights=1.0 * (d.t < 1.7), penalty=fdaxr.Difference(2)),
        "banded": lambda _: long.y.fda.smooth("t", basis=1200),
        "aic": lambda d: d.y.fda.fpca("t", n_components="aic", scores="integral"),
        "cv": lambda d: d.y.fda.fpca("t", n_components="cv", basis={"mean": 12, "covariance": 6}),
        "extended": lambda d: d.y.fda.fpca("t", n_components=6, lam=0.1),
        "local flr": lambda d: d.y.fda.flr(d.x[3:], "t", method="local", bandwidth=0.5),
        "sparse flr": lambda d: with_gaps(d.y, 0.4).fda.flr(sparse, "t", n_components=(2, 3)),
        "sparse pffr": lambda d: d.y.fda.pffr("ff(x) + x:age", {"x": sparse.rename(s="t")}, "t"),
        "filled pffr": lambda d: d.y.fda.pffr("ff(x)", {"x": with_gaps(d.x, 0.1)}, "t", lam="cv"),
        "clustered": lambda d: d.y.fda.pffr("w", d, "t", cluster=d.curve // 2, weights="age", errors="independent"),
        "given pffr": lambda d: d.y.fda.pffr("s(age)", d, "t", lam={"s(age)": (1, None)}, basis=6),
        "given 2s-pen": lambda d: d.y.fda.varying_smoother("age", "t", lam=(0.1, 0.01)),
        "given fpc": lambda d: d.y.fda.varying_smoother("age", "t", method="2s-fpc", lam=0.1, n_components=2),
    }
    found |= {name: (fit, d) for name, fit in others.items()}
    for path in sorted((Path(__file__).parents[1] / "tests/saved/v1").glob("*.nc")):
        found[f"format 1 {path.stem}"] = (lambda _, path=path: fdaxr.load(path), None)
    return found


def attempt(call, *arguments, **options):
    """The result, or the refusal; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(*arguments, **options)
        except (ValueError, TypeError) as error:
            result = f"{type(error).__name__}: {error}"
    if isinstance(result, xr.DataArray | xr.Dataset):
        result = (bool(result.chunks), result.compute())
    return [result, sorted({str(one.message) for one in caught})]


def drawn(fit, *kind):
    axes = np.ravel(fit.plot(*kind))
    found = [
        [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), ax.dataLim.get_points(), len(ax.get_children())]
        + [line.get_xydata() for line in ax.lines]
        for ax in axes
    ]
    pyplot.close("all")
    return found


def moved(fit):
    panel, found = fit.explore(), []
    for name, control in panel.controls.items():
        if control.layout.display == "none":
            continue
        if isinstance(control, widgets.Button):
            control.click()
        elif hasattr(control, "options"):
            control.index = (control.index + 1) % len(control.options)
        elif isinstance(control, widgets.Checkbox):
            control.value = not control.value
        elif isinstance(control, widgets.FloatLogSlider):
            control.value = 10.0 ** round(np.log10(control.value) + 0.2, 1)
        else:
            control.value += -1 if control.value > control.min else 1
        texts = [child.value for child in panel.children if isinstance(child, widgets.HTML)]
        found.append([name, panel.code, panel.error, texts, panel.fit.fitted.values])
    panel.close()
    return found


def reports(fit, d):
    kind = next(own.__name__ for own in type(fit).__mro__ if own.__name__ in fdaxr.__all__)
    found = {"repr": attempt(repr, fit), "summary": attempt(lambda: str(fit.summary()))}
    for name in dir(fit):
        if not name.startswith("_") and not callable(getattr(type(fit), name)):
            found[name] = attempt(getattr, fit, name)
    for name in ("x", "y"):
        if name in found:
            found[name] = [attempt(repr, getattr(fit, name)), attempt(getattr(fit, name).band)]
    for name in ("predict", "band", "log_lam", "pointwise_df", "leverage", "peak"):
        found |= {name: attempt(getattr(fit, name))} if hasattr(fit, name) else {}
    found["derivative"] = attempt(fit.band, at=[0.3, 1.1, 9], deriv=1, simultaneous=True, level=0.8)
    found["along age"] = attempt(fit.band, deriv={"age": 1}, extrapolate=True)
    found |= {f"band {own}": attempt(fit.band, kind=own) for own in KINDS.get(kind, ("conditional",))}
    if d is not None:
        some = d.isel(curve=[1, 4])
        new = {"SmoothFit": some.y, "FPCAFit": some.y, "FLRFit": some.x}.get(kind, some)
        found["new"] = attempt(fit.band, new, simultaneous=True)
    if kind == "VaryingSmootherFit":
        found["linearity"] = attempt(fit.linearity_test, n=200)
        found["compare"] = attempt(fdaxr.compare, [fit], repeats=1) if d is GAPPY else None
    if kind == "PFFRFit":
        replicates = fit.bootstrap(4)
        for term in fit.terms:
            found[term] = [attempt(one.effect, term, simultaneous=True) for one in (fit, replicates)]
            found[term] += [attempt(fit.test, term, null=null) for null in ("zero", "linear")]
    return found, kind


def record(make, d):
    fit, heard = attempt(make, d)
    if isinstance(fit, str):
        return {"refused": fit}
    found, kind = reports(fit, d)
    found |= {"warnings": heard, "refit": attempt(lambda: fit.refit(lam=0.5).fitted)}
    if d is None or d is GAPPY or all(d is not other for other in SHAPES.values()) or kind == "SmoothFit":
        found |= {f"plot {own}": attempt(drawn, fit, own) for own in PLOTS.get(kind, ())}
        found["plot"] = attempt(drawn, fit)
    found["panel"] = attempt(moved, fit)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        others = {"loaded": fdaxr.load(Path(folder) / "fit.nc")}
    others |= {} if fit.fitted.chunks else {"pickled": pickle.loads(pickle.dumps(fit))}
    for name, other in others.items():
        found[name] = [attempt(other.band), attempt(lambda other=other: other.refit().fitted)]
    return found


def same(a, b):
    if isinstance(a, list | tuple):
        return isinstance(b, list | tuple) and len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, xr.Dataset):
        return isinstance(b, xr.Dataset) and a.attrs == b.attrs and same(list(a.values()), list(b.values()))
    if isinstance(a, xr.DataArray):
        blank = [one.copy(data=np.zeros(one.shape)) for one in (a, b) if isinstance(one, xr.DataArray)]
        return len(blank) == 2 and blank[0].identical(blank[1]) and same(a.values, b.values)
    if isinstance(a, np.ndarray) and a.dtype.kind == "f":
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        return a.shape == np.shape(b) and np.allclose(a, b, rtol=1e-8, atol=1e-9 * size, equal_nan=True)
    return np.array_equal(a, b)


def main(action, path, *words):
    warnings.simplefilter("ignore")
    dask.config.set(scheduler="synchronous")
    chosen = {name: case for name, case in cases().items() if not words or any(word in name for word in words)}
    if action == "write":
        Path(path).write_bytes(pickle.dumps({name: record(*case) for name, case in chosen.items()}))
        return 0
    before, differences = pickle.loads(Path(path).read_bytes()), 0
    for name, case in chosen.items():
        now = record(*case)
        changed = [part for part in {**before[name], **now} if not same(before[name].get(part), now.get(part))]
        differences += len(changed)
        if changed:
            print(f"{name}: {', '.join(changed)}", flush=True)
    print(f"{len(chosen)} fits, {sum(len(before[name]) for name in chosen)} results, {differences} differ")
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
