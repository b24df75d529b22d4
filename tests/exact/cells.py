"""The field in the one cell that each track is in, as a smooth function of a position that may be complex.

Positions have the shape (3, M, N): M points for each of N tracks.
"""

import itertools

import numpy as np

import gpuprop as gp


def cells_at(field, position):
    return MapCells(field, position) if isinstance(field, gp.FieldMap) else Everywhere(field)


class Everywhere:
    """A constant field is one cell with no faces."""

    gradient, can_jump = 0.0, False

    def __init__(self, field):
        self.b = np.reshape(field.b, (3, 1, 1))
        self.strength = np.linalg.norm(field.b)

    def field(self, position):
        return self.b

    def faces(self, position):
        return []

    def longest_step(self, position, direction):
        return np.inf


class MapCells:
    """With outside="zero", cells with no field lie beyond the map."""

    def __init__(self, field, position):
        self.rings, self.can_jump = field.geometry == "rz", field.outside == "zero"
        self.spacing = np.array([axis[1] - axis[0] for axis in field.axes])
        self.low, self.high, self.origin, first, inside = [], [], [], [], True
        for axis, x in zip(field.axes, self._coordinates(position), strict=True):
            above, edges = np.searchsorted(axis, x, side="right"), np.concatenate([[-1e9], axis, [1e9]])
            first.append(np.clip(above - 1, 0, len(axis) - 2))
            self.low.append(edges[above])
            self.high.append(edges[above + 1])
            self.origin.append(axis[first[-1]])
            inside &= (above > 0) & (above < len(axis))
        assert self.can_jump or inside.all(), "a track has left the map"
        corners = itertools.product((0, 1), repeat=len(first))
        nodes = np.array([field.b[tuple(np.add(first, np.c_[list(corner)]))].T for corner in corners], float) * inside
        self.strength = np.linalg.norm(nodes, axis=1).max(axis=0)
        self.gradient = np.ptp(nodes, axis=0).max(axis=0) / self.spacing.min()
        self.nodes = nodes.reshape(*[2] * len(first), len(first), 1, -1)

    def _coordinates(self, position):
        return (np.sqrt(position[0] ** 2 + position[1] ** 2), position[2]) if self.rings else position

    def field(self, position):
        b, coordinates = self.nodes, self._coordinates(position)
        for x, origin, spacing in zip(coordinates, self.origin, self.spacing, strict=True):
            b = b[0] + (b[1] - b[0]) * ((x - origin) / spacing)
        return np.array([*(b[0] * position[:2] / coordinates[0]), b[1]]) if self.rings else b

    def faces(self, position):
        """About how far the position is beyond each face, as a polynomial of at most second degree."""
        if not self.rings:
            return [*(np.array(self.low)[:, None] - position), *(position - np.array(self.high)[:, None])]
        square, inner, outer = position[0] ** 2 + position[1] ** 2, self.low[0], self.high[0]
        inward = np.where(inner > 0, (inner**2 - square) / (2 * np.maximum(inner, 1e-9)), -1.0)
        return [inward, (square - outer**2) / (2 * outer), self.low[1] - position[2], position[2] - self.high[1]]

    def longest_step(self, position, direction):
        """A little more than a cell. On the axis of an rz map the field has a cusp, so steps shrink towards it."""
        if not self.rings:
            return 1.5 / (np.abs(direction) / self.spacing[:, None]).max(axis=0)
        width = np.minimum(1.5 * self.spacing[0], 0.1 * np.hypot(*position[:2]) + 1e-4)
        return 1 / np.maximum(np.hypot(*direction[:2]) / width, np.abs(direction[2]) / (1.5 * self.spacing[1]))
