"""What gpuprop detector info says of volumes, and of single ids."""

import textwrap

import numpy as np

from gpuprop.detector.parts import UNKNOWN_KIND, Parts
from gpuprop.errors import InputError, printable
from gpuprop.materials.material import Material
from gpuprop.plots.slices import contents_box
from gpuprop.surfaces import Kind
from gpuprop.volumes.solid import Bounded
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree

MOST_MATERIALS = 20


def _vector(values: np.ndarray) -> str:
    return f"({', '.join(f'{value:.9g}' for value in values.round(6) + 0)})"


def _print(title: str, text: str) -> None:
    lines = textwrap.wrap(printable(text), 108, break_long_words=False, break_on_hyphens=False)
    print(f"  {title:8} " + f"\n{'':11}".join(lines))


def _placements(tree: VolumeTree) -> dict[LogicalVolume, int]:
    """How often each logical volume stands in the detector."""
    counts = dict.fromkeys(tree.logicals, 0) | {tree.logicals[-1]: 1}
    for mother in reversed(tree.logicals):
        for placed in mother.daughters:
            counts[placed.volume] += counts[mother]
    del counts[tree.logicals[-1]]
    return counts


def print_volumes(tree: VolumeTree) -> None:
    counts, by_material = _placements(tree), dict[Material | None, int]()
    for logical, count in counts.items():
        by_material[logical.material] = by_material.get(logical.material, 0) + count
    print(f"volumes  {len(tree):,} placed, of {len(counts):,} logical")
    ranked = sorted(by_material.items(), key=lambda item: -item[1])
    listed = [f"{count:,} {material.name if material else 'vacuum'}" for material, count in ranked[:MOST_MATERIALS]]
    more = f", and {len(ranked) - len(listed):,} more materials" if len(ranked) > len(listed) else ""
    _print("material", ", ".join(listed) + more)
    if entered := sum(count for logical, count in counts.items() if logical.gives_row):
        _print("rows", f"{entered:,} sensitive volumes give a row where a track enters them")
    if tree.tops:
        spans = zip("xyz", *(corner.round(1) + 0 for corner in contents_box(tree)), strict=True)
        _print("extent", ", ".join(f"{name} {low:g} to {high:g}" for name, low, high in spans) + " mm")
        _print("ids", f"{tree.first_id + 1} to {tree.first_id + len(tree)}")


def _print_volume(path: list[Placed]) -> None:
    matrix, offset = np.eye(3), np.zeros(3)
    for placed in path:
        matrix, offset = matrix @ placed.matrix, matrix @ placed.offset + offset
    logical, material = path[-1].volume, path[-1].volume.material
    is_named = isinstance(logical.solid, Bounded) and logical.solid.shape
    _print("volume", logical.name + (f" ({is_named})" if is_named else ""))
    _print("path", " / ".join((each.name or each.volume.name) + f" #{each.copy}" * bool(each.copy) for each in path))
    if material is None:
        _print("material", "vacuum")
    else:
        _print("material", f"{material.name}, {material.density:.4g} g/cm^3, X0 = {material.radiation_length:.5g} mm")
    _print("position", f"{_vector(offset)} mm")
    if not np.allclose(matrix, np.eye(3), rtol=0, atol=1e-9):
        _print("axes", ", ".join(f"{name} {_vector(axis)}" for name, axis in zip("xyz", matrix.T, strict=True)))


def print_id(parts: Parts, geometry_id: int) -> None:
    """A sensitive volume and its surface share an id."""
    path = None if parts.volumes is None else parts.volumes.path_of(geometry_id)
    rows = np.flatnonzero(0 <= geometry_id < 2**64 and parts.geometry_id == np.uint64(geometry_id))
    if path is None and not len(rows):
        raise InputError(f"the detector has no surface or volume with the geometry_id {geometry_id}")
    print(f"id       {geometry_id}")
    if path:
        _print_volume(path)
    elif not len(rows):
        _print("volume", "none; it is the space around the volumes")
    for row in rows:
        if parts.kind[row] == UNKNOWN_KIND:
            _print("surface", "of a type that gpuprop does not have")
            continue
        kind, role = Kind(parts.kind[row]), "sensitive" if parts.sensitive[row] else "passive"
        radius = f" of radius {parts.size[row]:.9g} mm" if kind == Kind.cylinder else ""
        axes = f"u {_vector(parts.u[row])} and v {_vector(parts.v[row])}"
        _print("surface", f"a {role} {kind.name}{radius} at {_vector(parts.center[row])} mm, with {axes}")
