import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z, direction_of, spray
from tests.io.detectors import acts_files as files

acts = pytest.importorskip("acts")
NATIVE = np.array([1, 1, 1, 1, 1, 299.792458])  # ACTS keeps time as a length


def surfaces(kind):
    from benchmarks.acts_peer import transform

    if kind == "cylinder":
        return gp.Cylinder(ORIGIN, Z, 300), acts.Surface.createCylinder(
            transform(ORIGIN, X, Y), acts.CylinderBounds(300, 1e4)
        )
    if kind == "disc":
        center = 300 * X + 400 * Y
        return gp.Disc(center, Y, Z), acts.Surface.createDisc(transform(center, Y, Z), acts.RadialBounds(0, 1e4))
    return gp.Line(200 * X), acts.Surface.createPerigee(acts.Vector3(200, 0, 0))


@pytest.mark.parametrize("kind", ["cylinder", "disc", "perigee"])
def test_parameters_and_covariance_with_time(propagate, kind):
    from benchmarks.acts_peer import make_propagator

    parameters = spray(8, size=6).parameters * [0, 0, 1, 1, 0.3, 1]
    ours, theirs = surfaces(kind)
    tracks = gp.Tracks(parameters, gp.Curvilinear([1, 2, 3]), np.diag(NATIVE**-2.0))
    # Away from d0 = 0, ACTS's Jacobian to a perigee differs from numerical derivatives by about d0 / radius.
    field = gp.load_field("1e-9T" if kind == "perigee" else "2T")
    result = propagate(tracks, ours, field=field, tolerance=1e-8)
    propagator, options, _contexts = make_propagator(field)
    options.surfaceTolerance = 1e-9
    for start, end, covariance in zip(parameters, result.parameters, result.covariance, strict=True):
        where, direction = acts.Vector4(1, 2, 3, start[5] * NATIVE[5]), acts.Vector3(*direction_of(start))
        bound = acts.BoundTrackParameters.createCurvilinear(
            where, direction, start[4], acts.BoundMatrix.Identity(), acts.ParticleHypothesis.muon
        )
        expected = propagator.propagateToSurface(bound, theirs, options)
        assert_allclose(end * NATIVE, [expected.parameters[i] for i in range(6)], rtol=0, atol=1e-4)
        matrix = np.array([[expected.covariance[i, j] for j in range(6)] for i in range(6)])
        sigma = np.sqrt(np.diag(matrix))
        assert_allclose((covariance * np.outer(NATIVE, NATIVE) - matrix) / np.outer(sigma, sigma), 0, atol=1e-4)


def test_a_cone_that_both_read_from_one_file(tmp_path):
    """Python cannot make ACTS's cone in any other way. The two agree where z is positive."""
    cone = files.surface("Cone", "Cone", [0.5, 20, 90, 1.0, 0.5], [3, -4, 5], files.ALONG_X, sensitive=True)
    (tmp_path / "ours.json").write_text(json.dumps(files.hierarchy((files.MODULE, cone))))
    (tmp_path / "theirs.json").write_text(
        json.dumps({"surfaces": [cone | {"geo_id": files.MODULE_ID, "kind": "Cone"}]})
    )
    reader = pytest.importorskip("acts.json")
    options = reader.SurfaceJsonOptions()
    options.inputFile, options.jsonEntryPath = str(tmp_path / "theirs.json"), ["surfaces"]
    (theirs,), detector = reader.readSurfaceVectorFromJson(options), gp.read_detector(tmp_path / "ours.json")

    local = np.random.default_rng(0).uniform([-15, 10], [50, 100], (40, 2))
    context, along = acts.GeometryContext.dangerouslyDefaultConstruct(), acts.Vector3(1, 0, 0)
    points = [theirs.localToGlobal(context, acts.Vector2(*each), along) for each in local]
    points = np.array([[point[i] for i in range(3)] for point in points])
    tracks = gp.Tracks(np.column_stack([local, np.ones((len(local), 3))]), detector.surfaces(files.MODULE_ID))
    assert_allclose(tracks.cartesian()[0][:, :3], points, atol=1e-11)

    on_axis = points * X + [0, -4, 5]
    rays = gp.Tracks.from_momentum(on_axis, points - on_axis, 1)
    inside = [row for row, each in enumerate(local) if theirs.bounds.inside(acts.Vector2(*each))]
    assert gp.navigate(rays, detector, field="none", backend="numpy").track.tolist() == inside
    assert 10 < len(inside) < 35
