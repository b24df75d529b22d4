"""What the corrections for slow particles and soft electrons need to know of a material."""

import math
from typing import NamedTuple

import numpy as np

from gpuprop.materials.material import Elements
from gpuprop.materials.radiation_length import CHARGES, ELECTRONS, NUCLEUS, TSAI_SCALE, radiation_per_electron

# Tsai's Z (L - f) + L', which the radiation length rests on.
WHOLE = TSAI_SCALE * radiation_per_electron(CHARGES)


class Shells(NamedTuple):
    """Means over the material's electrons, with I in eV."""

    shell_square: float  # of I^2 / Z
    shell_cube: float  # of I^3 / Z
    inverse_z: float


class Screening(NamedTuple):
    """Means over the material's atoms, each weighted by Z (Z + 1)."""

    nucleus_screening: float  # the gamma below which screening is far from complete
    electron_screening: float
    electron_share: float  # of the atoms' electrons, as scatterers
    radiation_logarithm: float  # with the Coulomb correction


def _means(weights: list[float], rows: list[tuple[float, ...]]) -> list[float]:
    whole = sum(weights)
    return [sum(w * x for w, x in zip(weights, column, strict=True)) / whole for column in zip(*rows, strict=True)]


def _atomic_excitation(z: float) -> float:
    """Sternheimer's rule for I, in eV."""
    return 12.0 * z + 7.0 if z < 13 else 9.76 * z + 58.8 * math.pow(z, -0.19)


def shells(elements: Elements, excitation_energy: float) -> Shells:
    """The elements' excitation energies are scaled so that Bragg's rule gives the material's."""
    electrons = [share * z / a for z, a, share in elements]
    atoms = [(z, _atomic_excitation(z)) for z, _, _ in elements]
    log, square, cube, inverse_z = _means(electrons, [(math.log(i), i**2 / z, i**3 / z, 1 / z) for z, i in atoms])
    scale = excitation_energy / math.exp(log)
    return Shells(square * scale**2, cube * scale**3, inverse_z)


def screening(elements: Elements) -> Screening:
    weights, rows = [share * z * (z + 1) / a for z, a, share in elements], list[tuple[float, ...]]()
    for z, _, _ in elements:
        nucleus, electrons, whole = (float(np.interp(z, CHARGES, table)) for table in (NUCLEUS, ELECTRONS, WHOLE))
        rows.append((z * nucleus / (z + 1), electrons / (z + 1), 1 / (z + 1), whole / (z + 1)))
    nucleus, electrons, share, whole = _means(weights, rows)
    onsets = (0.5 * math.exp(0.5 + logarithm) for logarithm in (nucleus / (1 - share), electrons / share))
    return Screening._make((*onsets, share, whole))
