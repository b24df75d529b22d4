"""The commands, on detectors with volumes."""

from pathlib import Path

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.plots.budget import scan
from gpuprop.plots.slices import default_point, raster

MUON_SYSTEM = Path(__file__).parents[2] / "configs/muon_system.toml"
IRON_X0, COPPER_X0, AIR_X0 = 17.57, 14.36, 3.039e5  # mm, from the PDG
YOKE = '[[volumes]]\nkind = "tube"\nradii = [100, 200]\nhalf_length = 1000\nmaterial = "iron"\n'
LAYER = '[[surfaces]]\nsurface = "cylinder:r=150,layer=Si,thickness=9.37"\nbounds = [-inf, inf, -1000, 1000]\n'
GDML = """<gdml>
<solids>
  <box name="hall" x="4000" y="4000" z="4000"/> <box name="arm" x="100" y="100" z="400"/>
  <box name="chip" x="40" y="40" z="0.3"/>
</solids>
<structure>
  <volume name="Sensor"><materialref ref="G4_Si"/><solidref ref="chip"/></volume>
  <volume name="Arm"><materialref ref="G4_AIR"/><solidref ref="arm"/>
    <physvol name="front"><volumeref ref="Sensor"/><position name="a" z="-100"/></physvol>
    <physvol name="back"><volumeref ref="Sensor"/><position name="b" z="100"/></physvol>
  </volume>
  <volume name="Hall"><materialref ref="G4_AIR"/><solidref ref="hall"/>
    <physvol name="arm">
      <volumeref ref="Arm"/><position name="c" x="500"/><rotation name="d" y="-90" unit="deg"/>
    </physvol>
  </volume>
</structure>
<setup name="Default" version="1.0"><world ref="Hall"/></setup>
</gdml>"""


@pytest.fixture
def arm(cli):
    pytest.importorskip("lxml")
    Path("arm.gdml").write_text(GDML)


def test_info_sums_up_the_volumes_and_names_an_id(cli):
    out = cli("detector info", MUON_SYSTEM).out
    for words in ("surfaces 22", "volumes  12 placed", "6 Fe", "x -4400 to 4400, y -4400 to 4400, z -6000 to 6000"):
        assert words in out
    out = cli("detector info", MUON_SYSTEM, f"--id {2**62 + 12} --id 101").out
    for words in ("yoke endcap", "material Fe", "(0, 0, 5700) mm", "sensitive cylinder of radius 3650 mm"):
        assert words in out
    for number in (2**62 + 13, 99, -1, 2**70):
        cli("detector info", MUON_SYSTEM, f"--id {number}", check=False).refused("no surface or volume")


@pytest.mark.usefixtures("arm")
def test_an_id_gives_the_path_and_the_global_position(cli):
    out = cli("detector info arm.gdml --sensitive Sens*").out
    assert "sensitive 2" in out and "4 placed, of 3 logical" in out
    back = gp.read_detector("arm.gdml", sensitive="Sensor").geometry_id[1]
    out = cli(f"detector info arm.gdml --sensitive Sensor --skip-unsupported --id {back}").out
    assert "/ arm / back" in out and "position (600, 0, 0) mm" in out and "a sensitive plane at (600, 0, 0)" in out


@pytest.mark.usefixtures("arm")
@pytest.mark.parametrize("command", ["navigate", "propagate --to geometry_id:4"])
def test_a_config_names_the_sensitive_volumes(cli, command):
    gp.write_tracks("beam.h5", gp.Tracks.from_momentum([0, 0, 0], [5, 0, 0], charge=1))
    Path("run.toml").write_text('detector = "arm.gdml"\nsensitive = "Sensor"\nskip-unsupported = true\nfield = "none"')
    cli(command, "beam.h5 -o out.h5 --config run.toml --backend numpy")
    assert gp.read_tracks("out.h5").free_parameters[-1, 0] == pytest.approx(600)
    cli(command, "beam.h5 -o arm.gdml --overwrite --config run.toml", check=False).refused("arm.gdml")
    assert Path("arm.gdml").read_text() == GDML


@pytest.mark.usefixtures("arm")
def test_two_sensors_in_a_sensitive_volume_point_as_a_straight_line_does(cli):
    flags = "--resolution 0.01 --field none --momentum 5000 --to plane:x=500 --origin 0,0,0 --backend numpy"
    cli("resolution arm.gdml --sensitive Sensor --sensitive Arm -o errors.csv", flags)
    table = np.genfromtxt("errors.csv", delimiter=",", names=True)
    assert table["measurements"] == 4 and table["sigma_l0"] == pytest.approx(0.01 / np.sqrt(2), rel=1e-3)


def test_a_slice_has_the_areas_of_its_volumes():
    tube, box = gp.Tube((0, 0, 500), (50, 100), 10, "iron"), gp.Box((0, 0, 500), (20, 10, 10), "lead")
    detector = gp.Detector(volumes=[tube, box, gp.Box((0, 75, 500), (10, 5, 10), "vacuum")])
    limits = {"x": (-100, 100), "y": (-100, 100), "z": (-100, 600), "r": (0, 100)}
    at = default_point(detector, limits)
    image = raster(detector, "xy", at, limits, 200)  # of 1 mm
    assert np.sum(image == 0) == pytest.approx(np.pi * 7500 - 200, rel=0.005)
    assert (image[90:110, 80:120] == 1).all() and np.sum(image == 1) == 800 and image[175, 100] == -1
    column = raster(detector, "zr", np.array([0, 1.0, 0]), limits, 100)[:, 85]
    assert column.tolist() == [1] * 10 + [-1] * 40 + [0] * 20 + [-1] * 10 + [0] * 20


def test_the_budget_is_split_into_volumes_layers_and_filling(cli):
    pytest.importorskip("matplotlib")
    Path("yoke.toml").write_text(YOKE + LAYER)
    out = cli("detector material yoke.toml --eta 0,1 --per-bin 1 --material air --backend numpy").out
    rows = [line.rsplit(maxsplit=3) for line in out.split("share\n")[1].splitlines()[:-1]]
    assert [row[0] for row in rows] == ["Fe", "layers of Si", "filling of air"]
    iron, layers, air = (float(row[1]) for row in rows)
    assert (iron, layers) == pytest.approx(np.sinh(1) * np.array([100 / IRON_X0, 0.1]), rel=1e-3)
    assert air > 0.9 * np.sinh(1) * 100 / AIR_X0


def test_volumes_of_one_name_keep_their_own_materials():
    tubes = [gp.Tube((0, 0, 0), (r, r + 10), 500, name, name="wall") for r, name in ((50, "iron"), (60, "copper"))]
    budget = scan(gp.Detector(volumes=tubes), (0, 0, 0), (0, 0.01), (0, 1), 1, backend="numpy")
    np.testing.assert_allclose(budget.parts["Fe"], 10 / IRON_X0, rtol=1e-3)
    np.testing.assert_allclose(budget.parts["Cu"], 10 / COPPER_X0, rtol=1e-3)
    np.testing.assert_allclose(sum(budget.parts.values()), budget.x_over_x0, rtol=1e-9)


def test_a_detector_without_surfaces_is_navigated_and_drawn(cli):
    image = pytest.importorskip("matplotlib.image")
    Path("yoke.toml").write_text(YOKE)
    assert "volumes  1 placed" in cli("detector info yoke.toml").out
    cli("generate gun -n 3 --momentum 5,10 --eta -1,1 -o gun.h5")
    cli("navigate gun.h5 -o faces.h5 --field 2T --rows all --backend numpy --detector yoke.toml")
    cli("detector plot yoke.toml --result faces.h5 --views xy --at 0,0,900 --xlim 0,300")
    pixels = image.imread("yoke.png")[..., :3]
    assert np.mean(pixels[..., 2] - pixels[..., 1] > 0.2) > 0.05  # the first material is purple
    cli("detector plot yoke.toml -o b.png --views xr", check=False).refused("unknown view")
    cli("resolution yoke.toml --field 2T", check=False).refused("no sensitive surfaces")
