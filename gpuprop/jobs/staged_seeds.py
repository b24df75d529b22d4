"""A fit's seeds in a scratch file, from which each chunk takes those of its tracks."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.errors import InputError
from gpuprop.io.tracks.numbers import track_numbers
from gpuprop.jobs.records import RecordFile, as_records, write_sorted
from gpuprop.materials.particles import MUON
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks, common_particle, fill_particle_columns

SURFACE = ("kind", "center", "u", "v", "size")
PARTICLE = ("mass", "charge")
SEED = np.dtype(
    [
        ("track", "i8"),
        ("is_numbered", "?"),  # otherwise `track` is the seed's row
        ("parameters", "f8", 5),
        ("facing", "f8"),  # 0 for polar angles
        ("kind", "i8"),
        *((name, "f8", 3) for name in ("center", "u", "v")),
        ("size", "f8"),
        *((name, "f8") for name in PARTICLE),
        *((f"has_{name}", "?") for name in PARTICLE),
    ]
)


def seed_records(blocks: Iterable[Tracks]) -> Iterator[np.ndarray]:
    first = 0
    for seeds in blocks:
        numbers, rows = track_numbers(seeds), np.arange(first, first := first + len(seeds))
        if common_particle(seeds) != MUON:
            fill_particle_columns(seeds := seeds[:])
        particle = {name: column for name in PARTICLE if (column := getattr(seeds, name)) is not None}
        columns = {
            **particle,
            **{f"has_{name}": True for name in particle},
            "track": rows if numbers is None else numbers,
            "is_numbered": numbers is not None,
            "parameters": seeds.parameters[:, :5],
            "facing": seeds.angles == "slopes" if seeds.facing is None else seeds.facing,
            **{name: getattr(seeds.surface, name) for name in SURFACE},
        }
        yield as_records({name: to_host(column) for name, column in columns.items()}, SEED, len(seeds))


def stage_seeds(blocks: Iterable[Tracks], path: Path) -> None:
    write_sorted(RecordFile(path, SEED), seed_records(blocks), "track")


def check_seed_count(path: Path, tracks: int) -> None:
    file = RecordFile(path, SEED)
    if len(file) != tracks and not file.read(range(1))["is_numbered"].any():
        raise InputError(
            f"there are {len(file):,} seeds for {tracks:,} tracks; give one for each, in the order of the tracks' "
            "numbers, or give the seeds a column track"
        )


def staged_seeds(path: Path, rows: range, numbers: np.ndarray) -> Tracks:
    """The seeds of the tracks that have these ascending `numbers`, and these `rows` in the fit."""
    file = RecordFile(path, SEED)
    first = file.read(range(1))
    seeds = _matched(file, numbers) if len(numbers) and first["is_numbered"].any() else file.read(rows)
    surface = Surface(*(seeds[name].copy() for name in SURFACE))
    columns: dict[str, Any] = {name: seeds[name].copy() for name in PARTICLE if first[f"has_{name}"].any()}
    if first["facing"].any():
        columns |= {"angles": "slopes", "facing": seeds["facing"].copy()}
    return Tracks(seeds["parameters"].copy(), surface, **columns)


def _matched(file: RecordFile, numbers: np.ndarray) -> np.ndarray:
    blocks = file.blocks(file.rows_between("track", numbers[0], numbers[-1]))
    seeds = np.concatenate([np.zeros(0, SEED), *(block[np.isin(block["track"], numbers)] for block in blocks)])
    counts = np.bincount(np.searchsorted(numbers, seeds["track"]), minlength=len(numbers))
    if len(odd := np.flatnonzero(counts != 1)):
        raise InputError(
            f"the track {numbers[odd[0]]} has {counts[odd[0]] or 'no'} seeds; "
            "each needs one, which has its number as its track or id"
        )
    return seeds
