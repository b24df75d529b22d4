"""Error against work, for the two Runge-Kutta steppers."""

import dataclasses

import numpy as np

from gpuprop.validation.measures import jacobian_error, position_error
from gpuprop.validation.study import PAPER_GEOMETRIES, Study

MOMENTUM = (0.5, 2.0)  # GeV: stiffer tracks reach rounding within a step or two
FLOOR = 2e-12  # smaller errors are mostly rounding


@dataclasses.dataclass
class Convergence:
    stepper: str
    tolerances: np.ndarray
    steps: np.ndarray  # the mean per track
    position_error: np.ndarray  # the median
    jacobian_error: np.ndarray

    def order(self, errors: np.ndarray) -> float:
        """The order p in error ~ steps^-p, fitted where the tolerance sets the steps and rounding is negligible."""
        used = (self.steps > 2 * self.steps[0]) & (errors > FLOOR)
        return -float(np.polyfit(np.log(self.steps[used]), np.log(errors[used]), 1)[0]) if used.sum() > 1 else np.nan


def measure_convergence(study: Study, stepper: str) -> Convergence:
    geometry, tightest = PAPER_GEOMETRIES[0], max(study.size.tolerances[-1], 1e-13)
    tracks, target = study.sample(geometry, min(study.size.derivative_tracks, 1000), momentum=MOMENTUM)
    exact = study.run(tracks, target, geometry, tightest / 10, stepper="cells")
    tolerances = 10.0 ** np.arange(0, np.log10(tightest) + 1, -1)
    rows = []
    for tolerance in tolerances:
        found = study.run(tracks, target, geometry, float(tolerance), stepper=stepper)
        ok = found.ok & exact.ok
        errors = position_error(found, exact)[ok], jacobian_error(found, exact, tracks)[ok]
        rows.append([found.steps[ok].mean(), *map(np.median, errors)] if ok.any() else [np.nan] * 3)
    return Convergence(stepper, tolerances, *np.transpose(rows))
