"""Hits by track, in the form that the smoother takes."""

import dataclasses
import functools

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import blank, mapped
from gpuprop.detector.detector import Detector, known_rows, parts_of
from gpuprop.errors import InputError
from gpuprop.formulae.measurement import Measurement, Readout, is_given
from gpuprop.hits import Hits
from gpuprop.surfaces.frame import Kind, Placement

SAME_PLACE = 1e-5  # mm along a track
NO_HIT = mapped(lambda _: np.nan, blank(Measurement))._replace(used=1.0)


@dataclasses.dataclass(frozen=True)
class TrackHits:
    counts: np.ndarray  # of each track; the other arrays have a row for each hit
    module: np.ndarray  # a row of the detector
    measurement: np.ndarray  # a Measurement
    drift: np.ndarray  # the radius if its side is to be chosen, else NaN
    source: np.ndarray  # its row in the user's table, or -1

    @functools.cached_property
    def groups(self) -> Groups:
        return Groups(self.counts)

    @property
    def measured(self) -> Measurement:
        return Measurement(*self.measurement.T)

    def of_rows(self, rows: np.ndarray | slice, counts: np.ndarray) -> "TrackHits":
        return TrackHits(counts, self.module[rows], self.measurement[rows], self.drift[rows], self.source[rows])

    def of_tracks(self, tracks: np.ndarray) -> "TrackHits":
        """`tracks` ascend."""
        return (
            self if len(tracks) == len(self.counts) else self.of_rows(self.groups.rows_of(tracks), self.counts[tracks])
        )

    def with_crossings(self, before: np.ndarray, tracks: np.ndarray, module: np.ndarray) -> "TrackHits":
        """Hits that measure nothing, put before these rows."""
        columns = self.module, self.measurement, self.drift, self.source
        added = module, np.array(NO_HIT), np.array(np.nan), np.array(-1)
        counts = self.counts + np.bincount(tracks, minlength=len(self.counts))
        return TrackHits(
            counts, *(np.insert(old, before, new, axis=0) for old, new in zip(columns, added, strict=True))
        )

    def coordinates(self) -> np.ndarray:
        """How many each track has in use."""
        given = Measurement(*is_given(self.measurement).view(np.uint8).T)
        return self.groups.count((given.l0 + given.l1 + given.t) * (self.measured.used > 0))


@functools.lru_cache(maxsize=4)
def readouts_of(detector: Detector) -> np.ndarray:
    """A Readout for each of the detector's rows."""
    parts = parts_of(detector)
    widths = np.full((len(detector), 2), np.nan) if parts.resolution is None else parts.resolution
    first, second = np.zeros((2, len(detector))) if parts.stereo is None else parts.stereo.T
    turns = np.cos(first), np.sin(first), np.cos(second), np.sin(second)
    return np.column_stack(Readout(*turns, widths[:, 0], widths[:, 1], parts.kind, parts.size))


def placement_of(detector: Detector, modules: np.ndarray) -> Placement:
    parts = parts_of(detector)
    center, u, v = (Vec(*each.take(modules, axis=0).T.copy()) for each in (parts.center, parts.u, parts.v))
    return Placement(parts.kind[modules], center, u, v, parts.size[modules])


def track_hits(hits: Hits, detector: Detector, rows: np.ndarray, counts: np.ndarray) -> tuple[TrackHits, np.ndarray]:
    """Some rows of a table, which are listed by track, and the tracks with a value that cannot be."""
    chosen = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows

    def column(name: str) -> np.ndarray:
        """One number stands for a column that was left out."""
        return hits[name][chosen] if hits[name].strides != (0,) else hits[name][0]

    given, drift = Measurement._make([*map(column, Measurement._fields[:-1]), 1.0]), column("drift")
    if not np.isnan(drift).all():
        drift = np.where(np.isnan(given.l0), drift, np.nan)
        given = given._replace(l0=np.where(np.isnan(drift), given.l0, drift))
    measurement = np.array([[np.ravel(each)[0] for each in given]]).repeat(len(rows), axis=0)
    for place, values in enumerate(given):
        if np.ndim(values):
            measurement[:, place] = values
    module = known_rows(detector, hits.geometry_id[chosen]).astype(np.int64, copy=False)
    some = TrackHits(counts, module, measurement, np.broadcast_to(drift, len(rows)), rows)
    return some, some.groups.any(_checked(given, drift, some.module, detector))


def _checked(given: Measurement, drift: np.ndarray, module: np.ndarray, detector: Detector) -> np.ndarray:
    """Raises where the table and the detector do not go together. Returns the hits with a value that cannot be."""
    readout = Readout(*readouts_of(detector).T)

    def refuse(bad: np.ndarray, fault: str) -> None:
        if bad.any():
            raise InputError(fault.format(parts_of(detector).geometry_id[module[bad.argmax()]]))

    if not np.isnan(drift).all():
        refuse(
            ~np.isnan(drift) & (readout.kind[module] != Kind.line),
            "a hit has a drift radius, but geometry_id {} is no wire",
        )
    refuse(~np.isnan(given.t) & np.isnan(given.var_t), "a hit on geometry_id {} has a time t, but no var_t")
    bad, variances = np.isinf(given.t) | (~np.isnan(given.t) & ((given.var_t <= 0) | np.isinf(given.var_t))), []
    for name, width in (("l0", readout.width0), ("l1", readout.width1)):
        value, variance = getattr(given, name), getattr(given, f"var_{name}")
        variance, measured = np.where(np.isnan(variance), (width * width).take(module), variance), is_given(value)
        refuse(
            measured & np.isnan(variance),
            f"a hit on geometry_id {{}} has {name}, but neither var_{name} nor a resolution of the detector for it",
        )
        bad = bad | np.isinf(value) | (measured & ((variance <= 0) | np.isinf(variance)))
        variances.append(variance)
    if not np.isnan(given.cov_l0_l1).all():
        bad |= (given.cov_l0_l1**2 >= variances[0] * variances[1]) & is_given(given.l0) & is_given(given.l1)
    return np.asarray(bad)
