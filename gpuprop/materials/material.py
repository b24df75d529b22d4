"""A material, and the table of built-in ones."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from gpuprop.basics.algebra import Value
from gpuprop.basics.constants import BETHE_K, ELECTRON_MASS
from gpuprop.errors import InputError, check_type, is_finite_number, unknown

LN10 = math.log(10)
VACUUM = ("none", "vacuum")


@dataclasses.dataclass(frozen=True)
class Material:
    """A uniform material, in the quantities of the PDG's tables.

    ``density`` is in g/cm^3, ``excitation_energy`` (I) in eV and ``radiation_length`` in mm. The rest are
    Sternheimer's parameters of the density effect.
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

    def __post_init__(self) -> None:
        check_type("a material's name", self.name, str, "text")
        for name, value in vars(self).items():
            if name == "name":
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


class Coefficients(NamedTuple):
    """A material as the formulae use it. The density effect is a function of ln(beta gamma), not log10."""

    strength: Value
    log_excitation: Value
    density_start: Value
    density_end: Value
    density_power: Value
    density_scale: Value
    density_floor: Value
    density_offset: Value
    inverse_radiation_length: Value


@functools.lru_cache(maxsize=2**16)
def coefficients(material: Material) -> Coefficients:
    return Coefficients(
        strength=BETHE_K * material.z_over_a * material.density,
        log_excitation=math.log(2 * ELECTRON_MASS / (1e-9 * material.excitation_energy)),
        density_start=material.x0 * LN10,
        density_end=material.x1 * LN10,
        density_power=material.k,
        density_scale=material.a / LN10**material.k,
        density_floor=material.delta0,
        density_offset=material.cbar,
        inverse_radiation_length=1 / material.radiation_length,
    )


# The PDG's and Sternheimer's figures.
BUILT_IN = (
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
