"""A material as the formulae use it."""

import functools
import math
from typing import NamedTuple

from gpuprop.basics.algebra import Value
from gpuprop.basics.constants import BETHE_K, ELECTRON_MASS
from gpuprop.materials.corrections import screening, shells
from gpuprop.materials.material import Material, elements_of

LN10 = math.log(10)
LOSS_TERMS, SPREAD_TERMS = 7, 6
RADIATION_TERMS = LOSS_TERMS + SPREAD_TERMS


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
    shell_square: Value
    shell_cube: Value
    inverse_z: Value
    nucleus_screening: Value
    electron_screening: Value
    electron_share: Value
    radiation_logarithm: Value
    # A muon's radiative series. They must come last: without radiation, tables and kernels leave them out.
    loss_0: Value = 0.0
    loss_1: Value = 0.0
    loss_2: Value = 0.0
    loss_3: Value = 0.0
    loss_4: Value = 0.0
    loss_5: Value = 0.0
    loss_6: Value = 0.0
    spread_0: Value = 0.0
    spread_1: Value = 0.0
    spread_2: Value = 0.0
    spread_3: Value = 0.0
    spread_4: Value = 0.0
    spread_5: Value = 0.0


def table_width(radiation: bool) -> int:
    """How many fields of Coefficients a table of materials holds."""
    return len(Coefficients._fields) - (0 if radiation else RADIATION_TERMS)


@functools.lru_cache(maxsize=2**16)
def coefficients(material: Material) -> Coefficients:
    elements = elements_of(material)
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
        **shells(elements, material.excitation_energy)._asdict(),
        **screening(elements)._asdict(),
    )
