"""Warped curves of several shapes, and variables that share their scores."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

import fdaxr  # noqa: F401

from ..report import covered, rmse, runs, table


def _bump(t: np.ndarray, centre: float, width: float = 0.07) -> np.ndarray:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


# Two parts each, whose heights vary between the curves.
SHAPES: dict[str, Callable[[np.ndarray], list[np.ndarray]]] = {
    "two peaks": lambda t: [_bump(t, 0.3), _bump(t, 0.7)],
    "one peak": lambda t: [_bump(t, 0.5, 0.12), 0 * t],
    "waves": lambda t: [np.sin(6 * np.pi * t) / 2, t],
    "narrow peaks": lambda t: [_bump(t, 0.2, 0.025) + _bump(t, 0.8, 0.025), _bump(t, 0.5, 0.025)],
    "sigmoid": lambda t: [1 / (1 + np.exp(-20 * (t - 0.5))), 0.3 + 0 * t],
}


def warped(
    seed: int, shape: str = "two peaks", warp: float = 1.0, noise: float = 0.05, gaps: float = 0.0, n: int = 40
) -> xr.Dataset:
    """h(t) = t + Σ cₖ sin(kπt) / kπ, with the cₖ centred. A `warp` of 2 applies two such in turn, and centres again."""
    rng, t, fine = np.random.default_rng(seed), np.linspace(0, 1, 101), np.linspace(0, 1, 2001)
    heights, turns, warps = rng.normal([1, 0.8], 0.15, (n, 2)), np.pi * np.arange(1, 4), np.tile(fine, (n, 1))
    for _ in range(int(np.ceil(warp))):
        sizes = rng.uniform(-1, 1, (n, 3)) * [0.4, 0.25, 0.15] * min(warp, 1)
        warps = warps + np.einsum("nk,ntk->nt", sizes - sizes.mean(axis=0), np.sin(warps[..., None] * turns) / turns)
    common = np.interp(fine, warps.mean(axis=0), fine)
    warps = np.array([np.interp(common, fine, own) for own in warps])

    def curves(times: np.ndarray) -> np.ndarray:
        return np.einsum("nk,knt->nt", heights, SHAPES[shape](np.broadcast_to(times, (n, len(t)))))

    y = rng.normal(curves(np.array([np.interp(t, own, common) for own in warps])), noise)
    parts = {"y": np.where(rng.random(y.shape) < gaps, np.nan, y), "warps": warps[:, ::20]}
    parts["aligned"] = curves(np.interp(t, fine, common))
    return xr.Dataset({name: (("curve", "t"), part) for name, part in parts.items()}, {"t": t})


def warps() -> None:
    def one(seed: int, design: dict[str, object]) -> list[float]:
        data = warped(seed, **design)
        fit, mean = data.y.fda.register("t"), data.aligned.mean("curve")
        plain = [rmse(data.t + 0 * data.warps.T, data.warps.T), rmse(data.y.mean("curve"), mean)]
        return [rmse(fit.warps, data.warps), rmse(fit.mean, mean), *plain, float(abs(fit.warps - data.warps).max())]

    designs: dict[str, dict[str, object]] = {shape: {"shape": shape} for shape in SHAPES}
    designs |= {
        f"{shape}, warped twice": {"shape": shape, "warp": 2} for shape in ("two peaks", "waves", "narrow peaks")
    }
    designs |= {"two peaks, noise 0.2": {"noise": 0.2}, "two peaks, 30% missing": {"gaps": 0.3}}
    designs |= {f"{shape}, not warped": {"shape": shape, "warp": 0} for shape in ("two peaks", "waves", "sigmoid")}
    rows = [[name, *runs(name, 10, lambda seed, own=own: one(seed, own)).mean(axis=0)] for name, own in designs.items()]
    header = ["Curves", "Warps", "Mean", "Unaligned: warps", "Unaligned: mean", "Largest error of a warp"]
    table("RMSE of register, 10 runs of 40 curves", header, rows)


def linked(seed: int, n: int, visits: tuple[int, int], tie: float) -> xr.Dataset:
    """Two variables with three components each, whose scores have the correlation `tie`."""
    rng, found = np.random.default_rng(seed), {}
    shared = rng.normal(size=(n, 3))
    for name, count, unit, order in zip("ab", visits, (1, 100), ([0, 1, 2], [1, 0, 2]), strict=True):
        scores = (np.sqrt(tie) * shared + np.sqrt(1 - tie) * rng.normal(size=(n, 3)))[:, order] * [1, 0.7, 0.4]
        times, dims = np.sort(rng.random((n, count))), ("subject", f"visit_{name}")
        at, truth = (
            unit * (own + np.einsum("nk,ntk->nt", scores, np.cos(np.pi * own[..., None] * np.arange(3))))
            for own in (times, np.tile(np.linspace(0.05, 0.95, 10), (n, 1)))
        )
        found[name] = xr.DataArray(at + rng.normal(0, 0.3 * unit, at.shape), {f"t_{name}": (dims, times)}, dims)
        found[f"{name}_true"] = xr.DataArray(truth, {"grid": np.linspace(0.05, 0.95, 10)}, ("subject", "grid"))
    return xr.Dataset(found)


def joint() -> None:
    def one(seed: int, *design: object) -> list[float]:
        data = linked(seed, *design)
        at, truth = data.grid.values, data.a_true
        together = data.fda.fpca({"a": "t_a", "b": "t_b"}).band(at=at)["a"]
        alone = data.a.fda.fpca("t_a").band(at=at)
        return [own for band in (together, alone) for own in (rmse(band.estimate, truth), covered(band, truth).mean())]

    designs = [(n, visits, tie) for n in (50, 300) for visits in ((3, 3), (3, 20)) for tie in (0.0, 0.8)]
    rows = [
        [
            n,
            f"{visits[0]} and {visits[1]}",
            tie,
            *runs("joint", 10, lambda k, d=(n, visits, tie): one(k, *d)).mean(axis=0),
        ]
        for n, visits, tie in designs
    ]
    header = ["Subjects", "Visits", "Correlation", "Together: RMSE", "Coverage", "Alone: RMSE", "Coverage"]
    table("The first variable's curves, 10 runs", header, rows)


PARTS = {"warps": warps, "joint": joint}
