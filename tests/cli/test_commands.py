import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.cli.options import OPTIONS
from gpuprop.keywords import PROPAGATE
from tests.helpers import ORIGIN, Z, assert_same_bits, at_z

CONFIGS = Path(__file__).parents[2] / "configs"
OWN_MATERIAL = """
material = "mine"
[materials.mine]
z_over_a = 0.41569
density = 4.51
excitation_energy = 553.1
a = 0.25381
k = 2.6657
x0 = 0.0395
x1 = 3.3353
cbar = 6.2807
radiation_length = 18.6
"""


@pytest.fixture
def sample(cli):
    cli("generate -n 50 -o in.h5 --seed 4")
    return gp.read_tracks("in.h5"), gp.read_target("in.h5")


def test_every_keyword_is_a_flag():
    assert PROPAGATE.defaults.keys() - OPTIONS.keys() == {"materials"}


def test_the_main_job(cli, sample, backend):
    out = cli(f"propagate in.h5 -o out.h5 --chunk-size 16 --backend {backend} --config", CONFIGS / "odd_csi.toml").out
    assert all(word in out for word in ("50 ok", f"backend  {backend}", "tracks/s", "out.h5", "stand-in"))
    assert_same_bits(
        gp.read_tracks("out.h5"),
        gp.propagate(*sample, field="odd-approx", material="CsI", radiation=False, backend=backend),
    )
    shown = cli("inspect out.h5 --rows 2").out
    assert "50 ok" in shown and "material = CsI" in shown and "field_checksum" in shown


def test_layers_noise_and_time_from_flags(cli, backend):
    cli("generate gun -n 9 -o gun.h5 --eta 1,2 --momentum 2,5 --sign -1")
    to = "--to cylinder:r=50,layer=Si,thickness=0.3 --to disc:z=900,volume=air"
    cli(f"propagate gun.h5 -o out.h5 --field -2T {to} --scattering highland --time --chunk-size 5 --backend {backend}")
    targets = [gp.Cylinder(ORIGIN, Z, 50, layer="Si", thickness=0.3), gp.Disc(900 * Z, volume="air")]
    expected = gp.propagate(
        gp.read_tracks("gun.h5"), targets, field="-2T", scattering="highland", time=True, backend=backend
    )
    found = gp.read_tracks("out.h5")
    assert_same_bits(found, expected)
    assert found.noise.shape == (18, 6, 6) and found.surface.size.tolist() == [50, 0] * 9


def test_the_barrel_config(cli):
    cli("generate gun -n 4 -o gun.h5")
    assert "20 ok" in cli("propagate gun.h5 -o out.h5 --backend numpy --config", CONFIGS / "barrel.toml").out


def test_generate_says_that_it_writes_no_table(cli):
    assert "writes HDF5" in cli("generate -n 1 -o tracks.csv").err


def test_generate_is_seeded(cli, sample):
    cli("generate -n 50 -o same.h5 --seed 4")
    cli("generate -n 50 -o other.h5 --seed 5 --start line --end line --backward")
    assert Path("same.h5").read_bytes() == Path("in.h5").read_bytes()
    other = gp.propagate(gp.read_tracks("other.h5"), gp.read_target("other.h5"), field="1.996T", backend="numpy")
    assert_allclose(other.parameters[:, :2], 0, atol=1e-4)
    assert ((other.path_length < -50) & (other.path_length > -500)).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_configs(cli, sample, encoding):
    Path("setup").mkdir()
    cli("field convert odd-approx -o setup/map.h5")
    text = f'field = "map.h5"\nmass = 0.5\ntolerance = 1\npath-limit = 900\nbackend = "numpy"\n{OWN_MATERIAL}'
    Path("setup/run.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    cli("propagate in.h5 -o out.h5 --config setup/run.toml --tolerance 1e-4 --particle muon --no-radiation")
    assert_same_bits(
        gp.read_tracks("out.h5"),
        gp.propagate(*sample, field="odd-approx", material="CsI", radiation=False, backend="numpy"),
    )


def test_surfaces_in_a_config_and_a_flag_over_them(cli, sample):
    Path("run.toml").write_text(
        'field = [0, 0, 2]\nbackend = "numpy"\n[[to]]\nkind = "plane"\ncenter = [0, 0, 5]\nu = [1, 0, 0]\nv = [0, 1, 0]'
    )
    cli("propagate in.h5 -o a.h5 --config run.toml")
    assert_same_bits(gp.read_tracks("a.h5"), gp.propagate(sample[0], at_z(5), field="2T", backend="numpy"))
    cli("propagate in.h5 -o b.h5 --config run.toml --to perigee:1,2,3")
    assert_array_equal(gp.read_tracks("b.h5").surface.center, [1, 2, 3])


@pytest.mark.parametrize(
    ("flags", "config", "words"),
    [
        ("nothing.h5 --field 2T", "", ["nothing.h5", "no such file"]),
        ("cut.h5 --field 2T", "", ["cut.h5", "truncated"]),
        ("in.h5", "", ["field must be named"]),
        ("in.h5 --field odd", "", ["odd", "odd-approx"]),
        ("in.h5 --field in.h5", "", ["not a gpuprop.field file"]),
        ("in.h5 --field 2T --material Csl", "", ["Csl", "did you mean 'CsI'"]),
        ("in.h5 --field 2T --to plane:z=1,layer=Sj,thickness=1", "", ["Sj", "did you mean 'Si'"]),
        ("in.h5 --field 2T --to plane:w=1", "", ["plane:z=1500"]),
        ("in.h5 --field 2T --to cylindre:r=1", "", ["'cylinder'"]),
        ("in.h5 --field 2T --tolerence 1", "", ["did you mean '--tolerance'"]),
        ("in.h5 --field 2T --threads many", "", ["--threads"]),
        ("in.h5 --field 2T --precision float32 --tolerance 1e-6", "", ["float32"]),
        ("in.h5 --field 2T --units qop=1/MeV", "", ["units", "tables"]),
        ("in.h5 --field 2T", "tolerence = 1", ["run.toml", "did you mean 'tolerance'"]),
        ("in.h5 --field 2T", 'tolerance = "1"', ["run.toml", "a number"]),
        ("in.h5 --field 2T", "tolerance = 0,1", ["run.toml", "line 1"]),
        ("in.h5 --field 2T", OWN_MATERIAL.replace("cbar", "cbr"), ["'cbar'"]),
        ("in.h5 --field 2T", OWN_MATERIAL.replace("4.51", "-1"), ["density", "positive"]),
    ],
)
def test_errors_are_short_and_leave_nothing(cli, sample, tmp_path, flags, config, words):
    Path("cut.h5").write_bytes(Path("in.h5").read_bytes()[:9000])
    Path("run.toml").write_text(config)
    cli(f"propagate {flags} -o out.h5 --config run.toml", check=False).refused(*words)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.h5", "in.h5", "run.toml"]


def test_nothing_is_overwritten(cli, sample):
    Path("out.h5").write_text("precious")
    Path("link.h5").symlink_to("in.h5")
    cli("field convert odd-approx -o map.h5")
    for command in ("propagate in.h5 --field 2T", "generate", "field convert odd-approx"):
        cli(f"{command} -o out.h5", check=False).refused("out.h5", "--overwrite")
    for output in ("in.h5", "link.h5", "map.h5"):
        cli(f"propagate in.h5 --field map.h5 -o {output} --overwrite", check=False).refused("also an input")
    cli("propagate in.h5 --field 2T -o no/out.h5", check=False).refused("no folder")
    assert Path("out.h5").read_text() == "precious"
    cli("propagate in.h5 --field 2T -o out.h5 --overwrite --backend numpy")
    assert len(gp.read_tracks("out.h5")) == 50


def test_strict(cli, sample):
    flags = "propagate in.h5 --field 2T --path-limit 300 --backend numpy"
    assert "not_reached" in cli(flags, "-o a.h5").out
    assert cli(flags, "-o b.h5 --strict", check=False).status == 1 and Path("b.h5").exists()


def test_field_commands(cli):
    assert "25 x 25 x 65" in cli("field info odd-approx").out
    assert cli("field probe odd-approx 0,0,0 -5000,0,0 --scale -1").out.splitlines() == [
        f"B(0, 0, 0) = (0, 0, {-np.float32(1.9968):.9g}) T",
        "B(-5000, 0, 0) = outside the map",
    ]


def test_plots(cli, sample):
    image = pytest.importorskip("matplotlib.image")
    cli("propagate in.h5 -o out.h5 --field 2T --to cylinder:r=100 --to cylinder:r=200 --path-limit 400 --backend numpy")
    cli("inspect out.h5 --plot")
    cli("field plot odd-approx -o field.png")
    assert all(image.imread(name)[..., :3].std() > 0.05 for name in ("out.png", "field.png"))
    cli("inspect out.h5 --plot", check=False).refused("already exists")


@pytest.mark.parametrize(
    ("module", "command", "extra"),
    [
        ("uproot", "field info a.root", "io"),
        ("pyarrow", "inspect a.parquet", "io"),
        ("matplotlib", "validate -o out", "plot"),
        ("distributed", "propagate in.h5 -o out.h5 --field 2T --cluster local:1", "dask"),
        ("cupy", "propagate in.h5 -o out.h5 --field 2T --backend cuda", "cuda13"),
    ],
)
def test_a_missing_extra_gives_its_command(cli, sample, monkeypatch, module, command, extra):
    Path("a.root").write_bytes(b"root\0\0\0\0")
    Path("a.parquet").write_bytes(b"PAR1")
    monkeypatch.setitem(sys.modules, module, None)
    cli(command, check=False).refused(f'pip install ".[{extra}]"')
