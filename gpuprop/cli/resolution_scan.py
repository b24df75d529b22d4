"""The tracks of gpuprop resolution, and the tables of their errors. Lengths are in mm, and momenta in GeV."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop import calls
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.errors import InputError, warn
from gpuprop.fields import ConstantField, Field
from gpuprop.fit_result import FitResult
from gpuprop.flat_table import Columns
from gpuprop.plots.budget import GOLDEN_RATIO
from gpuprop.status import MEANING, Status
from gpuprop.surfaces import Line, Surface
from gpuprop.tracks import Tracks

LEAD = 10.0  # mm from a beam's start to the centre of the first surface
Vector = Sequence[float] | np.ndarray


def is_zero(field: Field) -> bool:
    return isinstance(field, ConstantField) and not any(field.b)


def measuring_centres(detector: Detector) -> np.ndarray:
    parts = parts_of(detector)
    if parts.volumes is not None and not parts.sensitive.any():
        raise InputError("it has no sensitive surfaces; in GDML, name thin volumes or straws with --sensitive")
    if parts.resolution is None:
        raise InputError("no surface has a resolution; give them one with --resolution, as in 0.015,0.05")
    return parts.center[np.isfinite(parts.resolution).any(axis=1)]


def perigee_errors(
    detector: Detector, pt: Vector, eta: Vector, azimuths: int, origin: Vector, charge: float, **settings: Any
) -> Columns:
    """A row for each eta and, within it, each pT. An error is the root mean square over azimuths and both charges."""
    # Even steps would meet the modules of a ring at the same place each time.
    phi = math.tau * ((np.arange(azimuths) + 0.5) * GOLDEN_RATIO % 1) - math.pi
    etas, pts, phis, signs = (each.ravel() for each in np.meshgrid(eta, pt, phi, (charge, -charge), indexing="ij"))
    theta, qop, zero = 2 * np.arctan(np.exp(-etas)), signs / (pts * np.cosh(etas)), np.zeros(len(etas))
    tracks = Tracks(np.column_stack([zero, zero, phis, theta, qop]), Line(origin))
    expected = calls.resolution(tracks, detector, **settings)
    covariance = _covariance(expected)
    gradient = np.column_stack([np.sinh(etas), -1 / qop])  # of ln pT = ln sin theta - ln |q/p|
    variances = {
        "sigma_d0": covariance[:, 0, 0],
        "sigma_z0": covariance[:, 1, 1],
        "sigma_phi": covariance[:, 2, 2],
        "sigma_theta": covariance[:, 3, 3],
        "sigma_pt_over_pt": np.einsum("ni,nij,nj->n", gradient, covariance[:, 3:5, 3:5], gradient),
    }
    group = 2 * azimuths
    errors = {name: np.sqrt(_mean(values, expected.ok, group)) for name, values in variances.items()}
    counts = {
        "measurements": _mean(expected.ndf + 5, expected.ok, group),
        "fitted": expected.ok.reshape(-1, group).mean(axis=1),
    }
    return {"eta": etas[::group], "pt": pts[::group]} | errors | counts


def beam_of(detector: Detector, to: Surface, origin: Vector | None, beam: Vector | None) -> tuple[np.ndarray, ...]:
    """Its start and its direction. By default it runs along the axis on which the measuring surfaces are lined up."""
    centres = measuring_centres(detector)
    if beam is None:
        if not (spread := np.ptp(centres, axis=0)).any():
            raise InputError("the measuring surfaces have one centre, as no telescope's do; give --beam and --origin")
        beam = np.eye(3)[spread.argmax()]
    if not np.any(beam):
        raise InputError("--beam is a direction, and cannot be zero")
    direction = np.divide(beam, np.linalg.norm(beam))
    if origin is not None:
        return np.array(origin, float), direction
    middle = centres.mean(axis=0)
    first = ((np.vstack([parts_of(detector).center, to.center]) - middle) @ direction).min()
    return middle + (first - LEAD) * direction, direction


def pointing_errors(
    detector: Detector,
    to: calls.SurfaceLike,
    momenta: Vector,
    start: np.ndarray,
    direction: np.ndarray,
    charge: float,
    **settings: Any,
) -> Columns:
    """A row for each momentum, of one track's errors on a plane. The fit knows the momentum where there is no field."""
    rows, known = [], is_zero(settings["field"])
    for momentum in momenta:
        track = Tracks.from_momentum(start, momentum * direction, charge, angles="slopes")
        expected = calls.resolution(track, detector, to=to, momentum=momentum if known else None, **settings)
        errors = np.sqrt(_covariance(expected)[0].diagonal()[:4])
        rows.append(
            [momentum, *errors, expected.ndf[0] + 5 - known, 1] if expected.ok[0] else [momentum, *[np.nan] * 5, 0]
        )
    names = ("momentum", "sigma_l0", "sigma_l1", "sigma_tx", "sigma_ty", "measurements", "fitted")
    return dict(zip(names, np.array(rows, float).T, strict=True))


def _covariance(expected: FitResult) -> np.ndarray:
    """Too few hits are to be expected at the edge of a detector. Any other failure gets a warning."""
    for status in set(map(Status, expected.status.tolist())) - {Status.ok, Status.underdetermined}:
        warn(f"{np.sum(expected.status == status):,} tracks are left out as {status.name} ({MEANING[status]})")
    assert expected.covariance is not None
    return expected.covariance


def _mean(values: np.ndarray, ok: np.ndarray, group: int) -> np.ndarray:
    """Over the tracks of each group that are ok, or NaN if none is."""
    total, count = (each.reshape(-1, group).sum(axis=1) for each in (np.where(ok, values, 0), ok))
    return total / np.where(count, count, np.nan)
