"""The trajectories between a result's rows, found by propagating each leg again.

A result records the run's field and material, but no layer, no target's own volume and no start of a track. So a leg
between two rows is checked against both, while a track's first leg can only be extrapolated back from its row.
"""

import dataclasses
import itertools
import json
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.errors import GpupropWarning, InputError
from gpuprop.fields import ConstantField, Field, FieldMap
from gpuprop.fields.named import named_field
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.sequences import Sequences, Target
from gpuprop.status import Status
from gpuprop.surfaces import Curvilinear, PathLength
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import propagate

TOLERANCE = 0.004  # the fraction of the tracks' extent by which a drawn leg may be off
POINTS, MOST_PIECES = 16, 100  # a leg is cut into pieces, each of so many points
FINE_TURN, COARSE_TURN = 1.5, 8.0  # rad in a piece: what is aimed for, and what is still drawn


class Legs(NamedTuple):
    start: np.ndarray  # (N, 7), or NaN for a track's first leg
    end: np.ndarray
    length: np.ndarray
    status: np.ndarray
    mass: np.ndarray
    charge: np.ndarray

    def part(self, rows: np.ndarray) -> "Legs":
        return Legs(*(column[rows] for column in self))


class Trajectories(NamedTuple):
    """Each curve holds the free parameters along one leg, from its start to its end."""

    checked: list[np.ndarray]  # legs that join two rows
    extrapolated: list[np.ndarray]  # first legs, carried back from their rows through the run's material
    note: str  # why the other legs are missing, or empty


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
    owner = np.arange(count) if result.track is None else result.track
    follows = np.diff(owner, prepend=-1) == 0
    legs = Legs(
        np.where(follows[:, None], np.roll(states, 1, axis=0), np.nan),
        states,
        result.path_length,
        result.status,
        np.full(count, float(result.settings["mass"])) if result.mass is None else result.mass,
        np.full(count, float(result.settings["charge"])) if result.charge is None else result.charge,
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

    def propagate(self, legs: Legs, states: np.ndarray, target: Target) -> Result:
        x, y, z = states[:, 3:6].T
        parameters = np.column_stack([0 * x, 0 * x, np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), states[:, 6]])
        tracks = Tracks(parameters, Curvilinear(states[:, :3]), mass=legs.mass, charge=legs.charge)
        # NumPy, because these few tracks take less time than compiling a kernel.
        options = self.physics | {"backend": "numpy", "outside": "zero", "tolerance": 1e-3, "jacobian": False}
        with warnings.catch_warnings(action="ignore", category=GpupropWarning):
            return propagate(tracks, target, field=self.field, **options)

    def curves(self, legs: Legs, pieces: np.ndarray, backward: bool) -> list[np.ndarray]:
        """Each leg from its start to its end, whichever it is carried from. NaN stands for what was not reached."""
        if not len(pieces):
            return []
        origins, owner = legs.end if backward else legs.start, np.arange(len(pieces)).repeat(pieces)
        lengths, firsts = (legs.length / pieces)[owner] * (-1 if backward else 1), np.cumsum(pieces) - pieces
        # Few long pieces one after another, and then all points within them at once, which suits NumPy.
        nodes, later = origins[owner], np.setdiff1d(np.arange(len(owner)), firsts)
        if len(later):
            carried = self.propagate(legs, origins, Sequences(PathLength(lengths[later]), owner[later]))
            nodes[later] = np.where(carried.ok[:, None], carried.free_parameters, np.nan)
        within = PathLength(np.outer(lengths, np.arange(1, POINTS + 1) / POINTS).ravel())
        carried = self.propagate(legs.part(owner.repeat(POINTS)), nodes.repeat(POINTS, axis=0), within)
        # A track that ranged out may do so again a little early.
        ranged_out = (carried.status == Status.stopped) & (legs.status[owner].repeat(POINTS) == Status.stopped)
        points = np.where((carried.ok | ranged_out)[:, None], carried.free_parameters, np.nan)
        curves = map(np.vstack, zip(origins, np.split(points, firsts[1:] * POINTS), strict=True))
        return [curve[::-1] if backward else curve for curve in curves]


def _media(settings: Mapping[str, Any], field: Field) -> list[Medium]:
    """The run's own material, and then the vacuum that a target may have put in its place."""
    vacuum = Medium(field, {})
    if settings.get("material", "none") == "none" or not settings.get("interactions", True):
        return [vacuum]
    defined = [Material(**properties) for properties in json.loads(settings.get("material_definitions", "[]"))]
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


def _joined(curve: np.ndarray, start: np.ndarray, end: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The curve with its ends moved onto both rows, or None if it misses either by more than the tolerance."""
    curve = curve[np.isfinite(curve).all(axis=1)]  # what is missing at an end counts as a miss
    if len(curve) < 2:
        return None
    before, after = start[:3] - curve[0, :3], end[:3] - curve[-1, :3]
    if max(np.linalg.norm(before), np.linalg.norm(after)) > tolerance:
        return None
    fraction = np.linspace(0, 1, len(curve))[:, None]
    curve[:, :3] += before * (1 - fraction) ** 2 + after * fraction**2
    return curve


def _extent(legs: Legs, first_legs: dict[int, np.ndarray]) -> float:
    """Of the legs that arrived, if there are any, since a lost track may have gone very far."""
    arrived = legs.status == Status.ok
    counted = arrived if arrived.any() else ~arrived
    points = np.vstack([legs.end[counted], *(curve for row, curve in first_legs.items() if counted[row])])
    return float(np.ptp(points[:, :3], axis=0).max()) if len(points) else 0.0


def trajectories(result: Result, given_field: Field | None = None) -> Trajectories:
    """`result` must hold each track's rows from its first on."""
    field = recorded_field(result.settings, given_field)
    if field is None:
        name = result.settings.get("field", "that the result was made in")
        note = f"only the crossings are drawn; for the tracks, give the field {name} with --field"
        return Trajectories([], [], note)
    legs, media = legs_of(result), _media(result.settings, field)
    total, turning = len(legs.length), _turning(legs, field)
    drawable = turning <= COARSE_TURN * MOST_PIECES
    legs, pieces = legs.part(drawable), np.clip(1 + turning[drawable] / FINE_TURN, 1, MOST_PIECES).astype(int)
    is_first = np.isnan(legs.start[:, 0])

    rows = np.flatnonzero(is_first & (legs.status != Status.stopped))
    curves = media[0].curves(legs.part(rows), pieces[rows], backward=True)
    extrapolated = {int(row): curve for row, curve in zip(rows, curves, strict=True) if np.isfinite(curve).all()}

    tolerance = TOLERANCE * _extent(legs, extrapolated)
    checked: dict[int, np.ndarray] = {}
    for medium, backward in itertools.product(media, (False, True)):
        rows = np.setdiff1d(np.flatnonzero(~is_first), list(checked))
        for row, curve in zip(rows, medium.curves(legs.part(rows), pieces[rows], backward), strict=True):
            if (joined := _joined(curve, legs.start[row], legs.end[row], tolerance)) is not None:
                checked[int(row)] = joined

    left_out = {
        "the result does not tell where on them the energy was lost": len(pieces) - len(checked) - len(extrapolated),
        "they turn too often": total - len(pieces),
    }
    note = "; ".join(f"{n:,} of {total:,} legs are not drawn, since {why}" for why, n in left_out.items() if n)
    return Trajectories([checked[row] for row in sorted(checked)], list(extrapolated.values()), note)
