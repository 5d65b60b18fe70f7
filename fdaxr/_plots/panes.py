"""Panes that several methods share, from xarray objects."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._curves.checks import brief, some
from .._curves.curves import Curves
from .._curves.labels import Layout
from .marks import (
    BLUE,
    GREY,
    MOST_CURVES,
    PALETTE,
    Band,
    ColorScale,
    Image,
    Lines,
    Mark,
    Pane,
    Points,
    Rule,
    Scale,
    caption,
    place,
    position,
    room,
    rows,
    spread,
)


def select(layout: Layout, chosen: object, most: int = MOST_CURVES) -> Array:
    """The rows of the curves to draw: a spread of them, some labels, or a dict of labels by dimension."""
    if chosen is None:
        return spread(layout.size, most)
    if not isinstance(chosen, Mapping) and len(layout.dims) != 1:
        raise ValueError(f"curves must be a dict of labels along {some(layout.dims) or 'no dimension'}.")
    labels = chosen if isinstance(chosen, Mapping) else {layout.dims[0]: chosen}
    try:
        return layout.wrap(np.arange(layout.size)).sel(labels).values.ravel()
    except (KeyError, IndexError):
        raise ValueError(f"curves={brief(labels)} names a curve that the data do not have.") from None


def observed(source: Curves, chosen: Array) -> tuple[Array, Array]:
    """The positions and values (n, m) of some curves, each in order of position and with its gaps last."""
    block = source.sample.block(chosen)
    x = np.broadcast_to(position(source.axis, block.points)[0], block.values.shape)
    order = np.argsort(np.where(np.isnan(block.values), np.inf, x), axis=1)
    return np.take_along_axis(x, order, 1), np.take_along_axis(block.values, order, 1) * source.sample.scale


def dots(x: Array, y: Array, color: str = GREY, still: bool = True) -> Points:
    """Observations, smaller and fainter the more there are."""
    many = np.count_nonzero(~np.isnan(y))
    size, alpha = (4.5, 0.9) if many < 60 else (3, 0.7) if many < 1500 else (1.6, 0.45)
    step = max(1, many // 20_000)
    return Points(x[..., ::step], y[..., ::step], size, color=color, alpha=alpha, still=still)


def curves(
    title: str,
    fit: xr.DataArray | xr.Dataset,
    dim: Hashable,
    data: tuple[Array, Array] | None = None,
    names: Sequence[str] = (),
    extra: Sequence[Mark] = (),
    zero: bool = False,
) -> Pane:
    """Fitted curves, with their bands if `fit` is a band and they are few, over the `observed` data."""
    estimate = fit["estimate"] if isinstance(fit, xr.Dataset) else fit
    x, scale = place(estimate[dim])
    order, y = np.argsort(x), rows(estimate, estimate[dim].dims[0])
    x, y = x[order], y[:, order]
    marks: list[Mark] = [Rule(y=0, color=GREY, still=True)] if zero else []
    if len(y) > len(PALETTE):
        marks += [dots(*data)] if data else []
        marks.append(Lines(x, y, 0.9, alpha=0.75, fitted=True))
    else:
        for i, line in enumerate(y):
            color = PALETTE[i]
            if data:
                marks.append(dots(data[0][i], data[1][i], GREY if len(y) == 1 else color))
            if isinstance(fit, xr.Dataset):
                lower, upper = (rows(fit[end], estimate[dim].dims[0])[i, order] for end in ("lower", "upper"))
                marks.append(Band(x, lower, upper, color=color, alpha=0.22))
            marks.append(Lines(x, line, color=color, label=names[i] if len(names) > 1 else None, fitted=True))
    return Pane(title, scale, Scale(caption(estimate, "value")), [*marks, *extra])


def color_scale(values: Array, label: str, diverging: bool) -> ColorScale:
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if diverging:
        reach = float(np.abs(finite).max()) or 1.0
        return ColorScale(label, -reach, reach, "RdBu_r")
    low, high = float(finite.min()), float(finite.max())
    return ColorScale(label, low, high if high > low else low + (abs(low) or 1))


def surface(
    title: str,
    field: xr.DataArray | xr.Dataset,
    x: Hashable,
    y: Hashable,
    diverging: bool = True,
    roles: tuple[str, str] | None = None,
    extra: Sequence[Mark] = (),
) -> Pane:
    """A map. For a band, the regions where it excludes zero are outlined."""
    (across, x_scale), (up, y_scale) = place(field[x]), place(field[y])
    if roles:
        x_scale, y_scale = (
            replace(s, label=f"{role}: {s.label}") for s, role in zip((x_scale, y_scale), roles, strict=True)
        )
    columns, lines = (np.argsort(p)[spread(int(np.sum(~np.isnan(p))), 200)] for p in (across, up))
    dims = field[y].dims[0], field[x].dims[0]

    def grid(array: xr.DataArray) -> Array:
        return array.variable.transpose(*dims).values[np.ix_(lines, columns)]

    estimate, outline = field, None
    if isinstance(field, xr.Dataset):
        estimate, outline = field["estimate"], np.maximum(grid(field["lower"]), -grid(field["upper"]))
    assert isinstance(estimate, xr.DataArray)
    image = Image(across[columns], up[lines], grid(estimate), outline)
    return Pane(title, x_scale, y_scale, [image, *extra], color_scale(image.z, caption(estimate), diverging))


def sliced(pane: Pane, column: int, half_widths: Array | None = None) -> tuple[Pane, Pane]:
    """A surface with a line across it, and its values along that line, with a band if it has `half_widths`."""
    image = next(mark for mark in pane.marks if isinstance(mark, Image))
    values, half = image.z[:, column], np.zeros(image.z.shape) if half_widths is None else half_widths
    # Room for every slice, with a typical band: the widest, in a corner, would flatten the rest.
    reach = np.array([np.nanmin(image.z), np.nanmax(image.z)]) + np.nanmedian(half) * np.array([-1, 1])
    marks: list[Mark] = [Rule(y=0, color=GREY, still=True), room(image.y[[0, -1]], reach)]
    if half_widths is not None:
        marks.append(Band(image.y, values - half[:, column], values + half[:, column], alpha=0.22))
    section = Pane("Slice", pane.y, Scale("effect"), [*marks, Lines(image.y, values, fitted=True)])
    line = Rule(x=float(image.x[column]), color="#555555", style="--", cursor=True)
    return replace(pane, marks=[*pane.marks, line], role="surface"), section


def scatter(title: str, x: Array, y: Array, x_scale: Scale, y_scale: Scale, extra: Sequence[Mark] = ()) -> Pane:
    return Pane(title, x_scale, y_scale, [dots(np.ravel(x), np.ravel(y), BLUE, still=False), *extra])
