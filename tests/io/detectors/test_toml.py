from pathlib import Path

import numpy as np
import pytest

from gpuprop.errors import InputError
from gpuprop.io.detectors.read import read_parts
from gpuprop.surfaces.frame import Kind
from tests.io.detectors.probes import depth, radiation_length

TRACKER = Path(__file__).parents[3] / "configs" / "tracker.toml"
DISC = '[[surfaces]]\nkind = "disc"\nbounds = [10, 50, -inf, inf]\n'


@pytest.fixture
def read(tmp_path):
    def read(text, name="detector.toml"):
        (tmp_path / name).write_text(text)
        return read_parts(tmp_path / name)

    return read


def test_the_tracker():
    parts = read_parts(TRACKER)
    barrel = parts.sensitive & (parts.kind == Kind.cylinder)
    assert parts.size[barrel].tolist() == [34, 70, 116, 172, 260, 360, 500, 660, 820, 1020]
    assert parts.geometry_id[barrel].tolist() == list(range(1, 11))
    assert parts.size[~parts.sensitive].tolist() == [24, 205]
    for row, kind in enumerate(parts.kind):
        outside = (parts.size[row], 0, 3000) if kind == Kind.cylinder else (1100, 0, parts.center[row, 2])
        assert depth(parts, row, outside) < 0
        assert parts.layers[row] is not None


def test_a_ring_of_modules_at_each_z(read):
    parts = read("""
        [[surfaces]]
        surface = "plane:x=30,layer=Si,thickness=0.2"
        bounds = [-5, 7, -20, 20]
        ring = 4
        phi = 1.5707963267948966
        z = [-50, 50]
        geometry_id = 18446744073709551608
    """)
    assert parts.geometry_id.tolist() == list(range(2**64 - 8, 2**64))
    centers = [(x, y, z) for z in (-50, 50) for x, y in ((0, 30), (-30, 0), (0, -30), (30, 0))]
    np.testing.assert_allclose(parts.center, centers, atol=1e-12)
    np.testing.assert_allclose(np.cross(parts.u, parts.v), np.multiply(centers, (1 / 30, 1 / 30, 0)), atol=1e-12)
    assert [depth(parts, 4, (x, 30, 50)) for x in (-6, 6)] == pytest.approx([1, -1])
    assert radiation_length(parts, 7) == pytest.approx(93.7, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "point", "l0", "expected"),
    [
        ('kind = "cylinder"\nradius = 10\nbounds = [0, 20, -50, 60]', (0, 10, 0), 0, 20 - 5 * np.pi),
        ('kind = "cylinder"\nradius = 10\nbounds = [-inf, inf, -50, 60]', (-10, 0, 58), 0, 2),
        ('surface = "disc:z=5"\nbounds = [10, 50, 0, 1.5707963267948966]', (30, -3, 5), 0, -3),
        ('surface = "disc:z=5"\nbounds = [10, inf, -3.1415927, 3.1415927]', (-30, 0, 5), 0, 20),
        ('kind = "line"\ncenter = [9, 0, 0]\nbounds = [-1, 2, -50, 60]', (9, 1.5, 0), 1.5, 0.5),
        ('surface = "plane:z=0"\ncorners = [[0, 0], [10, 0], [0, 10]]', (5, 6, 0), 0, -(0.5**0.5)),
    ],
)
def test_bounds_are_in_local_coordinates(read, table, point, l0, expected):
    assert depth(read(f"[[surfaces]]\n{table}"), 0, point, l0) == pytest.approx(expected)


def test_ids_count_on_and_materials_may_be_the_files_own(read):
    own = "[materials.foam]\nradiation_length = 5000\n"
    text = f'{own}{DISC}z = [1, 2]\n{DISC}geometry_id = 7\nsensitive = false\n{DISC}layer = "Foam"\nthickness = 4'
    parts = read(text, name="without_suffix")
    assert parts.geometry_id.tolist() == [0, 1, 7, 8]
    assert parts.sensitive.tolist() == [True, True, False, True]
    assert (parts.layers[0], parts.layers[3].thickness, radiation_length(parts, 3)) == (None, 4, 5000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISC + DISC + "sensitve = false", r"number 2: unknown key 'sensitve'; did you mean 'sensitive'"),
        (DISC + "radius = 3", "unknown key 'radius'"),
        (DISC + 'volume = "air"', "unknown key 'volume'"),
        (DISC.replace("surfaces", "surface"), "did you mean 'surfaces'"),
        (DISC.replace("[[surfaces]]", "[surfaces]"), r"start with \[\[surfaces"),
        (DISC.replace("disc", "path"), "unknown kind"),
        (DISC.replace("disc", "plane"), "needs u and v"),
        (DISC.replace('kind = "disc"', ""), "needs a kind"),
        (DISC.replace('kind = "disc"', 'surface = "path:s=3"'), "unknown surface"),
        (DISC.replace('kind = "disc"', 'surface = "disc:z=3,volume=air"'), "no volume"),
        (DISC.replace('kind = "disc"', 'surface = "disc:z=3,layer=Si,thickness=1"\nthickness = 2'), "both in the name"),
        (DISC.partition("bounds")[0], "needs bounds"),
        (DISC.replace("10, 50", "50, 10"), "must be less than"),
        (DISC.replace("10, 50", "nan, 10"), "list of 4 numbers"),
        (DISC.replace("10, 50", "-50, -10"), "no positive r"),
        (DISC + "center = [[0, 0, 1], [0, 0, 2]]", "list of 3 numbers"),
        (DISC + "z = []", "z must be"),
        (DISC + "ring = 0", "ring must be"),
        (DISC + "ring = 1000000\nz = [1, 2]", "more than"),
        (DISC + 'sensitive = "no"', "true or false"),
        (DISC + 'layer = "Si"', "both layer and thickness"),
        (DISC + 'layer = "sillicon"\nthickness = 1', "unknown material"),
        (DISC + 'layer = "Si"\nthickness = -1', "negative"),
        (DISC + "geometry_id = -1", "geometry_id must be"),
        (DISC + "z = [1, 2]\n" + DISC + "geometry_id = 1", "two surfaces have the geometry_id 1"),
        (DISC[:-5], "not valid TOML"),
        ("# nothing", "no surfaces"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=r"detector\.toml: .*" + message):
        read(text)


BOX = '[[volumes]]\nkind = "box"\nhalf_lengths = [1, 2, 3]\nmaterial = "iron"\n'


def test_a_surface_is_tilted_about_its_centre_before_it_is_copied(read):
    parts = read("""
        [[surfaces]]
        surface = "plane:x=30"
        bounds = [-5, 5, -20, 20]
        rotation = { axis = "z", degrees = 30 }
        ring = 4
    """)
    np.testing.assert_allclose(parts.center[:2], [(30, 0, 0), (0, 30, 0)], atol=1e-12)
    cos = np.sqrt(0.75)
    np.testing.assert_allclose(np.cross(parts.u, parts.v)[:2], [(cos, 0.5, 0), (-0.5, cos, 0)], atol=1e-12)


def test_volumes_are_copied_around_z_and_then_along_it(read):
    own = "[materials.foam]\nmixture = { C = 1 }\ndensity = 0.05\n"
    placing = 'center = [10, 0, 1]\nrotation = { axis = "x", degrees = 90 }\nring = 4\nz = [0, 100]\n'
    parts = read(own + BOX.replace("iron", "foam") + placing)
    tops = parts.volumes.tops
    assert len(parts.kind) == 0 and len(tops) == 8 and tops[5].volume.material.density == 0.05
    np.testing.assert_allclose(tops[5].offset, (0, 10, 101), atol=1e-12)
    np.testing.assert_allclose(tops[5].matrix.T, [(0, 1, 0), (0, 0, 1), (1, 0, 0)], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOX + BOX + "half_length = 2", r"\[\[volumes\]\] number 2: unknown key of a box .* 'half_lengths'"),
        (BOX.replace("box", "sphere"), "unknown kind of volume"),
        (BOX.replace('kind = "box"', ""), "needs a kind"),
        (BOX.replace('material = "iron"', ""), "a box needs material"),
        (BOX.replace("iron", "irn"), "number 1: unknown material"),
        (BOX.replace("1,", "true,"), "half_lengths must be"),
        (BOX + "ring = 100000\nz = [0, 1]", "more than 100,000 volumes"),
        (BOX.replace("[[volumes]]", "[volumes]"), r"start with \[\[volumes\]\]"),
        (DISC + "rotation = 30", "rotation must be"),
        (DISC + "rotation = [[1, 0, 0], [0, 1, 0], [0, 0, -1]]", "can only be turned"),
    ],
)
def test_a_bad_volume_or_rotation_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
