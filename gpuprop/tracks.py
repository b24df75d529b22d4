"""A batch of tracks."""

import copy
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import (
    FLOAT64,
    SMALL,
    Array,
    as_floats,
    check_layout,
    copy_if_small,
    keep_floats,
    module_of,
    repeated,
    rows_of,
    to_host,
)
from gpuprop.basics.columns import check_columns, keep_columns, per_track, plain_column
from gpuprop.errors import InputError, check_assignable, unknown, warn
from gpuprop.fields import Field
from gpuprop.fields.named import as_field
from gpuprop.materials.particles import MUON, Particle
from gpuprop.surfaces import Curvilinear, Kind, Surface
from gpuprop.surfaces.angles import ANGLES, is_flat
from gpuprop.surfaces.cartesian import cartesian_state, local_covariance
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.surface import check_surface, is_curvilinear

# What may be given once for all tracks, with the number of axes that one track's value has.
RANKS = {"covariance": 2, "id": 0, "mass": 0, "charge": 0, "facing": 0}


class DeferredCovariance:
    """Copies one matrix for many tracks when it is first read. From then on the tracks' own attribute hides this."""

    def __get__(self, tracks: "Tracks | None", owner: type) -> Any:
        return self if tracks is None else vars(tracks).setdefault("covariance", covariance_of(tracks).copy())


class Tracks:
    """Local parameters (l0, l1, phi, theta, q/p), of shape (N, 5), on a surface.

    Lengths are in mm, angles in radians and q/p in e/GeV. ``surface`` is one for all tracks, or has N rows.
    A sixth parameter is the time in ns. ``covariance`` is (N, 5, 5), or one matrix for all. ``mass`` (GeV) and
    ``charge`` (e; only its size counts) are per track. They, ``id`` and the ``extra`` columns reach the result.

    With ``angles="slopes"`` the third and fourth are n.u / n.w and n.v / n.w on a plane, where w = u x v.
    ``facing`` is then the sign of n.w, for all tracks or for each. Without it they go along w.

    Arrays of up to 100 kB are copied; larger ones may be used without a copy. What is assigned to an attribute is
    converted as an argument is, and ``propagate`` checks that the lengths agree.

    A masked value counts as NaN. ``id`` and ``extra`` hold numbers or text. A track with q/p = 0 goes straight at the
    speed of light, and a neutral is massless unless it is given a mass or a particle.

    >>> perigee = [[0.1, 5.0, 0.3, 1.2, -0.5], [0.0, -2.0, 2.0, 0.8, 0.1]]
    >>> tracks = gp.Tracks(perigee, gp.Line(), covariance=1e-6 * np.eye(5), id=[7, 8])
    >>> tracks.covariance.shape
    (2, 5, 5)
    >>> tracks[tracks.parameters[:, 4] > 0].id
    array([8])
    """

    _by_row: tuple[str, ...] = ("parameters", "covariance", "id", "mass", "charge")
    _assignable: tuple[str, ...] = (*_by_row, "surface", "extra", "angles", "facing")
    parameters: Array
    covariance: Array = DeferredCovariance()
    surface: Surface
    id: Array
    mass: Array
    charge: Array
    extra: dict[str, Array]
    angles: str = "polar"
    facing: Array = None
    _given_once: Mapping[str, Array] = {}  # copies share the dict, so it is replaced whole
    _particle: Particle = MUON  # serves where there is no column of mass or of charge

    def __init__(
        self,
        parameters: ArrayLike,
        surface: Surface,
        covariance: ArrayLike | None = None,
        *,
        id: ArrayLike | None = None,
        mass: ArrayLike | None = None,
        charge: ArrayLike | None = None,
        extra: Mapping[str, ArrayLike] | None = None,
        angles: str = "polar",
        facing: ArrayLike | None = None,
    ) -> None:
        self.angles, self.parameters = angles, parameters
        _warn_of_names(parameters, angles)
        self.surface, self.covariance = surface, covariance
        self.id, self.mass, self.charge, self.facing = id, mass, charge, facing
        self.extra = extra  # type: ignore[assignment]
        self._check()

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignable(self, name, self._assignable)
        # Lengths are not compared here, since attributes that change together are assigned one by one.
        self._store(name, self._converted(name, value))
        if name == "parameters":
            self._broadcast_shared_values()

    def _converted(self, name: str, value: Any) -> Any:
        if name == "parameters":
            return _parameters(value)
        if name == "surface":
            return self._start_surface(value)
        if name == "angles" and (not isinstance(value, str) or value not in ANGLES):
            raise unknown("value of angles", value, ANGLES)
        if name == "extra":
            return keep_columns(value, len(self))
        if value is None or name not in RANKS:
            return value
        if name == "covariance":
            return _covariance(value, len(self))
        column = copy_if_small(plain_column(value, name)) if name == "id" else keep_floats(value, name)
        return column if column.ndim < 2 else per_track(column, len(self), name)

    def _store(self, name: str, value: Any) -> None:
        """A value that is given once for all tracks becomes an ordinary array, which can be changed in place."""
        state = vars(self)
        if name in self._given_once:
            state["_given_once"] = {key: one for key, one in self._given_once.items() if key != name}
        if value is not None and name in RANKS and value.ndim == RANKS[name]:
            state["_given_once"] = {**self._given_once, name: value}
            if name == "covariance" and len(self) * value.nbytes > SMALL:
                state.pop(name, None)  # DeferredCovariance takes over
                return
            value = repeated(value, len(self)).copy()
        object.__setattr__(self, name, value)

    def _broadcast_shared_values(self) -> None:
        """A value that was given once, and has not been changed, serves any number of tracks."""
        for name, one in self._given_once.items():
            rows = vars(self).get(name)
            if rows is not None and len(rows) != len(self) and rows.shape[1:] == one.shape and (rows == one).all():
                self._store(name, one)

    def _check(self) -> None:
        """Check that the parts agree, whatever was assigned or changed in place since they were given."""
        shape = self.parameters.shape
        if len(shape) != 2 or shape[1] not in (5, 6):
            raise _bad_parameters(shape)
        count, size = shape
        check_layout(self.parameters, "parameters", shape, FLOAT64)
        if (covariance := covariance_of(self)) is not None:
            check_layout(covariance, "covariance", (count, size, size), FLOAT64)
        for name, dtype in (("mass", FLOAT64), ("charge", FLOAT64), ("id", None)):
            if (column := getattr(self, name)) is not None:
                check_layout(column, name, (count,), dtype)
        if self.extra:
            check_columns(self.extra, count)
        self._check_surface(self.surface)
        if is_curvilinear(self.surface):
            self.surface = self.surface  # its kind was changed, so its planes are not built yet
        if self.angles == "slopes" and not is_flat(self.surface.kind).all():
            raise InputError("slopes need a plane or a disc to start on")
        if (facing := vars(self).get("facing")) is not None:
            check_layout(facing, "facing", (count,), FLOAT64)
            if self.angles != "slopes" or (abs(facing) != 1).any():
                raise InputError("facing must be 1 or -1, and is only for tracks whose angles are slopes")

    @staticmethod
    def from_momentum(
        position: ArrayLike,
        momentum: ArrayLike,
        charge: ArrayLike,
        *,
        time: ArrayLike | None = None,
        cartesian_covariance: ArrayLike | None = None,
        field: Field | str | ArrayLike | None = None,
        **columns: Any,
    ) -> "Tracks":
        """Tracks from points (mm), momenta (GeV) and signed charges, each on its curvilinear plane.

        A neutral gets 1/p as its fifth parameter, as in ACTS, and its charge of 0 keeps it straight. ``time`` is in ns.
        ``cartesian_covariance`` is that of (x, y, z, px, py, pz), of shape (6, 6) or (N, 6, 6). It is moved along the
        track onto the plane, and ``field``, a loaded or a built-in one, adds the bending on that way.
        The other keywords are those of ``Tracks``.

        ``position`` and ``momentum`` have shape (N, 3) or (3,), and ``charge`` and ``time`` (N,) or ().

        Pass ``field`` where the error along the track is large, as on a surface that it meets at a slant. The time gets
        no variance. With a covariance, a track along z needs ``angles="slopes"``.

        >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [[0, 2, 0]], charge=-1)
        >>> tracks.parameters.round(3).tolist()
        [[0.0, 0.0, 1.571, 1.571, -0.5]]
        """
        position, p = as_floats(position, "position"), as_floats(momentum, "momentum")
        xp = module_of(position, p)
        p = xp.atleast_2d(xp.asarray(p))
        if p.ndim != 2 or p.shape[1] != 3:
            raise InputError(f"momentum must have shape (N, 3), not {p.shape}")
        if len(p) == 1 and np.ndim(position) == 2 and (count := np.shape(position)[0]) > 1:
            p = xp.repeat(p, count, axis=0)
        charge = xp.asarray(per_track(as_floats(charge, "charge"), len(p), "charge"))
        px, py, pz = p.T
        with np.errstate(all="ignore"):
            transverse = xp.sqrt(px * px + py * py)
            qop = xp.where(charge == 0, 1.0, charge) / xp.sqrt(transverse**2 + pz * pz)
        zero = xp.zeros_like(px)
        parameters = [zero, zero, xp.arctan2(py, px), xp.arctan2(transverse, pz), qop]
        if time is not None:
            parameters.append(xp.asarray(per_track(as_floats(time, "time"), len(p), "time")))
        angles = columns.pop("angles", "polar")
        tracks = Tracks(xp.stack(parameters, axis=1), Curvilinear(position), charge=charge, **columns)
        if angles != "polar":
            tracks.angles, tracks.parameters[:, 2:4] = angles, 0.0
        b = as_field("none" if field is None else field)
        if cartesian_covariance is not None:
            tracks._set_cartesian_covariance(to_host(as_floats(cartesian_covariance, "cartesian_covariance")), b)
        return tracks

    def _set_cartesian_covariance(self, covariance: np.ndarray, field: Field) -> None:
        if self.covariance is not None:
            raise InputError("give covariance or cartesian_covariance, not both")
        if covariance.shape not in ((6, 6), (len(self), 6, 6)):
            raise InputError(f"cartesian_covariance must have shape ({len(self)}, 6, 6), not {covariance.shape}")
        if self.angles == "polar" and bool((abs(self.parameters[:, 3] - np.pi / 2) >= np.pi / 2).any()):
            raise InputError("a track along z has no covariance in polar angles; set angles to slopes")
        local = np.zeros((len(self), *self.parameters.shape[1:] * 2))
        state, jacobian = self._cartesian_state()
        with np.errstate(all="ignore"):
            b = np.nan_to_num(field.at(state[:, :3]))  # beyond a map there is none
        local[:, :5, :5] = local_covariance(state, jacobian, covariance, to_host(self.charge), b)
        self.covariance = module_of(self.parameters).asarray(local)

    def cartesian(self) -> tuple[Array, Array]:
        """The states (x, y, z, px, py, pz) in mm and GeV, of shape (N, 6), and their covariances (N, 6, 6) or None.

        A track lies on its surface, so its covariance has rank five. The time is left out.

        >>> state, covariance = gp.Tracks([0, 5, 0, np.pi / 2, 0.5], gp.Line()).cartesian()
        >>> state.round(9).tolist()
        [[0.0, 0.0, 5.0, 2.0, 0.0, 0.0]]
        """
        self._check()
        xp, (state, jacobian) = module_of(self.parameters), self._cartesian_state()
        if (local := covariance_of(self)) is None:
            return xp.asarray(state), None
        with np.errstate(all="ignore"):
            covariance = jacobian @ to_host(local)[:, :5, :5] @ jacobian.swapaxes(1, 2)
        return xp.asarray(state), xp.asarray(covariance)

    def _cartesian_state(self) -> tuple[np.ndarray, np.ndarray]:
        facing = None if self.angles == "polar" else np.ones(1) if self.facing is None else to_host(self.facing)
        charge = self._particle.charge if self.charge is None else to_host(self.charge)
        return cartesian_state(to_host(self.parameters), self.surface, facing, charge)

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, rows: slice | ArrayLike) -> Self:
        """Some of the tracks, by a slice, an index, an array of indices or a mask."""
        self._check()
        if isinstance(rows, int | np.integer):
            rows = np.array([rows])
        elif not isinstance(rows, slice):
            rows = np.asarray(to_host(rows))
            rows = np.arange(len(self))[rows if rows.size else slice(0)]
        return self._part(rows)

    def _part(self, rows: slice | np.ndarray) -> Self:
        part = copy.copy(self)
        vars(part).update(
            {name: rows_of(vars(self)[name], rows, 0) for name in self._by_row if name in vars(self)},
            extra={name: rows_of(column, rows, 0) for name, column in self.extra.items()},
            surface=self.surface[rows],
            facing=rows_of(vars(self).get("facing"), rows, 0),
        )
        return part

    def __repr__(self) -> str:
        return f"<{len(self)} tracks on {self.surface}, {'no' if covariance_of(self) is None else 'with'} covariance>"

    def _check_surface(self, surface: Surface) -> None:
        if (count := check_surface(surface)) is not None and count != len(self.parameters):
            raise InputError(f"there are {len(self)} tracks but {count} start surfaces")

    def _start_surface(self, surface: Surface) -> Surface:
        if not isinstance(surface, Surface):
            raise InputError(f"the tracks' surface must be a Plane, Line, Cylinder, Disc or Curvilinear: {surface!r}")
        if not is_curvilinear(surface):
            return surface
        if self.angles == "slopes":
            raise InputError("slopes need a plane or a disc to start on; for points and momenta, use from_momentum")
        self._check_surface(surface)
        xp = module_of(self.parameters, surface.center)
        if (xp.asarray(surface.kind == Kind.path) & xp.asarray(surface.size != 0)).any():
            raise InputError("a path length can be a target, but not a start")
        phi, theta = xp.asarray(self.parameters[:, 2]), xp.asarray(self.parameters[:, 3])
        with np.errstate(invalid="ignore"):
            direction = xp.stack([xp.cos(phi) * xp.sin(theta), xp.sin(phi) * xp.sin(theta), xp.cos(theta)], axis=1)
        return as_planes(surface, surface.center, direction)


def check_tracks(tracks: object) -> None:
    """Raise InputError unless these are valid tracks, whatever was assigned or changed in place."""
    if not isinstance(tracks, Tracks):
        raise InputError(f"tracks must be a gpuprop.Tracks, not {type(tracks).__name__}")
    tracks._check()


def covariance_of(tracks: Tracks) -> Array:
    """The covariance for reading only, which spares the copies of a matrix that was given once."""
    state = vars(tracks)
    return state["covariance"] if "covariance" in state else repeated(tracks._given_once["covariance"], len(tracks))


def common_particle(tracks: Tracks) -> Particle:
    """The particle of tracks that have no mass or no charge of their own: a result's, or else a muon."""
    return tracks._particle


def remember_particle(tracks: Tracks, particle: Particle) -> None:
    """Set the particle of tracks that were read from a result."""
    tracks._particle = particle


def own_mass_and_charge(tracks: Tracks) -> tuple[Array, Array]:
    """What a run takes if it names no particle. Each is a column, or one value for all."""
    mass, charge, particle = tracks.mass, tracks.charge, tracks._particle
    if mass is None:
        mass = np.array(particle.mass)
        if charge is not None and particle == MUON:  # a neutral cannot be one, and is taken for a photon
            mass = module_of(charge).where(charge == 0, 0.0, particle.mass)
    return mass, np.array(particle.charge) if charge is None else charge


def fill_particle_columns(tracks: Tracks) -> None:
    """Give the tracks columns of the mass and the charge that they have in common."""
    mass, charge = own_mass_and_charge(tracks)
    if tracks.charge is None:
        charge = module_of(tracks.parameters).copysign(float(charge), tracks.parameters[:, 4])
    tracks.mass, tracks.charge = mass, charge


class PassingColumns(NamedTuple):
    """The columns that pass from tracks to their result."""

    id: Array
    mass: Array
    charge: Array
    extra: dict[str, Array]


def passing_columns(tracks: Tracks, rows: np.ndarray | None = None) -> PassingColumns:
    """The columns of some rows, or of all."""
    if rows is None:
        ids, mass, charge = (c if c is None else copy_if_small(c) for c in (tracks.id, tracks.mass, tracks.charge))
        return PassingColumns(ids, mass, charge, dict(tracks.extra))
    extra = {name: rows_of(column, rows, 0) for name, column in tracks.extra.items()}
    ids, mass, charge = (rows_of(column, rows, 0) for column in (tracks.id, tracks.mass, tracks.charge))
    return PassingColumns(ids, mass, charge, extra)


def _warn_of_names(given: Any, angles: str) -> None:
    """A table is read by position here, which its names may contradict."""
    names = getattr(given, "column_names", None) or list(getattr(given, "columns", ()))
    turns = ("phi.*", "theta") if angles == "polar" else ("t_?x|.*slope.*", "t_?y|.*slope.*")
    places = "l(oc)?_?0|d0|x|y|u|r|r_?phi", "l(oc)?_?1|z0|y|z|v|phi"
    expected = (*places, *turns, "q_?(o|over|/)?_?p", "t|t0|time")
    for name, pattern in zip(names, expected, strict=False):
        if isinstance(name, str) and not re.fullmatch(pattern, name, re.IGNORECASE):
            order = f"l0, l1, {'phi, theta' if angles == 'polar' else 'tx, ty'}, q/p and time"
            warn(f"Tracks takes columns as {order}, but one is named {name!r}; read_tracks reads a table by its names")
            return


def _bad_parameters(shape: tuple[int, ...]) -> InputError:
    return InputError(f"parameters must have shape (N, 5), or (N, 6) with time, not {shape}")


def _parameters(given: ArrayLike) -> Array:
    parameters = keep_floats(given, "parameters")
    if parameters.shape == (0,):
        return parameters.reshape(0, 5)
    if parameters.ndim not in (1, 2) or parameters.shape[-1] not in (5, 6):
        raise _bad_parameters(parameters.shape)
    return parameters if parameters.ndim == 2 else parameters[None]


def _covariance(given: ArrayLike, count: int) -> Array:
    covariance = keep_floats(given, "covariance")
    shape = covariance.shape
    if len(shape) not in (2, 3) or shape[-2:] not in ((5, 5), (6, 6)):
        raise InputError(f"covariance must have shape ({count}, 5, 5), or ({count}, 6, 6) with time, not {shape}")
    return covariance
