"""Results on the host, what is wrong with one, and how far it is from another."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gpuprop.alignment_result import Alignment
from gpuprop.basics.arrays import Array, to_host
from gpuprop.basics.groups import Groups
from gpuprop.fit_result import HIT_COLUMNS, QUALITY, FittedHits
from gpuprop.result import OTHER_DERIVATIVES, QUANTITIES, Result, arrays_of_ends
from gpuprop.simulated_result import SIMULATED
from gpuprop.tracks import Tracks
from gpuprop.validation.measures import jacobian_error, local_difference

Columns = dict[str, np.ndarray]
# Backends round differently, and can so take different steps. A position is in mm, and the others are relative.
BOUNDS = {
    "float64": {"position": 1e-5, "Jacobian": 1e-6, "momentum": 1e-6, "covariance": 1e-5, "noise": 1e-5, "x/X0": 1e-6},
    "float32": {"position": 2e-3, "Jacobian": 1e-4, "momentum": 1e-5, "covariance": 1e-3, "noise": 1e-3, "x/X0": 1e-6},
}
# What a fit or an alignment finds is compared in its own errors. The bound on a position is 1e-3 of a 10 um sensor's.
BOUNDS["float64"] |= {"derivatives": 1e-6, "energy loss": 1e-5, "fitted values": 1e-3, "chi2": 1e-3}
BOUNDS["float32"] |= {"derivatives": 1e-3, "energy loss": 1e-5, "fitted values": 0.2, "chi2": 0.2}
UNITS = {"position": " mm", "fitted values": " sigma"}
NOISE_FLOOR = 1e-6  # of the covariance: a layer adds nothing but rounding to some variances


def rows_of_tracks(track: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose ascending `track` is among `chosen`, in that order, and each one's place in `chosen`."""
    first = np.searchsorted(track, chosen)
    groups = Groups(np.searchsorted(track, chosen, "right") - first)
    return groups.spread(first) + groups.place, groups.owner


def arrays_of(result: Result) -> dict[str, Array]:
    names = ("parameters", "covariance", *QUANTITIES, *QUALITY, *SIMULATED)
    return {name: array for name in names if (array := getattr(result, name, None)) is not None}


def _of_tracks(columns: Columns, chosen: np.ndarray) -> Columns:
    rows, track = rows_of_tracks(columns["track"], chosen)
    return {name: array[rows] for name, array in columns.items()} | {"track": track}


class HostResult(NamedTuple):
    columns: Columns  # with a row for each crossing, fitted track or aligned surface, and always with "track"
    ends: Columns  # of navigated tracks, with a row for each
    hits: Columns  # that were simulated or fitted

    @classmethod
    def of(cls, result: Result | Alignment) -> "HostResult":
        if isinstance(result, Alignment):
            count = len(result.geometry_id)
            columns = {name: getattr(result, name) for name in ("geometry_id", "corrections", "errors", "hits")}
            columns |= {"chi2": np.full(count, result.after.chi2), "status": np.zeros(count, np.uint8)}
            return cls({"track": np.arange(count)} | columns, {}, {})
        columns = {"track": np.arange(len(result))} | arrays_of(result)
        hits = {}
        if (given := getattr(result, "hits", None)) is not None:
            names = HIT_COLUMNS if isinstance(given, FittedHits) else ("track", "geometry_id", "l0", "l1")
            hits = {name: given[name] for name in names}
        parts = columns, arrays_of_ends(result.ends), hits
        return cls(*({name: to_host(array) for name, array in each.items()} for each in parts))

    def of_tracks(self, chosen: np.ndarray) -> "HostResult":
        """What a call with only these tracks, in this order, should give."""
        ends = {name: array[chosen] for name, array in self.ends.items()}
        return HostResult(_of_tracks(self.columns, chosen), ends, _of_tracks(self.hits, chosen) if self.hits else {})

    @property
    def arrived(self) -> np.ndarray:
        return np.asarray(self.columns["status"] == 0)

    @property
    def named(self) -> Columns:
        others = {"ends": self.ends, "hits": self.hits}
        return self.columns | {f"{part}.{name}": array for part in others for name, array in others[part].items()}


def faults_of(rows: HostResult) -> Iterator[str]:
    """The faults that need no reference to be seen. Only a track that failed may have NaN."""
    arrived = rows.arrived
    if not arrived.any():
        yield "no track arrives"
    numbers = {name: array for name, array in rows.columns.items() if array.dtype.kind == "f"}
    broken = [name for name, array in numbers.items() if _rows_with(~np.isfinite(array))[arrived].any()]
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


Errors = Iterator[tuple[str, np.ndarray]]  # the differences that count for a measure of BOUNDS


def differences(found: HostResult, expected: HostResult, start: Tracks) -> dict[str, float]:
    """The worst of each measure in BOUNDS, over the rows that arrived, all ends and all hits.

    The two must have no mismatch.
    """
    ours, theirs = (_rows(each.columns, expected.arrived) for each in (found, expected))
    if "corrections" in theirs:
        errors = [*_of_alignment(ours, theirs)]
    elif "chi2" in theirs:
        hits = (_rows(each.hits, expected.hits["used"]) for each in (found, expected))
        errors = [*_of_fit(ours, theirs), *_of_fit(*hits)]
    else:
        errors = [*_of_crossings(ours, theirs, start), *_of_free_states(ours, theirs)]
        errors += _of_free_states(found.ends, expected.ends) if expected.ends else ()
        errors += [("position", found.hits[name] - expected.hits[name]) for name in ("l0", "l1") if expected.hits]
    # NumPy's max keeps a NaN, where Python's may drop it.
    return {
        measure: float(np.abs(np.concatenate([x for name, x in errors if name == measure], axis=None)).max(initial=0))
        for measure in dict(errors)
    }


def _rows(columns: Columns, chosen: np.ndarray) -> Columns:
    return {name: array[chosen] for name, array in columns.items()}


def _of_crossings(ours: Columns, theirs: Columns, start: Tracks) -> Errors:
    local = np.abs(local_difference(ours["parameters"], theirs["parameters"]))
    theta, qop = theirs["parameters"][:, 3:5].T
    yield "position", local[:, :2]
    if "jacobian" in theirs:
        yield "Jacobian", jacobian_error(SimpleNamespace(**ours), SimpleNamespace(**theirs), start[theirs["track"]])
    yield "momentum", np.array([local[:, 2] * np.sin(theta), local[:, 3], local[:, 4] / qop])
    if "covariance" in theirs:
        yield "covariance", _in_sigmas(ours["covariance"] - theirs["covariance"], theirs["covariance"])
    if "noise" in theirs:
        scale = theirs["noise"] + NOISE_FLOOR * theirs["covariance"]
        yield "noise", _in_sigmas(ours["noise"] - theirs["noise"], scale)
    for name in theirs.keys() & OTHER_DERIVATIVES:
        given, wanted = np.atleast_3d(ours[name]), np.atleast_3d(theirs[name])
        yield "derivatives", _relative(given - wanted, abs(wanted).max(axis=(0, 2), keepdims=True))  # by parameter
    if "energy_lost" in theirs:
        yield "energy loss", _relative(ours["energy_lost"] - theirs["energy_lost"], theirs["energy_lost"])


def _of_free_states(ours: Columns, theirs: Columns) -> Errors:
    free = ours["free_parameters"] - theirs["free_parameters"]
    yield "position", free[:, :3]
    for name in {"path_length", "edge_distance"} & {*theirs}:
        yield "position", ours[name] - theirs[name]
    yield "momentum", np.column_stack([free[:, 3:6], free[:, 6] / theirs["free_parameters"][:, 6]])
    if "x_over_x0" in theirs:
        yield "x/X0", _relative(ours["x_over_x0"] - theirs["x_over_x0"], theirs["x_over_x0"])


def _of_fit(ours: Columns, theirs: Columns) -> Errors:
    """Of its tracks, or of its hits."""
    errors = np.sqrt(np.diagonal(theirs["covariance"], axis1=1, axis2=2))
    yield "fitted values", local_difference(ours["parameters"], theirs["parameters"]) / errors
    yield "covariance", _in_sigmas(ours["covariance"] - theirs["covariance"], theirs["covariance"])
    yield "chi2", (ours["chi2"] - theirs["chi2"]) / (1 + theirs["chi2"])
    if "residual" in theirs:
        variance = theirs["residual_variance"]
        exists = ~np.isnan(variance)
        yield "fitted values", ((ours["residual"] - theirs["residual"]) / np.sqrt(variance))[exists]
        yield "covariance", (ours["residual_variance"] / variance - 1)[exists]


def _of_alignment(ours: Columns, theirs: Columns) -> Errors:
    yield "fitted values", _relative(ours["corrections"] - theirs["corrections"], theirs["errors"])
    yield "covariance", _relative(ours["errors"] - theirs["errors"], theirs["errors"])
    yield "chi2", ours["chi2"] / theirs["chi2"] - 1


def _relative(difference: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.asarray(difference / np.where(scale > 0, scale, 1))


def _in_sigmas(difference: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    widths = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return np.asarray(difference / (widths[:, :, None] * widths[:, None, :]))
