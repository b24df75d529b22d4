"""The numpy backend. It needs no compiler."""

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import PLACEMENT, Batch
from gpuprop.backends.numpy.leg import Stop, Underway, run_leg
from gpuprop.basics.algebra import ZERO, Value, Vec
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import Record, leaves, mapped, refilled
from gpuprop.formulae.arrival import arrive
from gpuprop.formulae.departure import Given, depart
from gpuprop.formulae.fluctuations import Depth
from gpuprop.surfaces.frame import Placement

CHUNK = 8192  # tracks


class NumpyBackend(Backend):
    name = "numpy"

    def describe(self) -> str:
        return "numpy, 1 thread"

    def run(self, batch: Batch) -> dict[str, Array]:
        self.refuse_device_arrays(batch)
        results = allocate(np, batch)
        # Failed tracks run through the same arithmetic as the rest, and their status says so.
        with np.errstate(all="ignore"):
            for first in range(0, batch.count, CHUNK):
                _run_tracks(batch, np.arange(first, min(first + CHUNK, batch.count)), results)
        return results


def _run_tracks(batch: Batch, tracks: np.ndarray, results: dict[str, Array]) -> None:
    plan, first_leg, surface_of = batch.plan, batch.targets.first_leg, batch.targets.surface_of
    firsts = tracks if first_leg is None else first_leg[tracks]
    legs = np.ones_like(tracks) if first_leg is None else first_leg[tracks + 1] - firsts
    order = np.argsort(-legs, kind="stable")  # so that the tracks with another leg are always the first ones
    tracks, firsts, legs = tracks[order], firsts[order], legs[order]

    square = [[0.0] * plan.size] * plan.size
    covariance = refilled(square, _read(batch, "covariance", tracks)) if plan.covariance else None
    (mass,), (charge,) = _read(batch, "mass", tracks), _read(batch, "charge", tracks)
    given = Given(_read(batch, "parameters", tracks), covariance, mass, charge, _surface(batch, "start_", tracks))
    start, carry = depart(np, plan, given)
    underway = Underway(start, Depth(0.0, 0.0, 0.0, 0.0))

    for leg in range(legs[0]):
        count = int(np.count_nonzero(legs > leg))
        rows, (underway, carry) = firsts[:count] + leg, _first_of((underway, carry), count)
        at = rows if surface_of is None else surface_of[rows]
        (thickness,), (layer,), (volume,) = (_read(batch, name, at) for name in ("thickness", "layer", "volume"))
        stop = Stop(_surface(batch, "", at), thickness, layer.astype(np.intp), volume.astype(np.intp))
        end, underway = run_leg(batch.integration, underway, stop, batch.targets.materials, count)
        row, next_carry = arrive(np, plan, underway.start.species, stop.surface, thickness, carry, end)
        carry = next_carry or carry
        for name, array in results.items():
            values = [np.broadcast_to(value, count) for value in leaves(getattr(row, name))]
            array.reshape(len(array), -1)[rows] = np.array(values).T


def _read(batch: Batch, name: str, rows: np.ndarray) -> list[Value]:
    table = batch.tables[name]
    return list((table[rows] if len(table) > 1 else table).T.copy())


def _surface(batch: Batch, prefix: str, rows: np.ndarray) -> Placement:
    (kind,), center, u, v, (size,) = (_read(batch, prefix + name, rows) for name in PLACEMENT)
    return Placement(kind, Vec(*center), Vec(*u), Vec(*v), size)


def _first_of(record: Record, count: int) -> Record:
    return mapped(lambda value: value if value is ZERO or np.ndim(value) == 0 else value[:count], record)
