"""What the derivatives by the field, the energy loss and the alignment add to a call."""

import argparse
import functools
from collections.abc import Callable

import numpy as np

import gpuprop as gp
from benchmarks.navigation import as_tracks, muons, navigation_timer
from benchmarks.timing import Timer, beside_the_first, call_timer, paper_sample, print_table
from benchmarks.workloads import RADII

OPTIONS = {"backend": "cpu", "threads": 1, "radiation": False}
NAMES = ("field", "energy_loss", "alignment")


def cases(count: int) -> dict[str, tuple[Callable[..., Timer], int]]:
    """For each, what makes a timer from `derivatives=`, and the number of the field's parts."""
    odd, legs = gp.load_field("odd-approx"), functools.partial(call_timer, *paper_sample(count), **OPTIONS)
    half = gp.FieldMap(odd.axes, odd.b / 2)
    bounds = (-np.inf, np.inf, -1500, 1500)
    layers = gp.Cylinder((0, 0, 0), (0, 0, 1), RADII, bounds=bounds, layer="Si", thickness=1.0)
    detector = gp.Detector(layers, sensitive=np.arange(len(RADII)) % 2 == 1)
    return {
        "constant 2 T": (functools.partial(legs, field="2T"), 1),
        "map": (functools.partial(legs, field=odd), 1),
        "map + CsI": (functools.partial(legs, field=odd, material="CsI"), 1),
        "two maps": (functools.partial(legs, field=half + half.placed(offset=(0, 0, 300))), 2),
        "navigation, ten layers": (functools.partial(navigation_timer, as_tracks(muons(count // 5, 1.0)), detector), 1),
    }


def derivatives(arguments: argparse.Namespace) -> None:
    rows = []
    for name, (timer, parts) in cases(10_000 if arguments.quick else 50_000).items():
        timers = [timer(derivatives=asked) for asked in [(), *((each,) for each in NAMES), NAMES]]
        seconds, rates = beside_the_first(timers, arguments.rounds)
        added = (1 / rates[1:] - 1) / [parts, 1, 1, 1]
        rows.append([name, 1e6 * seconds[0], *(f"{share:+.0%}" for share in added)])
    header = ["Case", "µs per track without", "Each part of the field", "Energy loss", "Alignment", "All"]
    print_table("What the other derivatives add to a call, one thread", header, rows)
