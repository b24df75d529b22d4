"""What the warps of the kernel `integrate` did on the stand-in, read from their votes."""

import collections
import itertools
from typing import NamedTuple

from tests import mock_gpu

WARP = 32
BOOKKEEPING = 100  # instructions: a step has far more, and the way from one vote to the next without one has fewer


class Counts(NamedTuple):
    steps: int  # that warps issued
    lane_steps: int  # that lanes tried, the rejected ones too
    step_instructions: int  # of each warp's busiest lane, in its steps
    other_instructions: int  # the same, between them
    lane_instructions: int  # of all lanes

    @property
    def share_of_steps(self):
        return self.lane_steps / (WARP * self.steps)

    @property
    def share_of_instructions(self):
        return self.lane_instructions / (WARP * (self.step_instructions + self.other_instructions))


def counted(call):
    """What the call returns, and its Counts. Some warp must take two steps in a row."""
    mock_gpu.installed.meetings = meetings = []
    try:
        result = call()
    finally:
        mock_gpu.installed.meetings = None
    by_warp = collections.defaultdict(list)
    for meeting in meetings:
        by_warp[meeting.warp].append(meeting)
    pairs = [pair for own in by_warp.values() for pair in itertools.pairwise(own)]
    # Only the loop of steps leads from a vote straight back to it. The vote before a step says who takes it.
    (loop,) = {after.place for before, after in pairs if before.place == after.place}
    steps = [(before, after) for before, after in pairs if after.place == loop and after.longest > BOOKKEEPING]
    in_steps = sum(after.longest for _, after in steps)
    return result, Counts(
        steps=len(steps),
        lane_steps=sum(before.ballot.bit_count() for before, _ in steps),
        step_instructions=in_steps,
        other_instructions=sum(meeting.longest for meeting in meetings) - in_steps,
        lane_instructions=sum(meeting.total for meeting in meetings),
    )
