"""Fitted tracks as linear models, in which the detector's parameters stand beside each track's own.

    residual = by_start . (the start's deviation) + by_noise . w + by_shared . (the shared parameters' changes) + error

Each error has unit variance, and so has each w, which is one component of a leg's noise.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import ZERO, Matrix
from gpuprop.basics.records import leaves
from gpuprop.fitting.iteration import Model, Solution
from gpuprop.fitting.reference import Kinks, Reference, Starts, off_pole
from gpuprop.fitting.track_hits import TrackHits
from gpuprop.formulae.deviation import deviated
from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.random_numbers import Draw, Stream, normals, words_of
from gpuprop.formulae.smoother import QOP, noise_factor, whitened_hit
from gpuprop.status import Status

BLOCK = 1 << 21  # numbers in the by_noise of one block of tracks
NO_INFORMATION = 1e-9  # the weight of a prior on the start, for a time that no hit measures


class TrackModels(NamedTuple):
    """T tracks of n hits each, and so of R = n m measurements. One that a hit lacks is a row of zeros."""

    module: np.ndarray  # (T, n)
    residual: np.ndarray  # (T, R)
    by_start: np.ndarray  # (T, R, up to P), with columns of unit length
    by_noise: np.ndarray  # (T, R, n P)
    by_shared: np.ndarray  # (T, R, 7): by the six parameters of the hit's surface, and by the field's scale
    shared_error: np.ndarray  # a random example of how far by_shared is off, since the fitted track is

    def weights(self) -> np.ndarray:
        """(T, R, R): chi2 is r . W r, once the track's own parameters have taken their best values."""
        count, rows, size = self.by_start.shape
        covariance = np.eye(rows) + self.by_noise @ self.by_noise.swapaxes(1, 2)
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        by_start = root @ self.by_start
        prior = np.broadcast_to(NO_INFORMATION * np.eye(size), (count, size, size))
        basis = np.linalg.qr(np.concatenate([_unit_columns(by_start), prior], axis=1))[0][:, :rows]
        # As a square, it leaves next to no rounding in a combination that the tracks cannot see.
        rest = root - basis @ (basis.swapaxes(1, 2) @ root)
        return np.asarray(rest.swapaxes(1, 2) @ rest)


class HitTerms(NamedTuple):
    """A row for each hit."""

    jacobian: np.ndarray
    noise_factor: np.ndarray
    offset: np.ndarray
    by_field: np.ndarray  # of the leg
    measured: np.ndarray  # (m, P + 1): the derivatives by the deviation, and then the residual
    by_alignment: np.ndarray  # (m, 6)
    reached: np.ndarray


def _unit_columns(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(matrices / np.maximum(np.linalg.norm(matrices, axis=1, keepdims=True), 1e-100))


def _stacked(matrix: Matrix, count: int) -> np.ndarray:
    elements = [np.broadcast_to(0.0 if x is ZERO else x, count) for x in leaves(matrix)]
    return np.column_stack(elements).reshape(count, len(matrix), -1)


def _factors(covariance: np.ndarray) -> np.ndarray:
    return _stacked(noise_factor(np, [list(row) for row in covariance.transpose(1, 2, 0)]), len(covariance))


def _hit_terms(model: Model, reference: Reference, hits: TrackHits, start: np.ndarray, kinks: np.ndarray) -> HitTerms:
    count, size = len(hits.module), start.shape[1]
    legs, arrays = reference.with_arrays(np.arange(len(start)), off_pole(start), kinks)
    readout = Readout(*model.readouts[hits.module].T)
    measured = _stacked(whitened_hit(np, hits.measured, readout, list(legs.reference.T)).rows, count)
    measured *= hits.measured.used[:, None, None]
    noise = np.broadcast_to(legs.noise, (count, size * size)).reshape(count, size, size)
    return HitTerms(
        legs.jacobian.reshape(count, size, size),
        _factors(noise),
        np.broadcast_to(legs.offset, (count, size)),
        arrays["by_field"].sum(axis=2) if "by_field" in arrays else np.zeros((count, size)),
        measured,
        measured[:, :, :size] @ arrays["by_alignment"],
        legs.status == Status.ok,
    )


def _with_random_error(starts: Starts, covariance: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The parameters of the starts, moved by an error that depends only on each track's number."""
    tracks, stream = starts.tracks, Stream(0, 0, *words_of(numbers.astype(np.uint64)), 0)
    draws = np.array([*normals(np, stream, Draw.soft), *normals(np, stream, Draw.displacement)])[: covariance.shape[1]]
    deviation = np.einsum("nij,jn->in", _factors(covariance), draws)
    moved = deviated(np, list(tracks.parameters.T), list(deviation), tracks.surface.kind, tracks.surface.size)
    return np.column_stack(moved.parameters)


def _along_tracks(terms: HitTerms, other: HitTerms, module: np.ndarray, fixes_qop: bool) -> TrackModels:
    """Each of the terms has the tracks and their hits as its first two axes."""
    count, hits, size = terms.offset.shape
    # The state's derivatives by the start, by the field and by each leg's noise, and its mean.
    state, field, mean, noise = np.zeros((count, size, size + 2 + hits * size)), size, size + 1, size + 2
    state[:, :, :size], rows = np.eye(size), []
    for i in range(hits):
        known = noise + i * size
        state[:, :, :known] = terms.jacobian[:, i] @ state[:, :, :known]
        state[:, :, field] += terms.by_field[:, i]
        state[:, :, mean] += terms.offset[:, i]
        state[:, :, known : known + size] = terms.noise_factor[:, i]
        rows.append(terms.measured[:, i, :, :size] @ state)
    by = np.concatenate(rows, axis=1)
    own, perturbed = (each.by_alignment.reshape(count, -1, 6) for each in (terms, other))
    return TrackModels(
        module,
        terms.measured[..., size].reshape(count, -1) - by[:, :, mean],
        _unit_columns(by[:, :, [i for i in range(size) if i != QOP or not fixes_qop]]),
        by[:, :, noise:],
        np.concatenate([own, by[:, :, field, None]], axis=2),
        np.pad(np.nan_to_num(perturbed - own), [(0, 0), (0, 0), (0, 1)]),
    )


def track_models(
    model: Model, starts: Starts, solution: Solution, numbers: np.ndarray, derivatives: str
) -> Iterator[TrackModels]:
    """Of the tracks that were fitted, on a reference with kinks only where the fit needed them.

    A derivative on the smoothed track would share its errors with the residuals, and so bias the corrections.
    """
    if not len(tracks := np.flatnonzero(solution.status == Status.ok)):
        return
    smoothed, rows, hits = solution.smoothed, solution.hits.groups.rows_of(tracks), solution.hits.of_tracks(tracks)
    starts = starts.of_tracks(tracks, off_pole(smoothed.start_parameters[tracks]))
    kinks = np.where(hits.groups.spread(solution.kinked[tracks])[:, None], smoothed.parameters[rows], np.nan)
    run = model.navigator.propagator
    run = dataclasses.replace(run, settings=run.settings.replace(derivatives=derivatives))
    navigator = dataclasses.replace(model.navigator, propagator=run)
    with np.errstate(all="ignore"):
        reference = Reference(navigator, hits, starts, Kinks(kinks, solution.path_length[rows]), None)
        elsewhere = _with_random_error(starts, smoothed.start_covariance[tracks], numbers[tracks])
        terms, other = (
            _hit_terms(model, reference, hits, each, kinks) for each in (starts.tracks.parameters, elsewhere)
        )
    complete = ~hits.groups.any(~terms.reached)
    for count in np.unique(hits.counts[complete]).tolist():
        first = hits.groups.first[complete & (hits.counts == count)]
        for some in np.array_split(first, min(1 + len(first) * 15 * count * count // BLOCK, len(first))):
            places = some[:, None] + np.arange(count)
            own, perturbed = (HitTerms(*(array[places] for array in each)) for each in (terms, other))
            yield _along_tracks(own, perturbed, hits.module[places], model.fixes_qop)
