"""ACTS's detectors.csv."""

import numpy as np

from gpuprop.detector.bounds import BOUNDLESS
from gpuprop.detector.detector import Detector, detector_of
from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError
from gpuprop.io.detectors.ids import GEOMETRY_ID, as_ids, needed_column
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import find_column
from gpuprop.materials.stock import stock_of
from gpuprop.surfaces import Kind

# ACTS's SurfaceBounds::BoundsType. Cones and boundless surfaces do not say enough to be built.
KINDS = {1: Kind.cylinder, 5: Kind.line} | dict.fromkeys((3, 9, 11), Kind.disc)
KINDS |= dict.fromkeys((2, 4, 6, 7, 8, 10), Kind.plane)


def read_detector(path: FilePath) -> Detector:
    """The surfaces of an ACTS detectors.csv."""
    with blaming(path):
        table = open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None)
        shown = ["cx", "cy", "cz", *(f"rot_{row}{column}" for column in "uvw" for row in "xyz")]
        place = [needed_column(table.names, [name.replace("_", "")], name) for name in shown]
        bounds = [name for alias in ("boundstype", "boundparam0") if (name := find_column(table.names, [alias]))]
        identity = needed_column(table.names, GEOMETRY_ID, "geometry_id")
        block = table.whole([*place, *bounds], [identity])
        if not len(block[identity]):
            raise InputError("it has no surfaces")
        center, u, v, w = np.column_stack([block[name] for name in place]).reshape(-1, 4, 3).transpose(1, 0, 2)
        kind, size = np.zeros(len(center), int), np.zeros(len(center))
        if len(bounds) == 2:
            kind = np.array([KINDS.get(code, -1) for code in block[bounds[0]]])
            size = np.where(kind == Kind.cylinder, block[bounds[1]], 0.0)
        along_w = np.isin(kind, (Kind.cylinder, Kind.line))[:, None]
        count, frames = len(kind), (center, u, np.where(along_w, w, v), size)
        rest = (np.ones(count, bool), [BOUNDLESS] * count, [None] * count, stock_of([]), np.zeros(count, bool))
        return detector_of(Parts(as_ids(block[identity]), kind, *frames, *rest))
