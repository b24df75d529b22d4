"""Each kind's frame, and formulae over a mixture of kinds."""

import functools
from collections.abc import Callable, Iterable

from gpuprop.basics.algebra import Functions
from gpuprop.basics.records import Record, branch
from gpuprop.surfaces.cone import ConeFrame
from gpuprop.surfaces.curvilinear import CurvilinearFrame
from gpuprop.surfaces.cylinder import CylinderFrame
from gpuprop.surfaces.disc import DiscFrame
from gpuprop.surfaces.frame import Frame, Kind, Placement, allows_cones, follows_track
from gpuprop.surfaces.line import LineFrame
from gpuprop.surfaces.plane import PlaneFrame
from gpuprop.surfaces.point import PointFrame

FRAMES: dict[Kind, type[Frame]] = {
    Kind.plane: PlaneFrame,
    Kind.line: LineFrame,
    Kind.cylinder: CylinderFrame,
    Kind.disc: DiscFrame,
    Kind.path: CurvilinearFrame,
    Kind.point: PointFrame,
    Kind.cone: ConeFrame,
}
START_KINDS = [kind for kind in Kind if not follows_track(kind)]


def by_kind(
    xp: Functions, surface: Placement, formula: Callable[[Frame], Record], kinds: Iterable[Kind] = Kind
) -> Record:
    """A formula of each track's own frame. The first of the kinds is always computed, and the rest where they occur."""
    first, *others = kinds
    result = formula(FRAMES[first](xp, surface))
    for kind in others:
        if kind == Kind.cone and not allows_cones(xp):
            continue
        own = functools.partial(formula, FRAMES[kind](xp, surface))
        result = branch(xp, surface.kind == float(kind), own, result)
    return result
