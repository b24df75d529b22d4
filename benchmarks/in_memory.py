"""The whole gp.propagate call, in float64 with covariance, beside ACTS."""

import argparse
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.acts_peer import Acts
from benchmarks.timing import Timer, beside_the_first, call_timer, endcap_sample, medians, paper_sample, print_table
from gpuprop.backends.choose import NAMES, open_backend
from gpuprop.backends.cpu.running import usable_cores
from gpuprop.validation.measures import position_error

CHECKED = 2000  # tracks: ACTS runs on these, and errors are measured on them


@functools.cache
def backends() -> list[str]:
    found = []
    for name in NAMES:
        try:
            found.append(open_backend(name).name)
        except gp.BackendError as error:
            print(f"{name} is not timed: {error}")
    return found


def error_of(tracks: gp.Tracks, target: gp.Surface, **options: object) -> np.ndarray:
    exact = {"tolerance": 1e-11, "precision": "float64", "stepper": "cells", "backend": "auto"}
    return position_error(*(gp.propagate(tracks[:CHECKED], target[:CHECKED], **options | more) for more in ({}, exact)))


def spread(errors: np.ndarray) -> str:
    return f"{np.median(errors):.0e}, {errors.max():.0e}"


def cases(arguments: argparse.Namespace) -> None:
    """ACTS has no material here, so the CsI rows stand beside its rate in vacuum."""

    def rows() -> Iterator[list]:
        for name, sample, field, material in (
            ("constant 2 T", paper_sample, "2T", None),
            ("map", paper_sample, "odd-approx", None),
            ("map + CsI", paper_sample, "odd-approx", "CsI"),
            ("map, 3 m endcap", endcap_sample, "odd-approx", None),
        ):
            tracks, target = sample(200_000 if sample is paper_sample else 30_000)
            options = {"field": gp.load_field(field), "material": material, "radiation": False, "threads": 1}
            acts = Acts(tracks[:CHECKED], target[:CHECKED], options["field"])
            parts = [slice(len(tracks) // (6 if backend == "numpy" else 1)) for backend in backends()]
            timers = [
                call_timer(tracks[p], target[p], backend=b, **options) for b, p in zip(backends(), parts, strict=True)
            ]
            theirs, *ours = medians([acts.seconds_a_track, *timers], arguments.rounds)
            if not material:
                yield [name, "ACTS", 1e6 * theirs, 1.0, spread(acts.errors)]
            for backend, seconds in zip(backends(), ours, strict=True):
                yield [
                    name,
                    backend,
                    1e6 * seconds,
                    theirs / seconds,
                    spread(error_of(tracks, target, backend=backend, **options)),
                ]

    print_table("One thread", ["Case", "", "µs per track", "Times ACTS's rate", "Error in mm: median, worst"], rows())


def batches(arguments: argparse.Namespace) -> None:
    field = gp.load_field("odd-approx")

    def row(label: str, count: int, make_timer: Callable[..., Timer]) -> list:
        tracks, target = paper_sample(count)
        acts, repeats = Acts(tracks[:CHECKED], target[:CHECKED], field), max(1, min(20, 20_000 // count))
        timers = [
            make_timer(tracks, target, repeats, field=field, threads=1),
            functools.partial(acts.seconds_a_track, repeats),
        ]
        ours, theirs = medians(timers, arguments.rounds if count < 10**6 else 3)
        cost = count * ours / theirs if count <= 100 else ""
        return [label, 1e6 * ours, theirs / ours, cost, spread(error_of(tracks, target, field=field))]

    def rows() -> Iterator[list]:
        for count in (1, 10, 100, 1000, 10**4, 10**5, 10**6, 10**7)[: 6 if arguments.quick else None]:
            yield row(f"{count:,}", count, call_timer)
        yield row("1, building its Tracks and Plane", 1, building_timer)

    print_table(
        f"Batches: map, {backends()[0]}, one thread",
        ["Tracks", "µs per track", "Times ACTS's rate", "A call, in ACTS's calls", "Error in mm"],
        rows(),
    )


def building_timer(tracks: gp.Tracks, target: gp.Surface, repeats: int, **options: object) -> Timer:
    """As a Kalman filter calls: with a new track, and a plane that no call has seen. ACTS's objects are not timed."""
    start, end, shifts = tracks.surface[0], target[0], itertools.count()

    def timer() -> float:
        centers = [end.center + 1e-6 * next(shifts) for _ in range(repeats)]
        began = time.perf_counter()
        for center in centers:
            track = gp.Tracks(tracks.parameters, start, tracks.covariance)
            gp.propagate(track, gp.Plane(center, end.u, end.v), **options)
        return (time.perf_counter() - began) / repeats

    return timer


def variations(arguments: argparse.Namespace) -> None:
    tracks, target = paper_sample(200_000)
    small = gp.load_field("odd-approx")
    changes = {
        "as above": {},
        **{
            f"{n} threads": {"threads": n, "backend": "cpu"}
            for n in sorted({2, usable_cores()} - {1})
            if "cpu" in backends()
        },
        "a map of 201 x 201 x 301 nodes": {"field": large_map()},
        "stepper paper": {"stepper": "paper"},
        "float32": {"precision": "float32"},
        "time, added to five parameters": {"time": True},
        "CsI": {"material": "CsI", "radiation": False},
        "CsI, scattering": {"material": "CsI", "radiation": False, "scattering": "highland"},
        "CsI, scattering without straggling": {
            "material": "CsI",
            "radiation": False,
            "scattering": "highland",
            "straggling": False,
        },
    }
    settings = [{"field": small, "threads": 1} | change for change in changes.values()]
    bare = call_timer(gp.Tracks(tracks.parameters, tracks.surface), target, jacobian=False, **settings[0])
    timers = [*(call_timer(tracks, target, **options) for options in settings), bare]
    seconds, rates = beside_the_first(timers, arguments.rounds)
    errors = [spread(error_of(tracks, target, **options)) for options in (*settings, settings[0])]
    rows = zip([*changes, "no Jacobian, no covariance"], 1e6 * seconds, rates, errors, strict=True)
    print_table(
        "Variations on the map in vacuum", ["", "µs per track", "Times the first row's rate", "Error in mm"], rows
    )


def large_map() -> gp.FieldMap:
    """The real ODD map's grid, with the stand-in in its middle and made-up small values around it."""
    axes = [np.arange(-limit, limit + 1, 100.0) for limit in (10_000, 10_000, 15_000)]
    b = np.random.default_rng(0).standard_normal((201, 201, 301, 3), np.float32) * np.float32(0.01)
    b[88:113, 88:113, 118:183] = gp.load_field("odd-approx").b
    return gp.FieldMap(axes, b)


def accuracy(arguments: argparse.Namespace) -> None:
    from gpuprop.plots import new_figure, save_figure

    figure, field = new_figure(10, 4), gp.load_field("odd-approx")
    samples = {"The paper's sample": paper_sample(50_000), "3 m endcap tracks": endcap_sample(10_000)}
    for panel, (title, (tracks, target)) in zip(figure.subplots(1, 2), samples.items(), strict=True):
        acts, tolerances = Acts(tracks[:CHECKED], target[:CHECKED], field), 10.0 ** np.arange(-2, -9, -1)
        for stepper in ("cells", "paper"):
            settings = [{"field": field, "threads": 1, "stepper": stepper, "tolerance": t} for t in tolerances]
            theirs, *ours = 1e6 * medians(
                [acts.seconds_a_track, *(call_timer(tracks, target, **s) for s in settings)], 3
            )
            errors = [np.quantile(error_of(tracks, target, **s), 0.99) for s in settings]
            panel.loglog(ours, errors, "o-", label=f"{stepper}, tolerance 1e-2 to 1e-8")
            panel.plot(ours[2], errors[2], "ko", markersize=11, fillstyle="none")
        panel.plot(theirs, np.quantile(acts.errors, 0.99), "r*", markersize=12, label="ACTS")
        panel.set(title=f"{title} (ringed: 1e-4)", xlabel="µs per track", ylabel="position error, 99th percentile (mm)")
        panel.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20], map(str, ticks))
        panel.minorticks_off()
        panel.legend(loc="best", fontsize=8)
    path = Path(arguments.folder) / "error_against_time.png"
    save_figure(figure, path, overwrite=True)
    print(f"\nError against time: {path}")
