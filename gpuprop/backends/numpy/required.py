"""The surfaces that tracks must cross in turn. kernels/navigation/required.h is its twin."""

import numpy as np

from gpuprop.backends.numpy.crossing import Taylor
from gpuprop.backends.numpy.intersector import NONE, Intersections, Pairs, edge_distance, modules_at, taken
from gpuprop.backends.numpy.target import Constraint
from gpuprop.backends.search import Search
from gpuprop.basics.algebra import NULL, Vec
from gpuprop.basics.constants import APART
from gpuprop.detector.bounds import ENDLESS, Spot
from gpuprop.formulae.intersection import Arc, StepEnds, TrackOptions, constraint_of, spot_on, start_tolerance
from gpuprop.formulae.required import NEARBY, Required, may_overlap, usual_window, way_back
from gpuprop.surfaces import Kind


class RequiredLists:
    """Its arrays have a place for each track."""

    def __init__(self, search: Search, options: TrackOptions) -> None:
        self._search, self._all = search, Required(*search.required.T)
        self.module = self._all.module.astype(np.intp)  # of each entry in the list
        self._first = options.first_required.astype(np.intp)
        self.next, self.stop = self._first.copy(), self._first + options.required_count.astype(np.intp)
        self.looks_back = np.ones(len(self.next), bool)

    def left(self, tracks: np.ndarray | slice) -> np.ndarray:
        return self.stop[tracks] - self.next[tracks]

    def is_target(self, tracks: np.ndarray, entry: np.ndarray) -> np.ndarray:
        return (entry == self.stop[tracks] - 1) & bool(self._search.rules.has_target)

    def advance(self, tracks: np.ndarray) -> None:
        self.next[tracks] += 1
        self.looks_back[tracks] = True

    def coming(self, tracks: np.ndarray) -> Pairs:
        """Each track's next few surfaces, each once."""
        step, turn = np.nonzero(np.arange(NEARBY) < self.left(tracks)[:, None])
        entry = self.next[tracks[step]] + turn
        _, first = np.unique(step * len(self._search.geometry.modules) + self.module[entry], return_index=True)
        own, later = (
            modules_at(self._search.geometry, self.module[each[first]]).placement for each in (entry - turn, entry)
        )
        return taken(
            Pairs(step, self.module[entry], entry), first[may_overlap(np, own.kind, own.size, later.kind, later.size)]
        )

    def repeats_last(self, tracks: np.ndarray, entry: np.ndarray) -> np.ndarray:
        """A target that is the last hit's surface has had its layer."""
        follows = self.is_target(tracks, entry) & (entry > self._first[tracks])
        return follows & (self.module.take(entry, mode="clip") == self.module.take(entry - 1, mode="clip"))

    def within_window(self, tracks: np.ndarray, hits: Intersections, path: np.ndarray) -> np.ndarray:
        """Notes how far the others miss."""
        entry = hits.required
        nearer = 0.5 * self._all.nearest_miss[entry]
        window = np.maximum(self._all.window[entry], np.minimum(usual_window(np, path[hits.step]), nearer))
        within = -hits.edge_distance <= window
        missed = ~within & (entry == self.next[tracks[hits.step]]) & (-hits.edge_distance < nearer)
        np.minimum.at(self._all.nearest_miss, entry[missed], -hits.edge_distance[missed])
        return within

    def path_ends(self, pairs: Pairs, path: np.ndarray, reach: np.ndarray) -> tuple[Intersections, np.ndarray]:
        """Where the steps reach targets that are path lengths, and which of the pairs are such."""
        surface = modules_at(self._search.geometry, pairs.module).placement
        is_path = surface.kind == Kind.path
        distance = self._search.integration.options.sense * surface.size - path[pairs.step]
        rows = np.flatnonzero(is_path & (distance >= APART) & (distance <= reach[pairs.step] + APART))
        spot, ones = Spot(Vec(0.0, 0.0, 0.0), 0.0), np.ones(len(rows))
        step, module, entry = taken(pairs, rows)
        return Intersections(step, module, distance[rows], ENDLESS * ones, spot, ones, entry), is_path

    def behind(
        self, tracks: np.ndarray, ends: StepEnds, arc: Arc, path: np.ndarray, waits: np.ndarray
    ) -> Intersections:
        """The next surfaces that tracks are on at their steps' starts, or have just passed."""
        step = np.flatnonzero(self.looks_back[tracks] & (self.left(tracks) > 0) & ~waits)
        self.looks_back[tracks[~waits]] = False
        if not len(step):
            return NONE
        search, own = self._search, tracks[step]
        entry, sense = self.next[own], search.integration.options.sense
        is_hit, module = ~self.is_target(own, entry), modules_at(search.geometry, self.module[entry])
        earlier = np.maximum(entry[:, None] - np.arange(1, NEARBY + 1), self._first[own, None] - 1)
        has_row = ((earlier >= self._first[own, None]) & (self.module[earlier] == self.module[entry, None])).any(axis=1)

        position, heading, curvature = taken((arc.origin, arc.first, ends.start.by_path.direction), step)
        target = constraint_of(np, module)
        f = Constraint(search.integration, target).profile(
            Taylor(position, heading, curvature, NULL), sense * path[step]
        )
        tolerance, size = start_tolerance(np, position), np.sqrt(curvature.dot(curvature))
        distance, exists = way_back(np, target.kind, f.value, f.first, f.second, size, tolerance, is_hit)
        s = np.minimum(distance, 0.0)
        spot = spot_on(np, module, position + (heading + curvature * (0.5 * s)) * s, (heading + curvature * s) * sense)
        hits = Intersections(
            step, self.module[entry], s, edge_distance(search.geometry, module, spot), spot, f.first, entry
        )
        hits = taken(hits, np.flatnonzero(exists & ~(has_row & is_hit)))
        return taken(hits, np.flatnonzero(self.within_window(tracks, hits, path)))

    def widen_windows(self, tracks: np.ndarray) -> np.ndarray:
        """Those of the failed tracks that should be searched again, since they crossed a surface outside its window."""
        entry = self.next[tracks]
        miss = self._all.nearest_miss[entry]
        again = (miss < ENDLESS) & (self._all.window[entry] <= miss)
        self._all.window[entry[again]] = 1.001 * miss[again] + 1e-3
        return tracks[again]
