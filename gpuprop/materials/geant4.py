"""The materials and elements that Geant4 predefines, such as G4_AIR, which a GDML file may use without defining."""

import functools
from typing import NamedTuple

from gpuprop.materials.composition import Elements, blend, bragg_rule
from gpuprop.materials.geant4_tables import COMPOUNDS, ELEMENTS


class Predefined(NamedTuple):
    elements: Elements
    density: float
    excitation_energy: float


@functools.cache
def _elements() -> dict[str, Predefined]:
    words = ELEMENTS.split()
    rows = (words[first : first + 4] for first in range(0, len(words), 4))
    return {
        symbol: Predefined(((float(z), float(a), 1.0),), float(density), float(energy))
        for z, (symbol, a, density, energy) in enumerate(rows, 1)
    }


def element(symbol: str) -> Elements | None:
    return _elements()[symbol].elements if symbol in _elements() else None


def material(name: str) -> Predefined | None:
    for compound, density, energy, *parts in map(str.split, COMPOUNDS.strip().splitlines()):
        if name == f"G4_{compound}":
            shares = zip(parts[::2], parts[1::2], strict=True)
            elements = blend((_elements()[symbol].elements, float(share)) for symbol, share in shares)
            return Predefined(elements, float(density), float(energy))
    return _elements().get(name[3:]) if name.startswith("G4_") else None


def excitation_energy(elements: Elements) -> float:
    """What Geant4 takes where none is given: Bragg's rule, with the values of the free elements."""
    energies = [each.excitation_energy for each in _elements().values()]
    return bragg_rule((share * z / a, energies[min(round(z), len(energies)) - 1]) for z, a, share in elements)
