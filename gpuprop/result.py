"""What a propagation returns."""

import dataclasses
import operator
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.arrays import Array, as_array, check_layout, keep_floats, module_of, on_device, to_host
from gpuprop.detector.detector import Detector
from gpuprop.errors import InputError, check_type
from gpuprop.fields.sum import MOST_PARTS
from gpuprop.flat_table import result_columns
from gpuprop.materials.particles import Particle, recorded_particle
from gpuprop.settings import DERIVATIVES, as_flag
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.surfaces.surface import snapshot
from gpuprop.tracks import PassingColumns, Tracks, passing_columns

NAVIGATED = ("geometry_id", "sensitive", "edge_distance", "x_over_x0")
PER_LEG = ("jacobian", "noise", "transport_jacobian", "path_length", "steps", "status", "free_parameters", "track")
OTHER_DERIVATIVES = tuple(f"by_{name}" for name in DERIVATIVES)
QUANTITIES = (*PER_LEG, *OTHER_DERIVATIVES, *NAVIGATED, "volume")
INTEGER_TYPES: dict[str, Any] = {"steps": np.int32, "status": np.uint8, "track": np.int64}
# The shapes that one row of each other quantity can have.
ROW_SHAPES: dict[str, list[tuple[int, ...]]] = {
    "jacobian": [(5, 5), (6, 6)],
    "noise": [(5, 5), (6, 6)],
    "transport_jacobian": [(7, 7)],
    "by_field": [(size, parts) for parts in range(1, MOST_PARTS + 2) for size in (5, 6)],
    "by_energy_loss": [(5,), (6,)],
    "by_alignment": [(5, 6), (6, 6)],
    "path_length": [()],
    "edge_distance": [()],
    "x_over_x0": [()],
    "free_parameters": [(7,)],
}


@dataclasses.dataclass(frozen=True)
class Ends:
    """Where each navigated track ended, with a row also for a track that crossed nothing."""

    status: Array
    free_parameters: Array
    path_length: Array
    x_over_x0: Array
    crossings: Array
    overlaps: Array = None  # among volumes: the faces at which two of them overlapped

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, name: str) -> Array:
        return vars(self)[name]


def arrays_of_ends(ends: Ends | None) -> dict[str, Array]:
    return {} if ends is None else {name: array for name, array in vars(ends).items() if array is not None}


class DeferredSurface:
    """Builds a result's surface when it is first read. From then on the result's own attribute hides this one."""

    def __get__(self, result: "Result | None", owner: type) -> Any:
        if result is None:
            return self
        state = vars(result)
        if make_surface := state.get("_make_surface"):
            state.setdefault("surface", make_surface())
            state.pop("_make_surface", None)
        return state["surface"]


class Result(Tracks):
    """Tracks on their targets, as ``propagate`` and ``navigate`` return them. A quantity that has no value is NaN.

    There is a row for each leg, which is a track's way from its start, or from its previous target, to a target.
    Rows are ordered by track, and then along it, unless ``navigate`` was given hits in another order.
    Below, N is the number of rows, and P is 5, or 6 with time.
    Units are mm, radians, GeV, e and ns. A result is itself ``Tracks``: it can be indexed, and it can start another
    propagation, as the same particle.

    Attributes:
        parameters: (N, P), the local parameters (l0, l1, phi, theta, q/p) on the target, and the time.
        covariance: (N, P, P), with the noise, or None if the tracks had none.
        surface: the surfaces that the rows lie on. A path length or a point has become a curvilinear plane.
        jacobian: (N, P, P), the derivatives by the parameters at the leg's start, or None with ``jacobian=False``.
        noise: (N, P, P), the covariance that the leg's material adds, or None without scattering and straggling.
        transport_jacobian: (N, 7, 7), the leg's Jacobian of the free parameters if it was asked for, else None.
        by_field, by_energy_loss, by_alignment: (N, P, M), (N, P) and (N, P, 6), the leg's derivatives by the relative
            scale of each of the field's M parts, by that of the mean loss, and by shifts of the row's surface along its
            u, v and w and turns about them. Each is None unless ``derivatives`` names it.
        free_parameters: (N, 7), x, y, z, the unit direction and q/p. For a failed track, it is where that ended.
        path_length: (N,), the leg's signed length.
        steps: (N,), the leg's number of Runge-Kutta steps.
        status: (N,), values of ``Status``.
        ok: (N,), whether the status is ``ok``.
        track: (N,), the index of each row's track, or None if the target was a single surface.
        id, mass, charge: (N,), copied from the tracks, or None.
        extra: the extra columns of the tracks and of the targets, by name.
        angles: "polar" or "slopes", which says what the third and fourth parameters are.
        facing: (N,), with slopes the sign of the direction along u x v, else None.
        settings: the settings of the call, by name.
        backend: the backend that ran it.

    Only ``navigate`` gives the following, which are otherwise None:
        geometry_id: (N,), the id of the surface that was crossed.
        sensitive: (N,), whether that surface is sensitive.
        edge_distance: (N,), how far the crossing lies inside the surface's bounds.
        x_over_x0: (N,), the leg's material in radiation lengths, with its layers.
        volume: (N,), in a detector with volumes, the name of the one that the track is in or has just left.
        ends: a row for every track, whichever rows are selected, with its ``status``, ``free_parameters``,
            ``path_length``, ``x_over_x0`` and number of ``crossings``.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
    >>> planes = [gp.Plane((x, 0, 0), (0, 1, 0), (0, 0, 1)) for x in (100, 200)]
    >>> result = gp.propagate(tracks, planes, field="2T", backend="numpy")
    >>> result
    <result of 2 rows: 2 ok>
    >>> result.parameters[:, 0].round(1).tolist(), result.track.tolist(), result.jacobian.shape
    ([-3.0, -12.0], [0, 0], (2, 5, 5))
    """

    _by_row = (*Tracks._by_row, *QUANTITIES)
    _assignable = (*_by_row, "surface", "extra", "ends", "settings")
    _skips_legs: Array = False  # rows were selected, and a leg before one of them was left out
    _detector: Detector | None = None  # that of a navigation, which has the layers of its rows

    surface: Surface = DeferredSurface()  # type: ignore[assignment]
    jacobian: Array
    noise: Array
    transport_jacobian: Array
    by_field: Array
    by_energy_loss: Array
    by_alignment: Array
    path_length: Array
    steps: Array
    status: Array
    free_parameters: Array
    track: Array
    geometry_id: Array
    sensitive: Array
    edge_distance: Array
    x_over_x0: Array
    volume: Array = None
    ends: Ends | None = None
    settings: dict[str, Any]

    def __init__(
        self, arrays: Mapping[str, Array], surface: Surface, origin: Tracks, settings: Mapping[str, Any]
    ) -> None:
        check_type("arrays", arrays, Mapping, "a dict of arrays")
        check_type("surface", surface, Surface, "a surface")
        check_type("origin", origin, Tracks, "a gpuprop.Tracks")
        check_type("settings", settings, Mapping, "a dict")
        vars(self).update(_attributes(arrays, passing_columns(origin), settings), surface=snapshot(surface))

    def _converted(self, name: str, value: Any) -> Any:
        if name == "settings":
            check_type(name, value, Mapping, "a dict")
            return dict(value)
        if value is None or name not in QUANTITIES:
            return super()._converted(name, value)
        if name in ("geometry_id", "sensitive"):
            return as_array(value, name).astype(bool if name == "sensitive" else np.uint64)
        if name == "volume":
            return np.asarray(value, object)
        if name in INTEGER_TYPES:
            return _whole_numbers(value, name)
        array = keep_floats(value, name)
        if array.ndim == 0 or array.shape[1:] not in ROW_SHAPES[name]:
            raise InputError(f"{name} must have shape {(len(self), *ROW_SHAPES[name][0])}, not {array.shape}")
        return array

    @property
    def backend(self) -> str:
        """The name of the backend that computed it."""
        return str(self.settings["backend"])

    @property
    def angles(self) -> str:  # type: ignore[override]
        """Either "polar" or "slopes", which says what the third and fourth parameters are."""
        return str(self.settings.get("angles", "polar"))

    @property
    def facing(self) -> Array:
        """With slopes, 1 where a row crosses its plane along u x v, and -1 against it; else None."""
        if self.angles == "polar":
            return None
        xp = module_of(self.free_parameters)
        u, v, n = (Vec(*xp.asarray(each).T) for each in (self.surface.u, self.surface.v, self.free_parameters[:, 3:6]))
        return xp.where(n.dot(u.cross(v)) < 0, -1.0, 1.0)

    @property
    def _particle(self) -> Particle:  # type: ignore[override]
        return recorded_particle(self.settings)

    @property
    def ok(self) -> Array:
        """The mask of the tracks that arrived."""
        return self.status == 0

    def jacobian_from_start(self) -> Array:
        """Each row's derivatives by the parameters that its track started with: the product of its legs so far.

        The shape is that of ``jacobian``. It is NaN from the first leg that has no Jacobian.

        >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
        >>> result = gp.propagate(tracks, [gp.PathLength(100), gp.PathLength(50)], field="none", backend="numpy")
        >>> result.jacobian_from_start()[:, 0, 2].round(6).tolist()  # dl0 / dphi
        [100.0, 150.0]
        """
        if self.jacobian is None:
            raise InputError("this result has no Jacobians; propagate with jacobian=True")
        return self._from_start(self.jacobian, _matrix_product)

    def path_from_start(self) -> Array:
        """Each row's signed path length in mm, of shape (N,), from where its track started: the sum of its legs so far.

        >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
        >>> result = gp.propagate(tracks, [gp.PathLength(100), gp.PathLength(50)], field="none", backend="numpy")
        >>> result.path_from_start().round(6).tolist()
        [100.0, 150.0]
        """
        return self._from_start(self.path_length, operator.add)

    def to_table(self, *, covariance: bool = False, jacobian: bool = False) -> dict[str, np.ndarray]:
        """Flat NumPy columns by name, as ``pandas.DataFrame`` and ``pyarrow.table`` take them.

        They are the parameters and their ``err_*``, x, y, z, px, py, pz, pt, eta, the status, a row's other
        quantities and the extras. `covariance` adds ``cov_l0_l1`` and so on, and `jacobian` adds ``jac_l0_qop``,
        ``noise_l0_l1`` and ``transport_x_qop``, as far as the result has them. The other derivatives always come, as
        ``by_field_l0_0``, ``by_energy_loss_qop`` and ``by_alignment_l0_rw``.

        >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
        >>> result = gp.propagate(tracks, [gp.PathLength(100), gp.PathLength(50)], field="none", backend="numpy")
        >>> table = result.to_table()
        >>> table["x"].round(6).tolist(), table["status_name"].tolist()
        ([100.0, 150.0], ['ok', 'ok'])
        """
        return result_columns(self, as_flag("covariance", covariance), as_flag("jacobian", jacobian))

    def _from_start(self, values: Array, combine: Callable[[Array, Array], Array]) -> Array:
        if self.track is not None:
            check_layout(self.track, "track", (len(values),))
            if self._skips_legs:
                raise InputError("some legs were left out of these rows; call this on the whole result, then select")
            if self.settings.get("interleaved"):
                order = module_of(values).asarray(by_track(self.track))
                return accumulate(values[order], self.track[order], combine)[order.argsort()]
        return accumulate(values, self.track, combine)

    def _part(self, rows: slice | np.ndarray) -> Self:
        part = super()._part(rows)
        if self.track is not None:
            numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows % max(len(self), 1)
            skips = skips_interleaved_legs if self.settings.get("interleaved") else skips_legs
            vars(part)["_skips_legs"] = self._skips_legs | skips(self.track, numbers)
        return part

    def __repr__(self) -> str:
        return f"<result of {len(self)} rows: {describe_counts(count_statuses(self.status))}>"


def deferred_result(
    arrays: Mapping[str, Array],
    make_surface: Callable[[], Surface],
    columns: PassingColumns,
    settings: Mapping[str, Any],
    kind: type[Result] = Result,
) -> Result:
    """A result that calls `make_surface`, which must be picklable, when its surface is first read."""
    result = object.__new__(kind)
    vars(result).update(_attributes(arrays, columns, settings), _make_surface=make_surface)
    return result


def _attributes(arrays: Mapping[str, Array], columns: PassingColumns, settings: Mapping[str, Any]) -> dict[str, Any]:
    # The arrays come from a backend or a file, and need neither converting nor copying.
    state: dict[str, Any] = {name: arrays.get(name) for name in ("parameters", "covariance", *QUANTITIES)}
    state["id"], state["mass"], state["charge"], state["extra"] = columns
    state["settings"] = dict(settings)
    return state


def accumulate(values: Array, track: Array | None, combine: Callable[[Array, Array], Array]) -> Array:
    """For each row, ``combine(its value, the total of the row before)``. A track's first row keeps its value."""
    totals, xp = values.copy(), module_of(values)
    if track is None:
        return totals
    track = to_host(track)
    goes_on = np.append(track[1:] == track[:-1], False)
    rows = np.flatnonzero(np.diff(track, prepend=-1))
    # All second legs are taken at once, then all third legs, and so on.
    while len(rows := rows[goes_on[rows]] + 1):
        chosen = xp.asarray(rows)
        totals[chosen] = combine(values[chosen], totals[chosen - 1])
    return totals


def skips_legs(track: Array, rows: np.ndarray) -> Array:
    """Whether these rows lack a leg that comes before one of them, or hold a track's legs out of turn."""
    xp = module_of(track)
    chosen = xp.asarray(rows)
    owner = track[chosen]
    first = (chosen == 0) | (track[chosen - 1] != owner)
    in_turn = xp.where(first[1:], owner[1:] != owner[:-1], chosen[1:] == chosen[:-1] + 1)
    return ~(first[:1].all() & in_turn.all())


def _matrix_product(a: Array, b: Array) -> Array:
    if not on_device(a):
        return a @ b
    # CuPy's own product needs cuBLAS, which gpuprop does not install.
    return sum(a[:, :, k, None] * b[:, None, k, :] for k in range(a.shape[2]))


def _whole_numbers(given: Any, name: str) -> Array:
    array, largest = as_array(given, name), int(max(Status) if name == "status" else np.iinfo(INTEGER_TYPES[name]).max)
    if array.ndim == 1 and array.dtype.kind in "iubf":
        values = to_host(array).astype(float)
        if ((values >= 0) & (values <= largest) & (values == np.round(values))).all():
            return array.astype(INTEGER_TYPES[name])
    raise InputError(f"{name} must be whole numbers from 0 to {largest}, of shape (N,)")


def count_statuses(status: Array) -> np.ndarray:
    return np.bincount(to_host(status), minlength=len(Status))


def describe_counts(counts: np.ndarray) -> str:
    return ", ".join(f"{counts[status]:,} {status.name}" for status in Status if counts[status]) or "none"


def by_track(track: Array) -> np.ndarray:
    """The order of rows that brings each track's together, and keeps them in turn."""
    return np.argsort(to_host(track), kind="stable")


def skips_interleaved_legs(track: Array, rows: np.ndarray) -> Array:
    """As ``skips_legs``, where the rows of other tracks may stand between a track's own."""
    track, order = to_host(track), by_track(track)
    return skips_legs(track[order], np.argsort(order)[rows][by_track(track[rows])])
