"""gp.navigate beside Geant4's navigator, in GDML files."""

import argparse
import functools
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.timing import medians, print_table

# The timer loops over boundaries in Python. The same loop in C++ was this much faster.
CPP_OVER_TIMER = {"simple_cms": 2.2, "emphatic": 5.9, "lhcb_calorimeters": 4.9}
REPEATS = 5  # of a file's 200 tracks in one call


def _geant4_seconds(timer: Path, folder: Path, field: list[float]) -> float:
    """Geant4 keeps its geometry in global stores, so each file needs a process."""
    files = [next(folder.glob("*.gdml")), folder / "charged-tracks.csv.gz"]
    command = [sys.executable, timer, *files, "--field", ",".join(map(str, field))]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(output.split()[-1]) / CPP_OVER_TIMER[folder.name]


def _row(timer: Path, folder: Path, rounds: int) -> list[object]:
    field = json.loads((folder / "about.json").read_text())["field_tesla"]
    table = np.tile(np.loadtxt(folder / "charged-tracks.csv.gz", delimiter=",", skiprows=1), (REPEATS, 1))
    tracks = gp.Tracks.from_momentum(table[:, 1:4], table[:, 4:7], charge=table[:, 7], covariance=1e-6 * np.eye(5))
    detector = gp.read_detector(next(folder.glob("*.gdml")), sensitive=[])
    options = {"field": field, "scattering": "highland", "path_limit": table[0, 8], "backend": "cpu", "threads": 1}

    def seconds(**more: object) -> float:
        began = time.process_time()
        gp.navigate(tracks, detector, **options, **more)
        return (time.process_time() - began) / len(tracks)

    # The last row of each track, so that the second case goes as far as the first.
    rows = gp.navigate(tracks, detector, rows="all", **options)
    lengths = np.bincount(rows.track, rows.path_length, len(tracks))
    cases = [{"rows": "all"}, {"to": gp.PathLength(lengths)}]
    timers = [
        functools.partial(_geant4_seconds, timer, folder, field),
        *(functools.partial(seconds, **c) for c in cases),
    ]
    theirs, *ours = medians(timers, rounds)
    return [folder.name, len(rows) // len(tracks), 1e6 * theirs, *(theirs / each for each in ours)]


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
