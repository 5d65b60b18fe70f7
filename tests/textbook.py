"""The explicit long design of each kind of pffr term, with its penalties, written from the definitions."""

from functools import reduce

import numpy as np
import xarray as xr
from helpers import integrated, splines
from scipy.integrate import trapezoid
from scipy.linalg import null_space

# Each term with its basis sizes.
TERMS = {
    "ff(x)": (6, 5),
    "ff(u, past=True)": (6, 5),
    "ff(u, past=0.7)": (6, 5),
    "w": 6,
    "g": 6,
    "w:v": 6,
    "w:g": 6,
    "u": 6,
    "s(z)": (6, 5),
    "te(z, v)": (4, 5, 4),
    "c(v)": None,
    "c(g)": None,
    "c(u)": None,
    "c(s(z))": 5,
    "c(te(z, v))": (5, 4),
}


def regression_data(n=30, m=25):
    rng, t, s = np.random.default_rng(5), np.linspace(0, 2, m), np.linspace(0, 1, 18) ** 1.3 * 3
    x, u = (rng.normal(size=(n, len(grid))).cumsum(axis=1) / 3 for grid in (s, t))
    w, v, z = rng.normal(2, 1, (3, n))
    g = np.resize(["a", "b", "c"], n)
    y = (
        trapezoid(x[:, None] * np.sin(np.add.outer(2 * t, s)), s)
        + np.outer(w, np.cos(3 * t))
        + np.sin(np.add.outer(2 * z, 2 * t))
    )
    y += np.outer(g == "b", t**2) + 0.5 * v[:, None] + np.sin(4 * t) + rng.normal(0, 0.5, (n, m))
    scalars = {name: ("curve", values) for name, values in zip("wvzg", (w, v, z, g), strict=True)}
    curves = {"y": (("curve", "t"), y), "u": (("curve", "t"), u), "x": (("curve", "s"), x)}
    return xr.Dataset(curves | scalars, {"curve": np.arange(n), "t": t, "s": s})


def _margin(points, size, tensor):
    """The basis as a function, its penalty, and the stretch of axis for each function."""
    low, high = float(points.min()), float(points.max())
    basis = splines(low, high, size)
    turn = np.linalg.inv(basis(np.linspace(low, high, size))) if tensor else np.eye(size)
    return lambda at: basis(np.asarray(at)) @ turn, turn.T @ integrated(basis, 2) @ turn, (high - low) / size


def _tensor_penalties(margins):
    return [reduce(np.kron, [m[1] if m is own else m[2] * np.eye(len(m[1])) for m in margins]) for own in margins]


def _integrals(data, name, functions):
    if name == "ff(x)":
        x = (data.x - data.x.mean("curve")).values
        return trapezoid(x[:, None, :, None] * functions(data.s), data.s, axis=2)
    t, window = data.t.values, 0.7 if "0.7" in name else np.inf
    integrand, out = (data.u - data.u.mean("curve")).values[:, :, None] * functions(t), []
    for end in t:
        nodes = np.r_[max(end - window, 0), t[(t > end - window) & (t <= end)]]
        out.append(
            trapezoid(np.apply_along_axis(lambda f, nodes=nodes: np.interp(nodes, t, f), 1, integrand), nodes, axis=1)
        )
    return np.stack(out, axis=1)


def term_matrices(data, name):
    """The design (n, m, p) and the penalty matrices."""
    n, m = data.y.shape
    sizes = list(np.atleast_1d(TERMS.get(name, 6) or []))
    inner, constant = (name[2:-1], True) if name.startswith("c(") else (name, False)
    variables = {"ff": [data.s if name == "ff(x)" else data.t], "s(": [data.z], "te": [data.z, data.v]}.get(
        inner[:2], []
    )
    margins = [
        _margin(points, size, len(sizes) > 1)
        for points, size in zip([data.t] * (not constant) + variables, sizes, strict=True)
    ]
    response, others = ([], margins) if constant else (margins[:1], margins[1:])
    penalties = _tensor_penalties(others + response)
    along = response[0][0](data.t) if response else np.ones((m, 1))
    if inner[:2] == "ff":
        features = _integrals(data, name, others[0][0])
    elif variables:
        features = reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(n, -1),
            [o[0](v) for o, v in zip(others, variables, strict=True)],
        )
        free = null_space(np.ones((1, features.shape[1])))
        features, free = ((features - features.mean(axis=0)) @ free)[:, None], np.kron(free, np.eye(along.shape[1]))
        penalties = [free.T @ penalty @ free for penalty in penalties]
    else:
        levels, w, v = data.g.values[:, None] == ["a", "b", "c"], data.w.values[:, None], data.v.values[:, None]
        numbers = {"w": w, "v": v, "w:v": w * v, "w:g": w * levels}
        columns = {"intercept": np.ones((n, 1)), "g": levels[:, 1:]} | {
            key: part - part.mean(axis=0) for key, part in numbers.items()
        }
        features = (data.u - data.u.mean()).values[..., None] if inner == "u" else columns[inner][:, None]
        penalties = [np.kron(np.eye(features.shape[-1]), penalty) for penalty in penalties]
    return (features[..., None] * along[:, None, :]).reshape(n, m, -1), penalties


def level_data(people=60, m=20):
    """One to five curves a person. Every effect, fixed or random, is constant along t."""
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(people), rng.integers(1, 6, people))
    w, g = rng.normal(size=len(person)) + rng.normal(size=people)[person], person % 2
    level = 2 + 0.5 * w - g + rng.normal(0, 1, people)[person] + rng.normal(0, 0.5, len(person))
    coords = {"t": np.linspace(0, 1, m), "w": ("curve", w), "g": ("curve", g), "person": ("curve", person)}
    return xr.DataArray(rng.normal(level[:, None], 0.3, (len(person), m)), coords, ("curve", "t"), "y")


def family_data(family):
    """`regression_data` with a response of this family, the trials of a binomial, and the log of an exposure."""
    data, rng = regression_data(), np.random.default_rng(1)
    eta = 0.6 * (data.y - data.y.mean()) / data.y.std() + 0.8 * np.sin(4 * data.t)
    trials, exposure = xr.DataArray(rng.integers(1, 6, 30), dims="curve"), data.v - 2
    mean = np.exp(1 + eta + exposure).values
    y = {
        "binomial": lambda: (
            rng.binomial(trials.values[:, None], 1 / (1 + np.exp(-eta.values))) / trials.values[:, None]
        ),
        "poisson": lambda: rng.poisson(mean),
        "negbin": lambda: rng.poisson(mean * rng.gamma(4, 1 / 4, mean.shape)),
        "gamma": lambda: mean * rng.gamma(5, 1 / 5, mean.shape),
        "t": lambda: eta.values + 0.3 * rng.standard_t(4, mean.shape),
    }[family]()
    logged = family in ("poisson", "negbin", "gamma")
    return data.assign(y=data.y.copy(data=y), trials=trials ** (family == "binomial"), exposure=exposure * logged)


def family_curve(family):
    """One curve of 100 values, its trials, and the design and the penalty of ten B-splines."""
    rng, t, basis = np.random.default_rng(2), np.linspace(0, 1, 100), splines(0, 1, 10)
    eta, trials = 1.5 * np.sin(7 * t), rng.integers(1, 4, 100) ** (family == "binomial")
    y = {
        "binomial": lambda: rng.binomial(trials, 1 / (1 + np.exp(-eta))) / trials,
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negbin": lambda: rng.poisson(np.exp(1 + eta) * rng.gamma(4, 1 / 4, 100)),
        "gamma": lambda: np.exp(eta) * rng.gamma(5, 1 / 5, 100),
        "t": lambda: eta + 0.3 * rng.standard_t(4, 100),
    }[family]()
    return xr.DataArray(y, {"t": t}, name="y"), xr.DataArray(trials, {"t": t}), basis(t), integrated(basis, 2)


def surface_data(width=1, seed=0):
    """Curves that are an integral of others plus white noise, on axes of different lengths."""
    rng, u, v = np.random.default_rng(seed), np.linspace(0, 1, 25), np.linspace(0, 0.7, 21)
    x = rng.normal(size=(50, 12)) / np.sqrt(np.arange(1, 13)) @ np.cos(np.outer(np.arange(12), v) * np.pi / 0.7)
    beta = 8 * np.sin(5 * u[:, None] - 3 * v) / width
    y = np.trapezoid(x[:, None] * beta, width * v) + rng.normal(0, 0.5, (50, 25))
    variables = {"y": (("curve", "t"), y), "x": (("curve", "s"), x), "beta": (("t", "s"), beta)}
    return xr.Dataset(variables, {"t": width * u, "s": width * v})
