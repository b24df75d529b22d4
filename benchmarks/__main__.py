import argparse
import importlib.metadata
from pathlib import Path

from benchmarks import (
    copies,
    cubic,
    derivatives,
    files,
    fitting,
    in_memory,
    legs,
    navigation,
    release,
    simulation,
    threads,
    volumes,
    warps,
)
from gpuprop.backends.choose import open_backend

PARTS = {
    "cases": in_memory.cases,
    "batches": in_memory.batches,
    "variations": in_memory.variations,
    "accuracy": in_memory.accuracy,
    "release": release.beside_release,
    "legs": legs.many_legs,
    "navigation": navigation.navigation,
    "derivatives": derivatives.derivatives,
    "fit": fitting.fitting,
    "simulation": simulation.simulation,
    "volumes": volumes.volumes,
    "threads": threads.two_threads,
    "cubic": cubic.cubic,
    "warps": warps.lane_use,
    "copies": copies.host_work,
    "start": files.start_up,
    "files": files.file_to_file,
    "cluster": files.cluster,
}

parser = argparse.ArgumentParser("scripts/bench", description="A full run needs 14 GB of memory and 30 GB of disk.")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
parser.add_argument("--quick", action="store_true", help="leave out the largest sizes")
parser.add_argument("--rounds", type=int, default=9, help="whose median is taken (default: 9)")
parser.add_argument("--folder", default="out", help="for the plot and temporary files (default: out)")
parser.add_argument(
    "--detectors",
    default=Path(__file__).parents[2] / "shared/data/detectors",
    metavar="FOLDER",
    help="holds generic/ and detray_toy/, the detectors of ACTS and detray, which are left out if it does not",
)
parser.add_argument(
    "--geant4-timer",
    default=Path(__file__).parents[2] / "shared/geant4_timer.py",
    metavar="FILE",
    help="prints Geant4's seconds per track for a GDML file, its tracks and --field; the files are in FOLDER/../gdml",
)
arguments = parser.parse_args()
if set(arguments.parts) - PARTS.keys():
    parser.error(f"the parts are {', '.join(PARTS)}")
Path(arguments.folder).mkdir(parents=True, exist_ok=True)
described = "; ".join(open_backend(name).describe() for name in in_memory.backends())
print(f"ACTS {importlib.metadata.version('pyacts')}; {described}")
for part in arguments.parts or PARTS:
    PARTS[part](arguments)
