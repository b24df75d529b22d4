"""A batch of tracks."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gpuprop.arrays import Array, as_floats, module_of, on_device, rows_of
from gpuprop.errors import InputError
from gpuprop.surfaces import Curvilinear, Kind, Surface
from gpuprop.surfaces.curvilinear import as_planes


class Tracks:
    """Local parameters (l0, l1, phi, theta, q/p), of shape (N, 5), on a surface.

    A sixth parameter is the time in ns. ``covariance`` is (N, 5, 5), or one matrix for all. ``mass`` (GeV) and
    ``charge`` (e; only its size counts) are per track. They, ``id`` and the ``extra`` columns reach the result.
    """

    _by_row: tuple[str, ...] = ("parameters", "covariance", "id", "mass", "charge")

    def __init__(
        self,
        parameters: Any,
        surface: Surface,
        covariance: Any = None,
        *,
        id: Any = None,
        mass: Any = None,
        charge: Any = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        self.parameters = _parameters(parameters)
        self.covariance = None if covariance is None else _covariance(covariance, *self.parameters.shape)
        self.surface = self._start_surface(surface)
        self.id = None if id is None else self._column(id, "id")
        self.mass = None if mass is None else self._column(as_floats(mass, "mass"), "mass")
        self.charge = None if charge is None else self._column(as_floats(charge, "charge"), "charge")
        self.extra = plain_columns(extra, len(self))

    @staticmethod
    def from_momentum(position: Any, momentum: Any, charge: Any, *, time: Any = None, **columns: Any) -> "Tracks":
        """Tracks from points (mm), momenta (GeV) and signed charges, each on its curvilinear plane.

        A neutral gets q/p = 0. With ``time`` (ns) its speed matters, so it gets 1/p and a charge of 0, as in ACTS.
        The other keywords are those of ``Tracks``.
        """
        position, momentum = as_floats(position, "position"), as_floats(momentum, "momentum")
        xp = module_of(position, momentum)
        momentum = xp.atleast_2d(xp.asarray(momentum))
        if momentum.ndim != 2 or momentum.shape[1] != 3:
            raise InputError(f"momentum must have shape (N, 3), not {momentum.shape}")
        charge = xp.asarray(_per_track(as_floats(charge, "charge"), len(momentum), "charge"))
        px, py, pz = momentum.T
        with np.errstate(all="ignore"):
            transverse = xp.sqrt(px * px + py * py)
            qop = (charge if time is None else xp.where(charge == 0, 1.0, charge)) / xp.sqrt(transverse**2 + pz * pz)
        zero = xp.zeros_like(px)
        parameters = [zero, zero, xp.arctan2(py, px), xp.arctan2(transverse, pz), qop]
        if time is not None:
            parameters.append(xp.asarray(_per_track(as_floats(time, "time"), len(momentum), "time")))
        return Tracks(xp.stack(parameters, axis=1), Curvilinear(position), charge=charge, **columns)

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, rows: Any) -> Self:
        """Some of the tracks, by a slice, an index, an array of indices or a mask."""
        if isinstance(rows, int | np.integer):
            rows = np.array([rows])
        elif not isinstance(rows, slice):
            rows = np.asarray(rows.get() if on_device(rows) else rows)
            rows = np.arange(len(self))[rows if rows.size else slice(0)]
        part = copy.copy(self)
        for name in self._by_row:
            setattr(part, name, rows_of(getattr(self, name), rows, 0))
        part.extra = {name: rows_of(column, rows, 0) for name, column in self.extra.items()}
        part.surface = self.surface[rows]
        return part

    def __repr__(self) -> str:
        return f"<{len(self)} tracks on {self.surface}, {'no' if self.covariance is None else 'with'} covariance>"

    def _column(self, given: Any, name: str) -> Array:
        return _per_track(module_of(given).asarray(given), len(self), name)

    def _start_surface(self, surface: Surface) -> Surface:
        if not isinstance(surface, Surface):
            raise InputError(f"the tracks' surface must be a Plane, Line, Cylinder, Disc or Curvilinear: {surface!r}")
        if surface.count not in (None, len(self)):
            raise InputError(f"there are {len(self)} tracks but {surface.count} start surfaces")
        if not surface._has(Kind.path):
            return surface
        xp = module_of(self.parameters, surface.center)
        if (xp.asarray(surface.kind == Kind.path) & xp.asarray(surface.size != 0)).any():
            raise InputError("a path length can be a target, but not a start")
        phi, theta = xp.asarray(self.parameters[:, 2]), xp.asarray(self.parameters[:, 3])
        with np.errstate(invalid="ignore"):
            direction = xp.stack([xp.cos(phi) * xp.sin(theta), xp.sin(phi) * xp.sin(theta), xp.cos(theta)], axis=1)
        return as_planes(surface, surface.center, direction)


def with_time(tracks: Tracks) -> Tracks:
    """The tracks with a sixth parameter: those that lack it start at exactly 0 ns."""
    if tracks.parameters.shape[1] == 6:
        return tracks
    xp, timed = module_of(tracks.parameters), copy.copy(tracks)
    timed.parameters = xp.zeros((len(tracks), 6))
    timed.parameters[:, :5] = tracks.parameters
    if tracks.covariance is not None:
        timed.covariance = module_of(tracks.covariance).zeros((len(tracks), 6, 6))
        timed.covariance[:, :5, :5] = tracks.covariance
    return timed


def plain_columns(given: Mapping[str, Any] | None, count: int) -> dict[str, Array]:
    columns = {name: module_of(column).asarray(column) for name, column in (given or {}).items()}
    return {
        name: column if column.shape[:1] == (count,) else _per_track(column, count, f"extra['{name}']")
        for name, column in columns.items()
    }


def _parameters(given: Any) -> Array:
    parameters = as_floats(given, "parameters")
    if parameters.shape == (0,):
        return parameters.reshape(0, 5)
    if parameters.ndim not in (1, 2) or parameters.shape[-1] not in (5, 6):
        raise InputError(f"parameters must have shape (N, 5), or (N, 6) with time, not {parameters.shape}")
    return parameters.reshape(-1, parameters.shape[-1])


def _covariance(given: Any, count: int, size: int) -> Array:
    covariance = as_floats(given, "covariance")
    if covariance.shape not in ((count, size, size), (size, size)):
        raise InputError(f"covariance must have shape ({count}, {size}, {size}), not {covariance.shape}")
    return covariance if covariance.ndim == 3 else module_of(covariance).broadcast_to(covariance, (count, size, size))


def _per_track(column: Array, count: int, name: str) -> Array:
    if column.ndim == 0:
        return module_of(column).broadcast_to(column, (count,))
    if column.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), one value a track, not {column.shape}")
    return column
