"""gpuprop materials

The loss is the mean, with a muon's radiation, and the range ends at a beta gamma of 0.1. Letter case, spaces, hyphens
and underscores in a name do not matter, except that CO is carbon monoxide. A material of your own overrides a built-in
one.

A table [materials.NAME] takes one of these sets of keys, in g/cm3, mm and eV:

- formula or mixture, with density, and optionally excitation_energy and radiation_length;
- Z, A, density and radiation_length, as detector files give them;
- radiation_length alone, for a material that only scatters;
- z_over_a, density, excitation_energy and radiation_length, and optionally Sternheimer's a, k, x0, x1, cbar and delta0.
"""

import argparse
import math
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gpuprop.basics.constants import SLOWEST
from gpuprop.cli.config import read_config
from gpuprop.errors import InputError
from gpuprop.materials.library import other_names
from gpuprop.materials.material import Material, find_material
from gpuprop.materials.particles import MUON, Particle, find_particle
from gpuprop.surfaces import Plane
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import propagate

MOMENTA = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 100.0, 1000.0, 10000.0)
NODES = 1000  # of the integral for the range
HIGHEST_MOMENTUM = 1e7  # GeV


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="*", metavar="NAME", help="the material to show (default: list them all)")
    parser.add_argument("--particle", default="muon", metavar="NAME", help="a name or a PDG id (default: muon)")
    parser.add_argument("--momentum", type=float, nargs="+", default=MOMENTA, metavar="GEV", help="momenta to list")
    parser.add_argument("--config", metavar="FILE", help="a config that defines more materials")


def run(arguments: argparse.Namespace) -> None:
    own = read_config(arguments.config).get("materials", {}) if arguments.config else {}
    if not arguments.name:
        _print_list(own)
        return
    material, particle = find_material(" ".join(arguments.name), own), find_particle(arguments.particle)
    if not particle.mass or not particle.charge:
        raise InputError(f"'{arguments.particle}' is neutral or massless, so it loses no energy")
    if not all(0 < momentum <= HIGHEST_MOMENTUM for momentum in arguments.momentum):
        raise InputError(f"a momentum is in GeV, above 0 and at most {HIGHEST_MOMENTUM:g}")
    if material is None:
        print("Vacuum neither scatters a track nor takes energy from it.")
    elif material.only_scatters:
        print(f"{material.name} only scatters, with a radiation length of {material.radiation_length:g} mm.")
    else:
        _print_properties(material)
        _print_losses(material, particle, arguments.particle, np.array(arguments.momentum))


def _print_list(own: dict[str, Material]) -> None:
    print(f"{'name':20}{'g/cm3':>10}{'I (eV)':>8}{'X0 (mm)':>11}  also")
    for name, others in (other_names() | dict.fromkeys(own, ())).items():
        if material := find_material(name, own):
            energy = "-" if material.only_scatters else f"{material.excitation_energy:.1f}"
            properties = f"{material.density:10.4g}{energy:>8}{material.radiation_length:11.4g}"
            print(f"{name:20}{properties}  {', '.join(others)}".rstrip())


def _print_properties(material: Material) -> None:
    print(f"name               {material.name}")
    print(f"density            {material.density:.5g} g/cm3")
    print(f"Z/A                {material.z_over_a:.5f}")
    print(f"excitation energy  {material.excitation_energy:.1f} eV")
    print(f"radiation length   {material.radiation_length:.5g} mm")
    sternheimer = (f"{key} = {getattr(material, key):.4f}" for key in ("a", "k", "x0", "x1", "cbar", "delta0"))
    print(f"density effect     {', '.join(sternheimer)}")
    for z, a, fraction in material.elements:
        print(f"element            Z = {z:g}, A = {a:g}: {100 * fraction:.4g}% of the mass")


def _print_losses(material: Material, particle: Particle, name: str, momenta: np.ndarray) -> None:
    least = 1.01 * SLOWEST * particle.mass
    moving = momenta[momenta > least]
    nodes = np.unique([*np.geomspace(least, moving.max(initial=least), NODES), *moving])
    loss, kinetic = stopping_power(material, particle, nodes), _kinetic(nodes, particle)
    ranges = cumulative_trapezoid(kinetic / loss, np.log(kinetic), initial=0)
    grams_per_mm = 0.1 * material.density
    print(f"\nMean loss and range: {name}{', with radiation' if particle == MUON else ''}")
    print("".join(f"{head:>13}" for head in ("p (GeV)", "T (GeV)", "MeV/mm", "MeV cm2/g", "range (mm)", "g/cm2")))
    for momentum in momenta:
        if momentum <= least:
            print(f"{momentum:13.5g}  counts as stopped")
            continue
        i = np.searchsorted(nodes, momentum)
        row = (momentum, kinetic[i], 1e3 * loss[i], 1e3 * loss[i] / grams_per_mm, ranges[i], ranges[i] * grams_per_mm)
        print("".join(f"{value:13.5g}" for value in row))


def _kinetic(momentum: np.ndarray, particle: Particle) -> np.ndarray:
    return momentum**2 / (np.hypot(momentum, particle.mass) + particle.mass)


def stopping_power(material: Material, particle: Particle, momenta: np.ndarray) -> np.ndarray:
    """GeV / mm, as a run takes it: from a layer that holds about a millionth of the range."""
    kinetic, charge = _kinetic(momenta, particle), abs(particle.charge)
    beta2 = momenta**2 / (momenta**2 + particle.mass**2)
    rough = 2e-4 * material.density * charge**2 / beta2 + 1e-3 * kinetic / material.radiation_length
    thickness = 1e-6 * kinetic / rough
    states = np.zeros((len(momenta), 5))
    states[:, 3], states[:, 4] = math.pi / 2, -charge / momenta
    axes = ((0, 1, 0), (0, 0, 1))
    start, layer = Plane((0, 0, 0), *axes), Plane((1, 0, 0), *axes, layer=material, thickness=thickness)
    options: dict[str, Any] = {"radiation": particle == MUON, "layer_loss": "mean", "backend": "numpy"}
    result = propagate(Tracks(states, start), layer, field="none", particle=particle, **options)
    return (kinetic - _kinetic(charge / abs(result.parameters[:, 4]), particle)) / thickness
