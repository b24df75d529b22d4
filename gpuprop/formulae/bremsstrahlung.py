"""The radiative losses of one electron or muon over a short path, drawn at random."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Table, Value, total
from gpuprop.basics.records import chosen, looked_up, repeated_while
from gpuprop.formulae.collisions import log_atomic_number, nuclear_depth
from gpuprop.formulae.corrections import radiated_share
from gpuprop.formulae.energy_loss import LossModel, is_radiating_electron
from gpuprop.formulae.kinematics import Kinematics, is_muon
from gpuprop.formulae.random_numbers import Countdown, Draw, Stream, after_turn, countdown, has_turn, uniforms
from gpuprop.materials import hard_losses
from gpuprop.materials.coefficients import Coefficients

SOFTEST_PHOTON = 1e-9  # as a share of the energy


class Photons(NamedTuple):
    turn: Value
    scale: Value
    log_loss: Value


class HardLosses(NamedTuple):
    turn: Value
    losses: Countdown
    kept: Value


class MuonRadiation(NamedTuple):
    kept: Value  # the share of the energy that the hard losses leave
    mean_log_loss: Value  # -ln of that share's mean


def electron_radiation_rate(xp: Functions, k: Kinematics, c: Coefficients, model: LossModel) -> Value:
    """The mean share of its energy that an electron radiates per mm, and 0 for any other particle."""
    share = radiated_share(xp, k, c).value if model.corrections else 1.0
    return xp.where(is_radiating_electron(k, c) & (k.charge > 0.0), c.inverse_radiation_length * share, 0.0)


def bethe_heitler(xp: Functions, stream: Stream, x_over_x0: Value) -> Value:
    """The share z of its energy that an electron keeps: -ln z has a gamma distribution of shape x / (X0 ln 2).

    That is a sum of exponential numbers, each scaled down from the last by a uniform number to the power 1 / shape.
    """
    inverse_shape = math.log(2) / xp.maximum(x_over_x0, 1e-100)

    def add_one(now: Photons) -> Photons:
        first, second, _, _ = uniforms(xp, stream, Draw.photon, now.turn)
        scale = now.scale * xp.exp(inverse_shape * xp.log(first))
        following = Photons(now.turn + 1.0, scale, now.log_loss - scale * xp.log(second))
        return chosen(xp, now.scale > SOFTEST_PHOTON, following, now)

    none = Photons(0.0, xp.where(x_over_x0 > 0.0, 1.0, 0.0), 0.0)
    return xp.exp(-repeated_while(xp, lambda now: now.scale > SOFTEST_PHOTON, add_one, none).log_loss)


def _neighbours(xp: Functions, place: Value, nodes: int) -> list[tuple[Value, Value]]:
    """The two nodes about a place on an axis, with their weights. A place that is NaN is at the first."""
    place = xp.minimum(xp.where(place > 0.0, place, 0.0), nodes - 1.0)
    low = xp.minimum(xp.floor(place), nodes - 2.0)
    return [(low, low + 1.0 - place), (low + 1.0, place - low)]


def muon_radiation(
    xp: Functions, stream: Stream, k: Kinematics, length: Value, c: Coefficients, table: Table
) -> MuonRadiation:
    """`table` is a ``hard_loss_table``."""
    charges = _neighbours(xp, log_atomic_number(xp, c) * (1 / hard_losses.CHARGE_STEP), hard_losses.CHARGE_NODES)
    energies = _neighbours(xp, xp.log(k.gamma) * (1 / hard_losses.ENERGY_STEP), hard_losses.ENERGY_NODES)
    rows = [
        ((i * float(hard_losses.ENERGY_NODES) + j) * float(hard_losses.ROW_WIDTH), a * b)
        for i, a in charges
        for j, b in energies
    ]

    def interpolated(column: Value) -> Value:
        return total(weight * looked_up(xp, table, row + column) for row, weight in rows)

    depth = xp.where(is_muon(k.mass, k.charge) & (c.strength > 0.0), nuclear_depth(length, c), 0.0)
    mean_count = depth * interpolated(float(hard_losses.RATE))

    def add_one(now: HardLosses) -> HardLosses:
        tail = -xp.log(uniforms(xp, stream, Draw.photon, now.turn)[0])
        nodes = _neighbours(xp, tail * (1 / hard_losses.TAIL_STEP), hard_losses.TAIL_NODES)
        odds = xp.exp(total(weight * interpolated(node + float(hard_losses.FIRST_QUANTILE)) for node, weight in nodes))
        kept, turn = xp.where(has_turn(now.losses), now.kept / (1.0 + odds), now.kept), now.turn + 1.0
        return HardLosses(turn, after_turn(now.losses, mean_count, turn), kept)

    none = HardLosses(0.0, countdown(xp, mean_count, uniforms(xp, stream, Draw.counts)[2]), 1.0)
    kept = repeated_while(xp, lambda now: has_turn(now.losses), add_one, none).kept
    return MuonRadiation(kept, depth * interpolated(float(hard_losses.MEAN)))
