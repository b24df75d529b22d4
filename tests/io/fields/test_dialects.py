import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp

CORNERS = np.array(list(itertools.product([-100.0, 100.0], repeat=3)))
POINT = [30.0, -50.0, 70.0]
GRID = "grid X0=-100 Y0=-100 Z0=-100 nX=2 nY=2 nZ=2 dX=200 dY=200 dZ=200\n"


def linear(points):
    return np.array([0.1, 0.5, 2]) + np.asarray(points)[..., [1, 2, 0]] * [1e-3, 2e-3, 3e-3]


def write(tmp_path, header, length=1.0, field=1.0, order=range(6)):
    rows = np.column_stack([CORNERS / length, linear(CORNERS) / field, np.zeros(8)])
    np.savetxt(tmp_path / "map", rows[:, list(order)], "%.12g", header=header, comments="")
    return tmp_path / "map"


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("% Length unit: cm\n% x y z mf.Bz (T) mf.Bx (T) mf.By (T)", {"length": 10, "order": [0, 1, 2, 5, 3, 4]}),
        (
            "% Version: COMSOL 6.1\n% Nodes: 8\n% x y z mf.Bx (mT) @ t=0 mf.By (mT) @ t=0 mf.Bz (mT) @ t=0 mf.normB",
            {"length": 1e3, "field": 1e-3, "order": range(7)},
        ),
        ("# columns: z y x Bz By Bx", {"order": [2, 1, 0, 5, 4, 3]}),
        ("# Each row has z, y, x and then Bz, By, Bx", {"order": [2, 1, 0, 5, 4, 3]}),
        ("# Bx, By, Bz as functions of x, y, z", {}),
        ("# Bx By Bz", {}),
        ("# a map of the big magnet", {}),
        ("# Bx and By were measured in the hall", {}),
        (f"param normB=-0.5 current=1\n{GRID}data", {"field": -0.5}),
        (f"{GRID}data", {"order": [*range(6), 6, 6, 6]}),
        (
            'Grid Output Min: [-100mm -100mm -100mm] Max: [100mm 100mm 100mm]\nX, Y, Z, Vector data "<Bx,By,Bz>"',
            {"length": 1e3},
        ),
        ("x [cm] y [cm] z [cm] x [Vs/m^2] y [Vs/m^2] z [Vs/m^2]\n---------", {"length": 10}),
        (
            "x [mm] y [mm] z [mm] BxRe [T] BxIm [T] ByRe [T] ByIm [T] BzRe [T] BzIm [T]\n---------",
            {"order": [0, 1, 2, 3, 6, 4, 6, 5, 6]},
        ),
        ("8 8 8 1\n1 X\n2 Y\n3 Z\n4 BX\n5 BY\n6 BZ\n0", {}),
        ("nx> 2\nny> 2\nnz> 2\n! X Y Z Fx Fy Fz", {"length": 10}),
    ],
)
def test_headers(tmp_path, header, layout):
    assert_allclose(gp.load_field(write(tmp_path, header, **layout)).at(POINT), linear(POINT), 1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "# x y z Ex Ey Ez",
        "# columns: x y z Hx Hy Hz",
        "# Bz Bx By against position",
        "# u v w f1 f2 f3",
        "# x y z first second third",
        "x y z Ex Ey Ez",
        "% Length unit: mm\n% x y z es.Ex (V/m) es.Ey (V/m) es.Ez (V/m)",
        "x [mm] y [mm] z [mm] x [V/m] y [V/m] z [V/m]\n---------",
        'X, Y, Z, Vector data "<Hx,Hy,Hz>"',
    ],
)
def test_a_header_that_is_not_understood_needs_columns(tmp_path, header):
    with pytest.raises(gp.InputError, match="with columns"):
        gp.load_field(write(tmp_path, header))
    field = gp.load_field(tmp_path / "map", columns="x [mm],y [mm],z [mm],Bx [T],By [T],Bz [T]")
    assert_allclose(field.at(POINT), linear(POINT), 1e-6)


@pytest.mark.parametrize("columns", ["-,z,y,x,Bx,By,Bz", ["id", "z", "y", "x", "Bx", "By", "Bz"], "Bx=f,By=g,Bz=h"])
def test_columns_keep_the_files_units(tmp_path, columns):
    path = write(tmp_path, "n z[cm] y[cm] x[cm] f g h", length=10, order=[6, 2, 1, 0, 3, 4, 5])
    assert_allclose(gp.load_field(path, columns=columns).at(POINT), linear(POINT), 1e-6)


@pytest.mark.parametrize("columns", ["x,y,z", "x,x,z,Bx,By,Bz", "x,y,z,Bx,By,Q", 3])
def test_bad_columns(tmp_path, columns):
    with pytest.raises(gp.InputError, match="columns"):
        gp.load_field(write(tmp_path, ""), columns=columns)


def test_g4beamline_extends_a_half(tmp_path):
    rows = "0,0,0,2\n0,50,0,1\n10,0,0,2\n10,50,0.25,1\n"
    (tmp_path / "map").write_text(f"cylinder Z0=0 nR=2 nZ=2 dR=10 dZ=50\nextendZ flip=Br\ndata\n{rows}")
    assert_allclose(gp.load_field(tmp_path / "map").at([[10, 0, -50], [10, 0, 50]]), [[-0.25, 0, 1], [0.25, 0, 1]])


@pytest.mark.parametrize(
    ("units", "mm", "tesla"), [({}, 10, 1), ({"_units": "si"}, 1e3, 1), ({"_units": "cgs"}, 10, 1e-4)]
)
def test_celeritas(tmp_path, units, mm, tesla):
    grid = {"num_grid_r": 2, "num_grid_z": 3, "min_r": 0, "max_r": 4, "min_z": -1, "max_z": 1}
    (tmp_path / "map").write_text(json.dumps(grid | units | {"field_r": [0, 1, 0, 2, 0, 3], "field_z": [*range(6)]}))
    assert_allclose(gp.load_field(tmp_path / "map").at([4 * mm, 0, 0]), np.array([2, 0, 3]) * tesla, 1e-6)


@pytest.mark.parametrize("kind", ["histograms", "fairship"])
def test_root_layouts(tmp_path, kind):
    with pytest.importorskip("uproot").recreate(tmp_path / "map.root") as file:
        components = dict(zip(["Bx", "By", "Bz"], linear(CORNERS).T.copy(), strict=True))
        if kind == "histograms":
            for name, values in components.items():
                file[name] = np.histogramdd(CORNERS, [[-200.0, 0, 200]] * 3, weights=values)
        else:
            ends = {"{}Min": -10.0, "{}Max": 10.0, "d{}": 20.0}
            file.mktree("Range", {form.format(axis): np.array([end]) for axis in "xyz" for form, end in ends.items()})
            file.mktree("Data", components)
    assert_allclose(gp.load_field(tmp_path / "map.root").at(POINT), linear(POINT), 1e-6)


@pytest.mark.filterwarnings("ignore:.*give mirror")
@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("inputs/comsol_order.txt", [0, 0, 0], [0, 0, 2]),
        ("inputs/comsol_norm.txt", [0, 0, 0], [0, 0, 2]),
        ("inputs/cols_zr.txt", [100, 0, 100], [0.01, 0, 2]),
        ("inputs/g4bl_norm.txt", [50, 50, 50], [0, -1, 0]),
        ("inputs/g4bl_9col.txt", [50, 50, 50], [0, 2, 0]),
        ("inputs/ansys.fld", [90, 90, 90], [0, 0, 2]),
        ("inputs/cst.txt", [9, 9, 9], [0, 0, 2]),
        ("inputs/opal.table", [1, 1, 1], [0, 0, 1.5]),
        ("inputs/uneven.txt", [70, 0, 0], [0, 0, 2]),
        ("inputs/cyl_head.txt", [0, 100, 0], [-1, 0, 0]),
        ("data/maps/FieldHadronStopper_raised_20190411.root", [300, 75, 450], [0.011468, -1.6544, 0.000376]),
        ("data/maps/cms-tiny.field.json", [1000, 0, 4000], [0.103053, 0, 3.482378]),
        ("data/maps/bdsim_2dexample.dat", [0, -250, 12345], [-2.393889, 0, 3]),
        ("data/maps/comsolField.txt", [0, -666.666, -2333.333], [-1.502e-7, 8.5559e-5, -1.82974e-5]),
    ],
)
def test_real_files(shared, name, point, expected):
    if name.endswith(".root"):
        pytest.importorskip("uproot")
    assert_allclose(gp.load_field(shared / name).at(point), expected, atol=1e-5 * np.abs(expected).max())
