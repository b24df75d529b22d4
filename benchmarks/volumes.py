"""gp.navigate beside Geant4's navigator, in GDML files."""

import argparse
import functools
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.timing import medians, print_table

# The timer loops over boundaries in Python. The same loop in C++ was this much faster.
CPP_OVER_TIMER = {"simple_cms": 2.2, "emphatic": 5.9, "lhcb_calorimeters": 4.9}
REPEATS = 25  # of a file's 200 tracks in one call


def _field(folder: Path) -> list[float]:
    return json.loads((folder / "about.json").read_text())["field_tesla"]


def _geant4_seconds(timer: Path, folder: Path) -> float:
    """Geant4 keeps its geometry in global stores, so each file needs a process."""
    files = [next(folder.glob("*.gdml")), folder / "charged-tracks.csv.gz"]
    command = [sys.executable, timer, *files, "--field", ",".join(map(str, _field(folder)))]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(output.split()[-1]) / CPP_OVER_TIMER[folder.name]


def navigations(folder: Path) -> tuple[Callable[..., gp.Result], ...]:
    """The call with a row at each face, and that with one row for each track."""
    table = np.tile(np.loadtxt(folder / "charged-tracks.csv.gz", delimiter=",", skiprows=1), (REPEATS, 1))
    # Equal tracks would run side by side, and flatter the processor's prediction of branches.
    momenta = (
        table[:, 4:7]
        + 2e-3 * np.random.default_rng(0).normal(size=(len(table), 3)) * abs(table[:, 4:7]).max(1)[:, None]
    )
    tracks = gp.Tracks.from_momentum(table[:, 1:4], momenta, charge=table[:, 7], covariance=1e-6 * np.eye(5))
    detector = gp.read_detector(next(folder.glob("*.gdml")), sensitive=[])
    options = {"field": _field(folder), "scattering": "highland", "path_limit": table[0, 8], "backend": "cpu"}
    navigate = functools.partial(gp.navigate, tracks, detector, **options, threads=1)
    rows = navigate(rows="all")
    to_the_last_face = gp.PathLength(np.bincount(rows.track, rows.path_length, len(tracks)))
    return functools.partial(navigate, rows="all"), functools.partial(navigate, to=to_the_last_face)


def _seconds(call: Callable[[], gp.Result]) -> float:
    began = time.process_time()
    result = call()
    return (time.process_time() - began) / len(result.ends)


def _row(timer: Path, folder: Path, rounds: int) -> list[object]:
    calls = navigations(folder)
    timers = [functools.partial(_geant4_seconds, timer, folder), *(functools.partial(_seconds, call) for call in calls)]
    theirs, *ours = medians(timers, rounds)
    return [folder.name, round(calls[0]().ends.crossings.mean()), 1e6 * theirs, *(theirs / each for each in ours)]


def volumes(arguments: argparse.Namespace) -> None:
    timer, files = Path(arguments.geant4_timer), Path(arguments.detectors).parent / "gdml"
    if not (timer.is_file() and files.is_dir()):
        print(f"\nVolumes are not timed: they need {timer} and {files}. See --geant4-timer and --detectors.")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GpupropWarning)  # of overlaps, and of muons that would radiate
        rows = [_row(timer, files / name, arguments.rounds) for name in CPP_OVER_TIMER]
    header = ["File", "Faces per track", "Geant4 in C++, µs", "Times its rate, a row at each face", "With one row"]
    print_table("Volumes, with Jacobians and noise, one thread", header, rows)
