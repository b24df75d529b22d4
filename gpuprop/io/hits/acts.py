"""ACTS's measurements.csv, whose tracks come from the map to the simulated hits.

Name an event's measurements.csv, measurement-simhit-map.csv or hits.csv, or a folder of events. All three must be
there. ``track`` is the particle's row in particles.csv, and unlisted particles follow by their barcodes. In a folder,
each event's numbers follow those of the one before. ``local_key`` says which coordinates are measured. Times are read
in mm, unless ``units={"t": "ns"}``. A cluster of several particles goes to each of their tracks, and a measurement of
no particle is left out. A warning counts both.
"""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpuprop.basics.constants import LIGHT_SPEED
from gpuprop.errors import InputError, log, warn
from gpuprop.hits import Hits
from gpuprop.io.detectors.hits import BARCODE
from gpuprop.io.detectors.ids import GEOMETRY_ID, needed_column
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hits.columns import POSITIONS, QUANTITY_OF, collections
from gpuprop.io.hits.files import open_hit_file
from gpuprop.io.hits.identifiers import geometry_ids, whole_numbers
from gpuprop.io.hits.table import HitOptions, HitTable
from gpuprop.io.tables.table import Block, Table, find_column
from gpuprop.io.units import plain

# What ACTS calls each of an event's files, the likeliest first.
STEMS = {
    "measurements": ("measurements",),
    "map": ("measurement-simhit-map",),
    "hits": ("hits", "simhits"),
    "particles": ("particles", "particles_initial", "particles_simulated"),
}
FILE_NAME = re.compile(
    rf"(|[^.].*?[-_])({'|'.join(stem for stems in STEMS.values() for stem in stems)})\.csv(\.(gz|bz2|xz|zst|zip))?"
)


@dataclasses.dataclass
class EventFiles:
    measurements: Path
    map: Path
    hits: Path
    particles: Path | None = None


def is_acts_table(names: Sequence[str], options: HitOptions) -> bool:
    """Whether these are the columns of one of ACTS's files, none of which has both tracks and measurements."""
    has_tracks = any(QUANTITY_OF.get(plain(name)) == "track" for name in (*names, *options.columns))
    is_truth = "tt" in names and not collections(names) and not options.columns.keys() & POSITIONS
    return is_truth or ("measurement_id" in names and not has_tracks)


def event_files(path: FilePath) -> list[EventFiles]:
    """The event that a file belongs to, or all events of a folder. The list is empty if these are not ACTS's files."""
    place = Path(path)
    own = None if place.is_dir() else FILE_NAME.fullmatch(place.name)
    if not own and not place.is_dir():
        return []
    folder, events = place.parent if own else place, dict[str, dict[str, Path]]()
    for file in [place] * bool(own) + sorted(folder.iterdir()):
        if (match := FILE_NAME.fullmatch(file.name)) and (not own or match[1] == own[1]):
            events.setdefault(match[1], {}).setdefault(match[2], file)
    if not any("measurements" in files or STEMS["map"][0] in files for files in events.values()):
        return []
    found = []
    for prefix in sorted(events, key=lambda prefix: re.sub(r"\d+", lambda digits: digits[0].zfill(20), prefix)):
        there = events[prefix]
        files = {kind: there[stem] for kind, stems in STEMS.items() for stem in stems[::-1] if stem in there}
        if lacking := [
            prefix + STEMS[kind][0] + ".csv" for kind in ("measurements", "map", "hits") if kind not in files
        ]:
            raise InputError(
                f"{path}: ACTS's measurements need their map and the simulated hits to form tracks, "
                f"but the folder has no {' and no '.join(lacking)}"
            )
        found.append(EventFiles(**files))
    return found


def _barcode_columns(table: Table) -> list[str]:
    parts = [name for aliases in BARCODE if (name := find_column(table.names, aliases))]
    return parts if len(parts) == len(BARCODE) else [needed_column(table.names, ["particleid"], "particle_id")]


def _rows_of(block: Block, names: Sequence[str]) -> np.ndarray:
    return np.column_stack([whole_numbers(block[name], name).view(np.int64) for name in names])


def _particle_numbers(barcodes: np.ndarray, path: Path | None, options: HitOptions) -> tuple[np.ndarray, int]:
    """For each hit its particle's row in the file of particles, and how many numbers the event takes.

    Particles that are not listed follow in the order of their barcodes.
    """
    listed = barcodes[:0]
    if path is not None:
        with blaming(path):
            table = open_hit_file(path, options)
            names = _barcode_columns(table)
            listed = _rows_of(table.whole([], names), names)
            if listed.shape[1] != barcodes.shape[1]:
                raise InputError("it writes the particle_id in another way than the file of hits")
    _, first, inverse = np.unique(np.vstack([listed, barcodes]), axis=0, return_index=True, return_inverse=True)
    unlisted = first >= len(listed)
    numbers = np.where(unlisted, len(listed) + np.cumsum(unlisted) - 1, first)
    return numbers[inverse.ravel()[len(listed) :]], len(listed) + int(unlisted.sum())


def _measurements(path: Path, options: HitOptions) -> Hits:
    """The measurements, with their measurement_id in place of a track."""
    with blaming(path):
        file = open_hit_file(path, options)
        table, name = HitTable(file, options), needed_column(file.names, ["measurementid"], "measurement_id")
        blocks = table.blocks(list(table.found.values.values()), [*table.found.keys.values(), name])
        hits = Hits.concatenate([table.convert(block, _rows_of(block, [name])[:, 0]) for block in blocks])
        if len(np.unique(hits.track)) < len(hits):
            raise InputError("a measurement_id stands twice; keep each event in a file of its own")
    return hits


def _links(files: EventFiles, ids: np.ndarray, hit_count: int, options: HitOptions) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the measurements, and those of the simulated hits that made them."""
    with blaming(files.map):
        table = open_hit_file(files.map, options)
        names = [needed_column(table.names, [name.replace("_", "")], name) for name in ("measurement_id", "hit_id")]
        measurement, hit = _rows_of(table.whole([], names), names).T
        if len(odd := measurement[~np.isin(measurement, ids)]):
            raise InputError(f"it names the measurement {odd[0]}, which {files.measurements.name} lacks")
        if len(odd := hit[(hit < 0) | (hit >= hit_count)]):
            raise InputError(f"it names the hit {odd[0]}, but {files.hits.name} has {hit_count} rows")
    order = np.argsort(ids)
    return order[np.searchsorted(ids[order], measurement)], hit


def _event_hits(files: EventFiles, first_track: int, options: HitOptions) -> tuple[Hits, int]:
    """The hits by track and along each, and how many track numbers the event takes."""
    measured = _measurements(files.measurements, options)
    with blaming(files.hits):
        table = open_hit_file(files.hits, options)
        barcode, surface = _barcode_columns(table), needed_column(table.names, GEOMETRY_ID, "geometry_id")
        numeric = [name for name in ("index", "tt", "tx", "ty", "tz") if name in table.names]
        truth = table.whole(numeric, [*barcode, surface])
        barcodes, surfaces = _rows_of(truth, barcode), geometry_ids(truth[surface], surface)
        # ACTS writes an index of -1 where it keeps no order.
        along = truth["index"] if "index" in truth and (truth["index"] >= 0).all() else truth.get("tt")
        if along is None:
            raise InputError("it has neither an index nor a time tt, to order the hits along their tracks")
    particle, count = _particle_numbers(barcodes, files.particles, options)
    row, hit = _links(files, measured.track, len(particle), options)
    if (measured.geometry_id[row] != surfaces[hit]).any():
        raise InputError(
            f"{files.map}: it links measurements to hits on other surfaces; "
            f"{files.hits.name} must be from the same run, with all its rows in their order"
        )

    order = np.lexsort((truth.get("tt", along)[hit], along[hit], particle[hit]))
    order = order[barcodes[hit[order]].any(axis=1)]  # a barcode of zero is no particle
    # A particle may leave several hits in one cluster, which is still one measurement.
    order = order[np.sort(np.unique(row[order] * count + particle[hit[order]], return_index=True)[1])]
    row, hit = row[order], hit[order]
    uses = np.bincount(row, minlength=len(measured))
    if noise := np.count_nonzero(uses == 0):
        warn(f"{files.measurements}: {noise} of its {len(uses)} measurements come from no particle, and are left out")
    if merged := np.count_nonzero(uses > 1):
        warn(f"{files.measurements}: {merged} of its measurements merge several particles, and each track gets them")
    hits = dataclasses.replace(measured[row], track=first_track + particle[hit])
    if truth.keys() >= {"tx", "ty", "tz"} and (timed := np.isfinite(hits.t)).any():
        distance = np.linalg.norm([truth[axis][hit[timed]] for axis in ("tx", "ty", "tz")], axis=0)
        if np.median(np.abs(hits.t[timed])) * LIGHT_SPEED < 0.02 * np.median(distance):
            warn(f"{files.measurements}: its times are read as mm, but look like ns; if so, give `units` t=ns")
    return hits, count


def acts_hits(events: Sequence[EventFiles], options: HitOptions) -> Iterator[Hits]:
    """One block for each event. Its track numbers follow those of the event before."""
    first_track = 0
    for files in events:
        log.info(f"{files.measurements}: ACTS's measurements, with track numbers from {first_track}")
        hits, count = _event_hits(files, first_track, options)
        first_track += count
        yield hits
