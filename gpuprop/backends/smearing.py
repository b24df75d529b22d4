"""The true crossings that a backend is asked to smear into hits."""

from typing import NamedTuple

import numpy as np

from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.random_numbers import Stream
from gpuprop.formulae.smeared_hit import SmearedHit, smeared_hit

BLOCK = 1 << 13  # hits, whose arrays stay in cache


class Smearing(NamedTuple):
    """All arrays are C-ordered and on the host."""

    streams: np.ndarray  # for each track, a Stream but for its place
    readouts: np.ndarray  # a Readout for each module
    parameters: np.ndarray  # of all rows
    # These are int64, with an entry for each hit.
    track: np.ndarray
    module: np.ndarray
    row: np.ndarray
    place: np.ndarray  # among its track's hits, as float64


def smear_in_numpy(smearing: Smearing) -> SmearedHit:
    values = np.empty((len(SmearedHit._fields), len(smearing.row)))
    for first in range(0, len(smearing.row), BLOCK):
        some = slice(first, first + BLOCK)
        stream = Stream(*smearing.streams.take(smearing.track[some], axis=0).T, smearing.place[some])  # type: ignore[call-arg]
        readout = Readout(*smearing.readouts.take(smearing.module[some], axis=0).T)
        l0, l1 = smearing.parameters.take(smearing.row[some], axis=0).T[:2]
        with np.errstate(all="ignore"):
            values[:, some] = smeared_hit(np, stream, readout, l0, l1)
    return SmearedHit(*values)
