"""The arrays of a fit's result, which each chunk fills for its tracks."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from gpuprop.detector.detector import Detector, surfaces_at
from gpuprop.errors import warn
from gpuprop.fit_result import FitResult, FittedHits
from gpuprop.fitting.iteration import Solution
from gpuprop.fitting.target import States
from gpuprop.fitting.track_hits import TrackHits, placement_of
from gpuprop.formulae.smoother import QOP, TIME, UNKNOWN_TIME, HitQuality, TrackQuality
from gpuprop.result import deferred_result
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.cartesian import in_slopes, placement_on_host, position_and_direction
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.surface import snapshot
from gpuprop.tracks import PassingColumns


def _without_unknown_time(parameters: np.ndarray, covariance: np.ndarray) -> None:
    if parameters.shape[1] > TIME:
        unknown = covariance[:, TIME, TIME] > 0.1 * UNKNOWN_TIME**2
        parameters[unknown, TIME] = covariance[unknown, TIME] = covariance[unknown, :, TIME] = np.nan


def _consecutive(source: np.ndarray) -> slice | None:
    """The rows of the user's table, if they are in order, as in most."""
    return slice(source[0], source[-1] + 1) if source[0] >= 0 and (np.diff(source) == 1).all() else None


class FitOutput:
    def __init__(
        self, detector: Detector, count: int, hits: int, size: int, to: Surface | int | None, fixes_qop: bool
    ) -> None:
        self._detector, self._to, self._fitted = detector, to, 5 - fixes_qop
        self.status, self.module = np.zeros(count, np.uint8), np.zeros(count, np.int64)  # that of the first hit
        self._parameters, self._covariance = np.full((count, size), np.nan), np.full((count, size, size), np.nan)
        self._chi2, self._direction = np.full(count, np.nan), np.full((count, 3), np.nan)
        self._ndf, self._holes = np.zeros(count, np.int32), np.zeros(count, np.int32)
        shapes = {
            "parameters": (size,),
            "covariance": (size, size),
            "residual": (2,),
            "residual_variance": (2,),
            "chi2": (),
        }
        self._hits: dict[str, Any] = {name: np.empty((hits, *shape)) for name, shape in shapes.items()}
        self._used, self._has_values = np.zeros(hits, bool), np.zeros(hits, bool)
        self.warnings: set[str] = set()

    def arrays_for(self, hits: TrackHits) -> dict[str, np.ndarray]:
        """Those that the smoother can fill in place."""
        rows = _consecutive(hits.source)
        return {name: self._hits[name][rows] for name in ("parameters", "covariance")} if rows else {}

    def put(self, tracks: np.ndarray, solution: Solution, target: States | None, slopes: bool) -> None:
        smoothed, hits, fitted = solution.smoothed, solution.hits, solution.status == Status.ok
        if target is None:
            target = States(smoothed.start_parameters, smoothed.start_covariance, solution.status, np.array(np.nan))
        self._parameters[tracks], self._covariance[tracks], self.status[tracks], self._direction[tracks] = target
        used = hits.measured.used > 0
        has_time = self._parameters.shape[1] > TIME and hits.groups.any(~np.isnan(hits.measured.t) & used)
        self._chi2[tracks] = np.where(fitted, TrackQuality(*smoothed.track_quality.T).chi2, np.nan)
        self._ndf[tracks], self._holes[tracks] = (
            fitted * (hits.coordinates() - self._fitted - has_time),
            fitted * solution.holes,
        )

        if slopes:
            with np.errstate(all="ignore"):
                in_slopes(smoothed.parameters, smoothed.covariance, placement_of(self._detector, hits.module))
        quality, in_order = HitQuality(*smoothed.hit_quality.T), _consecutive(hits.source)
        given = slice(None) if in_order else hits.source >= 0
        rows = in_order or hits.source[given]
        columns = (smoothed.parameters, smoothed.covariance, smoothed.hit_quality[:, :2], smoothed.hit_quality[:, 2:4])
        for array, values in zip(self._hits.values(), (*columns, quality.chi2), strict=True):
            array[rows] = values[given]  # which copies nothing that is in place
        self._has_values[rows] = hits.groups.spread(fitted)[given]
        self._used[rows] = self._has_values[rows] & used[given]

    def _surface(self) -> Surface:
        to = self._to
        if not isinstance(to, Surface):
            return surfaces_at(self._detector, self.module if to is None else to)
        if not (to.kind == Kind.point).any():
            return snapshot(to)
        direction = np.where(np.isnan(self._direction), (0.0, 0.0, 1.0), self._direction)
        return as_planes(to, np.broadcast_to(to.center, direction.shape), direction)

    def result(
        self,
        track: np.ndarray,
        hit_track: np.ndarray,
        hit_ids: np.ndarray,
        columns: PassingColumns,
        settings: Mapping[str, Any],
        surface: Surface | None = None,
    ) -> FitResult:
        for message in sorted(self.warnings):
            warn(message)
        parameters, covariance, surface = self._parameters, self._covariance, surface or self._surface()
        parameters[self.status != Status.ok] = covariance[self.status != Status.ok] = np.nan
        for array in self._hits.values():
            array[~self._has_values] = np.nan
        with np.errstate(all="ignore"):
            place = placement_on_host(surface)
            position, direction = position_and_direction(parameters, place)
            free = np.column_stack([*position, *direction, parameters[:, QOP]])
            if settings.get("angles") == "slopes":
                in_slopes(parameters, covariance, place)
        _without_unknown_time(parameters, covariance)
        _without_unknown_time(self._hits["parameters"], self._hits["covariance"])

        arrays = {"parameters": parameters, "covariance": covariance, "free_parameters": free}
        arrays |= {"status": self.status, "track": track}
        result = cast(FitResult, deferred_result(arrays, lambda: surface, columns, settings, FitResult))
        hits = FittedHits(hit_track.copy(), hit_ids.copy(), **self._hits, used=self._used, angles=result.angles)
        vars(result).update(surface=surface, chi2=self._chi2, ndf=self._ndf, holes=self._holes, hits=hits)
        del vars(result)["_make_surface"]
        return result
