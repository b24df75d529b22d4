"""Interleaved medians, samples and tables."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np

import gpuprop as gp
from gpuprop.validation.sample import two_frames

Timer = Callable[[], float]  # runs once, and gives its seconds a track


def medians(timers: Sequence[Timer], rounds: int) -> np.ndarray:
    """Each takes its turn in every round, so that a busy machine slows all alike. The first round warms up."""
    return np.median([[timer() for timer in timers] for _ in range(rounds + 1)][1:], axis=0)


def beside_the_first(timers: Sequence[Timer], rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """The median of each one's seconds, and of its rate over the first one's, which runs just before it each time."""
    first, *others = timers
    pairs = np.array([[(first(), timer()) for timer in others] for _ in range(rounds + 1)][1:])
    firsts, seconds = pairs[..., 0], pairs[..., 1]
    return np.append(np.median(firsts), np.median(seconds, axis=0)), np.append(1.0, np.median(firsts / seconds, axis=0))


def call_timer(tracks: gp.Tracks, target: object, repeats: int = 1, **options: object) -> Timer:
    def timer() -> float:
        began = time.perf_counter()
        for _ in range(repeats):
            gp.propagate(tracks, target, **options)
        return (time.perf_counter() - began) / (repeats * len(tracks))

    return timer


def paper_sample(count: int) -> tuple[gp.Tracks, gp.Surface]:
    """Beyond 200,000 tracks it repeats, since drawing them takes longer than carrying them."""
    tracks, target = _drawn()
    rows = np.arange(count) % len(tracks)
    return tracks[rows], target[rows]


@functools.cache
def _drawn() -> tuple[gp.Tracks, gp.Surface]:
    return two_frames(np.random.default_rng(0), 200_000)


def endcap_sample(count: int) -> tuple[gp.Tracks, gp.Surface]:
    tracks, _ = two_frames(np.random.default_rng(0), count, momentum=(1, 100), theta=(0.05, 0.3))
    return tracks, gp.Plane((0, 0, 3000), (1, 0, 0), (0, 1, 0))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)
