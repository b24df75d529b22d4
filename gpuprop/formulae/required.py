"""Which crossing of a required surface is meant: that of a given hit, or of the target.

The surface counts as unbounded, and a curved track may cross that far from the module before it gets there. So the
search takes the first crossing within a window about the bounds. If there is none, it widens the window to the nearest
crossing that it saw, and searches that track again. A looper misses by about as much on every turn, so a later crossing
counts as nearer only if it misses by less than half as much.
"""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value
from gpuprop.basics.constants import APART
from gpuprop.surfaces.frame import Kind, allows_cones

NEARBY = 4  # the hits this near in a track's list may overlap, and so be met in another order
FARTHEST_BACK = 100.0  # mm along the track, to a hit that it has already passed
FARTHEST_BACK_TO_CYLINDER = 10.0  # mm across: any further, the crossing on the cylinder's far side may be meant


class Required(NamedTuple):
    module: Value
    window: Value  # mm beyond the bounds, if that is more than usual_window
    nearest_miss: Value  # mm beyond the bounds, of the crossings that the search has passed over


class WayBack(NamedTuple):
    distance: Value
    exists: Flag


def usual_window(xp: Functions, path: Value) -> Value:
    """Scattering seldom moves a track further than this."""
    return 5.0 + 0.02 * xp.minimum(path, 1000.0)


def may_overlap(xp: Functions, kind: Value, size: Value, other_kind: Value, other_size: Value) -> Flag:
    """Whether two hits' surfaces may be met in the other order. If not, the earlier crossing is one without a hit."""
    both_round = (kind == float(Kind.cylinder)) & (other_kind == float(Kind.cylinder))
    return ~both_round | (abs(size - other_size) < FARTHEST_BACK_TO_CYLINDER)


def way_back(
    xp: Functions,
    kind: Value,
    height: Value,
    slope: Value,
    bend: Value,
    curvature: Value,
    tolerance: Value,
    is_hit: Flag,
) -> WayBack:
    """To a surface that the track is on or has just passed, from its F and two derivatives. A target must be there."""
    root = xp.sqrt(slope * slope - 2.0 * height * bend)
    distance = -2.0 * height / (slope + xp.where(slope < 0.0, -root, root))
    straight = (abs(distance * bend) <= 0.25 * abs(slope)) & (abs(distance) * curvature <= 0.25)
    one_sided = kind != float(Kind.cylinder)
    if allows_cones(xp):
        one_sided = one_sided & (kind != float(Kind.cone))
    near = (distance > -FARTHEST_BACK) & (one_sided | (abs(height) < FARTHEST_BACK_TO_CYLINDER))
    counts = (kind != float(Kind.line)) | (slope > 0.0)
    return WayBack(distance, straight & counts & (distance <= APART) & ((is_hit & near) | (abs(height) <= tolerance)))
