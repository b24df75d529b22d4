"""The names of materials, and the recipes of those whose properties are computed. Gases are at 20 C and 1 atm."""

import functools
import re
from typing import NamedTuple

from gpuprop.materials.composition import Elements, blend, compound_excitation, parse_formula


class Recipe(NamedTuple):
    made_of: str | dict[str, float] | Elements  # a formula, or shares of the mass
    density: float
    excitation_energy: float | None = None  # None for an element's own
    also: tuple[str, ...] = ()


# The aliases of the materials whose properties are tabulated.
TABULATED = {
    "CsI": ("caesium iodide",),
    "Si": ("silicon",),
    "Fe": ("iron",),
    "Cu": ("copper",),
    "Pb": ("lead",),
    "Be": ("beryllium",),
    "Al": ("aluminium",),
    "water": ("H2O", "liquid water"),
    "air": ("dry air",),
    "Ar_gas": ("Ar", "argon", "argon gas", "gaseous argon"),
    "Ar_liquid": ("liquid argon", "argon liquid", "liquid Ar", "LAr"),
    "PbWO4": ("lead tungstate", "PWO"),
}
CONCRETE = {"H": 1.0, "C": 0.1, "O": 52.9107, "Na": 1.6, "Mg": 0.2, "Al": 3.3872, "Si": 33.7021}
CONCRETE |= {"K": 1.3, "Ca": 4.4, "Fe": 1.4}
PYREX = {"B": 4.0061, "O": 53.9564, "Na": 2.8191, "Al": 1.1644, "Si": 37.722, "K": 0.3321}
LEAD_GLASS = {"O": 15.6453, "Si": 8.0866, "Ti": 0.8092, "As": 0.2651, "Pb": 75.1938}
EPOXY = {"H": 6.9894, "C": 68.964, "N": 0.8936, "O": 23.1531}
# By mass, 60% is glass fibre and 40% is the epoxy above.
G10 = {"H": 2.7945, "B": 1.864, "C": 27.5853, "N": 0.3583, "O": 38.5764, "Mg": 1.0842, "Al": 4.4453}
G10 |= {"Si": 15.1423, "Ca": 8.1496}
# Densities and excitation energies are the PDG's. Brass is the alloy C26000, with its I from Bragg's rule.
RECIPES = {
    "acrylic": Recipe("C5H8O2", 1.19, 74.0, ("PMMA", "plexiglas", "plexiglass", "lucite", "perspex")),
    "aerogel": Recipe({"H": 0.3357, "O": 54.3192, "Si": 45.3451}, 0.2, 139.2, ("silica aerogel",)),
    "Au": Recipe("Au", 19.32, None, ("gold",)),
    "BGO": Recipe("Bi4Ge3O12", 7.13, 534.1, ("bismuth germanate", "Bi4Ge3O12")),
    "borosilicate_glass": Recipe(PYREX, 2.23, 134.0, ("pyrex",)),
    "brass": Recipe({"Cu": 70.0, "Zn": 30.0}, 8.53, 324.4, ("cartridge brass",)),
    "C": Recipe("C", 2.21, None, ("carbon", "graphite", "carbon graphite")),
    "CdTe": Recipe("CdTe", 6.2, 539.3, ("cadmium telluride",)),
    "CF4": Recipe("CF4", 0.00378, 115.0, ("carbon tetrafluoride", "tetrafluoromethane")),
    "CO2": Recipe("CO2", 0.001842, 85.0, ("carbon dioxide", "carbon dioxide gas")),
    "carbon_monoxide": Recipe("CO", 0.001165, 85.9),
    "concrete": Recipe(CONCRETE, 2.3, 135.2, ("shielding concrete",)),
    "diamond": Recipe("C", 3.52, None, ("carbon diamond",)),
    "epoxy": Recipe(EPOXY, 1.19, 76.7, ("Epo-Tek 301",)),
    "ethane": Recipe("C2H6", 0.001263, 45.4, ("C2H6",)),
    "G10": Recipe(G10, 1.8, 110.4),
    "GaAs": Recipe("GaAs", 5.31, 384.9, ("gallium arsenide",)),
    "ice": Recipe("H2O", 0.918, 79.7, ("water ice",)),
    "kapton": Recipe("C22H10N2O5", 1.42, 79.6, ("polyimide", "polyimide film")),
    "lead_glass": Recipe(LEAD_GLASS, 6.22, 526.4),
    "LSO": Recipe("Lu2SiO5", 7.4, 472.0, ("lutetium silicon oxide", "lutetium oxyorthosilicate", "Lu2SiO5")),
    "methane": Recipe("CH4", 0.0006672, 41.7, ("CH4",)),
    "mylar": Recipe("C10H8O4", 1.4, 78.7, ("PET", "polyethylene terephthalate")),
    "NaI": Recipe("NaI", 3.667, 452.0, ("sodium iodide",)),
    "polyethylene": Recipe("C2H4", 0.89, 57.4, ("polythene",)),
    "polystyrene": Recipe("C8H8", 1.06, 68.7),
    "polyvinyltoluene": Recipe("C9H10", 1.032, 64.7, ("PVT", "plastic scintillator")),
    "PVC": Recipe("C2H3Cl", 1.3, 108.2, ("polyvinyl chloride",)),
    "Ra": Recipe("Ra", 5.0, None, ("radium",)),
    "SiO2": Recipe("SiO2", 2.2, 139.2, ("silicon dioxide", "fused silica", "fused quartz")),
    "standard_rock": Recipe(((11.0, 22.0, 1.0),), 2.65, 136.4, ("rock",)),
    "teflon": Recipe("C2F4", 2.2, 99.1, ("PTFE", "polytetrafluoroethylene")),
}
GASES = {
    "H": 8.376e-5,
    "He": 1.663e-4,
    "N": 1.165e-3,
    "O": 1.332e-3,
    "F": 1.58e-3,
    "Ne": 8.385e-4,
    "Cl": 2.98e-3,
    "Kr": 3.486e-3,
    "Xe": 5.483e-3,
    "Rn": 9.066e-3,
}
LIQUIDS = {"H": 0.0708, "He": 0.1249, "N": 0.807, "O": 1.141, "Ne": 1.204, "Kr": 2.418, "Xe": 2.953}
DIATOMIC = ("H", "N", "O", "F", "Cl")
LIQUID_HYDROGEN_EXCITATION = 21.8
SPELLINGS = {"aluminum": "aluminium", "cesium": "caesium", "sulphur": "sulfur"}
URANIUM = 92


@functools.cache
def _recipes() -> dict[str, Recipe]:
    import periodictable

    recipes = {}
    for element in (periodictable.elements[z] for z in range(1, URANIUM + 1)):
        symbol, name = element.symbol, SPELLINGS.get(element.name, element.name)
        symbols = (symbol, f"{symbol}2") if symbol in DIATOMIC else (symbol,)
        if symbol in GASES:
            also = (*symbols, name, f"{name} gas", f"gaseous {name}")
            recipes[f"{symbol}_gas"] = Recipe(symbol, GASES[symbol], None, also)
        elif element.density and not {symbol, f"{symbol}_gas"} & TABULATED.keys():
            recipes[symbol] = Recipe(symbol, element.density, None, (name,))
        if symbol in LIQUIDS:
            also = (f"liquid {name}", f"{name} liquid", f"liquid {symbol}", f"L{symbols[-1]}")
            energy = LIQUID_HYDROGEN_EXCITATION if symbol == "H" else None
            recipes[f"{symbol}_liquid"] = Recipe(symbol, LIQUIDS[symbol], energy, also)
    return recipes | RECIPES


def other_names() -> dict[str, tuple[str, ...]]:
    """Each material's standard name, with its aliases."""
    return TABULATED | {name: recipe.also for name, recipe in _recipes().items()}


def all_names() -> list[str]:
    return [each for name, others in other_names().items() for each in (name, *others)]


def _key(name: str) -> str:
    key = re.sub(r"[\s_-]", "", name.lower())
    for spelling, usual in SPELLINGS.items():
        key = key.replace(spelling, usual)
    return key


@functools.cache
def _index(tabulated_only: bool) -> dict[str, str]:
    names = TABULATED if tabulated_only else other_names()
    return {_key(each): name for name, others in names.items() for each in (name, *others)}


def own_name(name: str) -> str | None:
    """The standard name for a name or an alias. The periodic table is imported only if it is needed."""
    if name.strip() == "CO":  # in any other letter case it is cobalt
        return "carbon_monoxide"
    key = _key(name)
    return _index(True).get(key) or _index(False).get(key)


def recipe(name: str) -> tuple[Elements, float, float]:
    """The elements, the density and the excitation energy that go with a standard name."""
    made_of, density, energy, _ = _recipes()[name]
    if isinstance(made_of, str):
        made_of = parse_formula(made_of)
    elif isinstance(made_of, dict):
        made_of = blend((parse_formula(symbol), share) for symbol, share in made_of.items())
    return made_of, density, energy or compound_excitation(made_of, gas=False)
