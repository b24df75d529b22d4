"""All random effects, with their tails, over a path so short that the mean loss changes little along it."""

from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Table, Value, Vec, curvilinear_axes
from gpuprop.basics.constants import SLOWEST
from gpuprop.formulae.bremsstrahlung import bethe_heitler, electron_radiation_rate, muon_radiation
from gpuprop.formulae.collisions import sample_collisions
from gpuprop.formulae.energy_loss import LossModel, mean_loss
from gpuprop.formulae.fluctuations import scattering_rate
from gpuprop.formulae.kinematics import Kinematics, Species, kinetic_energy
from gpuprop.formulae.random_numbers import Draw, Stream, uniforms
from gpuprop.formulae.surface_crossing import LayerOptions
from gpuprop.materials.coefficients import Coefficients

MOST_CHANGE = 0.03  # of q/p and of the loss's rate, relative: the midpoint rule is then good to 1e-3 of the loss
LEAST_CHANGE = 0.002  # likewise, however large the angle is then
MOST_VARIANCE = 0.01  # of one projected angle, so that angles add as vectors
STOPPED_ENERGY = 0.49 * SLOWEST**2  # in units of the mass: just too slow


class Passage(NamedTuple):
    length: Value
    angle: list[Value]  # along two axes across the track
    shift: list[Value]  # likewise, over the length
    qop: Value
    soft_qop: Value  # what it would be without the hard losses
    hard_place: Value  # where those are taken to be, as a share of the length


def across(xp: Functions, direction: Vec, components: list[Value]) -> Vec:
    first, second = curvilinear_axes(xp, direction)
    return first * components[0] + second * components[1]


def deflected(xp: Functions, direction: Vec, kick: Vec) -> Vec:
    """The kick is across the direction, and its length is 2 sin(theta / 2)."""
    square = xp.minimum(kick.dot(kick), 4.0)
    turned = direction * (1.0 - 0.5 * square) + kick * xp.sqrt(1.0 - 0.25 * square)
    return turned * (1.5 - 0.5 * turned.dot(turned))  # or rounding would add up over many kicks


def longest_for_angle(xp: Functions, k: Kinematics, change: Value, c: Coefficients, options: LayerOptions) -> Value:
    """`change` is the loss's relative rate. A slow electron has long lost its direction, and must get to its end."""
    for_angle = MOST_VARIANCE / xp.maximum(options.scattering * scattering_rate(xp, k, c), 1e-100)
    return xp.where(change > 0.0, xp.maximum(for_angle, LEAST_CHANGE / change), for_angle)


def _qop_at(xp: Functions, energy: Value, k: Kinematics) -> Value:
    """For a kinetic energy."""
    energy = xp.maximum(energy, STOPPED_ENERGY * k.mass)
    return xp.where(k.qop < 0.0, -k.charge, k.charge) / xp.sqrt(energy * (energy + 2.0 * k.mass))


def sample_passage(
    xp: Functions,
    stream: Stream,
    qop: Value,
    most_length: Value,
    species: Species,
    c: Coefficients,
    options: LayerOptions,
    table: Table,
    model: LossModel,
) -> Passage:
    """Over as much of `most_length` as is short enough."""
    start = Kinematics(xp, qop, species)
    # An electron's radiation is drawn whole, so it is left out of the mean. A muon's is not.
    rate, slope, relative = mean_loss(xp, qop, species, c._replace(inverse_radiation_length=0.0), model=model)
    change = xp.maximum(abs(slope), abs(relative))
    if model.electrons:
        change = change + electron_radiation_rate(xp, start, c, model)
    longest = xp.minimum(MOST_CHANGE / xp.maximum(change, 1e-100), longest_for_angle(xp, start, change, c, options))
    length = xp.minimum(longest, most_length)

    k, straggles = Kinematics(xp, qop + 0.5 * length * rate, species), options.straggling * length
    mean = -length * rate * (1.0 + 0.5 * length * slope) / k.qop_by_energy
    collisions = sample_collisions(xp, stream, k, options.scattering * length, straggles, c, model)
    soft, kept, smooth_log_loss = xp.maximum(mean + collisions.soft_loss, 0.0), 1.0, 0.0
    if model.radiation:
        kept, mean_log_loss = muon_radiation(xp, stream, k, straggles, c, table)
        smooth_log_loss = -mean_log_loss
    if model.electrons:
        radiation_rate = electron_radiation_rate(xp, k, c, model)
        kept = kept * bethe_heitler(xp, stream, radiation_rate * straggles)
        smooth_log_loss = smooth_log_loss + radiation_rate * (length - straggles)

    def after(loss: Value, share: Value) -> Value:
        """The collisions' loss lies half before the radiation, and half behind it."""
        energy = kinetic_energy(start) - 0.5 * loss
        return _qop_at(xp, energy - (energy + k.mass) * (1.0 - share) - 0.5 * loss, k)

    smooth = xp.exp(-smooth_log_loss) if model.radiation or model.electrons else 1.0
    loses = (rate != 0.0) & (length > 0.0)
    last, soft_last = (
        xp.where(loses, each, qop) for each in (after(soft + collisions.hard_loss, smooth * kept), after(soft, smooth))
    )
    # The track scatters more behind a hard loss.
    place, growth = uniforms(xp, stream, Draw.counts)[3], xp.where(loses, last / soft_last, 1.0)
    factor = xp.sqrt(place + (1.0 - place) * growth * growth)
    angle, shift = ([factor * each for each in pair] for pair in (collisions.angle, collisions.shift))
    return Passage(length, angle, shift, last, soft_last, place)


def with_gaussian_loss(xp: Functions, qop: Value, change: Value) -> Value:
    """A Gaussian in q/p has a tail beyond zero, which must not change the charge."""
    return xp.where((qop + change) * qop > 0.01 * qop * qop, qop + change, 0.01 * qop)
