"""Surfaces. Each type is one file: the class that users construct, and the frame that does its mathematics."""

from gpuprop.surfaces.curvilinear import Curvilinear, CurvilinearFrame, PathLength
from gpuprop.surfaces.cylinder import Cylinder, CylinderFrame
from gpuprop.surfaces.disc import Disc, DiscFrame
from gpuprop.surfaces.frame import Frame, Kind
from gpuprop.surfaces.line import Line, LineFrame
from gpuprop.surfaces.plane import Plane, PlaneFrame
from gpuprop.surfaces.surface import Surface

FRAMES: dict[int, type[Frame]] = {
    Kind.plane: PlaneFrame,
    Kind.line: LineFrame,
    Kind.cylinder: CylinderFrame,
    Kind.disc: DiscFrame,
    Kind.path: CurvilinearFrame,
}

__all__ = ["FRAMES", "Curvilinear", "Cylinder", "Disc", "Frame", "Kind", "Line", "PathLength", "Plane", "Surface"]
