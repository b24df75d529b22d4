"""Lists of crossings, and the comparison of a result with the right one."""

import dataclasses
import gzip

import numpy as np

import gpuprop as gp
from gpuprop.basics.arrays import to_host

MARGIN = 1e-3  # mm: this near an edge a crossing may count or not, and positions must be this good
SAME_CROSSING = 0.5  # mm of path, within which two crossings of one surface are taken for the same
SAME_PLACE = 1e-6  # mm of path, within which a list's order means nothing


@dataclasses.dataclass
class Crossings:
    track: np.ndarray
    geometry_id: np.ndarray
    sensitive: np.ndarray
    path: np.ndarray  # from the track's start, without a sign
    position: np.ndarray
    direction: np.ndarray
    edge: np.ndarray
    x_over_x0: np.ndarray

    @classmethod
    def of(cls, result):
        assert result.ok.all(), result
        state = to_host(result.free_parameters)
        labels = map(to_host, (result.track, result.geometry_id, result.sensitive))
        path, edge, x_over_x0 = map(to_host, (result.path_from_start(), result.edge_distance, result.x_over_x0))
        return cls(*labels, abs(path), state[:, :3], state[:, 3:6], edge, x_over_x0)

    def __len__(self):
        return len(self.track)

    def __getitem__(self, rows):
        return Crossings(*(column[rows] for column in vars(self).values()))

    def describe(self, rows):
        return [
            f"track {self.track[i]}, surface {self.geometry_id[i]}, path {self.path[i]:.6f}, edge {self.edge[i]:.2g}"
            for i in rows[:5]
        ]


def read_table(path):
    """Columns by name. Ids are too long for a float."""
    with gzip.open(path, "rt") as file:
        types = {"geometry_id": "u8", "track_id": "i8", "track": "i8", "surface_index": "u8", "kind": "U12"}
        return np.loadtxt(
            file, [(name, types.get(name, "f8")) for name in next(file).strip().split(",")], delimiter=","
        )


def vectors(table, prefix=""):
    return np.column_stack([table[prefix + axis] for axis in "xyz"])


def read_muons(path, **columns):
    table = read_table(path)
    assert (table["track_id"] == np.arange(len(table))).all()
    return gp.Tracks.from_momentum(vectors(table), vectors(table, "p"), table["charge"], **columns)


def read_crossings(path):
    table = read_table(path)
    labels = table["track_id"], table["geometry_id"], table["sensitive"] == 1
    return Crossings(*labels, table["path"], vectors(table), vectors(table, "d"), table["edge_mm"], table["x_over_x0"])


def pair_up(found, right, within=SAME_CROSSING):
    """The rows of each that are the same crossings, in the order of `found`."""
    waiting, pairs = {}, []
    for row, key in enumerate(zip(right.track.tolist(), right.geometry_id.tolist(), strict=True)):
        waiting.setdefault(key, []).append(row)
    for row, key in enumerate(zip(found.track.tolist(), found.geometry_id.tolist(), strict=True)):
        gap, nearest = min(
            ((abs(right.path[i] - found.path[row]), i) for i in waiting.get(key, [])), default=(np.inf, 0)
        )
        if gap < within:
            waiting[key].remove(nearest)
            pairs.append((row, nearest))
    return np.array(pairs, int).reshape(-1, 2).T


def assert_same_crossings(found, right):
    """None is missed, added, moved or out of order. Gives the rows that both have."""
    ours, theirs = pair_up(found, right)
    missed = np.setdiff1d(np.flatnonzero(right.edge > MARGIN), theirs)
    assert not len(missed), f"{len(missed)} of {len(right)} are missed: {right.describe(missed)}"
    added = np.setdiff1d(np.flatnonzero(~(abs(found.edge) <= MARGIN)), ours)
    assert not len(added), f"{len(added)} are added: {found.describe(added)}"

    found, right = found[ours], right[theirs]
    assert (np.diff(found.track) >= 0).all()
    swapped = np.flatnonzero((np.diff(right.track) == 0) & (np.diff(right.path) < -SAME_PLACE))
    assert not len(swapped), f"{len(swapped)} are out of order: {found.describe(swapped)}"
    error = np.maximum(np.linalg.norm(found.position - right.position, axis=1), abs(found.path - right.path))
    moved = np.flatnonzero(~(error < MARGIN))
    assert not len(moved), f"{len(moved)} are off, by up to {error.max():.2g} mm: {found.describe(moved)}"
    np.testing.assert_allclose(found.direction, right.direction, rtol=0, atol=1e-5)
    np.testing.assert_array_equal(found.sensitive, right.sensitive)
    return found, right
