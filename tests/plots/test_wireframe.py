import numpy as np
import pytest

import gpuprop as gp
from gpuprop.detector import shapes
from gpuprop.detector.detector import parts_of
from gpuprop.plots.wireframe import points_of, wireframe

PLANE, TUBE = gp.Plane((0, 0, 50), (1, 0, 0), (0, 1, 0)), gp.Cylinder((0, 0, 0), (0, 0, 1), 10)


@pytest.mark.parametrize(
    ("surface", "patch", "length"),
    [
        (PLANE, shapes.rectangle(1, 2, 4, 9), 20),
        (PLANE, shapes.trapezoid(1, 4, 2, angle=0.4), 20),
        (PLANE, shapes.radial(10, 20), 60 * np.pi),
        (PLANE, shapes.radial(10, 20, 0.5, 3.0), 50),
        (PLANE, shapes.radial(0, 20, 2.0), 120),
        (TUBE, shapes.tube(10, -5, 15, 1.0, 2.5), 80),
        (gp.Line(), shapes.drift_cell(2, 30), 60),
    ],
)
def test_the_edges_have_the_length_of_the_outline(surface, patch, length):
    parts = parts_of(gp.Detector([surface]))._replace(shapes=[(patch,)], u=np.array([[1.0, 0, 0]]))
    points = points_of(wireframe(parts), np.ones(1, bool))
    assert np.nansum(np.linalg.norm(np.diff(points, axis=0), axis=1)) == pytest.approx(length, rel=2e-3)
