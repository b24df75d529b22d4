"""ACTS, through pyacts, on the same tracks and the same map."""

import tempfile
import time
from pathlib import Path
from typing import Any

import acts
import numpy as np

import gpuprop as gp

TESLA = acts.UnitConstants.T


def acts_field(field: Any) -> Any:
    if not isinstance(field, gp.FieldMap):
        return acts.ConstantBField(acts.Vector3(*(TESLA * np.array(field.b))))
    # ACTS takes the rows with z fastest.
    rows = np.column_stack([*(c.ravel() for c in np.meshgrid(*field.axes, indexing="ij")), field.b.reshape(-1, 3)])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "map.txt", rows, fmt="%.9g")
        return acts.MagneticFieldMapXyz(str(Path(folder) / "map.txt"))


def transform(center: np.ndarray, u: np.ndarray, v: np.ndarray) -> Any:
    columns = (acts.Vector3(*axis) for axis in (u, v, np.cross(u, v)))
    return acts.Transform3(acts.Vector3(*center), acts.RotationMatrix3(*columns))


def make_propagator(field: Any) -> tuple[Any, Any, Any]:
    """The propagator, its options, and the contexts that must outlive those."""
    propagator = acts.EigenVoidPropagator(
        acts.EigenStepper(acts_field(field)), acts.VoidNavigator(), acts.logging.FATAL
    )
    contexts = acts.GeometryContext.dangerouslyDefaultConstruct(), acts.MagneticFieldContext()
    options = acts.PropagatorPlainOptions(*contexts)
    options.loopProtection = False
    return propagator, options, contexts


class Acts:
    """Everything is built beforehand, so that only ACTS's own calls are timed, and only those that succeed.

    A call that ends a millimetre or more from the first crossing has gone a long way round, and does not count.
    """

    def __init__(self, tracks: gp.Tracks, target: gp.Surface, field: Any) -> None:
        self._propagator, self._options, self._contexts = make_propagator(field)
        self._calls, errors = [], []
        exact = gp.propagate(tracks, target, field=field, tolerance=1e-11).parameters
        bounds = acts.RectangleBounds(1e5, 1e5)
        for row, (_, _, phi, theta, qop) in enumerate(tracks.parameters):
            direction = acts.Vector3(np.cos(phi) * np.sin(theta), np.sin(phi) * np.sin(theta), np.cos(theta))
            start = acts.BoundTrackParameters.createCurvilinear(
                acts.Vector4(0, 0, 0, 0), direction, qop, acts.BoundMatrix.Identity(), acts.ParticleHypothesis.muon
            )
            own = target[row]
            surface = acts.Surface.createPlane(transform(own.center, own.u, own.v), bounds)
            try:
                end = self._propagator.propagateToSurface(start, surface, self._options).parameters
            except RuntimeError:
                continue
            error = max(abs(end[i] - exact[row, i]) for i in (0, 1))
            if error < 1:
                self._calls.append((start, surface))
                errors.append(error)
        self.errors = np.array(errors)

    def seconds_a_track(self, repeats: int = 1) -> float:
        propagate, options = self._propagator.propagateToSurface, self._options
        calls, began = self._calls * repeats, time.perf_counter()
        for start, surface in calls:
            propagate(start, surface, options)
        return (time.perf_counter() - began) / len(calls)
