"""Asks a reader's Parts about points of their surfaces."""

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.surfaces.frame import Kind


def local(parts, row, point):
    u, v = parts.u[row], parts.v[row]
    z = v if parts.kind[row] in (Kind.cylinder, Kind.line) else np.cross(u, v)
    return np.array([u, np.cross(z, u), z]) @ (np.asarray(point, float) - parts.center[row])


def depth(parts, row, point, l0=0.0):
    """How far a global point lies within the bounds."""
    spot = Spot(Vec(*local(parts, row, point)), l0)
    with np.errstate(all="ignore"):
        return max(
            min((float(depth_within(np, Bound(*np.array(bound, float)), spot)) for bound in patch), default=np.inf)
            for patch in parts.shapes[row]
        )


def thickness_at(parts, row, point):
    layer, (x, y, z) = parts.layers[row], local(parts, row, point)
    values = (x, y, z, np.hypot(x, y), np.arctan2(y, x))
    place = tuple(np.searchsorted(axis.edges[1:-1], values[axis.coordinate]) for axis in layer.axes)
    return float(layer.thickness[place])


def walls_at(parts, point):
    """The thickness of each cylinder, disc and plane with material that holds a point, by its row."""
    found = {}
    for row, layer in enumerate(parts.layers):
        if layer is not None and not parts.listed_only[row]:
            x, y, z = local(parts, row, point)
            gap = np.hypot(x, y) - parts.size[row] if parts.kind[row] == Kind.cylinder else z
            if abs(gap) < 1e-3 and depth(parts, row, point) > 0:
                found[row] = thickness_at(parts, row, point)
    return found


def radiation_length(parts, row):
    return parts.material_table.properties.radiation_length[parts.layers[row].material]
