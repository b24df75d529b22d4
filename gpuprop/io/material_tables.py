"""The tables [materials.NAME] of a config or of a detector written by hand."""

import dataclasses
from typing import Any

from gpuprop.errors import InputError, check_type, unknown
from gpuprop.materials.catalogue import Catalogue
from gpuprop.materials.material import Material, from_properties
from gpuprop.materials.properties import properties_of

# As the PDG's tables head their columns.
SYNONYMS = {"density_g_cm3": "density", "i_ev": "excitation_energy", "x0_mm": "radiation_length"}
COMPUTED = ("excitation_energy", "radiation_length")
BULK = ("z_over_a", "density", *COMPUTED)
STERNHEIMER = ("a", "k", "x0", "x1", "cbar")


def read_materials(tables: dict[str, Any]) -> dict[str, Material]:
    materials: dict[str, Material] = {}
    for name, given in tables.items():
        try:
            materials[name] = _material(name, _values(name, given), materials)
        except InputError as error:
            if f"materials.{name}" in str(error) or f"material '{name}'" in str(error):
                raise
            raise InputError(f"materials.{name}: {error}") from None
    return materials


def _values(name: str, given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"materials.{name} must be a table: [materials.NAME], then its keys")
    if "X0" in given:
        raise InputError(f"materials.{name}: X0 could be mistaken for Sternheimer's x0; write radiation_length")
    values = {SYNONYMS.get(key.lower(), key.lower()): value for key, value in given.items()}
    if len(values) < len(given):
        raise InputError(f"materials.{name} gives a key twice, in two spellings")
    return values


def _material(name: str, values: dict[str, Any], earlier: dict[str, Material]) -> Material:
    def expect(needed: tuple[str, ...], optional: tuple[str, ...]) -> None:
        for key in values.keys() - {*needed, *optional}:
            raise unknown(f"key in materials.{name}", key, [*needed, *optional])
        if missing := [key for key in needed if key not in values]:
            raise InputError(f"materials.{name} lacks {', '.join(missing)}")

    if "formula" in values:
        expect(("formula", "density"), COMPUTED)
        return Material.from_formula(**values, name=name)
    if "mixture" in values:
        expect(("mixture", "density"), COMPUTED)
        return Material.mixture(_parts(name, values.pop("mixture"), earlier), **values, name=name)
    if "z" in values:
        expect(("z", "a", "density"), COMPUTED)
        return Material.from_averages(values.pop("radiation_length", None), **values, name=name)
    if values.keys() == {"radiation_length"}:
        return Material.scatterer(**values, name=name)
    if "z_over_a" not in values:
        raise InputError(f"materials.{name} lacks formula, mixture, Z or z_over_a; or give radiation_length alone")
    if values.keys() & {*STERNHEIMER, "delta0"}:
        expect((*BULK, *STERNHEIMER), ("delta0", "elements"))
        return Material(name, **{"delta0": 0.0, **values})
    expect(BULK, ())
    dataclasses.replace(Material.scatterer(1.0), name=name, **values)  # checks the properties before they are used
    return from_properties(name, properties_of(**values))


def _parts(name: str, shares: Any, earlier: dict[str, Material]) -> dict[Any, float]:
    """A part may be a material that stands higher in the config."""
    check_type(f"materials.{name}.mixture", shares, dict, "a table such as { Ar = 0.7, CO2 = 0.3 }")
    own = Catalogue(earlier)
    parts = {own[key] if (key := own.key_of(part)) else part: share for part, share in shares.items()}
    if len(parts) < len(shares):
        raise InputError(f"materials.{name}.mixture names a part twice")
    return parts
