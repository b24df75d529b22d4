"""A detector's surfaces and volumes, perhaps with a result's tracks."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpuprop.detector.detector import Detector, parts_of
from gpuprop.detector.parts import Parts, frames_of
from gpuprop.fields import Field
from gpuprop.plots import Axes, Figure
from gpuprop.plots.result import draw_tracks
from gpuprop.plots.slices import Limits, contents_box, default_point, draw_slices
from gpuprop.plots.views import ALIGNED, add_legend, new_panels, project, telescope_axis
from gpuprop.plots.wireframe import navigated_rows, points_of, wireframe
from gpuprop.result import Result
from gpuprop.surfaces import Kind

MOST_WIDENING = 1.5  # of the picture, by passive surfaces and tracks; a beam pipe may be 200 m long
MARGIN = 0.02  # of a slice's width, on each side
CHUNK = 20_000  # points in a line; Agg refuses very long ones
NEAREST = 8  # planes nearest to a telescope's axis, one of which must cover it
AXIS_GAP = 0.05  # of a plane's width: the gap that may lie between it and that axis


def _covers_axis(parts: Parts, rows: np.ndarray) -> bool:
    """Whether planes that face z lie across their common axis, unlike the modules of an endcap, which surround it."""
    centres, wireframes = parts.center[rows, :2], wireframe(parts)
    middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
    for row in rows[np.argsort(np.hypot(*(centres - middle).T))[:NEAREST]]:
        edges = points_of(wireframes, np.arange(len(parts.kind)) == row)[:, :2]
        low, high = np.fmin.reduce(edges, initial=np.inf), np.fmax.reduce(edges, initial=-np.inf)
        if (abs(middle - parts.center[row, :2]) <= (0.5 + AXIS_GAP) * (high - low)).all():
            return True
    return False


def axis_of(parts: Parts) -> int | None:
    """The axis of a telescope along x, y or z. The sensitive surfaces decide, if there are any."""
    rows = navigated_rows(parts)
    rows = rows[parts.sensitive[rows]] if parts.sensitive[rows].any() else rows
    axis = telescope_axis(parts.kind[rows], parts.u[rows], parts.v[rows])
    return None if axis == 2 and not _covers_axis(parts, rows) else axis


def _draw_surfaces(panels: Mapping[str, Axes], parts: Parts, faint: bool) -> np.ndarray:
    """Returns the points of the sensitive surfaces."""
    wireframes, used = wireframe(parts), np.isin(np.arange(len(parts.kind)), navigated_rows(parts))
    along_z = np.abs(frames_of(parts)[:, 2, 2]) > ALIGNED
    endcap = used & along_z & np.isin(parts.kind, (Kind.plane, Kind.disc))
    width = 0.4 if used.sum() > 100 else 1.2
    for view, panel in panels.items():
        shown = used
        if view == "xy" and endcap.any() and (used & ~endcap & parts.sensitive).any():
            shown = used & ~endcap  # they would cover the barrel
            panel.set_title("without the surfaces that face z", fontsize=9)
        for label, rows, color in (
            ("passive", shown & ~parts.sensitive, "burlywood"),
            ("sensitive", shown & parts.sensitive, "0.55" if faint else "darkslategray"),
        ):
            points = points_of(wireframes, rows, ribs=view == "zr")
            for first in range(0, len(points), CHUNK):
                line = project(points[first : first + CHUNK + 1], view)
                panel.plot(*line, color=color, linewidth=width, zorder=1, label=None if first else label)
            if view == "xy" and (end_on := rows & along_z & (parts.kind == Kind.line)).any():
                panel.plot(*project(parts.center[end_on], view), ".", color=color, markersize=5 * width, zorder=1)
    return points_of(wireframes, used & parts.sensitive)


def _zoom(panel: Axes, view: str, sensitive: np.ndarray) -> None:
    """Keep distant surfaces and tracks from shrinking the sensitive surfaces to nothing."""
    reach = MOST_WIDENING * np.nanmax(np.abs(project(sensitive, view)))
    limits = np.clip(panel.dataLim.get_points(), -reach, reach)
    panel.dataLim.set_points(limits)
    panel.autoscale_view()
    if view == "zr":
        panel.set_ylim(0, 1.03 * min(limits[1, 1], MOST_WIDENING * np.nanmax(project(sensitive, "r"))))


def _limits_of_slices(parts: Parts) -> Limits:
    """They hold the volumes and the surfaces."""
    assert parts.volumes is not None
    points = points_of(wireframe(parts), np.ones(len(parts.kind), bool))
    points = np.vstack([points, *contents_box(parts.volumes)])
    points = points[np.isfinite(points).all(axis=1)]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (-np.ones(3), np.ones(3))
    low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    limits = {name: (float(low[axis]), float(high[axis])) for axis, name in enumerate("xyz")}
    return limits | {"r": (0.0, float(np.abs([low[:2], high[:2]]).max()))}


def detector_figure(
    detector: Detector,
    title: str,
    result: Result | None = None,
    field: Field | None = None,
    views: Sequence[str] = (),
    at: Sequence[float] | None = None,
    limits: Limits | None = None,
) -> Figure:
    """The volumes are sliced through the point `at`, whereas surfaces and tracks are projected."""
    parts, limits = parts_of(detector), limits or {}
    figure, panels = new_panels(title, axis_of(parts), views or (() if len(navigated_rows(parts)) else ("xy", "zx")))
    sensitive = _draw_surfaces(panels, parts, faint=result is not None)
    note = "" if result is None else draw_tracks(panels, result, field)
    materials = []
    if parts.volumes is not None and parts.volumes.tops:
        limits = {**_limits_of_slices(parts), **limits}
        point = default_point(detector, limits) if at is None else np.array(at, float)
        materials = draw_slices(panels, detector, point, limits)
    else:
        for view, panel in panels.items():
            if np.isfinite(sensitive).any():
                _zoom(panel, view, sensitive)
            if own := {key: limits[name] for key, name in zip(("xlim", "ylim"), view, strict=True) if name in limits}:
                panel.set(adjustable="box", **own)
    add_legend(figure, note, materials)
    return figure
