"""A field given at the nodes of an even grid."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xxhash

from gpuprop.basics.arrays import Array, as_array, as_floats, module_of, to_host
from gpuprop.errors import InputError, check_type, unknown, warn
from gpuprop.fields.constant import as_points

MAX_NODES = 500_000_000  # 6 GB, forty times the ODD's map; the kernels index nodes with 32 bits
OUTSIDE = ("stop", "zero")
GEOMETRIES = {3: "xyz", 2: "rz"}
# How far from its node a coordinate may lie, in spacings: always, and at most, if its rounding explains it.
JITTER, ROUNDING = 1e-3, 0.05


def check_node_count(shape: Sequence[int]) -> None:
    if np.prod(shape, dtype=float) > MAX_NODES:
        raise InputError(f"a map of {' x '.join(map(str, shape))} nodes is beyond the limit of {MAX_NODES:,}")


def _last_digit(values: np.ndarray) -> float:
    """The unit of the last digit that the largest of the values was written with."""
    digits = max(len(f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")) for value in values)
    return float(10 ** (np.floor(np.log10(np.abs(values).max())) - digits + 1))


def even_axis(given: Any, name: str) -> np.ndarray:
    """The evenly spaced nodes that ascending coordinates stand for."""
    values = to_host(as_floats(given, name))
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all() or not (np.diff(values) > 0).all():
        raise InputError(f"the map's {name} needs at least two finite coordinates, ascending")
    nodes = np.linspace(values[0], values[-1], len(values))
    error, spacing = np.abs(values - nodes).max(), nodes[1] - nodes[0]
    if error > JITTER * spacing and error > min(ROUNDING * spacing, 0.99 * _last_digit(values)):
        gaps = np.diff(values)
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        i = int(np.argmax(np.abs(gaps - usual)))
        raise InputError(
            f"the map is unevenly spaced in {name}: from {values[i]:g} to {values[i + 1]:g} is {gaps[i]:g}, "
            f"where most nodes are {usual:g} apart"
        )
    return nodes


def _even_axes(given: Any) -> tuple[np.ndarray, ...]:
    listed = isinstance(given, Sequence) or getattr(given, "ndim", 0) > 0
    if not listed or len(given) not in (2, 3):
        raise InputError("a map's axes are (x, y, z) or (r, z)")
    axes = tuple(even_axis(axis, label) for axis, label in zip(given, GEOMETRIES[len(given)], strict=True))
    if len(axes) == 2 and axes[0][0] < 0:
        raise InputError(f"the map's r starts at {axes[0][0]:g}; a radius cannot be negative")
    return axes


def check_outside(value: object) -> None:
    if not isinstance(value, str) or value not in OUTSIDE:
        raise unknown("value of outside", value, OUTSIDE)


class FieldMap:
    """A map in mm and tesla, interpolated linearly along each axis.

    ``axes`` is (x, y, z) with ``b`` of shape (nx, ny, nz, 3), or (r, z) with ``b`` of shape (nr, nz, 2) holding
    (Br, Bz). Beyond the map a track ends as ``left_field``, or carries on in no field with ``outside="zero"``.
    """

    def __init__(self, axes: Sequence[Any], b: Any, *, outside: str = "stop", name: str = "map") -> None:
        self.name, self.outside = name, outside
        self._file: str | None = None  # that it was read from, which no output may replace
        self._place(_even_axes(axes))
        if hasattr(b, "filled") and np.ma.is_masked(b):
            raise InputError("the map's b has masked values; give every node a field, as with b.filled(0)")
        b = as_array(to_host(b), "the map's b")
        expected = (*map(len, self.axes), len(axes))
        if b.shape != expected or b.dtype.kind not in "fiu":
            raise InputError(f"the map's b must be numbers of shape {expected}, not {b.dtype} {b.shape}")
        check_node_count(expected[:-1])

        # The kernels' form: three axes, three components, and one float of padding for the last vector load.
        shape = expected if self.geometry == "xyz" else (expected[0], 1, expected[1], 3)
        self._nodes = np.zeros(int(np.prod(shape)) + 1, np.float32)[:-1].reshape(shape)
        with np.errstate(over="ignore"):
            self._values()[...] = b
        self._check_values()
        self._nodes.flags.writeable = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "outside":
            check_outside(value)
        elif name == "name":
            check_type("a map's name", value, str, "text")
        elif name in ("b", "geometry"):
            raise InputError(f"a map's {name} cannot be replaced; build another with FieldMap(axes, b)")
        super().__setattr__(name, value)

    @property
    def geometry(self) -> str:
        return GEOMETRIES[len(self._axes)]

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes' coordinates, read-only. Assigning others of the same lengths moves the map."""
        return tuple(axis.view() for axis in self._axes)

    @axes.setter
    def axes(self, given: Sequence[Any]) -> None:
        axes, counts = _even_axes(given), self.b.shape[:-1]
        if tuple(map(len, axes)) != counts:
            raise InputError(f"the map's axes must keep their lengths, {counts}")
        if self.geometry == "rz" and axes[0][0] == 0 and self.b[0, :, 0].any():
            raise InputError("the map's first nodes have a Br, so they cannot move to r = 0")
        self._place(axes)

    def _place(self, axes: tuple[np.ndarray, ...]) -> None:
        for axis in axes:
            axis.flags.writeable = False
        self._axes = axes
        self._extent = tuple((float(axis[0]), float(axis[-1]), len(axis)) for axis in axes)
        vars(self).pop("checksum", None)

    def _values(self) -> np.ndarray:
        return self._nodes.view() if self.geometry == "xyz" else self._nodes[:, 0, :, ::2]

    def _check_values(self) -> None:
        values = self._values()
        if not (np.isfinite(values.min()) and np.isfinite(values.max())):
            node = np.argwhere(~np.isfinite(values))[0]
            place = ", ".join(f"{n} = {axis[i]:g}" for n, axis, i in zip(self.geometry, self.axes, node, strict=False))
            raise InputError(f"the field is not finite at {place}")
        if self.geometry == "rz" and self.axes[0][0] == 0:
            largest = np.abs(values[0, :, 0]).max()
            if largest > 0.01 * np.abs(values).max():
                warn(f"{self.name}: Br reaches {largest:.3g} T at r = 0, where it has no direction; it is taken as 0")
            values[0, :, 0] = 0

    @property
    def b(self) -> np.ndarray:
        """The nodes, as read-only float32."""
        return self._values()

    @functools.cached_property
    def checksum(self) -> str:
        digest = xxhash.xxh3_128(np.array(self._extent, "<f8").tobytes())
        digest.update(self._nodes.data)
        return digest.hexdigest()

    def at(self, points: Any) -> Array:
        """The field in tesla at points (N, 3) in mm. Beyond the map it is NaN, or 0 with ``outside="zero"``."""
        given = as_points(points)
        x, y, z = np.moveaxis(to_host(given), -1, 0)
        with np.errstate(invalid="ignore"):
            if self.geometry == "xyz":
                b = self._interpolate((x, y, z))
            else:
                r = np.hypot(x, y)
                radial, axial = np.moveaxis(self._interpolate((r, z)), -1, 0)
                spread = radial / np.where(r > 0, r, 1.0)
                b = np.stack([spread * x, spread * y, axial], axis=-1)
        return module_of(given).asarray(b)

    def _interpolate(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        cells, fractions, beyond = [], [], np.zeros((), bool)
        for x, axis in zip(coordinates, self.axes, strict=True):
            cell = np.clip(np.searchsorted(axis, x, side="right") - 1, 0, len(axis) - 2)
            cells.append(cell)
            fractions.append((x - axis[cell]) / (axis[cell + 1] - axis[cell]))
            rounding = 1e-15 * (abs(axis[0]) + abs(axis[-1]))
            beyond = beyond | (x < axis[0] - rounding) | (x > axis[-1] + rounding)
        b = np.zeros(())
        for corner in itertools.product((0, 1), repeat=len(cells)):
            weight = np.prod([f if upper else 1 - f for f, upper in zip(fractions, corner, strict=True)], axis=0)
            b = b + weight[..., None] * self.b[tuple(cell + upper for cell, upper in zip(cells, corner, strict=True))]
        return np.where(beyond[..., None], 0.0 if self.outside == "zero" else np.nan, b)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled view would lose the padding.
        return functools.partial(FieldMap, outside=self.outside, name=self.name), (self.axes, self.b)

    def __repr__(self) -> str:
        spans = ", ".join(f"{n} {a[0]:g} to {a[-1]:g}" for n, a in zip(self.geometry, self.axes, strict=True))
        return f"{self.name}: {' x '.join(str(len(axis)) for axis in self.axes)} nodes, {spans} mm"


# What the package may ask of a map, beyond its public attributes.


def nodes_of(field: FieldMap) -> np.ndarray:
    """The nodes in the kernels' form: three axes and three components."""
    return field._nodes


def extent_of(field: FieldMap) -> tuple[tuple[float, float, int], ...]:
    """Each axis's first and last coordinate, and its number of nodes."""
    return field._extent


def check_nodes(field: FieldMap) -> None:
    """The kernels read the nodes by their address, and find their way by the extent."""
    nodes, size = field._nodes, 3 * math.prod(count for _, _, count in field._extent)
    if nodes.dtype != np.float32 or nodes.size != size or not nodes.flags.c_contiguous:
        raise InputError("the map's nodes no longer fit its axes; build another with FieldMap(axes, b)")


def file_of(field: object) -> str | None:
    """The file that a field was read from, if any."""
    return field._file if isinstance(field, FieldMap) else None


def note_file(field: FieldMap, path: str) -> None:
    field._file = path
