"""Warnings about a propagation that ran, but probably not as it was meant.

No message holds a count or a track's value, so the chunks of a file job all give the same one and Python shows it once.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.targets import VACUUM, Targets, cached_per_targets
from gpuprop.basics.arrays import Array, module_of, rows_of, to_host
from gpuprop.detector.geometry import Geometry
from gpuprop.errors import warn
from gpuprop.formulae.kinematics import is_muon
from gpuprop.materials.coefficients import Coefficients
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.tracks import Tracks
from gpuprop.transport.radiation_warning import LEAST_NOTABLE, NOTABLE_SHARE, notable_momenta
from gpuprop.transport.route import Route

THICKEST = 100.0  # mm: a thin layer is no thicker than this, or than its radiation length
SHORTEST_LEG = 1e-3  # mm: a track that went less far has not left its surface
# In fewer radiation lengths of layers, a muon radiates about 1e-4 of its energy or less, so a tracker gets no warning.
NOTABLE_DEPTH = 1.0
OMITS_RADIATION = (
    f"radiation is over {NOTABLE_SHARE:.0%} of a muon's energy loss in some material here, and is left out; "
    "set radiation to true to add it, or to false to keep to the Bethe loss"
)
INVERSE_RADIATION_LENGTH = Coefficients._fields.index("inverse_radiation_length")


class Doubts:
    """The same warnings for many small routes that differ from one route in their floats alone.

    A few quick tests clear most calls, so the route itself is made only when there may be something to say.
    """

    def __init__(self, route: Route, settings: Mapping[str, Any], warn_of_radiation: bool) -> None:
        targets = route.targets
        self._lacks_material, self._layered = _lacks_material(route, settings), targets.has_layers
        per_mm = _layers_per_mm(targets).max() if settings["scattering"] != "none" else 0.0
        self._thickest = 0.999 / float(per_mm) if per_mm else np.inf
        self._notable: np.ndarray | None = None  # worked out once a fast track is seen
        self._least_qop = 1 / LEAST_NOTABLE if warn_of_radiation and targets.has_volumes else 0.0
        self._depth_per_mm = 0.0  # of the densest layer, if layers can give the warning of radiation
        if warn_of_radiation and _has_mean_layers(targets, settings):
            self._depth_per_mm = float(_inverse_radiation_lengths(targets).max())

    def are_possible(self, tracks: Tracks, thickness: bytes, result: Result) -> bool:
        """Whether ``warn_of_doubts`` may have something to say. `thickness` holds the targets' own, as float64."""
        if not self._layered:
            return self._lacks_material
        if any(map(self._thickest.__lt__, memoryview(thickness).cast("d"))):
            return True
        follows = result.track is not None or isinstance(tracks, Result)
        return follows and _any_below(SHORTEST_LEG, result.path_length.tolist())

    def may_radiate(self, tracks: Tracks, thickness: bytes, result: Result) -> bool:
        deep = self._depth_per_mm * sum(filter(math.isfinite, memoryview(thickness).cast("d"))) >= NOTABLE_DEPTH
        least = 1 / LEAST_NOTABLE if deep else self._least_qop
        return least > 0 and _any_below(least, tracks.parameters[:, 4].tolist() + result.free_parameters[:, 6].tolist())

    def warn_of_radiation(self, tracks: Tracks, muon: Array, make_route: Callable[[], Route], result: Result) -> None:
        if self._notable is None:
            self._notable = _notable_qop(make_route())
            self._least_qop = float(self._notable.max())
        fastest = fastest_of_rows(abs(tracks.parameters[:, 4]), muon.reshape(-1), result)
        in_layers = self._depth_per_mm > 0 and (fastest < 1 / LEAST_NOTABLE).any()
        if _radiates_in_volumes(fastest, self._notable, result) or (
            in_layers and _radiates_in_layers(fastest, make_route(), result)
        ):
            warn(OMITS_RADIATION)


def _any_below(limit: float, values: list[float]) -> bool:
    return any(map(limit.__gt__, map(abs, values)))


def warn_of_doubts(tracks: Tracks, route: Route, result: Result) -> None:
    if not len(result):
        return
    settings, layered = result.settings, route.targets.has_layers
    if _lacks_material(route, settings):
        warn("scattering and straggling add nothing without material; give material, or a target's layer or volume")
    if layered and settings["scattering"] != "none":
        for name in _thick_layers(route):
            warn(thick_layer_message(name, "give it as the volume of a leg between two surfaces"))
    if layered and _repeats_a_layer(tracks, route, result):
        warn(
            "a track was already on its next target, so it took that layer twice without moving; "
            "to cross a surface again further on, use navigate"
        )


def thick_layer_message(name: str, remedy: str) -> str:
    return (
        f"a layer of {name} is over a radiation length or {THICKEST:g} mm thick, but a layer scatters "
        f"a track without moving it; {remedy}"
    )


def warn_of_radiation(origins: Origins, route: Route, result: Result) -> None:
    if len(result) and _omits_radiation(origins, route, result):
        warn(OMITS_RADIATION)


def _omits_radiation(origins: Origins, route: Route, result: Result) -> bool:
    """The arrays stay where they are, unless there are both fast muons and enough layers."""
    targets = route.targets
    in_layers = _has_mean_layers(targets, result.settings) and _most_depth(targets) >= NOTABLE_DEPTH
    if not (targets.has_volumes or in_layers):
        return False
    first, last = abs(origins.parameters[:, 4]), abs(result.free_parameters[:, 6])
    if not ((first < 1 / LEAST_NOTABLE).any() or (last < 1 / LEAST_NOTABLE).any()):
        return False
    xp = module_of(last)
    mass, charge = (xp.asarray(column[:, 0]) for column in (origins.mass, origins.charge))
    fastest = fastest_of_rows(xp.asarray(first), is_muon(mass, charge), result)
    if targets.has_volumes and _radiates_in_volumes(fastest, _notable_qop(route, xp), result):
        return True
    return in_layers and _radiates_in_layers(fastest, route, result)


def _has_mean_layers(targets: Targets, settings: Mapping[str, Any]) -> bool:
    """Radiation does not move the most probable loss."""
    return targets.has_layers and settings["layer_loss"] == "mean"


def _inverse_radiation_lengths(targets: Targets) -> np.ndarray:
    return np.asarray(targets.materials[targets.layer.astype(np.intp), INVERSE_RADIATION_LENGTH])


def layer_depths(targets: Targets) -> Array:
    """Each layer's thickness in radiation lengths, or 0 where that is not finite and so the track fails."""
    xp = module_of(targets.thickness)
    thickness = xp.where(xp.isfinite(targets.thickness), targets.thickness, 0.0)
    return thickness * xp.asarray(_inverse_radiation_lengths(targets))


@cached_per_targets
def _most_depth(targets: Targets) -> float:
    """No track has more radiation lengths of layers than this."""
    legs = 1 if targets.first_leg is None else np.diff(targets.first_leg).max()
    return float(legs * float(layer_depths(targets).max()))


def _notable_qop(route: Route, xp: Any = np) -> Array:
    """For each leg, or once for all, the size of q/p below which radiation is notable."""
    targets = route.targets
    limit = xp.asarray(1 / notable_momenta(route, targets.volume[:, 0].astype(np.intp)))
    return limit[xp.asarray(targets.surface_of)] if len(limit) > 1 and targets.surface_of is not None else limit


def fastest_of_rows(first: Array, muon: Array, result: Result) -> Array:
    """The size of q/p at the faster end of each row's leg, where radiation has its largest share.

    `first` is each track's size of q/p. The answer is infinite for a track that does not radiate.
    """
    xp, last = module_of(first), abs(result.free_parameters[:, 6])
    if (track := result.track) is not None:
        first, muon = (each[track] if len(each) > 1 else each for each in (first, muon))
        follows = xp.concatenate([xp.zeros(1, bool), track[1:] == track[:-1]])
        first = xp.where(follows, xp.concatenate([last[:1], last[:-1]]), first)
    return xp.where(muon & (first > 0), xp.fmin(first, last), np.inf)  # a q/p of 0 stays 0 either way


def _radiates_in_volumes(fastest: Array, limit: Array, result: Result) -> bool:
    return bool(((abs(result.path_length) > 0) & (fastest < limit)).any())


def _radiates_in_layers(fastest: Array, route: Route, result: Result) -> bool:
    """A track's layers are added up, so it does not matter how finely the material is divided."""
    legs = np.flatnonzero(to_host((fastest < 1 / LEAST_NOTABLE) & (abs(result.path_length) >= 0)))
    if not len(legs):
        return False
    targets, status = route.targets, to_host(result.status)[legs]
    crossed = np.isin(status, (Status.ok, Status.singular, Status.stopped))
    limit = 1 / notable_momenta(route, _at(targets, targets.layer, legs).astype(np.intp))
    depth = _at(targets, layer_depths(targets), legs) * (crossed & (to_host(fastest)[legs] < limit))
    track = legs if result.track is None else to_host(result.track)[legs]
    return bool((np.bincount(track, depth) >= NOTABLE_DEPTH).any())


def _lacks_material(route: Route, settings: Mapping[str, Any]) -> bool:
    noise = settings["scattering"] != "none" or settings["straggling"]
    return noise and settings["material"] == "none" and not route.targets.has_layers and not _names_material(route)


def _names_material(route: Route) -> bool:
    """Vacuum that is asked for by name counts too."""
    return any(route.table.columns[role].any() for role in ("layer", "volume"))


def _thick_layers(route: Route) -> list[str]:
    materials = (route.materials[row] for row in _thick_rows(route.targets))
    return sorted(material.name for material in materials if material)


def _layers_per_mm(targets: Targets | Geometry) -> np.ndarray:
    """For each layer, 1 / the thickness above which it is not thin."""
    per_mm = np.maximum(targets.materials[:, INVERSE_RADIATION_LENGTH], 1 / THICKEST)
    per_mm[VACUUM] = 0.0
    return np.asarray(per_mm[targets.layer.astype(np.intp)])


def thick_layers(targets: Targets | Geometry) -> Array:
    """The mask of the layers that are not thin."""
    return targets.thickness * module_of(targets.thickness).asarray(_layers_per_mm(targets)) > 1.0


@cached_per_targets
def _thick_rows(targets: Targets) -> list[int]:
    layer, thick = targets.layer.astype(np.intp), thick_layers(targets)
    if not thick.any():
        return []
    layer, thick = np.broadcast_arrays(layer, to_host(thick))
    return [int(row) for row in np.flatnonzero(np.bincount(layer[thick]))]


def _repeats_a_layer(tracks: Tracks, route: Route, result: Result) -> bool:
    """Whether a leg of no length ended in the same layer as the leg before, which may be an earlier call's."""
    chained = isinstance(tracks, Result) and not _turns_back(tracks, result)
    if result.track is None and not chained:
        return False
    length, targets = result.path_length, route.targets
    unmoved = abs(length) < SHORTEST_LEG
    if not unmoved.any():
        return False
    legs = np.flatnonzero(to_host(unmoved & result.ok))
    # Different layers on one surface are a stack, and a path length of 0 asks to stay.
    layer, thickness, kind = (_at(targets, column, legs) for column in (targets.layer, targets.thickness, targets.kind))
    crossed = (layer != VACUUM) & (thickness > 0) & (kind != Kind.path)
    legs, layer, thickness = legs[crossed], layer[crossed], thickness[crossed]

    owner, first = legs, np.ones(len(legs), bool)
    if targets.first_leg is not None:
        owner = np.searchsorted(targets.first_leg, legs, side="right") - 1
        first = targets.first_leg[owner] == legs
    before = legs[~first] - 1
    same_material = layer[~first] == _at(targets, targets.layer, before)
    if (same_material & (thickness[~first] == _at(targets, targets.thickness, before))).any():
        return True
    if not chained or not first.any():
        return False
    start = tracks.surface
    name_before, thickness_before = (to_host(rows_of(a, owner[first], 0)) for a in (start.layer, start.thickness))
    name = route.table.palette.text[_at(targets, route.table.columns["layer"], legs[first])]
    return bool(((name == name_before) & (thickness[first] == thickness_before)).any())


def _at(targets: Targets, column: Array, legs: np.ndarray) -> np.ndarray:
    """The values that a column with one number for each surface has for some legs, on the host."""
    if column.size == 1:
        return np.broadcast_to(to_host(column).reshape(()), legs.shape)
    return to_host(rows_of(column.reshape(-1), legs if targets.surface_of is None else targets.surface_of[legs], 0))


def _turns_back(before: Result, now: Result) -> bool:
    """Crossing a layer again the other way undoes it, which is done on purpose."""
    return (before.settings.get("direction") == "backward") != (now.settings.get("direction") == "backward")
