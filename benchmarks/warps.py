"""The share of a warp's lanes that have work. It is counted, not timed, and needs no GPU."""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import gpuprop as gp
from benchmarks.mock import on_mock
from benchmarks.replay import WARP, Issued, one_track_a_thread, refilled
from benchmarks.timing import print_table
from benchmarks.workloads import ORIGIN, Case, Z, ten_layers
from gpuprop.backends.cuda.backend import largest_chunk
from gpuprop.validation.sample import particle_gun, two_frames
from tests import mock_gpu
from tests.mock_gpu.counts import Counts, counted

# Multiprocessors, and the warps of the default kernel that the registers and shared memory of each can hold.
CARDS = {"T4": (40, 2), "A100": (108, 8), "RTX 4090": (128, 4), "H100": (132, 8)}
DRAWN = 64_000  # tracks that are carried; larger calls draw from their steps at random
SMALLER_CALLS = (32_768, 131_072, 400_000)  # legs, on the A100
ON_MOCK = 640  # tracks


def soft(count: int, momentum: tuple[float, float]) -> Case:
    tracks = particle_gun(np.random.default_rng(0), count, momentum, eta=(-1, 1))
    return tracks, gp.Cylinder(ORIGIN, Z, 1000.0), {"field": "odd-approx"}


SAMPLES: dict[str, Callable[[int], Case]] = {
    "the paper's": lambda count: (*two_frames(np.random.default_rng(0), count), {"field": "odd-approx"}),
    "0.2 to 5 GeV, to r = 1 m": lambda count: soft(count, (0.2, 5)),
    "0.1 to 1 GeV, to r = 1 m": lambda count: soft(count, (0.1, 1)),
    "ten layers": ten_layers,
}


class Sample(NamedTuple):
    steps: np.ndarray  # a row of legs for each track
    qop: np.ndarray

    def drawn(self, legs: int) -> "Sample":
        rows = np.random.default_rng(1).integers(len(self.qop), size=legs // self.steps.shape[1])
        return Sample(self.steps[rows], self.qop[rows])

    def shares(self, issued: Issued, turn: float | None) -> list[str]:
        """Of the steps alone, and with a leg's beginning and end together weighing `turn` steps."""

        def share(weight: float) -> str:
            offered = WARP * (issued.steps + weight * (issued.beginnings + issued.ends) / 2)
            return f"{(self.steps.sum() + weight * self.steps.size) / offered:.0%}"

        return [share(0), "" if turn is None else share(turn)]


def carried(case: Case, backend: str) -> Sample:
    tracks, target, options = case
    with warnings.catch_warnings(action="ignore", category=gp.GpupropWarning):
        steps = gp.propagate(tracks, target, backend=backend, **options).steps
    return Sample(np.maximum(steps, 1).reshape(len(tracks), -1), tracks.parameters[:, 4])


def lane_use(arguments: argparse.Namespace) -> None:
    measured = on_mock("benchmarks.warps") or {}
    turns = {name: row["turn"] for name, row in measured.items()}
    rows = (
        [name, *row]
        for name, case in SAMPLES.items()
        for row in replayed(carried(case(DRAWN), "cpu"), turns.get(name), arguments.quick)
    )
    print_table("Lanes in use, replayed", ["Sample", "Launch", "Legs", "In steps", "With the turns"], rows)
    if measured:
        header = ["Sample", "A turn, in steps", "Tries a step", "Kernel: in steps", "With the turns"]
        rows = ([name, row["turn"], row["tries"], *row["shares"]] for name, row in measured.items())
        title = f"The real kernel on the mock GPU: {ON_MOCK} tracks through one warp"
        print_table(title, [*header, "Replay: in steps", "With the turns"], rows)


def replayed(sample: Sample, turn: float | None, quick: bool) -> Iterator[list]:
    yield ["one track a thread", f"{sample.steps.size:,}", *sample.shares(one_track_a_thread(sample.steps), turn)]
    launches = [(card, largest_chunk(units)) for card, (units, _) in CARDS.items() if card == "A100" or not quick]
    for card, legs in launches + [("A100", legs) for legs in SMALLER_CALLS]:
        chunk, (units, warps) = sample.drawn(legs), CARDS[card]
        yield [card, f"{legs:,}", *chunk.shares(refilled(*chunk, units * warps), turn)]


def on_one_warp(case: Case) -> tuple[Sample, Counts]:
    mock_gpu.device.warps_alternate = False  # so the first warp takes every track
    return counted(lambda: carried(case, "cuda"))


def measure_on_mock(case: Callable[[int], Case]) -> dict:
    """Instructions are those of the PTX, as the busiest lane runs them."""
    few, once = on_one_warp(case(WARP))
    turn = (once.other_instructions / few.steps.shape[1]) / (once.step_instructions / once.steps)
    sample, counts = on_one_warp(case(ON_MOCK))
    real = [f"{share:.0%}" for share in (counts.share_of_steps, counts.share_of_instructions)]
    shares = real + sample.shares(refilled(*sample, warps=1), turn)
    return {"turn": turn, "tries": f"{counts.lane_steps / sample.steps.sum():.3f}", "shares": shares}


if __name__ == "__main__":
    print(json.dumps({name: measure_on_mock(case) for name, case in SAMPLES.items()}))
