"""The hits in the HDF5 file of a simulation."""

from collections.abc import Iterator

from gpuprop.errors import InputError
from gpuprop.hits import Hits
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.tracks.hdf5 import FORMAT
from gpuprop.io.tracks.simulations import count_hits, is_simulation, read_measured_hits

BLOCK = 1 << 18


def holds_simulation(path: FilePath) -> bool:
    """For a file in one of gpuprop's own formats."""
    with reading(path, FORMAT) as file:
        return is_simulation(file)


def simulated_hits(path: FilePath) -> Iterator[Hits]:
    """In at least one block."""
    with reading(path, FORMAT) as file:
        if not is_simulation(file):
            raise InputError("holds no measured hits; a table of hits or the output of gpuprop simulate is needed")
        for first in range(0, max(count_hits(file), 1), BLOCK):
            yield read_measured_hits(file, slice(first, first + BLOCK))
