"""Warnings about a propagation that ran, but probably not as it was meant.

No message holds a count or a track's value, so the chunks of a file job all give the same one and Python shows it once.
"""

from collections.abc import Mapping

import numpy as np

from gpuprop.basics.arrays import rows_of, to_host
from gpuprop.errors import warn
from gpuprop.materials.material import BUILT_IN, Material, find_material
from gpuprop.result import Result
from gpuprop.surfaces import Kind, Surface
from gpuprop.tracks import Tracks

THICKEST = 100.0  # mm: a thin layer is no thicker than this, or than its radiation length
SHORTEST_LEG = 1e-3  # mm: a track that went less far has not left its surface
ALWAYS_THIN = min(THICKEST, *(material.radiation_length for material in BUILT_IN))


def warn_of_doubts(tracks: Tracks, targets: Surface, result: Result, materials: Mapping[str, Material]) -> None:
    """`targets` is one surface, or has a row for each of the result's. `materials` are the user's own."""
    if not len(result):
        return
    settings, layered = result.settings, _any_named(targets.layer)
    noise = settings["scattering"] != "none" or settings["straggling"]
    if noise and settings["material"] == "none" and not layered and not _any_named(targets.volume):
        warn("scattering and straggling add nothing without material; give material, or a target's layer or volume")
    if layered and settings["scattering"] != "none":
        for name in _thick_layers(targets, {**materials, **targets._materials}):
            warn(
                f"a layer of {name} is over a radiation length or {THICKEST:g} mm thick, but a layer scatters "
                "a track without moving it; give it as the volume of a leg between two surfaces"
            )
    if layered and _repeats_a_layer(tracks, targets, result):
        warn(
            "a track was already on its next target, so it took that layer twice without moving; "
            "to cross a surface again further on, use navigate"
        )


def _any_named(names: np.ndarray) -> bool:
    return bool((names != "").any() if names.ndim else names.item())


def _thick_layers(targets: Surface, own: Mapping[str, Material]) -> list[str]:
    suspect = targets.thickness > min([ALWAYS_THIN, *(material.radiation_length for material in own.values())])
    if not suspect.any():
        return []
    names, thickness, suspect = np.broadcast_arrays(targets.layer, to_host(targets.thickness), to_host(suspect))
    thick = []
    for name in np.unique(names[suspect]).tolist():
        material = find_material(name or None, own)
        if material and (thickness[names == name] > min(THICKEST, material.radiation_length)).any():
            thick.append(material.name)
    return thick


def _repeats_a_layer(tracks: Tracks, targets: Surface, result: Result) -> bool:
    """Whether a leg of no length ended in the same layer as the leg before, which may be an earlier call's."""
    chained = isinstance(tracks, Result) and _any_named(tracks.surface.layer) and not _turns_back(tracks, result)
    if result.track is None and not chained:
        return False
    unmoved = (abs(result.path_length) < SHORTEST_LEG) & result.ok
    if not unmoved.any():
        return False
    rows = np.flatnonzero(to_host(unmoved))
    owner = np.arange(len(result)) if result.track is None else to_host(result.track)
    first = (rows == 0) | (owner[rows] != owner[rows - 1])
    if _same_layer(targets, rows[~first], targets, rows[~first] - 1):
        return True
    return chained and _same_layer(targets, rows[first], tracks.surface, owner[rows[first]])


def _turns_back(before: Result, now: Result) -> bool:
    """Crossing a layer again the other way undoes it, which is done on purpose."""
    return (before.settings.get("direction") == "backward") != (now.settings.get("direction") == "backward")


def _same_layer(now: Surface, rows: np.ndarray, before: Surface, rows_before: np.ndarray) -> bool:
    """Different layers on one surface are a stack, and a path length of 0 asks to stay."""
    name, kind, thickness = (to_host(rows_of(a, rows, 0)) for a in (now.layer, now.kind, now.thickness))
    name_before, thickness_before = (to_host(rows_of(a, rows_before, 0)) for a in (before.layer, before.thickness))
    same = (name == name_before) & (thickness == thickness_before)
    return bool(len(rows) and (same & (name != "") & (thickness > 0) & (kind != Kind.path)).any())
