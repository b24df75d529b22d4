"""Every crossing of a track, by trying every surface at every quarter of a millimetre. It has no index."""

import dataclasses

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gpuprop as gp
from tests.exact.helix import Helix
from tests.helpers import SILICON, TESLA
from tests.navigation.lists import MARGIN, Crossings

SPACING = 0.25  # mm; two crossings between samples would graze a surface by less than 1e-3 mm
START = 1e-6  # mm; a crossing before this is the start itself
X0 = 93.7
LAYER = gp.Material("sensor", *SILICON, X0)


@dataclasses.dataclass
class Piece:
    """A bounded surface. `w` is a plane's or a disc's normal, or a cylinder's or a line's axis."""

    kind: str
    center: np.ndarray
    u: np.ndarray
    w: np.ndarray
    bounds: tuple
    radius: float = 0.0
    thickness: float = 0.0
    sensitive: bool = True

    def surface(self):
        keywords = {"bounds": self.bounds} | ({"layer": LAYER, "thickness": self.thickness} if self.thickness else {})
        if self.kind == "line":
            return gp.Line(self.center, self.w, **keywords)
        if self.kind == "cylinder":
            return gp.Cylinder(self.center, self.w, self.radius, self.u, **keywords)
        return {"plane": gp.Plane, "disc": gp.Disc}[self.kind](self.center, *self.axes[:2], **keywords)

    @property
    def axes(self):
        return np.array([self.u, np.cross(self.w, self.u), self.w])

    def height(self, point, heading):
        """It changes sign at a crossing. Both vectors are in the surface's frame, here and below."""
        if self.kind == "line":
            return point[0] * heading[0] + point[1] * heading[1]
        return np.hypot(point[0], point[1]) - self.radius if self.kind == "cylinder" else point[2]

    def edge(self, point, heading):
        """How far a crossing is inside the bounds."""
        (x, y, z), (low, high, bottom, top) = point, self.bounds
        r, phi = np.hypot(x, y), np.arctan2(y, x)
        if self.kind == "plane":
            return min(x - low, high - x, y - bottom, top - y)
        if self.kind == "line":
            l0 = (y * heading[0] - x * heading[1]) / np.hypot(*heading[:2])
            return min(l0 - low, high - l0, z - bottom, top - z)
        if self.kind == "cylinder":
            return min(r * _angle_to_spare(phi, low / r, high / r), z - bottom, top - z)
        spare = _angle_to_spare(phi, bottom, top)
        side = r * np.sin(np.clip(spare, -np.pi / 2, np.pi / 2)) if np.isfinite(spare) else np.inf
        return min(r - low if low else np.inf, high - r, side)

    def x_over_x0(self, point, heading):
        if self.kind == "cylinder":
            return way_through_shell(point, heading, self.radius, self.thickness) / X0
        return self.thickness and self.thickness / abs(heading[2]) / X0

    def points(self):
        """Some that lie on it."""
        low, high, bottom, top = self.bounds
        if self.kind == "cylinder" and np.isinf(high):
            low, high = -np.pi * self.radius, np.pi * self.radius
        a, b = (grid.ravel() for grid in np.meshgrid(np.linspace(low, high, 33), np.linspace(bottom, top, 33)))
        if self.kind == "cylinder":
            local = self.radius * np.cos(a / self.radius), self.radius * np.sin(a / self.radius), b
        else:
            flat = 0 * a
            local = {"plane": (a, b, flat), "disc": (a * np.cos(b), a * np.sin(b), flat), "line": (flat, flat, b)}
            local = local[self.kind]
        return self.center + np.transpose(local) @ self.axes


def way_through_shell(point, heading, radius, thickness):
    """Of a straight ray through a tube about z: the difference of its half chords in the outer and the inner circle."""
    across = np.hypot(*heading[:2])
    nearest = (point[0] * heading[1] - point[1] * heading[0]) / across
    inner, outer = np.sqrt(np.maximum((radius + np.array([-0.5, 0.5]) * thickness) ** 2 - nearest**2, 0))
    return (outer - inner) / across


def _angle_to_spare(phi, low, high):
    if high - low > 2 * np.pi - 1e-6:
        return np.inf
    return (high - low) / 2 - abs((phi - (low + high) / 2 + np.pi) % (2 * np.pi) - np.pi)


def detector_from(pieces):
    return gp.Detector([piece.surface() for piece in pieces], sensitive=[piece.sensitive for piece in pieces])


def helix_way(position, direction, qop, field, turns, limit):
    """A function from path lengths to positions and directions, of shape (3, N), and the length that it holds for."""
    helix = Helix.through(position[:, None], direction[:, None], np.array([qop]), np.array(field, float))
    return lambda s: helix.derivatives(s, 1), min(2 * np.pi * turns / helix.rate[0], limit)


def integrated_way(position, direction, qop, field, turns, limit):
    """The same, where the field is a function of the position."""

    def rates(_, state):
        (x, y, z), (a, b, c) = state[3:6], TESLA * qop * field(state[:3])
        return x, y, z, y * c - z * b, z * a - x * c, x * b - y * a, np.sqrt(a * a + b * b + c * c)

    def turned(_, state):
        return state[6] - 2 * np.pi * turns

    turned.terminal = True
    start = [*position, *direction, 0]
    way = solve_ivp(rates, (0, limit), start, "DOP853", dense_output=True, events=turned, rtol=1e-11, atol=1e-10)
    return lambda s: way.sol(s)[:6].reshape(2, 3, -1), way.t[-1]


def _crossings_of(piece, way, samples, positions, directions):
    axes = piece.axes

    def local(position, direction):
        return axes @ (position - piece.center[:, None]), axes @ direction

    sign = np.sign(piece.height(*local(positions, directions)))
    # On a line the distance must have a minimum. A sample that is on the surface closes the interval before it.
    before = sign[:-1] < 0 if piece.kind == "line" else sign[:-1] != 0
    for i in np.flatnonzero(before & (sign[1:] != sign[:-1])):
        s = brentq(lambda s: piece.height(*local(*way(s)))[0], samples[i], samples[i + 1], xtol=1e-11)
        point, heading = (vector[:, 0] for vector in local(*way(s)))
        if (edge := piece.edge(point, heading)) > -MARGIN:
            yield piece.sensitive, s, *(vector[:, 0] for vector in way(s)), edge, piece.x_over_x0(point, heading)


def all_crossings(pieces, ways):
    """Those just outside the bounds are listed too. With them comes the path at which each track leaves the box."""
    points = np.concatenate([piece.points() for piece in pieces])
    rows, exits = [], []
    for track, (way, length) in enumerate(ways):
        samples = np.linspace(START, length, int(length / SPACING) + 2)
        positions, directions = way(samples)
        inside = (np.clip(positions.T, points.min(axis=0), points.max(axis=0)) == positions.T).all(axis=1)
        exits.append(min(samples[:-1][inside[:-1] & ~inside[1:]], default=length if inside.any() else 0))
        for number, piece in enumerate(pieces):
            rows += [(track, number, *row) for row in _crossings_of(piece, way, samples, positions, directions)]
    rows.sort(key=lambda row: (row[0], row[3]))
    return Crossings(*map(np.array, zip(*rows, strict=True))), np.array(exits)
