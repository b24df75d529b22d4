"""A material, the ways to make one, and those that have a name."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

from gpuprop.errors import InputError, check_type, is_finite_number, unknown, warn
from gpuprop.materials import library
from gpuprop.materials.composition import Elements, blend, bragg_rule, compound_excitation, parse_formula, z_over_a_of
from gpuprop.materials.properties import (
    DENSEST_GAS,
    Properties,
    effective_charge,
    mass_radiation_length,
    properties_of,
    properties_of_averages,
    scatterer_properties,
)

VACUUM = ("none", "vacuum")
POSITIVE = ("z_over_a", "density", "excitation_energy", "k", "radiation_length")
PLACEHOLDER = ((14.0, 28.0, 1.0),)  # a scatterer's element: at a density of 0, any gives no loss
COMPOUND_FORMERS = (1, 7, 8, 9, 17, 35, 53)  # Z of gases and halogens, which solids hold in compounds
DENSEST = 200.0  # g/cm^3: above any matter but the middle of a star, and below most slips into kg/m^3


@dataclasses.dataclass(frozen=True)
class Material:
    """A uniform material, in the quantities of the PDG's tables.

    ``density`` is in g/cm^3, ``excitation_energy`` (I) in eV and ``radiation_length`` in mm. ``a`` to ``delta0`` are
    Sternheimer's parameters of the density effect. ``elements`` has rows of (Z, A, mass fraction).

    ``z_over_a`` is in mol/g. The static methods compute these numbers from what is usually known.

    Where they are computed, I follows Bragg's rule with ICRU 37's values for bound atoms, and X0 follows Tsai's
    formula. A compound below 0.03 g/cm^3 counts as a gas. The density effect of a named material comes from
    Sternheimer's oscillators, and that of your own from the rules of Sternheimer and Peierls, which give up to 2.5%
    more loss in a heavy compound. The twelve materials with tabulated values, rebuilt in this way, have their X0 right
    to 0.2% and a muon's loss to 2%. Without ``elements``, radiation and corrections take the single element that has
    the same Z/A and X0.

    >>> silicon = gp.Material("my Si", 0.49848, 2.329, 173.0, 0.1492, 3.2546, 0.2015, 2.8716, 4.4355, 0.14, 93.7)
    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=-1)
    >>> result = gp.propagate(tracks, gp.PathLength(10), field="none", material=silicon, backend="numpy")
    >>> round(1000 * (1 - float(result.to_table()["pt"][0])))  # MeV lost by a muon
    4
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
        elements = _checked_elements(self.name, self.elements)
        object.__setattr__(self, "elements", elements or (PLACEHOLDER if self.only_scatters else ()))
        for name, value in vars(self).items():
            if name in ("name", "elements"):
                continue
            if not isinstance(value, int | float) or not is_finite_number(value):
                raise InputError(f"material '{self.name}': {name} must be a finite number, not {value!r}")
            if value <= 0 and name in POSITIVE and not (name in ("z_over_a", "density") and self.only_scatters):
                raise InputError(f"material '{self.name}': {name} must be positive, not {value}")
        if self.z_over_a > 1 or self.x0 >= self.x1 or min(self.cbar, self.delta0) < 0:
            raise InputError(f"material '{self.name}' needs z_over_a <= 1, x0 < x1, cbar >= 0 and delta0 >= 0")
        if not 10 <= self.excitation_energy <= 1500:
            raise InputError(f"material '{self.name}': excitation_energy is in eV, and lies between 10 and 1500")
        if not self.name or self.name.lower() in VACUUM:
            raise InputError(f"a material cannot be named '{self.name}'")

    @property
    def only_scatters(self) -> bool:
        """Whether this is a pure scatterer, whose ``z_over_a`` and ``density`` are both 0."""
        return self.z_over_a == 0 and self.density == 0

    @staticmethod
    def from_formula(
        formula: str,
        density: float,
        excitation_energy: float | None = None,
        *,
        radiation_length: float | None = None,
        name: str | None = None,
    ) -> "Material":
        """A compound such as ``"C8H8"``, with its density in g/cm^3. I in eV and X0 in mm are computed if not given.

        Letter case matters, and a hydrate is written as in ``"CaSO4+2H2O"``.

        >>> round(gp.Material.from_formula("H2O", density=1.0).radiation_length)
        361
        """
        given = _given(density=density, excitation_energy=excitation_energy, radiation_length=radiation_length)
        elements = parse_formula(formula)
        energy = excitation_energy or compound_excitation(elements, density < DENSEST_GAS)
        return of_elements(_name(name, formula, given), elements, density, energy, radiation_length)

    @staticmethod
    def mixture(
        parts: "Mapping[str, float] | Mapping[Material, float] | Mapping[str | Material, float]",
        density: float,
        excitation_energy: float | None = None,
        *,
        radiation_length: float | None = None,
        name: str | None = None,
    ) -> "Material":
        """A mixture of names, formulae or Materials. Their shares are by mass, and add up to 1 or to 100.

        >>> brass = gp.Material.mixture({"Cu": 70, "Zn": 30}, density=8.5, name="brass")
        >>> round(brass.radiation_length)
        15
        """
        given = _given(density=density, excitation_energy=excitation_energy, radiation_length=radiation_length)
        shares = _mass_fractions(parts)
        mixed = [(_component(part, density), share) for part, share in shares.items()]
        elements = blend((elements_of(part), share) for part, share in mixed)
        energy = excitation_energy or _mixture_excitation(mixed, elements, density)
        per_gram = math.fsum(share / (part.radiation_length * part.density) for part, share in mixed)
        label = " + ".join(f"{share:.6g} {getattr(part, 'name', part)}" for part, share in shares.items())
        length = radiation_length or 1 / (per_gram * density)
        return of_elements(_name(name, label, given), elements, density, energy, length)

    @staticmethod
    def from_averages(
        radiation_length: float | None,
        z: float,
        a: float,
        density: float,
        excitation_energy: float | None = None,
        *,
        name: str | None = None,
    ) -> "Material":
        """A material from X0 in mm (None computes it), the mean Z, the mean A in g/mol and the density in g/cm^3.

        Unless it is given, I is that of the element with the same X0 per electron, which is a rough estimate for a
        compound.

        >>> round(gp.Material.from_averages(None, z=14, a=28.0855, density=2.329).radiation_length)
        94
        """
        given = _given(
            z=z, a=a, density=density, excitation_energy=excitation_energy, radiation_length=radiation_length
        )
        if z > a or z > 120:
            raise InputError(f"a material's Z is at most its A and at most 120, but Z is {z} and A is {a}")
        expected = float(mass_radiation_length(z, a)) / density
        if radiation_length is not None and not 0.2 < radiation_length / expected < 5:
            warn(f"a radiation length of {radiation_length:g} mm is far from the {expected:.3g} mm that Z and A give")
        properties = properties_of_averages(radiation_length, z, a, density, excitation_energy)
        return from_properties(_name(name, "material", given), properties)

    @staticmethod
    def scatterer(radiation_length: float, *, name: str | None = None) -> "Material":
        """A material that scatters by its X0 in mm, and takes no energy.

        >>> gp.Material.scatterer(93.7).only_scatters
        True
        """
        check_type("a scatterer's radiation_length", radiation_length, numbers.Real, "a number")
        given = _given(radiation_length=radiation_length)
        return from_properties(_name(name, "scatterer", given), scatterer_properties(radiation_length))


def from_properties(name: str, properties: Properties, elements: Elements = ()) -> Material:
    values: dict[str, Any] = {key: float(value) for key, value in properties._asdict().items()}
    return Material(name, **values, elements=elements)


def _given(**values: Any) -> dict[str, float]:
    """The properties that were given, checked."""
    optional = ("excitation_energy", "radiation_length")
    given = {key: value for key, value in values.items() if value is not None or key not in optional}
    for key, value in given.items():
        if not is_finite_number(value) or value <= 0:
            raise InputError(f"a material's {key} must be a positive number, not {value!r}")
    if given.get("density", 0) > DENSEST:
        raise InputError(f"a material's density is in g/cm^3, and is at most {DENSEST:g}, not {given['density']}")
    if not 10 <= given.get("excitation_energy", 100) <= 1500:
        raise InputError("a material's excitation_energy is in eV, and lies between 10 and 1500")
    return given


def _name(name: str | None, label: str, given: dict[str, float]) -> str:
    """A default name holds the properties, since two different materials of one run cannot share a name."""
    properties = " ".join(f"{key}={float(value)!r}" for key, value in given.items())
    return f"{label} ({properties})" if name is None else name


def of_elements(
    name: str, elements: Elements, density: float, energy: float, length: float | None, known: bool = False
) -> Material:
    """A compound that is not `known` by name takes Sternheimer and Peierls's rules, as the PDG's PbWO4 does."""
    length = length or 1 / math.fsum(share * density / mass_radiation_length(z, a) for z, a, share in elements)
    by_rule = len(elements) > 1 and not known
    properties = properties_of(z_over_a_of(elements), density, energy, length, elements, by_rule)
    return from_properties(name, properties, elements)


def _mass_fractions(parts: Mapping[Any, float]) -> dict[Any, float]:
    check_type("a mixture", parts, Mapping, "a dict of each part's share of the mass")
    for part, share in parts.items():
        if not is_finite_number(share) or share < 0:
            raise InputError(f"the share of '{getattr(part, 'name', part)}' must be a number >= 0, not {share!r}")
    whole = math.fsum(parts.values())
    if not any(math.isclose(whole, full, rel_tol=0.005) for full in (1, 100)):
        raise InputError(f"a mixture's shares of the mass must add up to 1 or to 100, not {whole:g}")
    return {part: share / whole for part, share in parts.items()}


def _component(part: str | Material, density: float) -> Material:
    """A part of a mixture. A formula takes the mixture's density, which tells a gas from a solid."""
    check_type("a part of a mixture", part, str | Material, "a name, a formula or a Material")
    if isinstance(part, Material):
        if part.only_scatters:
            raise InputError(f"'{part.name}' only scatters, so it has no mass to mix")
        return part
    named = standard_material(part)
    try:
        compound = Material.from_formula(part, density)
    except InputError:
        if named is None:
            raise unknown("material or formula", part, library.all_names()) from None
        return named
    if named and len(named.elements) == 1 < len(compound.elements):
        raise InputError(f"'{part}' could be an element or a compound; write {named.name}, or use from_formula")
    return named or compound


def _mixture_excitation(mixed: list[tuple[Material, float]], elements: Elements, density: float) -> float:
    """A solid that is given element by element is made of compounds, unless it is an alloy."""
    by_element = all(len(part.elements) == 1 for part, _ in mixed)
    if by_element and density >= DENSEST_GAS and sum(share for z, _, share in elements if z in COMPOUND_FORMERS) > 0.03:
        return compound_excitation(elements, gas=False)
    return bragg_rule((share * part.z_over_a, part.excitation_energy) for part, share in mixed)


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


_CSI = ((53, 126.904, 0.488451), (55, 132.905, 0.511549))
_WATER = ((1, 1.008, 0.111894), (8, 15.999, 0.888106))
_AIR = ((6, 12.0107, 0.000124), (7, 14.007, 0.755267), (8, 15.999, 0.231781), (18, 39.948, 0.012827))
_PBWO4 = ((8, 15.999, 0.140462), (74, 183.84, 0.404011), (82, 207.2, 0.455347))
_AR = ((18, 39.948, 1),)
# The PDG's properties, with Sternheimer's parameters.
BUILT_IN = (
    Material("CsI", 0.41569, 4.51, 553.1, 0.25381, 2.6657, 0.0395, 3.3353, 6.2807, 0.0, 18.6, _CSI),
    Material("Si", 0.49848, 2.329, 173.0, 0.1492, 3.2546, 0.2015, 2.8716, 4.4355, 0.14, 93.7, ((14, 28.0855, 1),)),
    Material("Fe", 0.46557, 7.874, 286.0, 0.1468, 2.9632, -0.0012, 3.1531, 4.2911, 0.12, 17.57, ((26, 55.845, 1),)),
    Material("Cu", 0.45636, 8.96, 322.0, 0.14339, 2.9044, -0.0254, 3.2792, 4.419, 0.08, 14.36, ((29, 63.546, 1),)),
    Material("Pb", 0.39573, 11.35, 823.0, 0.09359, 3.1608, 0.3776, 3.8073, 6.2018, 0.14, 5.612, ((82, 207.2, 1),)),
    Material("Be", 0.44384, 1.848, 63.7, 0.80392, 2.4339, 0.0592, 1.6922, 2.7847, 0.14, 352.8, ((4, 9.01218, 1),)),
    Material("Al", 0.48181, 2.699, 166.0, 0.08024, 3.6345, 0.1708, 3.0127, 4.2395, 0.12, 88.97, ((13, 26.9815, 1),)),
    Material("water", 0.55508, 1.0, 79.7, 0.09116, 3.4773, 0.24, 2.8004, 3.5017, 0.0, 360.8, _WATER),
    Material("air", 0.49918, 0.001205, 85.7, 0.10914, 3.3994, 1.7418, 4.2759, 10.5961, 0.0, 303900.0, _AIR),
    Material("Ar_gas", 0.45058, 0.001662, 188.0, 0.19714, 2.9618, 1.7635, 4.4855, 11.948, 0.0, 117600.0, _AR),
    Material("Ar_liquid", 0.45058, 1.396, 188.0, 0.1956, 3.0, 0.2, 3.0, 5.2146, 0.0, 140.0, _AR),
    Material("PbWO4", 0.41305, 8.3, 600.7, 0.2276, 3.0, 0.4068, 3.0023, 5.8528, 0.0, 8.903, _PBWO4),
)
_BUILT_IN_BY_NAME = {each.name: each for each in BUILT_IN}


@functools.cache
def _from_library(name: str) -> Material:
    return _BUILT_IN_BY_NAME.get(name) or of_elements(name, *library.recipe(name), None, known=True)


def standard_material(name: str) -> Material | None:
    """The material that gpuprop knows by this name, if there is one."""
    found = library.own_name(name)
    return _from_library(found) if found else None


def find_material(wanted: str | Material | None, own: Mapping[str, Material]) -> Material | None:
    """The material of a name in any letter case, the user's `own` first. None is vacuum."""
    if wanted is None or isinstance(wanted, Material):
        return wanted
    check_type("material", wanted, str, "one name or Material (for several, give each target its volume)")
    if wanted in own:
        return own[wanted]
    for material in own.values():
        if material.name.lower() == wanted.lower():
            return material
    if wanted.lower() in VACUUM:
        return None
    if found := standard_material(wanted):
        return found
    error = unknown("material", wanted, [*(material.name for material in own.values()), *library.all_names(), "none"])
    if "did you mean" in str(error):
        raise error
    yours = f", and yours are {', '.join(list(own)[:10])}" if own else ""
    raise InputError(f"unknown material '{wanted}'; the command gpuprop materials lists the known ones{yours}")
