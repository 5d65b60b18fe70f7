"""The NetCDF file of a fit: written whole or not at all, and checked when it is read."""

from __future__ import annotations

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from .._core.arrays import slices

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _open(path: str | os.PathLike[str]) -> xr.Dataset:
    return xr.open_dataset(path, engine="h5netcdf", decode_cf=False, phony_dims="sort", cache=False)


def _texts(attrs: Mapping[Hashable, object]) -> list[tuple[str, str]]:
    return sorted((str(key), str(value)) for key, value in attrs.items() if key != "checksum")


def _checksum(dataset: xr.Dataset) -> str:
    """Of the contents rather than the bytes, so that a tool may compress the file."""
    digest = hashlib.sha256(ascii(_texts(dataset.attrs)).encode())
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        digest.update(ascii((name, variable.dims, variable.shape, _texts(variable.attrs))).encode())
        runs = slices(len(variable), variable.size // len(variable)) if variable.ndim and variable.size else [...]
        for run in runs:
            values = variable[run].values
            if values.dtype.kind in "OUST":
                digest.update("".join(ascii(str(text)) for text in values.flat).encode())
            else:
                digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def write(path: str | os.PathLike[str], contents: Callable[[], xr.Dataset]) -> None:
    """Write beside the target and then rename, so that a reader sees the old file or the new one."""
    import h5netcdf

    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: the folder {str(target.parent)!r} does not exist.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        contents().to_netcdf(scratch, engine="h5netcdf")
        with _open(scratch) as written:  # lazy data are then computed only once
            checksum = _checksum(written)
        with h5netcdf.File(scratch, "r+") as file:
            file.attrs["checksum"] = checksum
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def damaged(path: object, why: object) -> ValueError:
    return ValueError(f"{str(path)!r} is truncated or damaged ({why}). Copy it again, or save the fit again.")


def read(path: str | os.PathLike[str], newest: int) -> tuple[int, xr.Dataset]:
    """The version of the format, and the contents in memory."""
    import h5py

    foreign = ValueError(f"{str(path)!r} is not a saved fdaxr fit. Only files written by a fit's save can be loaded.")
    with open(path, "rb") as file:
        start = file.read(len(_SIGNATURE))
    if start != _SIGNATURE:
        raise damaged(path, "it ends within its first bytes") if _SIGNATURE.startswith(start) else foreign
    try:
        with h5py.File(path) as file:  # h5netcdf would leave a file open whose attributes are damaged
            attrs = dict(file.attrs)
        ours = isinstance(attrs.get("format"), str) and attrs["format"] == "fdaxr"
        version = int(np.ravel(attrs["format_version"])[0]) if ours else 0
        if 1 <= version <= newest:
            with _open(path) as dataset:
                dataset.load()
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError, IndexError) as error:
        raise damaged(path, error) from None
    if not ours:
        raise foreign
    if version > newest:
        raise ValueError(
            f"{str(path)!r} was saved by a newer fdaxr ({attrs.get('fdaxr_version')}), in format version {version}. "
            f"This one reads up to version {newest}. Upgrade fdaxr."
        )
    if version < 1:
        raise damaged(path, f"it claims the format version {version}")
    if version > 1 and str(attrs.get("checksum")) != _checksum(dataset):
        raise damaged(path, "its contents do not match its checksum")
    return version, dataset
