"""The covariance that a fit would have: that of hits which lie exactly on the track."""

import dataclasses

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.basics.groups import Groups
from gpuprop.detector.detector import parts_of
from gpuprop.errors import InputError
from gpuprop.fit_result import FitResult
from gpuprop.fitting.fit import Fitter
from gpuprop.fitting.reference import Starts
from gpuprop.fitting.track_hits import NO_HIT, TrackHits, readouts_of
from gpuprop.formulae.faces import FACE
from gpuprop.formulae.measurement import Readout, measured_at
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.surfaces.cartesian import placement_on_host, position_and_direction
from gpuprop.surfaces.surface import snapshot
from gpuprop.tracks import Tracks, check_tracks, passing_columns
from gpuprop.transport.navigate import Guidance
from gpuprop.transport.run import origins_of


def _polar_starts(fitter: Fitter, tracks: Tracks) -> Tracks:
    starts = fitter.particles(tracks, len(tracks), 5)
    starts.parameters, starts.surface = to_host(tracks.parameters)[:, :5].copy(), tracks.surface
    if tracks.angles == "slopes":
        facing = 1.0 if tracks.facing is None else to_host(tracks.facing)
        n = position_and_direction(starts.parameters, placement_on_host(tracks.surface), facing)[1]
        starts.parameters[:, 2:4] = np.column_stack([np.arctan2(n.y, n.x), np.arctan2(np.hypot(n.x, n.y), n.z)])
    if fitter.momentum is not None:
        starts.parameters[:, 4] = fitter.fixed_qop(starts, starts.parameters[:, 4])
    return starts


def _exact_hits(fitter: Fitter, starts: Tracks) -> TrackHits:
    navigator, detector = fitter.navigator, fitter.navigator.detector
    settings = navigator.propagator.settings.replace(start_layer=True)  # a track may start on its first sensor
    run = dataclasses.replace(navigator.propagator, settings=settings)
    origins = origins_of(starts, run.particle)
    legs = dataclasses.replace(navigator, propagator=run).search(starts, origins, Guidance()).legs
    rows = run.backend.run(run.batch(starts, legs, origins))
    module, track = legs.modules[legs.row_of >= 0], Groups(np.diff(legs.first_leg)).owner[legs.row_of >= 0]
    on_surface = module != FACE  # the face of a sensitive volume measures nothing
    module, track, local = module[on_surface], track[on_surface], rows["parameters"][on_surface]
    readout = Readout(*readouts_of(detector)[module].T)
    with np.errstate(all="ignore"):
        l0, l1 = measured_at(np, readout, *local.T[:2])
    l0, l1, unknown = l0 + 0 * readout.width0, l1 + 0 * readout.width1, np.full(len(module), np.nan)
    kept = np.flatnonzero(~(np.isnan(l0) & np.isnan(l1)))
    measurement = np.column_stack(np.broadcast_arrays(*NO_HIT._replace(l0=l0, l1=l1)))[kept]
    counts = np.bincount(track[kept], minlength=len(starts))
    return TrackHits(counts, module[kept], measurement, unknown[kept], np.arange(len(kept)))


def expected_fit(fitter: Fitter, tracks: Tracks, to: Surface | int | None) -> FitResult:
    check_tracks(tracks)
    detector = fitter.navigator.detector
    if parts_of(detector).resolution is None:
        raise InputError("the detector measures nothing; give its surfaces, or read_detector, a resolution")
    fitter = dataclasses.replace(fitter, angles=fitter.angles or tracks.angles)
    starts = _polar_starts(fitter, tracks)
    hits = _exact_hits(fitter, starts)
    output = fitter.output(len(tracks), len(hits.module), 5, to)
    valid = np.isfinite(starts.parameters).all(axis=1) & (abs(starts.parameters[:, 3] - np.pi / 2) <= np.pi / 2 + 1e-6)
    output.status[:] = np.where(valid, Status.underdetermined, Status.invalid_input)

    def solve(own: Fitter, chunk: np.ndarray) -> None:
        if len(chunk := chunk[hits.counts[chunk] > 0]):
            some = hits.of_rows(hits.groups.rows_of(chunk), hits.counts[chunk])
            own.solve(output, chunk, some, Starts(starts[chunk], np.full(len(chunk), -1)), to)

    fitter.in_chunks(solve, hits.groups)
    ids = parts_of(detector).geometry_id[hits.module]
    surface = snapshot(tracks.surface) if to is None else None
    result = output.result(
        np.arange(len(tracks)), hits.groups.owner, ids, passing_columns(tracks), fitter.record(starts), surface
    )
    return fitter.finished(result)
