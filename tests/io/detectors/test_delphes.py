import numpy as np
import pytest

from gpuprop.errors import GpupropWarning, InputError
from gpuprop.io.detectors.delphes import is_delphes
from gpuprop.io.detectors.read import read_parts
from gpuprop.surfaces.frame import Kind
from tests.io.detectors.probes import depth, radiation_length

LAYERS = """\
1 PIPE -100 100 0.015 0.001 0.35 0 0 0 0 0 0
1 VTX -0.1 0.3 0.02 0.0003 0.0937 2 0 1.5708 3e-006 3e-006 0.98
2 DISC 0.03 0.2 -0.4 0.0002 0.0937 2 0 1.5708 7e-006 7e-006 1
2 AIR 0 0.2 0.5 0 0 0 0 0 0 0 0
"""
CARD = f"""\
set B 2.0
# set DetectorGeometry {{ 1 OLD -1 1 0.5 0.001 0.35 0 0 0 0 0 0 }}
module TrackCovariance Smearing {{
  set DetectorGeometry {{
    # barrel name zmin zmax r w (m) X0 {{m}}
    #1 GONE -1 1 0.5 0.001 0.35 0 0 0 0 0 0
{LAYERS}  }}
  1 AFTER -1 1 0.5 0.001 0.35 0 0 0 0 0 0
}}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "geometry.txt").write_text(text, encoding=encoding)
        return read_parts(tmp_path / "geometry.txt", **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [LAYERS, LAYERS.replace("\n", "\r\n"), CARD, CARD.replace("0\n  }", "0}")])
def test_layers_in_metres_become_surfaces_in_mm(read, text, encoding):
    parts = read(text, encoding)
    assert parts.geometry_id.tolist() == [0, 1, 2, 3]
    assert parts.kind.tolist() == [Kind.cylinder, Kind.cylinder, Kind.disc, Kind.disc]
    assert parts.sensitive.tolist() == [False, True, True, False]
    assert parts.size.tolist() == [15, 20, 0, 0]
    assert parts.center[:, 2].tolist() == [0, 0, -400, 500]
    assert [depth(parts, 1, (20, 0, z)) for z in (-101, -90, 299)] == pytest.approx([-1, 10, 1])
    assert [depth(parts, 2, (0, r, -400)) for r in (29, 198)] == pytest.approx([-1, 2])
    assert parts.layers[1].thickness == pytest.approx(0.3)
    assert radiation_length(parts, 1) == pytest.approx(93.7)
    assert parts.layers[3] is None
    assert parts.material_table.properties.density.tolist() == [0, 0]


def card(before="", inside="", radius="$R", opening="{", closing="}"):
    wall = f"1 WALL -1 1 {radius} 0.001 0.35 0 0 0 0 0 0"
    return f"{before}\nmodule A B {{\n{inside}\nset DetectorGeometry {opening}\n{wall}\n{LAYERS}{closing}\n}}\n"


@pytest.mark.parametrize(
    "text",
    [
        card("set R 0.3"),
        card("set R 0.1\nset R 0.3 ;# metres", radius="${R}"),
        card("set R 0.1", "set R 0.3"),
        card("set R 0.3", "set R 0.1", "$::R"),
        card("set R 0.3\nmodule C D {\n set R 0.1\n}\n# set R 0.2"),
        card('set A "-0.1"; set B {2}; set R [expr {0.1 - $A*$B}]'),
        card("set A 0.2", radius="[expr {($A + 4e-1) / [expr 1 + 1]}]"),
        card(radius="[expr 0.3 + 1/2]"),
        card(radius="[expr 4.3 + -7/2]"),
        card(radius="[expr 1 - 0.5 - 1.6/4/2]"),
        card("set R 0.3", opening='"', closing='"'),
        card("set R 0.3", opening="[subst {", closing="}]"),
        f"set R 0.3\n1 WALL -1 1 $R 0.001 0.35 0 0 0 0 0 0\n{LAYERS}",
    ],
)
def test_numbers_that_the_card_sets_are_used(read, text):
    assert read(text).size.tolist() == pytest.approx([300, 15, 20, 0, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (card(), r"line 5: no plain set before it gives \$R"),
        (card() + "set R 0.3\n", r"\$R"),
        (card("set R 0.3\nif {$X} {\n set R 0.1\n}"), r"\$R"),
        (card("set R 0.3\nif {$X} { set R 0.1 }"), r"\$R"),
        (card("set R 1\nincr R"), r"\$R"),
        (card("set R 0.3\nset R [lindex $L 0]"), r"\$R"),
        (card(radius="[expr 1/0]"), "not an expr"),
        (card(radius="[expr 9**9**9]"), "not an expr"),
        (card(radius="[expr len('abc')]"), "not an expr"),
        (card(radius="[expr " + "(" * 900 + "]"), "not an expr"),
        (card(radius=""), "only 12 columns"),
        (card(radius="0.3 0.7"), "14 columns"),
    ],
)
def test_a_layer_that_cannot_be_read_is_named_and_keeps_its_number(read, text, cause):
    with pytest.warns(GpupropWarning, match=cause):
        assert read(text).geometry_id.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("columns", "remark"),
    [("2.02 2.02 0.02 1.667 0 0 0 0 0 0", "twice"), ("2.02 0.02 1.667 0 0 0 0 0 0 7", "first 13")],
)
def test_an_extra_column_does_not_shift_the_others(read, columns, remark):
    with pytest.warns(GpupropWarning, match=f"line 1: .*{remark}"):
        parts = read(f"1 WALL -2 2 {columns}\n{LAYERS}")
    assert (parts.size[0], parts.layers[0].thickness, radiation_length(parts, 0)) == pytest.approx((2020, 20, 1667))
    assert not parts.sensitive[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAYERS.replace("-0.1 0.3", "0.3 -0.1"), "line 2: its min"),
        (LAYERS.replace("0.015", "-0.015"), "line 1: a radius"),
        (LAYERS.replace("0.35", "0"), "radiation length 0"),
        (LAYERS.replace("0.35", "nan"), "finite"),
        (CARD.partition("2 AIR")[0], "no closing brace"),
        (CARD + CARD, "2 times"),
        ("set DetectorGeometry {\n}\n", "no line is a layer"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_table_of_numbers_is_not_taken_for_layers():
    assert not is_delphes("row volume_id cx cy cz a b c d e f g h\n1 7 -1 1 30 1 1 0 0 0 0 0 1\n")


def test_it_takes_no_material_file(read):
    with pytest.raises(InputError, match="its own material"):
        read(LAYERS, material_file="map.json")


def test_idea(shared):
    path = shared / "data/detectors/other/GeoIDEA_NewDCH.txt"
    table, parts = np.loadtxt(path, usecols=(0, 4, 5, 6, 12)), read_parts(path)
    np.testing.assert_allclose(np.where(table[:, 0] == 1, parts.size, parts.center[:, 2]), 1000 * table[:, 1])
    shares = [layer.thickness / radiation_length(parts, row) for row, layer in enumerate(parts.layers)]
    np.testing.assert_allclose(shares, table[:, 2] / table[:, 3])
    assert parts.sensitive.tolist() == (table[:, 4] > 0).tolist()
