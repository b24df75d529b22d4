"""Targets that give each track several legs, and the checks on every form of target."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import Array, as_array, module_of, to_host
from gpuprop.basics.columns import check_columns, keep_columns
from gpuprop.errors import InputError, check_assignable, check_type
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import check_surface, has_kind
from gpuprop.surfaces.table import interleave
from gpuprop.tracks import Tracks

Arrays = dict[str, Array]


class Sequences:
    """Each track's own list of targets: row i of ``surfaces`` belongs to track ``track[i]``. ``track`` is sorted.

    ``extra`` columns have a value for each target, and join the tracks' own in the result.

    For M targets, ``surfaces`` has M rows and ``track`` has shape (M,). Here track 0 has two targets, and track 1 one:

    >>> targets = gp.Sequences(gp.Cylinder((0, 0, 0), (0, 0, 1), [30, 70, 50]), track=[0, 0, 1])
    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [[1, 0, 0], [0, 1, 0]], charge=1)
    >>> gp.propagate(tracks, targets, field="none", backend="numpy").path_length.round(3).tolist()
    [30.0, 40.0, 50.0]
    """

    def __init__(self, surfaces: Surface, track: ArrayLike, extra: Mapping[str, ArrayLike] | None = None) -> None:
        self.surfaces = surfaces
        self.track: np.ndarray = track  # type: ignore[assignment]
        self.extra: Arrays = extra  # type: ignore[assignment]
        self._check()

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignable(self, name, ("surfaces", "track", "extra"))
        if name == "surfaces":
            check_type(name, value, Surface, "one surface object, with a row for each target")
        elif name == "track":
            value = check_track_index(as_array(to_host(value), "the targets' track")).copy()
        elif name == "extra":
            value = keep_columns(value, len(self.track))
        super().__setattr__(name, value)

    def _check(self) -> None:
        """Check that the parts agree, whatever was assigned or changed in place since they were given."""
        count = len(check_track_index(self.track))
        check_columns(self.extra, count)
        check_surface(self.surfaces)
        if self.surfaces.count not in (None, count):
            raise InputError(f"there are {self.surfaces.count} targets, but track names {count}")


Target = Surface | Sequence[Surface] | Sequences


def check_track_index(track: np.ndarray) -> np.ndarray:
    if track.ndim != 1 or (track.size and track.dtype.kind not in "iu"):
        raise InputError(f"the targets' track must be whole numbers of shape (M,), not {track.dtype} {track.shape}")
    track = track.astype(np.int64, copy=False)
    if (track[1:] < track[:-1]).any() or (track[:1] < 0).any():
        raise InputError("the targets' track must ascend, from 0 or more")
    return track


def extra_beside(targets: Sequences, tracks: Tracks) -> Arrays:
    """The targets' extra columns, under names that the tracks' own leave free."""
    return {f"target_{name}" if name in tracks.extra else name: column for name, column in targets.extra.items()}


def check_count(target: object, count: int) -> bool:
    """Check that the target is a surface for `count` tracks, and say whether it is one for all of them."""
    if not isinstance(target, Surface):
        raise InputError(f"a target must be a surface, a list of surfaces or Sequences, not {type(target).__name__}")
    if (rows := check_surface(target)) not in (None, count):
        raise InputError(f"there are {count} tracks but {rows} targets")
    _refuse_curvilinear_centers(target)
    return rows is None


def check_list(targets: Sequence[Surface], count: int) -> bool:
    """Check a list of targets for `count` tracks, and say whether each is one surface for all of them."""
    if not targets:
        raise InputError("the list of targets is empty")
    return {check_count(target, count) for target in targets} == {True}


def check_sequences(targets: Sequences, count: int) -> None:
    targets._check()
    _refuse_curvilinear_centers(targets.surfaces)
    if len(targets.track) and targets.track[-1] >= count:
        raise InputError(f"a target belongs to track {targets.track[-1]}, but there are only {count} tracks")


def _refuse_curvilinear_centers(target: Surface) -> None:
    if has_kind(target, Kind.path):
        along = module_of(target.center).asarray(target.kind == int(Kind.path))
        if (along[..., None] & (target.center != 0)).any():
            raise InputError("a curvilinear target lies where the track is, and takes no center")


def as_sequences(target: Sequence[Surface] | Sequences, count: int) -> Sequences:
    if isinstance(target, Sequences):
        check_sequences(target, count)
        return target
    check_list(target, count)
    surfaces = interleave(target, count).surface(np.arange(count * len(target)))
    return Sequences(surfaces, np.repeat(np.arange(count), len(target)))
