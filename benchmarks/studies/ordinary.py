"""Ordinary data: each method's defaults beside the plain answer, over a cross of axes, shapes, noises and gaps.

The plain answer joins each curve's dots; for a mean or a regression it is least squares at each point, joined.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr
from tqdm import tqdm

import fdaxr

from ..report import covered, rmse, table

AXES = {
    "even": lambda rng: np.linspace(0, 1, rng.integers(20, 120)),
    "five points": lambda rng: np.arange(5.0),
    "six visits": lambda rng: np.array([0, 1, 3, 6, 12, 24.0]),
    "weeks": lambda rng: np.array([0, 1, 2, 4, 8, 12, 24, 52.0]),
    "blood samples": lambda rng: np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24, 48, 72]),
    "log-spaced": lambda rng: np.geomspace(1e-2, 10.0 ** rng.integers(1, 5), rng.integers(10, 60)),
    "random": lambda rng: np.sort(rng.random(rng.integers(15, 80))),
    "skewed": lambda rng: np.sort(rng.lognormal(0, 1, 50)),
    "long gap": lambda rng: np.r_[np.linspace(0, 1, 25), np.linspace(3, 4, 25)],
    "far points": lambda rng: np.r_[np.linspace(0, 1, 40), 10, 30],
    "dense at the end": lambda rng: 100 - np.geomspace(100, 0.2, 25),
    "bursts": lambda rng: (np.arange(5)[:, None] * 24 + np.arange(8) / 2).ravel(),
    "years": lambda rng: 1950 + np.arange(70.0),
    "long": lambda rng: np.arange(float(rng.integers(300, 700))),
}
# Whoever samples densely expects fast change there. On these axes the curves mostly run by such a clock.
CLOCKS = {
    "six visits": lambda t: np.log(t + 1),
    "weeks": lambda t: np.log(t + 1),
    "blood samples": lambda t: np.log(t + 0.5),
    "log-spaced": np.log,
    "skewed": lambda t: np.log(t + 0.3),
    "far points": lambda t: t / (t + 0.7),
    "dense at the end": lambda t: -np.log(100 - t),
}
# Of u in [0, 1], and of a curve's own number a, which is about standard normal.
SHAPES = {
    "line": lambda u, a: (2 + 0.5 * a) * u,
    "wave": lambda u, a: np.sin(6 * u + 0.3 * a),
    "saturation": lambda u, a: 1 - np.exp(-6 * np.exp(0.3 * a) * u),
    "rise and fall": lambda u, a: np.exp(-3 * np.exp(0.2 * a) * u) - np.exp(-15 * u),
    "sigmoid": lambda u, a: 1 / (1 + np.exp(-15 * (u - 0.5 - 0.05 * a))),
    "growth": lambda u, a: np.exp((4 + 0.2 * a) * (u - 1)),
    "peaks": lambda u, a: np.exp(-(((u - 0.3) / 0.02) ** 2)) + (0.6 + 0.1 * a) * np.exp(-(((u - 0.7) / 0.04) ** 2)),
    "seasons": lambda u, a: (1 + 0.2 * a) * np.sin(50 * u) + u,
    "step": lambda u, a: (1 + 0.2 * a) * (u > 0.43),
    "then zero": lambda u, a: (1 + 0.2 * a) * np.sin(np.pi * np.minimum(u / 0.6, 1)),
}


def _correlated(rng, shape):
    noise = rng.normal(size=shape)
    for j in range(1, shape[1]):
        noise[:, j] = 0.7 * noise[:, j - 1] + np.sqrt(0.51) * noise[:, j]
    return noise


# In units of the signal's spread, given its size at each value.
NOISES = {
    "none": lambda rng, size: 0 * size,
    "slight": lambda rng, size: rng.normal(0, 0.02, size.shape),
    "moderate": lambda rng, size: rng.normal(0, 0.15, size.shape),
    "strong": lambda rng, size: rng.normal(0, 0.7, size.shape),
    "heavy tails": lambda rng, size: 0.1 * rng.standard_t(3, size.shape),
    "correlated": lambda rng, size: 0.2 * _correlated(rng, size.shape),
    "proportional": lambda rng, size: 0.1 * size * rng.normal(size=size.shape),
    "by curve": lambda rng, size: rng.lognormal(-2, 0.7, (len(size), 1)) * rng.normal(size=size.shape),
}
GAPS = ("none", "none", "one value", "scattered", "drop-out", "jittered", "sparse")
COARSENESS = (0.1, 0.3)  # between points that are fine for the shape, coarse, and so few that they alias it
SIZES = (8, 20, 50, 150)
# With their ranks in the population. Those in the sample would make a subject's expected curve depend on the others.
COVARIATES = {
    "uniform": lambda rng, n: (z := rng.random(n), z),
    "skewed": lambda rng, n: (z := rng.lognormal(0, 1, n), ndtr(np.log(z))),
    "doses": lambda rng, n: (np.resize([0, 0.1, 0.3, 1, 3, 10, 30, 100], n), np.arange(n) % 8 / 8),
}


@dataclass(frozen=True)
class Case:
    """One sample. `at` holds the points of the axis, then the middles between them."""

    label: str
    y: xr.DataArray
    at: np.ndarray
    truth: np.ndarray  # (curve, at)
    expected: np.ndarray  # the same, without what the covariates cannot explain
    x: xr.DataArray  # predictor curves, which show the group and w
    coarseness: float  # the error of the dots joined if there were no noise, over the spread
    with_band: bool = True  # otherwise the estimate alone, which is quicker

    def band(self, fit: object, new: object = None) -> xr.Dataset:
        return fit.band(new, at=self.at) if self.with_band else fit.predict(new, at=self.at).to_dataset(name="estimate")

    @property
    def joined(self) -> np.ndarray:
        """Each curve's dots, joined."""
        times = np.broadcast_to(self.y.t, self.y.shape)
        return np.array([_join(self.at, t, row) for t, row in zip(times, self.y.values, strict=True)])

    def least_squares(self, *columns: np.ndarray) -> np.ndarray:
        """At each point, on the curves seen there; or on the joined curves, if too few share their points."""
        design = np.column_stack([np.ones(len(self.y)), *columns])
        if self.y.t.ndim == 2 or self.y.count("curve").min() < design.shape[1] + 4:
            return design @ np.linalg.lstsq(design, self.joined, rcond=None)[0]
        fits = [
            design @ np.linalg.lstsq(design[~np.isnan(column)], column[~np.isnan(column)], rcond=None)[0]
            for column in self.y.values.T
        ]
        return np.array([_join(self.at, self.y.t.values, row) for row in np.transpose(fits)])


def _join(at, t, values):
    return np.interp(at, t[~np.isnan(values)], values[~np.isnan(values)])


def _observed(rng, gaps, n, m):
    seen = np.ones((n, m), bool)
    if gaps == "one value":
        seen[0, m // 2] = False
    elif gaps == "scattered":
        seen[:, 1:-1] = rng.random((n, m - 2)) > 0.2
    elif gaps == "drop-out":
        seen[n // 2 :] = np.arange(m) < rng.integers(m // 2 + 1, m + 1, (n - n // 2, 1))
    elif gaps == "sparse":
        seen[:, 1:-1] = rng.random((n, m - 2)).argsort(axis=1) < max(m // 8, 3)
    return seen


def draw(seed: int, effects: bool, curved: bool = False, repeated: bool = False) -> Case:
    """Curves that differ by chance; with `effects` by a group and by w too, or if `curved` by a function of z."""
    rng = np.random.default_rng(seed)
    axis, shape, noise, gaps, covariate = (rng.choice(list(own)) for own in (AXES, SHAPES, NOISES, GAPS, COVARIATES))
    t, n = AXES[axis](rng), rng.choice(SIZES[effects:])
    by_clock = rng.random() < 0.75 and axis in CLOCKS
    clock = CLOCKS[axis] if by_clock else np.asarray
    group, w, (z, ranks) = np.arange(n) % 2.0, rng.normal(size=n), COVARIATES[covariate](rng, n)
    bend = np.sin(rng.choice([2, 5, 12]) * ranks)[:, None]
    own, person = rng.normal(size=(3, n, 1)), (np.arange(n) ** 0.7).astype(int)
    if repeated:  # people have ever more curves
        own = 0.6 * own + 0.8 * rng.normal(size=own.shape)[:, person]

    def curves(points):
        u = (clock(points) - clock(t[0])) / (clock(t[-1]) - clock(t[0]))
        mean = SHAPES[shape](u, 0) + 0 * own[0]
        whole = SHAPES[shape](u, own[0]) * np.exp(0.15 * own[1]) + 0.1 * own[2] * (shape != "then zero")
        if not effects:
            return whole, mean
        effect = 0.5 * group[:, None] * np.exp(-(((u - 0.4) / 0.1) ** 2)) + 0.2 * w[:, None] * mean
        effect = 0.5 * bend * (mean + u) if curved else effect
        chance = 0.1 * own[0] * mean + 0.05 * own[1] * np.cos(4 * u) * (shape != "then zero")
        return mean + effect + chance, mean + effect

    at, points = np.r_[t, (t[1:] + t[:-1]) / 2], t
    if gaps == "jittered":
        room = np.minimum(np.diff(t, prepend=t[0]), np.diff(t, append=t[-1]))
        points = t + room * rng.uniform(-0.3, 0.3, (n, len(t)))
    (truth, expected), signal = curves(at), curves(points)[0]
    values = signal + truth.std() * NOISES[noise](rng, np.abs(signal) / truth.std())
    along = "visit" if gaps == "jittered" else "t"
    coords = {"t": (("curve", along)[2 - points.ndim :], points)}
    coords |= {"group": ("curve", group), "w": ("curve", w), "z": ("curve", z)}
    coords |= {"person": ("curve", person)} if repeated else {}
    y = xr.DataArray(np.where(_observed(rng, gaps, n, len(t)), values, np.nan), coords, ("curve", along), "y")
    fine = np.interp(np.arange(0, len(t) - 1, 0.19), np.arange(len(t)), t)
    rows = zip(np.broadcast_to(points, y.shape), np.where(np.isnan(y) & (not effects), np.nan, signal), strict=True)
    dots = [np.interp(fine, own[~np.isnan(row)], row[~np.isnan(row)], right=np.nan) for own, row in rows]
    coarseness = rmse(dots, curves(fine)[0]) / truth.std()
    s = np.linspace(0, 1, 30)
    x = np.outer(w, np.sin(3 * s)) + np.outer(2 * group, s**2) + np.outer(rng.normal(size=n), np.cos(7 * s))
    x = xr.DataArray(x + rng.normal(0, 0.05, x.shape), {"s": s}, ("curve", "s"), "x")
    label = f"{axis}{' (by its clock)' * by_clock}, {shape}, noise {noise}, gaps {gaps}, n = {n}"
    return Case(label + (f", z {covariate}" if curved else ""), y, at, truth, expected, x, coarseness)


# Each gives a case's default band, its plain answer, and the truth.
Answers = tuple[xr.Dataset, np.ndarray, np.ndarray]


def _smooth(case: Case) -> Answers:
    return case.band(case.y.fda.smooth("t")), case.joined, case.truth


def _one_curve(case: Case) -> Answers:
    return case.band(case.y[-1].fda.smooth("t")).expand_dims("curve"), case.joined[-1:], case.truth[-1:]


def _fpca(case: Case) -> Answers:
    return case.band(case.y.fda.fpca("t")), case.joined, case.truth


def _mean(case: Case) -> Answers:
    mean = case.y.fda.fpca("t").predict(np.nan * case.y[:1], at=case.at).to_dataset(name="estimate")  # it has no band
    return mean, case.least_squares()[:1], case.truth.mean(axis=0, keepdims=True)


def _linear(case: Case) -> Answers:
    fit = case.y.fda.pffr("group + w", dim="t")
    return case.band(fit), case.least_squares(case.y.group, case.y.w), case.expected


def _mixed(case: Case) -> Answers:
    """For people in general."""
    fit = case.y.fda.pffr("group + w + (1 | person)", dim="t")
    return case.band(fit, case.y.drop_vars("person")), case.least_squares(case.y.group, case.y.w), case.expected


def _multilevel(case: Case) -> Answers:
    return case.band(case.y.fda.fpca("t", cluster="person")), case.joined, case.truth


def _joint(case: Case) -> Answers:
    fit = xr.Dataset({"y": case.y, "x": case.x}).fda.fpca({"y": "t", "x": "s"})
    at = {"y": case.at}
    band = fit.band(at=at)["y"] if case.with_band else fit.predict(at=at).y.to_dataset(name="estimate")
    return band, case.joined, case.truth


def _registered(case: Case) -> Answers:
    """The mean of the aligned curves, beside the curve of the typical subject."""
    mean = case.y.fda.register("t").predict(at=case.at).mean("curve", keepdims=True)
    return mean.to_dataset(name="estimate"), case.least_squares()[:1], case.expected[:1]


def _on_curves(fit_to: Callable[[Case], object]) -> Callable[[Case], Answers]:
    """The plain answer regresses on the means of each fifth of the predictor curves."""
    return lambda case: (
        case.band(fit_to(case)),
        case.least_squares(*case.x.coarsen(s=6).mean().values.T),
        case.expected,
    )


def _curved(fit_to: Callable[[Case], object]) -> Callable[[Case], Answers]:
    """The plain answer is a broken line in z, with a corner at every sixth of its values."""

    def answers(case: Case) -> Answers:
        z = case.y.z.values
        corners = np.unique(np.quantile(z, np.arange(6) / 6))
        plain = case.least_squares(*np.maximum(z - corners[:, None], 0))
        return case.band(fit_to(case)), plain, case.expected

    return answers


# The answers, and whether the data have effects, and curved ones.
METHODS: dict[str, tuple[Callable[[Case], Answers], bool, bool]] = {
    "smooth": (_smooth, False, False),
    "smooth, one curve": (_one_curve, False, False),
    "fpca": (_fpca, False, False),
    "fpca, mean": (_mean, False, False),
    "flr": (_on_curves(lambda case: case.y.fda.flr(case.x, "t")), True, False),
    "pffr, group + w": (_linear, True, False),
    "pffr, ff(x)": (_on_curves(lambda case: case.y.fda.pffr("ff(x)", {"x": case.x}, "t")), True, False),
    "pffr, s(z)": (_curved(lambda case: case.y.fda.pffr("s(z)", dim="t")), True, True),
    "varying_smoother": (_curved(lambda case: case.y.fda.varying_smoother("z", "t")), True, True),
    "pffr, with people": (_mixed, True, False),
    "fpca, with people": (_multilevel, False, False),
    "fpca, two variables": (_joint, True, False),
    "register, mean": (_registered, False, False),
}


@dataclass(frozen=True)
class Outcome:
    """Errors at the points and between them, over the signal's spread."""

    label: str
    error: np.ndarray
    plain: np.ndarray
    warned: str
    coarseness: float
    coverage: float  # of the pointwise 95% band, at the points

    @property
    def lawful(self) -> bool:
        """Whether the data meet the assumptions: smooth curves that their points resolve, under white noise."""
        white = any(f"noise {size}" in self.label for size in ("slight", "moderate", "strong"))
        return (
            white
            and self.coarseness < COARSENESS[0]
            and not any(own in self.label for own in ("step", "then zero", "rank 3"))
        )

    @property
    def missed(self) -> bool:
        return not (self.error <= 1.5 * self.plain + 0.02).all()

    @property
    def missed_at_points(self) -> bool:
        return not self.error[0] <= 1.5 * self.plain[0] + 0.02


def run(method: str, seed: int, with_band: bool = True) -> Outcome:
    answers, effects, curved = METHODS[method]
    case = draw(seed * 9 + list(METHODS).index(method), effects, curved, "people" in method)
    case = replace(case, with_band=with_band)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fdaxr.FdaxrWarning)
        band, plain, truth = answers(case)
    # A curve is judged between its first and last values, where there are dots to join; a mean everywhere.
    times = np.where(case.y.notnull(), np.broadcast_to(case.y.t, case.y.shape), np.nan)[-len(truth) :]
    judged = (np.nanmin(times, axis=1)[:, None] <= case.at) & (case.at <= np.nanmax(times, axis=1)[:, None])
    judged |= effects or method.endswith("mean")
    between = np.arange(len(case.at)) > len(case.at) // 2
    error, baseline = (
        np.array(
            [rmse(np.nan_to_num(one[judged & part], nan=np.inf), truth[judged & part]) for part in (~between, between)]
        )
        for one in (band.estimate.values, plain)
    )
    warned = " ".join(str(one.message) for one in caught if "outside the fitted domain" not in str(one.message))
    coverage = covered(band, truth)[judged & ~between].mean() if "lower" in band else np.nan
    label = case.label + ", x of rank 3" * (method == "pffr, ff(x)")
    return Outcome(label, error / case.truth.std(), baseline / case.truth.std(), warned, case.coarseness, coverage)


def _trust(found: dict[str, list[Outcome]]) -> None:
    rows = []
    for method, own in found.items():
        silent, lawful = [one for one in own if not one.warned], [one for one in own if one.lawful]
        coverage = [one.coverage for one in silent if not np.isnan(one.coverage)]
        rows.append(
            [
                method,
                f"{len(own) - len(silent)} of {len(own):,}",
                f"{sum(bool(one.warned) for one in lawful)} of {len(lawful)}",
                sum(one.missed for one in silent),
                np.mean(coverage) if coverage else "",
                sum(one < 0.88 for one in coverage) if coverage else "",
            ]
        )
    header = ["Method", "Warned", "Of those that meet the assumptions", "Silent misses", "Mean coverage", "Under 88%"]
    table("Warnings, and the fits that gave none", header, rows)


def ordinary(seeds: range = range(1000, 1120), with_band: bool = True) -> None:
    found = {
        method: [run(method, seed, with_band) for seed in tqdm(seeds, desc=method, leave=False, disable=None)]
        for method in METHODS
    }
    rows = []
    with_all = found | {"All": [one for part in found.values() for one in part]}
    for method, own in with_all.items():
        ratios = np.median([(one.error + 1e-3) / (one.plain + 1e-3) for one in own], axis=0)
        classes = np.digitize([one.coarseness for one in own], COARSENESS)
        parts = [own, *([one for one, k in zip(own, classes, strict=True) if k == j] for j in range(3))]
        counts = [f"{sum(one.missed for one in part)} of {len(part):,}" for part in parts]
        rows.append([method, *counts, sum(one.missed_at_points for one in own), *ratios])
    header = ["Method", "Misses", "Fine", "Coarse", "Aliased", "At the points", "Median error / plain", "Between"]
    table("Ordinary data", header, rows)
    _trust(with_all)
    misses = [
        [method, str(seed), one.label, one.coarseness, *one.error, *one.plain, "yes" if one.warned else "no"]
        for method, own in found.items()
        for seed, one in zip(seeds, own, strict=True)
        if one.missed
    ]
    header = ["Method", "Seed", "Data", "Coarseness", "Error", "Between", "Plain", "Between", "Warned"]
    table("The misses", header, misses)


PARTS = {
    "ordinary": ordinary,
    "ordinary-again": lambda: ordinary(range(9000, 9120)),
    "ordinary-many": lambda: ordinary(range(20_000, 20_300), with_band=False),
}
