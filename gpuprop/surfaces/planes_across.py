"""The planes that curvilinear surfaces stand for, once their tracks are known."""

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.arrays import Array, module_of
from gpuprop.surfaces.curvilinear import curvilinear_axes
from gpuprop.surfaces.frame import Kind
from gpuprop.surfaces.surface import Surface


def as_planes(surface: Surface, position: Array, direction: Array) -> Surface:
    """The surface with each curvilinear row replaced by the plane across its track. A point keeps its centre."""
    curvilinear = surface.kind >= Kind.path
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
