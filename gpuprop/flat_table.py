"""A result as flat columns, one value per row. `Result` imports this, so its type cannot be named here."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.errors import is_finite_number
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.tracks import own_mass_and_charge

Columns = dict[str, np.ndarray]
FREE = ("x", "y", "z", "nx", "ny", "nz", "qop")
SCALARS = ("facing", "path_length", "steps", "geometry_id", "sensitive", "edge_distance", "x_over_x0")
CORRECTIONS = ("u", "v", "w", "ru", "rv", "rw")  # of a surface: shifts along its axes, and turns about them
CARTESIAN = ("x", "y", "z", "px", "py", "pz")
SURFACE = (
    "surface_kind",
    *(f"surface_{vector}_{axis}" for vector in ("center", "u", "v") for axis in "xyz"),
    "surface_radius",
)


def parameter_names(angles: str) -> tuple[str, ...]:
    return ("l0", "l1", *(("tx", "ty") if angles == "slopes" else ("phi", "theta")), "qop", "t")


def result_columns(result: Any, covariance: bool, jacobian: bool, more: Sequence[str] = ()) -> Columns:
    """`more` names further attributes that have one value in each row."""
    parameters = to_host(result.parameters)
    names = parameter_names(result.angles)[: parameters.shape[1]]
    columns = _attributes(result, ("track", "id")) | dict(zip(names, parameters.T, strict=True))
    columns |= _errors(result.covariance, names)
    columns |= _kinematics(result) | _statuses(result.status) | _attributes(result, (*SCALARS, *more))
    columns |= {} if result.volume is None else {"volume": result.volume.astype(str)}
    columns |= _particle(result, parameters[:, 4]) | _surfaces(result.surface, len(parameters))
    if covariance:
        columns |= _elements("cov", result.covariance, names, symmetric=True)
    if jacobian:
        columns |= _elements("jac", result.jacobian, names, symmetric=False)
        columns |= _elements("noise", result.noise, names, symmetric=True)
        columns |= _elements("transport", result.transport_jacobian, FREE, symmetric=False)
    return _with_extras(columns | _other_derivatives(result, names), result.extra)


def _other_derivatives(result: Any, names: Sequence[str]) -> Columns:
    columns: Columns = {}
    for quantity, values in _attributes(result, ("by_field", "by_energy_loss", "by_alignment")).items():
        for name, row in zip(names, values.swapaxes(0, 1), strict=True):
            if quantity == "by_alignment":
                columns |= {f"{quantity}_{name}_{each}": row[:, i] for i, each in enumerate(CORRECTIONS)}
            else:
                columns[f"{quantity}_{name}"] = row
    return columns


def end_columns(ends: Any, first_track: int) -> Columns:
    """A row for each navigated track: where and how it ended."""
    columns = {"track": first_track + np.arange(len(ends))} | _statuses(ends.status)
    columns |= dict(zip(FREE, to_host(ends.free_parameters).T, strict=True))
    return _with_extras(columns | _attributes(ends, ("path_length", "x_over_x0", "crossings", "overlaps")), {})


def hit_columns(hits: Any, covariance: bool) -> Columns:
    """A row for each hit of a fit. The state's names have a prefix, so that no reader takes it for a measurement."""
    names = parameter_names(hits.angles)[: hits.parameters.shape[1]]
    state = dict(zip(names, hits.parameters.T, strict=True)) | _errors(hits.covariance, names)
    if covariance:
        state |= _elements("cov", hits.covariance, names, symmetric=True)
    columns = _attributes(hits, ("track", "geometry_id", "used", "chi2"))
    for quantity in ("residual", "residual_variance", "pull"):
        columns |= {f"{quantity}_l{i}": column for i, column in enumerate(getattr(hits, quantity).T)}
    return _with_extras(columns | {f"smoothed_{name}": column for name, column in state.items()}, {})


def _errors(covariance: Array, names: Sequence[str]) -> Columns:
    if covariance is None:
        return {}
    variances = np.diagonal(to_host(covariance), axis1=1, axis2=2)
    with np.errstate(invalid="ignore"):
        return {f"err_{name}": np.sqrt(variances[:, i]) for i, name in enumerate(names)}


def _attributes(owner: object, names: Sequence[str]) -> Columns:
    return {name: to_host(array) for name in names if (array := getattr(owner, name)) is not None}


def _statuses(status: Array) -> Columns:
    if status is None:
        return {}
    codes = to_host(status).astype(np.uint8)
    names = {each.value: each.name for each in Status}
    return {"status": codes, "status_name": np.array([names.get(code, str(code)) for code in range(256)])[codes]}


def _kinematics(result: Any) -> Columns:
    bare = result[:]
    bare.covariance = None  # its Cartesian form is not needed, and costs the most
    columns = dict(zip(CARTESIAN, to_host(bare.cartesian()[0]).T, strict=True))
    pt = np.hypot(columns["px"], columns["py"])
    with np.errstate(divide="ignore", invalid="ignore"):
        return columns | {"pt": pt, "eta": np.arcsinh(columns["pz"] / pt)}


def _particle(result: Any, qop: np.ndarray) -> Columns:
    """The tracks' own mass and charge, or else the run's."""
    mass, size = (result.settings.get(name, np.nan) for name in ("mass", "charge"))
    columns = {}
    if is_finite_number(mass):
        columns["mass"] = np.broadcast_to(to_host(own_mass_and_charge(result)[0]), len(qop))
    if is_finite_number(size):
        columns["charge"] = float(size) * np.where(qop == 0, 1.0, np.sign(qop))
    return columns | _attributes(result, ("mass", "charge"))


def _surfaces(surface: Surface, count: int) -> Columns:
    vectors = (np.broadcast_to(to_host(each), (count, 3)) for each in (surface.center, surface.u, surface.v))
    values = (surface.kind, *(component for vector in vectors for component in vector.T), to_host(surface.size))
    return {name: np.broadcast_to(column, count) for name, column in zip(SURFACE, values, strict=True)}


def _elements(prefix: str, matrices: Array, names: Sequence[str], symmetric: bool) -> Columns:
    if matrices is None:
        return {}
    values, pairs = to_host(matrices), itertools.product(enumerate(names), repeat=2)
    return {f"{prefix}_{a}_{b}": values[:, i, j] for (i, a), (j, b) in pairs if i <= j or not symmetric}


def _with_extras(own: Columns, extra: Mapping[str, Array]) -> Columns:
    """Copies of all columns. An extra whose name is taken gets "extra_" before it."""
    columns: Columns = {}
    for source in (own, extra):
        for key, column in source.items():
            for name, values in _flattened(key, to_host(column)):
                while name in columns or (name != key and name in extra):
                    name = f"extra_{name}"
                columns[name] = values
    return columns


def _flattened(name: str, column: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if column.ndim > 1:
        for i in range(column.shape[1]):
            yield from _flattened(f"{name}_{i}", column[:, i])
    elif column.dtype.names:
        for member in column.dtype.names:
            yield from _flattened(f"{name}_{member}", column[member])
    elif column.dtype.kind == "c":
        yield from _flattened(f"{name}_real", column.real)
        yield from _flattened(f"{name}_imag", column.imag)
    elif column.dtype.kind == "S":
        yield name, np.asarray(np.char.decode(column, "utf-8", "backslashreplace"), str)
    elif column.dtype.kind == "V":
        yield name, np.array([value.tobytes().hex() for value in column], str)
    else:
        yield name, column.astype(column.dtype.newbyteorder("="))
