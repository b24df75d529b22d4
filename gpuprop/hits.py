"""The measurements that a fit takes."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Hits:
    """A table of N hits, as ``read_hits`` returns it. Every column has shape (N,), and NaN where it has no value.

    track: the whole number that the hits of one track share. They are listed along its way.
    geometry_id: the surface that was hit.
    l0, l1: the measured coordinates in mm, along the surface's measured directions. A disc's l1 is in radians.
    var_l0, var_l1, cov_l0_l1: their covariance. Where a variance is NaN, the detector's resolution serves.
    t, var_t: the time in ns, and its variance.
    drift: a wire's unsigned drift radius in mm, in place of l0. Its variance is var_l0.
    """

    track: np.ndarray  # int64
    geometry_id: np.ndarray  # uint64
    l0: np.ndarray
    l1: np.ndarray
    var_l0: np.ndarray
    var_l1: np.ndarray
    cov_l0_l1: np.ndarray
    t: np.ndarray
    var_t: np.ndarray
    drift: np.ndarray

    def __len__(self) -> int:
        return len(self.track)
