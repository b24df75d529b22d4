"""Parts are checked once, when they become a detector."""

import math

import numpy as np

from gpuprop.detector.extent import FARTHEST
from gpuprop.detector.parts import NO_MATERIAL, UNKNOWN_KIND, Parts, SurfaceMaterial, distinct_shapes
from gpuprop.errors import InputError
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.cylinder import across_axis
from gpuprop.surfaces.measuring import NOT_PARALLEL, are_parallel, as_resolution, as_stereo


def checked(parts: Parts) -> Parts:
    """The parts with arrays of their own, and with the exactly orthonormal axes that Surface makes."""
    ids = np.array(parts.geometry_id, np.uint64)
    if not len(ids) and parts.volumes is None:
        raise InputError("a detector needs at least one surface")
    ascending = np.sort(ids)
    if len(repeated := ascending[1:][ascending[1:] == ascending[:-1]]):
        raise InputError(f"the geometry_id {repeated[0]} occurs twice")
    parts = parts._replace(
        geometry_id=ids,
        kind=np.array(parts.kind, int),
        sensitive=np.array(parts.sensitive, bool),
        listed_only=np.array(parts.listed_only, bool),
        shapes=list(parts.shapes),
        layers=list(parts.layers),
    )
    _check_shapes(parts)
    _check_layers(parts)
    return _with_checked_measurements(_with_checked_placements(parts))


def _refuse(parts: Parts, bad: np.ndarray, fault: str) -> None:
    if bad.any():
        raise InputError(f"the surface with the geometry_id {parts.geometry_id[bad][0]} {fault}")


def _with_checked_placements(parts: Parts) -> Parts:
    center, u, v, size = (np.array(column, float) for column in (parts.center, parts.u, parts.v, parts.size))
    unknown, line = parts.kind == UNKNOWN_KIND, parts.kind == Kind.line
    center[unknown], u[unknown], v[unknown], size[unknown] = 0.0, (1, 0, 0), (0, 1, 0), 0.0
    lacks_u = line & ~(np.isfinite(u).all(axis=1) & u.any(axis=1))
    u[lacks_u] = across_axis(v[lacks_u])
    finite = np.isfinite(np.column_stack([center, u, v, size])).all(axis=1)
    _refuse(parts, ~finite, "has a centre, an axis or a radius that is not finite")
    _refuse(parts, abs(center).max(axis=1) + abs(size) >= FARTHEST, f"lies beyond {FARTHEST:g} mm")

    orthonormal = Surface(np.maximum(parts.kind, 0), center, u, v, size)
    u, v = orthonormal.u, orthonormal.v
    # Surface leaves a line's u alone, having no use for it.
    across = u[line] - v[line] * (u[line] * v[line]).sum(axis=1, keepdims=True)
    along = np.linalg.norm(across, axis=1) < 1e-3 * np.linalg.norm(u[line], axis=1)
    across[along] = across_axis(v[line][along])
    u[line] = across / np.linalg.norm(across, axis=1, keepdims=True)
    return parts._replace(center=center, u=u, v=v, size=size)


def _with_checked_measurements(parts: Parts) -> Parts:
    """Only sensitive surfaces measure. A column that says nothing becomes None."""
    resolution = stereo = None
    if parts.resolution is not None:
        widths = np.where(parts.sensitive[:, None], as_resolution(parts.resolution, parts.kind), np.nan)
        resolution = None if np.isnan(widths).all() else widths
    if parts.stereo is not None:
        angles = np.where(parts.sensitive[:, None], as_stereo(parts.stereo), 0.0) + 0.0
        _refuse(parts, are_parallel(resolution, angles), f"has stereo angles that give one direction; {NOT_PARALLEL}")
        stereo = angles if angles.any() else None
    return parts._replace(resolution=resolution, stereo=stereo)


def _check_shapes(parts: Parts) -> None:
    shapes, shape_of = distinct_shapes(parts.shapes)
    valid = [
        bool(shape)
        and all(bound.low <= bound.high and not math.isnan(sum(bound)) for patch in shape for bound in patch)
        for shape in shapes
    ]
    used = (parts.kind != UNKNOWN_KIND) & ~parts.listed_only
    _refuse(parts, used & ~np.array(valid, bool)[shape_of], "has bounds that are empty, inverted or not numbers")


def _check_layers(parts: Parts) -> None:
    for surface_material in dict.fromkeys(parts.layers):
        if surface_material and (fault := _fault(surface_material, len(parts.material_table.properties.density))):
            _refuse(parts, np.array([each is surface_material for each in parts.layers]), fault)


def _fault(surface_material: SurfaceMaterial, material_count: int) -> str | None:
    thickness, material = np.asarray(surface_material.thickness), np.asarray(surface_material.material)
    bins = tuple(len(axis.edges) - 1 for axis in surface_material.axes)
    if len(bins) > 2 or not thickness.size or not thickness.shape == material.shape == bins:
        return "has material that does not fit its bins"
    for axis in surface_material.axes:
        if not (np.isfinite(axis.edges).all() and (np.diff(axis.edges) >= 0).all() and axis.edges[0] < axis.edges[-1]):
            return "has material in bins whose edges do not ascend"
    thinnest, thickest = (thickness.min(), thickness.max()) if bins else (thickness.item(),) * 2
    if not 0 <= thinnest <= thickest < np.inf:
        return "has a layer whose thickness is negative or not finite"
    first, last = (material.min(), material.max()) if bins else (material.item(),) * 2
    return None if NO_MATERIAL <= first <= last < material_count else "has a layer of a material that is not listed"
