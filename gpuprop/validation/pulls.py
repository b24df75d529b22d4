"""The transported covariance against smeared tracks."""

import dataclasses
import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc, ndtr

from gpuprop.validation.measures import local_difference
from gpuprop.validation.study import LEAST_ARRIVING, PARAMETERS, Criterion, Study

EDGES = np.linspace(-5, 5, 101)
# For 100,000 tracks. A smaller sample's limits grow as its statistical errors do.
MEAN_LIMIT, WIDTH_LIMIT = 0.013, 0.01
COLUMNS = ("mean", "width", "chi2/ndf", "N4/<N4>")
# The paper's table, in those columns. Its errors are 0.003 on a mean and 0.002 on a width.
PAPER = {
    "plane to plane": [
        (0.001, 1.000, 1.36, 0.79),
        (0.006, 1.004, 1.54, 0.95),
        (0.001, 0.999, 1.11, 5.53),
        (0.001, 0.999, 0.70, 1.26),
        (0.001, 0.999, 0.97, 0.95),
    ],
    "line to line": [
        (0.002, 1.002, 1.18, 1.11),
        (0.000, 1.000, 1.16, 1.26),
        (-0.008, 1.001, 0.82, 4.58),
        (-0.007, 1.001, 1.04, 1.42),
        (0.004, 1.002, 0.87, 1.26),
    ],
}


def expected_counts(total: float, mean: float, width: float) -> np.ndarray:
    return total * np.diff(ndtr((EDGES - mean) / width))


def fit_gaussian(pulls: np.ndarray) -> tuple[float, float, float, float]:
    """A binned likelihood fit within 4 sigma, which leaves out the non-linear tails. Returns the COLUMNS."""
    inside = np.abs(EDGES[1:] + EDGES[:-1]) < 8
    counts = np.histogram(pulls, EDGES)[0][inside]
    beyond = float(np.sum(np.abs(pulls) > 4) / (max(len(pulls), 1) * math.erfc(4 / math.sqrt(2))))
    if counts.sum() < 100:
        return math.nan, math.nan, math.nan, beyond

    def model(x: np.ndarray) -> np.ndarray:
        fractions = np.maximum(expected_counts(1, x[0], np.exp(x[1]))[inside], 1e-300)
        return counts.sum() * fractions / fractions.sum()

    tight = {"xatol": 1e-6, "fatol": 1e-6, "initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]]}
    best = minimize(lambda x: -counts @ np.log(model(x)), [0, 0], method="Nelder-Mead", options=tight).x
    filled = model(best) >= 5
    chi2 = np.sum((counts - model(best))[filled] ** 2 / model(best)[filled])
    return float(best[0]), float(np.exp(best[1])), float(chi2 / max(filled.sum() - 3, 1)), beyond


@dataclasses.dataclass
class Pulls:
    geometry: str
    count: int  # of the tracks drawn
    pulls: np.ndarray  # (N, 5), of those that arrived
    p_values: np.ndarray
    fits: np.ndarray  # (5, COLUMNS)

    def criteria(self) -> list[Criterion]:
        if len(self.pulls) < LEAST_ARRIVING * self.count:
            found = f"only {len(self.pulls):,} of {self.count:,} tracks arrive"
            return [Criterion(f"Pulls: {self.geometry}", found, False)]
        criteria, scale = [], math.sqrt(max(100_000 / self.count, 1))
        for column, ideal, limit in ((0, 0, MEAN_LIMIT * scale), (1, 1, WIDTH_LIMIT * scale)):
            worst = int(np.argmax(np.abs(self.fits[:, column] - ideal)))
            value = self.fits[worst, column]
            name = f"Pull {COLUMNS[column]}s within {limit:.2g} of {ideal}: {self.geometry}"
            found = f"worst {value:.4f}, for {PARAMETERS[worst]}"
            criteria.append(Criterion(name, found, bool(abs(value - ideal) <= limit)))
        return criteria


def measure_pulls(study: Study, geometry: str) -> Pulls:
    count = study.size.pull_tracks
    tracks, target = study.sample(geometry, count)
    assert tracks.covariance is not None
    reference = study.run(tracks, target, geometry, study.size.pull_tolerance)
    normal = np.random.default_rng([study.seed, *geometry.encode()]).normal(size=(count, 5, 1))
    smeared = tracks.parameters + (np.linalg.cholesky(tracks.covariance) @ normal)[..., 0]
    final = study.final_parameters(smeared, tracks.surface, target, geometry)
    residuals = local_difference(final, reference.parameters)
    usable = reference.ok & np.isfinite(residuals).all(axis=1)

    assert reference.covariance is not None
    covariance = reference.covariance[usable]
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    pulls, correlation = residuals[usable] / sigma, covariance / (sigma[:, :, None] * sigma[:, None, :])
    chi2 = np.einsum("ni,nij,nj->n", pulls, np.linalg.pinv(correlation, hermitian=True), pulls)
    fits = np.array([fit_gaussian(column) for column in pulls.T])
    return Pulls(geometry, count, pulls, chdtrc(5, np.abs(chi2)), fits)
