"""Surfaces as data: one for all tracks or one each, of one kind or mixed."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop.arrays import Array, as_floats, first_true, module_of, rows_of, to_host
from gpuprop.errors import InputError
from gpuprop.materials.material import Material
from gpuprop.surfaces.frame import Kind

MaterialNames = str | Material | Sequence[str | Material | None] | np.ndarray | None

# Each quantity, with the number of axes that one surface's value has.
RANKS = {"kind": 0, "center": 1, "u": 1, "v": 1, "size": 0, "layer": 0, "thickness": 0, "volume": 0}
# Axes within this of orthonormal are left as they are, so that a result reads back bit for bit.
ROUNDING = 4e-15
# Axes that went through float32 or six decimal digits are this far from perpendicular.
COARSE_ROUNDING = 3e-6


class Surface:
    """The base of all surfaces. It holds a mixture itself, where ``kind`` has one code a row.

    ``size`` is a cylinder's radius or a path length. On a target, ``layer`` and ``thickness`` (mm) put a thin
    layer of material on the surface, and ``volume`` names the material of the leg that ends there.
    """

    def __init__(
        self,
        kind: Any,
        center: Any,
        u: Any,
        v: Any,
        size: Any = 0.0,
        *,
        layer: MaterialNames = None,
        thickness: Any = None,
        volume: MaterialNames = None,
    ) -> None:
        if (layer is None) != (thickness is None):
            raise InputError("a thin layer needs both layer and thickness")
        self._materials: dict[str, Material] = {}
        self.kind = _kinds(kind)
        self.center, self.u, self.v = as_floats(center, "center"), as_floats(u, "u"), as_floats(v, "v")
        self.size = as_floats(size, "a radius or length")
        self.layer, self.volume = self._names(layer), self._names(volume)
        self.thickness = as_floats(0.0 if thickness is None else thickness, "thickness")
        self._check_shapes()
        self._check_sizes()
        self._make_orthonormal()

    @property
    def count(self) -> int | None:
        """The number of surfaces, or None if one serves every track."""
        return next((len(a) for name, rank in RANKS.items() if (a := getattr(self, name)).ndim > rank), None)

    def _has(self, kind: Kind) -> bool:
        return self.kind.item() == kind if self.kind.ndim == 0 else bool((self.kind == int(kind)).any())

    def __getitem__(self, rows: Any) -> "Surface":
        part = copy.copy(self)
        for name, rank in RANKS.items():
            setattr(part, name, rows_of(getattr(self, name), rows, rank))
        return part

    def __repr__(self) -> str:
        kinds = " and ".join(Kind(code).name for code in np.unique(self.kind))
        return f"<{kinds} at {self.center}>" if self.count is None else f"<{self.count} surfaces: {kinds}>"

    def _names(self, given: MaterialNames) -> np.ndarray:
        """Material names as an array of text; an empty one means that none is given."""

        def name(material: Any) -> str:
            if isinstance(material, Material):
                if self._materials.setdefault(material.name, material) != material:
                    raise InputError(f"two different materials are named '{material.name}'")
                return material.name
            return material.decode() if isinstance(material, bytes) else str(material or "")

        if isinstance(given, np.ndarray) and given.dtype.kind == "U":
            return given
        if given is None or isinstance(given, str | bytes | Material):
            return np.array(name(given))
        return np.array([name(material) for material in given], dtype=str)

    def _check_shapes(self) -> None:
        for name, rank in RANKS.items():
            shape = getattr(self, name).shape
            if len(shape) not in (rank, rank + 1) or (rank and shape[-1] != 3):
                expected = "(3,) or (N, 3)" if rank else "() or (N,)"
                raise InputError(f"a surface's {name} must have shape {expected}, not {shape}")
            if len(shape) > rank and shape[0] != self.count:
                raise InputError(f"a surface's {name} has {shape[0]} rows where its other arguments have {self.count}")
        # A NaN in one track's row is that track's invalid_input; in a shared surface it spoils all.
        for name in ("center", "u", "v", "size", "thickness"):
            value = getattr(self, name)
            unused = (name == "u" and (self.kind == Kind.line).all()) or value.ndim > RANKS[name]
            if not unused and not module_of(value).isfinite(value).all():
                raise InputError(f"a surface's {name} must be finite, not {value}")

    def _check_sizes(self) -> None:
        if self._has(Kind.cylinder):
            cylinder = module_of(self.size).asarray(self.kind == Kind.cylinder)
            _refuse(cylinder & (self.size <= 0), "a cylinder's radius must be positive")
        _refuse(self.thickness < 0, "a layer's thickness cannot be negative")

    def _make_orthonormal(self) -> None:
        xp = module_of(self.u, self.v)
        u, v = xp.asarray(self.u), xp.asarray(self.v)
        has_v, has_u = self.kind != Kind.path, (self.kind != Kind.path) & (self.kind != Kind.line)
        with np.errstate(all="ignore"):
            self.v = v = _unit(v, xp.asarray(has_v), "a surface's axis v") if has_v.any() else v
            if not has_u.any():
                return
            used = xp.asarray(has_u)
            u = _unit(u, used, "a surface's axis u")
            overlap = xp.where(used, _dot(u, v), 0.0)
            skew = abs(overlap) > ROUNDING
            if skew.any():
                _refuse(abs(overlap) > COARSE_ROUNDING, "a surface's axes u and v must be perpendicular")
                u = _unit(xp.where(skew[..., None], u - overlap[..., None] * v, u), used, "u")
        self.u = u


def _kinds(given: Any) -> np.ndarray:
    kind = np.asarray(to_host(given))
    if kind.dtype.kind not in "iuf":
        raise InputError("a surface's kind must be a whole number")
    known = (kind >= 0) & (kind <= max(Kind)) & (kind == np.round(kind))
    _refuse(~known, "a surface's kind must be " + ", ".join(f"{code.value} ({code.name})" for code in Kind))
    return kind.astype(np.uint8, copy=False)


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


def join(surfaces: Sequence[Surface], counts: Sequence[int]) -> Surface:
    """One after another, each spread to its count of rows."""
    joined = Surface.__new__(Surface)
    joined._materials = {}
    for surface in surfaces:
        joined._names(list(surface._materials.values()))
    for name, rank in RANKS.items():
        values = [getattr(surface, name) for surface in surfaces]
        xp = module_of(*values)
        shapes = [(count, 3) if rank else (count,) for count in counts]
        spread = [xp.broadcast_to(xp.asarray(value), shape) for value, shape in zip(values, shapes, strict=True)]
        setattr(joined, name, xp.concatenate(spread))
    return joined
