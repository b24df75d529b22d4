"""Collects the slabs of a detector's file, so that equal materials share one row of the material table."""

import math

import numpy as np

from gpuprop.detector.parts import NO_MATERIAL, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.materials.properties import properties_of_averages
from gpuprop.materials.table import MaterialTable, tabulate_materials, tabulate_properties

MAX_Z = 120  # no element has a larger Z


class Slabs:
    def __init__(self) -> None:
        self._rows: dict[tuple[float, ...], int] = {}
        self._uniform: dict[tuple[float, int], SurfaceMaterial] = {}

    def material(self, x0: float, a: float, z: float, molar_density: float, excitation_energy: float = 0.0) -> int:
        """A material's row, from mm, mol/mm^3 and eV. An excitation energy of 0 is estimated."""
        key = (x0, a, z, molar_density, excitation_energy)
        if (row := self._rows.get(key)) is not None:
            return row
        if molar_density == 0 or a == 0:
            return NO_MATERIAL
        if not (all(0 < each < math.inf for each in key[:4]) and 0 <= excitation_energy < math.inf and z <= MAX_Z):
            raise InputError(f"no material has X0 = {x0} mm, A = {a}, Z = {z} and {molar_density} mol/mm^3")
        return self._rows.setdefault(key, len(self._rows))

    def uniform(self, thickness: float, material: int) -> SurfaceMaterial | None:
        """Equal layers are the same object."""
        if not 0 <= thickness < math.inf:
            raise InputError(f"a layer has the thickness {thickness}")
        if material == NO_MATERIAL or thickness == 0:
            return None
        if (thickness, material) not in self._uniform:
            self._uniform[thickness, material] = SurfaceMaterial((), np.array(float(thickness)), np.array(material))
        return self._uniform[thickness, material]

    def material_table(self) -> MaterialTable:
        if not self._rows:
            return tabulate_materials([])
        x0, a, z, molar_density, given = np.array(list(self._rows), float).T
        density = 1000 * a * molar_density
        estimated = properties_of_averages(x0, z, a, density).excitation_energy
        return tabulate_properties(properties_of_averages(x0, z, a, density, np.where(given > 0, given, estimated)))
