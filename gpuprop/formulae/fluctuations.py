"""The variances of multiple scattering and of straggling, which the paper leaves to the fit."""

from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value
from gpuprop.basics.constants import HIGHLAND, RADIATION_VARIANCE
from gpuprop.formulae.corrections import radiated_share
from gpuprop.formulae.energy_loss import (
    LossModel,
    is_radiating_electron,
    landau_scale,
    largest_own_transfer,
    largest_transfer,
)
from gpuprop.formulae.kinematics import Kinematics, Species
from gpuprop.formulae.radiation import radiative_variance
from gpuprop.formulae.vavilov import peak_width
from gpuprop.materials.coefficients import Coefficients


class Variances(NamedTuple):
    angle: Value  # of one projected angle
    qop: Value


class Depth(NamedTuple):
    """The volumes that a track has crossed so far, and with "highland-total" the layers too."""

    x_over_x0: Value
    first_inverse_beta: Value  # where it entered the first
    kicks: Value  # the integral of scattering_rate
    variance: Value  # that, times Highland's factor


NO_DEPTH = Depth(0.0, 0.0, 0.0, 0.0)


class AddedDepth(NamedTuple):
    depth: Depth
    weight: Value  # the factor on the last leg's scattering that gives the track's total


def scattering_rate(xp: Functions, k: Kinematics, c: Coefficients) -> Value:
    """Highland's variance of one projected angle per mm, without his logarithm."""
    angle = HIGHLAND * k.qop
    return xp.where(k.charge == 0.0, 0.0, angle * angle * k.inverse_beta2 * c.inverse_radiation_length)


def highland_factor(xp: Functions, x_over_x0: Value, first_inverse_beta: Value, last: Kinematics) -> Value:
    """The square of Highland's logarithmic bracket, as the PDG gives it, for a whole stretch of material."""
    depth = x_over_x0 * last.charge * last.charge * first_inverse_beta * last.inverse_beta
    bracket = xp.maximum(1.0 + 0.038 * xp.log(xp.maximum(depth, 1e-30)), 0.0)
    return bracket * bracket


def add_depth(
    xp: Functions,
    before: Depth,
    first_qop: Value,
    last_qop: Value,
    length: Value,
    kicks: Value,
    species: Species,
    c: Coefficients,
) -> AddedDepth:
    """Highland's logarithm belongs to the whole depth, so each leg takes what it adds to the whole track's variance."""
    entering = Kinematics(xp, first_qop, species).inverse_beta
    first_inverse_beta = xp.where(before.x_over_x0 > 0.0, before.first_inverse_beta, entering)
    x_over_x0, all_kicks = before.x_over_x0 + length * c.inverse_radiation_length, before.kicks + kicks
    whole = all_kicks * highland_factor(xp, x_over_x0, first_inverse_beta, Kinematics(xp, last_qop, species))
    variance = xp.where(kicks > 0.0, xp.maximum(whole, before.variance), before.variance)
    weight = xp.where(kicks > 0.0, (variance - before.variance) / kicks, 0.0)
    return AddedDepth(Depth(x_over_x0, first_inverse_beta, all_kicks, variance), weight)


def with_radiation(
    xp: Functions, variance: Value, k: Kinematics, length: Value, c: Coefficients, model: LossModel
) -> Value:
    """Adds the variance of q/p from an electron's bremsstrahlung, after Bethe and Heitler."""
    whole = k.qop * k.inverse_beta2
    radiated = RADIATION_VARIANCE * c.inverse_radiation_length * length * whole * whole
    if model.corrections:
        radiated = radiated * radiated_share(xp, k, c).value
    return xp.where(is_radiating_electron(k, c), variance + radiated, variance)


def straggling_rate(xp: Functions, k: Kinematics, c: Coefficients, model: LossModel) -> Value:
    """The variance of q/p per mm about the mean loss: Bohr's, with the tail of hard collisions in it."""
    largest = largest_own_transfer(xp, k, model)
    rate = landau_scale(k, 1.0, c) * (1.0 - 0.5 * k.beta2) * largest * k.qop_by_energy * k.qop_by_energy
    if model.radiation:
        rate = rate + radiative_variance(xp, k, c)
    return with_radiation(xp, rate, k, 1.0, c, model) if model.electrons else rate


def variance_rates(xp: Functions, qop: Value, species: Species, c: Coefficients, *, model: LossModel) -> Variances:
    k = Kinematics(xp, qop, species)
    return Variances(scattering_rate(xp, k, c), straggling_rate(xp, k, c, model))


def peak_variance(xp: Functions, k: Kinematics, length: Value, c: Coefficients, model: LossModel) -> Value:
    """The variance of q/p about the most probable loss: the width of the Vavilov peak."""
    xi = landau_scale(k, length, c)
    width = peak_width(xp, xi / largest_transfer(k), k.beta2) * xi * k.qop_by_energy
    return with_radiation(xp, width * width, k, length, c, model) if model.electrons else width * width
