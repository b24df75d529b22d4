"""gpuprop generate"""

import argparse
import math
from pathlib import Path

import numpy as np
from tqdm import tqdm

from gpuprop.cli.options import add_options
from gpuprop.errors import InputError, warn
from gpuprop.io.files import creating
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import StoredColumn, write_rows
from gpuprop.io.tables.writers import FORMATS
from gpuprop.io.tracks.hdf5 import attributes, file_arrays
from gpuprop.settings import check_whole
from gpuprop.validation.sample import particle_gun, two_frames

BLOCK = 50_000  # tracks; each block has its own seed, so that a sample need not fit in memory
FRAMES = ("plane", "line")
OWN_FLAGS = {"paper": ("start", "end", "backward"), "gun": ("eta", "sign")}


def interval(text: str) -> tuple[float, float]:
    ends = [float(end) for end in text.split(",")]
    if len(ends) > 2 or not all(map(math.isfinite, ends)) or ends[0] > ends[-1]:
        raise ValueError(text)
    return ends[0], ends[-1]


def count(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sample",
        nargs="?",
        default="paper",
        choices=list(OWN_FLAGS),
        help="paper: the paper's sample, with targets (default); gun: tracks from the origin, with no targets",
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT.h5")
    parser.add_argument("-n", "--count", type=count, default=100_000, metavar="N", help="default: 100000")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument(
        "--momentum", type=interval, default=(0.5, 100.0), metavar="LOW,HIGH", help="GeV (default: 0.5,100)"
    )
    add_options(parser, ["overwrite"])
    paper, gun = (parser.add_argument_group(name, argument_default=argparse.SUPPRESS) for name in OWN_FLAGS)
    paper.add_argument("--start", choices=FRAMES, help="default: plane")
    paper.add_argument("--end", choices=FRAMES, help="default: plane")
    paper.add_argument("--backward", action="store_true", help="put the targets behind the tracks")
    gun.add_argument("--eta", type=interval, metavar="LOW,HIGH", help="default: -2.5,2.5")
    gun.add_argument("--sign", type=int, choices=(-1, 1), help="the sign of the charge (default: both)")


def run(arguments: argparse.Namespace) -> None:
    check_whole("count", arguments.count, 0)
    check_whole("seed", arguments.seed, 0)
    if Path(arguments.output).suffix.lower() in FORMATS:
        warn(f"generate writes HDF5, although {arguments.output} has the name of a table; end the name in .h5")
    if arguments.momentum[0] <= 0:
        raise InputError("momentum must be positive")
    own = {name: getattr(arguments, name) for names in OWN_FLAGS.values() for name in names if name in arguments}
    for name in own.keys() - OWN_FLAGS[arguments.sample]:
        raise InputError(f"--{name} is not for the sample '{arguments.sample}'")

    def draw(first: int, rows: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([arguments.seed, first // BLOCK])
        if arguments.sample == "paper":
            tracks, target = two_frames(rng, rows, momentum=arguments.momentum, **own)
        else:
            tracks, target = particle_gun(rng, rows, arguments.momentum, **own), None
        return file_arrays(tracks, target) | {"id": np.arange(first, first + rows)}

    empty = draw(0, 0)
    columns = {name: (arguments.count, StoredColumn(a.shape[1:], a.dtype)) for name, a in empty.items() if a.size == 0}
    constants = {name: array for name, array in empty.items() if array.size}
    structure = Structure(columns, constants, attributes(5, {"sample": arguments.sample, "seed": str(arguments.seed)}))
    with creating(arguments.output, "overwrite" in arguments and arguments.overwrite) as path:
        path.touch()
        for first in tqdm(range(0, arguments.count, BLOCK), unit=" blocks", leave=False, disable=None):
            write_rows(path, structure.columns, first, draw(first, min(BLOCK, arguments.count - first)))
        structure.complete(path)
    print(f"{arguments.count:,} tracks of the sample '{arguments.sample}', seed {arguments.seed}: {arguments.output}")
