"""A fit beside the true tracks."""

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fit_result import FitResult
from gpuprop.io.tracks.numbers import track_numbers
from gpuprop.surfaces import Kind, Surface
from gpuprop.tracks import Tracks

ROUNDING = 1e-6  # a table may have been saved with few digits


def parameter_pulls(fit: FitResult, truth: Tracks) -> np.ndarray:
    """(fitted - true) / error, with a row for each track that is ok and has a truth, and the parameters that both have.

    A parameter that was not fitted has NaN. A truth with several rows for a track needs one on the fit's surface.
    """
    if (numbers := track_numbers(truth)) is None:
        raise InputError("the truth has no column track or id to match it by")
    if truth.angles != fit.angles:
        raise InputError(f"the truth's angles are {truth.angles} and the fit's {fit.angles}; fit with that `angles`")
    fit = fit[fit.ok]
    known, order = np.isin(numbers, fit.track), np.argsort(fit.track)
    if not known.any():
        raise InputError("the truth has none of the tracks that were fitted; its track or id must be that of the hits")
    rows = order[np.searchsorted(fit.track, numbers[known], sorter=order)]
    fit, truth = fit[rows], truth[known]
    same = np.broadcast_to(_same_surface(fit.surface, truth.surface), len(fit))
    if not (found := np.isin(rows, rows[same])).all():
        row = int(np.argmin(found))
        raise InputError(
            f"the track {fit.track[row]} is fitted on {_place(fit.surface, row)}, but its truth is on "
            f"{_place(truth.surface, row)}; fit with that surface as `to`, or name the truth's with `from`"
        )
    fit, truth = fit[same], truth[same]
    tracks, counts = np.unique(fit.track, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"the truth has the track {tracks[counts.argmax()]} more than once")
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
    """The shortest way round in phi, in a cylinder's arc and in a disc's azimuth."""
    kind, period = fit.surface.kind, np.zeros_like(difference)
    period[:, 0] = np.where(kind == Kind.cylinder, 2 * np.pi * fit.surface.size, 0)
    period[:, 1] = np.where(kind == Kind.disc, 2 * np.pi, 0)
    period[:, 2] = 2 * np.pi * (fit.angles == "polar")
    return np.asarray(difference - period * np.round(difference / np.where(period > 0, period, np.inf)))
