"""Particle hypotheses."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

from gpuprop.basics.constants import ELECTRON_MASS, MUON_MASS
from gpuprop.errors import InputError, is_finite_number, unknown


@dataclasses.dataclass(frozen=True)
class Particle:
    """A mass in GeV and the size of a charge in e. The sign comes from each track's q/p.

    >>> alpha = gp.Particle(mass=3.727, charge=2)
    >>> tracks = gp.Tracks([0, 0, 0, np.pi / 2, 0.5], gp.Line())
    >>> result = gp.propagate(tracks, gp.PathLength(10), field="none", particle=alpha, backend="numpy")
    >>> result.to_table()["pt"].round(6).tolist()  # p = q / (q/p)
    [4.0]
    """

    mass: float
    charge: float = 1.0

    def __post_init__(self) -> None:
        if not (is_finite_number(self.mass) and is_finite_number(self.charge)) or self.mass < 0:
            raise InputError(f"a particle needs a mass >= 0 and a finite charge, not {self.mass!r} and {self.charge!r}")


MUON = Particle(MUON_MASS)
# These two use the constants of the loss formulae, and spare most runs the import of `particle`.
LEPTONS = {13: MUON, 11: Particle(ELECTRON_MASS)}
COMMON_NAMES = {
    "muon": 13,
    "antimuon": 13,
    "mu": 13,
    "electron": 11,
    "positron": 11,
    "e": 11,
    "tau": 15,
    "pion": 211,
    "pi": 211,
    "kaon": 321,
    "proton": 2212,
    "antiproton": 2212,
    "neutron": 2112,
    "photon": 22,
    "deuteron": 1000010020,
    "triton": 1000010030,
    "alpha": 1000020040,
}


def recorded_particle(settings: Mapping[str, Any]) -> Particle:
    """The particle in a result's settings. A muon's value stands in for one that was "per track"."""
    given = {name: float(settings[name]) for name in ("mass", "charge") if is_finite_number(settings.get(name))}
    return Particle(given.get("mass", MUON.mass), given.get("charge", MUON.charge))


@functools.cache
def by_pdg_id(pdg_id: int) -> Particle:
    if abs(pdg_id) in LEPTONS:
        return LEPTONS[abs(pdg_id)]
    import particle

    try:
        entry = particle.Particle.from_pdgid(pdg_id)
    except (particle.InvalidParticle, particle.ParticleNotFound):
        raise InputError(f"unknown PDG id {pdg_id}; give the particle's mass and charge instead") from None
    if entry.charge is None or (entry.mass is None and entry.charge):
        raise InputError(f"the mass of PDG id {pdg_id} is not known; give its mass and charge instead")
    mass, charge = (entry.mass or 0.0) / 1000, abs(float(entry.charge))
    if abs(pdg_id) > 1_000_000_000 and abs(pdg_id) not in (1000010010, 1000000010):
        mass -= charge * ELECTRON_MASS  # the table has the masses of neutral atoms
    return Particle(mass, charge)


def find_particle(wanted: str | int | Particle) -> Particle:
    """A particle from its common name, its PDG name or its PDG id."""
    if isinstance(wanted, Particle):
        return wanted
    if isinstance(wanted, list | tuple) or getattr(wanted, "ndim", 0) > 0:
        raise InputError("particle must be one name, PDG id or Particle; for several, give the tracks mass and charge")
    name = str(wanted).strip()
    if re.fullmatch(r"[+-]?\d{1,18}", name):
        return by_pdg_id(int(name))
    if name.lower() in COMMON_NAMES:
        return by_pdg_id(COMMON_NAMES[name.lower()])
    import particle

    try:
        return by_pdg_id(int(particle.Particle.from_name(name).pdgid))
    except particle.ParticleNotFound:
        raise unknown("particle", name, COMMON_NAMES) from None


def signed_charge(wanted: str | int | Particle | None) -> float | None:
    """The charge that a particle's name or PDG id implies. "pion" and "kaon" are the positive ones."""
    if wanted is None or isinstance(wanted, Particle):
        return None if wanted is None else wanted.charge
    name, size = str(wanted).strip(), find_particle(wanted).charge
    if name.lower() in COMMON_NAMES:
        return -size if name.lower() in ("muon", "mu", "electron", "e", "tau", "antiproton") else size
    import particle

    code = int(name) if re.fullmatch(r"[+-]?\d+", name) else particle.Particle.from_name(name).pdgid
    return float(particle.pdgid.charge(code) or 0)


def chosen_particle(particle: object, mass: float | None, charge: float | None) -> Particle:
    """The particle of a mass and a charge, which may not be given beside a named one."""
    if particle is not None or mass is None:
        raise InputError("give either a particle, or a mass with or without a charge")
    return Particle(mass, 1.0 if charge is None else charge)
