"""The HDF5 format gpuprop.tracks, for tracks and for results."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.detector.detector import parts_of
from gpuprop.errors import InputError, check_type
from gpuprop.fit_result import QUALITY, FitResult
from gpuprop.io.files import FilePath, blaming, creating
from gpuprop.io.hdf5.layout import write_whole
from gpuprop.io.hdf5.reading import dataset, reading, stamp, text_of
from gpuprop.io.tracks.fits import FIT_STATUS_VERSION, as_fit, has_fit_statuses, hit_arrays, is_fit
from gpuprop.io.tracks.partial import left_out, partial_result, refuse_left_out
from gpuprop.io.tracks.simulations import as_simulation, is_simulation, measured_arrays
from gpuprop.io.units import find_unit
from gpuprop.materials.particles import MUON, Particle, recorded_particle
from gpuprop.result import NAVIGATED, QUANTITIES, Ends, Result, arrays_of_ends, count_statuses
from gpuprop.sequences import Sequences, Target, as_sequences, check_count
from gpuprop.settings import as_flag
from gpuprop.simulated_result import SIMULATED, SimulatedResult
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import RANKS
from gpuprop.tracks import PassingColumns, Tracks, check_tracks, common_particle, remember_particle

FORMAT = "gpuprop.tracks"
STATUS = h5py.enum_dtype({status.name: status.value for status in Status}, np.uint8)
SIZES = {Kind.cylinder: "radius", Kind.path: "length", Kind.cone: "half_angle"}
CONE_VERSION = 4  # an earlier reader does not know the kind
SURFACE_GROUPS = ("surface", "target", "start/surface")
TRACK_DATASETS = ("parameters", "covariance", "id", "mass", "charge", "facing")
ALL_KINDS = "fiubSOcV"
ENDS = tuple(each.name for each in dataclasses.fields(Ends))
Arrays = dict[str, np.ndarray]


def attributes(parameter_count: int, root: Mapping[str, Any], least_version: int = 1) -> dict[str, Mapping[str, Any]]:
    slopes = root.get("angles") == "slopes"
    angle = "1" if slopes else "rad"
    local = ", ".join(["mm", "mm", angle, angle, "e/GeV", "ns"][:parameter_count])
    free = "mm, mm, mm, 1, 1, 1, e/GeV"
    units = {
        "parameters": local,
        **dict.fromkeys(("covariance", "noise"), f"row x column of ({local})"),
        "jacobian": f"row / column of ({local})",
        **dict.fromkeys(("by_field", "by_energy_loss"), f"by row: {local}"),
        "by_alignment": f"row / column of ({local}) / (mm, mm, mm, rad, rad, rad)",
        "free_parameters": free,
        "transport_jacobian": f"row / column of ({free})",
        **{"path_length": "mm", "mass": "GeV", "charge": "e"},
        **dict.fromkeys(("steps", "status", "track", "id", "facing", "target/track"), "1"),
        **dict.fromkeys(("edge_distance", "ends/path_length"), "mm"),
        **dict.fromkeys(("geometry_id", "sensitive", "x_over_x0"), "1"),
        **dict.fromkeys(("ends/status", "ends/x_over_x0", "ends/crossings", "ends/overlaps"), "1"),
        "ends/free_parameters": free,
        **dict.fromkeys((*QUALITY, "hits/track", "hits/geometry_id", "hits/chi2", "hits/used"), "1"),
        "hits/parameters": local,
        "hits/covariance": f"row x column of ({local})",
        "hits/residual": "mm, mm (rad on a disc)",
        "hits/residual_variance": "mm^2, mm^2 (rad^2 on a disc)",
        **{"energy_lost": "GeV", "has_hit": "1", "hits/l0": "mm", "hits/l1": "mm (rad on a disc)"},
    }
    for group in ("surface", "target"):
        units |= {f"{group}/{name}": "mm" for name in ("center", "radius", "length", "thickness")}
        units |= {f"{group}/{name}": "1" for name in ("kind", "u", "v")} | {f"{group}/half_angle": "rad"}
    version = max(2 if slopes else 1, least_version)  # a reader of version 1 would take slopes for phi and theta
    return {"/": {**stamp(FORMAT, version), **root}, **{name: {"units": text} for name, text in units.items()}}


def start_attributes(arrays: Arrays) -> dict[str, Mapping[str, Any]]:
    """Those of a simulation's /start, whose angles and number of parameters may differ from those of its rows."""
    if "start/parameters" not in arrays:
        return {}
    angles = {"angles": "slopes" if "start/facing" in arrays else "polar"}
    described = attributes(arrays["start/parameters"].shape[1], angles)
    return {f"start/{name}": values for name, values in described.items() if name != "/"} | {"start": angles}


def attributes_of(tracks: Tracks) -> dict[str, Mapping[str, Any]]:
    settings = tracks.settings if isinstance(tracks, Result) else {}
    if not isinstance(tracks, Result) and (particle := common_particle(tracks)) != MUON:
        settings = {"staged": True, "mass": particle.mass, "charge": particle.charge}  # a job's copy of a result
    angles = {"angles": "slopes"} if tracks.angles == "slopes" else {}
    is_new = (
        isinstance(tracks, Result) and tracks.status is not None and has_fit_statuses(count_statuses(tracks.status))
    )
    return attributes(tracks.parameters.shape[1], settings | angles, FIT_STATUS_VERSION if is_new else 1)


def holds_cones(datasets: Arrays | h5py.File) -> bool:
    block = 1 << 22
    for kind in (datasets[f"{group}/kind"] for group in SURFACE_GROUPS if f"{group}/half_angle" in datasets):
        parts = (kind[first : first + block] for first in range(0, len(kind), block)) if kind.ndim else [kind[()]]
        if any(np.any(part == Kind.cone) for part in parts):
            return True
    return False


def surface_arrays(surface: Surface, group: str) -> Arrays:
    arrays = {name: getattr(surface, name) for name in ("kind", "center", "u", "v")}
    arrays |= {name: surface.size for kind, name in SIZES.items() if (surface.kind == kind).any()}
    if group == "target":
        arrays |= {"volume": surface.volume} if (surface.volume != "").any() else {}
        arrays |= {"layer": surface.layer, "thickness": surface.thickness} if (surface.layer != "").any() else {}
    return {f"{group}/{name}": to_host(array) for name, array in arrays.items()}


def held_datasets(tracks: Tracks) -> dict[str, Array]:
    """The arrays that the tracks or the result hold, by the name of their dataset."""
    names: tuple[str, ...] = (*TRACK_DATASETS, *QUANTITIES) if isinstance(tracks, Result) else TRACK_DATASETS
    if isinstance(tracks, FitResult):
        names += QUALITY
    if isinstance(tracks, SimulatedResult):
        names += SIMULATED
    lacking = left_out(tracks, "parameters")
    return {name: array for name in names if name not in lacking and (array := getattr(tracks, name)) is not None}


def _volume_names(result: Any) -> np.ndarray:
    """As wide as the detector's longest name, so that all chunks of a job agree."""
    volumes = result._detector and parts_of(result._detector).volumes
    names = [each.name for each in volumes.logicals] if volumes else set(result.volume)
    encoded = {name: name.encode() for name in names}
    return np.array([encoded[name] for name in result.volume], f"S{max(map(len, [b' ', *encoded.values()]))}")


def track_arrays(tracks: Tracks) -> Arrays:
    """The datasets that have one row per track, except those of the surface."""
    arrays = {name: to_host(array) for name, array in held_datasets(tracks).items()}
    if "volume" in arrays:
        arrays["volume"] = _volume_names(tracks)
    if "status" in arrays:
        arrays["status"] = arrays["status"].view(STATUS)
    return arrays | extra_arrays(tracks.extra, "extra")


def end_arrays(tracks: Tracks) -> Arrays:
    """The datasets of /ends, which only a navigated result has."""
    if not isinstance(tracks, Result) or tracks.ends is None:
        return {}
    arrays = {f"ends/{name}": to_host(array) for name, array in arrays_of_ends(tracks.ends).items()}
    return arrays | {"ends/status": arrays["ends/status"].astype(np.uint8).view(STATUS)}


def start_arrays(start: Tracks) -> Arrays:
    """The datasets of /start, which has the tracks that a simulation was given."""
    columns = {name: getattr(start, name) for name in ("parameters", "id", "mass", "charge")}
    if start.angles == "slopes":
        columns["facing"] = np.ones(len(start)) if start.facing is None else start.facing
    arrays = {f"start/{name}": to_host(column) for name, column in columns.items() if column is not None}
    return arrays | surface_arrays(start.surface, "start/surface")


def extra_arrays(extra: Mapping[str, Any], group: str) -> Arrays:
    arrays = {
        f"{group}/{name.replace('/', '_') if name.strip('.') else 'unnamed'}": to_host(c) for name, c in extra.items()
    }
    if len(arrays) < len(extra):
        raise InputError("two columns differ only in '/' and '_', which HDF5 cannot tell apart; rename one")
    return arrays


def file_arrays(tracks: Tracks, target: Target | None) -> Arrays:
    arrays = track_arrays(tracks) | surface_arrays(tracks.surface, "surface") | end_arrays(tracks) | hit_arrays(tracks)
    arrays |= measured_arrays(tracks)
    if isinstance(tracks, SimulatedResult) and tracks.start is not None:
        arrays |= start_arrays(tracks.start)
    if isinstance(target, Surface):
        check_count(target, len(tracks))
        arrays |= surface_arrays(target, "target")
    elif target is not None:
        sequences = as_sequences(target, len(tracks))
        arrays |= surface_arrays(sequences.surfaces, "target") | extra_arrays(sequences.extra, "target/extra")
        arrays["target/track"] = sequences.track
    return arrays


def write_tracks(path: FilePath, tracks: Tracks, target: Target | None = None, *, overwrite: bool = False) -> None:
    """Write tracks, optionally with their targets, or any result, as HDF5 in the format gpuprop.tracks.

    tracks: N tracks. Their parameters are stored with shape (N, 5), or (N, 6) with time, in mm, rad, e/GeV and ns.
    target: one surface for all tracks or one of N rows, a list of such, or ``Sequences``. Materials go by name.
    overwrite: replace a file that exists. The file appears whole or not at all.

    >>> gp.write_tracks("muons.h5", gp.Tracks([[0, 0, 0.3, 1.2, -0.1]], gp.Line()))
    >>> gp.read_tracks("muons.h5").parameters.tolist()
    [[0.0, 0.0, 0.3, 1.2, -0.1]]
    """
    check_type("tracks", tracks, Tracks, "a gpuprop.Tracks")
    check_tracks(tracks)
    overwrite = as_flag("overwrite", overwrite or False)
    with creating(path, overwrite) as temporary:
        arrays = file_arrays(tracks, target)
        described = attributes_of(tracks) | start_attributes(arrays)
        if holds_cones(arrays):
            described["/"] = {**described["/"], **stamp(FORMAT, CONE_VERSION)}
        write_whole(temporary, arrays, described)


def values_of(found: h5py.Dataset, rows: slice | tuple = ()) -> np.ndarray:
    values = np.asarray(found[rows])
    if values.dtype.kind not in "SO":
        return values
    if h5py.check_string_dtype(found.dtype) is None:
        raise InputError(f"{found.name} has rows of varying length or type; remove it, or give its rows one length")
    return np.asarray(np.char.decode(values.astype("S"), "utf-8", "surrogateescape"), str)


def _datasets_in(file: h5py.File, group: str) -> list[str]:
    names: list[str] = []
    if isinstance(file.get(group), h5py.Group):
        file[group].visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
    return names


@dataclasses.dataclass
class TracksFile:
    """An open file, whose shapes are checked as its parts are first read."""

    file: h5py.File

    def __post_init__(self) -> None:
        # A look-up by name is slow beside reading some thousand rows, so each is made once.
        self._has = functools.cache(self.file.__contains__)
        self._dataset = functools.cache(functools.partial(dataset, self.file))
        self._members = functools.cache(functools.partial(_datasets_in, self.file))
        self._is_group = functools.cache(lambda name: isinstance(self.file.get(name), h5py.Group))
        self.is_partial = "datasets" in self.file.attrs and "status" in self.file
        if self.left_out("parameters"):
            self.count = len(dataset(self.file, "status", (None,), kinds="iu"))
            self.size = 6 if text_of(self.file.attrs.get("time")) else 5
        else:
            self.count, self.size = dataset(self.file, "parameters", (None, 5), (None, 6)).shape
        self.has_target = "target" in self.file
        self.owners = dataset(self.file, "target/track", (None,), kinds="iu") if "target/track" in self.file else None
        self.angles = str(text_of(self.file.attrs.get("angles", "polar")))
        if self.angles not in ("polar", "slopes"):
            raise InputError(f"the attribute angles must be 'polar' or 'slopes', not '{self.angles}'")
        if not self.left_out("parameters"):
            self._check_units()

    def left_out(self, name: str) -> bool:
        """Whether this is a result of chosen datasets, which has none of this name."""
        return self.is_partial and not self._has(name)

    def _check_units(self) -> None:
        stated = str(text_of(self.file["parameters"].attrs.get("units", ""))).replace(",", " ").split()
        for dimension, unit in zip(("length", "length", "angle", "angle", "inverse momentum"), stated, strict=False):
            if dimension == "angle" and self.angles == "slopes" and unit == "1":
                continue
            if find_unit(dimension, unit) not in (None, 1.0):
                raise InputError(f"/parameters is in {unit}; this format is in mm, rad and e/GeV, so convert it")

    def _optional(self, name: str, rows: slice, *tails: tuple[int, ...], kinds: str = "fiu") -> np.ndarray | None:
        if not self._has(name):
            return None
        return values_of(self._dataset(name, *((self.count, *tail) for tail in tails), kinds=kinds), rows)

    def _extra(self, name: str, count: int, rows: slice) -> Arrays:
        found = {key: self._dataset(f"{name}/{key}", kinds=ALL_KINDS) for key in self._members(name)}
        for column in found.values():
            if column.shape[:1] != (count,):
                raise InputError(f"{column.name} has shape {column.shape}, where {count} rows are needed")
        return {key: values_of(column, rows) for key, column in found.items()}

    def _surface(self, name: str, count: int, rows: slice) -> Surface:
        if not self._is_group(name):
            raise InputError(f"the group /{name} is missing")

        def has(key: str) -> bool:
            return self._has(f"{name}/{key}")

        def read(key: str, kinds: str = "fiu") -> np.ndarray:
            tail = (3,) * RANKS.get(key, 0)
            found = self._dataset(f"{name}/{key}", tail, (count, *tail), kinds=kinds)
            return values_of(found, rows if found.ndim > len(tail) else ())

        kind, size = read("kind"), np.zeros(())
        for code, key in SIZES.items():
            if (kind == code).any():
                size = np.where(kind == code, read(key), size)
        material: dict[str, Any] = {key: read(key, "SO") for key in ("layer", "volume") if has(key)}
        if has("layer") or has("thickness"):
            material["thickness"] = read("thickness")
        u = read("u") if has("u") or (kind != Kind.line).any() else np.zeros(3)
        try:
            return Surface(kind, read("center"), u, read("v"), size, **material)
        except InputError as error:
            raise InputError(f"/{name}{f', counting from row {rows.start}' if rows.start else ''}: {error}") from error

    def _passing(self, rows: slice) -> PassingColumns:
        return PassingColumns(
            self.ids(rows),
            self._optional("mass", rows, ()),
            self._optional("charge", rows, ()),
            self._extra("extra", self.count, rows),
        )

    def ids(self, rows: slice) -> np.ndarray | None:
        return self._optional("id", rows, (), kinds=ALL_KINDS)

    def geometry_ids(self, rows: slice) -> np.ndarray | None:
        """The surfaces of a navigated result's rows."""
        return self._dataset("geometry_id", (self.count,), kinds="iu")[rows] if self._has("geometry_id") else None

    def edge_distances(self, rows: slice) -> np.ndarray | None:
        return self._optional("edge_distance", rows, ())

    def _facing(self, rows: slice) -> np.ndarray | None:
        return self._optional("facing", rows, ()) if self.angles == "slopes" else None

    def tracks(self, rows: slice, start: Surface | None = None, covariance: bool = True) -> Tracks:
        needed = ("parameters", "surface") if start is None else ("parameters",)
        if missing := [name for name in needed if self.left_out(name)]:
            refuse_left_out(*missing)
        passing = self._passing(rows)
        if self._has("track"):  # a result with several targets per track, read as a new start
            passing.extra.setdefault("track", self._dataset("track", (self.count,))[rows])
        tracks = Tracks(
            self._dataset("parameters")[rows],
            start or self._surface("surface", self.count, rows),
            self._optional("covariance", rows, (self.size, self.size)) if covariance else None,
            **passing._asdict(),
            angles=self.angles,
            facing=self._facing(rows),
        )
        remember_particle(tracks, self._particle)
        return tracks

    @functools.cached_property
    def _particle(self) -> Particle:
        return recorded_particle(self.settings()) if self._has("status") or "staged" in self.file.attrs else MUON

    def settings(self) -> dict[str, Any]:
        return {name: text_of(value) for name, value in self.file.attrs.items() if name not in stamp(FORMAT)}

    def ends(self, rows: slice) -> Ends | None:
        """Where the tracks in `rows` ended, if they were navigated."""
        if "ends" not in self.file:
            return None
        count = len(dataset(self.file, "ends/status", (None,), kinds="iu"))
        shapes = dict.fromkeys(ENDS, (count,)) | {"free_parameters": (count, 7)}
        if "ends/overlaps" not in self.file:
            del shapes["overlaps"]
        return Ends(**{name: dataset(self.file, f"ends/{name}", shape)[rows] for name, shape in shapes.items()})

    def start(self, rows: slice) -> Tracks | None:
        """The tracks that a simulation was given."""
        if not self._is_group("start"):
            return None
        with blaming("/start"):
            tracks = TracksFile(self.file["start"]).tracks(rows)
        remember_particle(tracks, self._particle)
        return tracks

    def result(self, rows: slice, group_rows: slice = slice(None)) -> Result:
        """`group_rows` selects from each further table: the ends, the hits and a simulation's start."""
        arrays = {name: self._optional(name, rows) for name in QUANTITIES if name not in (*NAVIGATED, "volume")}
        if (names := self._optional("volume", rows, (), kinds="SO")) is not None:
            arrays["volume"] = names.astype(object)
        arrays |= {name: self._optional(name, rows, (), kinds="fiub") for name in NAVIGATED}
        result = (self._partial_result if self.is_partial else self._whole_result)(arrays, rows)
        result.ends = self.ends(group_rows)
        if is_simulation(self.file):
            return as_simulation(result, self.file, rows, group_rows, self.start(group_rows))
        return as_fit(result, self.file, rows, group_rows) if is_fit(self.file) else result

    def _whole_result(self, arrays: Mapping[str, Any], rows: slice) -> Result:
        tracks = self.tracks(rows)
        if "extra/track" not in self.file:
            tracks.extra.pop("track", None)
        own = {"parameters": tracks.parameters, "covariance": tracks.covariance}
        return Result({**arrays, **own}, tracks.surface, tracks, self.settings())

    def _partial_result(self, arrays: Mapping[str, Any], rows: slice) -> Result:
        own = {
            "parameters": self._optional("parameters", rows, (self.size,)),
            "covariance": self._optional("covariance", rows, (self.size, self.size)),
            "facing": self._facing(rows),
        }
        surface = None if self.left_out("surface") else self._surface("surface", self.count, rows)
        return partial_result({**arrays, **own}, surface, self._passing(rows), self.settings())

    def target(self, rows: slice, target_rows: slice) -> Surface | Sequences | None:
        """The targets of the tracks in `rows`. With several per track, `target_rows` selects those targets."""
        if self.owners is None:
            return self._surface("target", self.count, rows) if self.has_target else None
        count = len(self.owners)
        owners = self.owners[target_rows].astype(np.int64) - (rows.start or 0)
        return Sequences(
            self._surface("target", count, target_rows), owners, self._extra("target/extra", count, target_rows)
        )


def stored_counts(file: h5py.File, name: str = "status") -> np.ndarray:
    """How many rows of a result have each status; or with "ends/status", how many tracks."""
    status, block = dataset(file, name, (None,), kinds="iu"), 1 << 22
    counts = [
        count_statuses(status[first : first + block].astype(np.uint8)) for first in range(0, len(status) + 1, block)
    ]
    return np.sum([some[: len(Status)] for some in counts], axis=0)


def count_backward(path_length: np.ndarray) -> int:
    return int(np.count_nonzero(path_length < 0))


def stored_backward_legs(file: h5py.File) -> int | None:
    """How many rows of a result have a negative path length, if the file tells."""
    if TracksFile(file).left_out("path_length"):
        return None
    path, block = dataset(file, "path_length", (None,)), 1 << 20
    return sum(count_backward(path[first : first + block]) for first in range(0, len(path), block))


def read_target(path: FilePath) -> Surface | Sequences | None:
    """The targets that a gpuprop.tracks file gives its N tracks, in mm, or None if it has none.

    One target for each track comes as a ``Surface``, shared or of N rows. Several for each come as ``Sequences``.

    >>> tracks = gp.Tracks([[0, 0, 0.3, 1.2, -0.1]], gp.Line())
    >>> gp.write_tracks("to_disc.h5", tracks, gp.Disc((0, 0, 1500), (1, 0, 0), (0, 1, 0)))
    >>> gp.read_target("to_disc.h5").center.tolist()
    [0.0, 0.0, 1500.0]
    """
    with reading(path, FORMAT) as file:
        return TracksFile(file).target(slice(None), slice(None))
