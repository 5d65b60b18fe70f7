"""Writes a file of every kind of fit, and the numbers that each gave: PYTHONPATH=tests python tests/saved/write.py DIR.

Names after DIR pick some of them. Each format has its folder.
The files of released versions are never written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from fits import FITS, data, numbers, volume
from helpers import padded, with_gaps

import fdaxr

SEVERAL = {"y": "t", "x": "s"}


def every_kind():
    whole, gappy, long = data(n=14), data(n=14, gaps=0.1), data(n=12, m=60, gaps=0.1)
    uneven = gappy.assign_coords(t=gappy.t**3, age=np.exp(4 * gappy.age))
    sparse = fdaxr.simulate.sparse_regression(n=40)
    wild = sparse.x + 15 * (sparse.subject < 2) * (sparse.visit_x == 1)
    ragged = xr.Dataset({"y": padded(with_gaps(whole.y, 0.5)), "x": whole.x})
    inside = xr.DataArray(np.r_[np.ones(14), 0, 0], {"t": whole.t})
    masked = volume(whole).where((volume(whole).u != 1) | (volume(whole).v != 0)).rename(u="w")
    fits = {name: FITS[name](gappy) for name in ("smooth", "adaptive", "likelihood", "local", "joint flr", "pffr")}
    fits |= {name: FITS[name](gappy) for name in ("2s-pen", "tp-gls", "separate lams", "2s-penfpc", "fpc-scores")}
    repeated, counts = data(gaps=0.1), np.exp(gappy.y / 2).round()
    fits |= {name: FITS[name](repeated) for name in ("mixed", "multilevel", "clustered flr", "clustered 2s-pen")}
    fits["negbin"] = counts.fda.pffr("group + offset(age)", dim="t", family="negbin")
    fits["poisson fpca"] = counts.fda.fpca("t", family="poisson")
    fits["pfr"] = (repeated.y.mean("t") > 0.3).fda.pfr("lf(x)", repeated)
    fits |= {
        "register": FITS["register"](gappy),
        "joint": gappy.fda.fpca(SEVERAL),
        "smooths": gappy.fda.smooth(SEVERAL),
    }
    fits |= {f"uneven {name}": FITS[name](uneven) for name in ("smooth", "spline", "flr", "pffr", "2s-pen")}
    fits |= {f"dense {name}": FITS[name](whole) for name in ("spline", "flr", "plain pffr")}
    return fits | {
        "volume": volume(gappy).fda.varying_smoother("age", ("u", "v")),
        "masked volume": masked.fda.varying_smoother("age", ("w", "v")),
        "zero weights": whole.y.fda.smooth("t", weights=inside),
        "zero weights pffr": whole.y.fda.pffr("group", dim="t", weights=inside),
        "ar1": gappy.y.fda.smooth("t", errors="ar1"),
        "given lam": uneven.y.fda.smooth("t", lam=0.1),
        "long fpca": long.y.fda.fpca("t"),
        "counted fpca": gappy.y.fda.fpca("t", n_components="aic"),
        "extended fpca": sparse.x.fda.fpca("s", n_components=3),
        "wild fpca": wild.fda.fpca("s"),
        "wild flr": sparse.y.fda.flr(wild, "t"),
        "local flr": sparse.y.fda.flr(sparse.x, "t", method="local"),
        "ragged pffr": ragged.y.fda.pffr("ff(x) + group", ragged, "t"),
        "filled pffr": whole.y.fda.pffr("ff(x)", {"x": with_gaps(whole.x)}, "t"),
        "long filled pffr": long.y.fda.pffr("ff(x)", {"x": with_gaps(long.x, 0.1)}, "t"),
        "separate": uneven.y.fda.varying_smoother("age", "t", method="separate"),
        "pooled 2s-pen": with_gaps(long.y, 0.8).assign_coords(t=10 ** (8 * long.t)).fda.varying_smoother("age", "t"),
        "tp-ols-adapt": gappy.y.fda.varying_smoother("age", "t", method="tp-ols-adapt"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    folder = Path(sys.argv[1])
    expected = json.loads((folder / "expected.json").read_text()) if (folder / "expected.json").exists() else {}
    for name, fit in every_kind().items():
        if sys.argv[2:] and name not in sys.argv[2:]:
            continue
        path = folder / f"{name.replace(' ', '-')}.nc"
        if not path.exists():
            fit.save(path)
            expected[path.stem] = numbers(fdaxr.load(path))
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
