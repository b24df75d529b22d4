"""Batched propagation of charged-particle tracks, with their Jacobians and covariances."""

import importlib
from typing import TYPE_CHECKING, Any

from gpuprop.errors import BackendError, GpupropError, GpupropWarning, InputError
from gpuprop.status import Status
from gpuprop.version import __version__

if TYPE_CHECKING:
    from gpuprop.calls import align, fit, navigate, propagate, resolution, simulate
    from gpuprop.detector.detector import Detector
    from gpuprop.fields import FieldMap
    from gpuprop.io.detectors.read import read_detector
    from gpuprop.io.fields.load import load_field
    from gpuprop.io.hits.read import read_hits
    from gpuprop.io.tracks.hdf5 import read_target, write_tracks
    from gpuprop.io.tracks.read import read_tracks
    from gpuprop.jobs.alignment import align_file
    from gpuprop.jobs.fitting import fit_file
    from gpuprop.jobs.navigation import navigate_file
    from gpuprop.jobs.propagation import propagate_file
    from gpuprop.jobs.simulation import simulate_file
    from gpuprop.materials.material import Material
    from gpuprop.materials.particles import Particle
    from gpuprop.result import Result
    from gpuprop.sequences import Sequences
    from gpuprop.surfaces import ConeSurface, Curvilinear, Cylinder, Disc, Line, PathLength, Plane, Point, Surface
    from gpuprop.tracks import Tracks
    from gpuprop.volumes.simple import Box, Cone, Tube

# Each is imported when first used, so that the command line starts at once.
_HOMES = {
    "ConeSurface": "surfaces",
    "Detector": "detector.detector",
    "FieldMap": "fields",
    "Material": "materials.material",
    "Particle": "materials.particles",
    "Result": "result",
    "Sequences": "sequences",
    "Tracks": "tracks",
    "align": "calls",
    "align_file": "jobs.alignment",
    "fit": "calls",
    "resolution": "calls",
    "simulate": "calls",
    "fit_file": "jobs.fitting",
    "load_field": "io.fields.load",
    "navigate": "calls",
    "navigate_file": "jobs.navigation",
    "propagate": "calls",
    "propagate_file": "jobs.propagation",
    "read_detector": "io.detectors.read",
    "read_hits": "io.hits.read",
    "read_target": "io.tracks.hdf5",
    "read_tracks": "io.tracks.read",
    "simulate_file": "jobs.simulation",
    "write_tracks": "io.tracks.hdf5",
    **dict.fromkeys(("Curvilinear", "Cylinder", "Disc", "Line", "PathLength", "Plane", "Point", "Surface"), "surfaces"),
    **dict.fromkeys(("Box", "Cone", "Tube"), "volumes.simple"),
}

__all__ = [
    "BackendError",
    "Box",
    "Cone",
    "ConeSurface",
    "Curvilinear",
    "Cylinder",
    "Detector",
    "Disc",
    "FieldMap",
    "GpupropError",
    "GpupropWarning",
    "InputError",
    "Line",
    "Material",
    "Particle",
    "PathLength",
    "Plane",
    "Point",
    "Result",
    "Sequences",
    "Status",
    "Surface",
    "Tracks",
    "Tube",
    "__version__",
    "align",
    "align_file",
    "fit",
    "fit_file",
    "load_field",
    "navigate",
    "navigate_file",
    "propagate",
    "propagate_file",
    "read_detector",
    "read_hits",
    "read_target",
    "read_tracks",
    "resolution",
    "simulate",
    "simulate_file",
    "write_tracks",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuprop' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"gpuprop.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
