"""A fit beside the true tracks."""

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fit_result import FitResult
from gpuprop.formulae.measurement import periods
from gpuprop.io.hits.identifiers import geometry_ids
from gpuprop.io.tracks.numbers import track_numbers
from gpuprop.result import Result
from gpuprop.simulated_result import SimulatedResult
from gpuprop.surfaces import Kind, Surface
from gpuprop.tracks import Tracks

ROUNDING = 1e-6  # a table may have been saved with few digits


def parameter_pulls(fit: FitResult, truth: Tracks) -> np.ndarray:
    """(fitted - true) / error, with a row for each track that is ok and has a truth, and the parameters that both have.

    A parameter that was not fitted has NaN. Of crossings, those on the fit's surface are taken. If a simulation has
    none there, its tracks must have started there.
    """
    fit = fit[fit.ok]
    if (surfaces := _crossed_surfaces(truth)) is not None:
        rows, true_rows, same = _pairs(fit, truth)
        if same.any():
            same = same & np.isin(fit.track[rows], fit.hits.track)  # of a large fit, not all hits are read
            return _pulls(*_behind_layers(fit, truth, surfaces, rows[same], true_rows[same]))
    if isinstance(truth, SimulatedResult) and truth.start is not None:
        truth = _numbered_start(truth)
    rows, true_rows, same = _pairs(fit, truth)
    if not len(rows):
        raise InputError("the truth has none of the tracks that were fitted; its track or id must be that of the hits")
    if not (found := np.isin(rows, rows[same])).all():
        row, true_row = rows[np.argmin(found)], true_rows[np.argmin(found)]
        raise InputError(
            f"the track {fit.track[row]} is fitted on {_place(fit.surface, row)}, but its truth is on "
            f"{_place(truth.surface, true_row)}; fit with that surface as `to`"
            + (", or name the truth's with `from`" if surfaces is None else "")
        )
    fit, truth = fit[rows[same]], truth[true_rows[same]]
    tracks, counts = np.unique(fit.track, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"the truth has the track {tracks[counts.argmax()]} more than once")
    return _pulls(fit, truth)


def _crossed_surfaces(truth: Tracks) -> np.ndarray | None:
    """Each row's geometry_id, if the rows are crossings. A table of them has it among its extra columns."""
    if isinstance(truth, Result) and truth.geometry_id is not None:
        return np.asarray(truth.geometry_id)
    is_result = isinstance(truth, Result) or "status_name" in truth.extra
    if not is_result or isinstance(truth, FitResult) or "geometry_id" not in truth.extra:
        return None
    return geometry_ids(truth.extra["geometry_id"], "geometry_id")


def _numbered_start(truth: SimulatedResult) -> Tracks:
    """A simulation's hits name their tracks by index, whatever the ids are."""
    assert truth.start is not None
    start = truth.start[:]
    if truth.settings.get("start_layer") and (start.surface.kind != Kind.line).any():
        raise InputError(
            "the tracks start ahead of a layer and have no row on the fit's surface; "
            "fit to a surface that they cross, or simulate without `start_layer`"
        )
    start.extra = {"track": np.arange(len(start))}
    return start


def _pairs(fit: FitResult, truth: Tracks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the fit and of the truth that are of one track, and whether each pair is on one surface."""
    if (numbers := track_numbers(truth)) is None:
        raise InputError("the truth has no column track or id to match it by")
    true_rows, order = np.flatnonzero(np.isin(numbers, fit.track)), np.argsort(fit.track)
    rows = order[np.searchsorted(fit.track, numbers[true_rows], sorter=order)]
    return rows, true_rows, np.broadcast_to(_same_surface(fit.surface[rows], truth.surface[true_rows]), len(rows))


def _behind_layers(
    fit: FitResult, truth: Tracks, surfaces: np.ndarray, rows: np.ndarray, true_rows: np.ndarray
) -> tuple[FitResult, Tracks]:
    """One pair of states for each track, of those that are on one surface.

    A crossing is behind its layer, but a fit that was given no target is ahead of its first hit's. So where the track
    has a hit on the surface, that hit's smoothed state is taken, which is always behind the layer.
    """
    fit, truth, hits = fit[rows], truth[true_rows], fit.hits
    keys = list(zip(hits.track.tolist(), hits.geometry_id.tolist(), strict=True))
    first_hit = dict(zip(keys[::-1], range(len(keys))[::-1], strict=True))
    wanted = zip(fit.track.tolist(), surfaces[true_rows].tolist(), strict=True)
    hit = np.array([first_hit.get(key, -1) for key in wanted], int)
    fit.parameters[hit >= 0], fit.covariance[hit >= 0] = hits.parameters[hit[hit >= 0]], hits.covariance[hit[hit >= 0]]

    # A track may cross a surface twice, so the nearest crossing counts. Of coincident ones, the last is behind all.
    distance = np.linalg.norm(fit.free_parameters[:, :3] - truth.cartesian()[0][:, :3], axis=1)
    order = np.lexsort((-true_rows, distance.round(3), hit < 0, rows))
    chosen = order[np.unique(rows[order], return_index=True)[1]]
    return fit[chosen], truth[chosen]


def _pulls(fit: FitResult, truth: Tracks) -> np.ndarray:
    if truth.angles != fit.angles:
        raise InputError(f"the truth's angles are {truth.angles} and the fit's {fit.angles}; fit with that `angles`")
    size = min(fit.parameters.shape[1], truth.parameters.shape[1])
    variance = np.diagonal(fit.covariance, axis1=1, axis2=2)[:, :size]
    difference = _wrapped(fit.parameters[:, :size] - truth.parameters[:, :size], fit)
    return np.asarray(difference / np.sqrt(np.where(variance > 0, variance, np.nan)))


def _same_surface(a: Surface, b: Surface) -> np.ndarray:
    def close(name: str) -> np.ndarray:
        return np.isclose(getattr(a, name), getattr(b, name), ROUNDING, ROUNDING)

    same_u = close("u").all(axis=-1) | (a.kind == Kind.line)  # a line's own u comes from the track
    return np.asarray(close("kind") & close("size") & close("center").all(axis=-1) & close("v").all(axis=-1) & same_u)


def _place(surface: Surface, row: int) -> str:
    one = surface[np.array([row])]
    center = ", ".join(f"{value:.6g}" for value in np.ravel(one.center))
    return f"a {Kind(int(np.ravel(one.kind)[0])).name} at ({center})"


def _wrapped(difference: np.ndarray, fit: FitResult) -> np.ndarray:
    """The shortest way round in phi, in the arc of a cylinder or a cone, and in a disc's azimuth."""
    kind, period = fit.surface.kind, np.zeros_like(difference)
    period[:, 0], period[:, 1] = periods(np, kind, fit.surface.size, fit.parameters[:, 1])
    period[:, 2] = 2 * np.pi * (fit.angles == "polar")
    return np.asarray(difference - period * np.round(difference / np.where(period > 0, period, np.inf)))
