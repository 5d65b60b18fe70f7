"""One NetCDF file for a fit. docs/saving.md describes the format."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ..._version import __version__
from ..curves import Curves
from .codec import Reader, Writer

FORMAT_VERSION = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Saved:
    kind: str
    curves: Curves
    fitted: Any  # the values, in the data's shape
    options: Mapping[str, Any]  # as they were given
    estimates: Mapping[str, Mapping[str, Any]]
    legacy: bool  # the fit goes back to a file of format 1
    resolved: Mapping[str, Any] | None = None  # in a file of format 1, what the defaults came to


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    """Write beside the target and then rename, so that a reader sees the old file or the new one."""
    target, writer = Path(os.path.realpath(path)), Writer()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: the folder {str(target.parent)!r} does not exist.")
    curves = writer.primary(saved.curves, saved.fitted)
    manifest = {
        "curves": curves,
        **{part: writer.encode(getattr(saved, part)) for part in ("options", "estimates", "legacy")},
    }
    attrs = {"format": "fdaxr", "format_version": FORMAT_VERSION, "kind": saved.kind, "fdaxr_version": __version__}
    dataset = xr.Dataset(writer.variables, attrs={**attrs, "manifest": json.dumps(manifest)}).set_coords(
        writer.coordinates
    )
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        dataset.to_netcdf(scratch, engine="h5netcdf")
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def damaged(path: object, why: object) -> ValueError:
    return ValueError(f"{str(path)!r} is truncated or damaged ({why}). Copy it again, or save the fit again.")


def read(path: str | os.PathLike[str]) -> Saved:
    foreign = ValueError(f"{str(path)!r} is not a saved fdaxr fit. Only files written by a fit's save can be loaded.")
    with open(path, "rb") as file:
        start = file.read(len(_SIGNATURE))
    if start != _SIGNATURE:
        raise damaged(path, "it ends within its first bytes") if _SIGNATURE.startswith(start) else foreign
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_cf=False, phony_dims="sort") as dataset:
            attrs = dataset.attrs
            ours = isinstance(attrs.get("format"), str) and attrs["format"] == "fdaxr"
            version = int(attrs["format_version"]) if ours else 0
            if 1 <= version <= FORMAT_VERSION:
                dataset.load()
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise damaged(path, error) from None
    if not ours:
        raise foreign
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} was saved by a newer fdaxr ({attrs.get('fdaxr_version')}), in format version {version}. "
            f"This one reads up to version {FORMAT_VERSION}. Upgrade fdaxr."
        )
    try:
        manifest, reader = json.loads(attrs["manifest"]), Reader(dataset)
        parts = [reader.decode(manifest[part]) for part in ("options", "estimates")]
        parts += [True, reader.decode(manifest["resolved"])] if version == 1 else [bool(manifest["legacy"])]
        return Saved(attrs["kind"], reader.decode(manifest["curves"]), dataset["fitted"].values, *parts)
    except (KeyError, ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
