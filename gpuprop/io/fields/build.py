"""From a map as its file has it to a FieldMap: units, an even grid, and symmetries."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import InputError, log, warn
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import JITTER, check_node_count, even_axis, extent_of, with_gaps
from gpuprop.fields.mirror import ends_beside_zero, mirror_axes, mirrored
from gpuprop.io.fields.nodes import Nodes, as_even_axis
from gpuprop.io.units import unit_factor

MAX_PLAUSIBLE_FIELD = 50.0  # tesla; beyond it, a map is more likely in gauss
MIN_PLAUSIBLE_SPACING = 0.25  # mm; below it, a map is more likely in metres
EXTENT_2D = 1e6  # mm; how far a map in two dimensions reaches each way along the third
MAX_CHECKED_NODES = 100_000  # nodes of the file, at most, at which a resampled map is compared with it


@dataclasses.dataclass(frozen=True)
class MapOptions:
    """The arguments of load_field that shape the map."""

    length_unit: str | None
    field_unit: str | None
    mirror: str | Sequence[str] | None
    scale: float
    outside: str
    resample: float | None
    interpolation: str


def field_map(axes: Sequence[np.ndarray], b: np.ndarray, **keywords: Any) -> FieldMap:
    """A map that has a gap wherever every component is NaN."""
    gaps = np.isnan(b)
    if not gaps.any() or (gaps.any(axis=-1) != gaps.all(axis=-1)).any():  # FieldMap names a node that is partly NaN
        return FieldMap(axes, np.where(gaps.all(axis=-1, keepdims=True), 0, b) if gaps.any() else b, **keywords)
    if gaps.all():
        raise InputError("none of the map's nodes has a field")
    return with_gaps(axes, b, **keywords)


def _factors(
    source: str, dimension: str, stated: list[str | None], nodes: Nodes, given: str | None
) -> tuple[np.ndarray, bool]:
    """Each column's factor to mm or tesla, and whether it rests on the default."""
    fallback = given or nodes.implied_units.get(dimension) or next(filter(None, stated), None)
    factors = np.array([unit_factor(dimension, unit or fallback) if unit or fallback else 1.0 for unit in stated])
    if given and (factors != unit_factor(dimension, given)).any():
        warn(f"{source}: the file states its {dimension}s in {stated[0]}, so {dimension}_unit {given} is not used")
    if not given and not any(stated):
        how = f"the file implies {fallback}" if fallback else f"assuming {'mm' if dimension == 'length' else 'T'}"
        log.info(f"{source}: no {dimension} unit on its columns; {how} (set {dimension}_unit to change that)")
    return factors, fallback is None


def _to_radians(source: str, phi: np.ndarray, unit: str | None) -> float:
    if unit is None:
        unit = "deg" if np.abs(phi).max() > 1.01 * math.tau else "rad"
        log.info(f"{source}: no unit on phi; by its range it is in {unit} (name it as 'phi [deg]' or 'phi [rad]')")
    return unit_factor("angle", "deg" if unit == "\N{DEGREE SIGN}" else unit)


def _converted(nodes: Nodes, source: str, options: MapOptions) -> tuple[Nodes, bool, bool]:
    """The nodes in mm, radians and tesla on ascending axes, and whether the units of length and field are assumed."""
    units = dict(zip(nodes.coordinates, nodes.length_units, strict=True))
    lengths = {name: unit for name, unit in units.items() if name != "phi"}
    to_mm, length_assumed = _factors(source, "length", list(lengths.values()), nodes, options.length_unit)
    strengths, field_assumed = _factors(source, "field", list(nodes.field_units), nodes, options.field_unit)
    factors, axes, b = dict(zip(lengths, to_mm, strict=True)), [], nodes.b
    for index, (name, axis) in enumerate(zip(nodes.coordinates, nodes.axes, strict=True)):
        factor = _to_radians(source, axis, units[name]) if name == "phi" else factors[name]
        if not nodes.scattered:
            if len(axis) > 1 and axis[0] > axis[-1]:
                axis, b = axis[::-1], np.flip(b, index)
            if not len(axis) or not np.isfinite(axis).all() or not (np.diff(axis) > 0).all():
                even_axis(axis, name)  # which says what is wrong
            if as_even_axis(axis) is not None:
                # Rounding undoes the noise of the product, as in 0.07 * 1000.
                low, high = (float(f"{end * factor:.15g}") for end in axis[[0, -1]])
                axis, factor = np.linspace(low, high, len(axis)), 1.0
        axes.append(axis * factor)
    strengths = strengths * options.scale * nodes.factor
    if (strengths != 1).any():
        with np.errstate(over="ignore", invalid="ignore"):
            b = np.multiply(b, strengths, out=np.empty(b.shape, np.float32), casting="same_kind")
    if nodes.components == ("x", "y"):
        b = np.concatenate([b, 0 * b[..., :1]], axis=-1)
    return dataclasses.replace(nodes, axes=axes, b=b), length_assumed, field_assumed


def _without_flat_axis(nodes: Nodes, source: str) -> Nodes:
    flat = [i for i, axis in enumerate(nodes.axes) if np.ptp(axis) == 0]
    if not flat:
        return nodes
    index, name = flat[0], nodes.coordinates[flat[0]]
    if flat == [1] and name == "phi" and "phi" in nodes.components and not nodes.scattered:
        if np.nanmax(np.abs(nodes.b[..., 1])) > 1e-6 * np.nanmax(np.abs(nodes.b)):
            raise InputError("it has a single phi and its Bphi is not zero, but an rz map has only Br and Bz")
        return dataclasses.replace(
            nodes, axes=nodes.axes[::2], b=nodes.b[:, 0, :, ::2], coordinates="rz", components="rz"
        )
    if len(flat) > 1 or nodes.coordinates != ("x", "y", "z"):
        raise InputError(f"the map's {name} needs at least two finite coordinates, ascending")
    warn(f"{source} holds only the plane {name} = {nodes.axes[index][0]:g}; for an (r, z) map, name its columns so")
    return dataclasses.replace(
        nodes,
        axes=nodes.axes[:index] + nodes.axes[index + 1 :],
        b=nodes.b if nodes.scattered else nodes.b.squeeze(index),
        coordinates="xyz".replace(name, ""),
    )


def _resampled(nodes: Nodes, spacing: float | None) -> tuple[list[np.ndarray], np.ndarray]:
    from gpuprop.io.fields import resample  # SciPy's interpolators are slow to import

    if np.isinf(nodes.b).any():
        raise InputError("the field is not finite at some of its nodes")
    if "phi" in nodes.coordinates and not nodes.scattered:
        return resample.from_cylindrical(nodes.axes, nodes.b, "x" in nodes.components, spacing)
    if nodes.scattered and spacing:
        return resample.from_scattered(*_as_points(nodes, np.arange(len(nodes.b))), spacing)
    beside_axis = nodes.coordinates == ("r", "z") and not nodes.scattered and nodes.axes[0][0] > 0
    return resample.from_uneven(nodes.axes, nodes.b, spacing, beside_axis)


def _mirrored_before_resampling(
    nodes: Nodes, mirror: str | Sequence[str] | None, source: str
) -> tuple[Nodes, list[str]]:
    """Mirrors first the axes that start half a cell from 0, as resampling would lose that. Also returns their names."""
    geometry, axes, b = "".join(nodes.coordinates), nodes.axes, nodes.b
    if nodes.scattered or geometry not in ("xyz", "rz"):
        return nodes, []
    names = [name for name in mirror_axes(mirror, geometry) if name not in nodes.reflections]
    names = [name for name in names if ends_beside_zero(axes[geometry.index(name)])]
    for name in names:
        axes, b = mirrored(axes, b, name, source, even=False)
    return dataclasses.replace(nodes, axes=axes, b=b), names


def _as_points(nodes: Nodes, chosen: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The coordinates and the field of some nodes, with (r, phi) turned into (x, y)."""
    from gpuprop.io.fields.resample import to_cartesian

    indices = [chosen] * len(nodes.axes) if nodes.scattered else np.unravel_index(chosen, nodes.b.shape[:-1])
    columns = [axis[index] for axis, index in zip(nodes.axes, indices, strict=True)]
    b = nodes.b.reshape(-1, nodes.b.shape[-1])[chosen]
    if "phi" not in nodes.coordinates:
        return columns, b
    r, phi, z = columns
    return [r * np.cos(phi), r * np.sin(phi), z], b if "x" in nodes.components else to_cartesian(b, phi)


def _log_resampling_error(field: FieldMap, nodes: Nodes, source: str) -> None:
    count = nodes.b[..., 0].size
    columns, b = _as_points(nodes, np.random.default_rng(0).choice(count, min(count, MAX_CHECKED_NODES), replace=False))
    names = "xyz" if "phi" in nodes.coordinates else "xz" if "r" in nodes.coordinates else nodes.coordinates
    points = np.zeros((len(b), 3))
    points[:, ["xyz".index(name) for name in names]] = np.column_stack(columns)
    errors = np.linalg.norm(field.at(points)[:, :: 2 if field.geometry == "rz" else 1] - b, axis=-1)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        raise InputError("on an even grid none of its nodes lies in a cell with data; give a finer resample")
    spacings = [
        f"{a[1] - a[0]:.4g} mm in {n}" for n, a in zip(field.geometry, field.axes, strict=True) if a[-1] != EXTENT_2D
    ]
    log.info(
        f"{source}: resampled at a spacing of {', '.join(spacings)} (set resample to change that); at {len(errors):,} "
        f"of the file's nodes the error is at most {errors.max():.2g} T, in a field of up to "
        f"{np.nanmax(np.linalg.norm(b, axis=-1)):.3g} T"
    )


def _with_symmetries(
    axes: list[np.ndarray],
    b: np.ndarray,
    nodes: Nodes,
    mirror: str | Sequence[str] | None,
    done: list[str],
    source: str,
) -> tuple[list[np.ndarray], np.ndarray]:
    geometry = "xyz" if len(axes) == 3 else "rz"
    for name, flipped in nodes.reflections.items():
        index = geometry.index(name)
        half = axes[index]
        if abs(half[0]) > JITTER * (half[1] - half[0]):
            raise InputError(f"the header extends the map across {name} = 0, but it starts at {half[0]:g}")
        check_node_count([2, *b.shape[:-1]])
        axes = [*axes[:index], np.linspace(-half[-1], half[-1], 2 * len(half) - 1), *axes[index + 1 :]]
        b = b.take(np.abs(np.arange(1 - len(half), len(half))), index)
        np.moveaxis(b, index, 0)[: len(half) - 1, ..., [geometry.index(each) for each in flipped]] *= -1
    for name in mirror_axes(mirror, geometry):
        if name not in nodes.reflections and name not in done:
            axes, b = mirrored(axes, b, name, source)
    return axes, b


def build(given: Nodes, source: str, options: MapOptions) -> FieldMap:
    nodes, length_assumed, field_assumed = _converted(given, source, options)
    nodes = _without_flat_axis(nodes, source)
    axes, b = nodes.axes, nodes.b
    resampling = options.resample or "phi" in nodes.coordinates or any(as_even_axis(axis) is None for axis in axes)
    done: list[str] = []
    if resampling:
        whole, done = _mirrored_before_resampling(nodes, options.mirror, source)
        axes, b = _resampled(whole, options.resample)
    finest = max(axis[1] - axis[0] for axis in axes)
    if len(axes) == 2 and "r" not in nodes.coordinates:
        (name,) = set("xyz") - set(nodes.coordinates)
        index = "xyz".index(name)
        axes, b = ([*axes[:index], np.array([-EXTENT_2D, EXTENT_2D]), *axes[index:]], np.stack([b, b], axis=index))
        log.info(f"{source}: a map in two dimensions; the field is taken as the same at every {name}")
    keywords = {"name": Path(source).name, "interpolation": options.interpolation}
    if resampling:
        _log_resampling_error(field_map(axes, b, **keywords), nodes, source)
    axes, b = _with_symmetries(axes, b, nodes, options.mirror, done, source)
    field = field_map(axes, b, outside=options.outside, **keywords)

    if gaps := np.count_nonzero(np.isnan(b[..., 0])):
        log.info(f"{source}: {gaps:,} of {b[..., 0].size:,} nodes have no data; tracks end beside them as left_field")
    starts = {name: axis[0] / (axis[1] - axis[0]) for name, axis in zip(field.geometry, axes, strict=True)}
    halves = [name for name, start in starts.items() if name != "r" and -1e-9 <= start <= 0.51]
    if "z" in halves:
        warn(f"{source} holds only {', '.join(halves)} >= 0; if the field is symmetric, give mirror {''.join(halves)}")
    if field.geometry == "rz" and extent_of(field)[0][0] > 0 and ends_beside_zero(axes[0]):
        advice = "" if nodes.scattered else "; to continue it to the axis, give resample, a spacing in mm"
        warn(f"{source} has no field within {axes[0][0]:g} mm of the axis{advice}")
    if field_assumed and (strongest := max(np.nanmax(field.b), -np.nanmin(field.b))) > MAX_PLAUSIBLE_FIELD:
        warn(f"{source} reaches {strongest:.4g} T; if it is in gauss, give field_unit G")
    if length_assumed and finest < MIN_PLAUSIBLE_SPACING:
        warn(f"{source} has nodes {finest:.3g} mm apart; if it is in metres, give length_unit m")
    return field
