"""Seeded tracks and targets in a constant field, and the verdict on a stepper's answers to them."""

import dataclasses
import functools

import numpy as np

import gpuprop as gp
from tests.exact.helix import Helix, Rows, Target, across, dot, first_crossing, graze_depth, length
from tests.helpers import direction_of

KINDS = ("plane", "line", "cylinder")
SENSES = {"forward": 1, "backward": -1}
MARGIN = 10  # tolerances; a shallower graze may count either way


def log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def unit(vectors):
    return vectors / length(vectors)


def any_way(rng, count):
    return unit(rng.normal(size=(3, count)))


@dataclasses.dataclass
class Sample(Rows):
    field: tuple
    direction: str
    position: np.ndarray
    momentum: np.ndarray  # phi, theta and q/p
    target: Target = None

    def __getitem__(self, rows):
        return dataclasses.replace(super().__getitem__(rows), target=self.target[rows])

    @property
    def parameters(self):
        return np.pad(self.momentum.T, ((0, 0), (2, 0)))

    @property
    def helix(self):
        heading = direction_of(self.parameters).T
        return Helix.through(self.position, heading, self.momentum[2], self.field, SENSES[self.direction])

    @property
    def surface(self):
        center, axis = self.target.center.T, self.target.axis.T
        if self.target.kind == "plane":
            u = unit(np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)]).T).T
            return gp.Plane(center, u, np.cross(axis, u))
        return gp.Line(center, axis) if self.target.kind == "line" else gp.Cylinder(center, axis, self.target.radius)

    def run(self, propagate, target=None):
        tracks = gp.Tracks(self.parameters, gp.Curvilinear(self.position.T))
        return propagate(tracks, self.surface if target is None else target, field=self.field, direction=self.direction)


def _starts(rng, count, direction):
    """Half of the tracks are curlers of 33 to 500 MeV. Half of the samples have 2 T along z."""
    field = (0.0, 0.0, 2.0) if rng.random() < 0.5 else tuple((rng.uniform(0.5, 4) * any_way(rng, 1)[:, 0]).tolist())
    qop = np.where(rng.random(count) < 0.5, log_uniform(rng, 2, 30, count), log_uniform(rng, 0.02, 10, count))
    angles = rng.uniform(-np.pi, np.pi, count), np.arccos(rng.uniform(-1, 1, count))
    momentum = np.array([*angles, qop * rng.choice([-1, 1], count)])
    return Sample(field, direction, rng.uniform(-100, 100, (3, count)), momentum)


def random_sample(rng, count, kind, direction, reach):
    """Tilted targets: half anywhere near the start, and half near a point of the track within `reach`."""
    sample = _starts(rng, count, direction)
    radius = log_uniform(rng, 1, 1000, count)
    (passed,) = sample.helix.derivatives(rng.uniform(0, reach, count), 0)
    near = passed + radius * rng.normal(size=(3, count))
    center = np.where(rng.random(count) < 0.5, near, rng.uniform(-300, 300, (3, count)))
    sample.target = Target(kind, center, any_way(rng, count), radius if kind == "cylinder" else None)
    return sample


def grazing_sample(rng, count, kind, direction, reach, tolerance):
    """Targets built so that F turns back just beyond zero, by 1.05 to 1,000 times the margin."""
    sample = _starts(rng, count, direction)
    depth = MARGIN * tolerance * np.where(rng.random(count) < 0.3, 1.05, log_uniform(rng, 1.05, 1000, count))
    point, heading, bending, jerk = sample.helix.derivatives(log_uniform(rng, 5, reach, count), 3)
    normal = unit(across(any_way(rng, count), heading))
    if kind == "plane":
        sample.target = Target(kind, point + normal * depth * np.sign(dot(normal, bending)), normal)
    elif kind == "cylinder":
        axis, radius = unit(across(any_way(rng, count), normal)), log_uniform(rng, 2, 1000, count) + depth
        nearest = np.sign(length(across(heading, axis)) ** 2 + radius * dot(normal, bending))
        sample.target = Target(kind, point - normal * (radius - nearest * depth), axis, radius)
    else:
        # The offset d has d . axis = 0, F = 0 and F' = 0. Then it is moved to make F = +-depth with F' still 0.
        axis = any_way(rng, count)
        flat = across(heading, axis)
        inverse = np.linalg.inv(np.stack([axis.T, heading.T, bending.T], axis=1)).T
        offset = -dot(flat, flat) * inverse[2]
        offset -= inverse[1] * depth * np.sign(3 * dot(flat, bending) + dot(offset, jerk))
        # Stiff tracks graze only distant lines, where F magnifies the direction's error. They get a nearer line.
        sample.target = Target(kind, point - offset * np.minimum(1, 1000 / length(offset)), axis)
    return sample


class Judge:
    """Holds a stepper's answers for a sample against the helix.

    The tolerance is a step's, so over the hundreds of steps of a curler the integrated track can drift from the
    helix by more than the margin. Where it does, and only there, the margin is twice the measured drift.
    """

    def __init__(self, sample, tolerance, limit):
        self.sample, self.helix, self.tolerance, self.limit = sample, sample.helix, tolerance, limit
        self.margin, self.sense = MARGIN * tolerance, SENSES[sample.direction]
        self.latest = first_crossing(self.helix, sample.target, limit, self.margin)

    def faults(self, propagate):
        """A line of text for each wrong answer, and how many more were excused by the drift."""
        propagate = functools.partial(propagate, tolerance=self.tolerance, path_limit=self.limit)
        result, target, margin = self.sample.run(propagate), self.sample.target, self.margin
        arrived, s = np.isin(result.status, [gp.Status.ok, gp.Status.singular]), self.sense * result.path_length
        value, slope, bound, _ = target.profile(self.helix, s)
        strayed, drift = self._drift(np.arange(len(s)), result)

        arrival = np.where(arrived, s, np.inf)
        suspects = np.flatnonzero(arrival > self.latest)
        passed = np.zeros_like(arrived)
        if len(suspects):
            there = self.sample[suspects].run(propagate, gp.PathLength(self.sense * self.latest[suspects]))
            same_place = arrival[suspects] < self.latest[suspects] + 1
            wider = np.fmax(margin, 2 * np.where(same_place, drift[suspects], self._drift(suspects, there)[1]))
            latest = first_crossing(self.helix[suspects], target[suspects], self.limit, wider)
            passed[suspects] = arrival[suspects] > latest

        verdicts = {
            "failed": ~arrived & (result.status != gp.Status.not_reached),
            "missed": passed & ~arrived,
            "late": passed,
            "out of range": (s < -margin) | (s > self.limit + margin),
            "off the helix": ~(strayed <= margin + self.tolerance * result.steps),
            "off the target": arrived & ~(np.abs(value) <= margin + drift),
            # F cannot fall through zero this steeply within a graze that is shallower than the margin.
            "farthest point": arrived & (target.kind == "line") & (slope < -np.sqrt(2 * margin * bound)),
        }
        return self._describe(verdicts, result), len(suspects) - passed.sum()

    def _drift(self, rows, result):
        """How far the results are from the helix at their own path lengths, and how much that can change F."""
        position, heading = self.helix[rows].derivatives(self.sense * result.path_length, 1)
        strayed, target = length(position - result.free_parameters[:, :3].T), self.sample.target[rows]
        turned = length(heading - self.sense * result.free_parameters[:, 3:6].T)
        lever = length(across(position - target.center, target.axis)) if target.kind == "line" else 0
        return strayed, strayed + lever * turned

    def _describe(self, verdicts, result):
        rows = np.flatnonzero(np.any(list(verdicts.values()), axis=0))
        helix, target = self.helix[rows], self.sample.target[rows]
        first, depth = self.sense * first_crossing(helix, target, self.limit), graze_depth(helix, target, self.limit)
        return [
            f"{next(name for name, wrong in verdicts.items() if wrong[row])}: {gp.Status(result.status[row]).name} "
            f"at {result.path_length[row]:.6f}, first crossing {first[i]:.6f}, {depth[i]:.3g} deep; "
            + _inputs(self.sample[row])
            for i, row in enumerate(rows)
        ]


def _inputs(one):
    target = one.target
    radius = "" if target.radius is None else f", radius {float(target.radius)}"
    return (
        f"field {one.field}, {one.direction} from {one.position.tolist()} with (phi, theta, q/p) = "
        f"{one.momentum.tolist()} to a {target.kind} at {target.center.tolist()}, axis {target.axis.tolist()}{radius}"
    )
