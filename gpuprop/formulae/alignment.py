"""What moving a surface does to a track on it: the same as moving the track the other way."""

from gpuprop.basics.algebra import Functions, Vec
from gpuprop.basics.records import chosen
from gpuprop.formulae.stages import Variation
from gpuprop.surfaces.frame import Arrival, Kind, Placement, follows_track


def alignment_axes(xp: Functions, surface: Placement, arrival: Arrival) -> list[Vec]:
    """u, v and w. A line without a u takes a cylinder's default, and a point or a path length its curvilinear plane."""
    v = surface.v
    seed = chosen(xp, v.x * v.x > 0.99, Vec(0.0, 1.0, 0.0), Vec(1.0, 0.0, 0.0))
    own = surface.u.across(v)
    u = chosen(xp, own.dot(own) > 1e-12, own, seed.across(v))
    u = u * (1.0 / xp.sqrt(u.dot(u)))
    u, v = chosen(xp, follows_track(surface.kind), (arrival.along_l0, arrival.along_l1), (u, v))
    return [u, v, u.cross(v)]


def relative_motions(xp: Functions, surface: Placement, arrival: Arrival, position: Vec, n: Vec) -> list[Variation]:
    """The track as the surface sees it, for a unit shift along each of its axes and then a unit turn about each."""
    axes = alignment_axes(xp, surface, arrival)
    offset = chosen(xp, surface.kind == float(Kind.path), Vec(0.0, 0.0, 0.0), position - surface.center)
    return [*(Variation(axis * -1.0) for axis in axes), *(Variation(offset.cross(a), n.cross(a)) for a in axes)]
