"""The field in the cell that each track is about to cross, where it is one smooth function."""

from typing import NamedTuple

import numpy as np

from gpuprop.backends.numpy.crossing import FAR, Crossing, Taylor, exit_from, negated
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import NULL, Value, Vec, total
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import nodes_of


class Sample(NamedTuple):
    value: Vec
    gradient: tuple[Vec, Vec, Vec] = (NULL, NULL, NULL)  # by x, y and z
    parts: tuple[Vec, ...] = ()  # of a sum: the field of each magnet, and then the constant

    def gradient_squared(self) -> Value:
        return total(part.dot(part) for part in self.gradient) + 0.0


class AxisCell:
    """The tracks' place along one axis. One within the slack of a face belongs to the cell it is heading into."""

    def __init__(self, run: Integration, axis: int, x: Value, heading: Value, by_cell: Value) -> None:
        options, self._variant = run.options, run.variant
        self._low, self._high, self._slack = options.low[axis], options.high[axis], options.slack
        self._spacing, self.inverse_spacing = options.spacing[axis], options.inverse_spacing[axis]
        self._last_cell = options.last_cell[axis]
        index = self._cell_at(np.where(heading >= 0, x + self._slack, x - self._slack))
        self.index, self._start = index.astype(np.intp), self._low + index * self._spacing
        self.inside = (x >= self._low - self._slack) & (x <= self._high + self._slack)
        self.faces = self._faces(x, by_cell)

    def _cell_at(self, x: Value) -> Value:
        return np.floor(np.fmin(np.fmax((x - self._low) * self.inverse_spacing, 0), self._last_cell))

    def widen(self, cells: Value, within_map: Value) -> None:
        """A track that is outside the map along another axis meets no face along this one."""
        (low, high), more = self.faces, np.maximum(cells, 0) * self._spacing
        wide = np.maximum(low - more, self._low), np.minimum(high + more, self._high)
        low, high = np.where(self.inside, -FAR, low), np.where(self.inside, FAR, high)
        self.faces = np.where(within_map, wide[0], low), np.where(within_map, wide[1], high)

    def locate(self, x: Value, spans_cells: Value) -> tuple[np.ndarray, Value]:
        """A cell and the fraction across it: the point's own if the step `spans_cells`, and else the step's first."""
        index = np.where(spans_cells, self._cell_at(x), self.index).astype(x.dtype)
        return index.astype(np.intp), (x - (self._low + index * self._spacing)) * self.inverse_spacing

    def fraction(self, x: Value) -> Value:
        return (x - self._start) * self.inverse_spacing

    def _faces(self, x: Value, by_cell: Value) -> tuple[Value, Value]:
        """The faces on which a step must end: the cell's, or else only the map's outer ones."""
        low, high = np.full_like(x, self._low), np.full_like(x, self._high)
        inner = np.where(by_cell, self._start, low), np.where(by_cell, self._start + self._spacing, high)
        if not self._variant.outside_zero:
            return inner
        outer = np.where(x < low, -FAR, high), np.where(x < low, low, FAR)
        return np.where(self.inside, inner[0], outer[0]), np.where(self.inside, inner[1], outer[1])

    def exit(self, x: Taylor) -> Crossing:
        return exit_from(x, *self.faces, self._slack)

    def beyond(self, x: Value) -> Value:
        return np.maximum(x - self.faces[1], self.faces[0] - x)

    def edge(self, x: Value, unit: Vec, lower_face: bool = True) -> tuple[Vec, Value]:
        """The outward normal of the nearer outer face, and the height above it."""
        above, below = x - self._high, self._low - x - (0 if lower_face else FAR)
        return unit * negated(above <= below, np.ones_like(x)), np.maximum(above, below)


def corner_nodes(run: Integration, node: np.ndarray, offsets: list[int]) -> np.ndarray:
    """The nodes at each offset from each track's own, as (offsets, 3, tracks)."""
    assert isinstance(run.field, FieldMap)
    nodes = nodes_of(run.field).reshape(-1, 3).take(np.add.outer(offsets, node), axis=0)
    return nodes.transpose(0, 2, 1).astype(run.variant.precision, order="C")


class ConstantCell:
    inside = np.True_

    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        self._field = Vec(*run.options.field)

    def at(self, position: Vec) -> Sample:
        return Sample(self._field)

    def exit(self, path: Taylor) -> Crossing:
        return Crossing(FAR)

    def beyond(self, position: Vec) -> Value:
        return 0.0


class XyzPlace:
    """The tracks' place in a Cartesian map."""

    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        self.spans = x, y, z = [
            AxisCell(run, axis, x, direction, by_cell)
            for axis, (x, direction) in enumerate(zip(position, heading, strict=True))
        ]
        self.inside = x.inside & y.inside & z.inside

    def exit(self, path: Taylor) -> Crossing:
        x, y, z = (span.exit(Taylor(*along)) for span, *along in zip(self.spans, *path, strict=True))
        return x.nearer(y).nearer(z)

    def beyond(self, position: Vec) -> Value:
        """How far a point lies past the faces on which a step must end."""
        return np.max([span.beyond(x) for span, x in zip(self.spans, position, strict=True)], axis=0)

    def cells_along(self, move: Vec) -> Value:
        return total(abs(x) * span.inverse_spacing for span, x in zip(self.spans, move, strict=True))

    def edges(self, position: Vec) -> list[tuple[Vec, Value]]:
        units = Vec(1, 0, 0), Vec(0, 1, 0), Vec(0, 0, 1)
        return [span.edge(x, unit) for span, x, unit in zip(self.spans, position, units, strict=True)]


class XyzCell(XyzPlace):
    """Trilinear: B = sum of c[i, j, k] u^i v^j w^k, with u, v and w from 0 to 1 across the cell."""

    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        super().__init__(run, position, heading, by_cell)
        x, y, z = self.spans
        sx, sy = run.options.stride
        offsets = [i * sx + j * sy + k for i, j, k in np.ndindex(2, 2, 2)]
        self._c = c = corner_nodes(run, x.index * sx + y.index * sy + z.index, offsets).reshape(2, 2, 2, 3, -1)
        c[:, :, 1] -= c[:, :, 0]
        c[:, 1] -= c[:, 0]
        c[1] -= c[0]

    def at(self, position: Vec) -> Sample:
        u, v, w = (span.fraction(x) for span, x in zip(self.spans, position, strict=True))
        face = self._c[:, :, 0] + w * self._c[:, :, 1]
        line, line_by_w = face[:, 0] + v * face[:, 1], self._c[:, 0, 1] + v * self._c[:, 1, 1]
        slopes = line[1], face[0, 1] + u * face[1, 1], line_by_w[0] + u * line_by_w[1]
        by_x, by_y, by_z = (Vec(*(span.inverse_spacing * s)) for span, s in zip(self.spans, slopes, strict=True))
        return Sample(Vec(*(line[0] + u * line[1])), (by_x, by_y, by_z))


def transverse_dot(a: Vec, b: Vec) -> Value:
    return a.x * b.x + a.y * b.y


def radius_of(a: Vec) -> Value:
    return np.sqrt(transverse_dot(a, a))


class RzPlace:
    """The tracks' place in an rz map."""

    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        self._options = run.options
        self._r = r = AxisCell(run, 0, radius_of(position), transverse_dot(position, heading), by_cell)
        self._z = z = AxisCell(run, 2, position.z, heading.z, by_cell)
        self.inside = r.inside & z.inside
        self.spans = [r, z]
        self._departure = heading * (1 / np.fmax(radius_of(heading), 1e-15))  # "radial" for a track on the axis

    def revolved(self, position: Vec, radius: Value, b: Vec, by_r: Vec, by_z: Vec) -> Sample:
        """From (Br, 0, Bz) and its derivatives."""
        on_axis = radius < 1e-12
        ex = np.where(on_axis, self._departure.x, position.x / radius)
        ey = np.where(on_axis, self._departure.y, position.y / radius)
        spread = np.where(on_axis, by_r.x, b.x / radius)
        excess = by_r.x - spread
        by_x = Vec(spread + excess * ex * ex, excess * ex * ey, by_r.z * ex)
        by_y = Vec(excess * ex * ey, spread + excess * ey * ey, by_r.z * ey)
        return Sample(Vec(b.x * ex, b.x * ey, b.z), (by_x, by_y, Vec(by_z.x * ex, by_z.x * ey, by_z.z)))

    def exit(self, path: Taylor, limit_near_axis: Value = True) -> Crossing:
        # Half the squared radius, unlike the radius, is a polynomial along a straight track.
        r, n, k, jerk = path
        radius, slack = radius_of(r), self._options.slack
        second, third = transverse_dot(n, n) + transverse_dot(r, k), 3 * transverse_dot(n, k) + transverse_dot(r, jerk)
        low, high = self._r.faces
        ring = exit_from(
            Taylor(0.5 * radius * radius, transverse_dot(r, n), second, third),
            np.where(low > 0, 0.5 * low * low, -FAR),
            np.fmin(0.5 * high * high, FAR),
            slack * (radius + slack),
        )
        # The gradient turns with the azimuth, fast near the axis, and the error estimate is blind to it.
        turn = np.fmax(0.5 * radius, self._options.axis_step) / np.fmax(radius_of(n), 1e-9)
        return ring.nearer(Crossing(np.where(limit_near_axis, turn, FAR))).nearer(
            self._z.exit(Taylor(r.z, n.z, k.z, jerk.z))
        )

    def beyond(self, position: Vec) -> Value:
        return np.maximum(self._r.beyond(radius_of(position)), self._z.beyond(position.z))

    def cells_along(self, move: Vec) -> Value:
        return radius_of(move) * self._r.inverse_spacing + abs(move.z) * self._z.inverse_spacing

    def edges(self, position: Vec) -> list[tuple[Vec, Value]]:
        radius = np.fmax(radius_of(position), 1e-12)
        radial = Vec(position.x / radius, position.y / radius, 0)
        return [self._r.edge(radius, radial, self._options.low[0] > 0), self._z.edge(position.z, Vec(0, 0, 1))]


class RzCell(RzPlace):
    """Bilinear: (Br, 0, Bz) = sum of c[i, k] u^i w^k, with u along r and w along z."""

    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        super().__init__(run, position, heading, by_cell)
        r, z = self.spans
        stride = run.options.stride[0]
        self._c = c = corner_nodes(run, r.index * stride + z.index, [0, 1, stride, stride + 1]).reshape(2, 2, 3, -1)
        c[:, 1] -= c[:, 0]
        c[1] -= c[0]

    def at(self, position: Vec) -> Sample:
        radius, c = radius_of(position), self._c
        u, w = self._r.fraction(radius), self._z.fraction(position.z)
        line = c[:, 0] + w * c[:, 1]
        b, by_r = Vec(*(line[0] + u * line[1])), Vec(*(self._r.inverse_spacing * line[1]))
        by_z = Vec(*(self._z.inverse_spacing * (c[0, 1] + u * c[1, 1])))
        return self.revolved(position, radius, b, by_r, by_z)
