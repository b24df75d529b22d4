"""Reads the name of a case from each line, runs it once, and prints its seconds for each track.

With a case's name as its argument, it prints the peak memory of one call and the size of its result, in bytes.
It uses only what the first release had, since it runs on that too.
"""

import dataclasses
import functools
import inspect
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpuprop as gp
from gpuprop.surfaces import Kind
from gpuprop.validation.sample import two_frames

Case = tuple[gp.Tracks, object, dict]
ORIGIN, Z = (0, 0, 0), (0, 0, 1)
RADII = np.array([34.0, 70, 116, 172, 260, 360, 500, 660, 820, 1020])
SILICON = gp.Material("silicon", 0.49848, 2.329, 173.0, 0.1492, 3.2546, 0.2015, 2.8716, 4.4355, 0.14, 93.7)
FIT = {"field": "2T", "scattering": "highland"}
# These cases also run on releases that lack the keyword.
BETHE = {"radiation": False} if "radiation" in inspect.signature(gp.propagate).parameters else {}
QUANTITIES = ("parameters", "covariance", "jacobian", "noise", "free_parameters", "path_length", "steps", "status")


def one_leg(**options: object) -> Case:
    return *two_frames(np.random.default_rng(0), 30_000), {"field": "odd-approx"} | options


def from_the_beam(count: int) -> gp.Tracks:
    """Muons of 1 to 10 GeV transverse momentum, within a unit of rapidity from the middle."""
    rng = np.random.default_rng(0)
    phi, theta = rng.uniform(-np.pi, np.pi, count), 2 * np.arctan(np.exp(rng.uniform(-1, 1, count)))
    qop = rng.choice([-1, 1], count) * np.sin(theta) / rng.uniform(1, 10, count)
    parameters = np.column_stack([rng.normal(0, 0.02, count), rng.normal(0, 50, count), phi, theta, qop])
    return gp.Tracks(parameters, gp.Line(), np.tile(1e-6 * np.eye(5), (count, 1, 1)))


def ten_layers(count: int = 10_000) -> Case:
    return from_the_beam(count), [gp.Cylinder(ORIGIN, Z, r, layer="Si", thickness=1.0) for r in RADII], FIT


def own_layers(materials: int = 1, mixed: bool = False, by_name: bool = False, count: int = 10_000) -> Case:
    """Each track has its own ten layers. Mixed ones are cylinders, and planes and discs that touch them at the track.

    The materials differ slightly in density. They lie on the surfaces, or are named there and given to the call.
    """
    tracks, cylinders, _ = ten_layers(count)
    rng, rows = np.random.default_rng(1), count * len(RADII)
    kind, center, size = np.full(rows, Kind.cylinder), np.zeros((rows, 3)), np.tile(RADII, count)
    u, v = np.tile([1.0, 0, 0], (rows, 1)), np.tile([0.0, 0, 1], (rows, 1))
    if mixed:
        kind = rng.choice([Kind.cylinder, Kind.plane, Kind.disc], rows)
        flat = kind != Kind.cylinder
        points = gp.propagate(tracks, cylinders, field="2T", jacobian=False).free_parameters[flat, :3]
        u[flat] = np.cross(Z, points) / size[flat, None]
        center[flat], size[flat] = points - 20 * u[flat], 0.0  # a disc's centre is singular
    made = [dataclasses.replace(SILICON, name=f"silicon{i}", density=2.329 + 1e-6 * i) for i in range(materials)]
    layer = [made[i].name if by_name else made[i] for i in rng.permutation(rows) % materials]
    surfaces = gp.Surface(kind, center, u, v, size, layer=layer, thickness=1.0)
    options = FIT | ({"materials": {material.name: material for material in made}} if by_name else {})
    return tracks, gp.Sequences(surfaces, np.arange(count).repeat(len(RADII))), options


CASES: dict[str, Callable[[], Case]] = {
    "constant 2 T": functools.partial(one_leg, field="2T"),
    "map": one_leg,
    "map + CsI": functools.partial(one_leg, material="CsI", **BETHE),
    "map, stepper paper": functools.partial(one_leg, stepper="paper"),
    "ten layers": ten_layers,
    "ten layers, one track": functools.partial(ten_layers, 1),
    "ten layers, 100,000 tracks": functools.partial(ten_layers, 100_000),
    "one material, one kind": own_layers,
    "10,000 materials as objects, three kinds": functools.partial(own_layers, 10_000, mixed=True),
    "10,000 materials by name, three kinds": functools.partial(own_layers, 10_000, mixed=True, by_name=True),
}


def resident_bytes(name: str) -> int:
    """Linux's count of the process's memory: VmRSS is the present one, and VmHWM the peak."""
    return 1024 * int(re.search(rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text())[1])


def measure_memory(case: Case) -> tuple[int, int]:
    """How far one call raises the process's memory at its peak, and the size of the arrays that it returns."""
    tracks, target, options = case
    gp.propagate(*ten_layers(10)[:2], backend="cpu", threads=1, **FIT)  # loads the kernels
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_bytes("VmRSS")
    result = gp.propagate(tracks, target, backend="cpu", threads=1, **options)
    return resident_bytes("VmHWM") - before, sum(getattr(result, name).nbytes for name in (*QUANTITIES, "track"))


def main() -> None:
    if sys.argv[1:]:
        print(*measure_memory(CASES[sys.argv[1]]()))
        return
    build = functools.cache(lambda name: CASES[name]())
    for line in sys.stdin:
        tracks, target, options = build(line.strip())
        began = time.perf_counter()
        gp.propagate(tracks, target, backend="cpu", threads=1, **options)
        print((time.perf_counter() - began) / len(tracks), flush=True)


if __name__ == "__main__":
    main()
