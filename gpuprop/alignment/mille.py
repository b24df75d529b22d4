"""Records in the binary format of Millepede-II, in double precision."""

import numpy as np

from gpuprop.alignment.normal_equations import columns_of
from gpuprop.alignment.track_model import TrackModels

LEAST_NOISE = 1e-4  # in errors of a hit: a component of the noise that moves none further is left out


def _record(residual: np.ndarray, own: np.ndarray, kinks: int, shared: np.ndarray, labels: np.ndarray) -> bytes:
    """The last of the track's `own` parameters are `kinks`, each measured as 0 +- 1. A label of 0 is fixed."""
    count, size = own.shape
    values, numbers = np.zeros((count + kinks, size + 9)), np.zeros((count + kinks, size + 9), "<i4")
    values[:count, 0], values[:, size + 1] = residual, 1.0
    values[:, 1 : size + 1], numbers[:, 1 : size + 1] = (
        np.vstack([own, np.eye(size)[size - kinks :]]),
        np.arange(size) + 1,
    )
    values[:count, size + 2 :], numbers[:count, size + 2 :] = shared * (labels > 0), labels
    kept = values != 0
    kept[:, 0] = True
    pairs = np.append(0.0, values[kept]).astype("<f8"), np.append(0, numbers[kept]).astype("<i4")
    return np.array(-2 * len(pairs[0]), "<i4").tobytes() + pairs[0].tobytes() + pairs[1].tobytes()


def records_of(models: TrackModels, free: np.ndarray, applied: np.ndarray) -> bytes:
    """A parameter's label is its number plus 1. The residuals get back what the `applied` corrections have taken."""
    columns, records = columns_of(models, len(free) - 1), []
    labels = np.where(free[columns], columns + 1, 0)
    residuals = models.residual + (models.by_shared * (applied * free)[columns]).sum(axis=2)
    for i, (by_start, by_noise) in enumerate(zip(models.by_start, models.by_noise, strict=True)):
        rows, kinks = by_start.any(axis=1), abs(by_noise).max(axis=0) > LEAST_NOISE
        own = np.hstack([by_start[:, by_start.any(axis=0)], by_noise[:, kinks]])[rows]
        records.append(_record(residuals[i, rows], own, int(kinks.sum()), models.by_shared[i, rows], labels[i, rows]))
    return b"".join(records)
