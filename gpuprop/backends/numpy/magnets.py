"""Cubic maps, maps with gaps, and sums of placed maps. kernels/field/magnet.h and sum.h give the reasons."""

import functools

import numpy as np

from gpuprop.backends.magnets import MAGNET_KINDS, Magnet, magnets_of
from gpuprop.backends.numpy.cells import ConstantCell, RzCell, RzPlace, Sample, XyzCell, XyzPlace, radius_of
from gpuprop.backends.numpy.crossing import FAR, Crossing, Taylor
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import NULL, Value, Vec
from gpuprop.fields.cubic import blend


class MagnetCell:
    """The tracks' cell in one magnet, for one step."""

    def __init__(self, run: Integration, magnet: Magnet, position: Vec, heading: Vec) -> None:
        self._magnet, precision = magnet, run.variant.precision
        self._offset, self._turn = (np.asarray(each, precision) for each in magnet.part[1:])
        own = Integration(run.variant._replace(outside_zero=True), magnet.options, magnet.part.map)
        place: type[RzPlace | XyzPlace] = RzPlace if magnet.is_rz else XyzPlace
        self.place = place(own, self._among_faces(position), self._inward(heading), True)
        self.inside, self.safe_step = self.place.inside, np.zeros_like(position.x)
        if magnet.safe_step is not None:
            first, *_, last = indices = [span.index for span in self.place.spans]
            self.safe_step = magnet.safe_step[first, 0 if magnet.is_rz else indices[1], last, 0].astype(precision)
        for span in self.place.spans:
            span.widen(self.safe_step, self.inside)
        self.acts = self.inside

    def _inward(self, vector: Vec) -> Vec:
        return Vec(*(Vec(*column).dot(vector) for column in self._turn.T)) if self._magnet.is_moved else vector

    def _outward(self, vector: Vec) -> Vec:
        return Vec(*(Vec(*row).dot(vector) for row in self._turn)) if self._magnet.is_moved else vector

    def _local(self, position: Vec) -> Vec:
        return self._inward(position - Vec(*self._offset))

    def _among_faces(self, position: Vec) -> Vec:
        return self._local(position) - Vec(*self._magnet.shift.tolist())

    def at(self, position: Vec, acts: np.ndarray) -> np.ndarray:
        """The field and its gradient, as (4, 3, tracks)."""
        magnet, point, spans = self._magnet, self._local(position), self.place.spans
        coordinates = [radius_of(point), point.z] if magnet.is_rz else [*point]
        places = [span.locate(x, self.safe_step > 0) for span, x in zip(spans, coordinates, strict=True)]
        cells, fractions = zip(*places, strict=True)
        value, *slopes = blend(magnet.nodes, cells, fractions, magnet.is_cubic)
        b, by = Vec(*value), [Vec(*(span.inverse_spacing * slope)) for span, slope in zip(spans, slopes, strict=True)]
        if isinstance(self.place, RzPlace):
            b, (*by,), _ = self.place.revolved(point, coordinates[0], b, *by)
        if magnet.is_moved:
            by = [by[0] * x + by[1] * y + by[2] * z for x, y, z in self._turn]
        sample = np.array([[*self._outward(vector)] for vector in (b, *by)])
        return np.where(acts & ~np.isnan(sample[0, 2]), sample, 0)

    def exit(self, path: Taylor) -> Crossing:
        local = Taylor(self._among_faces(path.value), *map(self._inward, path[1:]))
        if isinstance(self.place, RzPlace):
            return self.place.exit(local, self.inside & (self.safe_step == 0))
        return self.place.exit(local)

    def beyond(self, position: Vec) -> Value:
        return self.place.beyond(self._among_faces(position)) - self._magnet.options.overrun

    def edges(self, position: Vec) -> list[tuple[Vec, Value]]:
        return [(self._outward(normal), height) for normal, height in self.place.edges(self._local(position))]


def has_bit(bits: np.ndarray, i: int) -> np.ndarray:
    return bits // 2**i % 2 > 0


class SumCell:
    def __init__(self, run: Integration, position: Vec, heading: Vec, by_cell: Value) -> None:
        self._background = run.options.field
        self.cells = [MagnetCell(run, magnet, position, heading) for magnet in magnets_of(run)]
        self.bits = sum(part.inside * 2.0**i for i, part in enumerate(self.cells))
        self.inside = (self.bits > 0) | any(self._background)
        self.in_gap = np.any([part.inside & (part.safe_step < 0) for part in self.cells], axis=0)

    def act_as(self, bits: np.ndarray) -> None:
        for i, part in enumerate(self.cells):
            part.acts = has_bit(bits, i)

    def at(self, position: Vec) -> Sample:
        total = np.zeros((4, 3, len(position.x)), position.x.dtype)
        total[0] += np.array(self._background)[:, None]
        parts = [NULL] * len(self.cells) + [Vec(*total[0].copy())]
        for i, part in enumerate(self.cells):
            if part.acts.any():
                total += (own := part.at(position, part.acts))
                parts[i] = Vec(*own[0])
        value, by_x, by_y, by_z = (Vec(*rows) for rows in total)
        return Sample(value, (by_x, by_y, by_z), tuple(parts))

    def exit(self, path: Taylor) -> Crossing:
        return functools.reduce(Crossing.nearer, (part.exit(path) for part in self.cells), Crossing(FAR))

    def beyond(self, position: Vec) -> Value:
        return np.max([part.beyond(position) for part in self.cells], axis=0)


# The kind of cell that each variant of the field has.
Cell = ConstantCell | XyzCell | RzCell | SumCell
CELLS: dict[str, type[Cell]] = {"constant": ConstantCell, "xyz": XyzCell, "rz": RzCell}
CELLS |= dict.fromkeys(MAGNET_KINDS, SumCell)
