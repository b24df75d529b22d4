"""The reference track, on which a fit is linear. It keeps its legs from one iteration to the next."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.targets import Targets
from gpuprop.basics.algebra import ZERO
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import leaves
from gpuprop.detector.detector import Detector, surfaces_at
from gpuprop.fitting.depth import EarlierMaterial, crossed_depth, has_depth, with_depth
from gpuprop.fitting.track_hits import SAME_PLACE, TrackHits, readouts_of
from gpuprop.formulae.deviation import deviated, deviation_of
from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.smoother import QOP
from gpuprop.surfaces.table import join
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import FoundLegs, Guidance, Navigator
from gpuprop.transport.required import HitModules
from gpuprop.transport.route import PlannedRoute
from gpuprop.transport.run import origins_of
from gpuprop.transport.warnings import thick_layer_warnings

WINDOW = 100.0  # mm by which a reference may miss a module, before the search looks for a nearer crossing
MOST_TURNS = 1.0  # between two hits, unless max_turns is more. It ends a reference that has missed a hit's surface.
OFF_POLE = 1e-8  # radians: a reference starts at least this far from the z axis, so that it has a phi


class Starts(NamedTuple):
    tracks: Tracks  # with polar angles, and no covariance
    module: np.ndarray  # the row of the detector that each lies on, ahead of its layer, or -1

    def of_tracks(self, tracks: np.ndarray, parameters: np.ndarray | None = None) -> "Starts":
        """`tracks` ascend. They get other `parameters`, if those are given."""
        some = self.tracks[:] if len(tracks) == len(self.module) else self.tracks[tracks]
        if parameters is not None:
            some.parameters = parameters
        return Starts(some, self.module[tracks])


class Kinks(NamedTuple):
    """What the last fit says of each hit, or NaN."""

    parameters: np.ndarray
    path_length: np.ndarray  # from the hit before


class Linearised(NamedTuple):
    """A row for each hit, as HitOnReference has them. A table of one row serves all."""

    jacobian: np.ndarray
    noise: np.ndarray
    offset: np.ndarray
    reference: np.ndarray
    status: np.ndarray
    path_length: np.ndarray


def off_pole(parameters: np.ndarray) -> np.ndarray:
    parameters[:, 3] = np.clip(parameters[:, 3], OFF_POLE, np.pi - OFF_POLE)
    return parameters


def coincident_modules(hits: TrackHits, path_length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each hit, the first and the last of the detector's rows among the track's hits at that same place."""
    first = np.flatnonzero(~(abs(path_length) < SAME_PLACE) | (hits.groups.place == 0))
    places = Groups(np.diff(first, append=len(path_length)))
    return places.spread(np.minimum.reduceat(hits.module, first)), places.spread(places.max(hits.module))


def legs_of_tracks(legs: Targets, tracks: np.ndarray) -> Targets:
    groups = Groups(np.diff(legs.first_leg))
    rows = groups.rows_of(tracks)
    is_row = legs.row_of[rows] >= 0
    return dataclasses.replace(
        legs,
        first_leg=np.append(0, np.cumsum(groups.counts[tracks])),
        surface_of=legs.surface_of[rows],
        module_of=legs.modules[rows],
        slab_of=legs.slab_of[rows],
        row_of=np.where(is_row, np.cumsum(is_row) - 1, -1),
        length=legs.length[rows],
        outcome=legs.outcome[rows] if len(legs.outcome) > 1 else legs.outcome,
    )


class Pieces(NamedTuple):
    """Tracks that start afresh at some of their hits."""

    starts: Starts  # of each piece
    hits: np.ndarray  # how many each piece has
    of_tracks: Groups
    restarts: np.ndarray  # whether a piece starts at each hit


def pieces_of(detector: Detector, hits: TrackHits, starts: Starts, kinks: Kinks | None) -> Pieces:
    groups = hits.groups
    if kinks is None:
        return Pieces(starts, hits.counts, Groups(np.ones_like(hits.counts)), np.zeros(len(hits.module), bool))
    restarts = np.isfinite(kinks.parameters).all(axis=1) & (hits.module < len(detector))
    # A piece that began there would cross the next hit's surface a second time, or take its start for it.
    restarts[:-1] &= ~(kinks.path_length[1:] < SAME_PLACE) & (np.diff(hits.module) != 0)
    restarts[groups.last] = False
    after, of_tracks = np.flatnonzero(restarts), Groups(1 + groups.count(restarts))
    first_hits = np.concatenate([groups.first, after + 1])
    order = np.argsort(first_hits)

    tracks = starts.tracks[of_tracks.owner]  # which have their track's mass and charge
    tracks.parameters = off_pole(np.concatenate([starts.tracks.parameters, kinks.parameters[after]])[order])
    surfaces = [starts.tracks.surface, surfaces_at(detector, hits.module[after])]
    tracks.surface = join(surfaces, [len(starts.module), len(after)])[order]
    module = np.concatenate([starts.module, coincident_modules(hits, kinks.path_length)[1][after]])[order]
    return Pieces(Starts(tracks, module), np.diff(first_hits[order], append=len(hits.module)), of_tracks, restarts)


def search_through(
    navigator: Navigator, starts: Starts, modules: np.ndarray, counts: np.ndarray, added: PlannedRoute | None = None
) -> FoundLegs:
    """Each start has `counts` of the hits, which are on these `modules`."""
    most_turns, start_module = max(MOST_TURNS, navigator.propagator.settings.max_turns), starts.module[:, None]
    guidance = Guidance(HitModules(modules, counts, WINDOW, most_turns), None, added, start_module.astype(float))
    return navigator.search(starts.tracks, origins_of(starts.tracks, navigator.propagator.particle), guidance)


class Reference:
    """One search through each track's hits. A track with fitted kinks is in pieces, each of which starts at a hit."""

    def __init__(
        self,
        navigator: Navigator,
        hits: TrackHits,
        starts: Starts,
        kinks: Kinks | None,
        added: PlannedRoute | None,
        earlier: EarlierMaterial | None = None,
    ) -> None:
        starts, counts, self._pieces, self._restarts = pieces_of(navigator.detector, hits, starts, kinks)
        search = search_through(navigator, starts, hits.module, counts, added)
        self._navigator, self._hits, self._tracks = navigator, hits, starts.tracks
        self.legs, self._earlier = search.legs, None
        if earlier is not None or (kinks is not None and has_depth(navigator)):
            self._earlier = self._before_pieces(earlier, crossed_depth(navigator, search, last_layer=True))
        self.warnings = thick_layer_warnings(navigator.detector, added, navigator.propagator.settings, self.legs)

    def _before_pieces(self, earlier: EarlierMaterial | None, own: np.ndarray) -> EarlierMaterial:
        """What lies before the track's start, and its earlier pieces. The ratio is that at the track's start."""
        pieces, x_over_x0 = self._pieces, np.zeros(len(own))
        earlier = earlier or EarlierMaterial(np.zeros(len(pieces.counts)), np.ones(len(pieces.counts)))
        x_over_x0[pieces.first] = earlier.x_over_x0
        for place in range(1, pieces.counts.max()):  # a sum over all tracks would round by a track's neighbours
            rows = pieces.first[pieces.counts > place] + place
            x_over_x0[rows] = x_over_x0[rows - 1] + own[rows - 1]
        return EarlierMaterial(x_over_x0, pieces.spread(earlier.qop_ratio))

    def _origins(self, pieces: Tracks, tracks: np.ndarray, start: np.ndarray) -> Origins:
        origins = origins_of(pieces, self._navigator.propagator.particle)
        if self._earlier is None:
            return origins
        x_over_x0, qop_ratio = (column[self._pieces.rows_of(tracks)] for column in self._earlier)
        return with_depth(origins, x_over_x0, qop_ratio * start[:, QOP].repeat(self._pieces.counts[tracks]))

    def linearised(self, tracks: np.ndarray, start: np.ndarray, kinks: np.ndarray | None) -> Linearised:
        """Some of the tracks, from other parameters on the same surfaces. `kinks` has a row for each of their hits."""
        return self.with_arrays(tracks, start, kinks)[0]

    def with_arrays(
        self, tracks: np.ndarray, start: np.ndarray, kinks: np.ndarray | None
    ) -> tuple[Linearised, dict[str, np.ndarray]]:
        """Likewise, with all that the backend gave."""
        run, legs, pieces = self._navigator.propagator, self.legs, self._tracks[:]
        if len(tracks) < len(self._hits.counts):
            chosen = self._pieces.rows_of(tracks)
            legs, pieces = legs_of_tracks(legs, chosen), pieces[chosen]
        pieces.parameters = start
        if kinks is not None:
            rows, first = self._hits.groups.rows_of(tracks), Groups(self._pieces.counts[tracks]).first
            after = np.flatnonzero(self._restarts[rows])
            states = off_pole(kinks[after])
            pieces.parameters = np.insert(states, first - np.arange(len(first)), start, axis=0)

        arrays, size = run.backend.run(run.batch(pieces, legs, self._origins(pieces, tracks, start))), start.shape[1]
        jacobian, reference, offset = arrays["jacobian"], arrays["parameters"], np.zeros((1, size))
        if kinks is not None:
            readout = Readout(*readouts_of(self._navigator.detector)[self._hits.module[rows[after]]].T)
            offset = np.zeros_like(reference)
            jacobian[after + 1], offset[after + 1] = _across_kinks(
                jacobian[after + 1], reference[after], states, readout
            )
        noise = arrays["noise"].reshape(-1, size * size) if "noise" in arrays else np.zeros((1, size * size))
        matrices = jacobian.reshape(-1, size * size), noise
        return Linearised(*matrices, offset, reference, arrays["status"], arrays["path_length"]), arrays


def _across_kinks(
    jacobian: np.ndarray, arrived: np.ndarray, restarted: np.ndarray, readout: Readout
) -> tuple[np.ndarray, np.ndarray]:
    """The next leg's Jacobian and offset, for a deviation from where the leg before has arrived."""
    with np.errstate(all="ignore"):
        kink = deviation_of(np, list(restarted.T), list(arrived.T), readout.kind, readout.size)
        by_deviation = deviated(np, list(arrived.T), kink, readout.kind, readout.size).by_deviation
        elements = [np.broadcast_to(0.0 if x is ZERO else x, len(arrived)) for x in leaves(by_deviation)]
        whole = jacobian @ np.column_stack(elements).reshape(jacobian.shape)
        return whole, -(whole @ np.column_stack(kink)[:, :, None])[:, :, 0]
