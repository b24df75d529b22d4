"""What a substance is made of, and the mean excitation energy that follows from it."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.errors import InputError, check_type

Elements = tuple[tuple[float, float, float], ...]  # rows of (Z, A, mass fraction)

# In eV, from hydrogen to uranium, as ICRU Report 37 and the PDG give them.
# fmt: off
EXCITATION_ENERGIES = (
    19.2, 41.8, 40, 63.7, 76, 78, 82, 95, 115, 137, 149, 156, 166, 173, 173, 180, 174, 188, 190, 191, 216, 233, 245,
    257, 272, 286, 297, 311, 322, 330, 334, 350, 347, 348, 357, 352, 363, 366, 379, 393, 417, 424, 428, 441, 449,
    470, 470, 469, 488, 488, 487, 485, 491, 482, 488, 491, 501, 523, 535, 546, 560, 574, 580, 591, 614, 628, 650,
    658, 674, 684, 694, 705, 718, 727, 736, 746, 757, 790, 790, 800, 810, 823, 823, 830, 825, 794, 827, 826, 841,
    847, 878, 890,
)
# fmt: on
# The same report's values for bound atoms, by Z. In a solid or liquid compound, the other elements gain 13%.
BOUND_IN_GAS = {1: 19.2, 6: 70.0, 7: 82.0, 8: 97.0}
BOUND_IN_CONDENSED = {1: 19.2, 6: 81.0, 7: 82.0, 8: 106.0, 9: 112.0, 17: 180.0}
CONDENSED_ALLOWANCE = 1.13


def parse_formula(formula: str) -> Elements:
    import periodictable
    from pyparsing import ParseBaseException

    check_type("a formula", formula, str, "text")
    fault = InputError(f"'{formula}' is not a chemical formula such as C8H8 or Ca(OH)2; letter case matters")
    if re.search(r"\.\d*H2O", formula):
        raise InputError(f"the dot in '{formula}' could be a decimal point; write a hydrate as CaSO4+2H2O")
    formula = formula.replace("\N{MIDDLE DOT}", "+")
    # The parser also takes densities and charges, which would be dropped. C02 is a slip for CO2.
    if not re.fullmatch(r"[A-Za-z0-9.()\[\]+ ]+", formula) or re.search(r"(?<![\d.])0(?!\.)", formula):
        raise fault
    try:
        shares = periodictable.formula(formula).mass_fraction
    except (ParseBaseException, ValueError, KeyError, ZeroDivisionError):
        raise fault from None
    if not shares or min(atom.number for atom in shares) < 1:
        raise fault
    return blend((((atom.number, atom.mass, 1.0),), share) for atom, share in shares.items())


def blend(parts: Iterable[tuple[Elements, float]]) -> Elements:
    """The elements of parts that are mixed by mass."""
    masses: dict[tuple[float, float], float] = {}
    for elements, mass in parts:
        for z, a, share in elements:
            masses[z, a] = masses.get((z, a), 0.0) + mass * share
    whole = math.fsum(masses.values())
    return tuple((z, a, mass / whole) for (z, a), mass in sorted(masses.items()) if mass > 0)


def z_over_a_of(elements: Elements) -> float:
    return math.fsum(share * z / a for z, a, share in elements)


def element_excitation(z: ArrayLike) -> np.ndarray:
    """I in eV. Z need not be whole, and beyond uranium I grows in proportion to it."""
    z, last = np.asarray(z, float), len(EXCITATION_ENERGIES)
    return np.interp(z, np.arange(1, last + 1), EXCITATION_ENERGIES) * np.maximum(z / last, 1.0)


def bragg_rule(parts: Iterable[tuple[float, float]]) -> float:
    """The I of a whole, from the number of electrons and the I of each part."""
    electrons, energies = zip(*parts, strict=True)
    return float(np.exp(np.average(np.log(energies), weights=electrons)))


def compound_excitation(elements: Elements, gas: bool) -> float:
    if len(elements) == 1:
        return float(element_excitation(elements[0][0]))
    bound, allowance = (BOUND_IN_GAS, 1.0) if gas else (BOUND_IN_CONDENSED, CONDENSED_ALLOWANCE)
    return bragg_rule(
        (share * z / a, bound.get(round(z), allowance * float(element_excitation(z)))) for z, a, share in elements
    )
