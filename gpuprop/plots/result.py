"""A result's tracks and crossings, in xy and rz."""

from collections.abc import Sequence

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath
from gpuprop.plots import new_figure, save_figure
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.surfaces import Kind

TRACKS = 150
STUB = 0.1  # the share of the picture over which a first leg is drawn; a result lacks its start


def _curve(first: np.ndarray, last: np.ndarray, length: float) -> np.ndarray:
    """The cubic through two free states, which stands for the track between them."""
    t = np.linspace(0, 1, 24)[:, None]
    ends = (1 + 2 * t) * (1 - t) ** 2 * first[:3] + t * t * (3 - 2 * t) * last[:3]
    return ends + length * t * (1 - t) * ((1 - t) * first[3:6] - t * last[3:6])


def _views(points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(points[:, 0], points[:, 1]), (points[:, 2], np.hypot(points[:, 0], points[:, 1]))]


def plot_result(result: Result, title: str, path: FilePath, overwrite: bool, inputs: Sequence[FilePath]) -> None:
    if result.free_parameters is None or result.path_length is None:
        raise InputError(f"{title}: /free_parameters or /path_length is missing")
    owner = np.arange(len(result)) if result.track is None else result.track
    shown = np.isin(owner, np.unique(owner)[:TRACKS]) & np.isfinite(result.path_length)
    result, owner = result[shown], owner[shown]
    states = result.free_parameters
    figure = new_figure(13, 5.6)
    figure.suptitle(f"{title}: the first {len(np.unique(owner))} tracks", parse_math=False)
    panels = figure.subplots(1, 2, width_ratios=(1, 1.4))

    reach = STUB * np.abs(states[:, :3]).max(initial=1.0)
    for row, (state, length) in enumerate(zip(states, result.path_length, strict=True)):
        if row and owner[row] == owner[row - 1]:
            points = _curve(states[row - 1], state, length)
        else:
            points = state[:3] - np.linspace(0, np.clip(length, -reach, reach), 8)[:, None] * state[3:6]
        for panel, view in zip(panels, _views(points), strict=True):
            panel.plot(*view, color="tab:red" if state[6] > 0 else "tab:blue", linewidth=0.5, alpha=0.6)
    for status in np.unique(result.status):
        style = {"color": "black", "s": 5} if status == Status.ok else {"color": f"C{status}", "marker": "x"}
        for panel, view in zip(panels, _views(states[result.status == status]), strict=True):
            panel.scatter(*view, label="crossing" if status == Status.ok else Status(status).name, zorder=3, **style)
    surface = result.surface
    about_z = (surface.kind == Kind.cylinder) & (np.abs(surface.v[..., 2]) == 1) & ~surface.center[..., :2].any(axis=-1)
    turn = np.linspace(0, 2 * np.pi, 200)
    for radius in np.setdiff1d(np.where(about_z, surface.size, 0), [0])[:50]:
        panels[0].plot(radius * np.cos(turn), radius * np.sin(turn), color="0.8", linewidth=0.6, zorder=0)
        panels[1].axhline(radius, color="0.8", linewidth=0.6, zorder=0)
    panels[0].set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", adjustable="datalim")
    panels[1].set(xlabel="z (mm)", ylabel="r (mm)")
    for label, color in (("q > 0", "tab:red"), ("q < 0", "tab:blue")):
        panels[1].plot([], [], color=color, label=label)
    panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, path, overwrite, inputs)
