"""What a fit returns."""

import dataclasses
from typing import Any

import numpy as np

from gpuprop.basics.arrays import Array, as_array, check_layout, to_host
from gpuprop.errors import InputError, check_type, unknown
from gpuprop.flat_table import hit_columns, result_columns
from gpuprop.result import Result, count_statuses, describe_counts
from gpuprop.settings import as_flag

QUALITY = ("chi2", "ndf", "holes")
HIT_COLUMNS = ("track", "geometry_id", "parameters", "covariance", "residual", "residual_variance", "chi2", "used")
ROW_TYPES: dict[str, Any] = {"track": np.int64, "chi2": np.float64, "ndf": np.int32, "holes": np.int32}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedHits:
    """A row for each of a fit's H hits, in the order of its input. What has no value is NaN.

    track, geometry_id: (H,), as they were given.
    parameters, covariance: (H, P) and (H, P, P), the smoothed state on the hit's surface, behind its layer.
    residual, residual_variance: (H, 2), the hit minus the fit without it, along the measured directions.
        It is NaN where nothing is measured, or where the fit cannot do without the hit.
    chi2: (H,), of that unbiased residual, with the time's if it was measured.
    used: (H,), whether the hit is in the fit. An outlier is not, and nor is any hit of a track that failed.
    angles: "polar" or "slopes", which says what the third and fourth parameters are.

    ``hits["chi2"]`` is a column, and ``hits[rows]`` selects by a mask, a slice or indices.
    """

    track: np.ndarray
    geometry_id: np.ndarray
    parameters: np.ndarray
    covariance: np.ndarray
    residual: np.ndarray
    residual_variance: np.ndarray
    chi2: np.ndarray
    used: np.ndarray
    angles: str = "polar"

    @property
    def pull(self) -> np.ndarray:
        """(H, 2), the unbiased residuals over their standard deviations."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(self.residual / np.sqrt(self.residual_variance))

    def to_table(self, *, covariance: bool = False) -> dict[str, np.ndarray]:
        """Flat NumPy columns by name, as ``pandas.DataFrame`` and ``pyarrow.table`` take them.

        They are track, geometry_id, used, chi2, ``residual_l0``, ``residual_variance_l0``, ``pull_l0`` and the same
        for l1, and the state as ``smoothed_l0``, ``smoothed_err_l0`` and so on. `covariance` adds
        ``smoothed_cov_l0_l1`` and the rest of the upper triangle.
        """
        return hit_columns(self, as_flag("covariance", covariance))

    def __len__(self) -> int:
        return len(self.track)

    def __getitem__(self, key: str | slice | np.ndarray | list[int] | int) -> Any:
        if isinstance(key, str):
            if key not in (*HIT_COLUMNS, "pull"):
                raise unknown("column", key, (*HIT_COLUMNS, "pull"))
            return getattr(self, key)
        rows = [key] if isinstance(key, int | np.integer) else key
        return dataclasses.replace(self, **{name: self[name][rows] for name in HIT_COLUMNS})

    def __repr__(self) -> str:
        return f"<{len(self):,} fitted hits, {np.count_nonzero(self.used):,} of them used>"


class FitResult(Result):
    """A ``Result`` with a row for each track, as ``fit`` and ``resolution`` return it.

    It has a result's ``parameters``, ``covariance``, ``free_parameters``, ``status`` and ``track``, and these:
        chi2, ndf: (N,), where ndf is the number of measured coordinates less that of the fitted parameters.
        holes: (N,), the measuring surfaces without a hit that the track crosses between its first hit and its last.
        hits: the ``FittedHits``, whichever rows are selected.
    """

    _by_row = (*Result._by_row, *QUALITY)
    _assignable = (*Result._assignable, *QUALITY, "hits")

    chi2: np.ndarray
    ndf: np.ndarray  # int32
    holes: np.ndarray  # int32
    hits: FittedHits

    def _converted(self, name: str, value: Any) -> Any:
        if name == "hits":
            check_type(name, value, FittedHits, "the hits of a fit")
        if name not in ROW_TYPES:
            return super()._converted(name, value)
        # Unlike a result's, a fit's track is a label and no index, and so may be negative.
        array = to_host(as_array(value, name))
        if array.ndim != 1 or array.dtype.kind not in ("fiu" if name == "chi2" else "iu"):
            raise InputError(f"{name} must be {'numbers' if name == 'chi2' else 'whole numbers'} of shape (N,)")
        return array.astype(ROW_TYPES[name])

    def _check(self) -> None:
        super()._check()
        for name in QUALITY:
            check_layout(getattr(self, name), name, (len(self),))

    def jacobian_from_start(self) -> Array:
        """A fit has no legs, so this raises ``InputError``."""
        raise InputError("a fit has no Jacobians; propagate or navigate its tracks for those")

    def path_from_start(self) -> Array:
        """A fit has no legs, so this raises ``InputError``."""
        raise InputError("a fit has no path lengths; propagate or navigate its tracks for those")

    def to_table(self, *, covariance: bool = False, jacobian: bool = False) -> dict[str, np.ndarray]:
        """The columns of ``Result.to_table``, with chi2, ndf and holes. The hits have ``hits.to_table()``."""
        return result_columns(self, as_flag("covariance", covariance), as_flag("jacobian", jacobian), QUALITY)

    def __repr__(self) -> str:
        return f"<fit of {len(self)} tracks: {describe_counts(count_statuses(self.status))}>"
