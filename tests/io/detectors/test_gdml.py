"""What a GDML file means. The expected places are worked out by hand from Geant4's conventions."""

import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.io.detectors.gdml.expressions import evaluate
from gpuprop.io.detectors.gdml.read import read_volumes
from tests.io.detectors.gdml_files import gdml, locate, names_at, place, replica, volume, world_of, write
from tests.volumes.reference import contains

pytest.importorskip("lxml")
QUARTER_TURN = '<rotation name="r" unit="deg" z="90"/>'
PIPE = '<tube name="pipe" rmin="10" rmax="40" z="60" startphi="30" deltaphi="240" aunit="deg"/>'


def at(x=0, y=0, z=0):
    return f'<position name="p" x="{x}" y="{y}" z="{z}"/>'


def polar(r, degrees, z=0):
    return r * math.cos(math.radians(degrees)), r * math.sin(math.radians(degrees)), z


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *{"2^3^2": 64, "-2^2": -4, "2*-3^2": -18, "2^-1*4": 2, "8/-2*4": -16, "1-2-3": -4}.items(),  # as Geant4 gives
        *{" 1.5e1*cm + .5*in ": 162.7, "atan2(1, 1)/deg": 45, "max(a, 2)**2": 9, "m[a-1, 1]": 7, "(a>2)*5.": 5}.items(),
    ],
)
def test_expressions(text, value):
    assert evaluate(text, {"a": 3.0, "m_1_0": 7.0}) == pytest.approx(value, rel=1e-14)


def test_defines_and_loops(tmp_path):
    define = """<quantity name="gap" value="2" unit="cm"/><expression name="twice">2*gap</expression>
    <matrix name="size" coldim="1" values="1 2 size[2]+1"/><matrix name="shift" coldim="2" values="1 2 3 4 5 6"/>"""
    loop = '<loop for="i" from="1" to="3" step="1">{}</loop>'.format
    solids = loop('<box name="b[i]" x="size[i]" y="1" z="1" lunit="in"/>')
    inner = f'<loop for="j" from="1" to="i" step="2">{place("v[i]", at("i*twice", "shift[i,2]", "j"))}</loop>'
    world = world_of(write(tmp_path, loop(inner), loop(volume("v[i]", "b[i]")), solids, define=define))
    assert [each.volume.name for each in world.daughters] == ["v_0", "v_1", "v_2", "v_2"]
    assert_allclose([each.offset for each in world.daughters], [(40, 2, 1), (80, 4, 1), (120, 6, 1), (120, 6, 3)])
    assert_allclose([each.volume.solid.box[1][0] for each in world.daughters], [12.7, 25.4, 38.1, 38.1])


def test_a_placement_turns_the_frame_and_a_boolean_turns_the_part(tmp_path):
    solids = f"""<union name="arm"><first ref="cube"/><second ref="cube"/>{at(10)}</union>
    <union name="turned"><first ref="cube"/><second ref="arm"/>{QUARTER_TURN}<firstposition name="f" z="5"/></union>"""
    both = '<rotation name="r" unit="deg" x="90" z="90"/>'
    mirror = QUARTER_TURN + '<scale name="s" x="-1" y="1" z="1"/>'
    for solid, how, tip in [
        ("arm", QUARTER_TURN, (0, -10, 0)),
        ("arm", both, (0, 0, 10)),
        ("arm", mirror, (0, 10, 0)),
        ("turned", "", (0, 10, 0)),
        ("turned", "", (0, 0, 5)),
    ]:
        world = world_of(write(tmp_path, place("A", how), volume("A", solid), solids))
        assert names_at(world, [tip, np.negative(tip)]) == ["A", None]


def test_stretched_mirrored_and_many_part_solids(tmp_path):
    solids = f"""<multiUnion name="two"><multiUnionNode name="a"><solid ref="cube"/></multiUnionNode>
    <multiUnionNode name="b"><solid ref="cube"/>{at(10)}</multiUnionNode></multiUnion>
    <scaledSolid name="long"><solidref ref="two"/><scale name="s" x="3" y="1" z="1"/></scaledSolid>
    <reflectedSolid name="back" solid="long" sx="-1" rz="90" aunit="deg" dz="1" lunit="cm"/>"""
    world = world_of(write(tmp_path, place("A"), volume("A", "back"), solids))
    assert names_at(world, [(0, -32.9, -10), (0, 2.9, -10), (0, 30, -10), (1.1, -30, -10)]) == ["A", "A", None, None]


@pytest.mark.parametrize(
    ("kinds", "length"), [(["union"], 1200), (["union", "subtraction", "union", "intersection", "subtraction"], 400)]
)
def test_a_long_chain_of_booleans(tmp_path, kinds, length):
    places, xs = np.random.default_rng(1).uniform(-200, 200, length), np.linspace(-210, 210, 301)
    solids, expected = '<box name="s0" x="2" y="2" z="2"/>', abs(xs) <= 1
    for n, x in enumerate(places):
        kind = kinds[n % len(kinds)]
        part, x = ("hall", x / 20 + 1820) if kind == "intersection" else ("cube", x)
        solids += f'<{kind} name="s{n + 1}"><first ref="s{n}"/><second ref="{part}"/>{at(x)}</{kind}>'
        within = abs(xs - x) <= (2000 if part == "hall" else 1)
        expected = expected | within if kind == "union" else expected & (within == (kind == "intersection"))
    solid = world_of(write(tmp_path, place("A"), volume("A", f"s{length}"), solids)).daughters[0].volume.solid
    assert (contains(solid, xs[:, None] * [1, 0, 0]) == expected).all()


def test_a_chain_may_grow_in_its_second_operand(tmp_path):
    link = '<union name="s{}"><first ref="cube"/><second ref="s{}"/>' + at(3) + "</union>"
    solids = '<orb name="s0" r="1"/>' + "".join(link.format(n + 1, n) for n in range(1000))
    solid = world_of(write(tmp_path, place("A"), volume("A", "s1000"), solids)).daughters[0].volume.solid
    assert_allclose(solid.box, [(-1, -1, -1), (3001, 1, 1)])


def test_facets_may_be_relative(tmp_path):
    corners = {"o": (5, 0, 0), "a": (9, 0, 0), "b": (5, 4, 0), "c": (5, 0, 4), "da": (4, 0, 0), "db": (0, 4, 0)}
    define = "".join(at(*xyz).replace('"p"', f'"{name}"') for name, xyz in corners.items())
    facet = '<triangular vertex1="{}" vertex2="{}" vertex3="{}" type="{}"/>'.format
    facets = facet("o", "db", "da", "RELATIVE") + "".join(facet(*each, "ABSOLUTE") for each in ("oac", "ocb", "abc"))
    path = write(tmp_path, place("A"), volume("A", "t"), f'<tessellated name="t">{facets}</tessellated>', define=define)
    assert names_at(world_of(path), [(6, 1.1, 1.2), (7, 1.1, 1.2)]) == ["A", None]


def test_assemblies_are_flattened_and_may_be_the_world(tmp_path):
    assemblies = f"""<assembly name="In">{place("Cube", at(10))}</assembly>
    <assembly name="Out">{place("In", at(100) + QUARTER_TURN)}</assembly>"""
    path = write(tmp_path, place("Out", QUARTER_TURN), assemblies)
    (placed,) = world_of(path).daughters
    assert placed.name == "Out_PV/In_PV/Cube_PV"
    assert_allclose(placed.offset, (-10, -100, 0))
    path.write_text(path.read_text().replace('<world ref="World"', '<world ref="Out"'))
    world = world_of(path)
    assert world.material is None
    assert contains(world.solid, np.array([(101.0, -11, 1)])).all()
    assert names_at(world, (100, -10, 0)) == ["Cube"]


def division(axis, more):
    return f'<divisionvol axis="{axis}" {more}><volumeref ref="Cube"/></divisionvol>'


@pytest.mark.parametrize(
    ("mother", "slices", "copies", "cube"),
    [
        ("hall", replica("y", 4, 1, unit="m"), {(0, -1001, 0): 0, (1999, 1, 0): 2}, (20, 500, 0)),
        ("pipe", replica("z", 3, 20), {polar(20, 90, -11): 0, polar(20, 90, 11): 2}, None),
        ("pipe", replica("rho", 3, 10, 10), {polar(19, 90): 0, polar(31, 90): 2}, None),
        ("pipe", replica("phi", 4, 60, 30, "deg"), {polar(30, 89): 0, polar(30, 91): 1}, polar(20, 120)),
        (
            "hall",
            division("kXAxis", 'width="1" offset=".5" unit="m"'),
            {(-1501, 0, 0): None, (501, 0, 0): 2},
            (20, 0, 0),
        ),
        ("pipe", division("kRho", 'number="2"'), {polar(24, 90): 0, polar(26, 90): 1}, None),
        ("pipe", division("kPhi", 'number="4" offset="40" unit="deg"'), {polar(30, 69): None, polar(30, 121): 1}, None),
        ("cone", division("kPhi", 'number="4" unit="deg"'), {polar(9, 1): 0, polar(9, -1): 3}, polar(20, 91)),
        ("cone", division("kZAxis", 'number="3"'), {(0, 29, -11): 0, (0, 29, 29): 2}, (20, 0, 20)),
    ],
)
def test_replicas_and_divisions(tmp_path, mother, slices, copies, cube):
    volumes = volume("Slice", inner=place("Cube", at(20))) + volume("Mother", mother, slices.replace("Cube", "Slice"))
    cone = '<cone name="cone" rmax1="30" rmax2="40" z="60" deltaphi="2*pi"/>'
    world = world_of(write(tmp_path, place("Mother"), volumes, PIPE + cone))
    found = locate(world, list(copies))
    assert [each.copy if each.volume.name == "Slice" else None for each in found] == list(copies.values())
    assert cube is None or names_at(world, cube) == ["Cube"]


def test_parameterised_copies_have_their_own_dimensions(tmp_path):
    copies = f"""<paramvol ncopies="2"><volumeref ref="Cube"/><parameterised_position_size>
    <parameters number="1">{at(100)}{QUARTER_TURN}<box_dimensions x="4" y="1" z="1" lunit="cm"/></parameters>
    <parameters number="2"><tube_dimensions InR="5" OutR="10" hz="20" StartPhi="0" DeltaPhi="pi"/></parameters>
    </parameterised_position_size></paramvol>"""
    found = locate(world_of(write(tmp_path, copies)), [(100, 19, 0), (106, 0, 0), (0, 6, 9), (0, 6, 11), (0, -6, 0)])
    assert [each and each.copy for each in found] == [0, None, 1, None, None]


def test_materials(tmp_path):
    materials = """<isotope name="B10" Z="5" N="10"><atom value="10"/></isotope>
    <isotope name="B11" Z="5" N="11"><atom unit="kg/mole" value="0.011"/></isotope>
    <element name="boron"><fraction ref="B10" n="0.9"/><fraction ref="B11" n="0.1"/></element>
    <material name="Boron0x12ab"><D value="2000" unit="kg/m3"/><fraction ref="boron" n="1"/></material>
    <material name="Boron0x34cd"><MEE value="0.08" unit="keV"/><D value="1"/><fraction ref="boron" n="1"/></material>
    <material name="Water"><Dref ref="one"/><composite ref="H" n="2"/><composite ref="O" n="1"/></material>
    <material name="Wet"><D value="2"/><fraction ref="Water" n="0.5"/><fraction ref="G4_Pb" n="0.5"/></material>
    <material name="Vacuum" Z="1"><D value="1e-8"/><atom value="1.008"/></material>
    <material name="Nothing" Z="0"><D value="0"/><atom value="0"/></material>
    <material name="Dump" Z="82"><D value="1e6"/><atom value="207.2"/></material>
    <material name="Unused"><fraction ref="missing" n="1"/></material>"""
    names = ["Boron0x12ab", "Boron0x34cd", "Water", "Wet", "Vacuum", "Nothing", "Dump", "G4_PbWO4"]
    volumes, one = (
        "".join(volume(each, material=each) for each in names),
        '<quantity name="one" value="1" unit="g/cm3"/>',
    )
    path = write(tmp_path, "".join(map(place, names)), volumes, materials=materials, define=one)
    boron, other, water, wet, thin, nothing, dump, crystal = (each.volume.material for each in world_of(path).daughters)
    assert (boron.name, other.name, nothing) == ("Boron", "Boron0x34cd", None)
    assert_allclose([boron.density, boron.z_over_a, other.excitation_energy], [2, 5 / 10.1, 80])
    grams = [each.radiation_length * each.density / 10 for each in (water, wet, thin, dump, crystal)]
    assert_allclose(grams, [36.08, 2 / (1 / 36.08 + 1 / 6.37), 63.04, 6.37, 7.39], 2e-3)  # the PDG's
    gp.read_detector(path)


def test_entities_and_files_are_found_beside_the_file(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "sizes.xml").write_text('<?xml version="1.0"?>\n<constant name="far" value="&near;*2"/>', "utf-16")
    write(tmp_path / "parts", volumes=volume("Shield", "ball", material="lead"), solids='<orb name="ball" r="5"/>')
    lead = '<material name="lead" Z="82"><D value="11"/><atom value="207"/></material>'
    doctype = '<!DOCTYPE gdml [<!ENTITY near "50"><!ENTITY sizes SYSTEM "sizes.xml">]>'
    shield = f'<physvol><file name="parts/setup.gdml" volname="Shield"/>{at("far")}</physvol>'
    world = world_of(write(tmp_path, shield, materials=lead, define="&sizes;", doctype=doctype))
    assert names_at(world, [(104, 0, 0), (106, 0, 0)]) == ["Shield", None]


def sensors(mark=""):
    volumes = volume("Sensor0x1f", "wafer", mark) + volume("Support", "wafer")
    places = place("Sensor0x1f", at(z=10)) + place("Sensor0x1f", at(z=20)) + place("Support", at(z=30))
    return gdml(places, volumes, '<box name="wafer" x="50" y="50" z="0.3"/>')


@pytest.mark.parametrize(
    ("text", "sensitive", "count"),
    [
        (sensors(), None, 0),
        (sensors(), "Sensor", 2),
        (sensors(), ["Sen*", "S?pport"], 3),
        (sensors('<auxiliary auxtype="SensDet" auxvalue="Tracker"/>'), None, 2),
        (sensors('<auxiliary auxtype="SensDet" auxvalue="Tracker"/>'), "Support", 1),
        (sensors('<auxiliary auxtype="SensDet" auxvalue="Tracker"/>'), [], 0),
        (sensors('<sdref ref="Tracker"/>').replace("<gdml>", "<lcdd><header/><gdml>") + "<fields/></lcdd>", None, 2),
    ],
    ids=range(7),
)
def test_sensitive_volumes(tmp_path, text, sensitive, count):
    (tmp_path / "any").write_text(text)
    assert gp.read_detector(tmp_path / "any", sensitive=sensitive).sensitive.sum() == count


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1", "\r\n", "\r", "gzip"])
def test_another_encoding_or_line_end_changes_nothing(tmp_path, form):
    text = gdml(place("Tür", at("1 +\n2")), "<!-- 5 µm -->" + volume("Tür"))
    if form == "gzip":
        content = gzip.compress(text.encode())
    else:
        content = text.replace("\n", form).encode() if form.isspace() else text.encode(form)
    (tmp_path / "any").write_bytes(content)
    assert names_at(world_of(tmp_path / "any"), (3, 0, 0)) == ["Tür"]
    assert "2 volumes" in repr(gp.read_detector(tmp_path / "any"))


def test_an_unknown_solid_is_an_error_unless_it_is_skipped_or_unused(tmp_path):
    solids = '<twistedbox name="screw"/><union name="both"><first ref="cube"/><second ref="screw"/></union>'
    volumes = volume("A", "screw") + volume("B", "both")
    assert len(read_volumes(write(tmp_path, place("Cube"), volumes, solids))[0]) == 2
    path = write(tmp_path, "".join(map(place, ["A", "Cube", "B", "A"])), volumes, solids)
    with pytest.raises(gp.InputError, match=r'line 5, <twistedbox name="screw">.*skip_unsupported'):
        gp.read_detector(path)
    with pytest.warns(gp.GpupropWarning, match=r"left out.*\(2\).*screw") as caught:
        assert [each.volume.name for each in world_of(path, skip_unsupported=True).daughters] == ["Cube"]
    assert len(caught) == 1
