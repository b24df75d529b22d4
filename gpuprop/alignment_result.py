"""What an alignment returns."""

import dataclasses

import numpy as np

from gpuprop.detector.detector import Detector
from gpuprop.flat_table import CORRECTIONS

PARAMETERS = CORRECTIONS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """How well the tracks fit a detector.

    tracks, failed_tracks: how many there are, and how many of them could not be fitted and so do not count.
    chi2, ndf: their sums over the others.
    geometry_id, residual, residual_variance: (n,), (n, 2) and (n, 2), unbiased, of the first 500,000 hits in use.
    """

    tracks: int
    failed_tracks: int
    chi2: float
    ndf: int
    geometry_id: np.ndarray
    residual: np.ndarray
    residual_variance: np.ndarray

    def __repr__(self) -> str:
        return (
            f"<residuals of {self.tracks - self.failed_tracks:,} tracks: chi2/ndf {self.chi2 / max(self.ndf, 1):.4g}>"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """The corrections of a detector's K sensitive surfaces, as ``align`` returns them.

    detector: the given detector, moved by them.
    geometry_id: (K,), ascending.
    corrections: (K, 6), the shifts along u, v and w in mm, and the turns about them in radians.
    errors: (K, 6). It is 0 where a parameter is not free, and NaN where its surface has too few hits.
    hits: (K,), how many were in use.
    too_few_hits: the ids of the surfaces that would be free, but stayed where they were.
    field_scale, field_scale_error: the factor on the given field. They are 1 and 0 unless it is free.
    iterations: how often the tracks were fitted.
    before, after: the ``Residuals`` in the first and the last of those fits.
    """

    detector: Detector
    geometry_id: np.ndarray
    corrections: np.ndarray
    errors: np.ndarray
    hits: np.ndarray
    too_few_hits: np.ndarray
    field_scale: float
    field_scale_error: float
    iterations: int
    before: Residuals
    after: Residuals

    def to_table(self) -> dict[str, np.ndarray]:
        """Flat NumPy columns by name: geometry_id, u to rw, err_u to err_rw, and hits."""
        names = [*PARAMETERS, *(f"err_{name}" for name in PARAMETERS)]
        columns = dict(zip(names, np.hstack([self.corrections, self.errors]).T.copy(), strict=True))
        return {"geometry_id": self.geometry_id, **columns, "hits": self.hits}

    def __repr__(self) -> str:
        moved, ratios = np.count_nonzero((self.errors > 0).any(axis=1)), (self.before, self.after)
        before, after = (each.chi2 / max(each.ndf, 1) for each in ratios)
        return f"<alignment of {moved:,} of {len(self.geometry_id):,} surfaces: chi2/ndf {before:.4g} to {after:.4g}>"
