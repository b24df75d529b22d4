"""The tree of boxes against a brute force."""

import numpy as np
import pytest

from gpuprop.detector import index
from gpuprop.detector.geometry import DEEPEST, EMPTY
from gpuprop.detector.index import build_index


def search(nodes, low, high):
    """The modules whose boxes meet this one, and the number of nodes that were opened."""
    found, waiting, opened = set(), [0], 0
    while waiting:
        (lower, upper), children = nodes[waiting.pop()]
        opened += 1
        met = children[((lower <= high[:, None]) & (upper >= low[:, None])).all(axis=0)]
        found.update((~met[met < 0]).tolist())
        waiting += met[met >= 0].tolist()
    return found, opened


def levels(nodes):
    depth = np.ones(len(nodes), int)
    for row, children in enumerate(nodes["child"]):
        assert (children[children > 0] > row).all()
        depth[children[children > 0]] = depth[row] + 1
    return depth.max()


def scattered(count):
    rng = np.random.default_rng(count)
    middle, half = rng.uniform(-1000, 1000, (count, 3)), rng.exponential(20, (count, 3))
    return middle - half, middle + half


def endless():
    low, high = scattered(300)
    low[::7, 2], high[::7, 2] = -1e9, 1e9
    return low, high


GROWING = np.geomspace(1e-3, 1e7, 3000)[:, None] * np.ones(3)
BOXES = {
    **{f"{count} scattered": scattered(count) for count in (1, 2, 8, 9, 2000)},
    "endless": endless(),
    "coincident": (np.zeros((5000, 3)), np.ones((5000, 3))),
    "points": (np.full((100, 3), 0.1), np.full((100, 3), 0.1)),
    "nested": (-GROWING, GROWING),
    "ever further": (GROWING, 1.001 * GROWING),
}


def assert_sound(nodes, low, high):
    rng = np.random.default_rng(1)
    assert levels(nodes) <= DEEPEST
    unused = nodes["faces"].transpose(0, 3, 1, 2)[nodes["child"] == 0]
    assert (unused == np.float32([[EMPTY], [-EMPTY]])).all()
    for row in rng.integers(len(low), size=20):
        # Boxes that only touch a corner show whether the faces were rounded outward.
        reach = rng.exponential(50, 3)
        for start, end in ((high[row], high[row] + reach), (low[row] - reach, low[row])):
            found, _ = search(nodes, start, end)
            slack = 1e-4 + 3e-7 * np.maximum(abs(start), abs(end))
            assert found >= set(np.flatnonzero(((low <= end) & (high >= start)).all(axis=1)))
            assert found <= set(np.flatnonzero(((low <= end + slack) & (high >= start - slack)).all(axis=1)))


@pytest.mark.parametrize("name", BOXES)
def test_the_tree_finds_what_a_brute_force_finds(name):
    low, high = BOXES[name]
    assert_sound(build_index(low, high, np.arange(len(low))), low, high)


def test_a_tree_that_is_too_deep_is_built_again_in_balance(monkeypatch):
    monkeypatch.setattr(index, "DEEPEST", 4)
    low, high = BOXES["nested"]
    nodes = build_index(low, high, np.arange(len(low)))
    assert levels(nodes) == 4
    assert_sound(nodes, low, high)


def test_a_search_opens_little_more_than_one_node_a_level():
    low, high = scattered(4096)
    nodes = build_index(low, high, np.arange(len(low)))
    points = np.random.default_rng(2).uniform(-1000, 1000, (100, 3))
    assert np.mean([search(nodes, point, point)[1] for point in points]) < 6
