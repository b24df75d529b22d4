"""A result from a file that was written with a choice of datasets."""

import copy
import functools
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from gpuprop.basics.arrays import Array
from gpuprop.errors import InputError
from gpuprop.flat_table import CARTESIAN, SURFACE, parameter_names
from gpuprop.result import Result, deferred_result
from gpuprop.status import Status
from gpuprop.surfaces import Plane, Surface
from gpuprop.tracks import PassingColumns, Tracks


def refuse_left_out(*names: str) -> NoReturn:
    raise InputError(
        f"the result was written without {' and '.join(f'/{name}' for name in names)}; "
        f"run it again with {','.join(names)} added to `datasets`"
    )


def left_out(tracks: Tracks, *names: str) -> list[str]:
    """Those of the names that a choice of datasets has left the result without."""
    return [name for name in names if isinstance(tracks, PartialResult) and vars(tracks).get(name) is None]


def check_held(tracks: Tracks, *names: str) -> None:
    if missing := left_out(tracks, *names):
        refuse_left_out(*missing)


class PartialResult(Result):
    """A quantity that was left out is None, and a method that needs it raises an error.

    Other tracks always have parameters and a surface, so reading either without its dataset is an error.
    """

    _is_bound: bool  # it has parameters, and the surface that they are on

    def __getattr__(self, name: str) -> Any:
        if name == "parameters":
            refuse_left_out(name)
        raise AttributeError(f"a result has no attribute '{name}'")

    def __len__(self) -> int:
        return len(self.status)

    @property
    def facing(self) -> Array:
        return vars(self).get("facing")

    def _arrived(self) -> np.ndarray:
        return np.isin(self.status, (Status.ok, Status.singular))

    def _charge(self) -> Array:
        return self._particle.charge if self.charge is None else self.charge

    def _check(self) -> None:
        check_held(self, "parameters", "surface")
        super()._check()

    def _filled(self) -> Self:
        """A copy with placeholders for what it lacks, which must not reach the user."""
        size, filled = 6 if self.settings.get("time") else 5, copy.copy(self)
        parameters = np.full((len(self), size), np.nan)
        if self.free_parameters is not None:
            parameters[:, 4] = np.where(self._arrived(), self.free_parameters[:, 6], np.nan)
        placeholders = {"parameters": parameters, "surface": Plane((0, 0, 0), (1, 0, 0), (0, 1, 0))}
        vars(filled).update({name: placeholders[name] for name in left_out(self, *placeholders)})
        return filled

    def __getitem__(self, rows: Any) -> Self:
        part = super(PartialResult, self._filled()).__getitem__(rows)
        for name in left_out(self, "parameters", "surface"):
            del vars(part)[name]
        return part

    def jacobian_from_start(self) -> Array:
        check_held(self, "jacobian")
        return super().jacobian_from_start()

    def path_from_start(self) -> Array:
        check_held(self, "path_length")
        return super().path_from_start()

    def cartesian(self) -> tuple[Array, Array]:
        """Without parameters or surfaces, the free parameters give the states, though not their covariances."""
        if self._is_bound or self.covariance is not None or self.free_parameters is None:
            return super().cartesian()
        free, charge = self.free_parameters, self._charge()
        with np.errstate(all="ignore"):
            momentum = free[:, 3:6] * (np.where(charge == 0, 1.0, abs(charge)) / abs(free[:, 6]))[:, None]
        return np.where(self._arrived()[:, None], np.hstack([free[:, :3], momentum]), np.nan), None

    def to_table(self, *, covariance: bool = False, jacobian: bool = False) -> dict[str, np.ndarray]:
        if covariance:
            check_held(self, "covariance")
        if jacobian and self.noise is None and self.transport_jacobian is None:
            check_held(self, "jacobian")
        filled, has_free = self._filled(), self.free_parameters is not None
        unknown = set() if self._is_bound or has_free else {*CARTESIAN, "pt", "eta"}
        if left_out(self, "surface"):
            unknown |= set(SURFACE)
        if left_out(self, "parameters"):
            unknown |= set(parameter_names(self.angles)[: filled.parameters.shape[1]])
            if has_free:  # a reader of momenta takes the sign from the charge
                vars(filled)["charge"] = abs(self._charge()) * np.sign(filled.parameters[:, 4])
                unknown.remove("qop")
            elif self.charge is None:  # its sign is unknown, so it gets no column
                filled.settings = self.settings | {"charge": None}
        columns = super(PartialResult, filled).to_table(covariance=covariance, jacobian=jacobian)
        return {name: column for name, column in columns.items() if name not in unknown}


def partial_result(
    arrays: Mapping[str, Array], surface: Surface | None, columns: PassingColumns, settings: Mapping[str, Any]
) -> Result:
    result = deferred_result(arrays, functools.partial(refuse_left_out, "surface"), columns, settings, PartialResult)
    vars(result).update(facing=arrays["facing"], _is_bound=surface is not None and arrays["parameters"] is not None)
    if arrays["parameters"] is None:
        del vars(result)["parameters"]
    if surface is not None:
        vars(result)["surface"] = surface
    return result
