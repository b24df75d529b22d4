"""The material on an ACTS surface, in the words of either version of its maps."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gpuprop.detector.parts import NO_MATERIAL, Axis, Coordinate, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.io.detectors.acts_surfaces import ActsSurface, MapUnits
from gpuprop.io.detectors.document import Document
from gpuprop.io.detectors.slabs import Slabs
from gpuprop.surfaces import Kind

# The coordinates that vary over each kind of surface.
COORDINATES = {
    Kind.cylinder: ("phi", "rphi", "z"),
    Kind.cone: ("phi", "z", "r"),
    **dict.fromkeys((Kind.plane, Kind.disc), ("x", "y", "r", "phi")),
}
SAME_POSITION, SAME_ROTATION = 1e-2, 1e-4  # mm and radians, above the rounding of float32


def units_of(names: Document) -> MapUnits:
    return MapUnits(
        {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}[names["length"]],
        {"rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180}[names["angle"]],
        {"eV": 1.0, "keV": 1e3, "MeV": 1e6, "GeV": 1e9, "TeV": 1e12}[names["energy"]],
        {"mmol": 1e-3, "mol": 1.0, "kmol": 1e3}[names["material_amount"]],
    )


def has_material(material: Document | None) -> bool:
    """False for proto material, which only asks for a mapping, and where mapMaterial is off."""
    if not material or not material.get("mapMaterial", True):
        return False
    kind = material["kind" if "kind" in material else "type"]
    return not kind.startswith("proto")


class _Binning(NamedTuple):
    name: str
    edges: np.ndarray  # in the file's units
    wraps: bool


def _even_edges(low: float, high: float, bins: int, most: int) -> np.ndarray:
    if not 0 < bins <= most:
        raise InputError(f"an axis has {bins} bins, but there are {most} slabs")
    with np.errstate(all="ignore"):
        return np.linspace(float(low), float(high), bins + 1)


def _binning_0(axis: Document, most: int) -> _Binning:
    name = axis["value"].removeprefix("Axis").removeprefix("bin").lower()
    if {"equidistant": True, "arbitrary": False}[axis["type"]]:
        edges = _even_edges(axis["min"], axis["max"], axis["bins"], most)
    else:
        edges = np.array(axis["boundaries"], float)
    return _Binning(name, edges, {"open": False, "closed": True}[axis["option"]])


def _binning_1(axis: Document, most: int) -> _Binning:
    if {"equidistant": True, "variable": False}[axis["kind"]]:
        low, high = axis["range"]
        edges = _even_edges(low, high, axis["bins"], most)
    else:
        edges = np.array(axis["edges"], float)
    return _Binning(axis["direction"], edges, {"bound": False, "closed": True}[axis["boundary"]])


class MaterialReader:
    """Turns the material of one file into layers. `units` are those of a map of version 1, or else None."""

    def __init__(self, units: MapUnits | None, unused: Counter[str]) -> None:
        self.slabs, self._unused = Slabs(), unused
        self._version_1, self._units = units is not None, units or MapUnits()

    def layer(self, material: Document, surface: ActsSurface) -> SurfaceMaterial | None:
        kind = material["kind" if self._version_1 else "type"]
        if kind not in ("homogeneous", "binned"):
            return self._skip(f"surface materials of type {kind}")
        if surface.kind == Kind.line:  # ACTS gives every track the same path there, which no rod does
            return self._skip("slabs on straws")
        if surface.shape is None:
            return self._skip("materials on surfaces of unknown shape")
        if kind == "homogeneous":
            return self.slabs.uniform(*self._slab(material["slab"] if self._version_1 else material["data"][0][0]))
        return self._binned(material, surface)

    def _skip(self, what: str) -> SurfaceMaterial | None:
        self._unused[what] += 1
        return None

    def _slab(self, slab: Document) -> tuple[float, int]:
        material, thickness = slab["material"], slab["thickness"] * self._units.length
        if material is None or thickness == 0 or (self._version_1 and material["kind"] == "vacuum"):
            return 0.0, NO_MATERIAL
        if not self._version_1:
            x0, _, a, z, molar_density = material
            return thickness, self.slabs.material(x0, a, z, molar_density)
        length, _, energy, amount = self._units
        atoms, electrons = material["molar_density"], material["molar_electron_density"]
        return thickness, self.slabs.material(
            float(material["radiation_length"]) * length,
            material["relative_atomic_mass"],
            electrons / atoms if electrons and atoms else material["atomic_number"],  # the loss follows the electrons
            atoms * amount / length**3,
            material["mean_excitation_energy"] * energy,
        )

    def _binned(self, material: Document, surface: ActsSurface) -> SurfaceMaterial | None:
        utility = material["binning" if self._version_1 else "binUtility"]
        axes = utility["axes" if self._version_1 else "binningdata"]
        if any(axis.get("subdata") or axis.get("kind") == "subdivided" for axis in axes):
            return self._skip("surface materials with subdivided bins")
        cells = material["values"] if self._version_1 else [cell for row in material["data"] for cell in row]
        binnings = [(_binning_1 if self._version_1 else _binning_0)(axis, len(cells)) for axis in axes]
        counts = [len(binning.edges) - 1 for binning in binnings]
        rows_fit = self._version_1 or all(len(row) == [*counts, 1][0] for row in material["data"])
        if len(counts) > 2 or math.prod(counts) != len(cells) or not cells or not rows_fit:
            raise InputError(f"its slabs do not fill its {' x '.join(map(str, counts))} bins")
        used = [binning for binning in binnings if len(binning.edges) > 2]
        if unsupported := [each.name for each in used if each.name not in COORDINATES[Kind(surface.kind)]]:
            return self._skip(f"materials that are binned in {unsupported[0]} on a {Kind(surface.kind).name}")
        if not used:
            return self.slabs.uniform(*self._slab(cells[0]))
        if self._has_other_frame(utility.get("transform"), surface):
            self._unused["frames of binnings that are not their surface's, in whose own frame the bins then lie"] += 1
        thickness, rows = map(np.array, zip(*map(self._slab, cells), strict=True))
        if not (np.isfinite(thickness) & (thickness >= 0)).all():
            raise InputError("a slab's thickness is negative or no number")
        if (rows == NO_MATERIAL).all():
            return None
        shape = [len(binning.edges) - 1 for binning in used]  # the first axis runs fastest
        thickness, rows = (np.ascontiguousarray(each.reshape(shape, order="F")) for each in (thickness, rows))
        return SurfaceMaterial(tuple(self._axis(binning, surface) for binning in used), thickness, rows)

    def _axis(self, binning: _Binning, surface: ActsSurface) -> Axis:
        name, edges, wraps = binning
        if not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
            raise InputError(f"the edges of its bins in {name} do not ascend")
        if name == "rphi":
            return Axis(Coordinate.phi, edges * self._units.length / surface.radius, wraps)
        return Axis(Coordinate[name], edges * (self._units.angle if name == "phi" else self._units.length), wraps)

    def _has_other_frame(self, transform: Document | None, surface: ActsSurface) -> bool:
        if not transform:
            return False
        shift = np.array(transform["translation"] or (0, 0, 0), float) * self._units.length - surface.center
        turn = np.ravel(transform["rotation"] or np.eye(3)) - np.array(surface.rotation)
        if surface.kind not in (Kind.cylinder, Kind.cone):  # a shift along the normal moves no bin
            shift = shift @ np.reshape(surface.rotation, (3, 3))[:, :2]
        return bool(np.abs(shift).max() > SAME_POSITION or np.abs(turn).max() > SAME_ROTATION)
