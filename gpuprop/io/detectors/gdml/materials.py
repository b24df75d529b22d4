"""Builds materials from isotopes, elements and other materials, or from Geant4's own names."""

import dataclasses

from gpuprop.io.detectors.gdml.definitions import Definitions
from gpuprop.io.detectors.gdml.nodes import Node, plain_name
from gpuprop.io.detectors.gdml.units import UNITS
from gpuprop.materials import geant4
from gpuprop.materials.composition import Elements, blend, z_over_a_of
from gpuprop.materials.material import VACUUM, Material, of_elements
from gpuprop.materials.properties import PLASMA_ENERGY

THINNEST = 1e-10  # g/cm^3. Below it, X0 is over a million kilometres, and the material counts as the vacuum.
DEEPEST = 30  # of mixtures within mixtures
QUANTITIES = {"D": ("g/cm3", UNITS["g"] / UNITS["cm3"]), "atom": ("g/mole", UNITS["g"]), "MEE": ("eV", UNITS["eV"])}


class Materials:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._by_reference: dict[str, Material | None] = {}
        self._by_name: dict[str, Material] = {}
        self._mixed: dict[Node, Elements] = {}

    def material(self, reference: Node) -> Material | None:
        if (name := reference.label("ref")) not in self._by_reference:
            self._by_reference[name] = self._build(reference, name)
        return self._by_reference[name]

    def _build(self, reference: Node, name: str) -> Material | None:
        node = self._definitions.named.get(("material", name))
        density = _quantity(node, "D") if node else _predefined(reference).density
        if density < THINNEST:
            return None
        if node:
            elements = self._elements_of_material(node, 0)
            given = _quantity(node, "MEE") if node.find("MEE", "MEEref") else 0.0
            energy = given or geant4.excitation_energy(elements)
        else:
            elements, _, energy = _predefined(reference)
        label = plain_name(name)
        if label.lower() in VACUUM:
            label += f" ({density:.3g} g/cm3)"
        with (node or reference).blamed():
            material = _material(label, elements, density, energy)
        if self._by_name.setdefault(label, material) != material:  # their names differ only in the address
            return dataclasses.replace(material, name=name if name != label else f"{name} (2)")
        return self._by_name[label]

    def _elements_of_material(self, node: Node, depth: int) -> Elements:
        if depth > DEEPEST:
            raise node.error(f"the material is a part of itself, or mixtures are nested over {DEEPEST} deep")
        if node not in self._mixed:
            parts = [(self._part(each, depth + 1), each) for each in node.children("fraction", "composite")]
            if not parts:
                return (_atom(node),)
            masses = [_share(each) * (part[0][1] if each.tag == "composite" else 1) for part, each in parts]
            if len({each.tag for _, each in parts}) > 1 or not any(masses):
                raise node.error("it needs either fractions or composites, and not all of them 0")
            self._mixed[node] = blend((part, mass) for (part, _), mass in zip(parts, masses, strict=True))
        return self._mixed[node]

    def _part(self, reference: Node, depth: int) -> Elements:
        """An element comes before a material of the same name, as in Geant4."""
        name, named = reference.label("ref"), self._definitions.named
        if element := named.get(("element", name)):
            return (self._element(element),)
        if natural := geant4.element(name):
            return natural
        material = named.get(("material", name))
        elements = self._elements_of_material(material, depth) if material else _predefined(reference).elements
        if reference.tag == "composite" and len(elements) > 1:
            raise reference.error("a composite counts the atoms of an element; use a <fraction> for a material")
        return elements

    def _element(self, node: Node) -> tuple[float, float, float]:
        if not (fractions := node.children("fraction")):
            return _atom(node)
        isotopes = [_atom(self._definitions.find("isotope", each)) for each in fractions]
        atoms = [_share(each) for each in fractions]
        if len({z for z, _, _ in isotopes}) > 1 or not any(atoms):
            raise node.error("its isotopes need one Z, and fractions that are not all 0")
        return isotopes[0][0], sum(n * a for n, (_, a, _) in zip(atoms, isotopes, strict=True)) / sum(atoms), 1.0


def _material(name: str, elements: Elements, density: float, energy: float) -> Material:
    """Files make perfect absorbers by a density so absurd that Sternheimer's cbar would be negative."""
    highest = 2.7 * (energy / PLASMA_ENERGY) ** 2 / z_over_a_of(elements)
    material = of_elements(name, elements, min(density, highest), energy, None)
    length = material.radiation_length * (material.density / density)
    return dataclasses.replace(material, density=density, radiation_length=length)


def _predefined(reference: Node) -> geant4.Predefined:
    name = reference.label("ref")
    if (found := geant4.material(name)) is None:
        rare = ", and is not among those of Geant4 that gpuprop knows; define it in the file" * name.startswith("G4_")
        raise reference.error(f"'{name}' is not defined{rare}")
    return found


def _share(node: Node) -> float:
    if (share := node.number("n")) < 0:
        raise node.error("its n cannot be negative")
    return share


def _atom(node: Node) -> tuple[float, float, float]:
    z, a = node.number("Z"), _quantity(node, "atom")
    if not 1 <= z <= min(1.05 * a, 120):
        raise node.error(f"Z must be at least 1, and at most A and 120, but Z is {z:g} and A is {a:g} g/mole")
    return z, max(a, z), 1.0  # some files round the A of hydrogen down


def _quantity(node: Node, tag: str) -> float:
    """In the unit that GDML has for it by default."""
    given, (default, unit) = node.child(tag, f"{tag}ref"), QUANTITIES[tag]
    value = given.number("value") * given.unit("unit", default=default) if given.tag == tag else given.number("ref")
    if value < 0:
        raise given.error("it cannot be negative")
    return value / unit
