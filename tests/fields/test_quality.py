import numpy as np
import pytest

import gpuprop as gp
from gpuprop.fields.grid import with_gaps
from gpuprop.fields.quality import SUSPECT, interpolation_error, maxwell

SOURCE = np.array([0, 0, -900.0])
XYZ = [np.linspace(-300, 300, 21), np.linspace(-250, 350, 18), np.linspace(-300, 300, 25)]
RZ = [np.linspace(0, 600, 25), np.linspace(-300, 300, 25)]


def point_dipole(points):
    r = points - SOURCE
    size = np.linalg.norm(r, axis=-1, keepdims=True)
    return 1e8 * (3 * r * r[..., 2:] / size**2 - [0, 0, 1]) / size**3


def nodes(axes):
    full = axes if len(axes) == 3 else [axes[0], [0.0], axes[1]]
    b = point_dipole(np.stack(np.meshgrid(*full, indexing="ij"), axis=-1))
    return b if len(axes) == 3 else b[:, 0, :, ::2]


@pytest.mark.parametrize("axes", [XYZ, RZ], ids=["xyz", "rz"])
@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_the_estimate_is_near_the_true_error(axes, interpolation):
    field = gp.FieldMap(axes, nodes(axes), interpolation=interpolation)
    points = np.random.default_rng(1).uniform([a[0] for a in axes], [a[-1] for a in axes], (20_000, len(axes)))
    points = points if len(axes) == 3 else np.insert(points, 1, 0, axis=1)
    true = np.linalg.norm(field.at(points) - point_dipole(points), axis=1)
    estimate = interpolation_error(field, interpolation)
    assert 0.5 < estimate.rms / np.sqrt(np.mean(true**2)) < 2
    assert 0.5 < estimate.median / np.median(true) < 2
    assert 0.5 < estimate.worst / true.max() < 2


@pytest.mark.parametrize("axes", [XYZ, RZ], ids=["xyz", "rz"])
@pytest.mark.parametrize("factor", [-1, 10, 1e-4, 1e4])
@pytest.mark.parametrize("component", [0, -1])
def test_a_wrong_component_is_named(axes, factor, component):
    b = nodes(axes)
    good = maxwell(gp.FieldMap(axes, b))
    assert good.divergence < 0.01 and good.curl < 0.01 and not good.corrections
    b[..., component] *= factor
    field = gp.FieldMap(axes, b)
    found = maxwell(field)
    assert found.divergence > SUSPECT
    assert dict(found.corrections)[field.geometry[component]] == pytest.approx(1 / factor, rel=0.03)


def test_an_axis_in_another_unit_is_named():
    found = maxwell(gp.FieldMap([XYZ[0], XYZ[1] / 10, XYZ[2]], nodes(XYZ)))
    assert dict(found.corrections) == {"y": pytest.approx(0.1, rel=0.03)}


def test_a_coil_inside_the_map_is_no_fault():
    assert maxwell(gp.load_field("odd-approx")).divergence < SUSPECT / 2


def test_gaps_are_passed_over():
    b = nodes(XYZ)
    whole = gp.FieldMap(XYZ, b)
    b[:5, :5] = np.nan
    field = with_gaps(XYZ, b)
    assert maxwell(field).divergence < 0.01
    assert interpolation_error(field, "linear").rms == pytest.approx(interpolation_error(whole, "linear").rms, rel=0.2)
    assert interpolation_error(field, "cubic").rms < interpolation_error(field, "linear").rms / 5


def test_a_tiny_uniform_map_tells_nothing():
    field = gp.FieldMap([[0, 1]] * 3, np.ones((2, 2, 2, 3)))
    assert maxwell(field) is None and interpolation_error(field, "cubic") is None
