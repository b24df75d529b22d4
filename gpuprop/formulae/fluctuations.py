"""The variances of multiple scattering and of straggling. kernels/material/noise.h is the compiled twin."""

from gpuprop.basics.algebra import Functions, Value
from gpuprop.basics.constants import HIGHLAND, RADIATION_VARIANCE
from gpuprop.formulae.energy_loss import Kinematics, landau_scale, largest_transfer
from gpuprop.formulae.vavilov import peak_width
from gpuprop.materials.material import Coefficients


def scattering_rate(xp: Functions, k: Kinematics, c: Coefficients) -> Value:
    """Highland's variance of one projected angle per mm, without his logarithm."""
    angle = HIGHLAND * k.qop * k.inverse_beta
    return xp.where(k.charge == 0.0, 0.0, angle * angle * c.inverse_radiation_length)


def highland_factor(xp: Functions, first: Kinematics, last: Kinematics, length: Value, c: Coefficients) -> Value:
    """The square of Highland's logarithmic bracket, for a whole stretch of material."""
    depth = length * c.inverse_radiation_length * first.charge * first.charge * first.inverse_beta * last.inverse_beta
    bracket = xp.maximum(1.0 + 0.038 * xp.log(xp.maximum(depth, 1e-30)), 0.0)
    return bracket * bracket


def radiation_rate(k: Kinematics, c: Coefficients) -> Value:
    """The variance of an electron's q/p per mm from bremsstrahlung."""
    whole = k.qop * k.inverse_beta2
    return RADIATION_VARIANCE * c.inverse_radiation_length * whole * whole


def straggling_rate(xp: Functions, k: Kinematics, c: Coefficients, electron: bool) -> Value:
    """The variance of q/p per mm about the mean loss: Bohr's, with the tail of hard collisions in it."""
    largest = largest_transfer(k)
    if electron:
        largest = xp.where(k.qop > 0.0, largest, 0.5 * largest)
    rate = landau_scale(k, 1.0, c) * (1.0 - 0.5 * k.beta2) * largest * k.qop_by_energy * k.qop_by_energy
    return rate + radiation_rate(k, c) if electron else rate


def peak_variance(xp: Functions, k: Kinematics, length: Value, c: Coefficients, electron: bool) -> Value:
    """The variance of q/p about the most probable loss: the width of the Vavilov peak."""
    xi = landau_scale(k, length, c)
    width = peak_width(xp, xi / largest_transfer(k), k.beta2) * xi * k.qop_by_energy
    return width * width + length * radiation_rate(k, c) if electron else width * width
