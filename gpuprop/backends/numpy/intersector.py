"""Every crossing within the tracks' steps. kernels/navigation/ gives the reasons."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gpuprop.backends.numpy.crossing import Taylor, may_dip
from gpuprop.backends.numpy.target import Constraint
from gpuprop.backends.search import Search
from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import APART, LEAST_SLOPE
from gpuprop.basics.records import Record, blank, chosen, leaves, mapped, refilled
from gpuprop.detector.bounds import ENDLESS, Bound, Spot, depth_within
from gpuprop.detector.geometry import Binning, Geometry, LayerMap, Module, Role
from gpuprop.formulae.intersection import Arc, StepEnds, binned_value, constraint_of, even_bin, heading_of, spot_on
from gpuprop.surfaces import Kind


class Intersections(NamedTuple):
    step: np.ndarray
    module: np.ndarray
    distance: np.ndarray
    edge_distance: np.ndarray
    spot: Spot
    slope: np.ndarray  # of F
    required: np.ndarray  # its place in the list of required surfaces, or -1


class Pairs(NamedTuple):
    """Steps, each with a module to try."""

    step: np.ndarray
    module: np.ndarray
    required: np.ndarray


NO_ROWS = np.zeros(0, np.intp)
NONE = Intersections(
    NO_ROWS, NO_ROWS, np.zeros(0), np.zeros(0), Spot(Vec(*np.zeros((3, 0))), 0.0), np.zeros(0), NO_ROWS
)


def taken(record: Record, rows: np.ndarray) -> Record:
    return mapped(lambda value: value[rows] if np.ndim(value) else value, record)


def modules_at(geometry: Geometry, rows: np.ndarray) -> Module:
    return refilled(blank(Module), geometry.modules[rows].T)


def cubic_at(arc: Arc, s: Value) -> Taylor:
    bend = arc.second + arc.third * (3 * s)
    position = arc.origin + (arc.first + (arc.second + arc.third * s) * s) * s
    return Taylor(position, arc.first + (arc.second + bend) * s, bend * 2, arc.third * 6)


class StepCurve(NamedTuple):
    """A step, as one module is tried against it."""

    arc: Arc
    heading: Arc
    is_line: np.ndarray

    def at(self, s: Value) -> Taylor:
        path = cubic_at(self.arc, s)
        if not self.is_line.any():
            return path
        return chosen(np, self.is_line, Taylor(path.value, *cubic_at(self.heading, s)[:3]), path)


def candidates(
    geometry: Geometry, arc: Arc, length: np.ndarray, reach: np.ndarray, padding: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a step and a module whose box the step's padded chord meets, level by level through the tree."""
    origin, first, second, third = (np.array([*part]) for part in arc)
    lead, lag = length * (second + length * third), length * (second + 2 * length * third)
    slope = first + lead
    pad = length * (np.maximum(abs(lead), abs(lag)) / 4 + 1e-6) + 1e-4 + padding
    low, high, inverse = (origin + pad).T, (origin - pad).T, 1 / np.copysign(np.maximum(abs(slope), 1e-7), slope).T
    step, node, pairs = np.arange(len(length)), np.zeros(len(length), np.intp), []
    while len(step):
        faces, children = geometry.nodes["faces"][node], geometry.nodes["child"][node]
        ends = [(faces[:, side] - at[step, :, None]) * inverse[step, :, None] for side, at in enumerate((low, high))]
        entry, leaving = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        met = (np.maximum(entry, 0) <= np.minimum(leaving, reach[step, None])) & (faces[:, 0, 0] <= faces[:, 1, 0])
        step, child = step[np.nonzero(met)[0]], children[met]
        pairs.append(step[child < 0] * len(geometry.modules) + ~child[child < 0])
        step, node = step[child >= 0], child[child >= 0]
    return np.divmod(np.unique(np.concatenate(pairs)), len(geometry.modules))


class Function(Protocol):
    def profile(self, path: Taylor, distance: Value, /) -> Taylor: ...


def brackets(
    function_of: Callable[[np.ndarray], Function], curve: StepCurve, a: np.ndarray, b: np.ndarray, graze: float
) -> tuple[np.ndarray, ...]:
    """Pieces of the steps that each hold one root, as (pair, from, to, whether the function rises)."""
    pair, found = np.arange(len(a)), [(NO_ROWS, a[:0], b[:0], np.zeros(0, bool))]
    while len(pair):
        function, own_curve = function_of(pair), taken(curve, pair)
        at_a, at_b = (function.profile(own_curve.at(s), s) for s in (a, b))
        split, above = may_dip(at_a, at_b, b - a, graze) & (b - a > APART), at_b.value > 0
        holds = ~split & ((at_a.value > 0) != above)
        found.append((pair[holds], a[holds], b[holds], above[holds]))
        pair, middle = np.tile(pair[split], 2), (a[split] + b[split]) / 2
        a, b = np.concatenate([a[split], middle]), np.concatenate([middle, b[split]])
    return tuple(np.concatenate(column) for column in zip(*found, strict=True))


def _brackets(search: Search, module: Module, curve: StepCurve, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """Likewise, without the last. A line counts at a minimum of the distance, and an exit on the way out."""
    run = search.integration
    pair, a, b, rises = brackets(
        lambda some: Constraint(run, constraint_of(np, taken(module, some))), curve, a, b, run.options.graze
    )
    one_way = np.isin(module.placement.kind, (Kind.line, Kind.point)) | (module.role == Role.exit)
    return taken((pair, a, b), np.flatnonzero(rises | ~one_way[pair]))


def roots(target: Function, curve: StepCurve, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halley's method, which falls back on halving the bracket. Returns the slope of F too."""
    at_a, at_b = (target.profile(curve.at(s), s).value for s in (a, b))
    s, slope, done = a + (b - a) * at_a / (at_a - at_b), np.zeros_like(a), np.zeros(len(a), bool)
    for _ in range(60):
        f = target.profile(curve.at(s), s)
        before = (f.value > 0) == (at_a > 0)
        a, b, slope = np.where(before, s, a), np.where(before, b, s), np.where(done, slope, f.first)
        step = -f.value * f.first / (f.first * f.first - f.value * f.second / 2)
        close = (abs(step) < 1e-3) & (abs(step * f.second) <= 1e-4 * abs(f.first)) & ((f.first > 0) != (at_a > 0))
        inside = close | ((s + step > a) & (s + step < b))
        s = np.where(done, s, np.where(inside, np.clip(s + step, a, b), (a + b) / 2))
        if (done := done | close).all():
            break
    return s, slope


def edge_distance(geometry: Geometry, module: Module, spot: Spot) -> np.ndarray:
    best, depth = np.full((2, len(module.role)), [[-ENDLESS], [ENDLESS]])
    for i in range(int(module.bound_count.max(initial=0))):
        rows = np.flatnonzero(module.bound_count > i)
        bound = Bound(*geometry.bounds[module.first_bound[rows].astype(np.intp) + i].T)
        opening = rows[bound.opens_patch > 0]
        best[opening], depth[opening] = np.maximum(best[opening], depth[opening]), ENDLESS
        depth[rows] = np.minimum(depth[rows], depth_within(np, bound, taken(spot, rows)))
    return np.maximum(best, depth)


def slab_at(geometry: Geometry, module: Module, spot: Spot) -> np.ndarray:
    def bin_of(binning: Binning) -> np.ndarray:
        value = binned_value(np, binning, spot)
        index = even_bin(np, binning, value)
        for row in np.flatnonzero(binning.first_edge >= 0):
            inner = geometry.edges[int(binning.first_edge[row]) :, 0][1 : int(binning.bins[row])]
            index[row] = np.searchsorted(inner, value[row], "right")
        return np.where(binning.bins > 1, index, 0)

    first, second, first_slab = refilled(blank(LayerMap), geometry.layer_maps[module.layer_map.astype(np.intp)].T)
    return (first_slab + bin_of(first) * second.bins + bin_of(second)).astype(np.intp)


def all_intersections(
    search: Search, ends: StepEnds, arc: Arc, begin: np.ndarray, reach: np.ndarray, pairs: Pairs
) -> Intersections:
    """The crossings of each pair's unbounded surface, from `begin` along its step to APART past the step's reach."""
    geometry, (step, row, required) = search.geometry, pairs
    heading = heading_of(np, arc, ends.length, ends.start.by_path.direction, ends.end.by_path.direction)
    module = modules_at(geometry, row)
    curve = StepCurve(taken(arc, step), taken(heading, step), np.isin(module.placement.kind, (Kind.line, Kind.point)))
    if not len(step) or not len((brackets := _brackets(search, module, curve, begin[step], reach[step] + APART))[0]):
        return NONE
    pair, a, b = brackets
    module, curve = taken(module, pair), taken(curve, pair)
    distance, slope = roots(Constraint(search.integration, constraint_of(np, module)), curve, a, b)
    there = curve.at(distance)
    direction: Vec = there.first * search.integration.options.sense
    spot = spot_on(np, module, there.value, direction)
    found = Intersections(
        step[pair], row[pair], distance, edge_distance(geometry, module, spot), spot, slope, required[pair]
    )
    return taken(found, np.flatnonzero(abs(slope) > LEAST_SLOPE))


def concatenated(*parts: Record) -> Record:
    rows = [len(leaves(part)[0]) for part in parts]
    return mapped(lambda *values: np.concatenate(list(map(np.broadcast_to, values, rows))), *parts)
