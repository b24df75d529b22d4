"""Ridders' numerical derivatives, and the Jacobian against them."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuprop.validation.measures import column_scales, jacobian_error, local_difference, position_error
from gpuprop.validation.study import LEAST_ARRIVING, PARAMETERS, Criterion, Study

# The paper's settings.
STEPS = (1.0, 1.0, 20e-3, 1e-3, 1e-3)
RATE, SAFETY = 1.1, 5.0
LEVELS, LEVELS_PER_CALL = 60, 6

# From rows of a sample, and shifted parameters for them, to the final parameters.
Transport = Callable[[np.ndarray, np.ndarray], np.ndarray]
LIMIT = 1e-6  # on the median relative residual
WITHIN = 3.0  # or else, on the median residual in units of Ridders' own uncertainty
# An element is zero by symmetry if it is this small beside its row, in the Jacobian and in Ridders' estimate.
ZERO, NUMERICAL_ZERO = 1e-11, 1e-9


def ridders(
    transport: Transport, parameters: np.ndarray, scales: Sequence[float] = (1.0,)
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives with the paper's first steps times each scale, as (scales, N, 5, 5), and Ridders' own errors.

    A derivative is NaN where no shifted pair arrived.
    """
    # One problem is one column of one track's Jacobian, at one scale.
    shape = (len(scales), len(parameters), 5)
    scale, track, column = (index.ravel() for index in np.indices(shape))
    first_step = np.take(scales, scale) * np.take(STEPS, column)

    def quotients(problems: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The symmetric difference quotients, as (levels, problems, 5)."""
        shift = (first_step[problems] / RATE ** levels[:, None])[..., None] * np.eye(5)[column[problems]]
        shifted = parameters[track[problems]] + np.stack([shift, -shift])
        ends = transport(np.tile(track[problems], 2 * len(levels)), shifted.reshape(-1, 5)).reshape(shifted.shape)
        return local_difference(ends[0], ends[1]) / (shifted[0] - shifted[1]).sum(axis=-1, keepdims=True)

    best, error = np.full((len(track), 5), np.nan), np.full((len(track), 5), np.inf)
    complete = np.zeros(best.shape, bool)
    previous: list[np.ndarray] = []  # the table's last column, by order
    for levels in np.arange(LEVELS).reshape(-1, LEVELS_PER_CALL):
        problems = np.flatnonzero(~complete.all(axis=1))
        for quotient in quotients(problems, levels) if len(problems) else []:
            table = [np.full(best.shape, np.nan)]
            table[0][problems] = quotient
            for order, above in enumerate(previous, start=1):
                factor = RATE ** (2 * order)
                table.append((factor * table[-1] - above) / (factor - 1))
                change = np.maximum(np.abs(table[-1] - table[-2]), np.abs(table[-1] - above))
                better = ~complete & (change <= error)
                best[better], error[better] = table[-1][better], change[better]
            if previous:
                complete |= ~(np.abs(table[-1] - previous[-1]) < SAFETY * error)
            previous = table
    return best.reshape(*shape, 5).swapaxes(2, 3), error.reshape(*shape, 5).swapaxes(2, 3)


@dataclasses.dataclass
class Comparison:
    """One geometry in one set-up. Matrices are 5x5, and NaN where an element is zero by symmetry."""

    geometry: str
    setup: str
    tolerances: np.ndarray
    mean_step: np.ndarray  # mm, at each tolerance
    position_error: np.ndarray  # the worst track's at each tolerance, against the last
    jacobian_error: np.ndarray
    mean: np.ndarray  # of the relative residual, at each tolerance
    median: np.ndarray
    uncertainty: np.ndarray  # the median relative uncertainty of Ridders' derivative
    in_uncertainties: np.ndarray  # the median residual at the last tolerance, in units of that uncertainty
    examples: np.ndarray  # each track's d(theta)/d(l0) and d(q/p)/d(q/p)
    usable: float  # the fraction of the tracks that arrived

    @property
    def limited_by_ridders(self) -> np.ndarray:
        return (self.median[-1] >= LIMIT) & (self.in_uncertainties < WITHIN)

    def criterion(self) -> Criterion:
        name, median = f"Jacobian: {self.geometry}, {self.setup}", self.median[-1]
        if self.usable < LEAST_ARRIVING:
            return Criterion(name, f"only {self.usable:.0%} of the tracks arrive", False)
        wrong = (median >= LIMIT) & ~self.limited_by_ridders
        if wrong.any():
            i, j = np.unravel_index(np.argmax(np.where(wrong, median, 0)), median.shape)
            return Criterion(name, f"d({PARAMETERS[i]})/d({PARAMETERS[j]}) is off by {median[i, j]:.1e}", False)
        counts = (median < LIMIT).sum(), self.limited_by_ridders.sum(), np.isnan(median).sum()
        found = "{} elements below 1e-6, {} at Ridders' limit, {} zero by symmetry".format(*counts)
        return Criterion(name, found, True)


def compare(study: Study, geometry: str, setup: str, tolerances: Sequence[float], **changes: Any) -> Comparison:
    tracks, target = study.sample(geometry, study.size.derivative_tracks)

    def transport(rows: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return study.final_parameters(parameters, tracks.surface[rows], target[rows], geometry, **changes)

    # Ridders' estimate of his error assumes a smooth function, and a shift can straddle a cell's face.
    # A second run with shorter steps shows what that costs.
    (value, shorter), (own_error, _) = ridders(transport, tracks.parameters, scales=(1.0, 0.1))
    results = [study.run(tracks, target, geometry, tolerance, **changes) for tolerance in tolerances]
    usable = results[-1].ok & np.isfinite(value + shorter).all(axis=(1, 2))
    uncertainty = np.maximum(own_error, np.abs(value - shorter))[usable]
    results, tracks, value = [result[usable] for result in results], tracks[usable], value[usable]

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an empty sample fails its criterion
        scales = column_scales(tracks)[:, None, :]
        rows = np.linalg.norm(value * scales, axis=2, keepdims=True)
        small = [np.median(np.abs(matrix) * scales / rows, axis=0) for matrix in (results[-1].jacobian, value)]
        blank = np.where((small[0] < ZERO) & (small[1] < NUMERICAL_ZERO), np.nan, 0)
        differences = np.abs([result.jacobian - value for result in results])
        # A derivative below the rounding of its function can come out as exactly 0.
        size = np.where(value == 0, np.abs(results[-1].jacobian), np.abs(value))
        residuals = np.where(differences == 0, 0, differences / size)
        return Comparison(
            geometry=geometry,
            setup=setup,
            tolerances=np.array(tolerances),
            mean_step=np.array([np.nanmean(np.abs(result.path_length) / result.steps) for result in results]),
            position_error=np.array([np.nanmax(position_error(r, results[-1]), initial=0) for r in results]),
            jacobian_error=np.array([np.nanmax(jacobian_error(r, results[-1], tracks), initial=0) for r in results]),
            mean=np.nanmean(residuals, axis=1) + blank,
            median=np.nanmedian(residuals, axis=1) + blank,
            uncertainty=np.nanmedian(uncertainty / size, axis=0) + blank,
            in_uncertainties=np.median(differences[-1] / np.maximum(uncertainty, 1e-300), axis=0) + blank,
            examples=results[-1].jacobian[:, [3, 4], [0, 4]],
            usable=float(usable.mean()),
        )
