"""The ways that a result's tracks took between its rows, which the result does not hold.

A file records the run's field and material, but no layer and no target's own volume. So each leg is carried again, and
is kept only if what the result does hold bears it out.
"""

import dataclasses
import json
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.errors import GpupropWarning, InputError
from gpuprop.fields import ConstantField, Field, FieldMap
from gpuprop.fields.named import named_field
from gpuprop.formulae.kinematics import is_electron
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.sequences import Sequences, Target
from gpuprop.status import Status
from gpuprop.surfaces import Curvilinear, PathLength
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import set_up

TOLERANCE = 0.004  # the share of the tracks' extent by which a drawn leg may be off
POINTS, MOST_PIECES = 16, 100  # a leg is cut into pieces, each of so many points
FINE_TURN, COARSE_TURN = 1.5, 8.0  # rad in a piece: what is aimed for, and what is still drawn
LOSS_PER_X0 = 0.13  # GeV at the least ionisation, in the light materials that take the most


class Legs(NamedTuple):
    start: np.ndarray  # (N, 7), or NaN for a track's first leg
    end: np.ndarray
    length: np.ndarray
    status: np.ndarray
    mass: np.ndarray
    charge: np.ndarray
    stretch: np.ndarray  # d(q/p at the end) / d(q/p at the start), or NaN
    x_over_x0: np.ndarray  # of the material that acted on it, or NaN

    def part(self, rows: np.ndarray) -> "Legs":
        return Legs(*(column[rows] for column in self))


class Retraced(NamedTuple):
    ways: list[np.ndarray]  # free states along each leg that could be retraced, from its start to its end
    note: str  # why the others could not, or empty


def recorded_field(settings: Mapping[str, Any], given: Field | None) -> Field | None:
    """The field that a result was made in, if it was given or needs no file."""
    name, checksum = str(settings.get("field", "")), settings.get("field_checksum")
    if given is not None:
        if given.checksum != checksum:
            raise InputError(
                f"--field is not the field that the result was made in ({name or 'not recorded'}); "
                "give that one, with the same units, mirror, scale and interpolation"
            )
        return given
    field = named_field("odd-approx" if name.startswith("odd-approx") else name)
    if isinstance(field, FieldMap) and field.checksum != checksum:
        field = FieldMap(field.axes, field.b, name=field.name, interpolation="cubic")
    # A constant field's name has its value to 15 digits, which is too few for the checksum.
    return field if isinstance(field, ConstantField) or (field and field.checksum == checksum) else None


def legs_of(result: Result) -> Legs:
    """A leg for each row, and one from a navigated track's last row to where it ended."""
    count, states = len(result), result.free_parameters
    owner, unknown = np.arange(count) if result.track is None else result.track, np.full(count, np.nan)
    follows = np.diff(owner, prepend=-1) == 0
    legs = Legs(
        np.where(follows[:, None], np.roll(states, 1, axis=0), np.nan),
        states,
        result.path_length,
        result.status,
        np.full(count, float(result.settings["mass"])) if result.mass is None else result.mass,
        np.full(count, float(result.settings["charge"])) if result.charge is None else result.charge,
        unknown if result.jacobian is None else result.jacobian[:, 4, 4],
        unknown if result.x_over_x0 is None else result.x_over_x0 * bool(result.settings.get("interactions", True)),
    )
    if (ends := result.ends) is not None and count:
        last = np.flatnonzero(~np.append(follows[1:], False) & (owner < len(ends)))
        last = last[np.bincount(owner)[owner[last]] == ends.crossings[owner[last]]]
        track = owner[last]
        tails = legs.part(last)._replace(
            start=states[last],
            end=ends.free_parameters[track],
            length=ends.path_length[track] - np.bincount(owner, result.path_length)[track],
            status=ends.status[track],
        )
        legs = Legs(*map(np.concatenate, zip(legs, tails, strict=True)))
    return legs.part((np.abs(legs.length) > 1e-6) & np.isfinite(legs.end).all(axis=1))


@dataclasses.dataclass
class Medium:
    field: Field
    physics: dict[str, Any]

    def carry(self, legs: Legs, states: np.ndarray, target: Target, jacobian: bool = False) -> Result:
        x, y, z = states[:, 3:6].T
        parameters = np.column_stack([0 * x, 0 * x, np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), states[:, 6]])
        tracks = Tracks(parameters, Curvilinear(states[:, :3]), mass=legs.mass, charge=legs.charge)
        # NumPy, because these few tracks take less time than compiling a kernel.
        run = set_up(self.field, backend="numpy", outside="zero", tolerance=1e-3, jacobian=jacobian, **self.physics)
        with warnings.catch_warnings(action="ignore", category=GpupropWarning):
            return run(tracks, target)

    def ways(self, legs: Legs, pieces: np.ndarray, backward: bool) -> list[np.ndarray]:
        """Each leg from its start to its end, whichever it is carried from. NaN stands for what was not reached."""
        if not len(pieces):
            return []
        origins, owner = legs.end if backward else legs.start, np.arange(len(pieces)).repeat(pieces)
        lengths, firsts = (legs.length / pieces)[owner] * (-1 if backward else 1), np.cumsum(pieces) - pieces
        # Few long pieces one after another, and then all points within them at once, which suits NumPy.
        nodes, later = origins[owner], np.setdiff1d(np.arange(len(owner)), firsts)
        if len(later):
            carried = self.carry(legs, origins, Sequences(PathLength(lengths[later]), owner[later]))
            nodes[later] = np.where(carried.ok[:, None], carried.free_parameters, np.nan)
        within = PathLength(np.outer(lengths, np.arange(1, POINTS + 1) / POINTS).ravel())
        carried = self.carry(legs.part(owner.repeat(POINTS)), nodes.repeat(POINTS, axis=0), within)
        # A track that ranged out may do so again a little early.
        ranged_out = (carried.status == Status.stopped) & (legs.status[owner].repeat(POINTS) == Status.stopped)
        points = np.where((carried.ok | ranged_out)[:, None], carried.free_parameters, np.nan)
        ways = map(np.vstack, zip(origins, np.split(points, firsts[1:] * POINTS), strict=True))
        return [way[::-1] if backward else way for way in ways]


def _media(settings: Mapping[str, Any], field: Field) -> list[Medium]:
    """The run's own material, and then the vacuum that a target may have put in its place."""
    vacuum = Medium(field, {})
    if settings.get("material", "none") == "none" or not settings.get("interactions", True):
        return [vacuum]
    defined = [Material(**figures) for figures in json.loads(settings.get("material_definitions", "[]"))]
    physics = {name: bool(settings.get(name, False)) for name in ("radiation", "corrections")}
    own = {material.name: material for material in reversed(defined)}
    return [Medium(field, {"material": settings["material"], "materials": own, **physics}), vacuum]


def _turning(legs: Legs, field: Field) -> np.ndarray:
    """About how many radians each leg turns by."""
    places = [legs.end[:, :3], legs.start[:, :3], np.zeros((len(legs.end), 3))]
    strength = np.nan_to_num([np.linalg.norm(field.at(np.nan_to_num(each)), axis=-1) for each in places]).max(axis=0)
    # At the end of its range a track curls up, but within no length that could be seen.
    qop = np.fmax(np.abs(legs.start[:, 6]), np.where(legs.status == Status.stopped, 0, np.abs(legs.end[:, 6])))
    return TESLA * strength * np.abs(legs.length) * qop * (legs.charge != 0)


def _joined(way: np.ndarray, start: np.ndarray, end: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The way, eased onto both rows, if it comes that near them."""
    way = way[np.isfinite(way).all(axis=1)]  # what is missing at an end counts as a miss
    if len(way) < 2:
        return None
    before, after = start[:3] - way[0, :3], end[:3] - way[-1, :3]
    if max(np.linalg.norm(before), np.linalg.norm(after)) > tolerance:
        return None
    share = np.linspace(0, 1, len(way))[:, None]
    way[:, :3] += before * (1 - share) ** 2 + after * share**2
    return way


def _hidden_loss(legs: Legs, medium: Medium, medium_is_sure: bool) -> np.ndarray:
    """At most how much ln(q/p) changed on each leg by what the medium does not account for; NaN if nothing tells.

    An energy loss stretches differences of q/p by at least the factor by which it changes q/p.
    """
    start = medium.carry(legs, legs.end, PathLength(-legs.length)).free_parameters
    explained = medium.carry(legs, start, PathLength(legs.length), jacobian=True).jacobian[:, 4, 4]
    with np.errstate(all="ignore"):
        by_jacobian, momentum = np.abs(np.log(legs.stretch / explained)), np.abs(legs.charge / legs.end[:, 6])
        beta = momentum / np.hypot(momentum, legs.mass)
        per_x0 = LOSS_PER_X0 * legs.charge**2 / (beta**3 * momentum) + is_electron(legs.mass)
        hidden = np.where(np.isnan(by_jacobian), np.nan_to_num(per_x0) * legs.x_over_x0, by_jacobian)
    met_no_layer = np.isin(legs.status, (Status.not_reached, Status.left_field, Status.step_limit))
    return np.where(np.isnan(hidden) & met_no_layer & medium_is_sure, 0.0, hidden)


def _first_ways(
    legs: Legs, pieces: np.ndarray, medium: Medium, medium_is_sure: bool, tolerance: float
) -> list[np.ndarray | None]:
    """A first leg has no row at its start. It is kept if the loss that may be hidden in it hardly moves it."""
    hidden, other_end = _hidden_loss(legs, medium, medium_is_sure), legs.end.copy()
    other_end[:, 6] *= np.exp(-np.sign(legs.length) * np.fmin(hidden, 3.0))
    ways, others = (medium.ways(legs._replace(end=end), pieces, backward=True) for end in (legs.end, other_end))
    return [
        way if np.linalg.norm((way - other)[:, :3], axis=1).max() <= tolerance else None
        for way, other in zip(ways, others, strict=True)
    ]


def _extent(legs: Legs, pieces: np.ndarray, medium: Medium) -> float:
    """Of the legs that arrived, if there are any, since a lost track may have gone very far."""
    arrived = legs.status == Status.ok
    rows = np.flatnonzero(arrived if arrived.any() else legs.status != Status.stopped)
    first = rows[np.isnan(legs.start[rows, 0])]
    points = np.vstack([legs.end[rows], *medium.ways(legs.part(first), pieces[first], backward=True)])[:, :3]
    points = points[np.isfinite(points).all(axis=1)]
    return float(np.ptp(points, axis=0).max()) if len(points) else 0.0


def retrace(result: Result, given_field: Field | None = None) -> Retraced:
    """`result` must hold each track's rows from its first on."""
    field = recorded_field(result.settings, given_field)
    if field is None:
        name = result.settings.get("field", "that the result was made in")
        return Retraced([], f"only the crossings are drawn; for the tracks, give the field {name} with --field")
    legs, media = legs_of(result), _media(result.settings, field)
    total, turning = len(legs.length), _turning(legs, field)
    drawable = turning <= COARSE_TURN * MOST_PIECES
    legs, pieces = legs.part(drawable), np.clip(1 + turning[drawable] / FINE_TURN, 1, MOST_PIECES).astype(int)
    tolerance, is_first = TOLERANCE * _extent(legs, pieces, media[0]), np.isnan(legs.start[:, 0])
    found: dict[int, np.ndarray] = {}

    def missing(wanted: np.ndarray) -> np.ndarray:
        return np.setdiff1d(np.flatnonzero(wanted), list(found))

    for medium in media:
        for backward in (False, True):
            rows = missing(~is_first)
            for row, way in zip(rows, medium.ways(legs.part(rows), pieces[rows], backward), strict=True):
                if (joined := _joined(way, legs.start[row], legs.end[row], tolerance)) is not None:
                    found[row] = joined
    # A leg that failed has no Jacobian to check its medium by, so it relies on all those that arrived.
    for wanted in (legs.status == Status.ok, ~np.isin(legs.status, (Status.ok, Status.stopped))):
        for medium in media:
            sure = medium is media[0] and not len(missing(legs.status == Status.ok))
            if len(rows := missing(is_first & wanted)):
                ways = _first_ways(legs.part(rows), pieces[rows], medium, sure, tolerance)
                found |= {row: way for row, way in zip(rows, ways, strict=True) if way is not None}
    reasons = [
        f"{count:,} of {total:,} legs are not drawn, since {why}"
        for count, why in (
            (len(pieces) - len(found), "the result does not tell where on them the energy was lost"),
            (total - len(pieces), "they turn too often"),
        )
        if count
    ]
    return Retraced([found[row] for row in sorted(found)], "; ".join(reasons))
