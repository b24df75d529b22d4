"""A cache for small calls that differ from an earlier one only in their numbers, as those of a Kalman filter do.

Calls are cached by their structure: settings, field, shapes and kinds of surface. The second call with a structure
stores its set-up, and later ones only copy their numbers into it. Keys are made of values, so they see every edit.
"""

import functools
import threading
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.backends.base import Rerun
from gpuprop.backends.magnets import state_of
from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.formulae.kinematics import is_electron, is_muon
from gpuprop.materials.catalogue import Catalogue, as_catalogue
from gpuprop.materials.material import Material
from gpuprop.materials.particles import Particle
from gpuprop.result import Result
from gpuprop.sequences import Target, check_list
from gpuprop.surfaces import Surface
from gpuprop.surfaces.surface import FLOATS, check_surface, deferred_snapshot, parted
from gpuprop.tracks import Tracks, check_tracks, common_particle
from gpuprop.transport.propagate import propagate, set_up
from gpuprop.transport.route import PlannedRoute, plan_route, result_of, surfaces_in_turn
from gpuprop.transport.run import Propagator, finished, mass_and_charge, origins_of
from gpuprop.transport.warnings import WarningLimits, warn_of_propagation

MOST_LEGS = 128  # beyond this, the set-up is not most of a call's time
MOST_ENTRIES = 128
NUMBERS = ("parameters", "covariance", "mass", "charge", "facing", *(f"start_{name}" for name in FLOATS[:-1]), *FLOATS)
IMMUTABLE = str | int | float | np.number | np.bool_ | Material | Particle | Catalogue | None

Floats = Sequence[bytes]  # one for each of FLOATS

_cache: dict[Hashable, "CachedCall | None"] = {}  # None: it was seen once


def propagate_cached(tracks: Tracks, target: Target, field: Field, options: Mapping[str, Any]) -> Result:
    """What ``propagate`` gives, bit for bit, and with the same errors and warnings."""
    try:
        call = _split_call(tracks, target, field, options)
        cached = call and _cache.get(call[0])
    except (InputError, TypeError):  # a bad or unhashable argument, for ``propagate`` to name
        call = None
    if call is None:
        return propagate(tracks, target, field=field, **options)
    key, start, end = call
    if cached and (result := cached(tracks, target, start, end)) is not None:
        return result
    if key not in _cache:
        result = propagate(tracks, target, field=field, **options)
        if result.backend == "cpu" and all(isinstance(each, IMMUTABLE) for each in _frozen(options).values()):
            _store(key, None)
        return result
    run = set_up(field, **options)
    route, batch = run.prepare(tracks, target)
    floats = zip(NUMBERS, _floats(tracks, run.particle, start, end), strict=True)
    if rerun := run.backend.keep(batch, {name: len(each) for name, each in floats if each}):
        _store(key, CachedCall(run, route, run.record(tracks), rerun))
    return run.run(tracks, route, batch)


class CachedCall:
    """What the calls of one structure share. It holds none of their tracks, surfaces or fields."""

    def __init__(self, run: Propagator, route: PlannedRoute, record: Mapping[str, Any], rerun: Rerun) -> None:
        self._particle, self._materials = run.particle, (run.material, run.materials)
        self._legs, self._track, self._has_paths = route.legs, route.track(), route.has_paths
        self._record, self._rerun, self._settings = record, rerun, run.settings
        self._limits = WarningLimits(route, run.settings)

    def __call__(self, tracks: Tracks, target: Any, start: Floats, end: Floats) -> Result | None:
        if self._has_paths:  # only their checks depend on a target's floats
            check_list([target] if self._track is None else target, len(tracks))
        if (arrays := self._rerun(b"".join(_floats(tracks, self._particle, start, end)))) is None:
            return None
        if self._track is None:
            track, make_surface = None, deferred_snapshot(target)
        else:
            track = self._track.copy()
            make_surface = functools.partial(surfaces_in_turn, list(map(deferred_snapshot, target)), self._legs)
        result = result_of(arrays, tracks, track, make_surface, self._has_paths, self._record)
        finished(result, self._particle)
        limits, thickness = self._limits, memoryview(end[-1]).cast("d")
        if limits.may_warn_of_material(tracks, thickness, result) or (
            limits.may_warn_of_radiation(tracks, thickness, result)
            and is_muon(*mass_and_charge(tracks, self._particle)).any()
        ):
            route = plan_route(tracks, target, *self._materials)
            warn_of_propagation(tracks, origins_of(tracks, self._particle), route, self._settings, result)
        return result


def _store(key: Hashable, entry: CachedCall | None) -> None:
    if len(_cache) >= MOST_ENTRIES:
        _cache.clear()  # in one step, which needs no lock
    _cache[key] = entry


def _frozen(options: Mapping[str, Any]) -> Mapping[str, Any]:
    materials = options.get("materials")
    return {**options, "materials": as_catalogue(materials)} if type(materials) is dict else options


def _split_call(
    tracks: Tracks, target: Target, field: Field, options: Mapping[str, Any]
) -> tuple[Hashable, Floats, Floats] | None:
    """Check a small call's objects, and give its key and the floats of its start and its targets."""
    if not isinstance(tracks, Tracks) or not 0 < tracks.parameters.size <= 6 * MOST_LEGS:
        return None
    if options.get("start_layer", False) is not False:  # the keys do not hold a start's layer
        return None
    check_tracks(tracks)
    parameters, mass = tracks.parameters, tracks.mass
    start, end = parted(tracks.surface), _split_targets(target, len(parameters))
    if start is None or end is None:
        return None
    options = _frozen(options)
    key = (
        threading.get_ident(),  # so that threads need not wait for each other's memory
        *options.items(),
        *map(type, options.values()),  # True equals 1, but is no count
        state_of(field),
        parameters.shape,
        type(parameters),
        type(tracks.covariance),
        common_particle(tracks),
        type(tracks.charge),
        type(mass),
        type(mass) is np.ndarray and bool(is_electron(mass).any()),
        tracks.angles != "polar" and type(tracks.facing),
        start[0],
        end[0],
    )
    return key, start[1], end[1]


def _split_targets(target: Target, count: int) -> tuple[Hashable, Floats] | None:
    if isinstance(target, Surface):
        check_surface(target)
        return parted(target) if count <= MOST_LEGS else None
    if not isinstance(target, (list, tuple)) or not 0 < count * len(target) <= MOST_LEGS:
        return None
    parts = []
    for surface in target:
        if not isinstance(surface, Surface) or check_surface(surface) is not None or not (part := parted(surface)):
            return None
        parts.append(part)
    keys, floats = zip(*parts, strict=True)
    return keys, list(map(b"".join, zip(*floats, strict=True)))


def _floats(tracks: Tracks, particle: Particle | None, start: Floats, end: Floats) -> list[bytes]:
    """The bytes of each of NUMBERS."""
    (mass, charge), covariance, facing = mass_and_charge(tracks, particle), tracks.covariance, tracks.facing
    return [
        tracks.parameters.tobytes(),
        b"" if covariance is None else covariance.tobytes(),
        mass.tobytes(),
        charge.tobytes(),
        b"" if facing is None else facing.tobytes(),
        *start[:-1],  # a start's thickness plays no part
        *end,
    ]
