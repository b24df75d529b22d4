"""The table from which a simulation draws a muon's hard radiative losses."""

import functools
import math

import numpy as np

from gpuprop.basics.constants import ELECTRON_MASS, MUON_MASS
from gpuprop.materials import muon_cross_sections as sections
from gpuprop.materials.properties import TSAI_SCALE

LEAST_SHARE = 1e-3  # of the muon's energy; smaller losses count by their mean
# The axes start at 0 and are even: ln Z, ln gamma, and -ln of the chance that a hard loss is larger.
CHARGE_NODES, CHARGE_STEP = 8, math.log(100) / 7
ENERGY_NODES, ENERGY_STEP = 23, 0.75
TAIL_NODES, TAIL_STEP = 43, 1 / 3
RATE, MEAN, FIRST_QUANTILE = 0, 1, 2  # places in a row
ROW_WIDTH = FIRST_QUANTILE + TAIL_NODES
NO_TABLE = np.zeros((1, 1))


def _spectrum(energy: float, v: np.ndarray, z: float) -> np.ndarray:
    """The sum of an atom's cross sections, each within its kinematic limits."""
    a = 1.008 if z == 1 else z * (2 + 0.007 * z)  # it enters only through the size and the shadow of the nucleus
    leaves_muon = v < sections.largest_atomic_share(energy, z)
    makes_pion = (v > sections.least_nuclear_share(energy)) & (v < 1 - MUON_MASS / energy)
    with np.errstate(all="ignore"):
        parts = [
            np.where(leaves_muon, sections.bremsstrahlung(energy, v, z, a), 0),
            np.where(leaves_muon & (v > 4 * ELECTRON_MASS / energy), sections.pair_production(energy, v, z), 0),
            np.where(v < sections.largest_transfer(energy) / energy, sections.knock_on_radiation(energy, v, z), 0),
            np.where(makes_pion, a * sections.photonuclear(energy, v, z, a), 0),
        ]
    return np.asarray(np.maximum(sum(parts), 0))


def _row(energy: float, z: float) -> np.ndarray:
    least = math.log(LEAST_SHARE / (1 - LEAST_SHARE))
    edges = np.linspace(least, -least, 81)  # in ln(v / (1 - v))
    v = 1 / (1 + np.exp(-(edges[1:] + edges[:-1]) / 2))
    counts = _spectrum(energy, v[:, None], z)[:, 0] * v * (1 - v) * np.diff(edges)
    if not counts.any():
        return np.concatenate([[0.0, 0.0], np.full(TAIL_NODES, least)])
    above = np.append(np.cumsum(counts[::-1])[::-1], 0.0) / counts.sum()
    reached = np.count_nonzero(above) + 1
    tail = -np.log(np.maximum(above[:reached], 1e-9))
    quantiles = np.interp(TAIL_STEP * np.arange(TAIL_NODES), tail, edges[:reached])
    # The mean is that of the quantiles as they are interpolated, so that taking it back leaves no bias.
    fine = np.linspace(0, TAIL_STEP * (TAIL_NODES - 1), 2001)
    shares = 1 / (1 + np.exp(-np.interp(fine, TAIL_STEP * np.arange(TAIL_NODES), quantiles)))
    mean = -np.diff(np.exp(-fine)) @ (shares[1:] + shares[:-1]) / 2
    rate = counts.sum() * sections.AVOGADRO * TSAI_SCALE / (z * (z + 1))
    return np.concatenate([[rate, rate * mean], quantiles])


@functools.cache
def hard_loss_table() -> np.ndarray:
    """One column, with a row of ROW_WIDTH numbers for each Z and energy.

    A row has the number of hard losses and the share of the energy that they take, each for a radiation length times
    the radiation logarithm, and then the quantiles of ln(v / (1 - v)) for a loss of the share v.
    """
    charges, gammas = np.exp(CHARGE_STEP * np.arange(CHARGE_NODES)), np.exp(ENERGY_STEP * np.arange(ENERGY_NODES))
    table = np.array([[_row(MUON_MASS * gamma, z) for gamma in gammas] for z in charges]).reshape(-1, 1)
    table.flags.writeable = False
    return table
