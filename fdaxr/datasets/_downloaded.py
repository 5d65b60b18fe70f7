"""The data sets that may not be redistributed, and are fetched on first use."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._bundled import described

_FILES = {
    "DTI.RData": (
        "https://raw.githubusercontent.com/refunders/refund/839bb350497abbade51836da6587609242ea3920/data/DTI.RData",
        "eebc9c1d5f24d9dd392ebd41a6735552eea42f620f370426c7a0495c0af80ea3",
    ),
    "lidar.txt.gz": (
        "https://raw.githubusercontent.com/cran/SemiPar/85280c37a01d525e516a7f66545f097ac43ed128/data/lidar.txt.gz",
        "29825164f8cefaf4e34cd32af362785d7179e2f19ac8f768e3ca8dbcf49df9cf",
    ),
}


@contextmanager
def _needing(package: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise ImportError(
            f"This data set needs the package {package}. Install it with: pip install pooch rdata"
        ) from None


def _locate(name: str) -> Path:
    """The user's own copy if FDAXR_DATA is set, and otherwise a download checked by its hash."""
    url, digest = _FILES[name]
    folder = os.environ.get("FDAXR_DATA")
    if folder:
        path = Path(folder).expanduser() / name
        if not path.is_file():
            raise FileNotFoundError(f"FDAXR_DATA names {folder}, which has no {name}. Save {url} there, or unset it.")
        return path
    with _needing("pooch"):
        import pooch
    try:
        return Path(pooch.retrieve(url, f"sha256:{digest}", fname=name, path=pooch.os_cache("fdaxr")))
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download {name} ({type(error).__name__}). Get it from {url} on any machine, put it in a "
            "folder, and set the environment variable FDAXR_DATA to that folder."
        ) from error


def lidar() -> xr.Dataset:
    """221 LIDAR readings. They are downloaded, which needs the extra ``data``.

    Returns
    -------
    Dataset
        `logratio` (range), of the light received from two lasers.
    """
    table = pd.read_csv(_locate("lidar.txt.gz"), sep=r"\s+")
    return xr.Dataset(
        {"logratio": described("range", table["logratio"], "log ratio of received light")},
        {"range": described("range", table["range"], "range", "m")},
        {
            "source": "Holst, Hössjer, Björklund, Ragnarson and Edner (1996), by way of the R package SemiPar",
            "licence": "Not redistributed by fdaxr; the terms of SemiPar apply.",
        },
    )


def dti() -> xr.Dataset:
    """Fractional anisotropy in 382 brain scans. They are downloaded, which needs the extra ``data``.

    Returns
    -------
    Dataset
        `cca` (scan, cca_position) and `rcst` (scan, rcst_position). `id` (the person), `visit`, `visit_days`, `case`
        (1 for multiple sclerosis), `sex` and `pasat` are coordinates.
    """
    path = _locate("DTI.RData")
    with _needing("rdata"):
        import rdata
    # The frame has matrices for columns, which pandas cannot hold, so it is left as a dict.
    converters = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": lambda columns, _: columns}
    converters["AsIs"] = lambda column, _: column
    table = rdata.conversion.convert(rdata.parser.parse_file(path), converters)["DTI"]

    def numbers(name: str) -> Any:
        column = table[name]
        return np.ma.filled(np.ma.asarray(getattr(column, "values", column), float), np.nan)

    tracts = {"cca": "corpus callosum", "rcst": "right corticospinal tract"}
    variables = {
        name: described(("scan", f"{name}_position"), numbers(name), f"fractional anisotropy, {tract}")
        for name, tract in tracts.items()
    }
    coords = {
        f"{name}_position": described(
            f"{name}_position", np.arange(variables[name].shape[1]) + 1, f"position in {tract}"
        )
        for name, tract in tracts.items()
    }
    coords |= {
        "scan": described("scan", np.arange(len(table["ID"])), "scan"),
        "id": described("scan", numbers("ID").astype(int), "person"),
        "visit": described("scan", numbers("visit").astype(int), "visit"),
        "visit_days": described("scan", numbers("visit.time"), "time since the first visit", "days"),
        "case": described("scan", numbers("case").astype(int), "multiple sclerosis"),
        "sex": described("scan", table["sex"], "sex"),
        "pasat": described("scan", numbers("pasat"), "PASAT score"),
    }
    source = "Collected at Johns Hopkins University and the Kennedy-Krieger Institute, by way of the R package refund"
    return xr.Dataset(variables, coords, {"source": source, "licence": "Not redistributed by fdaxr; keep this credit."})
