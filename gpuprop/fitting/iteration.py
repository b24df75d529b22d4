"""Iterates the linear fit, each time on the track that the last one gave.

The reference is at first one track without kinks, whose noise is exactly that of ``navigate``. Where that misses a
hit's surface, strays far from the fitted track or does not settle, the reference takes the fitted kinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprop.backends.smoothing import Smoothed
from gpuprop.fitting.choices import LinearFit, put_tracks
from gpuprop.fitting.depth import EarlierMaterial
from gpuprop.fitting.holes import holes_before_rows, holes_of_tracks, recounted
from gpuprop.fitting.reference import Kinks, Reference, Starts, off_pole
from gpuprop.fitting.track_hits import TrackHits
from gpuprop.formulae.kinematics import species_of
from gpuprop.formulae.smoother import QOP, SETTLED, HitQuality, TrackQuality
from gpuprop.status import Status
from gpuprop.transport.navigate import Navigator
from gpuprop.transport.route import PlannedRoute
from gpuprop.transport.run import mass_and_charge

KINKED = (False, False, True, True, True, True, True, True)  # whether the reference of each search has kinks
PASSES = 6  # on the legs of one search
FRESH_PASSES = 3  # of those, in which the sides and the outliers are chosen anew
FRESH_SEARCHES = 4  # after which they are kept, so that the fit cannot swing between two choices
LARGEST_TURN = 0.1  # radians between the fitted track and a reference without kinks
# A first pass may be the last within these:
LARGEST_STEP = 10.0  # standard deviations
LARGEST_CHANGE = 0.05  # of q/p, relative: from the reference's, and along the track
NEGLIGIBLE = 0.01  # standard deviations that it leaves to a second
# Beyond these errors of l0 and l1 (mm), the direction (radians) and q/p, the hits do not determine the parameter.
LARGEST_ERRORS = np.array([1e5, 1e5, 10.0, 10.0, 1e4])


class Model(NamedTuple):
    """What all the tracks of a fit share."""

    navigator: Navigator
    readouts: np.ndarray  # of the detector's rows, and of any that are added
    fixes_qop: bool
    finds_charge: bool  # where q/p is fixed but for its sign
    outliers: float | None
    warnings: set[str]  # which the calling thread gives, so that they name the user's line
    added: PlannedRoute | None = None


class Solution(NamedTuple):
    smoothed: Smoothed
    hits: TrackHits  # with the sides and the outliers that were chosen
    status: np.ndarray
    holes: np.ndarray
    path_length: np.ndarray  # of each hit, from the one before
    kinked: np.ndarray  # whether each track's last reference was


def _is_determined(smoothed: Smoothed) -> np.ndarray:
    variances = np.diagonal(smoothed.start_covariance, axis1=1, axis2=2)[:, :5].copy()
    variances[:, 2] *= np.sin(smoothed.start_parameters[:, 3]) ** 2
    return np.asarray((variances < LARGEST_ERRORS**2).all(axis=1) & np.isfinite(smoothed.start_parameters).all(axis=1))


def _is_linear(smoothed: Smoothed, hits: TrackHits, qop: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Whether another pass would leave the fit as it is. `qop` is the reference's, whose noise has been scaled.

    What a linear step leaves is about the step times the change of the derivatives. They change with the direction,
    and with q/p as far as the track loses energy.
    """
    fitted, step = smoothed.start_parameters[:, QOP], np.sqrt(TrackQuality(*smoothed.track_quality.T).step)
    change, loss = abs(fitted / qop - 1), abs(smoothed.parameters[hits.groups.last, QOP] / fitted - 1)
    is_small = (step < LARGEST_STEP) & (change < LARGEST_CHANGE) & (loss < LARGEST_CHANGE)
    return np.asarray(is_small & (step * (turn + change * loss) < NEGLIGIBLE))


class Iteration:
    def __init__(
        self,
        model: Model,
        hits: TrackHits,
        starts: Starts,
        chooses: bool,
        material_before: Callable[[np.ndarray, Starts], EarlierMaterial | None] | None = None,
        into: dict[str, np.ndarray] | None = None,
    ) -> None:
        """It changes the measurements of `hits` to what it has chosen.

        `material_before` takes some tracks' indices, and their present starts. `into` is as a Smoothing takes it.
        """
        self._model, self._hits, self._starts, self._chooses = model, hits, starts, chooses
        self._material_before, self._into, count = material_before, into or {}, len(hits.counts)
        self._start = off_pole(starts.tracks.parameters.copy())
        self._kinks = np.empty((len(hits.module), self._start.shape[1]))  # the first pass sets these two
        self._path_length = np.empty(len(hits.module))
        self._status = np.full(count, Status.not_converged, np.uint8)
        self._holes = np.zeros(len(hits.module), np.int64)  # before each hit
        self._done, self._strays, self._kinked = np.zeros((3, count), bool)
        self._smoothed: Smoothed | None = None
        with np.errstate(all="ignore"):
            self._species = species_of(np, *mass_and_charge(starts.tracks, model.navigator.propagator.particle))
        # The sides of wires and the time of flight are not linear in the way that `_is_linear` knows.
        self._may_take_one_pass = ~hits.groups.any(~np.isnan(hits.drift)) & (self._start.shape[1] == 5)

    def solution(self) -> Solution:
        with np.errstate(all="ignore"):
            for search, kinked in enumerate(KINKED):
                if len(tracks := np.flatnonzero(~self._done & (kinked | ~self._strays))):
                    self._on_new_legs(tracks, search)
            holes = self._counted_holes()
        assert self._smoothed is not None
        return Solution(self._smoothed, self._hits, self._status, holes, self._path_length, self._kinked)

    def _rows_of(self, tracks: np.ndarray) -> np.ndarray | slice:
        return slice(None) if len(tracks) == len(self._done) else self._hits.groups.rows_of(tracks)

    def _counted_holes(self) -> np.ndarray:
        navigator = self._model.navigator
        holes = holes_of_tracks(navigator.detector, self._hits, self._holes)
        if self._chooses and len(tracks := np.flatnonzero((holes > 0) & (self._status == Status.ok))):
            hits, rows = self._hits.of_tracks(tracks), self._rows_of(tracks)
            starts = self._starts.of_tracks(tracks, self._start[tracks])
            again = recounted(
                navigator, hits, starts, Kinks(self._kinks[rows], self._path_length[rows]), self._holes[rows]
            )
            holes[tracks] = holes_of_tracks(navigator.detector, hits, again)
        return holes

    def _reference(self, tracks: np.ndarray, kinked: bool) -> Reference:
        """A new search, which also counts the holes."""
        starts, model, rows = self._starts.of_tracks(tracks, self._start[tracks]), self._model, self._rows_of(tracks)
        kinks = Kinks(self._kinks[rows], self._path_length[rows]) if kinked else None
        earlier = self._material_before(tracks, starts) if self._material_before else None
        reference = Reference(model.navigator, self._hits.of_tracks(tracks), starts, kinks, model.added, earlier)
        self._holes[rows] = holes_before_rows(model.navigator.detector, reference.legs)
        model.warnings.update(reference.warnings)
        return reference

    def _on_new_legs(self, searched: np.ndarray, search: int) -> None:
        kinked = self._kinked[searched] = KINKED[search]
        reference = self._reference(searched, kinked)
        active, chi2, first_miss = np.arange(len(searched)), np.full(len(searched), np.inf), np.zeros(0)
        for attempt in range(PASSES):
            tracks, qop = searched[active], self._start[searched[active], QOP]
            hits, smoothed, usable, flips = self._fit_once(reference, active, tracks, search, attempt)
            quality, of_hits = TrackQuality(*smoothed.track_quality.T), HitQuality(*smoothed.hit_quality.T)
            miss = hits.groups.max(of_hits.miss * hits.measured.used)
            first_miss = first_miss if attempt else miss
            settled = quality.step < SETTLED
            if kinked:
                settled &= abs(quality.chi2 - chi2[active]) < 0.01 * (1 + quality.chi2)
            else:
                turn = hits.groups.max(of_hits.turn)
                if not attempt:
                    settled |= self._may_take_one_pass[tracks] & _is_linear(smoothed, hits, qop, turn)
                self._strays[tracks] = usable & (attempt > 0) & (turn > LARGEST_TURN)
                settled &= turn <= LARGEST_TURN
            settled &= usable & ~flips
            # The legs came from a track that was much further from the hits, and so perhaps in other material.
            stale = (first_miss[active] > 2 * miss + 1.0) & (search < len(KINKED) - 2)
            self._status[tracks[settled & ~stale]], self._done[tracks[settled & ~stale]] = Status.ok, True
            chi2[active] = quality.chi2
            if not len(active := active[usable & ~settled & ~stale & (kinked | ~self._strays[tracks])]):
                return

    def _fit_once(
        self, reference: Reference, active: np.ndarray, tracks: np.ndarray, search: int, attempt: int
    ) -> tuple[TrackHits, Smoothed, np.ndarray, np.ndarray]:
        """Also returns the tracks that reach all their hits and are determined, and those that change their charge."""
        model, hits, start = self._model, self._hits.of_tracks(tracks), self._start[tracks]
        rows, into = self._rows_of(tracks), self._into if hits is self._hits else {}
        legs = reference.linearised(active, start, self._kinks[rows] if KINKED[search] else None)
        reached = hits.groups.count_before(legs.status != Status.ok) if legs.status.any() else hits.counts

        surface, count = self._starts.tracks.surface, len(self._done)
        scales_noise = (not attempt and not KINKED[search]) & self._may_take_one_pass
        of_start = surface.kind, surface.size, model.fixes_qop, scales_noise, self._species.mass_per_charge
        columns = (np.broadcast_to(each, count)[tracks] for each in of_start)
        backend = model.navigator.propagator.backend
        fit = LinearFit(backend, hits, legs, reached, np.column_stack([start, *columns]), model.readouts, into)
        if self._chooses and attempt < FRESH_PASSES and search < FRESH_SEARCHES:
            fit.choose_afresh(bool(model.outliers))
        smoothed = fit.settled(model.outliers) if self._chooses else fit.smoothed()
        if self._smoothed is None or hits is self._hits:
            self._smoothed = smoothed
        else:
            put_tracks(self._smoothed, tracks, rows, smoothed)
            self._hits.measurement[rows] = hits.measurement

        determined, complete = _is_determined(smoothed), reached == hits.counts
        failure = legs.status[hits.groups.first + reached % hits.counts]
        failure[failure == Status.turn_limit] = Status.not_reached
        so_far = np.where(determined, Status.not_converged, Status.underdetermined)
        self._status[tracks] = np.where(complete, so_far, failure)
        self._done[tracks] = complete & ~determined

        flips = determined & model.finds_charge & (TrackQuality(*smoothed.track_quality.T).other_charge > 1.0)
        better, kinks = np.where(determined[:, None], smoothed.start_parameters, start), smoothed.parameters.copy()
        kinks[hits.groups.rows_of(np.flatnonzero(~determined))] = np.nan
        if attempt >= FRESH_PASSES:  # the noise depends on q/p, which can make the fit swing about its solution
            better[:, QOP] = 0.5 * (better[:, QOP] + start[:, QOP])
            kinks[:, QOP] = kinks[:, QOP] + 0.5 * np.nan_to_num(self._kinks[rows, QOP] - kinks[:, QOP])
        better[flips, QOP] *= -1
        kinks[hits.groups.rows_of(np.flatnonzero(flips)), QOP] *= -1
        # A stiffer reference goes further. Its q/p is no prior, so this does not bias the fit.
        if not model.fixes_qop:
            better[~complete & ~determined, QOP] *= 0.5
        if KINKED[search]:
            kinks[(hits.groups.first + reached - 1)[~complete & determined], QOP] *= 0.8
        self._start[tracks] = off_pole(better)
        if hits is self._hits:
            self._kinks, self._path_length = kinks, legs.path_length
        else:
            self._kinks[rows], self._path_length[rows] = kinks, legs.path_length
        return hits, smoothed, complete & determined, flips
