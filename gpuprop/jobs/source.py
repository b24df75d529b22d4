"""Where a job's tracks start and where they go, and the conversion of inputs to HDF5."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from gpuprop.detector.detector import Detector
from gpuprop.errors import InputError
from gpuprop.io.detectors.hits import Hits
from gpuprop.io.detectors.ids import geometry_ids
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hdf5.layout import write_whole
from gpuprop.io.surface_names import as_surface, split_name
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tracks.hdf5 import attributes_of, file_arrays, surface_arrays
from gpuprop.io.tracks.read import refuse_table_options, track_blocks
from gpuprop.io.tracks.table import TableOptions
from gpuprop.sequences import Target
from gpuprop.surfaces import Line, Surface
from gpuprop.surfaces.surface import own_materials
from gpuprop.tracks import Tracks


def by_id_column(given: Any) -> dict[str, Any] | None:
    """For a bare "geometry_id", which takes each row's own surface, its material keywords. Otherwise None."""
    if isinstance(given, str):
        kind, bare, named, material = split_name(given)
        if kind == "geometry_id" and not bare and not named:
            return material
    return None


def digest(surfaces: list[Surface]) -> str:
    arrays = [array for surface in surfaces for array in surface_arrays(surface, "target").values()]
    materials = [own_materials(surface) for surface in surfaces]
    return xxhash.xxh3_64_hexdigest(repr(([np.asarray(a).tolist() for a in arrays], materials)).encode())


@dataclasses.dataclass
class TrackSource:
    table: TableOptions
    targets: list[Surface]  # for all tracks, in turn; none where each track has its own
    detector: Detector | None
    hits: FilePath | None
    starts_on_modules: bool
    module_material: dict[str, Any] | None  # set where the targets come from a geometry_id column

    @classmethod
    def resolve(
        cls, to: Any, from_: Any, detector: Detector | None, hits: FilePath | None, table: TableOptions
    ) -> "TrackSource":
        listed = [] if to is None else list(to) if isinstance(to, list | tuple) else [to]
        starts_on_modules = by_id_column(from_) is not None
        by_column = [material for item in listed if (material := by_id_column(item)) is not None]
        if not listed and (hits is not None or (detector is not None and not starts_on_modules)):
            by_column = [{}]
        if (by_column or starts_on_modules) and detector is None:
            raise InputError("surfaces named by geometry_id need a `detector`, such as ACTS's detectors.csv")
        if (by_column and len(listed) > 1) or (hits is not None and not by_column):
            raise InputError("targets from a geometry_id column or from `hits` cannot be joined by other targets")
        start = Line() if starts_on_modules else None if from_ is None else as_surface(from_, detector)
        targets = [] if by_column else [as_surface(item, detector) for item in listed]
        if any(surface is not None and surface.count is not None for surface in (start, *targets)):
            raise InputError("`to` and `from` take one surface for all tracks; put each track's own in the tracks file")
        material = by_column[0] if by_column else None
        detector = detector if by_column or starts_on_modules else None
        return cls(dataclasses.replace(table, start=start), targets, detector, hits, starts_on_modules, material)

    @classmethod
    def for_navigation(
        cls, from_: Any, detector: Detector, hits: FilePath | None, table: TableOptions
    ) -> "TrackSource":
        """The only targets are those of the `hits`. Each track may start on the module that its geometry_id names."""
        if hits is not None:
            return cls.resolve("geometry_id", from_, detector, hits, table)
        return dataclasses.replace(cls.resolve("curvilinear", from_, detector, None, table), targets=[])

    def fingerprint(self) -> dict[str, Any]:
        table = {name: value for name, value in vars(self.table).items() if name != "start"}
        return {
            "the targets": [digest(self.targets), self.module_material],
            "the start surface": [digest([self.table.start] if self.table.start else []), self.starts_on_modules],
            **{name: dict(value) if name in ("columns", "units") else value for name, value in table.items()},
        }

    def convert(self, path: FilePath, stem: Path) -> list[FilePath]:
        """An input as gpuprop.tracks files, whose rows can be counted and sliced: itself, or one for each block."""
        if is_own_file(path):
            with blaming(path):
                refuse_table_options(self.table)
            if self.detector is None:
                return [path]
        hits, parts = None if self.hits is None else Hits(self.hits), []
        for number, tracks in enumerate(track_blocks(path, self.table)):
            with blaming(path):
                if self.detector is not None and self.starts_on_modules:
                    tracks.surface = self.detector.surfaces(geometry_ids(tracks))
                arrays = file_arrays(tracks, self._own_targets(tracks, hits))
            if (tracks.surface.layer != "").any():  # for start_layer
                arrays |= {f"surface/{name}": getattr(tracks.surface, name) for name in ("layer", "thickness")}
            parts.append(stem.with_name(f"{stem.name}-{number}.h5"))
            write_whole(parts[-1], arrays, attributes_of(tracks))
        if hits:
            hits.report()
        return list(parts)

    def _own_targets(self, tracks: Tracks, hits: Hits | None) -> Target | None:
        if self.detector is None or self.module_material is None:
            return None
        if hits is not None:
            return hits.targets(tracks, self.detector, **self.module_material)
        return self.detector.surfaces(geometry_ids(tracks), **self.module_material)
