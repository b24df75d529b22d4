"""Lanes that take track after track: the same results in any order, and warps that stay busy."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from benchmarks import replay, warps
from gpuprop.backends.cuda import device as cuda_device
from gpuprop.backends.cuda import launcher
from gpuprop.backends.cuda.backend import largest_chunk
from tests.conftest import needs
from tests.helpers import at_x, lopsided_map, spray
from tests.mock_gpu.counts import counted

run = functools.partial(gp.propagate, backend="cuda")


def across_the_bands(count):
    tracks = spray(count)
    tracks.parameters[:, 4] = np.random.default_rng(0).permutation(np.geomspace(0.05, 30, count))
    return tracks


@pytest.mark.cuda
@pytest.mark.filterwarnings("ignore::gpuprop.GpupropWarning")
@pytest.mark.parametrize("alternate", [True, False])
@pytest.mark.parametrize("most_legs", [1, 3])
def test_a_track_s_result_does_not_depend_on_what_its_lane_carried_before(
    monkeypatch, mock_device, most_legs, alternate
):
    """Some of the tracks are invalid, stop, leave the map, or have no legs."""
    monkeypatch.setattr(mock_device, "warps_alternate", alternate)
    rng, tracks = np.random.default_rng(1), across_the_bands(150)
    tracks.parameters[::17, 4] = np.nan
    owner = np.arange(150).repeat(1 if most_legs == 1 else rng.integers(0, most_legs + 1, 150))
    planes, options = at_x(rng.uniform(5, 1000, len(owner))), {"field": lopsided_map(), "material": "CsI"}

    def carried(first, stop):
        own = (first <= owner) & (owner < stop)
        return run(tracks[first:stop], gp.Sequences(planes[own], owner[own] - first), radiation=False, **options)

    whole, unrefilled = carried(0, 150), [carried(first, first + 30) for first in range(0, 150, 30)]
    assert len(set(whole.status)) >= 4
    for name in ("parameters", "covariance", "jacobian", "free_parameters", "path_length", "steps", "status"):
        assert_array_equal(getattr(whole, name), np.concatenate([getattr(part, name) for part in unrefilled]), name)


@pytest.mark.cuda
def test_fewer_threads_than_tracks(monkeypatch):
    tracks = across_the_bands(200)
    expected = run(tracks, gp.PathLength(20), field="2T")
    monkeypatch.setattr(launcher, "MOST_THREADS", 1)
    assert expected.ok.all()
    assert_array_equal(run(tracks, gp.PathLength(20), field="2T").parameters, expected.parameters)


@pytest.mark.cuda
@pytest.mark.parametrize("legs", [1, 3])
def test_the_replay_counts_the_steps_that_the_kernel_issues(monkeypatch, mock_device, legs):
    monkeypatch.setattr(mock_device, "warps_alternate", False)  # so the first warp takes every track
    tracks, lengths = across_the_bands(160), np.random.default_rng(2).exponential(40, (legs, 160))
    result, counts = counted(lambda: run(tracks, list(map(gp.PathLength, lengths)), field="2T"))
    steps = result.steps.reshape(160, legs)
    assert counts.lane_steps == steps.sum()  # none was rejected
    assert counts.steps == replay.refilled(steps, tracks.parameters[:, 4], warps=1).steps
    assert counts.steps < 0.7 * replay.one_track_a_thread(steps).steps


@needs("cpu")
@pytest.mark.parametrize(
    ("name", "before", "after"), [("the paper's", 0.5, 0.8), ("0.2 to 5 GeV, to r = 1 m", 0.15, 0.6)]
)
def test_warps_use_most_of_their_lanes(name, before, after):
    """On eight multiprocessors with eight warps each."""
    chunk = warps.carried(warps.SAMPLES[name](8000), "cpu").drawn(largest_chunk(8))
    least = chunk.steps.sum() / replay.WARP
    assert least / replay.one_track_a_thread(chunk.steps).steps < before
    assert least / replay.refilled(*chunk, warps=64).steps > after


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("if (threadIdx.x == 5) return; *out = __ballot_sync(~0u, *out);", "some lane did not reach"),
        ("*out = __ballot_sync(0xffff, *out);", "a partial warp"),
    ],
)
def test_the_mock_refuses_a_vote_of_less_than_a_warp(mock_device, body, fault):
    cupy = cuda_device.import_cupy()
    module = cupy.RawModule(code=f'extern "C" __global__ void vote(unsigned* out) {{ {body} }}')
    out = cupy.zeros(1, np.uint32)
    with mock_device.catching_faults() as faults:
        module.get_function("vote")((1,), (32,), (np.uint64(out.data.ptr),))
    assert len(faults) == 1 and fault in faults[0]
