"""Follows kernels/cuda/enqueue.cu and integrate.cu on given numbers of steps, and counts what its warps issue.

All warps step at the same pace. tests/backends/test_cuda_warps.py holds the counts to those of the real kernel.
"""

import re
from typing import NamedTuple

import numpy as np

from gpuprop.backends.codegen.headers import read_kernel

SOURCE = read_kernel("cuda/queue.h") + read_kernel("cuda/integrate.cu")
WARP, BANDS, PATIENCE, CHAINED_PATIENCE = (
    int(re.search(rf"constexpr int {name} = (\d+);", SOURCE)[1])
    for name in ("kWarp", "kBands", "kPatience", "kChainedPatience")
)


class Issued(NamedTuple):
    """How often some warp ran each piece of code, for any number of its lanes."""

    steps: int
    beginnings: int
    ends: int


def one_track_a_thread(steps: np.ndarray) -> Issued:
    """Without refilling, a warp waits for its longest track in each leg. `steps` has a row of legs for each track."""
    longest = np.maximum.reduceat(steps, np.arange(0, len(steps), WARP))
    return Issued(int(longest.sum()), longest.size, longest.size)


def queue_order(qop: np.ndarray) -> np.ndarray:
    band = (np.abs(qop).astype(np.float32).view(np.int32) >> 21) - (np.float32(1).view(np.int32) >> 21) + 1
    return np.argsort(-band.clip(0, BANDS - 1), kind="stable")


def refilled(steps: np.ndarray, qop: np.ndarray, warps: int) -> Issued:
    """One launch, on a card that holds so many warps at once. Each leg has at least one step."""
    patience = PATIENCE if steps.shape[1] == 1 else CHAINED_PATIENCE
    launch = _Launch(steps[queue_order(qop)], min(warps, -(-len(steps) // WARP)))
    while True:
        waiting = launch.steps_left == 0
        launch.missed += (launch.eager & waiting).sum(axis=1)
        if len(due := np.flatnonzero(waiting.all(axis=1) | (launch.missed >= patience))):
            launch.take_turn(due)
        stepping = launch.steps_left > 0
        if not stepping.any():
            return Issued(launch.stepped, launch.begun, launch.ended)
        launch.stepped += int(stepping.any(axis=1).sum())
        launch.steps_left -= stepping


class _Launch:
    """The state of each lane, in a row for each warp."""

    def __init__(self, steps: np.ndarray, warps: int) -> None:
        self.steps, self.taken = steps, 0
        self.slot, self.leg, self.steps_left = np.zeros((3, warps, WARP), np.int32)
        self.in_leg, self.eager = np.zeros((2, warps, WARP), bool)
        self.missed = np.zeros(warps, int)
        self.stepped = self.begun = self.ended = 0

    def take_turn(self, warps: np.ndarray) -> None:
        (count, legs), slot, leg, in_leg = self.steps.shape, self.slot[warps], self.leg[warps], self.in_leg[warps]
        waiting = self.steps_left[warps] == 0
        ending = in_leg & waiting
        leg += ending
        wants = ~in_leg | (leg == legs)
        taken = self.taken + np.cumsum(wants).reshape(wants.shape)
        slot[wants], leg[wants], self.taken = taken[wants] - 1, 0, taken[-1, -1]
        in_leg = slot < count
        beginning = in_leg & waiting
        rows, lanes = np.nonzero(beginning)
        self.steps_left[warps[rows], lanes] = self.steps[slot[beginning], leg[beginning]]
        self.slot[warps], self.leg[warps], self.in_leg[warps], self.missed[warps] = slot, leg, in_leg, 0
        self.eager[warps] = (taken[:, -1:] < count) | (in_leg & (leg + 1 < legs))
        self.ended += int(ending.any(axis=1).sum())
        self.begun += int(beginning.any(axis=1).sum())
