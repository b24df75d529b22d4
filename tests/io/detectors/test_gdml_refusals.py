"""Faulty GDML is refused with its place, and a small file cannot ask for much memory or for the network."""

import gzip
import socket
import sys
import tracemalloc

import pytest

import gpuprop as gp
from tests.io.detectors.gdml_files import gdml, place, replica, volume, world_of, write

pytest.importorskip("lxml")
URL = "http://127.0.0.1:{}/part.xml"


def loop(variable, count, body, step=1):
    return f'<loop for="{variable}" from="1" to="{count}" step="{step}">{body}</loop>'


def constant(text):
    return {"define": f'<constant name="c" value="{text}"/>'}


def solid(text):
    return {"world": place("A"), "volumes": volume("A", "s"), "solids": text}


def material(text):
    return {"world": place("A"), "volumes": volume("A", material="m"), "materials": text}


def entity(declarations):
    return {"doctype": f"<!DOCTYPE gdml [{declarations}]>", "define": "&e;"}


def doubled(template):
    return "".join(template.format(n + 1, n) for n in range(40))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (constant("2*width"), r"setup.gdml: line 3, <constant name=\"c\">: .*'width' is not defined"),
        (constant("__import__('os').getcwd()"), "cannot evaluate"),
        (constant("2 3"), "'3' is out of place"),
        (constant("(2"), r"'\)' is missing"),
        (constant("1/0"), "division by zero"),
        (constant("9^9^9^9"), "cannot evaluate"),
        (constant("1e999"), "not finite"),
        (constant("(" * 2000 + "1" + ")" * 2000), "nested over"),
        (constant("-" * 2000 + "1"), "nested over"),
        (constant("1+" * 9000 + "1"), "longer than"),
        ({"define": constant(1)["define"] + constant(2)["define"]}, "already defined"),
        ({"world": place("Cub")}, "line 7, <volumeref ref=\"Cub\">: the volume 'Cub' is not defined"),
        ({"world": place("World")}, "holds itself"),
        ({"world": place("Cube", '<positon x="1"/>')}, "<positon>"),
        ({"world": place("Cube", '<positionref ref="p"/>')}, "position 'p' is not defined"),
        ({"world": place("Cube", '<position x="1" unit="deg"/>')}, "cannot be 'deg'"),
        ({"world": place("Cube", '<scale x="2"/>')}, "may only mirror"),
        ({"world": "<physvol>"}, "line 7"),
        (solid('<box name="s" x="1" y="1"/>'), 'line 5, <box name="s">: .*half_z'),
        (solid('<tube name="s" rmax="1" z="1"/>'), "needs the attribute 'deltaphi'"),
        (solid('<union name="s"><first ref="s"/><second ref="cube"/></union>'), "part of itself"),
        (material(""), "'m' is not defined"),
        (material('<material name="m"><D value="1"/><fraction ref="m" n="1"/></material>'), "part of itself"),
        (material('<material name="m" Z="26"><D value="1"/><atom value="5"/></material>'), "line 4.*Z is 26"),
        ({"world": loop("i", "1e9", place("Cube"))}, "loops make more"),
        ({"world": loop("i", "1e300", "")}, "loops make more"),
        ({"world": loop("i", "3e4", loop("j", "3e4", place("Cube")))}, "loops make more"),
        ({"world": loop("i", 2, place("Cube"), step=0)}, "step must be positive"),
        ({"world": '<divisionvol axis="kXAxis" number="1e9"><volumeref ref="Cube"/></divisionvol>'}, "limit of"),
        ({"world": replica("x", "1e9", 1)}, "limit of"),
        ({"world": replica("rho", "1e5", 1)}, "limit of 20,000 slices"),
        ({"world": '<divisionvol axis="kXAxis" width="1e-300"><volumeref ref="Cube"/></divisionvol>'}, "limit of"),
        (
            {
                "world": place("a40"),
                "volumes": volume("a0") + doubled('<assembly name="a{0}">' + 2 * place("a{1}") + "</assembly>"),
            },
            "limit of",
        ),
        (
            solid(
                '<orb name="u0" r="1"/><union name="s"><first ref="u40"/><second ref="u0"/></union>'
                + doubled('<union name="u{0}"><first ref="u{1}"/><second ref="u{1}"/></union>')
            ),
            "limit of 100,000 parts",
        ),
        ({"world": '<physvol><file name="./setup.gdml"/></physvol>'}, "line 7.*includes itself"),
        ({"world": '<physvol><file name="gone.gdml"/></physvol>'}, "line 7.*gone.gdml: no such file"),
        (entity('<!ENTITY e SYSTEM "gone.xml">'), "gone.xml: no such file"),
        (entity('<!ENTITY e SYSTEM ".">'), "not a regular file"),
        (entity('<!ENTITY e SYSTEM "setup.gdml">'), "cannot be read"),
        (entity('<!ENTITY e "&f;"><!ENTITY f "&e;">'), "cannot be read"),
        (entity('<!ENTITY e0 "text"><!ENTITY e "&e9;">' + doubled('<!ENTITY e{0} "' + "&e{1};" * 10 + '">')), "entity"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_is_named_at_once(tmp_path, parts, cause):
    path = write(tmp_path, **parts)
    tracemalloc.start()
    try:
        with pytest.raises(gp.InputError, match=cause):
            gp.read_detector(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_fault_in_an_entity_names_its_file(tmp_path):
    (tmp_path / "sizes.xml").write_text('<constant name="a" value="1"/>\n\n<constant name="b" value="a+"/>')
    with pytest.raises(gp.InputError, match=r'sizes.xml: line 3, <constant name="b">'):
        gp.read_detector(write(tmp_path, **entity('<!ENTITY e SYSTEM "sizes.xml">')))


def test_no_url_is_opened(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = URL.format(server.getsockname()[1])
        for parts in (
            entity(f'<!ENTITY e SYSTEM "{url}">'),
            entity(f'<!ENTITY e ""><!ENTITY unused SYSTEM "{url}">'),
            entity(f'<!ENTITY % more SYSTEM "{url}">%more;'),
            {"world": f'<physvol><file name="{url}"/></physvol>'},
        ):
            with pytest.raises(gp.InputError, match="is a URL"):
                gp.read_detector(write(tmp_path, **parts))
        schema = f'<gdml xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="{url}">'
        (tmp_path / "any").write_text(gdml(doctype=f'<!DOCTYPE gdml SYSTEM "{url}">').replace("<gdml>", schema))
        assert world_of(tmp_path / "any").name == "World"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_padding_is_refused_before_it_is_unpacked(tmp_path):
    (tmp_path / "any").write_bytes(gzip.compress(b"<gdml>") + gzip.compress(b" " * 2**20) * 20)
    with pytest.raises(gp.InputError, match="unpacks to more"):
        gp.read_detector(tmp_path / "any")


def test_wrong_arguments_and_other_xml(tmp_path):
    path = write(tmp_path, place("Cube"))
    (tmp_path / "a.toml").write_text('[[surfaces]]\nkind = "cylinder"\nradius = 5\n')
    (tmp_path / "compact.xml").write_text("<lccdd><detectors/></lccdd>")
    for file, options, cause in [
        (path, {"sensitive": ["Cube", "cube"]}, "'cube' matches .* did you mean 'Cube'"),
        (path, {"sensitive": 3}, "sensitive must be"),
        (path, {"material_file": path}, "its own material"),
        (tmp_path / "a.toml", {"sensitive": "*"}, "only for GDML"),
        (tmp_path / "a.toml", {"skip_unsupported": True}, "only for GDML"),
        (tmp_path / "compact.xml", {}, "<lccdd> has no <structure>"),
    ]:
        with pytest.raises(gp.InputError, match=cause):
            gp.read_detector(file, **options)


def test_without_lxml_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lxml.etree", None)
    with pytest.raises(gp.BackendError, match=r"needs lxml.*gpuprop\[io\]"):
        gp.read_detector(write(tmp_path))
