"""A result's tracks and crossings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError, log
from gpuprop.fields import Field
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile
from gpuprop.plots import Axes, save_figure
from gpuprop.plots.trajectories import trajectories
from gpuprop.plots.views import add_legend, new_panels, one_line, project, telescope_axis
from gpuprop.result import Result, by_track
from gpuprop.simulated_result import SimulatedResult
from gpuprop.status import Status
from gpuprop.surfaces import Kind

TRACKS = 150
ROWS_PER_TRACK = 1000  # the most that are read, on average
CHARGES = {1: ("q > 0", "tab:red"), -1: ("q < 0", "tab:blue"), 0: ("q/p = 0", "tab:green")}


def first_tracks(result: Result, count: int, name: str) -> tuple[Result, int]:
    """The rows of the first tracks that have any, and how many tracks those are."""
    if result.free_parameters is None or result.path_length is None:
        raise InputError(f"{name}: /free_parameters or /path_length is missing")
    owner = np.arange(len(result)) if result.track is None else result.track
    shown = np.unique(owner)[:count]
    order = by_track(owner)
    return result[order[np.isin(owner[order], shown)]], len(shown)


def read_first_tracks(path: FilePath, count: int) -> tuple[Result, int]:
    with reading(path, FORMAT) as file:
        if "status" not in file:
            raise InputError("only a result can be drawn; run gpuprop navigate first")
        rows = count * ROWS_PER_TRACK
        result = TracksFile(file).result(slice(0, rows), slice(0, rows))
    return first_tracks(result, count, str(path))


def draw_tracks(panels: Mapping[str, Axes], result: Result, field: Field | None) -> str:
    """Returns a note on the legs that were left out, which may be empty."""
    checked, extrapolated, note = trajectories(result, field)
    if note:
        log.info(note)
    for sign, (label, color) in CHARGES.items():
        for curves, line, name in ((checked, "-", label), (extrapolated, "--", f"{label}, extrapolated back")):
            if own := [curve for curve in curves if np.sign(curve[0, 6]) == sign]:
                for view, panel in panels.items():
                    panel.plot(*project(one_line(own), view), line, color=color, linewidth=0.7, alpha=0.75, label=name)
    crossed = np.ones(len(result), bool) if result.sensitive is None else result.sensitive.astype(bool)
    other = "passive crossing"
    if isinstance(result, SimulatedResult):
        crossed, other = result.has_hit, "crossing without a hit"
    marks: list[tuple[np.ndarray, dict[str, Any]]] = [
        (result.ok & crossed, {"label": "crossing" if result.sensitive is None else "hit", "color": "black", "s": 5}),
        (result.ok & ~crossed, {"label": other, "color": "tab:orange", "s": 5}),
        *((result.status == code, {"label": code.name, "color": f"C{code}", "marker": "x"}) for code in Status if code),
    ]
    for rows, style in marks:
        for view, panel in panels.items() if rows.any() else ():
            panel.scatter(*project(result.free_parameters[rows], view), zorder=3, **style)
    return note


def plot_result(
    result: Result, title: str, path: FilePath, overwrite: bool, inputs: Sequence[FilePath], field: Field | None = None
) -> None:
    result, count = first_tracks(result, TRACKS, title)
    surface = result.surface
    axis = telescope_axis(surface.kind, surface.u, surface.v)
    figure, panels = new_panels(f"{title}: the first {count} tracks", axis)
    note = draw_tracks(panels, result, field)
    about_z = (surface.kind == Kind.cylinder) & (np.abs(surface.v[..., 2]) == 1) & ~surface.center[..., :2].any(axis=-1)
    phi = np.linspace(0, 2 * np.pi, 200)
    for radius in np.setdiff1d(np.where(about_z, surface.size, 0), [0])[:50]:
        panels["xy"].plot(radius * np.cos(phi), radius * np.sin(phi), color="0.8", linewidth=0.6, zorder=0)
        panels["zr"].axhline(radius, color="0.8", linewidth=0.6, zorder=0)
    add_legend(figure, note)
    save_figure(figure, path, overwrite, inputs)
