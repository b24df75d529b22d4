"""A material, and the table of built-in ones."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from gpuprop.errors import InputError, check_type, is_finite_number, unknown
from gpuprop.materials.radiation_length import effective_charge

Elements = tuple[tuple[float, float, float], ...]
VACUUM = ("none", "vacuum")


@dataclasses.dataclass(frozen=True)
class Material:
    """A uniform material, in the quantities of the PDG's tables.

    ``density`` is in g/cm^3, ``excitation_energy`` (I) in eV and ``radiation_length`` in mm. ``a`` to ``delta0`` are
    Sternheimer's parameters of the density effect. ``elements`` has rows of (Z, A, mass fraction).
    """

    name: str
    z_over_a: float
    density: float
    excitation_energy: float
    a: float
    k: float
    x0: float
    x1: float
    cbar: float
    delta0: float
    radiation_length: float
    elements: Elements = ()

    def __post_init__(self) -> None:
        check_type("a material's name", self.name, str, "text")
        object.__setattr__(self, "elements", _checked_elements(self.name, self.elements))
        for name, value in vars(self).items():
            if name in ("name", "elements"):
                continue
            if not isinstance(value, int | float) or not is_finite_number(value):
                raise InputError(f"material '{self.name}': {name} must be a finite number, not {value!r}")
            if value <= 0 and name in ("z_over_a", "density", "excitation_energy", "k", "radiation_length"):
                raise InputError(f"material '{self.name}': {name} must be positive, not {value}")
        if self.z_over_a > 1 or self.x0 >= self.x1 or min(self.cbar, self.delta0) < 0:
            raise InputError(f"material '{self.name}' needs z_over_a <= 1, x0 < x1, cbar >= 0 and delta0 >= 0")
        if not 10 <= self.excitation_energy <= 1500:
            raise InputError(f"material '{self.name}': excitation_energy is in eV, and lies between 10 and 1500")
        if not self.name or self.name.lower() in VACUUM:
            raise InputError(f"a material cannot be named '{self.name}'")


def _checked_elements(name: str, given: Any) -> Elements:
    try:
        rows = [tuple(row) for row in given]
    except TypeError:
        rows = [()]
    if not all(len(row) == 3 and all(map(is_finite_number, row)) and 1 <= row[0] <= row[1] for row in rows):
        raise InputError(f"material '{name}': elements must be rows of (Z, A, mass fraction) with 1 <= Z <= A")
    if rows and (min(row[2] for row in rows) <= 0 or abs(sum(row[2] for row in rows) - 1) > 1e-3):
        raise InputError(f"material '{name}': the mass fractions of its elements must be positive and add up to 1")
    return tuple((float(z), float(a), float(share)) for z, a, share in rows)


def elements_of(material: Material) -> Elements:
    """Its (Z, A, mass fraction), or else the one element that has its Z/A and its radiation length."""
    if material.elements:
        return material.elements
    z = float(effective_charge(material.z_over_a, material.radiation_length, material.density))
    return ((z, z / material.z_over_a, 1.0),)


# The PDG's and Sternheimer's figures.
_FIGURES = (
    Material("CsI", 0.41569, 4.51, 553.1, 0.25381, 2.6657, 0.0395, 3.3353, 6.2807, 0.0, 18.6),
    Material("Si", 0.49848, 2.329, 173.0, 0.1492, 3.2546, 0.2015, 2.8716, 4.4355, 0.14, 93.7),
    Material("Fe", 0.46557, 7.874, 286.0, 0.1468, 2.9632, -0.0012, 3.1531, 4.2911, 0.12, 17.57),
    Material("Cu", 0.45636, 8.96, 322.0, 0.14339, 2.9044, -0.0254, 3.2792, 4.419, 0.08, 14.36),
    Material("Pb", 0.39573, 11.35, 823.0, 0.09359, 3.1608, 0.3776, 3.8073, 6.2018, 0.14, 5.612),
    Material("Be", 0.44384, 1.848, 63.7, 0.80392, 2.4339, 0.0592, 1.6922, 2.7847, 0.14, 352.8),
    Material("Al", 0.48181, 2.699, 166.0, 0.08024, 3.6345, 0.1708, 3.0127, 4.2395, 0.12, 88.97),
    Material("water", 0.55508, 1.0, 79.7, 0.09116, 3.4773, 0.24, 2.8004, 3.5017, 0.0, 360.8),
    Material("air", 0.49918, 0.001205, 85.7, 0.10914, 3.3994, 1.7418, 4.2759, 10.5961, 0.0, 303900.0),
    Material("Ar_gas", 0.45058, 0.001662, 188.0, 0.19714, 2.9618, 1.7635, 4.4855, 11.948, 0.0, 117600.0),
    Material("Ar_liquid", 0.45058, 1.396, 188.0, 0.1956, 3.0, 0.2, 3.0, 5.2146, 0.0, 140.0),
    Material("PbWO4", 0.41305, 8.3, 600.7, 0.2276, 3.0, 0.4068, 3.0023, 5.8528, 0.0, 8.903),
)
_ELEMENTS: dict[str, Elements] = {
    "CsI": ((53, 126.904, 0.488451), (55, 132.905, 0.511549)),
    "Si": ((14, 28.0855, 1),),
    "Fe": ((26, 55.845, 1),),
    "Cu": ((29, 63.546, 1),),
    "Pb": ((82, 207.2, 1),),
    "Be": ((4, 9.01218, 1),),
    "Al": ((13, 26.9815, 1),),
    "water": ((1, 1.008, 0.111894), (8, 15.999, 0.888106)),
    "air": ((6, 12.0107, 0.000124), (7, 14.007, 0.755267), (8, 15.999, 0.231781), (18, 39.948, 0.012827)),
    "Ar_gas": ((18, 39.948, 1),),
    "Ar_liquid": ((18, 39.948, 1),),
    "PbWO4": ((8, 15.999, 0.140462), (74, 183.84, 0.404011), (82, 207.2, 0.455347)),
}
BUILT_IN = tuple(dataclasses.replace(each, elements=_ELEMENTS[each.name]) for each in _FIGURES)


def find_material(wanted: str | Material | None, own: Mapping[str, Material]) -> Material | None:
    """The material of a name in any letter case, the user's `own` first. None is vacuum."""
    if wanted is None or isinstance(wanted, Material):
        return wanted
    check_type("material", wanted, str, "one name or Material (for several, give each target its volume)")
    if wanted in own:
        return own[wanted]
    known = [*own.values(), *BUILT_IN]
    for material in known:
        if material.name.lower() == str(wanted).lower():
            return material
    if str(wanted).lower() in VACUUM:
        return None
    raise unknown("material", wanted, [*(material.name for material in known), "none"])
