"""Batched propagation of charged-particle tracks, with their Jacobians and covariances."""

from gpuprop.errors import BackendError, GpupropError, GpupropWarning, InputError
from gpuprop.fields import FieldMap
from gpuprop.materials.material import Material
from gpuprop.materials.particles import Particle
from gpuprop.propagate import propagate
from gpuprop.result import Result
from gpuprop.sequence import Sequences
from gpuprop.status import Status
from gpuprop.surfaces import Curvilinear, Cylinder, Disc, Line, PathLength, Plane, Surface
from gpuprop.tracks import Tracks
from gpuprop.version import __version__
