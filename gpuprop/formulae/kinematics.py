"""A particle, and what follows from its q/p."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value
from gpuprop.basics.constants import ELECTRON_MASS, LIGHT_SPEED, MUON_MASS, SLOWEST


class Species(NamedTuple):
    """A neutral's q/p is 1/p, so its mass_per_charge is its mass."""

    mass: Value
    charge: Value  # its size
    mass_per_charge: Value
    inverse_mass: Value  # 0 for a particle that takes no part in material


class TimeRate(NamedTuple):
    """dt/ds in ns / mm, and its derivative by q/p."""

    value: Value
    by_qop: Value


def species_of(xp: Functions, mass: Value, charge: Value) -> Species:
    neutral, charge = charge == 0.0, abs(charge)
    inverse_mass = xp.where(neutral | (mass == 0.0), 0.0, 1.0 / mass)
    return Species(mass, charge, mass / xp.where(neutral, 1.0, charge), inverse_mass)


def is_electron(mass: Value) -> Flag:
    return abs(mass - ELECTRON_MASS) < 0.03 * ELECTRON_MASS


def is_muon(mass: Value, charge: Value) -> Flag:
    return (abs(mass - MUON_MASS) < 0.03 * MUON_MASS) & (abs(charge) == 1.0)


def is_massless(species: Species) -> Flag:
    """A charged particle without a mass, which cannot go through material."""
    return (species.mass == 0.0) & (species.charge > 0.0)


def is_too_slow(xp: Functions, qop: Value, species: Species) -> Flag:
    """Whether material has stopped the particle."""
    return (abs(qop) * species.mass_per_charge > 1.0 / SLOWEST) & (species.charge > 0.0)


class Kinematics:
    def __init__(self, xp: Functions, qop: Value, species: Species) -> None:
        self.qop, self.species = qop, species
        self.mass, self.charge, self.mass_per_charge, self.inverse_mass = species
        self.slowness = xp.maximum(abs(qop) * self.mass_per_charge, 1e-12)  # 1 / (beta gamma)
        self.inverse_beta2 = 1.0 + self.slowness * self.slowness
        self.inverse_beta = xp.sqrt(self.inverse_beta2)
        both = 1.0 / (self.slowness * self.inverse_beta2)  # one division serves the next two
        self.beta2, self.beta_gamma = both * self.slowness, both * self.inverse_beta2
        self.gamma = self.beta_gamma * self.inverse_beta
        self.mass_ratio = ELECTRON_MASS * self.inverse_mass
        self.recoil = 1.0 + self.mass_ratio * (2.0 * self.gamma + self.mass_ratio)  # the denominator of equation D.2
        self.log_momentum_by_energy = self.slowness * self.inverse_beta * self.inverse_mass
        self.qop_by_energy = -qop * self.log_momentum_by_energy


def kinetic_energy(k: Kinematics) -> Value:
    return k.mass * k.beta_gamma * k.beta_gamma / (k.gamma + 1.0)


def time_rate_of(xp: Functions, qop: Value, species: Species) -> TimeRate:
    """dt/ds = 1 / (beta c). The paper carries no time."""
    k = Kinematics(xp, qop, species)
    slope = k.mass_per_charge * k.mass_per_charge * qop / k.inverse_beta
    return TimeRate(k.inverse_beta * (1.0 / LIGHT_SPEED), slope * (1.0 / LIGHT_SPEED))
