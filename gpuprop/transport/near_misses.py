"""Near misses within so many of a track's own errors: a margin that is sure to hold them, and the choice among them."""

import dataclasses

import numpy as np

from gpuprop.backends.numpy.intersector import modules_at, taken
from gpuprop.backends.targets import Targets
from gpuprop.basics.algebra import Vec
from gpuprop.basics.arrays import Array, module_of, to_host
from gpuprop.basics.constants import TESLA
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.detector.geometry import Geometry
from gpuprop.fields import Field
from gpuprop.fields.sum import as_sum
from gpuprop.formulae.destination import at_fixed_l0
from gpuprop.formulae.intersection import spot_on
from gpuprop.result import Ends, Result, arrays_of_ends
from gpuprop.settings import Settings
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.surfaces.kinds import by_kind
from gpuprop.tracks import Tracks

STRETCH = 6.0  # of an error by 1 / cos, on a surface that is met at up to 80 degrees
NUDGE = 1e-4  # mm, for the gradient of a bound


def _errors(tracks: Tracks) -> np.ndarray:
    """Three rows: errors of the position in mm, of the direction in radians and of q/p. They are 0 where unknown."""
    parameters, variances = to_host(tracks.parameters), to_host(tracks.covariance).diagonal(axis1=1, axis2=2)
    mm_per_l1 = np.where(tracks.surface.kind == Kind.disc, parameters[:, 0], 1.0)
    if (on_cone := tracks.surface.kind == Kind.cone).any():  # at the most, which is at phi = pi
        mm_per_l1 = np.where(on_cone, np.hypot(1, np.hypot(1, np.pi) * np.tan(to_host(tracks.surface.size))), mm_per_l1)
    turn_per_phi = np.sin(parameters[:, 3]) if tracks.angles == "polar" else 1.0
    position = variances[:, 0] + variances[:, 1] * mm_per_l1**2
    direction = variances[:, 2] * turn_per_phi**2 + variances[:, 3]
    each = np.array([position, direction, variances[:, 4]])
    return np.sqrt(np.where(np.isfinite(each) & (each > 0), each, 0.0))


def _strongest(field: Field) -> float:
    total = as_sum(field)
    maps = (np.nanmax(np.linalg.norm(part.map.b, axis=-1)) for part in total.parts)
    return float(np.linalg.norm(total.background) + sum(maps))


def widest_margin(tracks: Tracks, samples: Result, field: Field, settings: Settings) -> np.ndarray:
    """For each track, the terms of a polynomial in its path length. `samples` are rows along it, up to its end.

    The start's errors move a track by no more than they would a straight or an evenly bent one. The samples add what
    material and focusing do: the steepest growth of the position's error so far, and the direction's from there on.
    """
    position, direction, qop = _errors(tracks)
    track, path = to_host(samples.track), np.nan_to_num(abs(to_host(samples.path_from_start())))
    later_position, later_direction, _ = _errors(samples)
    slope = STRETCH * direction
    # A track's last sample lies across it. The others are on the detector's surfaces, and so are already stretched.
    stretch = np.where(np.diff(track, append=-1) != 0, STRETCH, 2.0)
    growth = (stretch * later_position - STRETCH * position[track]) / np.maximum(path, 1.0)
    np.maximum.at(slope, track, np.maximum(growth, 2 * later_direction))
    terms = np.column_stack([STRETCH * position, slope, STRETCH * 0.5 * TESLA * _strongest(field) * qop])
    return np.asarray(settings.margin_sigmas * terms + [settings.margin, 0.0, 0.0])


def _within_errors(geometry: Geometry, modules: np.ndarray, rows: Result, settings: Settings) -> np.ndarray:
    """Whether some patch of each row's shape has no bound that the row breaks by too much."""
    module, state = modules_at(geometry, modules), to_host(rows.free_parameters).T
    position, direction, covariance = Vec(*state[:3]), Vec(*state[3:6]), to_host(rows.covariance)[:, :2, :2]
    frame = by_kind(np, module.placement, lambda each: each.arrive(position, direction))
    spot, axes = spot_on(np, module, position, direction), (frame.along_l0, at_fixed_l0(frame))
    nudged: list[Spot] = [spot_on(np, module, position + axis * NUDGE, direction) for axis in axes]
    mm = np.column_stack([np.ones(len(modules)), np.broadcast_to(frame.mm_per_l1, len(modules))])

    in_any, in_patch = np.zeros(len(modules), bool), np.ones(len(modules), bool)
    for i in range(int(module.bound_count.max(initial=0))):
        some = np.flatnonzero(module.bound_count > i)
        bound = Bound(*geometry.bounds[module.first_bound[some].astype(np.intp) + i].T)
        opening = some[bound.opens_patch > 0]
        in_any[opening], in_patch[opening] = in_any[opening] | in_patch[opening], True
        depth, *beside = (depth_within(np, bound, taken(each, some)) for each in (spot, *nudged))
        gradient = (np.array(beside) - depth).T / NUDGE * mm[some]
        error = np.sqrt(np.einsum("ni,nij,nj->n", gradient, covariance[some], gradient))
        in_patch[some] &= -depth <= np.fmax(settings.margin, settings.margin_sigmas * error)
    return in_any | in_patch


def rows_to_keep(geometry: Geometry, legs: Targets, rows: Result, settings: Settings, has_target: bool) -> np.ndarray:
    """The mask of the crossings, and of the near misses that are near enough, up to ``max_crossings`` a track."""
    track, is_row = to_host(rows.track), to_host(legs.row_of) >= 0
    is_miss = (to_host(rows.edge_distance) < -settings.margin) & (to_host(legs.slab_of)[is_row] == 0)
    if has_target:
        is_miss &= np.diff(track, append=-1) == 0
    keep, misses = ~is_miss, np.flatnonzero(is_miss)
    with np.errstate(all="ignore"):
        keep[misses] = _within_errors(geometry, to_host(legs.modules)[is_row][misses], rows[misses], settings)
    if settings.max_crossings:
        kept = np.flatnonzero(keep)
        keep[kept] = np.arange(len(kept)) - np.searchsorted(track[kept], track[kept]) < settings.max_crossings
    return keep


def _sums_up_to(values: np.ndarray, track: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """For each of the `kept` places, its value with those since its track's previous one."""
    first = np.maximum(np.r_[0, kept[:-1] + 1], np.searchsorted(track, track[kept]))[: len(kept)]
    return np.add.reduceat(np.append(values, 0.0), np.column_stack([first, kept + 1]).ravel())[::2]


def with_only_rows(legs: Targets, keep: np.ndarray) -> Targets:
    """A near miss changes nothing about a track, so its leg only lengthens the next."""
    first_leg, is_row = to_host(legs.first_leg), to_host(legs.row_of) >= 0
    track, stays = np.arange(len(first_leg) - 1).repeat(np.diff(first_leg)), ~is_row
    stays[is_row] = keep
    last_row = np.full(len(first_leg) - 1, -1)
    np.maximum.at(last_row, track[stays & is_row], np.flatnonzero(stays & is_row))
    kept = np.flatnonzero(stays & (np.arange(len(track)) <= last_row[track]))
    return dataclasses.replace(
        legs,
        first_leg=np.searchsorted(kept, first_leg).astype(np.int64),
        surface_of=to_host(legs.surface_of)[kept],
        module_of=to_host(legs.modules)[kept],
        slab_of=to_host(legs.slab_of)[kept],
        row_of=np.where(is_row[kept], np.cumsum(is_row[kept]) - 1, -1),
        length=_sums_up_to(to_host(legs.length)[:, 0], track, kept)[:, None].copy(),
        outcome=np.broadcast_to(to_host(legs.outcome), (len(track), 1))[kept],
    )


def kept_rows(rows: Result, keep: np.ndarray, arrays: dict[str, Array], max_crossings: int | None) -> Result:
    """The result of these rows alone. `arrays` come from the transport of their legs."""
    assert rows.ends is not None
    xp, track, kept, result = module_of(rows.status), to_host(rows.track), np.flatnonzero(keep), rows[keep]
    x_over_x0 = _sums_up_to(to_host(rows.x_over_x0), track, kept)
    vars(result).update({"covariance": None, **arrays}, x_over_x0=xp.asarray(x_over_x0), _skips_legs=False)

    track, count = track[kept], len(rows.ends)
    ends = Ends(*(to_host(column).copy() for column in arrays_of_ends(rows.ends).values()))
    ends.crossings[:] = np.bincount(track, minlength=count)
    full = ends.crossings == (max_crossings or -1)
    last = np.cumsum(ends.crossings)[full] - 1
    status = to_host(result.status)[last]
    ends.status[full] = np.where(status == Status.singular, Status.ok, status)
    ends.free_parameters[full] = to_host(result.free_parameters)[last]
    ends.path_length[full] = np.bincount(track, to_host(result.path_length), count)[full]
    ends.x_over_x0[full] = np.bincount(track, x_over_x0, count)[full]
    result.ends = Ends(*map(xp.asarray, arrays_of_ends(ends).values()))
    return result
