"""Maps whose first nodes lie half a spacing from the axis, or from a plane of symmetry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.fields.grid import with_gaps
from gpuprop.io.fields.load import save_field

R, Z = np.arange(50.0, 1100, 100), np.arange(-550.0, 600, 100)
TRACK = [0, 0, 0, np.pi / 2, 0.5]
INTERPOLATIONS = ["linear", "cubic"]


def bottle(r, z):
    """(Br, Bz) without divergence or curl. A cubic holds it exactly."""
    return np.stack(np.broadcast_arrays(1e-6 * r * z, 4 - 1e-6 * (z * z - r * r / 2)), axis=-1)


def bottle_at(points):
    x, y, z = np.transpose(points)
    return np.column_stack([1e-6 * x * z, 1e-6 * y * z, bottle(np.hypot(x, y), z)[:, 1]])


def bottle_map(r=R, **options):
    return gp.FieldMap((r, Z), bottle(r[:, None], Z), **options)


def write_text(path, r, z):
    r, z = (each.ravel() for each in np.meshgrid(r, z, indexing="ij"))
    np.savetxt(path, np.column_stack([r, z, bottle(r, z)]), header="r z Br Bz")
    return path


def near_axis():
    return np.r_[[[0, 0, 130]], np.random.default_rng(0).uniform((-120, -120, -400), (120, 120, 400), (200, 3))]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("outside", ["stop", "zero"])
def test_a_track_from_the_axis_follows_its_helix(backend, outside, interpolation):
    field = gp.FieldMap((R, Z), np.full((len(R), len(Z), 2), [0, 4]), outside=outside, interpolation=interpolation)
    result = gp.propagate(
        gp.Tracks([TRACK], gp.Line()), gp.Cylinder((0, 0, 0), (0, 0, 1), 1000), field=field, backend=backend
    )
    assert result.ok.all()
    assert_allclose(result.parameters[0, 0], -1000 * np.arcsin(500 * 0.299792458e-3 * 4 * 0.5), atol=1e-3)


def test_linear_is_odd_and_even_about_the_axis():
    field, points = bottle_map(), near_axis()
    assert_allclose(field.at(points)[:, :2], bottle_at(points)[:, :2], atol=1e-8)
    r = np.array([0, 20, 50, 70, 100, 1010, 1050])
    along_r = field.at(np.column_stack([r, 0 * r, 0 * r + Z[2]]))
    assert_allclose(along_r[:, 2], np.interp(r, R, field.b[:, 2, 1]), atol=1e-6)
    assert_array_equal(field.axes[0], R)
    assert np.isnan(field.at([1051, 0, 0])).all()


def test_cubic_holds_a_polynomial_up_to_the_axis():
    assert_allclose(bottle_map(interpolation="cubic").at(near_axis()), bottle_at(near_axis()), atol=2e-6)


def test_jacobians_are_those_of_a_map_with_nodes_on_the_axis(backend):
    tracks = gp.Tracks([[d0, 100, 0.3, theta, 1] for d0 in (0, 1e-9, 30) for theta in (0.02, 1)], gp.Line())
    centres, corners = (
        gp.propagate(tracks, gp.PathLength(400), field=bottle_map(r, interpolation="cubic"), backend=backend)
        for r in (R, R - 50)
    )
    assert centres.ok.all()
    assert_allclose(centres.free_parameters, corners.free_parameters, atol=2e-4)
    assert_allclose(centres.jacobian, corners.jacobian, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_a_node_without_data_takes_only_its_own_cells(interpolation):
    b = bottle(R[:, None], Z)
    b[1, 0] = b[0, -1] = np.nan
    points = [[0, 0, -500], [49, 0, -500], [51, 0, -500], [249, 0, -500], [251, 0, -500], [0, 0, 500], [0, 0, 440]]
    values = with_gaps((R, Z), b, interpolation=interpolation).at(points)
    assert np.isnan(values[:, 2]).tolist() == [False, False, True, True, False, True, False]


def test_moving_the_axes_opens_and_closes_the_hole():
    field = bottle_map()
    assert np.isfinite(field.at([0, 0, 0])).all()
    field.axes = R + 50, Z
    assert np.isnan(field.at([90, 0, 0])).all()
    field.axes = (R / 30).round(1), Z
    assert np.isfinite(field.at([0, 0, 0])).all()
    assert np.isfinite(bottle_map(np.r_[1e-3, R + 50]).at([0, 0, 0])).all()


@pytest.mark.parametrize("suffix", [".h5", ".csv", ".txt"])
def test_files_keep_the_nodes_and_reach_the_axis(tmp_path, suffix):
    save_field(tmp_path / f"map{suffix}", bottle_map(), False)
    field = gp.load_field(tmp_path / f"map{suffix}", interpolation="cubic")
    assert_array_equal(field.axes[0], R)
    assert_allclose(field.at(near_axis()), bottle_at(near_axis()), atol=2e-6)


@pytest.mark.parametrize("edges", [np.arange(0.0, 1200, 100), np.array([0.0, 40, 100, 180, 280, 400, 550, 700, 900])])
def test_histograms_reach_the_axis(tmp_path, edges):
    uproot = pytest.importorskip("uproot")
    b = bottle((edges[1:, None] + edges[:-1, None]) / 2, Z)
    with uproot.recreate(tmp_path / "map.root") as file:
        for name, values in (("Br", b[..., 0]), ("Bz", b[..., 1])):
            file[name] = np.ascontiguousarray(values), edges, np.r_[Z - 50, 600]
    field = gp.load_field(tmp_path / "map.root", interpolation="cubic")
    assert_allclose(field.at(near_axis()), bottle_at(near_axis()), atol=1e-5)


def test_another_small_hole_is_warned_of_and_resampling_closes_it(tmp_path):
    path = write_text(tmp_path / "map.txt", R - 30, Z)
    with pytest.warns(gp.GpupropWarning, match="no field within 20 mm of the axis"):
        gp.load_field(path)
    field = gp.load_field(path, resample=60, interpolation="cubic")
    assert_allclose(field.at(near_axis()), bottle_at(near_axis()), atol=1e-5)


def test_cylindrical_cells_reach_the_axis(tmp_path):
    r, phi, z = (each.ravel() for each in np.meshgrid(R, np.arange(5, 360, 10), Z, indexing="ij"))
    br, bz = bottle(r, z).T
    rows = np.column_stack([r, phi, z, br + 0.1 * np.cos(np.radians(phi)), -0.1 * np.sin(np.radians(phi)), bz])
    np.savetxt(tmp_path / "map.txt", rows, header="r phi z Br Bphi Bz")
    # A straight line over 100 mm misses Bz by 100^2 / 8 times its second derivative.
    field = gp.load_field(tmp_path / "map.txt")
    assert_allclose(field.at(near_axis()), np.add(bottle_at(near_axis()), [0.1, 0, 0]), atol=3e-3)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("off", [0, 1, 7, -1])
def test_a_half_with_one_node_off_is_mirrored_on_its_own_spacing(tmp_path, off, side):
    z = np.arange(5.0, 500, 10)
    z[off] += 1
    field = gp.load_field(write_text(tmp_path / "map.txt", R, side * z), mirror="z", interpolation="cubic")
    assert_allclose(field.axes[1], np.linspace(-z[-1], z[-1], 100))
    assert_allclose(field.at(near_axis()), bottle_at(near_axis()), atol=1e-5)


def test_a_half_of_cell_centres_is_mirrored_at_any_resampling(tmp_path):
    field = gp.load_field(write_text(tmp_path / "map.txt", R, R), mirror="z", resample=37, interpolation="cubic")
    assert_allclose(field.at(near_axis()), bottle_at(near_axis()), atol=1e-5)
    with pytest.raises(gp.InputError, match="cannot mirror"):
        gp.load_field(write_text(tmp_path / "far.txt", R, R + 200), mirror="z", resample=37)
