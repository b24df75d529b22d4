"""Curvilinear frames: the plane perpendicular to a track at one of its points."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Functions, Value, Vec
from gpuprop.basics.arrays import Array, module_of
from gpuprop.surfaces.frame import Arrival, Departure, Frame, Kind, follows_track
from gpuprop.surfaces.surface import Surface, SurfaceOptions, alias

NEAR_POLE = 0.999995  # ACTS's limit on |cos(theta)|, beyond which u is built from x instead of z


class PathLength(Surface):
    """The point after a signed path length in mm. The result lies on the curvilinear plane there.

    ``length`` is one value, or has shape (N,). Takes ``volume``.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 2, 2], charge=1)
    >>> target = gp.PathLength(300)
    >>> gp.propagate(tracks, target, field="none", backend="numpy").free_parameters[:, :3].round(3).tolist()
    [[100.0, 200.0, 200.0]]
    """

    _assignable = (*Surface._assignable, "length")
    length = alias("size")

    def __init__(self, length: ArrayLike, **material: Unpack[SurfaceOptions]) -> None:
        super().__init__(Kind.path, (0, 0, 0), (1, 0, 0), (0, 1, 0), length, **material)


class Curvilinear(Surface):
    """The plane perpendicular to each track. As a start it lies at ``center``; as a target, where the track is.

    ``center`` is in mm, and has shape (3,) or (N, 3). The axes are those of ACTS: u along z x n, and v = n x u.

    Where |cos(theta)| is 0.999995 or more, x takes the place of z.

    >>> tracks = gp.Tracks([0, 0, 0, np.pi / 2, 1], gp.Curvilinear((10, 0, 0)))
    >>> tracks.surface.v.round(9) + 0
    array([[0., 0., 1.]])
    """

    def __init__(self, center: ArrayLike = (0, 0, 0)) -> None:
        super().__init__(Kind.path, center, (1, 0, 0), (0, 1, 0))


def curvilinear_axes(xp: Functions, direction: Vec) -> tuple[Vec, Vec]:
    """u = z x n / |z x n| and v = n x u."""
    polar = abs(direction.z) >= NEAR_POLE
    u = Vec(
        xp.where(polar, 0.0, -direction.y),
        xp.where(polar, -direction.z, direction.x),
        xp.where(polar, direction.y, 0.0),
    )
    u = u * (1.0 / xp.sqrt(u.dot(u)))
    return u, direction.cross(u)


class CurvilinearFrame(Frame):
    """The paper's equations 21 and 23, for the fixed plane whose normal is the direction. The axes are ACTS's."""

    stops_at = Kind.path

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        raise AssertionError("Tracks turns a curvilinear start into planes")

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        return Arrival(0.0, 0.0, *curvilinear_axes(self.xp, direction), direction)

    def lies_behind(self, position: Vec, direction: Vec) -> Value:
        return self.size < 0.0


def as_planes(surface: Surface, position: Array, direction: Array) -> Surface:
    """Replace each curvilinear row by the plane perpendicular to its track. A point keeps its centre."""
    curvilinear = follows_track(surface.kind)
    xp = module_of(position, direction)
    with np.errstate(all="ignore"):
        u, v = (xp.stack(list(axis), axis=-1) for axis in curvilinear_axes(xp, Vec(*direction.T)))
    chosen = xp.asarray(curvilinear)[..., None]
    position = xp.where(
        xp.asarray(surface.kind == Kind.point)[..., None], xp.asarray(surface.center), xp.asarray(position)
    )
    pairs = ((position, surface.center), (u, surface.u), (v, surface.v))
    center, u, v = (xp.where(chosen, xp.asarray(new), xp.asarray(old)) for new, old in pairs)
    size = xp.where(chosen[..., 0], 0.0, xp.asarray(surface.size))
    return Surface(np.where(curvilinear, Kind.plane, surface.kind), center, u, v, size)
