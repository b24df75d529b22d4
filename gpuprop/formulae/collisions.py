"""A track's collisions with atoms over a short path: the hardest one by one, and the rest as their Gaussian sum.

Both spectra are those of single collisions, so the result does not depend on how the material is cut.
"""

import math
from typing import NamedTuple

from numpy.polynomial.legendre import leggauss

from gpuprop.basics.algebra import Functions, Value, total
from gpuprop.basics.constants import ELECTRON_MASS
from gpuprop.basics.records import repeated_while
from gpuprop.formulae.energy_loss import LossModel, landau_scale, largest_own_transfer
from gpuprop.formulae.kinematics import Kinematics, is_electron, is_muon, kinetic_energy
from gpuprop.formulae.random_numbers import (
    Countdown,
    Draw,
    Stream,
    after_turn,
    countdown,
    has_turn,
    normals,
    on_circle,
    uniforms,
)
from gpuprop.materials.coefficients import Coefficients
from gpuprop.materials.properties import FINE_STRUCTURE, THOMAS_FERMI_RADIUS

# Of each kind, on average. The sum of the softer ones is then Gaussian to a percent of any quantile.
HARD_COLLISIONS = 2.0
MOST_MOLLER = 2.25  # the largest ratio of Moller's cross section to Rutherford's
SCREENING_MOMENTUM = ELECTRON_MASS * FINE_STRUCTURE / 0.8853  # Thomas and Fermi's, for Z = 1
GAUSS = [(float(0.5 + 0.5 * x), float(0.5 * w)) for x, w in zip(*leggauss(3), strict=True)]


class Collisions(NamedTuple):
    angle: list[Value]  # along two axes across the track
    shift: list[Value]  # likewise, over the path's length
    soft_loss: Value  # GeV: that of the soft collisions, less the mean loss of all
    hard_loss: Value


class HardSums(NamedTuple):
    turn: Value
    scatters: Countdown
    transfers: Countdown
    angle: list[Value]
    shift: list[Value]
    loss: Value


def log_atomic_number(xp: Functions, c: Coefficients) -> Value:
    """Of a mixture, the mean with the weights Z (Z + 1). Tsai's logarithm gives that from boron on."""
    light = 1.0 / c.electron_share - 1.0
    heavy = (0.5 * math.exp(0.5) * THOMAS_FERMI_RADIUS) / c.nucleus_screening
    return xp.log(xp.where(light < 5.0, light, heavy * heavy * heavy))


def nuclear_depth(length: Value, c: Coefficients) -> Value:
    """4 alpha r_e^2 Z (Z + 1) times the atoms per area. It comes from X0, which is all that some materials have."""
    return length * c.inverse_radiation_length / c.radiation_logarithm


class ScreenedRutherford:
    """Moliere's spectrum of one scatter, chi_c^2 du / (u + chi_a^2)^2, where u = (2 sin(theta / 2))^2 is at most 4."""

    def __init__(self, xp: Functions, k: Kinematics, length: Value, c: Coefficients) -> None:
        log_z, square = log_atomic_number(xp, c), k.qop * k.qop
        chi_c2 = (math.pi * ELECTRON_MASS**2 / FINE_STRUCTURE) * nuclear_depth(length, c) * square * k.inverse_beta2
        chi_c2 = xp.maximum(xp.where(k.charge == 0.0, 0.0, chi_c2), 1e-200)
        radius2 = xp.exp((2.0 / 3.0) * log_z)
        coulomb = 3.76 * FINE_STRUCTURE**2 * (radius2 * radius2 * radius2) * k.inverse_beta2
        by_charge = 1.13 / xp.maximum(k.charge * k.charge, 1e-20) + coulomb
        self._chi_a2 = xp.maximum(SCREENING_MOMENTUM**2 * radius2 * square * by_charge, 1e-100)
        # A scatter's 1 / (u + chi_a^2) is uniform.
        self._least = 1.0 / (4.0 + self._chi_a2)
        cut = xp.minimum(self._least + HARD_COLLISIONS / chi_c2, 1.0 / self._chi_a2)
        self._range, screened = cut - self._least, self._chi_a2 * cut
        self.hard_count = chi_c2 * self._range
        self.soft_width = xp.sqrt(xp.maximum(0.5 * chi_c2 * (screened - 1.0 - xp.log(screened)), 0.0))

    def hard_angle(self, xp: Functions, uniform: Value) -> Value:
        return xp.sqrt(xp.maximum(1.0 / (self._least + uniform * self._range) - self._chi_a2, 0.0))


class EnergyTransfers:
    """The spectrum xi g(T) dT / T^2 of the energy that free electrons take. It gives Landau's and Vavilov's laws."""

    def __init__(self, xp: Functions, k: Kinematics, length: Value, c: Coefficients, model: LossModel) -> None:
        self._xp, self._k, self._model = xp, k, model
        xi, largest = xp.maximum(landau_scale(k, length, c), 1e-100), largest_own_transfer(xp, k, model)
        self._least, self._range = 1.0 / largest, HARD_COLLISIONS / xi  # a hard one's 1 / T is uniform
        cut = 1.0 / (self._least + self._range)
        self._most = xp.where(is_electron(k.mass) & (k.qop <= 0.0), MOST_MOLLER, 1.0) if model.electrons else 1.0
        self.trials = xp.where(xi > 1e-100, HARD_COLLISIONS * self._most, 0.0)

        nodes = [(cut + x * (largest - cut), weight) for x, weight in GAUSS]
        by_spin = (largest - cut) * total(weight * (self._shape(t) - 1.0) / t for t, weight in nodes)
        self.hard_mean = xi * (xp.log(largest / cut) + by_spin)
        self._width = xp.sqrt(xi * cut * self._shape(0.5 * cut))
        self._skew = cut * (1.0 / 12.0)  # the soft sum's third cumulant over six times its variance

    def _shape(self, transfer: Value) -> Value:
        """Bethe's g for a heavy particle, with a muon's spin, Moller's for an electron, and Bhabha's for a positron."""
        xp, k = self._xp, self._k
        share = transfer * k.inverse_mass / k.gamma
        spin = xp.where(is_muon(k.mass, k.charge), 0.5 * share * share, 0.0)
        heavy = 1.0 - k.beta2 * transfer * self._least + spin
        if not self._model.electrons:
            return heavy
        x, g, y = transfer / kinetic_energy(k), 1.0 / k.gamma, 1.0 / (k.gamma + 1.0)
        odds, w = x / (1.0 - xp.minimum(x, 0.5)), 1.0 - 2.0 * y
        moller = 1.0 + odds * (odds - g * (2.0 - g)) + (1.0 - g) * (1.0 - g) * x * x
        series = 2.0 - y * y - x * w * (3.0 + y * y - x * w * (1.0 + w - x * w))
        return xp.where(is_electron(k.mass), xp.where(k.qop > 0.0, 1.0 - k.beta2 * x * series, moller), heavy)

    def soft_fluctuation(self, normal: Value) -> Value:
        return self._width * normal + self._skew * (normal * normal - 1.0)

    def hard_transfer(self, uniform: Value, acceptance: Value) -> Value:
        transfer = 1.0 / (self._least + uniform * self._range)
        return self._xp.where(acceptance * self._most < self._shape(transfer), transfer, 0.0)


def sample_collisions(
    xp: Functions,
    stream: Stream,
    k: Kinematics,
    scattering_length: Value,
    straggling_length: Value,
    c: Coefficients,
    model: LossModel,
) -> Collisions:
    """Each length is 0 where its effect is off."""
    scatters = ScreenedRutherford(xp, k, scattering_length, c)
    transfers = EnergyTransfers(xp, k, straggling_length, c, model)

    def add_one(sums: HardSums) -> HardSums:
        size, azimuth, transfer, acceptance = uniforms(xp, stream, Draw.collision, sums.turn)
        angle = on_circle(xp, xp.where(has_turn(sums.scatters), scatters.hard_angle(xp, size), 0.0), azimuth)
        lever = azimuth * 65536.0 - xp.floor(azimuth * 65536.0)  # its low bits say where on the path it is
        turn = sums.turn + 1.0
        return HardSums(
            turn,
            after_turn(sums.scatters, scatters.hard_count, turn),
            after_turn(sums.transfers, transfers.trials, turn),
            [before + each for before, each in zip(sums.angle, angle, strict=True)],
            [before + lever * each for before, each in zip(sums.shift, angle, strict=True)],
            sums.loss + xp.where(has_turn(sums.transfers), transfers.hard_transfer(transfer, acceptance), 0.0),
        )

    first, second, _, _ = uniforms(xp, stream, Draw.counts)
    counts = countdown(xp, scatters.hard_count, first), countdown(xp, transfers.trials, second)
    none = HardSums(0.0, *counts, [0.0, 0.0], [0.0, 0.0], 0.0)
    hard = repeated_while(xp, lambda sums: has_turn(sums.scatters) | has_turn(sums.transfers), add_one, none)

    *soft, loss, _ = normals(xp, stream, Draw.soft)
    apart = normals(xp, stream, Draw.displacement)[:2]
    shift = [0.5 * along + 12**-0.5 * other for along, other in zip(soft, apart, strict=True)]
    return Collisions(
        [rare + scatters.soft_width * each for rare, each in zip(hard.angle, soft, strict=True)],
        [rare + scatters.soft_width * each for rare, each in zip(hard.shift, shift, strict=True)],
        transfers.soft_fluctuation(loss) - transfers.hard_mean,
        hard.loss,
    )
