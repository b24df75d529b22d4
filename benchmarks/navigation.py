"""gp.navigate beside ACTS's navigation, its cost against the number of modules, and the time to read a detector."""

import argparse
import functools
import tempfile
import time
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.timing import Timer, medians, print_table
from benchmarks.workloads import RADII

TESLA = 2.0
OPTIONS = {"field": (0, 0, TESLA), "scattering": "highland", "radiation": False, "backend": "cpu", "threads": 1}
GENERIC_MAP, GENERIC_CSV = "generic/material-map.json.gz", "generic/detectors.csv.gz"
TOY = "detray_toy/toy_detector_geometry.json.gz", "detray_toy/toy_detector_homogeneous_material.json.gz"


def navigation(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.detectors)
    absent = [name for name in (GENERIC_MAP, GENERIC_CSV, *TOY) if not (folder / name).is_file()]
    if absent:
        print(f"\nACTS's and detray's detectors are not timed: {folder} lacks {', '.join(absent)}. See --detectors.")
    else:
        beside_acts(folder, arguments)
        reading(folder, arguments)
    more_modules(arguments)


def muons(count: int, eta: float = 3.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions in a collider's beam spot, momenta of 0.5 to 10 GeV across the beam, and charges."""
    rng = np.random.default_rng(0)
    phi, slope = rng.uniform(-np.pi, np.pi, count), np.sinh(rng.uniform(-eta, eta, count))
    momentum = np.column_stack([np.cos(phi), np.sin(phi), slope]) * rng.uniform(0.5, 10, (count, 1))
    return rng.normal(size=(count, 3)) * [0.0125, 0.0125, 50], momentum, rng.choice([-1, 1], count)


def as_tracks(sample: tuple[np.ndarray, ...]) -> gp.Tracks:
    covariance = np.diag([1e-4, 1e-4, 1e-8, 1e-8, 1e-8])
    return gp.Tracks.from_momentum(*sample, covariance=np.tile(covariance, (len(sample[0]), 1, 1)))


def navigation_timer(tracks: gp.Tracks, detector: "gp.Detector", **changes: object) -> Timer:
    """The whole call, by the clock that ACTS is timed with."""

    def timer() -> float:
        began = time.process_time()
        gp.navigate(tracks, detector, **OPTIONS | changes)
        return (time.process_time() - began) / len(tracks)

    return timer


def rows_a_track(tracks: gp.Tracks, detector: "gp.Detector") -> float:
    result = gp.navigate(tracks, detector, **OPTIONS)
    if not (result.ok.all() and all(np.isfinite(m).all() for m in (result.covariance, result.jacobian, result.noise))):
        raise RuntimeError(f"a run that fails is not worth timing: {result}")
    return len(result) / len(tracks)


def beside_acts(folder: Path, arguments: argparse.Namespace) -> None:
    from benchmarks.acts_navigation import GenericDetector  # acts.examples takes a while to load

    sample = muons(5000)
    tracks = as_tracks(sample)
    detectors = {
        "ACTS's generic detector": gp.read_detector(folder / GENERIC_MAP),
        "detray's toy detector": gp.read_detector(folder / TOY[0], material_file=folder / TOY[1]),
    }
    with tempfile.TemporaryDirectory() as scratch:
        peer = GenericDetector(folder / GENERIC_MAP, sample, TESLA, Path(scratch))
        timers = [navigation_timer(tracks, detector) for detector in detectors.values()]
        generic = detectors["ACTS's generic detector"]
        timers.append(navigation_timer(gp.Tracks.from_momentum(*sample), generic, scattering="none", jacobian=False))
        detectors["the generic detector, without derivatives"] = generic
        theirs, *ours = medians([peer.seconds_a_track, *timers], arguments.rounds)
    rows = [["ACTS's generic detector", "ACTS", "", 1e6 * theirs, 1.0]]
    for (name, detector), seconds in zip(detectors.items(), ours, strict=True):
        rows.append([name, "cpu", rows_a_track(tracks, detector), 1e6 * seconds, theirs / seconds])
    header = ["Detector", "", "Rows per track", "µs per track", "Times ACTS's rate in its generic detector"]
    print_table("Navigation, one thread", header, rows)


def seconds_to_be_ready(path: Path, **material: object) -> float:
    """The index is built on first use, so one track is navigated too."""
    track, began = as_tracks(muons(1)), time.perf_counter()
    gp.navigate(track, gp.read_detector(path, **material), **OPTIONS)
    return time.perf_counter() - began


def reading(folder: Path, arguments: argparse.Namespace) -> None:
    names = {GENERIC_MAP: {}, GENERIC_CSV: {"layer": "Si", "thickness": 0.3}}
    timers = [functools.partial(seconds_to_be_ready, folder / name, **material) for name, material in names.items()]
    rows = zip(names, medians(timers, min(arguments.rounds, 3)), strict=True)
    print_table("Reading and indexing 18,728 modules", ["File", "Seconds"], rows)


def barrel(modules: int) -> tuple["gp.Detector", int]:
    """Ten layers of tilted modules that overlap, and how many there are. More modules are smaller ones."""
    around = round(np.sqrt(2 * modules / len(RADII)))
    along = round(modules / len(RADII) / around)
    phi = np.repeat(2 * np.pi * np.arange(around) / around, along)
    place = np.tile(np.arange(along), around)
    layers = []
    for radius in RADII:
        width, length = 2 * np.pi * radius / around, (3 * radius + 300) / along
        r = radius + 0.5 * (place % 2)
        center = np.column_stack([r * np.cos(phi), r * np.sin(phi), (place - (along - 1) / 2) * length])
        u = np.column_stack([-np.sin(phi + 0.14), np.cos(phi + 0.14), 0 * phi])
        bounds = (-0.55 * width, 0.55 * width, -0.52 * length, 0.52 * length)
        layers.append(gp.Plane(center, u, (0, 0, 1), bounds=bounds, layer="Si", thickness=0.3))
    return gp.Detector(layers), len(RADII) * around * along


def more_modules(arguments: argparse.Namespace) -> None:
    tracks = as_tracks(muons(5000, eta=1.0))
    detectors, counts = zip(*map(barrel, [1900, 19_000, 190_000][: 2 if arguments.quick else 3]), strict=True)
    crossings = np.array([rows_a_track(tracks, detector) for detector in detectors])
    cost = medians([navigation_timer(tracks, detector) for detector in detectors], arguments.rounds) / crossings
    rows = zip([f"{count:,}" for count in counts], crossings, 1e6 * cost, ["", *cost[1:] / cost[:-1]], strict=True)
    header = ["Modules", "Crossings per track", "µs per crossing", "Times the cost in the row above"]
    print_table("The same barrel with ever smaller modules, one thread", header, rows)
