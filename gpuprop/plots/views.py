"""The two projections in which tracks and detectors are drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop.plots import Axes, Figure, new_figure
from gpuprop.surfaces import Kind

ALIGNED = 0.85  # the least cosine between an axis and the normal of a plane that faces it
# By the telescope's axis. A view names its horizontal coordinate, then its vertical one.
VIEWS = {None: ("xy", "zr"), 0: ("xy", "xz"), 1: ("yx", "yz"), 2: ("zx", "zy")}


def telescope_axis(kind: np.ndarray, u: np.ndarray, v: np.ndarray) -> int | None:
    """The axis that all the surfaces face, if they are flat, where rz would say little. Discs about z suit rz."""
    if not np.size(kind) or not np.isin(kind, (Kind.plane, Kind.disc)).all():
        return None
    normal = np.abs(np.cross(u, v)).reshape(-1, 3)
    axes = (0, 1, 2) if np.all(kind == Kind.plane) else (0, 1)
    return next((axis for axis in axes if (normal[:, axis] > ALIGNED).all()), None)


def project(points: np.ndarray, view: str) -> list[np.ndarray]:
    x, y = points[:, 0], points[:, 1]
    return [np.hypot(x, y) if name == "r" else points[:, "xyz".index(name)] for name in view]


def one_line(curves: Sequence[np.ndarray]) -> np.ndarray:
    """The curves' points with NaN between them, since one line is drawn far quicker than many."""
    gap = np.full((1, 3), np.nan)
    return np.vstack([gap, *(part for curve in curves for part in (curve[:, :3], gap))])


def new_panels(title: str, axis: int | None, views: Sequence[str] = ()) -> tuple[Figure, dict[str, Axes]]:
    """A figure, and its panels by their view. By default the views are those that suit the axis."""
    figure = new_figure(13, 5.6)
    figure.suptitle(title, parse_math=False)
    views = views or VIEWS[axis]
    widths = [1.6 if axis is None and "z" in view else 1 for view in views]
    panels = dict(zip(views, figure.subplots(1, len(views), width_ratios=widths, squeeze=False)[0], strict=True))
    for view, panel in panels.items():
        panel.set(xlabel=f"{view[0]} (mm)", ylabel=f"{view[1]} (mm)")
    if axis is None and "xy" in panels:
        panels["xy"].set_aspect("equal", adjustable="datalim")
    return figure, panels


def add_legend(figure: Figure, note: str = "", more: Sequence[Any] = ()) -> None:
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    handles, labels = [*more, *handles], [*(each.get_label() for each in more), *labels]
    if handles or note:
        legend = figure.legend(
            handles, labels, loc="outside lower center", ncols=8, frameon=False, title=note.replace("$", r"\$")
        )
        for line in legend.get_lines():
            line.set(linewidth=2, alpha=1)
