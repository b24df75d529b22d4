import logging
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.io.fields.load import describe_field, save_field

EVEN = np.linspace(-200, 200, 5)
GRADED = np.array([-200, -150, -110, -70, -40, -20, -0.5, 0, 15, 35, 60, 100, 150, 200])


def smooth(points):
    x, y, z = np.moveaxis(np.asarray(points, float), -1, 0) / 300
    return np.stack([0.3 * y, 1 + 0.3 * x, np.cos(z)], axis=-1)


def nodes(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def write(tmp_path, points, b, header="x y z Bx By Bz"):
    np.savetxt(tmp_path / "map.txt", np.column_stack([points, b]), header=header)
    return tmp_path / "map.txt"


def test_uneven_axes_and_the_note(tmp_path, caplog):
    points = nodes(EVEN, EVEN, GRADED)
    path = write(tmp_path, points, smooth(points))
    probes = np.random.default_rng(0).uniform(-200, 200, (200, 3))
    assert_allclose(gp.load_field(path).at(probes), smooth(probes), atol=2e-5)
    with caplog.at_level(logging.INFO, "gpuprop"):
        coarse = gp.load_field(path, resample=40)
    assert "40 mm in z" in caplog.text
    error = np.linalg.norm(coarse.at(points) - smooth(points), axis=-1).max()
    assert float(re.findall(r"at most (\S+) T", caplog.text)[-1]) == pytest.approx(error, 0.05)


def test_an_edge_does_not_ring(tmp_path):
    points = nodes(EVEN, EVEN, GRADED)
    b = gp.load_field(write(tmp_path, points, (points[:, 2:] > 20) * [0, 1.5, 0])).b
    assert (b.min(), b.max()) == (0, 1.5)


@pytest.mark.parametrize("cartesian", [False, True])
@pytest.mark.parametrize(
    ("degrees", "unit"), [(range(0, 360, 15), 1), (range(-180, 181, 15), np.pi / 180), (range(90, 271, 15), 1)]
)
def test_cylindrical(tmp_path, degrees, unit, cartesian):
    given = nodes([50, 80, 120, 200], degrees, np.linspace(-200, 200, 21))
    r, phi, z = given.T * [[1], [np.pi / 180], [1]]
    b = smooth(np.column_stack([r * np.cos(phi), r * np.sin(phi), z]))
    if not cartesian:
        across = (b[:, 0] + 1j * b[:, 1]) * np.exp(-1j * phi)
        b = np.column_stack([across.real, across.imag, b[:, 2]])
    field = gp.load_field(
        write(tmp_path, given * [1, unit, 1], b, "r phi z " + ("Bx By Bz" if cartesian else "Br Bphi Bz"))
    )
    probes = [[-100, 33, 7], [-190, -1, -150], [-20, -60, 190], [-200, 0, 0]]
    probes += [[150, -9, 0]] if len(degrees) > 20 else []
    assert_allclose(field.at(probes), smooth(probes), atol=1e-3)
    assert np.isnan(field.at([[0, 0, 0], [-190, 190, 0]])).all()


def test_a_single_phi_is_an_rz_map(tmp_path):
    points = nodes([0, 100], [0], EVEN)
    field = gp.load_field(write(tmp_path, points, points / 100, "r phi z Br Bphi Bz"))
    assert_allclose(field.at([0, 50, 20]), [0, 0.5, 0.2], 1e-6)


def test_two_dimensions(tmp_path):
    points = nodes(EVEN, GRADED)
    field = gp.load_field(write(tmp_path, points, points[:, ::-1] / 100, "x y Bx By"))
    assert_allclose(field.at([[30, 70, 0], [30, 70, -25000]]), [[0.7, 0.3, 0]] * 2, 1e-6)


def test_scattered_points_need_a_spacing(tmp_path):
    points = np.random.default_rng(1).uniform(-200, 200, (400, 3))
    path = write(tmp_path, points, points / 100)
    with pytest.raises(gp.InputError, match="give resample"):
        gp.load_field(path)
    assert_allclose(gp.load_field(path, resample=40).at([10, 20, 30]), [0.1, 0.2, 0.3], 1e-5)


def test_missing_nodes_are_gaps_that_are_mirrored_and_written(tmp_path):
    points = nodes(EVEN, EVEN, EVEN[2:])
    points = points[(points != [200, 100, 200]).any(axis=1)]
    field = gp.load_field(write(tmp_path, points, 0 * points + [0, 1, 0]), mirror="z")
    assert np.isnan(field.at([[150, 50, 150], [150, 50, -150]])).all()
    assert_allclose(field.at([50, 50, -150]), [0, 1, 0])
    assert_array_equal(gp.load_field(field, scale=2).b, 2 * field.b)
    for suffix in ("h5", "csv", "txt"):
        save_field(tmp_path / f"copy.{suffix}", field, False)
        assert_array_equal(gp.load_field(tmp_path / f"copy.{suffix}").b, field.b)
    with pytest.raises(gp.InputError, match="without data"):
        save_field(tmp_path / "copy.cvf", field, False)


def test_interpolation_and_sums(tmp_path):
    points = nodes(EVEN, EVEN, EVEN)
    field = gp.load_field(write(tmp_path, points, smooth(points)), interpolation="cubic")
    assert gp.load_field(field, scale=2).interpolation == "cubic"
    assert gp.load_field(field, interpolation="linear").interpolation == "linear"
    total = field + gp.load_field([0, 0, 1])
    assert gp.load_field(total) is total
    assert describe_field(total)
    assert_allclose(gp.load_field(total, scale=-2).at(points), -2 * total.at(points), atol=1e-6)
    with pytest.raises(gp.InputError, match="no single grid"):
        save_field(tmp_path / "sum.h5", total, False)


@pytest.mark.parametrize("spacing", [0, -1, "5", np.nan, 1e-9])
def test_bad_spacings(tmp_path, spacing):
    points = nodes(EVEN, EVEN, EVEN)
    with pytest.raises(gp.InputError, match=r"resample must|beyond the limit"):
        gp.load_field(write(tmp_path, points, smooth(points)), resample=spacing)


@pytest.mark.parametrize("first", [-45, 315])
def test_a_sector_holds_at_its_tip_and_across_the_end_of_phi(tmp_path, first):
    phi = np.arange(first, first + 91, 15)
    axes = np.linspace(0, 500, 11), phi % 360 if first > 0 else phi, [-500, 0, 500]
    given = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    angle = np.radians(given[:, 1])
    b = np.column_stack([np.cos(angle), -np.sin(angle), 0 * angle])
    field = gp.load_field(write(tmp_path, given, b, "r phi z Br Bphi Bz"))
    np.testing.assert_allclose(field.at([[0, 0, 0], [6, -5, 0], [300, 0, 0]]), [[1, 0, 0]] * 3, atol=2e-3)
    assert np.isnan(field.at([-300, 0, 0])).all()
