"""The equations for the shared parameters, from which the tracks' own have been eliminated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.alignment.track_model import TrackModels

Sparse = Any  # one of SciPy's sparse arrays
MOST_DENSE = 8000  # parameters. Tracks tie so many surfaces together that a factor is nearly full anyway.


def columns_of(models: TrackModels, field_column: int) -> np.ndarray:
    """The number of the parameter that each element of by_shared is by."""
    module = models.module.repeat(models.residual.shape[1] // models.module.shape[1], axis=1)
    columns = 6 * module[:, :, None] + np.arange(7)
    columns[:, :, 6] = field_column
    return np.asarray(columns)


class NormalEquations:
    """matrix . step = vector, for the free parameters. `spurious` is the part of the matrix that is only noise."""

    def __init__(self, free: np.ndarray) -> None:
        from scipy import sparse

        self._place, self._count = np.where(free, np.cumsum(free) - 1, -1), np.count_nonzero(free)
        self.matrix, self.spurious = (sparse.csr_array((self._count, self._count)) for _ in range(2))
        self.vector = np.zeros(self._count)

    def add(self, models: TrackModels) -> None:
        from scipy import sparse

        (count, rows), columns = models.residual.shape, self._place[columns_of(models, len(self._place) - 1)]
        weights = sparse.bsr_array((models.weights(), np.arange(count), np.arange(count + 1))).tocsr()

        def design(values: np.ndarray) -> Sparse:
            kept = (columns >= 0) & (values != 0)
            ends = np.append(0, np.cumsum(kept.sum(axis=2)))
            return sparse.csr_array((values[kept], columns[kept], ends), shape=(count * rows, self._count))

        by_shared, error = design(models.by_shared), design(models.shared_error)
        self.matrix = self.matrix + by_shared.T.tocsr() @ (weights @ by_shared)
        self.spurious = self.spurious + error.T.tocsr() @ (weights @ error)
        self.vector += by_shared.T @ (weights @ models.residual.ravel())

    def keep(self, chosen: np.ndarray) -> None:
        """Once all tracks are in, this fixes the other parameters."""
        self.matrix, self.spurious = (each[chosen][:, chosen] for each in (self.matrix, self.spurious))
        self.vector = self.vector[chosen]


class Factorised:
    """A sparse matrix that is positive definite."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy import linalg, sparse
        from scipy.sparse.linalg import splu

        self._scale = 1 / np.sqrt(matrix.diagonal())
        scaling, self._lower = sparse.dia_array((self._scale, 0), shape=matrix.shape), None
        scaled = scaling @ matrix @ scaling
        self._solve: Callable[[np.ndarray], np.ndarray]
        if len(self._scale) <= MOST_DENSE:
            self._lower = linalg.cholesky(scaled.toarray(order="F"), lower=True, overwrite_a=True)
            self._solve = lambda right: linalg.cho_solve((self._lower, True), right, check_finite=False)
        else:
            self._solve = splu(scaled.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For each column."""
        return np.asarray(self._scale[:, None] * self._solve(self._scale[:, None] * right))

    def inverse_diagonal(self) -> np.ndarray:
        from scipy.linalg import lapack

        if self._lower is not None:
            inverse = lapack.dtrtri(self._lower, lower=True)[0]
            return np.asarray(np.einsum("ij,ij->j", inverse, inverse) * self._scale**2)
        count, parts = len(self._scale), []
        for first in range(0, count, 256):
            parts.append(self.solve(np.eye(count, min(256, count - first), -first)).diagonal(-first).copy())
        return np.concatenate(parts)
