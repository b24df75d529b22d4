import contextlib
import struct
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.io.fields.load import save_field
from tests.helpers import lopsided_map, ring_map
from tests.io.styles import save, styles

MAP = lopsided_map((3, 4, 5))
NAMES = ["x", "y", "z", "Bx", "By", "Bz"]


def rows_of(field):
    grids = np.meshgrid(*field.axes, indexing="ij")
    return np.column_stack([*(grid.ravel() for grid in grids), field.b.reshape(-1, len(grids))])


def text_map(tmp_path, rows, header="x,y,z,Bx,By,Bz"):
    np.savetxt(tmp_path / "map.csv", rows, "%.17g", ",", header=header, comments="")
    return tmp_path / "map.csv"


def assert_same_map(found, expected, rtol=0.0):
    assert_allclose(found.b, expected.b, rtol)
    assert_allclose(np.concatenate(found.axes), np.concatenate(expected.axes), 1e-14, 1e-12)


@given(styles, strategies.booleans(), strategies.booleans(), strategies.integers(0, 99))
def test_any_style_and_order(tmp_path, parser, style, has_header, rz, seed):
    field, names = (ring_map(), ["r", "z", "Br", "Bz"]) if rz else (MAP, NAMES)
    rows = np.random.default_rng(seed).permutation(rows_of(field)).tolist()
    assert_same_map(gp.load_field(save(tmp_path / "map.txt", has_header and names, rows, style)), field)


@pytest.mark.parametrize("suffix", [".h5", ".csv", ".txt", ".cvf"])
def test_written_maps_read_back(tmp_path, suffix):
    for field in (MAP, ring_map())[: 1 if suffix == ".cvf" else 2]:
        save_field(tmp_path / f"map{suffix}", field, True)
        assert_same_map(gp.load_field(tmp_path / f"map{suffix}"), field, 2e-7 * (suffix == ".cvf"))


@pytest.mark.parametrize("kind", ["tree", "ntuple", "parquet"])
def test_columnar_files(tmp_path, kind):
    columns, path = dict(zip(NAMES, rows_of(MAP)[::-1].T.copy(), strict=True)), tmp_path / "map:1"
    if kind == "parquet":
        pytest.importorskip("pyarrow.parquet").write_table(pytest.importorskip("pyarrow").table(columns), path)
    else:
        with pytest.importorskip("uproot").recreate(open(path, "w+b")) as file:
            file.mktree("other", {"a": np.arange(3)})
            (file.mktree if kind == "tree" else file.mkrntuple)("bField", columns)
    assert_same_map(gp.load_field(path), MAP)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("x [cm],y [cm],z [cm],Bx [kG],By [kG],Bz [kG]", {}),
        ("Y_cm,X_cm,Z_cm,By/kG,Bx/kG,Bz/kG", {}),
        ("x,y,z,Bx,By,Bz\ncm,cm,cm,kG,kG,kG", {}),
        ("# units: cm and kG\nx,y,z,Bx,By,Bz", {}),
        ("x,y,z,Bx,By,Bz", {"length_unit": "cm", "field_unit": "kG"}),
        ("x,y,z,Bx,By,Bz", {"length_unit": "cm", "scale": 0.1}),
    ],
)
def test_units(tmp_path, header, options):
    rows = rows_of(MAP) * np.repeat([0.1, 10], 3)
    path = text_map(tmp_path, rows[:, [1, 0, 2, 4, 3, 5]] if header[0] == "Y" else rows, header)
    assert_same_map(gp.load_field(path, **options), MAP, 2e-7)


def test_doubtful_units_are_pointed_out(tmp_path):
    with pytest.warns(gp.GpupropWarning, match="gauss"):
        gp.load_field(text_map(tmp_path, rows_of(MAP) * np.repeat([1, 1e4], 3)))
    with pytest.warns(gp.GpupropWarning, match="length_unit m is not used"):
        assert_same_map(
            gp.load_field(text_map(tmp_path, rows_of(MAP), "x_mm,y_mm,z_mm,Bx,By,Bz"), length_unit="m"), MAP
        )
    with pytest.raises(gp.InputError, match="unknown unit of length 'furlong'"):
        gp.load_field(text_map(tmp_path, rows_of(MAP), "x [furlong],y,z,Bx,By,Bz"))


def test_rounded_coordinates(tmp_path):
    rows = rows_of(MAP)
    rows[:, :3] = np.round(rows[:, :3], 1)
    rows[::2, :3] += 1e-4
    assert_array_equal(gp.load_field(text_map(tmp_path, rows)).b, MAP.b)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:-1], "x = 890, y = 640, z = 1020 is missing"),
        (lambda rows: rows[[0, 0, *range(2, 60)]], "x = -310, y = -700, z = -900 is repeated"),
        (lambda rows: rows + 90 * np.eye(60, 6, -20) * [0, 0, 1, 0, 0, 0], "rows lie on no grid"),
        (lambda rows: np.where(rows == rows[7, 4], np.nan, rows), "not finite at x = -310"),
        (lambda rows: rows[:5], "x needs at least two"),
        (lambda rows: rows[:0], "x needs at least two"),
    ],
)
def test_faulty_grids(tmp_path, change, message):
    with pytest.raises(gp.InputError, match=f"map.csv: .*{message}"):
        gp.load_field(text_map(tmp_path, change(rows_of(MAP))))


@pytest.mark.parametrize("first", [0, 50])
@pytest.mark.parametrize("magnet", ["solenoid", "dipole"])
def test_mirror(tmp_path, magnet, first):
    axis = np.arange(-200 - first, 201 + first, 100.0)
    x, y, z = np.meshgrid(*[axis / 1e4] * 3, indexing="ij")
    b = [x * z, y * z, 2 - z * z] if magnet == "solenoid" else [x * y, 2 - y * y, y * z]
    whole = gp.FieldMap([axis] * 3, np.stack(b, axis=-1))
    rows = rows_of(whole)
    assert_same_map(gp.load_field(text_map(tmp_path, rows[(rows[:, :3] >= 0).all(axis=1)]), mirror="xyz"), whole)
    assert_same_map(gp.load_field(text_map(tmp_path, rows[rows[:, 2] <= 0]), mirror="z"), whole)
    with pytest.warns(gp.GpupropWarning, match="give mirror z"):
        gp.load_field(text_map(tmp_path, rows[rows[:, 2] >= 0]))
    with pytest.raises(gp.InputError, match="cannot mirror in x"):
        gp.load_field(text_map(tmp_path, rows), mirror="x")


def opera(tmp_path, counts):
    columns = [f" {i} {name.upper()} [{'CM' if i < 4 else 'GAUSS'}]" for i, name in enumerate(NAMES, 1)]
    rows = rows_of(MAP) * np.repeat([0.1, 1e4], 3)
    np.savetxt(tmp_path / "map.table", rows, header="\n".join([counts, *columns, " 0"]), comments="")
    return tmp_path / "map.table"


def test_opera(tmp_path):
    assert_same_map(gp.load_field(opera(tmp_path, " 3 4 5 2")), MAP, 2e-7)
    with pytest.raises(gp.InputError, match="claims 72 nodes, but there are 60"):
        gp.load_field(opera(tmp_path, " 3 4 6"))


def test_headers_that_claim_too_much(tmp_path):
    save_field(tmp_path / "map.cvf", MAP, False)
    data = bytearray((tmp_path / "map.cvf").read_bytes())
    data[72:96], data[108:116] = struct.pack("<3Q", *[10**5] * 3), struct.pack("<Q", 10**15)
    (tmp_path / "map.cvf").write_bytes(data)
    with h5py.File(tmp_path / "map.h5", "w") as file:
        file.attrs.update(format="gpuprop.field", format_version=1)
        file.update(dict.fromkeys("xyz", np.arange(700.0)))
        file.create_dataset("b", (700, 700, 700, 3), "f4", chunks=True)
    for path in (tmp_path / "map.cvf", tmp_path / "map.h5", opera(tmp_path, "99999 99999 99999")):
        with pytest.raises(gp.InputError, match=r"claims.*file holds"):
            gp.load_field(path)


@pytest.mark.parametrize("suffix", [".csv", ".cvf"])
@given(strategies.floats(0, 1), strategies.binary(max_size=6), strategies.booleans())
def test_damage_never_crashes(tmp_path, suffix, where, junk, cut):
    path = tmp_path / f"map{suffix}"
    save_field(path, MAP, True)
    data = path.read_bytes()
    at = int(where**3 * len(data))
    path.write_bytes(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))
    with contextlib.suppress(gp.InputError), warnings.catch_warnings(action="ignore", category=gp.GpupropWarning):
        assert not np.isinf(gp.load_field(path).b).any()


def test_real_maps(shared):
    maps = shared / "data/maps"
    assert_same_map(gp.load_field(maps / "odd_approx.cvf"), gp.load_field(shared / "reference/field_map.h5"), 2e-7)
    magnet = gp.load_field(maps / "PurgMag3D.TABLE")
    assert magnet.b.shape == (6, 6, 10, 3)
    assert_allclose(magnet.at([-50, -50, -260]), [1.1283e-02, -4.3297e-03, -1.6583e-02], 1e-6)
    pytest.importorskip("uproot")
    solenoid = gp.load_field(maps / "ild_solenoid_3.5T_rz.root", mirror="z")
    assert_allclose(solenoid.at([1000, 0, -2000]), [-0.0931263, 0, 3.33801], 1e-6)
    assert_allclose(
        gp.load_field(maps / "ild_antiDID_xyz.root").at([500, -300, 1200]), [0.0184182, 6.00396e-5, 0.00913388], 1e-6
    )
