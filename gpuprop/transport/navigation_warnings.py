"""The warnings of ``warnings.py`` for navigated tracks. Only the layers that tracks really crossed count."""

import functools

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.targets import Targets
from gpuprop.basics.arrays import Array, module_of, to_host
from gpuprop.detector.detector import Detector, geometry_of, materials_of_geometry, parts_of
from gpuprop.errors import warn
from gpuprop.formulae.kinematics import is_muon
from gpuprop.materials.material import Material
from gpuprop.result import Ends, Result
from gpuprop.settings import Settings
from gpuprop.transport.radiation_warning import LEAST_NOTABLE, notable_momenta_of, notable_momentum
from gpuprop.transport.warnings import (
    NOTABLE_DEPTH,
    OMITS_RADIATION,
    fastest_of_rows,
    layer_depths,
    thick_layer_message,
    thick_layers,
)


def warn_of_navigation(
    detector: Detector, volume: Material | None, settings: Settings, origins: Origins, legs: Targets, result: Result
) -> None:
    """`legs` are those that the search found."""
    if settings.noise and result.settings["interactions"] and not (legs.has_layers or legs.has_volumes):
        warn("scattering and straggling add nothing without material; give the detector's material, or a layer")
    if legs.has_layers and settings.scattering != "none":
        for name in _thick_layers_crossed(detector, legs):
            warn(thick_layer_message(name, 'divide it into thinner layers, and set scattering to "highland-total"'))
    if settings.warn_of_radiation and _omits_radiation(detector, volume, settings, origins, legs, result):
        warn(OMITS_RADIATION)


@functools.lru_cache(maxsize=4)
def _thick_slabs(detector: Detector) -> np.ndarray:
    return np.asarray(thick_layers(geometry_of(detector))[:, 0])


def _thick_layers_crossed(detector: Detector, legs: Targets) -> list[str]:
    thick = _thick_slabs(detector)
    if not thick.any():
        return []
    slabs = np.asarray(legs.slab_of)
    rows = np.unique(legs.layer[slabs[thick[slabs]], 0]).astype(int)
    named = dict(enumerate(parts_of(detector).named, 1))  # row 0 is the vacuum, and a material map has no names
    return sorted({material.name if (material := named.get(row)) else "the detector" for row in rows})


def _omits_radiation(
    detector: Detector, volume: Material | None, settings: Settings, origins: Origins, legs: Targets, result: Result
) -> bool:
    ends, in_layers = result.ends, legs.has_layers and settings.layer_loss == "mean"
    if ends is None or not (in_layers or legs.has_volumes):
        return False
    xp = module_of(ends.status)
    first, last = abs(xp.asarray(origins.parameters[:, 4])), abs(ends.free_parameters[:, 6])
    muon = is_muon(*(xp.asarray(column[:, 0]) for column in (origins.mass, origins.charge)))
    fastest = xp.where(muon & (first > 0) & (abs(ends.path_length) > 0), xp.fmin(first, last), np.inf)
    if volume and legs.has_volumes and (fastest < 1 / notable_momentum(volume)).any():
        return True
    if not in_layers or not ((fastest < 1 / LEAST_NOTABLE) & (ends.x_over_x0 >= NOTABLE_DEPTH)).any():
        return False
    limit = _notable_qop(detector)
    depth = _depth_up_to_the_last_row(first, muon, limit, legs, result)
    # The search lists no legs behind a track's last row, so these may be of any of the detector's materials.
    fast = _fastest_behind_the_last_row(first, result, ends) < limit[legs.layer.astype(np.intp)].max()
    depth = depth + np.where(fast, _depth_behind_the_last_row(volume, result, ends), 0.0)
    return bool((np.isfinite(to_host(fastest)) & (depth >= NOTABLE_DEPTH)).any())


@functools.lru_cache(maxsize=4)
def _notable_qop(detector: Detector) -> np.ndarray:
    return 1 / notable_momenta_of(materials_of_geometry(detector))


def _depth_up_to_the_last_row(first: Array, muon: Array, limit: np.ndarray, legs: Targets, result: Result) -> Array:
    """For each track, the radiation lengths of the layers in which its radiation is notable."""
    if not len(result):
        return np.zeros(len(first))
    slabs, is_row = np.asarray(legs.slab_of), np.asarray(legs.row_of) >= 0
    row: np.ndarray = np.cumsum(is_row) - is_row  # a passive layer belongs to the next row
    fast = to_host(fastest_of_rows(first, muon, result))[row] < limit[legs.layer[slabs, 0].astype(np.intp)]
    return np.bincount(to_host(result.track)[row], fast * layer_depths(legs)[slabs, 0], len(first))


def _fastest_behind_the_last_row(first: Array, result: Result, ends: Ends) -> np.ndarray:
    start, crossings = to_host(first).copy(), to_host(ends.crossings)
    last_rows = (np.cumsum(crossings) - 1)[crossings > 0]
    start[crossings > 0] = abs(to_host(result.free_parameters[:, 6])[last_rows])
    return np.fmin(start, abs(to_host(ends.free_parameters[:, 6])))


def _depth_behind_the_last_row(volume: Material | None, result: Result, ends: Ends) -> np.ndarray:
    """In radiation lengths, of layers alone."""
    per_mm = 1 / volume.radiation_length if volume else 0.0
    whole, by_row = (to_host(each.x_over_x0 - abs(each.path_length) * per_mm) for each in (ends, result))
    return np.fmax(whole - np.bincount(to_host(result.track), by_row, len(ends)), 0.0)
