"""Writes gpuprop/materials/radiation_table.py from the cross sections: python -m scripts.radiation_table"""

from pathlib import Path

import numpy as np

from gpuprop.basics.constants import BETHE_K, MUON_MASS
from gpuprop.formulae.radiation import HIGHEST, energy_scale
from gpuprop.materials.coefficients import LOSS_TERMS, SPREAD_TERMS
from gpuprop.materials.muon_cross_sections import atomic_moments, largest_transfer, nuclear_moments

# Z and A. The mass enters only through the size and the shadow of the nucleus, which change slowly.
NUCLEI = {1: 1.008, 2: 4.003, 3: 6.94, 4: 9.012, 6: 12.01, 8: 16.0, 13: 26.98, 18: 39.95, 26: 55.85, 36: 83.8}
NUCLEI |= {50: 118.7, 64: 157.3, 82: 207.2, 100: 257.0}
ENERGIES = np.geomspace(0.15, MUON_MASS * np.exp(HIGHEST), 60)
K = 10 * BETHE_K  # GeV cm^2 / mol
HEAD = '''"""Written by scripts/radiation_table.py. Each row is Z, then the series of the loss and of the spread."""

# fmt: off
'''


def series(values, whole, terms):
    """The least-squares series, with errors measured against the whole of which the values are a part."""
    u = energy_scale(np, np.log(ENERGIES / MUON_MASS))
    basis = u[:, None] ** 2 * np.vander(2 * u - 1, terms, increasing=True)
    return np.linalg.lstsq(basis / whole[:, None], values / whole, rcond=None)[0]


def rows(z, a):
    """The atom's series for each Z (Z + 1), and the nucleon's, in units of Bethe's K."""
    atom = np.array([sum(atomic_moments(energy, z, a)) for energy in ENERGIES]) / K
    nucleon = np.array([nuclear_moments(energy, z, a) for energy in ENERGIES]) / K
    # Rough moments of the collisions, so that the fit is closest where radiation matters.
    collisions = z * np.column_stack([12 / ENERGIES, largest_transfer(ENERGIES) / (4 * ENERGIES**2)])
    whole = atom + a * nucleon + collisions
    return [
        [z, *series(part[:, 0], whole[:, 0], LOSS_TERMS), *series(part[:, 1], whole[:, 1], SPREAD_TERMS)]
        for part in (atom / (z * (z + 1)), nucleon)
    ]


def text_of(name, table):
    lines = []
    for z, *terms in table:
        loss, spread = (", ".join(f"{x:.5e}" for x in part) for part in (terms[:LOSS_TERMS], terms[LOSS_TERMS:]))
        lines.append(f"    ({z}, {loss},\n     {spread}),\n")
    return f"{name} = (\n{''.join(lines)})\n"


if __name__ == "__main__":
    atoms, nucleons = zip(*(rows(z, a) for z, a in NUCLEI.items()), strict=True)
    path = Path(__file__).parents[1] / "gpuprop" / "materials" / "radiation_table.py"
    path.write_text(HEAD + text_of("ATOM", atoms) + text_of("NUCLEON", nucleons))
