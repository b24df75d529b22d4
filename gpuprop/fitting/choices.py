"""The linear fit on one reference, with its choices: the side of each wire, and which hits are outliers."""

import dataclasses

import numpy as np

from gpuprop.backends import Backend
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.fitting.reference import Linearised
from gpuprop.fitting.track_hits import TrackHits
from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.smoother import HitQuality

# The share of its evidence for a side that a hit takes in each round. A slow start keeps an early error from settling.
ANNEALING = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.0, 1.0)


@dataclasses.dataclass
class LinearFit:
    """It changes the measurements of its `hits` to what it has chosen."""

    backend: Backend
    hits: TrackHits
    legs: Linearised
    reached: np.ndarray  # how many hits of each track
    start: np.ndarray  # a FitStart in each row
    readouts: np.ndarray
    into: dict[str, np.ndarray]  # as a Smoothing takes it, for all the tracks

    def smoothed(self, tracks: np.ndarray | None = None) -> Smoothed:
        hits, tables = self.hits, self.legs._asdict() | {"measurement": self.hits.measurement}
        del tables["status"], tables["path_length"]
        counts, start, into = self.reached, self.start, self.into
        if tracks is not None:
            rows, hits = hits.groups.rows_of(tracks), hits.of_tracks(tracks)
            tables = {name: table[rows] if len(table) > 1 else table for name, table in tables.items()}
            counts, start, into = counts[tracks], start[tracks], {}
        tables |= {"readout": self.readouts, "start": start}
        size = self.legs.reference.shape[1]
        smoothed = self.backend.smooth(Smoothing(size, hits.groups.first, counts, hits.module, tables, into))
        if (counts < hits.counts).any():
            for array in smoothed[3:]:
                array[hits.groups.place >= hits.groups.spread(counts)] = np.nan
        return smoothed

    def choose_afresh(self, drops_outliers: bool) -> None:
        """Takes all hits again, and weighs both sides of each wire by what the other hits say, until one side wins."""
        given, drift = self.hits.measured, self.hits.drift
        if drops_outliers:
            given.used[:] = 1.0
        if not len(wires := np.flatnonzero(~np.isnan(drift))):
            return
        radius, stated = drift[wires], given.var_l0[wires]
        variance = np.where(np.isnan(stated), Readout(*self.readouts[self.hits.module[wires]].T).width0 ** 2, stated)
        side = np.zeros(len(wires))  # from -1 to 1
        for share in ANNEALING:
            given.l0[wires], given.var_l0[wires] = radius * side, variance + radius**2 * (1 - side**2)
            quality = HitQuality(*self.smoothed().hit_quality[wires].T)
            spread = np.maximum(quality.var_l0 - given.var_l0[wires], 0.0) + variance
            side = np.nan_to_num(np.tanh(share * radius * (given.l0[wires] - quality.l0) / spread))
        given.l0[wires], given.var_l0[wires] = np.where(side < 0, -radius, radius), stated

    def settled(self, outliers: float | None) -> Smoothed:
        """Each round changes one hit of a track: the side that lowers chi2 most, or else the worst outlier."""
        smoothed, groups, given = self.smoothed(), self.hits.groups, self.hits.measured
        has_sides = ~np.isnan(self.hits.drift)
        for _ in range(3 * groups.counts.max() if outliers or has_sides.any() else 0):
            quality = HitQuality(*smoothed.hit_quality.T)
            gain = np.where(has_sides, -4 * given.l0 * (given.l0 - quality.l0) / quality.var_l0, 0.0)
            chi2 = quality.chi2 * given.used
            flips = groups.max(gain) > 1e-6
            drops = ~flips & (groups.max(chi2) > (outliers or np.inf))
            if not len(tracks := np.flatnonzero(flips | drops)):
                break
            given.l0[groups.argmax(gain)[flips]] *= -1
            given.used[groups.argmax(chi2)[drops]] = 0.0
            put_tracks(smoothed, tracks, groups.rows_of(tracks), self.smoothed(tracks))
        return smoothed


def put_tracks(whole: Smoothed, tracks: np.ndarray, rows: np.ndarray | slice, part: Smoothed) -> None:
    for place, (array, values) in enumerate(zip(whole, part, strict=True)):
        array[tracks if place < 3 else rows] = values
