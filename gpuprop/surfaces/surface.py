"""Surfaces as data. One surface may serve all tracks, or each track has its own, and their kinds may be mixed."""

import copy
import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import (
    FLOAT64,
    Array,
    as_array,
    check_layout,
    copy_if_small,
    first_true,
    keep_floats,
    module_of,
    rows_of,
    to_host,
)
from gpuprop.errors import AssignmentError, InputError, check_assignable, check_type
from gpuprop.materials.material import Material
from gpuprop.materials.names import Coded, Palette, add_material, encode, up_to_date
from gpuprop.surfaces.frame import Kind
from gpuprop.surfaces.measuring import Widths, as_resolution, as_stereo, check_directions

MaterialNames = str | Material | Sequence[str | Material | None] | np.ndarray | None

# Each quantity, with the number of axes that one surface's value has.
RANKS = {"kind": 0, "center": 1, "u": 1, "v": 1, "size": 0, "layer": 0, "thickness": 0, "volume": 0}
# Those that only a Detector uses. Each is None, or an array on the host with one axis for one surface.
IN_DETECTOR = ("bounds", "resolution", "stereo")
FLOATS = ("center", "u", "v", "size", "thickness")
# Axes within this of orthonormal are left as they are, so that a result reads back bit for bit.
ROUNDING = 4e-15
# Axes that went through float32 or six decimal digits are this far from perpendicular.
COARSE_ROUNDING = 3e-6
MOST_COMPARED = 4096  # bytes: looking for changes within a larger array would slow every call
UNKNOWN_KIND = "a surface's kind must be " + ", ".join(f"{code.value} ({code.name})" for code in Kind)
BOUNDS = "(l0 from, l0 to, l1 from, l1 to)"
_quantities = operator.itemgetter(*RANKS)
_shapes = operator.attrgetter(*(f"{name}.shape" for name in RANKS))
_types = operator.attrgetter(*(f"{name}.dtype" for name in RANKS))
_floats = operator.itemgetter(*map(list(RANKS).index, FLOATS))
SINGLE_SHAPES = tuple((3,) * rank for rank in RANKS.values())
NO_ARRAYS = dict.fromkeys(RANKS)
# Plain integers, which are several times quicker to reach than the members of Kind.
KINDS = set(map(int, Kind))
CONE, CYLINDER, LINE, PATH = map(int, (Kind.cone, Kind.cylinder, Kind.line, Kind.path))
LAYER = frozenset(("layer", "thickness"))
FEW_MATERIALS = 4  # up to this, those that a surface holds are quick to compare

# For the cache of repeated calls: a key for a surface's structure, and the bytes of each of FLOATS.
Parted = tuple[Hashable, tuple[bytes, ...]]


class SurfaceOptions(TypedDict, total=False):
    """The keywords of ``Surface`` that its subclasses pass on."""

    layer: MaterialNames
    thickness: ArrayLike | None
    volume: MaterialNames


class Surface:
    """The base of all surfaces. It can itself hold a mixture, where ``kind`` has a code for each row.

    ``size`` is a cylinder's radius, a path length, or a cone's half angle in radians. On a target, ``layer`` and
    ``thickness`` (mm) put a thin layer of material on the surface, and ``volume`` names the material of the leg that
    ends there.

    ``bounds`` are (l0 from, l0 to, l1 from, l1 to), for all rows or for each, and a limit may be infinite. They count
    in a ``Detector``; ``propagate`` ignores them. A cone has phi there in place of l0.

    ``resolution`` and ``stereo`` say what it measures in a ``Detector``. The first holds the widths in mm along two
    directions, with None for one that is not measured. These are the local axes, turned from l0 towards l1 by the
    angles of ``stereo``, in radians. Each is one number for both directions, a pair, or of shape (N, 1) or (N, 2) for
    N surfaces. A single width on a line is that of the distance alone. They read back as pairs, with NaN for None.

    Arrays of up to 100 kB are copied; larger ones may be used without a copy.

    ``center`` (mm) and the axes ``u`` and ``v`` have shape (3,) for one surface, or (N, 3). ``kind``, ``size`` (mm),
    ``layer``, ``thickness`` and ``volume`` are one value, or have shape (N,). The kinds are 0 for a plane, 1 for a
    line, 2 for a cylinder, 3 for a disc, 4 for a path length, 5 for a point and 6 for a cone. A line, a cylinder or a
    cone runs along ``v``.

    Axes are normalised, and u and v must be perpendicular to within 3e-6. Change those of a large batch by assignment,
    since values that are edited in place may not be checked again. The path through a flat layer is its thickness over
    the cosine of incidence.

    On a disc with stereo angles, the directions are turned in (ln r, phi), and a hit's l0 is the exponential of its
    sum.

    >>> mixed = gp.Surface([0, 2], center=(0, 0, 0), u=(1, 0, 0), v=(0, 0, 1), size=[0, 30])
    >>> mixed
    <2 surfaces: plane and cylinder>
    >>> float(mixed[1].size)
    30.0
    """

    kind: np.ndarray
    center: Array
    u: Array
    v: Array
    size: Array
    layer: Array
    thickness: Array
    volume: Array
    _assignable: tuple[str, ...] = (*RANKS, *IN_DETECTOR)
    _not_given: frozenset[str] = frozenset()  # of layer and thickness, which need each other
    _materials: Mapping[str, Material]
    _coded: dict[str, Coded]  # layer and volume; copies share the dict, so it is replaced whole
    # Its state at the last successful check.
    _checked: tuple[Any, ...] | None = None  # its signature
    _count: int | None
    _parted: Parted | None
    bounds: np.ndarray | None = None
    resolution: np.ndarray | None = None
    stereo: np.ndarray | None = None

    def __init__(
        self,
        kind: ArrayLike,
        center: ArrayLike,
        u: ArrayLike,
        v: ArrayLike,
        size: ArrayLike = 0.0,
        *,
        layer: MaterialNames = None,
        thickness: ArrayLike | None = None,
        volume: MaterialNames = None,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
    ) -> None:
        if (layer is None) != (thickness is None):
            raise InputError("a thin layer needs both layer and thickness")
        state = vars(self)  # ``__setattr__`` would do the same, in twice the time
        state["_materials"], state["kind"] = {}, _kinds(kind)
        if layer is None:
            state["_not_given"] = LAYER
        for name, value in (("center", center), ("u", u), ("v", v), ("size", size)):
            state[name] = _as_floats(name, value)
        layers, volumes = self._set_names("layer", layer), self._set_names("volume", volume)
        state["_coded"], state["thickness"] = {"layer": layers, "volume": volumes}, _as_floats("thickness", thickness)
        for name, given in (("bounds", bounds), ("resolution", resolution), ("stereo", stereo)):
            if given is not None:
                setattr(self, name, given)
                if state[name].ndim == 2 and self.count is None:  # the rows differ in nothing else
                    self.center = module_of(self.center).tile(self.center, (len(state[name]), 1))
        self._check()

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignable(self, name, self._assignable)
        if name == "size" and type(self) is not Surface and not np.isin(self.kind, (CONE, CYLINDER, PATH)).any():
            raise AssignmentError(f"a {type(self).__name__} has no size; in a Detector, bounds limit a surface")
        # The parts are not compared here, since u and v, say, are assigned one after the other.
        if name == "kind":
            value = _kinds(value)
        elif name in ("layer", "volume"):
            self._coded = self._coded | {name: self._set_names(name, value)}
            value = vars(self)[name]
        elif name in FLOATS:
            value = _as_floats(name, value)
        elif name == "bounds" and value is not None:
            value = as_bounds(value)
        elif name == "resolution" and value is not None:
            value = as_resolution(value, self.kind)
        elif name == "stereo" and value is not None:
            value = as_stereo(value)
        if name in self._not_given:
            self._not_given -= {name}
        if name in RANKS or name in IN_DETECTOR:
            vars(self)["_checked"] = None
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_coded" not in state:  # the first release pickled surfaces without codes
            self._coded = {role: encode(state[role], self._materials) for role in ("layer", "volume")}

    def _signature(self) -> tuple[Any, ...]:
        """Each array's shape, its type, and its bytes if it is small and on the host."""
        arrays = _quantities(vars(self))
        values = [
            each.tobytes() if type(each) is np.ndarray and each.nbytes <= MOST_COMPARED else None for each in arrays
        ]
        return _shapes(self), _types(self), tuple(values)

    def _check(self) -> None:
        """Check it and orthonormalise its axes, unless it is unchanged since that was last done."""
        if self._checked == (signature := self._signature()):
            return
        if not self._passes_quick_check(signature):
            self._check_types()
            self._check_shapes()
            self._check_sizes()
            if self.stereo is not None:
                check_directions(self.resolution, self.stereo, self.count)
            self._make_orthonormal()
            signature = self._signature()
        if len(self._not_given) == 1 and self._layer_is_incomplete():
            raise InputError("a thin layer needs both layer and thickness")
        self._codes()
        self._mark_checked(signature)

    def _layer_is_incomplete(self) -> bool:
        has_layer, has_thickness = bool((self.layer != "").any()), bool(self.thickness.any())
        return has_layer != has_thickness and ("thickness" if has_layer else "layer") in self._not_given

    def _mark_checked(self, signature: tuple[Any, ...]) -> None:
        (shapes, types, values), state, parted = signature, vars(self), None
        if None not in values:
            kind, _, _, _, _, layer, _, volume = values
            held = _materials_key(self._coded["layer"].palette), _materials_key(self._coded["volume"].palette)
            parted = (shapes, types, kind, layer, volume, held), _floats(values)
        state["_count"], state["_parted"] = None if shapes == SINGLE_SHAPES else self.count, parted
        state["_checked"] = signature  # last, for the sake of other threads

    def _passes_quick_check(self, signature: tuple[Any, ...]) -> bool:
        """Whether it is one surface that the full checks would pass unchanged. They take ten times as long."""
        shapes, types, values = signature
        if shapes != SINGLE_SHAPES or None in values or (self.bounds is not None and self.bounds.ndim != 1):
            return False
        if self.resolution is not None or self.stereo is not None:
            return False
        is_text = self.layer.dtype.kind == self.volume.dtype.kind == "U"
        if not is_text or self.kind.dtype.char != "B" or _floats(types).count(FLOAT64) != len(FLOATS):
            return False
        numbers = memoryview(b"".join(_floats(values))).cast("d").tolist()
        _, _, _, ux, uy, uz, vx, vy, vz, size, thickness = numbers
        kind, near = self.kind.item(), 0.75 * ROUNDING  # the full checks may round these sums another way
        has_v, has_u = kind != PATH, kind not in (PATH, LINE)
        return (
            kind in KINDS
            and math.isfinite(sum(numbers))
            and thickness >= 0
            and (size > 0 or kind != CYLINDER)
            and (kind != CONE or 0 < size < 0.5 * math.pi)
            and (not has_v or abs(vx * vx + vy * vy + vz * vz - 1) < near)
            and (not has_u or max(abs(ux * ux + uy * uy + uz * uz - 1), abs(ux * vx + uy * vy + uz * vz)) < near)
        )

    def _codes(self) -> tuple[Coded, Coded]:
        known = self._coded
        layer, volume = up_to_date(known["layer"], self.layer), up_to_date(known["volume"], self.volume)
        if layer is not known["layer"] or volume is not known["volume"]:
            self._coded = {"layer": layer, "volume": volume}
        return layer, volume

    @property
    def count(self) -> int | None:
        """The number of surfaces, or None if one serves every track."""
        for array, rank in zip(_quantities(vars(self)), RANKS.values(), strict=True):
            if array.ndim > rank:
                return len(array)
        return None

    def __getitem__(self, rows: Any) -> "Surface":
        self._check()
        part = copy.copy(self)
        vars(part).update({name: rows_of(getattr(self, name), rows, rank) for name, rank in RANKS.items()})
        for name in RANKS:
            _check_rank(name, getattr(part, name).shape)
        for name in IN_DETECTOR:
            if (value := getattr(self, name)) is not None:
                vars(part)[name] = rows_of(value, rows if isinstance(rows, slice | int) else to_host(rows), 1)
        part._coded = {role: coded.rows(rows) for role, coded in self._coded.items()}
        part._mark_checked(part._signature())
        return part

    def __repr__(self) -> str:
        kinds = " and ".join(Kind(code).name for code in np.unique(self.kind))
        return f"<{kinds} at {self.center}>" if self.count is None else f"<{self.count} surfaces: {kinds}>"

    def _set_names(self, role: str, given: MaterialNames) -> Coded:
        """Set the layer or the volume, and return its codes."""
        state = vars(self)
        if (given is None or type(given) is str) and not self._materials:
            text, coded = _one_name(given or "")
            state[role] = text.copy()
            return coded
        text = self._names(given, role)
        _check_rank(role, text.shape)
        state[role] = text
        return encode(text, self._materials)

    def _names(self, given: MaterialNames, role: str) -> np.ndarray:
        """Material names as an array of text; an empty one means that none is given."""

        def name(material: Any) -> str:
            if isinstance(material, Material):
                add_material(materials, material)
                return material.name
            check_type(f"a surface's {role}", material, str | bytes | None, "a material or its name")
            return material.decode(errors="replace") if isinstance(material, bytes) else material or ""

        materials = dict(self._materials)  # slices of a surface share the dict
        self._materials = materials
        if isinstance(given, np.ndarray):
            if given.dtype.kind == "U":
                return copy_if_small(as_array(given, role))
            given = given.tolist()
        if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
            return np.array(name(given))
        return np.array([name(material) for material in given], dtype=str)

    def _check_types(self) -> None:
        for name in RANKS:
            array = getattr(self, name)
            if name in ("layer", "volume") and array.dtype.kind == "U":
                continue
            dtype = FLOAT64 if name in FLOATS else np.dtype(np.uint8 if name == "kind" else str)
            check_layout(array, f"a surface's {name}", array.shape, dtype)
        _check_kinds(self.kind)

    def _check_shapes(self) -> None:
        for name, rank in RANKS.items():
            shape = getattr(self, name).shape
            _check_rank(name, shape)
            if len(shape) > rank and shape[0] != self.count:
                raise InputError(f"a surface's {name} has {shape[0]} rows where its other arguments have {self.count}")
        for name in IN_DETECTOR:
            if (value := getattr(self, name)) is not None and value.ndim == 2 and len(value) != self.count:
                rows = f"{'have' if name == 'bounds' else 'has'} {len(value)} rows"
                raise InputError(f"a surface's {name} {rows} where its other arguments have {self.count or 1}")
        # A NaN in one track's row is that track's invalid_input; in a shared surface it spoils all.
        for name in FLOATS:
            value = getattr(self, name)
            unused = (name == "u" and (self.kind == Kind.line).all()) or value.ndim > RANKS[name]
            if not unused and not module_of(value).isfinite(value).all():
                raise InputError(f"a surface's {name} must be finite, not {value}")

    def _check_sizes(self) -> None:
        if has_kind(self, Kind.cylinder):
            cylinder = module_of(self.size).asarray(self.kind == Kind.cylinder)
            _refuse(cylinder & (self.size <= 0), "a cylinder's radius must be positive")
        if has_kind(self, Kind.cone):
            cone = module_of(self.size).asarray(self.kind == Kind.cone)
            outside = (self.size <= 0) | (self.size >= 0.5 * math.pi)
            _refuse(cone & outside, "a cone's half_angle must be in radians, between 0 and pi/2")
        _refuse(self.thickness < 0, "a layer's thickness cannot be negative")

    def _make_orthonormal(self) -> None:
        xp = module_of(self.u, self.v)
        u, v = xp.asarray(self.u), xp.asarray(self.v)
        has_v, has_u = self.kind != Kind.path, (self.kind != Kind.path) & (self.kind != Kind.line)
        with np.errstate(all="ignore"):
            vars(self)["v"] = v = _unit(v, xp.asarray(has_v), "a surface's axis v") if has_v.any() else v
            if not has_u.any():
                return
            used = xp.asarray(has_u)
            u = _unit(u, used, "a surface's axis u")
            overlap = xp.where(used, _dot(u, v), 0.0)
            skew = abs(overlap) > ROUNDING
            if skew.any():
                _refuse(abs(overlap) > COARSE_ROUNDING, "a surface's axes u and v must be perpendicular")
                u = _unit(xp.where(skew[..., None], u - overlap[..., None] * v, u), used, "u")
        vars(self)["u"] = u


def alias(name: str) -> Any:
    """A property for a constructor's argument that a surface holds under another name."""
    return property(operator.attrgetter(name), lambda surface, value: setattr(surface, name, value))


@functools.lru_cache(maxsize=256)
def _one_name(name: str) -> tuple[np.ndarray, Coded]:
    text = np.array(name)
    return text, encode(text, {})


def _materials_key(palette: Palette) -> Hashable:
    """A key for the materials that were given as objects."""
    return tuple(palette.own.items()) if len(palette.own) <= FEW_MATERIALS else palette


def _as_floats(name: str, given: ArrayLike | None) -> Array:
    if given is None and name == "thickness":
        return np.zeros(())
    array = keep_floats(given, "a radius or length" if name == "size" else name)
    _check_rank(name, array.shape)
    return array


def _check_rank(name: str, shape: tuple[int, ...]) -> None:
    rank = RANKS[name]
    if len(shape) not in (rank, rank + 1) or (rank and shape[-1] != 3):
        expected = "(3,) or (N, 3)" if rank else "() or (N,)"
        raise InputError(f"a surface's {name} must have shape {expected}, not {shape}")


def as_bounds(given: ArrayLike) -> np.ndarray:
    bounds = to_host(keep_floats(given, "a surface's bounds"))
    if bounds.ndim not in (1, 2) or bounds.shape[-1] != 4:
        raise InputError(f"a surface's bounds are {BOUNDS}, with shape (4,) or (N, 4), not {bounds.shape}")
    _refuse(np.isnan(bounds).any(axis=-1), "a surface's bounds cannot be NaN; an open side is -inf or inf")
    empty = (bounds[..., ::2] >= bounds[..., 1::2]).any(axis=-1)
    _refuse(empty, f"a surface's bounds are {BOUNDS}, and each 'from' must be less than its 'to'")
    return bounds


def _kinds(given: ArrayLike) -> np.ndarray:
    if type(given) is Kind:
        return np.array(int(given), np.uint8)
    kind = as_array(to_host(given), "a surface's kind")
    if kind.dtype.kind not in "iuf":
        raise InputError("a surface's kind must be a whole number")
    if kind.dtype != np.uint8:  # which the surface's own check covers
        _check_kinds(kind)
    _check_rank("kind", kind.shape)
    return copy_if_small(kind.astype(np.uint8, copy=False))


def _check_kinds(kind: np.ndarray) -> None:
    _refuse(~((kind >= 0) & (kind < len(Kind)) & (kind == kind.round())), UNKNOWN_KIND)


def _dot(a: Array, b: Array) -> Array:
    if module_of(a, b) is np:
        return np.asarray(np.einsum("...i,...i->...", a, b))
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def _unit(axis: Array, used: Array, name: str) -> Array:
    xp = module_of(axis)
    square = _dot(axis, axis)
    off = used & (abs(square - 1.0) > ROUNDING)
    if not off.any():
        return axis
    _refuse(used & (square == 0), f"{name} cannot be zero")
    return xp.where(off[..., None], axis / xp.sqrt(square)[..., None], axis)


def _refuse(bad: Array, message: str) -> None:
    row = first_true(bad)
    if row is not None:
        raise InputError(f"{message} (row {row})" if bad.ndim else message)


# The package's access to a surface's private state.


def check_surface(surface: Surface) -> int | None:
    """Raise InputError unless it is valid, whatever was assigned or changed in place. Returns its ``count``."""
    surface._check()
    return surface._count


def parted(surface: Surface) -> Parted | None:
    """The structure and the floats of a surface that was just checked. None if an array is large or on a GPU."""
    return surface._parted


def shared_state(surface: Surface) -> Hashable | None:
    """Check it, and give a key that any change alters. None if it has rows, or an array is large or on a GPU."""
    return surface._parted if check_surface(surface) is None else None


def has_kind(surface: Surface, kind: Kind) -> bool:
    kinds = surface.kind
    return bool(kinds.item() == kind if kinds.size == 1 else np.count_nonzero(kinds == int(kind)))


def own_materials(surface: Surface) -> Mapping[str, Material]:
    """The materials that it was given as objects, by name."""
    return surface._materials


def material_codes(surface: Surface) -> tuple[Coded, Coded]:
    """The codes of a checked surface's layer and volume."""
    return surface._codes()


def snapshot(surface: Surface) -> Surface:
    """A copy that later changes to the surface do not reach, except those within a large array."""
    twin = object.__new__(type(surface))
    vars(twin).update(vars(surface), **{name: copy_if_small(getattr(surface, name)) for name in RANKS})
    for name in IN_DETECTOR:
        if (value := getattr(surface, name)) is not None:
            vars(twin)[name] = copy_if_small(value)
    return twin


def deferred_snapshot(surface: Surface) -> Callable[[], Surface]:
    """A function that returns a copy of a small, just checked surface as it is now. It copies only when called."""
    state = vars(surface) | NO_ARRAYS  # they may be views of large ones, and the signature has their values
    _copy_detector_arrays(state)
    return functools.partial(_restored, type(surface), state)


def _copy_detector_arrays(state: dict[str, Any]) -> None:
    for name in IN_DETECTOR:
        if (value := state.get(name)) is not None:
            state[name] = value.copy()


def _restored(cls: type[Surface], kept: dict[str, Any]) -> Surface:
    twin, state = object.__new__(cls), kept.copy()
    for name, shape, dtype, data in zip(RANKS, *state["_checked"], strict=True):
        state[name] = np.ndarray(shape, dtype, bytearray(data))
    _copy_detector_arrays(state)
    object.__setattr__(twin, "__dict__", state)
    return twin


def assemble(columns: Mapping[str, Array], layer: Coded, volume: Coded) -> Surface:
    """A surface from the columns of checked ones, which are not checked again. The codes share one palette."""
    surface = object.__new__(Surface)
    vars(surface).update(columns, layer=layer.text(), volume=volume.text())
    surface._materials, surface._coded = layer.palette.own, {"layer": layer, "volume": volume}
    surface._mark_checked(surface._signature())
    return surface


def is_curvilinear(surface: Surface) -> bool:
    """Whether some row is a curvilinear plane, which depends on its track."""
    return has_kind(surface, Kind.path) or has_kind(surface, Kind.point)
