"""What a fit returns."""

import dataclasses

import numpy as np

from gpuprop.result import Result


@dataclasses.dataclass(frozen=True, eq=False)
class FittedHits:
    """A row for each of a fit's H hits, in the order of its input. What has no value is NaN.

    track, geometry_id: (H,), as they were given.
    parameters, covariance: (H, P) and (H, P, P), the smoothed state on the hit's surface, behind its layer.
    residual, residual_variance: (H, 2), the hit minus the fit without it, along the measured directions.
    chi2: (H,), of that unbiased residual, with the time's if it was measured.
    used: (H,), whether the hit is in the fit. An outlier is not, and nor is any hit of a track that failed.
    """

    track: np.ndarray
    geometry_id: np.ndarray
    parameters: np.ndarray
    covariance: np.ndarray
    residual: np.ndarray
    residual_variance: np.ndarray
    chi2: np.ndarray
    used: np.ndarray

    def __len__(self) -> int:
        return len(self.track)

    def __getitem__(self, name: str) -> np.ndarray:
        return vars(self)[name]


class FitResult(Result):
    """A ``Result`` with a row for each track, as ``fit`` and ``resolution`` return it.

    It has a result's ``parameters``, ``covariance``, ``free_parameters``, ``status`` and ``track``, and these:
        chi2, ndf: (N,), where ndf is the number of measured coordinates less that of the fitted parameters.
        holes: (N,), the measuring surfaces without a hit that the track crosses between its first hit and its last.
        hits: the ``FittedHits``, whichever rows are selected.
    """

    _by_row = (*Result._by_row, "chi2", "ndf", "holes")
    _assignable = (*Result._assignable, "chi2", "ndf", "holes", "hits")

    chi2: np.ndarray
    ndf: np.ndarray  # int32
    holes: np.ndarray  # int32
    hits: FittedHits
