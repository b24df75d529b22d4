"""A field given at the nodes of an even grid."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import xxhash
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import Array, as_array, as_floats, module_of, to_host
from gpuprop.errors import InputError, unknown, warn
from gpuprop.fields.cell_centres import cubic_to_axis, linear_to_axis
from gpuprop.fields.cubic import blank_nodes, blend, hermite_nodes
from gpuprop.fields.safe_step import GAP, gap_cells, safe_steps_of
from gpuprop.fields.sum import FieldBase, FieldSum, PlacedMap, as_points

MAX_NODES = 500_000_000  # 6 GB, forty times the ODD's map; the kernels index nodes with 32 bits
INTERPOLATIONS = ("linear", "cubic")
POINTS = 1 << 14  # that are interpolated together
GEOMETRIES = {3: "xyz", 2: "rz"}
# How far from its node a coordinate may lie, in spacings: always, and at most, if its rounding explains it.
JITTER, ROUNDING = 1e-3, 0.05

_table_lock = threading.RLock()


def check_node_count(shape: Sequence[int]) -> None:
    if np.prod(shape, dtype=float) > MAX_NODES:
        raise InputError(f"a map of {' x '.join(map(str, shape))} nodes is beyond the limit of {MAX_NODES:,}")


def _last_digit(values: np.ndarray) -> float:
    """The unit of the last digit that the largest of the values was written with."""
    digits = max(len(f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")) for value in values)
    return float(10 ** (np.floor(np.log10(np.abs(values).max())) - digits + 1))


def _is_rounding(error: float, spacing: float, values: np.ndarray) -> bool:
    return error <= JITTER * spacing or error <= min(ROUNDING * spacing, 0.99 * _last_digit(values))


def starts_at_half_spacing(axis: np.ndarray) -> bool:
    """Whether even nodes are the centres of cells that start at 0."""
    spacing = axis[-1] / (len(axis) - 0.5)
    return bool(axis[0] > 0 and _is_rounding(abs(axis[0] - spacing / 2), spacing, axis[[0, -1]]))


def even_axis(given: ArrayLike, name: str) -> np.ndarray:
    """The evenly spaced nodes that ascending coordinates stand for."""
    values = to_host(as_floats(given, name))
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all() or not (np.diff(values) > 0).all():
        raise InputError(f"the map's {name} needs at least two finite coordinates, ascending")
    nodes = np.linspace(values[0], values[-1], len(values))
    error, spacing = np.abs(values - nodes).max(), nodes[1] - nodes[0]
    if not _is_rounding(error, spacing, values):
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
    if len(axes) == 2 and abs(axes[0][0]) <= JITTER * (axes[0][1] - axes[0][0]):  # as written to avoid 1 / r
        axes = np.linspace(0, axes[0][-1], len(axes[0])), axes[1]
    if len(axes) == 2 and axes[0][0] < 0:
        raise InputError(f"the map's r starts at {axes[0][0]:g}; a radius cannot be negative")
    return axes


def _extent(axes: Sequence[np.ndarray]) -> tuple[tuple[float, float, int], ...]:
    return tuple((float(axis[0]), float(axis[-1]), len(axis)) for axis in axes)


def check_interpolation(value: object) -> None:
    if not isinstance(value, str) or value not in INTERPOLATIONS:
        raise unknown("interpolation", value, INTERPOLATIONS)


class FieldMap(FieldBase):
    """A map in mm and tesla, with "linear" or "cubic" ``interpolation`` along each axis.

    ``axes`` is (x, y, z) with ``b`` of shape (nx, ny, nz, 3), or (r, z) with ``b`` of shape (nr, nz, 2) holding
    (Br, Bz). Beyond the map a track ends as ``left_field``, or carries on in no field with ``outside="zero"``.
    An rz map that starts half a spacing from the axis reaches the axis, with Br odd in r and Bz even.

    The nodes are copied, and one that is NaN in every component has no data. Cubic interpolation has a continuous
    gradient, and spreads a coil or an iron edge over its own cell only. It may round a plateau that is only two nodes
    wide. It takes eight times the memory of an xyz map, or four times that of an rz map, and on a GPU usually allows
    2,048 nodes along z.

    Each axis is ascending and evenly spaced. In this (r, z) map, Bz rises from 1 T to 3 T along z:

    >>> field = gp.FieldMap([(0, 500), (-1000, 1000)], [[(0, 1), (0, 3)], [(0, 1), (0, 3)]])
    >>> field
    map: 2 x 2 nodes, r 0 to 500, z -1000 to 1000 mm
    >>> (field + field).at([0, 0, 0]).tolist()
    [0.0, 0.0, 4.0]
    """

    _assignable = (*FieldBase._assignable, "axes", "interpolation")
    _gaps = False  # whether NaN nodes are allowed; after the check, whether there are any

    def __init__(
        self,
        axes: Sequence[ArrayLike],
        b: ArrayLike,
        *,
        outside: str = "stop",
        name: str = "map",
        interpolation: str = "linear",
    ) -> None:
        self.name, self.outside, self.interpolation = name, outside, interpolation
        self._file: str | None = None  # that it was read from, which no output may replace
        self._set_axes(_even_axes(axes))
        if hasattr(b, "filled") and np.ma.is_masked(b):
            raise InputError("the map's b has masked values; give every node a field, as with b.filled(0)")
        values = as_array(to_host(b), "the map's b")
        expected = (*map(len, self.axes), len(axes))
        if values.shape != expected or values.dtype.kind not in "fiu":
            raise InputError(f"the map's b must be numbers of shape {expected}, not {values.dtype} {values.shape}")
        check_node_count(expected[:-1])

        self._nodes = blank_nodes(expected[:3] if self.geometry == "xyz" else (expected[0], 1, expected[1]))
        with np.errstate(over="ignore"):
            self._values()[...] = values
        self._check_values()
        self._nodes.flags.writeable = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "interpolation":
            check_interpolation(value)
            self._clear_caches()
        super().__setattr__(name, value)

    @property
    def geometry(self) -> str:
        """Either "xyz" or "rz", by the axes."""
        return GEOMETRIES[len(self._axes)]

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes' coordinates, read-only. Assigning others of the same lengths moves the map."""
        return tuple(axis.view() for axis in self._axes)

    @axes.setter
    def axes(self, given: Sequence[ArrayLike]) -> None:
        axes, counts = _even_axes(given), self.b.shape[:-1]
        if tuple(map(len, axes)) != counts:
            raise InputError(f"the map's axes must keep their lengths, {counts}")
        if self.geometry == "rz" and axes[0][0] == 0 and self.b[0, :, 0].any():
            raise InputError("the map's first nodes have a Br, so they cannot move to r = 0")
        self._set_axes(axes)

    def _set_axes(self, axes: tuple[np.ndarray, ...]) -> None:
        for axis in axes:
            axis.flags.writeable = False
        self._axes = axes
        self._cell_centres = len(axes) == 2 and starts_at_half_spacing(axes[0])
        # The grid that is interpolated. It differs from the user's only for cell centres.
        self._grid = (np.linspace(0, axes[0][-1], 2 * len(axes[0])), axes[1]) if self._cell_centres else axes
        self._extent = _extent(self._grid)
        self._to_axis: np.ndarray | None = None
        self._hermite: np.ndarray | None = None
        self._clear_caches()

    def _clear_caches(self) -> None:
        vars(self).pop("checksum", None)
        self._safe_steps: dict[float, np.ndarray] = {}  # by tolerance

    def _as_sum(self) -> FieldSum:
        return FieldSum([PlacedMap(self, np.zeros(3), np.eye(3))], outside=self.outside)

    def _values(self) -> np.ndarray:
        return self._nodes.view() if self.geometry == "xyz" else self._nodes[:, 0, :, ::2]

    def _check_values(self) -> None:
        values = self._values()
        if self._gaps:
            missing = np.isnan(values).any(axis=-1)
            self._gaps, values[missing] = bool(missing.any()), 0
        if not (np.isfinite(values.min()) and np.isfinite(values.max())):
            node = np.argwhere(~np.isfinite(values))[0]
            place = ", ".join(f"{n} = {axis[i]:g}" for n, axis, i in zip(self.geometry, self.axes, node, strict=False))
            raise InputError(f"the field is not finite at {place}")
        if self.geometry == "rz" and self.axes[0][0] == 0:
            largest = np.abs(values[0, :, 0]).max()
            if largest > 0.01 * np.abs(values).max():
                warn(f"{self.name}: Br reaches {largest:.3g} T at r = 0, where it has no direction; it is taken as 0")
            values[0, :, 0] = 0
        if self._gaps:
            self._nodes[missing.reshape(self._nodes.shape[:3])] = np.nan

    @property
    def b(self) -> np.ndarray:
        """The field at the nodes in tesla, as read-only float32, in the shape that was given."""
        return self._values()

    @functools.cached_property
    def checksum(self) -> str:
        """A hash of the axes, the nodes and the interpolation, in hexadecimal."""
        digest = xxhash.xxh3_128(np.array(_extent(self._axes), "<f8").tobytes())
        digest.update(self._nodes.data)
        digest.update(b"" if self.interpolation == "linear" else self.interpolation.encode())
        return digest.hexdigest()

    def at(self, points: ArrayLike) -> Array:
        """The field in tesla at points (N, 3) in mm. Beyond the map it is NaN, or 0 with ``outside="zero"``.

        >>> field = gp.FieldMap([(0, 500), (-1000, 1000)], [[(0, 1), (0, 3)], [(0, 1), (0, 3)]])
        >>> field.at([[0, 0, 500], [0, 0, 2000]])[:, 2].tolist()
        [2.5, nan]
        """
        given = as_points(points)
        b, inside = self._sampled(to_host(given), np.zeros(3))
        return module_of(given).asarray(np.where(inside[..., None], b, 0.0 if self.outside == "zero" else np.nan))

    def _sampled(self, points: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field as if the map had no end, and whether each point is within its box, moved by `shift`."""
        x, y, z = points.reshape(-1, 3).T
        b, r = np.empty((len(x), 3)), np.hypot(x, y)
        cells, fractions, beyond = [], [], np.zeros(len(x), bool)
        with np.errstate(all="ignore"):
            coordinates, shifts = ((x, y, z), shift) if self.geometry == "xyz" else ((r, z), shift[::2])
            for along, axis, moved in zip(coordinates, self._grid, shifts, strict=True):
                cell = np.clip(np.searchsorted(axis, along, side="right") - 1, 0, len(axis) - 2)
                cells.append(cell)
                fractions.append((along - axis[cell]) / (axis[cell + 1] - axis[cell]))
                rounding = 1e-15 * (abs(axis[0]) + abs(axis[-1]))
                beyond |= (along - moved < axis[0] - rounding) | (along - moved > axis[-1] + rounding)
            for rows in (slice(first, first + POINTS) for first in range(0, len(x), POINTS)):
                where = [[each[rows] for each in both] for both in (cells, fractions)]
                b[rows] = blend(table_of(self), where[0], where[1], self.interpolation == "cubic")[0].T
            if self.geometry == "rz":
                spread = b[:, 0] / np.where(r > 0, r, 1.0)
                b[:, 0], b[:, 1] = spread * x, spread * y
        return b.reshape(points.shape), ~beyond.reshape(points.shape[:-1])

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled view would lose the padding.
        options = {"outside": self.outside, "name": self.name, "interpolation": self.interpolation}
        return functools.partial(with_gaps if self._gaps else FieldMap, **options), (self.axes, self.b)

    def __repr__(self) -> str:
        spans = ", ".join(f"{n} {a[0]:g} to {a[-1]:g}" for n, a in zip(self.geometry, self.axes, strict=True))
        cubic = ", cubic" * (self.interpolation == "cubic")
        return f"{self.name}: {' x '.join(str(len(axis)) for axis in self.axes)} nodes, {spans} mm{cubic}"


# The package's access to a map's private state.


def with_gaps(axes: Sequence[ArrayLike], b: ArrayLike, **options: Any) -> FieldMap:
    """A map whose NaN nodes stand for no data. A track that enters a cell beside one ends as `left_field`."""
    field = object.__new__(FieldMap)
    field._gaps = True
    FieldMap.__init__(field, axes, b, **options)
    return field


def has_gaps(field: FieldMap) -> bool:
    return field._gaps


def table_of(field: FieldMap) -> np.ndarray:
    """The table that is interpolated: the nodes, and for a cubic map their slopes too."""
    if field.interpolation == "linear":
        return nodes_of(field)
    with _table_lock:
        if field._hermite is None:
            if math.prod(map(len, field._grid)) * 2 ** len(field.axes) > MAX_NODES:
                raise InputError(f"the map {field.name} has too many nodes to be cubic; crop or thin it")
            if field._cell_centres:
                field._hermite = cubic_to_axis(field._nodes)
            else:
                field._hermite = hermite_nodes(field._nodes, field.geometry == "rz" and field.axes[0][0] == 0)
        return field._hermite


def safe_step_table(field: FieldMap, tolerance: float) -> np.ndarray | None:
    """Each cell's safe step, as the first component of its lowest node. None stands for 0 everywhere."""
    if field.interpolation == "linear" and not field._gaps:
        return None
    decade = 10.0 ** math.floor(math.log10(tolerance) + 1e-9) if field.interpolation == "cubic" else 0.0
    with _table_lock:
        if decade not in field._safe_steps:
            # Between cell centres, straight lines would look like detail to a cubic map. A node has four entries.
            nodes = table_of(field)[:, :, ::4] if decade and field._cell_centres else nodes_of(field)
            table, spacings = blank_nodes(nodes.shape[:3]), [axis[1] - axis[0] for axis in field._grid]
            spacings = spacings if field.geometry == "xyz" else [spacings[0], 0.0, spacings[1]]
            table[..., 0] = safe_steps_of(nodes, np.array(spacings), decade) if decade else GAP * gap_cells(nodes)
            field._safe_steps[decade] = table
        return field._safe_steps[decade]


def nodes_of(field: FieldMap) -> np.ndarray:
    """The nodes in the kernels' form: three axes and three components."""
    if not field._cell_centres:
        return field._nodes
    with _table_lock:
        if field._to_axis is None:
            field._to_axis = linear_to_axis(field._nodes)
        return field._to_axis


def extent_of(field: FieldMap) -> tuple[tuple[float, float, int], ...]:
    """Each axis's first and last coordinate, and its number of nodes."""
    return field._extent


def check_nodes(field: FieldMap) -> None:
    """The kernels read the nodes through a raw pointer, so their layout must match the axes."""
    nodes, size = nodes_of(field), 3 * math.prod(count for _, _, count in field._extent)
    if nodes.dtype != np.float32 or nodes.size != size or not nodes.flags.c_contiguous:
        raise InputError("the map's nodes no longer fit its axes; build another with FieldMap(axes, b)")


def file_of(field: object) -> str | None:
    """The file that a field was read from, if any."""
    return field._file if isinstance(field, FieldMap) else None


def note_file(field: FieldMap, path: str) -> None:
    field._file = path
