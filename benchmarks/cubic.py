"""What cubic interpolation costs, and what it gains."""

import argparse

import numpy as np

import gpuprop as gp
from benchmarks.timing import call_timer, medians, paper_sample, print_table
from tests.fields import analytic
from tests.helpers import at_x

OPTIONS = {"backend": "cpu", "threads": 1}


def cubic(arguments: argparse.Namespace) -> None:
    cost(arguments)
    gain()


def cost(arguments: argparse.Namespace) -> None:
    (tracks, target), odd = paper_sample(50_000), gp.load_field("odd-approx")
    fields = {
        "odd-approx, linear": odd,
        "odd-approx": gp.FieldMap(odd.axes, odd.b, interpolation="cubic"),
        **{f"rz, {h} mm": analytic.ring_solenoid(h, interpolation="cubic") for h in (100, 10)},
        **{f"xyz, {h} mm": analytic.mapped(analytic.solenoid, (600,) * 3, h, interpolation="cubic") for h in (100, 10)},
    }
    seconds = medians([call_timer(tracks, target, field=f, **OPTIONS) for f in fields.values()], arguments.rounds)
    ratios = [seconds[i] / seconds[i - 1] if i % 2 else "" for i in range(len(seconds))]
    rows = zip(fields, 1e6 * seconds, ratios, strict=True)
    print_table("Cubic interpolation, one thread", ["Map", "µs per track", "Times the row above"], rows)


def gain() -> None:
    rng, rows = np.random.default_rng(0), []
    beam = rng.uniform([-50, -50, -0.02, 1.55, -0.4], [50, 50, 0.02, 1.59, 0.4], (60, 5))
    cone = rng.uniform([-50, -50, -0.3, 0.5, -0.5], [50, 50, 0.3, 2.6, 0.5], (60, 5))
    for exact, half_sizes, spacings, parameters, stops in (
        (analytic.dipole, (1500, 200, 700), (100, 50, 25), beam, (-1400, 1400)),
        (analytic.solenoid, (1600, 1600, 3200), (200, 100), cone, (0, 900)),
    ):
        reference, tracks = analytic.with_jacobian(exact, parameters, stops), gp.Tracks(parameters, at_x(stops[0]))
        for spacing in spacings:
            field, row = analytic.mapped(exact, half_sizes, spacing), [exact.__name__, str(spacing)]
            for field.interpolation in ("linear", "cubic"):
                row += [*analytic.errors(gp.propagate(tracks, at_x(stops[1]), field=field, **OPTIONS), reference)]
            rows.append(row)
    header = ["Field", "Grid, mm", "Linear: mm", "Jacobian", "Cubic: mm", "Jacobian"]
    print_table("The worst of 60 tracks, against the analytic field", header, rows)
