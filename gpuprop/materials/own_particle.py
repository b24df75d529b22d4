"""A particle that is given by its mass and charge."""

from gpuprop.errors import InputError
from gpuprop.materials.particles import Particle


def chosen_particle(particle: object, mass: float | None, charge: float | None) -> Particle:
    """The particle of a mass and a charge, which may not be given beside a named one."""
    if particle is not None or mass is None:
        raise InputError("give either a particle, or a mass with or without a charge")
    return Particle(mass, 1.0 if charge is None else charge)
