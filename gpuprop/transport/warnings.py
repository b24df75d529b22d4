"""Warnings about a call that ran, but probably not as it was meant.

No message holds a count or a track's value, so the chunks of a file job all give the same one and Python shows it once.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.targets import VACUUM, Targets, cached_per_targets
from gpuprop.basics.arrays import Array, module_of, on_device, rows_of, to_host
from gpuprop.detector.detector import Detector, geometry_of, parts_of
from gpuprop.errors import warn
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.settings import Settings
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.surfaces.surface import material_codes
from gpuprop.tracks import Tracks, common_particle, own_mass_and_charge
from gpuprop.transport.layers import inverse_radiation_lengths, layers_of, of_legs
from gpuprop.transport.radiation_warning import (
    LOWEST_MOMENTUM,
    NOTABLE_X_OVER_X0,
    OMITS_RADIATION,
    has_mean_layers,
    layers_omit_radiation,
    omits_radiation,
    radiation_flags,
    threshold_qop,
    volumes_omit_radiation,
)
from gpuprop.transport.route import PlannedRoute

THICKEST = 100.0  # mm: a thin layer is no thicker than this, or than its radiation length
SHORTEST_LEG = 1e-3  # mm: a track that went less far has not left its surface
ALONG_Z = 1e-12  # the largest sin(theta) that rounding leaves of a track along z
SINGULAR = int(Status.singular)
NO_MATERIAL = "scattering and straggling add nothing without material; give {}"
THICK_LAYER = (
    f"a layer of {{}} is over a radiation length or {THICKEST:g} mm thick, but a layer scatters "
    "a track without moving it; {}"
)


def warn_of_propagation(
    tracks: Tracks, origins: Origins, route: PlannedRoute, settings: Settings, result: Result
) -> None:
    if not len(result):
        return
    legs = route.targets
    if _lacks_material(route, settings):
        warn(NO_MATERIAL.format("material, or a target's layer or volume"))
    thick = (route.materials[row] for row in _thick_materials(legs, settings))
    for name in sorted(material.name for material in thick if material):
        warn(THICK_LAYER.format(name, "give it as the volume of a leg between two surfaces"))
    if legs.has_layers and _repeats_a_layer(tracks, route, result):
        warn(
            "a track was already on its next target, so it took that layer twice without moving; "
            "to cross a surface again further on, use navigate"
        )
    if settings.warn_of_radiation and omits_radiation(origins, legs, route.material_key, result):
        warn(OMITS_RADIATION)


def _slab_warnings(detector: Detector, target: PlannedRoute | None, legs: Targets, slabs: np.ndarray) -> list[str]:
    thick = set()
    for row in set(legs.layer[slabs, 0].astype(int)):
        named = parts_of(detector).named[row - 1 : row]  # row 0 is the vacuum, and a material map has no names
        if target and row > (volume_row := len(geometry_of(detector).materials)):  # the target's materials come last
            named = [target.materials[row - volume_row - 1]]
        thick.add(named[0].name if named and named[0] else "the detector")
    advice = 'divide it into thinner layers, and set scattering to "highland-total"'
    return [THICK_LAYER.format(name, advice) for name in sorted(thick)]


def thick_layer_warnings(
    detector: Detector, target: PlannedRoute | None, settings: Settings, legs: Targets
) -> list[str]:
    """For legs on the host."""
    slabs, crossed = _thick_slabs_crossed(legs, settings)
    return _slab_warnings(detector, target, legs, slabs[crossed])


def warn_of_navigation(
    detector: Detector,
    volume: Material | None,
    target: PlannedRoute | None,
    settings: Settings,
    origins: Origins,
    legs: Targets,
    result: Result,
) -> None:
    """`legs` are those that the search found, so only the layers that tracks crossed count."""
    if settings.noise and settings.interactions and not (legs.has_layers or legs.has_volumes):
        warn(NO_MATERIAL.format("the detector's material, or a layer"))
    slabs, crossed = _thick_slabs_crossed(legs, settings)
    flags = radiation_flags(origins, legs, volume, result) if settings.warn_of_radiation else np.zeros(2, bool)
    xp = module_of(flags, crossed)
    flags = to_host(xp.concatenate([xp.asarray(flags), xp.asarray(crossed)]))  # one wait for a GPU
    in_volume, in_layers = flags[:2]
    for message in _slab_warnings(detector, target, legs, slabs[flags[2:]]):
        warn(message)
    if parts_of(detector).volumes and settings.warn_of_radiation and settings.interactions:
        in_volume, in_layers = in_volume or volumes_omit_radiation(origins, result), False
    if in_volume or (in_layers and layers_omit_radiation(origins, legs, detector, volume, target, result)):
        warn(OMITS_RADIATION)


def warn_of_overlaps(blocks: Iterable[np.ndarray]) -> None:
    """The blocks are parts of `ends.overlaps`."""
    met = tracks = faces = 0
    for block in blocks:
        met, tracks, faces = met + int(np.count_nonzero(block)), tracks + len(block), faces + int(block.sum())
    if met:
        warn(
            f"{met:,} of {tracks:,} tracks met overlapping volumes, at {faces:,} faces in all, which ends.overlaps "
            "counts; a mother clips its daughters, and of two siblings the later one counts"
        )


def warn_of_own_layers(tracks: Tracks, target: PlannedRoute | None, settings: Settings, legs: Targets) -> None:
    """For a navigation whose start or target has a layer of its own, beside those of the detector."""
    starts = settings.start_layer and any(material_codes(tracks.surface)[0].palette.names)
    if not settings.interactions or not (starts or (target and target.targets.has_layers)):
        return
    first_leg, unmoved = to_host(legs.first_leg), abs(to_host(legs.length)[:, 0]) < SHORTEST_LEG
    layer, thickness = layers_of(legs, np.arange(len(unmoved)))
    counts = np.diff(first_leg)
    if starts:
        layered = np.broadcast_to(to_host(tracks.surface.thickness) > 0, len(tracks)) & (counts > 0)
        if not unmoved[first_leg[:-1][layered]].all():
            warn(
                "start_layer crosses the detector's layers, and these tracks start on another; cross it with propagate"
            )
    last = first_leg[1:][counts > 1] - 1
    repeats = unmoved[last] & (layer[last] > layer[last - 1]) & (thickness[last] == thickness[last - 1])
    if target and (repeats & (thickness[last] > 0)).any():
        warn('the target repeats a layer of the detector, so tracks cross it twice; name it as in "geometry_id:99"')


class WarningLimits:
    """Quick tests that spare most cached calls the work of ``warn_of_propagation``."""

    def __init__(self, route: PlannedRoute, settings: Settings) -> None:
        legs = route.targets
        self._lacks_material, self._has_layers = _lacks_material(route, settings), legs.has_layers
        self._thickest, self._qop, self._inverse_x0 = math.inf, 0.0, 0.0
        if legs.has_layers and settings.scattering != "none":
            self._thickest = 0.999 / float(_inverse_thickest(legs, legs.layer).max())
        if settings.warn_of_radiation and legs.has_volumes:
            self._qop = float(threshold_qop(route.material_key)[legs.volume.astype(np.intp)].max())
        if settings.warn_of_radiation and has_mean_layers(legs, settings.layer_loss):
            self._inverse_x0 = float(inverse_radiation_lengths(legs, legs.layer).max())

    def may_warn_of_material(self, tracks: Tracks, thickness: Sequence[float], result: Result) -> bool:
        if not self._has_layers:
            return self._lacks_material
        if any(map(self._thickest.__lt__, thickness)):
            return True
        follows = result.track is not None or isinstance(tracks, Result)
        return follows and _any_below(SHORTEST_LEG, result.path_length.tolist())

    def may_warn_of_radiation(self, tracks: Tracks, thickness: Sequence[float], result: Result) -> bool:
        deep = self._inverse_x0 * sum(filter(math.isfinite, thickness)) >= NOTABLE_X_OVER_X0
        limit = 1 / LOWEST_MOMENTUM if deep else self._qop
        return limit > 0 and _any_below(limit, tracks.parameters[:, 4].tolist() + result.free_parameters[:, 6].tolist())


def _any_below(limit: float, values: list[float]) -> bool:
    return any(map(limit.__gt__, map(abs, values)))


def _lacks_material(route: PlannedRoute, settings: Settings) -> bool:
    """Vacuum that is asked for by name counts as material."""
    if not settings.noise or settings.start_layer or route.material_key.filling or route.targets.has_layers:
        return False
    return not any(route.table.columns[role].any() for role in ("layer", "volume"))


def _inverse_thickest(legs: Targets, layer: np.ndarray) -> np.ndarray:
    """For each layer, 1 / the thickness above which it is not thin."""
    return np.maximum(inverse_radiation_lengths(legs, layer), 1 / THICKEST) * (layer != VACUUM)


def _thick_materials(legs: Targets, settings: Settings) -> list[int]:
    """The rows, in the table of materials, of the layers that scatter and are not thin."""
    return _thick_rows(legs) if legs.has_layers and settings.scattering != "none" else []


@cached_per_targets
def _thick_rows(legs: Targets) -> list[int]:
    layer, thickness = legs.layer, legs.thickness
    thick = thickness * module_of(thickness).asarray(_inverse_thickest(legs, layer)) > 1.0
    if not thick.any():
        return []
    layer, thick = np.broadcast_arrays(layer, to_host(thick))
    return [int(row) for row in np.unique(layer[thick])]


def _thick_slabs_crossed(legs: Targets, settings: Settings) -> tuple[np.ndarray, Array]:
    """A detector's slabs that scatter and are not thin, and whether a leg ends in each."""
    slabs = np.empty(0, np.intp)
    if legs.has_layers and settings.scattering != "none":
        slabs = _thick_slabs(legs.searched[0] if legs.searched else legs)
    if not len(slabs):
        return slabs, np.empty(0, bool)
    xp = module_of(legs.slab_of)
    crossed = xp.zeros(len(legs.layer), bool)
    crossed[legs.slab_of] = True
    return slabs, crossed[xp.asarray(slabs)]


@cached_per_targets
def _thick_slabs(table: Targets) -> np.ndarray:
    return np.flatnonzero(table.thickness * _inverse_thickest(table, table.layer) > 1.0)


def _repeats_a_layer(tracks: Tracks, route: PlannedRoute, result: Result) -> bool:
    """Whether a leg of no length ended in the same layer as the leg before, which may be an earlier call's."""
    chained = isinstance(tracks, Result) and not _turns_back(tracks, result)
    if result.track is None and not chained:
        return False
    targets, unmoved = route.targets, abs(result.path_length) < SHORTEST_LEG
    if not unmoved.any():
        return False
    legs = np.flatnonzero(to_host(unmoved & result.ok))
    # Different layers may share one surface, and a path length of 0 is asked for on purpose.
    layer, thickness = layers_of(targets, legs)
    crossed = (layer != VACUUM) & (thickness > 0) & (of_legs(targets.kind, targets.surface_of, legs) != Kind.path)
    legs, layer, thickness = legs[crossed], layer[crossed], thickness[crossed]

    track, first = legs, np.ones(len(legs), bool)
    if targets.first_leg is not None:
        track = np.searchsorted(targets.first_leg, legs, side="right") - 1
        first = targets.first_leg[track] == legs
    layer_before, thickness_before = layers_of(targets, legs[~first] - 1)
    if ((layer[~first] == layer_before) & (thickness[~first] == thickness_before)).any():
        return True
    if not chained or not first.any():
        return False
    start = tracks.surface
    name_before, thickness_before = (to_host(rows_of(a, track[first], 0)) for a in (start.layer, start.thickness))
    name = route.table.palette.text[of_legs(route.table.columns["layer"], targets.surface_of, legs[first])]
    return bool(((name == name_before) & (thickness[first] == thickness_before)).any())


def _turns_back(before: Result, now: Result) -> bool:
    """Crossing a layer again the other way undoes it, which is done on purpose."""
    return (before.settings.get("direction") == "backward") != (now.settings.get("direction") == "backward")


def warn_of_tracks_along_z(result: Result) -> None:
    status = result.status
    if on_device(status):  # reading it would make every call wait for the card
        return
    if SINGULAR not in status.tobytes() or result.angles != "polar":
        return
    across = abs(result.free_parameters[status == SINGULAR, 3:5])
    if (across.max(axis=1) <= ALONG_Z).any():
        warn(
            "a track along z has no phi, so its rows are singular, with no Jacobian or covariance; "
            "set angles to slopes, for the tracks and for the result"
        )


def warn_of_neutrals_without_momentum(result: Result) -> None:
    if result.parameters.shape[1] < 6 or (result.charge is None and common_particle(result).charge):
        return
    if on_device(result.parameters) or not (unknown := result.parameters[:, 4] == 0).any():
        return
    mass, charge = map(to_host, own_mass_and_charge(result))
    if (unknown & (charge == 0) & (mass > 0)).any():
        warn("a neutral with a mass has a q/p of 0, so it flies at the speed of light; give it 1/p there")
