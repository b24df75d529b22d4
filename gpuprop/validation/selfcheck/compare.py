"""Results on the host, what is wrong with one, and how far it is from another."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.basics.groups import Groups
from gpuprop.result import QUANTITIES, Result, arrays_of_ends
from gpuprop.tracks import Tracks
from gpuprop.validation.measures import jacobian_error, local_difference

Columns = dict[str, np.ndarray]
# Backends round differently, and can so take different steps. A position is in mm, and the others are relative.
BOUNDS = {
    "float64": {"position": 1e-5, "Jacobian": 1e-6, "momentum": 1e-6, "covariance": 1e-5, "noise": 1e-5, "x/X0": 1e-6},
    "float32": {"position": 2e-3, "Jacobian": 1e-4, "momentum": 1e-5, "covariance": 1e-3, "noise": 1e-3, "x/X0": 1e-6},
}
NOISE_FLOOR = 1e-6  # of the covariance: a layer adds nothing but rounding to some variances


def rows_of_tracks(track: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose ascending `track` is among `chosen`, in that order, and each one's place in `chosen`."""
    first = np.searchsorted(track, chosen)
    groups = Groups(np.searchsorted(track, chosen, "right") - first)
    return groups.spread(first) + groups.place, groups.owner


def arrays_of(result: Result) -> dict[str, Array]:
    named = {name: getattr(result, name) for name in ("parameters", "covariance", *QUANTITIES)}
    return {name: array for name, array in named.items() if array is not None}


class HostResult(NamedTuple):
    columns: Columns  # with a row for each crossing, and always with "track"
    ends: Columns  # of navigated tracks, with a row for each

    @classmethod
    def of(cls, result: Result) -> "HostResult":
        columns = {"track": np.arange(len(result))} | arrays_of(result)
        ends = arrays_of_ends(result.ends)
        return cls(*({name: to_host(array) for name, array in each.items()} for each in (columns, ends)))

    def of_tracks(self, chosen: np.ndarray) -> "HostResult":
        """What a call with only these tracks, in this order, should give."""
        rows, track = rows_of_tracks(self.columns["track"], chosen)
        columns = {name: array[rows] for name, array in self.columns.items()} | {"track": track}
        return HostResult(columns, {name: array[chosen] for name, array in self.ends.items()})

    @property
    def arrived(self) -> np.ndarray:
        return np.asarray(self.columns["status"] == 0)

    @property
    def named(self) -> Columns:
        return self.columns | {f"ends.{name}": array for name, array in self.ends.items()}


def faults_of(rows: HostResult) -> Iterator[str]:
    """The faults that need no reference to be seen. Only a track that failed may have NaN."""
    arrived = rows.arrived
    if not arrived.any():
        yield "no track arrives"
    broken = [name for name, array in rows.columns.items() if _rows_with(~np.isfinite(array))[arrived].any()]
    broken += [f"ends.{name}" for name, array in rows.ends.items() if not np.isfinite(array).all()]
    if broken:
        yield f"NaN or infinity in {', '.join(broken)}"


def mismatches(found: HostResult, expected: HostResult, exact: bool) -> Iterator[str]:
    """Where the two differ in their shapes, statuses, surfaces or NaN, or if `exact` in any bit."""
    ours, theirs = found.named, expected.named
    if unpaired := sorted(ours.keys() ^ theirs.keys()):
        yield f"only one has {', '.join(unpaired)}"
        return
    if len(ours["status"]) != len(theirs["status"]):
        yield f"{len(ours['status']):,} rows in place of {len(theirs['status']):,}"
        return
    for name in sorted(theirs, key=lambda name: name != "status"):  # a wrong status explains the rest
        given, wanted = ours[name], theirs[name]
        if (given.shape, given.dtype) != (wanted.shape, wanted.dtype):
            yield f"{name} is {given.dtype} {given.shape} in place of {wanted.dtype} {wanted.shape}"
        elif (exact or name != "steps") and (differing := _rows_with(_differs(given, wanted, exact))).any():
            yield f"{name} differs in {differing.sum():,} of {len(differing):,} rows, first in row {differing.argmax()}"


def _differs(given: np.ndarray, wanted: np.ndarray, exact: bool) -> np.ndarray:
    if given.dtype.kind != "f":
        return np.asarray(given != wanted)
    if not exact:
        return np.asarray(np.isnan(given) != np.isnan(wanted))
    return np.asarray((given.view(np.uint64) != wanted.view(np.uint64)) & ~(np.isnan(given) & np.isnan(wanted)))


def _rows_with(mask: np.ndarray) -> np.ndarray:
    return np.asarray(mask.any(axis=tuple(range(1, mask.ndim))))


def differences(found: HostResult, expected: HostResult, start: Tracks) -> dict[str, float]:
    """The worst of each measure in BOUNDS, over the rows that arrived and all ends. The two must have no mismatch."""
    arrived = expected.arrived
    ours, theirs = ({name: array[arrived] for name, array in rows.columns.items()} for rows in (found, expected))
    local = np.abs(local_difference(ours["parameters"], theirs["parameters"]))
    theta, qop = theirs["parameters"][:, 3:5].T
    errors: dict[str, list[np.ndarray]] = {
        "position": [local[:, :2]],
        "Jacobian": [jacobian_error(SimpleNamespace(**ours), SimpleNamespace(**theirs), start[theirs["track"]])],
        "momentum": [local[:, 2] * np.sin(theta), local[:, 3], local[:, 4] / qop],
        "covariance": [_in_sigmas(ours["covariance"] - theirs["covariance"], theirs["covariance"])],
    }
    if "noise" in theirs:
        scale = theirs["noise"] + NOISE_FLOOR * theirs["covariance"]
        errors["noise"] = [_in_sigmas(ours["noise"] - theirs["noise"], scale)]
    for given, wanted in [(ours, theirs), (found.ends, expected.ends)] if expected.ends else [(ours, theirs)]:
        free = given["free_parameters"] - wanted["free_parameters"]
        errors["position"].append(free[:, :3])
        errors["position"] += [given[name] - wanted[name] for name in {"path_length", "edge_distance"} & {*wanted}]
        errors["momentum"] += [free[:, 3:6], free[:, 6] / wanted["free_parameters"][:, 6]]
        if "x_over_x0" in wanted:
            scale = np.where(wanted["x_over_x0"] > 0, wanted["x_over_x0"], 1)
            errors.setdefault("x/X0", []).append((given["x_over_x0"] - wanted["x_over_x0"]) / scale)
    # NumPy's max keeps a NaN, where Python's may drop it.
    return {name: float(np.abs(np.concatenate(parts, axis=None)).max()) for name, parts in errors.items()}


def _in_sigmas(difference: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    widths = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return np.asarray(difference / (widths[:, :, None] * widths[:, None, :]))
