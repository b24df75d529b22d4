"""The warning that a muon's radiative loss is left out where it matters."""

import functools

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.targets import Targets, cached_per_targets
from gpuprop.basics.arrays import Array, module_of, on_device, sums_by
from gpuprop.basics.constants import MUON_MASS
from gpuprop.detector.detector import Detector, materials_of_geometry
from gpuprop.formulae.energy_loss import LossModel, mean_loss
from gpuprop.formulae.kinematics import is_muon, species_of
from gpuprop.materials.catalogue import rows_of_names
from gpuprop.materials.coefficients import Coefficients, coefficient_table, radiation_terms
from gpuprop.materials.material import Material
from gpuprop.materials.table import tabulate_materials
from gpuprop.result import Ends, Result
from gpuprop.status import Status
from gpuprop.transport.layers import inverse_radiation_lengths, layers_of_all
from gpuprop.transport.route import MaterialKey, PlannedRoute

NOTABLE_SHARE = 0.1  # of a muon's whole loss
LOWEST_MOMENTUM, HIGHEST_MOMENTUM = 10.0, 1e4  # GeV: every material reaches that share between these
USUAL_MOMENTUM = 20.0  # GeV: from there on it matters in iron
# In fewer radiation lengths of layers, a muon radiates about 1e-4 of its energy or less, so a tracker gets no warning.
NOTABLE_X_OVER_X0 = 1.0
OMITS_RADIATION = (
    f"radiation is over {NOTABLE_SHARE:.0%} of a muon's energy loss in some material here, and is left out; "
    "set radiation to true to add it, or to false to keep to the Bethe loss"
)


@functools.lru_cache(maxsize=16)  # the bisection takes milliseconds
def threshold_qop(source: MaterialKey | Detector | Material) -> np.ndarray:
    """For each row of a table of materials, the |q/p| below which radiation is a notable share of a muon's loss."""
    if isinstance(source, Detector):
        table = materials_of_geometry(source)
    else:
        table = tabulate_materials([source] if isinstance(source, Material) else rows_of_names(*source).materials)
    c = Coefficients(*coefficient_table(table).T, *radiation_terms(table).T)
    muon = species_of(np, np.array(MUON_MASS), np.array(1.0))
    low, high = np.full_like(c.strength, LOWEST_MOMENTUM), np.full_like(c.strength, HIGHEST_MOMENTUM)
    for _ in range(14):
        middle = np.sqrt(low * high)
        part, whole = (mean_loss(np, 1 / middle, muon, c, model=LossModel(radiation=on)).rate for on in (False, True))
        above = part < (1 - NOTABLE_SHARE) * whole
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(c.strength > 0, 1 / high, 0.0)


def omits_radiation(origins: Origins, legs: Targets, materials: MaterialKey, result: Result) -> bool:
    """For a propagation. The arrays stay on their device, unless there are both fast muons and enough layers."""
    if not len(result):
        return False
    in_layers = has_mean_layers(legs, result.settings["layer_loss"]) and _largest_x_over_x0(legs) >= NOTABLE_X_OVER_X0
    if not (legs.has_volumes or in_layers) or not _any_fast(origins, result):
        return False
    xp, threshold = module_of(result.status), threshold_qop(materials)
    qop = _least_qop_of_rows(_start_qop(origins, result), result)
    if legs.has_volumes:
        limit = xp.asarray(threshold[legs.volume[:, 0].astype(np.intp)])
        if len(limit) > 1 and legs.surface_of is not None:
            limit = limit[xp.asarray(legs.surface_of)]
        if ((abs(result.path_length) > 0) & (qop < limit)).any():
            return True
    count = len(result) if legs.first_leg is None else len(legs.first_leg) - 1
    return in_layers and bool((_x_over_x0_of_tracks(qop, threshold, legs, result, count) >= NOTABLE_X_OVER_X0).any())


def radiation_flags(origins: Origins, legs: Targets, volume: Material | None, result: Result) -> Array:
    """For a navigation: whether the volume omits notable radiation, and whether layers may. It waits for no GPU."""
    ends, in_layers = result.ends, has_mean_layers(legs, result.settings["layer_loss"])
    if ends is None or not len(ends) or not (legs.has_volumes or in_layers):
        return np.zeros(2, bool)
    if not on_device(ends.status) and not _any_fast(origins, ends):
        return np.zeros(2, bool)
    qop = _least_qop_of_tracks(_start_qop(origins, result), ends)
    in_volume = qop < (threshold_qop(volume).item() if volume and legs.has_volumes else 0.0)
    deep = (qop < in_layers / LOWEST_MOMENTUM) & (ends.x_over_x0 >= NOTABLE_X_OVER_X0)
    return module_of(qop).stack([in_volume.any(), deep.any()])


def layers_omit_radiation(
    origins: Origins,
    legs: Targets,
    detector: Detector,
    volume: Material | None,
    target: PlannedRoute | None,
    result: Result,
) -> bool:
    """For a navigation whose flags say that they may."""
    ends, start, threshold = result.ends, _start_qop(origins, result), threshold_qop(detector)
    assert ends is not None
    if target:  # its materials follow the detector's and the volume's
        threshold = np.r_[threshold, 0.0, threshold_qop(target.material_key)]
    x_over_x0 = _x_over_x0_of_tracks(_least_qop_of_rows(start, result), threshold, legs, result, len(ends))
    # The search lists no legs behind a track's last row, so these may be of any of the detector's materials.
    fast = _least_qop_behind_last_row(start, result, ends) < threshold[legs.layer.astype(np.intp)].max()
    xp = module_of(start)
    x_over_x0 = x_over_x0 + xp.where(fast, _x_over_x0_behind_last_row(volume, result, ends), 0.0)
    return bool((xp.isfinite(_least_qop_of_tracks(start, ends)) & (x_over_x0 >= NOTABLE_X_OVER_X0)).any())


def has_mean_layers(legs: Targets, layer_loss: str) -> bool:
    """Radiation does not move the most probable loss."""
    return legs.has_layers and layer_loss == "mean"


def _any_fast(origins: Origins, end: Result | Ends) -> bool:
    return any((abs(qop) < 1 / LOWEST_MOMENTUM).any() for qop in (origins.parameters[:, 4], end.free_parameters[:, 6]))


def _start_qop(origins: Origins, result: Result) -> Array:
    """Each track's |q/p|. It is infinite for one that does not radiate, as when q/p is 0."""
    xp = module_of(result.status)
    qop, mass, charge = map(xp.asarray, (abs(origins.parameters[:, 4]), origins.mass[:, 0], origins.charge[:, 0]))
    return xp.where(is_muon(mass, charge) & (qop > 0), qop, np.inf)


def _least_qop(start: Array, end: Result | Ends) -> Array:
    """|q/p| at the faster end, where radiation has its largest share."""
    xp = module_of(start)
    return xp.where(xp.isfinite(start), xp.fmin(start, abs(end.free_parameters[:, 6])), np.inf)


def _least_qop_of_tracks(start: Array, ends: Ends) -> Array:
    return module_of(start).where(abs(ends.path_length) > 0, _least_qop(start, ends), np.inf)


def _least_qop_of_rows(start: Array, result: Result) -> Array:
    if (track := result.track) is not None:
        xp, last = module_of(start), abs(result.free_parameters[:, 6])
        follows = (track[1:] == track[:-1]) & xp.isfinite(start[track[1:]])
        start = xp.concatenate([start[track[:1]], xp.where(follows, last[:-1], start[track[1:]])])
    return _least_qop(start, result)


@cached_per_targets
def _largest_x_over_x0(legs: Targets) -> float:
    """No track has more radiation lengths of layers than this."""
    most_legs = 1 if legs.first_leg is None else np.diff(legs.first_leg).max()
    xp = module_of(legs.thickness)
    thickness = xp.where(xp.isfinite(legs.thickness), legs.thickness, 0.0)
    return float(most_legs * float(thickness.max()) * inverse_radiation_lengths(legs, legs.layer).max())


def _x_over_x0_of_tracks(qop: Array, threshold: np.ndarray, legs: Targets, result: Result, count: int) -> Array:
    """For each of `count` tracks, the sum over the layers in which radiation is notable. `qop` is that of each row."""
    xp, status = module_of(qop), result.status
    rows = xp.arange(len(result))
    if legs.row_of is not None:  # a passive layer belongs to the next row
        numbers, last_legs = xp.arange(len(legs.row_of)), xp.empty(len(result) + 1, np.int64)
        last_legs[xp.asarray(legs.row_of)] = numbers
        rows = xp.searchsorted(last_legs[:-1], numbers)
    crossed = (status == int(Status.ok)) | (status == int(Status.singular)) | (status == int(Status.stopped))
    fast = crossed & (qop < 1 / LOWEST_MOMENTUM) & (abs(result.path_length) >= 0)
    layer, thickness = layers_of_all(xp, legs, len(rows))
    notable = fast[rows] & (qop[rows] < xp.asarray(threshold)[layer]) & xp.isfinite(thickness)
    inverse_x0 = xp.asarray(inverse_radiation_lengths(legs, np.arange(len(legs.materials))))
    x_over_x0 = xp.where(notable, thickness, 0.0) * inverse_x0[layer]
    return sums_by(rows if result.track is None else result.track[rows], x_over_x0, count)


def _least_qop_behind_last_row(start: Array, result: Result, ends: Ends) -> Array:
    xp = module_of(start)
    if len(result):
        last_rows = xp.searchsorted(result.track, xp.arange(len(ends)), "right") - 1
        start = xp.where(ends.crossings > 0, abs(result.free_parameters[:, 6][last_rows]), start)
    return xp.fmin(start, abs(ends.free_parameters[:, 6]))


def _x_over_x0_behind_last_row(volume: Material | None, result: Result, ends: Ends) -> Array:
    """Of layers alone."""
    per_mm = 1 / volume.radiation_length if volume else 0.0
    whole, by_row = (each.x_over_x0 - abs(each.path_length) * per_mm for each in (ends, result))
    return module_of(whole).fmax(whole - sums_by(result.track, by_row, len(ends)), 0.0)


def volumes_omit_radiation(origins: Origins, result: Result) -> bool:
    """For a detector with volumes, whatever their materials are."""
    assert result.ends is not None
    is_fast = _start_qop(origins, result) < 1 / USUAL_MOMENTUM
    return bool((is_fast & (result.ends.x_over_x0 >= NOTABLE_X_OVER_X0)).any())
