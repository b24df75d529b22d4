"""Surfaces. Each type is one file: the class that users construct, and the frame that does its mathematics."""

from gpuprop.surfaces.cone import ConeSurface
from gpuprop.surfaces.curvilinear import Curvilinear, PathLength
from gpuprop.surfaces.cylinder import Cylinder
from gpuprop.surfaces.disc import Disc
from gpuprop.surfaces.frame import Frame, Kind
from gpuprop.surfaces.line import Line
from gpuprop.surfaces.plane import Plane
from gpuprop.surfaces.point import Point
from gpuprop.surfaces.surface import Surface

__all__ = [
    "ConeSurface",
    "Curvilinear",
    "Cylinder",
    "Disc",
    "Frame",
    "Kind",
    "Line",
    "PathLength",
    "Plane",
    "Point",
    "Surface",
]
