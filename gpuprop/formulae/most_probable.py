"""The most probable energy behind a layer, with the particle's slowing within it.

At a fixed speed the most probable loss is a share of the mean one. A particle that slows down takes the mean loss over
that share of the layer. One equation ties the energies on both sides, so round trips return.
None of this is in the paper. The mode is Landau's, as the PDG gives it, shifted to Vavilov's.
"""

from typing import NamedTuple

from numpy.polynomial.legendre import leggauss

from gpuprop.basics.algebra import Functions, Value, total
from gpuprop.basics.constants import ELECTRON_MASS, SLOWEST
from gpuprop.basics.records import repeated
from gpuprop.formulae import vavilov
from gpuprop.formulae.corrections import bracket_correction
from gpuprop.formulae.energy_loss import (
    LossModel,
    collisions_of,
    density_effect,
    landau_scale,
    largest_transfer,
)
from gpuprop.formulae.kinematics import Kinematics
from gpuprop.materials.coefficients import Coefficients

# Gauss and Legendre's rule in the root of the fraction of the path, which puts more nodes at the slow end.
QUADRATURE = [(float(0.5 + 0.5 * x) ** 2, float((0.5 + 0.5 * x) * w)) for x, w in zip(*leggauss(3), strict=True)]
NEWTON_STEPS = 4
LEAST_REACH = 0.2 * SLOWEST**4  # in units of the mass: just beyond a stop, where the formulae still hold


class Sloped(NamedTuple):
    value: Value
    by_energy: Value
    by_log_length: Value


class Mismatch(NamedTuple):
    """The length that a loss needs, less the length that it has, and the derivatives by each side's reach."""

    value: Value
    by_upstream: Value
    by_downstream: Value
    by_log_length: Value


class Passage(NamedTuple):
    """The particle on the far side of a layer, and the derivatives of its energy."""

    last: Kinematics
    by_energy: Value
    by_log_length: Value


def fixed_speed_mode(
    xp: Functions, k: Kinematics, length: Value, c: Coefficients, model: LossModel
) -> tuple[Sloped, Sloped]:
    """The mode of Vavilov's distribution in GeV, and how far the layer is out of Landau's regime, from 0 to 1."""
    y = -xp.log(k.slowness)
    density = density_effect(xp, y, c)
    xi = landau_scale(k, length, c)
    kappa = xi / largest_transfer(k)
    shift = vavilov.mode_shift(xp, kappa, k.beta2)
    log_xi = xp.log(xp.maximum(xi, 1e-30) / (2.0 * ELECTRON_MASS))
    bracket = 2.0 * (c.log_excitation + y) + log_xi + vavilov.LANDAU_MODE - k.beta2 - density.value - shift.value
    if model.corrections:  # they belong to the soft collisions, and so move the peak as far as the mean
        added = bracket_correction(xp, k, c)
        bracket = bracket + 2.0 * added.value

    log_xi_by_y = -2.0 * (1.0 - k.beta2)
    beta2_by_y = -k.beta2 * log_xi_by_y
    log_kappa_by_y = log_xi_by_y - 2.0 + 2.0 * k.mass_ratio * k.gamma * k.beta2 / k.recoil
    shift_by_y = shift.by_log_kappa * log_kappa_by_y + shift.by_beta2 * beta2_by_y
    by_y = log_xi_by_y * (bracket + 1.0) + 2.0 - beta2_by_y + density.by_log - shift_by_y
    if model.corrections:
        by_y = by_y - 2.0 * added.by_log

    xi = xp.where(bracket > 0.0, xi, 0.0)  # so thin that the most probable loss is none
    weight, weight_slope = vavilov.onset(kappa)
    return (
        Sloped(xi * bracket, xi * by_y * k.log_momentum_by_energy, xi * (bracket + 1.0 - shift.by_log_kappa)),
        Sloped(weight, weight_slope * log_kappa_by_y * k.log_momentum_by_energy, weight_slope),
    )


class Slowing:
    """One particle in one layer, as functions of its reach T^2 / E, in which the range is nearly linear.

    The reach grows by beta^2 for each unit of energy, and so takes the 1 / beta^2 out of the stopping power.
    """

    def __init__(self, xp: Functions, first: Kinematics, length: Value, c: Coefficients, model: LossModel) -> None:
        self._xp, self._first, self._length, self._material = xp, first, length, c
        self._model = model

    def _kinetic(self, reach: Value) -> Value:
        half = 0.5 * reach
        return half + self._xp.sqrt(half * (half + 2.0 * self._first.mass))

    def kinematics(self, reach: Value) -> Kinematics:
        xp, first, kinetic = self._xp, self._first, self._kinetic(reach)
        momentum = xp.sqrt(kinetic * (kinetic + 2.0 * first.mass))
        return Kinematics(xp, first.qop * first.beta_gamma * first.mass / momentum, first.species)

    def _length_per_reach(self, k: Kinematics) -> tuple[Value, Value]:
        """Of the mean loss in collisions, with its derivative by the reach."""
        xp, c = self._xp, self._material
        y = -xp.log(k.slowness)
        collisions, density = collisions_of(xp, k, y, c, self._model), density_effect(xp, y, c)
        inverse = 1.0 / (collisions.value - 0.5 * density.value)
        strength = xp.where(c.strength > 0.0, c.strength, 1.0)  # in a pure scatterer any will do, as the mode is 0
        value = inverse / (strength * k.charge * k.charge)
        by_y = value * inverse * (collisions.by_log - 0.5 * density.by_log)
        return value, by_y * k.log_momentum_by_energy * k.inverse_beta2

    def _range_between(self, upstream: Value, downstream: Value) -> tuple[Value, Value, Value]:
        """The length in which the mean loss leads from one reach to the other, and its derivatives by the two."""
        span, terms = upstream - downstream, []
        for share, weight in QUADRATURE:
            value, slope = self._length_per_reach(self.kinematics(downstream + share * span))
            terms.append((weight * value, weight * share * slope, weight * (1.0 - share) * slope))
        mean, by_upstream, by_downstream = (total(column) for column in zip(*terms, strict=True))
        return span * mean, span * by_upstream + mean, span * by_downstream - mean

    def mismatch(self, upstream: Value, downstream: Value) -> Mismatch:
        """In Landau's regime the weight is 0, and the loss is the mode at the upstream energy."""
        k = self.kinematics(upstream)
        mode, weight = fixed_speed_mode(self._xp, k, self._length, self._material, self._model)
        per_reach, per_reach_slope = self._length_per_reach(k)
        per_loss = k.beta2 * per_reach
        per_loss_slope = k.beta2 * per_reach_slope + 2.0 * (1.0 - k.beta2) * per_reach * k.log_momentum_by_energy
        way, way_by_upstream, way_by_downstream = self._range_between(upstream, downstream)

        loss, rest = self._kinetic(upstream) - self._kinetic(downstream), 1.0 - weight.value
        excess, by_weight = rest * loss - mode.value, way - loss * per_loss
        by_energy = (rest - mode.by_energy) * per_loss + by_weight * weight.by_energy
        return Mismatch(
            excess * per_loss + weight.value * way,
            by_energy * k.inverse_beta2 + excess * per_loss_slope + weight.value * way_by_upstream,
            weight.value * way_by_downstream - rest * per_loss * self.kinematics(downstream).inverse_beta2,
            by_weight * weight.by_log_length - mode.by_log_length * per_loss,
        )


def most_probable_passage(
    xp: Functions, first: Kinematics, length: Value, c: Coefficients, model: LossModel
) -> Passage:
    """A negative length goes backward. A particle that stops ends below the beta gamma of SLOWEST."""
    backward, slowing = length < 0.0, Slowing(xp, first, abs(length), c, model)
    kinetic = first.beta_gamma * first.beta_gamma / (first.gamma + 1.0)
    start, least = first.mass * kinetic * kinetic / first.gamma, first.mass * LEAST_REACH
    guess, _ = fixed_speed_mode(xp, first, abs(length), c, model)
    end = xp.maximum(start + first.beta2 * xp.where(backward, guess.value, -guess.value), least)

    def improve(known: tuple[Value, Value, Mismatch]) -> tuple[Value, Value, Mismatch]:
        end = known[0]
        mismatch = slowing.mismatch(xp.where(backward, end, start), xp.where(backward, start, end))
        end_by_mismatch = -1.0 / xp.where(backward, mismatch.by_upstream, mismatch.by_downstream)
        return xp.maximum(end + end_by_mismatch * mismatch.value, least), end_by_mismatch, mismatch

    end, end_by_mismatch, mismatch = repeated(xp, NEWTON_STEPS, improve, (end, 0.0, Mismatch(0.0, 0.0, 0.0, 0.0)))
    last = slowing.kinematics(end)
    by_start = xp.where(backward, mismatch.by_downstream, mismatch.by_upstream)
    energy_by_mismatch = last.inverse_beta2 * end_by_mismatch
    return Passage(last, energy_by_mismatch * by_start * first.beta2, energy_by_mismatch * mismatch.by_log_length)
