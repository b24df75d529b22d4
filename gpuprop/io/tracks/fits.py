"""What a fit adds to a result's HDF5 file: /chi2, /ndf, /holes and the group /hits."""

from typing import NamedTuple

import h5py
import numpy as np

from gpuprop.fit_result import HIT_COLUMNS, QUALITY, FitResult, FittedHits
from gpuprop.io.hdf5.reading import dataset
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.tracks import Tracks

# A reader of version 2 leaves the statuses that only a fit gives out of its counts, so it must refuse such a file.
FIT_STATUS_VERSION = 3
POOR_FIT = 0.01  # a p-value
BLOCK = 1 << 18


def has_fit_statuses(counts: np.ndarray) -> bool:
    return bool(counts[Status.underdetermined :].any())


def is_fit(file: h5py.File) -> bool:
    return all(name in file for name in ("status", "chi2", "hits/used"))


def hit_arrays(tracks: Tracks) -> dict[str, np.ndarray]:
    """The datasets of /hits, which only a fit has."""
    return {f"hits/{name}": tracks.hits[name] for name in HIT_COLUMNS} if isinstance(tracks, FitResult) else {}


def read_fitted_hits(file: h5py.File, rows: slice, size: int, angles: str) -> FittedHits:
    """`size` is the number of parameters."""
    count = len(dataset(file, "hits/track", (None,)))
    shapes = {"parameters": (size,), "covariance": (size, size), "residual": (2,), "residual_variance": (2,)}
    kinds = {"track": "iu", "geometry_id": "iu", "used": "biu"}
    columns = {
        name: dataset(file, f"hits/{name}", (count, *shapes.get(name, ())), kinds=kinds.get(name, "f"))[rows]
        for name in HIT_COLUMNS
    }
    return FittedHits(**columns | {"used": columns["used"].astype(bool)}, angles=angles)


def as_fit(result: Result, file: h5py.File, rows: slice, hit_rows: slice) -> FitResult:
    """The fit whose `rows` were read as this result."""
    fit, shape = object.__new__(FitResult), dataset(file, "status", (None,)).shape
    vars(fit).update(vars(result))
    for name in ("track", *QUALITY):
        setattr(fit, name, dataset(file, name, shape)[rows])
    fit.hits = read_fitted_hits(file, hit_rows, result.parameters.shape[1], result.angles)
    return fit


def p_values(chi2: np.ndarray, ndf: np.ndarray) -> np.ndarray:
    """The chance of a larger chi2, for the tracks that have a degree of freedom."""
    from scipy.special import chdtrc

    return np.asarray(chdtrc(ndf[ndf > 0], chi2[ndf > 0]))


class FitTotals(NamedTuple):
    """Sums over a fit. Those from `chi2` on count only the tracks that are ok."""

    hits: int
    used_hits: int
    chi2: float
    ndf: int
    holes: int
    poor_fits: int  # tracks with a p-value below POOR_FIT


def stored_totals(file: h5py.File) -> FitTotals:
    status, used = dataset(file, "status", (None,)), dataset(file, "hits/used", (None,), kinds="biu")
    used_hits = sum(int(np.count_nonzero(used[first : first + BLOCK])) for first in range(0, len(used), BLOCK))
    sums = np.zeros(4)
    for first in range(0, len(status), BLOCK):
        rows = slice(first, first + BLOCK)
        ok = status[rows] == Status.ok
        chi2, ndf, holes = (dataset(file, name, status.shape)[rows][ok] for name in QUALITY)
        sums += chi2.sum(), ndf.sum(), holes.sum(), np.count_nonzero(p_values(chi2, ndf) < POOR_FIT)
    return FitTotals(len(used), used_hits, float(sums[0]), *map(int, sums[1:]))
