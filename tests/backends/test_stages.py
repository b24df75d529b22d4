"""The traced stages, for plans that no other test compiles."""

import re

import numpy as np
import pytest

from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.formulae.stages import Plan

BARE = Plan(5, False, False, False, noise=False, volume_noise=False, layers=True, chained=False)


def random_plan(seed):
    plan = Plan(5 + seed % 2, *(np.random.default_rng(seed).random(len(Plan._fields) - 1) < 0.5).tolist())
    return plan._replace(
        volume_noise=plan.volume_noise and plan.noise,
        merges_legs=plan.merges_legs and plan.chained,
        adds_time=plan.adds_time and plan.time,
        local_columns=plan.local_columns and not plan.transport_jacobian,
    )


@pytest.mark.parametrize("plan", [BARE, BARE._replace(chained=True, merges_legs=True), *map(random_plan, range(24))])
def test_each_value_is_declared_in_a_block_that_is_still_open(plan):
    for source in traced_stages(plan)[:2]:
        scopes = []
        for line in source.splitlines():
            if declared := re.match(r" *(?:const )?\w+ (v\d+) =", line):
                scopes[-1].add(declared[1])
            assert all(any(name in scope for scope in scopes) for name in re.findall(r"\bv\d+\b", line)), line
            if line.endswith("{"):
                scopes.append(set())
            elif line.strip() == "}":
                scopes.pop()
