"""What a simulation adds to a navigated result's HDF5 file: /energy_lost, /has_hit and the group /hits."""

import h5py
import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.hits import MEASURED, Hits
from gpuprop.io.hdf5.reading import dataset
from gpuprop.result import Result
from gpuprop.simulated_result import SIMULATED, SimulatedResult
from gpuprop.tracks import Tracks


def is_simulation(file: h5py.File) -> bool:
    return all(name in file for name in ("status", *SIMULATED, "hits/track"))


def measured_arrays(tracks: Tracks) -> dict[str, np.ndarray]:
    """The datasets of a simulation's /hits."""
    if not isinstance(tracks, SimulatedResult):
        return {}
    return {f"hits/{name}": to_host(column) for name, column in tracks.hits.to_table().items()}


def count_hits(file: h5py.File) -> int:
    return len(dataset(file, "hits/track", (None,)))


def read_measured_hits(file: h5py.File, rows: slice) -> Hits:
    def read(name: str, kinds: str, dtype: type) -> np.ndarray:
        return np.asarray(dataset(file, f"hits/{name}", (count_hits(file),), kinds=kinds)[rows], dtype)

    measured = {name: read(name, "f", float) for name in MEASURED if name in ("l0", "l1") or f"hits/{name}" in file}
    return Hits.from_columns(read("track", "iu", np.int64), read("geometry_id", "iu", np.uint64), **measured)


def as_simulation(result: Result, file: h5py.File, rows: slice, hit_rows: slice, start: Tracks | None) -> Result:
    """The simulation whose `rows` were read as this result."""
    truth, shape = object.__new__(SimulatedResult), dataset(file, "status", (None,)).shape
    vars(truth).update(
        vars(result),
        energy_lost=np.asarray(dataset(file, "energy_lost", shape)[rows], float),
        has_hit=np.asarray(dataset(file, "has_hit", shape, kinds="biu")[rows], bool),
        hits=read_measured_hits(file, hit_rows),
        start=start,
    )
    return truth
