"""A track that scatters as it passes a wire has several closest approaches, close together. Only the first counts."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec
from gpuprop.basics.records import chosen
from gpuprop.surfaces.frame import Kind, Placement


class PassedWire(NamedTuple):
    module: Value
    until: Value  # the path length up to which it is not crossed again


class PassedWires(NamedTuple):
    """The last four, since a track may pass between two straws that each have a wall and a wire."""

    first: PassedWire
    second: PassedWire
    third: PassedWire
    fourth: PassedWire


class WireCheck(NamedTuple):
    is_repeated: Flag
    passed: PassedWires


def check_wire(
    xp: Functions, found: Flag, module: Value, surface: Placement, position: Vec, path: Value, passed: PassedWires
) -> WireCheck:
    """A kick moves the closest approach by less than the track's distance from the wire."""
    on_wire = found & (surface.kind == float(Kind.line))
    first, second, third, fourth = ((wire.module == module) & (path < wire.until) for wire in passed)
    is_repeated = on_wire & (first | second | third | fourth)
    offset = (position - surface.center).across(surface.v)
    with_this = PassedWires(PassedWire(module, path + xp.sqrt(offset.dot(offset))), *passed[:3])
    return WireCheck(is_repeated, chosen(xp, on_wire & ~is_repeated, with_this, passed))
