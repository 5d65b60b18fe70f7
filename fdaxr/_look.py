"""`plot` and `explore` of curves that nothing has been fitted to. They stand above the plots and the panels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal, get_args

import xarray as xr

from ._curves import checks
from ._curves.curves import Curves, cross

if TYPE_CHECKING:
    from ._panels import Panel
    from ._plots import Drawn, Onto

Kind = Literal["lines", "heatmap", "box"]


def _read(da: xr.DataArray, dim: Hashable, purpose: str) -> Curves:
    curves = cross(da, dim)
    curves.require(purpose=purpose, points=1)
    return curves


def plot(
    da: xr.DataArray,
    dim: Hashable = None,
    *,
    hue: Hashable | xr.DataArray = None,
    kind: Kind = "lines",
    ax: Onto = None,
) -> Drawn:
    """Draw the curves as they were observed. The title says when that is a sample of them.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    hue
        The name of a coordinate with one value for each curve, or such an array. It colours the lines and gives each
        group its mean, sorts the heat map, and gives each group its box.
    kind
        ``"lines"``, with the mean of all. ``"heatmap"``, with a row for each curve. ``"box"``, the functional box plot:
        the deepest curve, the band of the deepest half, the range of the ordinary curves, and the `outliers`.
    ax
        The matplotlib axes to draw on. By default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import fdaxr
    >>> from matplotlib.figure import Figure
    >>> ax = fdaxr.datasets.growth().height.fda.plot("age", hue="sex", ax=Figure().subplots())
    >>> ax.get_title()
    '93 curves, and their means'
    """
    from ._plots import draw, hues, look

    picture, curves = look.KINDS[checks.choice("kind", kind, get_args(Kind))], _read(da, dim, "plot")
    colors = hues.Hue.none(curves.layout) if hue is None else hues.Hue.of(curves.layout, hue)
    return draw.show([picture(look.Look(curves), colors)], ax)


def explore(da: xr.DataArray, dim: Hashable = None, **controls: object) -> Panel:
    """Look through the curves in a notebook. A click on a curve names it, and shows it by itself.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    controls
        Where to open: `kind` and `hue` as for `plot`, and a `curve` by its label or position.

    Returns
    -------
    Panel
        A widget. Its `code` is the call of `plot` that draws its large picture, and its `fit` is None.
    """
    from ._panels import Panel
    from ._panels.look import LookView

    return Panel(None, LookView(_read(da, dim, "explore")), controls)
