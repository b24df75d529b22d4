import copy
import functools
import gzip
import json
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.detector.detector import parts_of
from tests.io.detectors import acts_files as files
from tests.io.detectors.acts_files import (
    APPROACH,
    APPROACH_ID,
    MODULE,
    MODULE_ID,
    axis,
    barrel,
    binned,
    module,
    uniform,
)
from tests.io.detectors.probes import depth, radiation_length, thickness_at

PHI_Z = binned([axis("AxisPhi", -math.pi, math.pi, 2, "closed"), axis("AxisZ", -90, 90, 3)], [[1, 2], [3, 0], [5, 6]])
WHOLE = files.material_map((MODULE, module(material=uniform(0.3))), (APPROACH, barrel(material=PHI_Z)))
OLD_TABLE = files.table((3 << 56 | 2 << 36 | 5, 2, 5, 6, [-1, -1, 1, 1]), (3 << 56 | 1 << 36, 1, 0, 1, [9, 9, 4, 0]))


@pytest.fixture
def read(tmp_path):
    return functools.partial(files.read_from, tmp_path)


@pytest.mark.parametrize(
    ("kind", "bounds", "code", "values", "inside", "outside"),
    [
        ("Plane", "Rectangle", 6, [-1, -1, 5, 2], (4.9, 1.9, 0), (-1.1, 0, 0)),
        ("Plane", "Trapezoid", 7, [1, 3, 10], (2.9, 9.9, 0), (1.1, -9.9, 0)),
        ("Plane", "Trapezoid", 7, [1, 3, 10, math.pi / 2], (9.9, 2.9, 0), (-9.9, 1.1, 0)),
        ("Plane", "Diamond", 2, [1, 4, 2, 3, 6], (1.9, 5.9, 0), (0, -3.1, 0)),
        ("Plane", "Ellipse", 4, [1, 2, 5, 8, 1, 1.5], (0, 7.9, 0), (0, 1.9, 0)),
        ("Plane", "ConvexPolygon", 10, [0, 0, 4, 0, 0, -1], (1, -0.7, 0), (1, -0.8, 0)),
        ("Plane", "Triangle", 8, [0, 0, 4, 0, 0, 4], (1.9, 2, 0), (2.1, 2, 0)),
        ("Disc", "Radial", 3, [2, 5, 0.5, -1], (2, -3, 0), (3, 0, 0)),
        ("Disc", "Annulus", 11, [5, 9, -0.2, 0.3, 0, -1, 0], (4.1, 0, 0), (8.1, 0, 0)),
        ("Disc", "DiscTrapezoid", 9, [1, 3, 2, 5, math.pi / 2], (2.8, 3.9, 0), (0, 4.1, 0)),
        ("Cylinder", "Cylinder", 1, [10, 20, 1, math.pi], (-10, 0, -19), (10, 0, 0)),
        ("Straw", "Line", 5, [2, 30], (1.9, 0, 29), (0, 0, 31)),
    ],
)
def test_bounds_in_a_table_and_in_json(read, caplog, kind, bounds, code, values, inside, outside):
    for content in (
        files.table((MODULE_ID, 2, 5, code, values)),
        files.hierarchy((MODULE, files.surface(kind, bounds, values))),
    ):
        parts = read(content)
        assert depth(parts, 0, inside) > 0 > depth(parts, 0, outside)
        assert parts.geometry_id.tolist() == [MODULE_ID] and parts.sensitive[0] and not parts.listed_only[0]
    assert not caplog.records


def test_trackml_form(read):
    header = f"volume_id,layer_id,module_id,{files.FRAME},module_t,module_minhu,module_maxhu,module_hv"
    parts = read(f"{header}\n3,2,5,50,0,0,0,0,1,1,0,0,0,1,0,0.15,1,3,10\n")
    assert parts.geometry_id.tolist() == [MODULE_ID]
    assert depth(parts, 0, (50, 2.9, 9.9)) > 0 > depth(parts, 0, (50, 1.1, -9.9))


def test_a_table_with_unusable_rows_still_gives_targets(read, tmp_path, caplog):
    good = [-1, -1, 1, 1]
    text = files.table((1, 2, 1, 0, [1, 2, 3]), (2, 2, 2, 6, [5, 5]), (3, 2, 3, 6, good), (4, 2, 4, 6, good))
    text = text.replace("3,2,3,0,0,0", "3,2,3,nan,0,0").replace("4,2,4,0,0,0,1,0", "4,2,4,0,0,0,1,0.0001")
    with pytest.warns(gp.GpupropWarning, match="line 4: the column .cx. is empty"):
        assert read(text).listed_only.tolist() == [True, True, True, False]
    assert "modules without usable bounds or axes (2)" in caplog.text
    with pytest.warns(gp.GpupropWarning, match="cx"):
        assert gp.read_detector(tmp_path / "detector.csv").surfaces([2, 4]).count == 2


@pytest.mark.parametrize("form", ["json", "utf-16", "utf-8-sig", "gzip", "cbor"])
def test_a_map_is_a_whole_detector(read, form):
    text = json.dumps(WHOLE)
    if form == "cbor":
        content = pytest.importorskip("cbor2").dumps(WHOLE)
    else:
        content = {"json": text, "gzip": gzip.compress(text.encode())}.get(form) or text.encode(form)
    parts = read(content)
    assert parts.geometry_id.tolist() == [MODULE_ID, APPROACH_ID] and parts.sensitive.tolist() == [True, False]
    assert_allclose([*parts.u[:1], *parts.v], [(0, 1, 0), (0, 0, 1), (0, 0, 1)])
    assert [thickness_at(parts, 1, (0, y, z)) for z in (-99, 0, 50) for y in (-40, 40)] == [1, 2, 3, 0, 5, 6]
    assert [each.wraps for each in parts.layers[1].axes] == [True, False]
    assert radiation_length(parts, 0) == 93.7
    assert_allclose(parts.material_table.properties.density, [2.329])
    assert_allclose(parts.material_table.properties.excitation_energy, [173], rtol=0.02)
    for length in range(0, len(content) - 1, 37):
        with pytest.raises(gp.InputError, match=r"detector\.csv"):
            read(content[:length])


def test_axes_go_by_their_names(read):
    r, phi = axis("binR", 0, 9, 3), axis("binPhi", -math.pi, math.pi, 2, "closed")
    uneven = r | {"type": "arbitrary", "boundaries": [0, 1, 6, 9]}
    for material in (binned([r, phi], [[1, 2, 3], [4, 5, 6]]), binned([phi, uneven], [[1, 4], [2, 5], [3, 6]])):
        parts = read(files.hierarchy((MODULE, files.surface("Disc", "Radial", [0, 9, 4, 0], material=material))))
        assert [thickness_at(parts, 0, (0, y, 0)) for y in (-0.5, -4, -8, 0.5, 4, 8)] == [1, 2, 3, 4, 5, 6]
    arc = binned([axis("AxisZ", -9, 9, 1), axis("AxisRPhi", 0, 120, 3)], [[1], [2], [3]])
    parts = read(files.hierarchy((MODULE, barrel(material=arc))))
    assert [thickness_at(parts, 0, (math.cos(phi), math.sin(phi), 0)) for phi in (0.9, 1.1, 2.1)] == [1, 2, 3]


def test_version_1_has_units_and_replaces_the_material(read):
    parts = read(WHOLE, files.map_in_centimetres())
    assert parts.layers[0] is None
    assert_allclose([thickness_at(parts, 1, (0, y, z)) for z in (-5, 5, 15) for y in (-40, 40)], range(1, 7))
    assert_allclose(parts.layers[1].axes[0].edges, [-math.pi, 0, math.pi])
    properties = parts.material_table.properties
    assert_allclose(
        [properties.density, properties.radiation_length, properties.excitation_energy], [[2.329], [93.7], [180]]
    )


def test_an_old_table_takes_passive_surfaces_from_the_map(read):
    parts = read(OLD_TABLE, WHOLE)
    assert parts.geometry_id.tolist() == [3 << 56 | 1 << 36, 3 << 56 | 2 << 36 | 5, APPROACH_ID]
    assert parts.listed_only.tolist() == [True, False, False] and parts.layers[1].thickness == 0.3
    parts = read(OLD_TABLE, WHOLE, layer="Be", thickness=2)
    assert parts.layers[1].thickness == 2 and thickness_at(parts, 2, (0, 40, 50)) == 6


def test_an_old_number_stays_the_id(read):
    old = 3 << 56 | 2 << 36 | 5
    parts = read(files.hierarchy((MODULE, module(geo_id=old))), files.material_map((MODULE, {"material": uniform(1)})))
    assert parts.geometry_id.tolist() == [old] and parts.layers[0].thickness == 1


def test_navigation_layers_and_requests_are_no_matter(read):
    odd = {"volume": 3, "layer": 1}
    requests = [
        (APPROACH, barrel(material={"type": "proto"})),
        (MODULE, module(material=PHI_Z | {"mapMaterial": False})),
    ]
    parts = read(files.material_map((odd, barrel(material=uniform(1))), *requests))
    assert parts.layers == [None] * 3 and parts.listed_only.tolist() == [True, False, True]
    nameless = [barrel(geo_id=None), barrel(geo_id=None, material=uniform(2))]
    parts = read(files.gen3(barrel(geo_id=odd, material=uniform(1)), *nameless))
    assert [layer.thickness for layer in parts.layers] == [2, 1] and not (parts.listed_only | parts.sensitive).any()


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ([files.map_in_centimetres()], "as material_file"),
        ([OLD_TABLE, files.map_in_centimetres()], "lacks the approach surfaces"),
        (
            [OLD_TABLE, files.material_map((MODULE | {"sensitive": 6}, module(material=uniform(1))))],
            "sensitive 6; give",
        ),
        (
            [OLD_TABLE, files.material_map((APPROACH | {"volume": 4}, barrel(material=uniform(1))))],
            "not in the geometry",
        ),
        ([OLD_TABLE, files.material_map((MODULE, barrel(material=uniform(1))))], "another type"),
        ([files.gen3(module(geo_id=MODULE)), WHOLE], "approach 1; give the map that was made"),
        ([OLD_TABLE, files.material_map((MODULE, {"material": {"type": "proto"}}))], "no material on any surface"),
        ([OLD_TABLE, OLD_TABLE], "map.dat: it is no material map"),
        ([files.hierarchy((MODULE, module()), (MODULE, module()))], "twice"),
        ([files.hierarchy((MODULE, barrel(material=binned([axis("AxisZ", 0, 1, 2)], [[1], [2]]))))], "do not fill"),
        ([files.hierarchy((MODULE, barrel(material=uniform(-1))))], "sensitive 5: a layer has the thickness -1"),
        ([files.hierarchy((MODULE, barrel(rotation=[1] * 9)))], "no rotation"),
        ([json.dumps(WHOLE, indent=1).replace("\n", "\n// a note\n", 1)], "line 2 has a comment"),
        ([{"some": "thing"}], "no detector"),
    ],
)
def test_refusals(read, contents, words):
    with pytest.raises(gp.InputError, match=words):
        read(*contents)


def test_what_is_not_used_is_counted(read):
    perigee = files.surface("Perigee", "Infinite", [])
    moved = binned([axis("AxisZ", -9, 9, 2)], [[1, 2]], transform={"translation": [0, 0, 5], "rotation": None})
    surfaces = [
        perigee,
        perigee,
        files.surface("Cylinder", "Cylinder", [9, 9, 4, 0, 0.1, 0]),
        barrel(material={"type": "grid"}),
        barrel(material=binned([axis("AxisEta", -1, 1, 2)], [[1, 2]])),
        files.surface("Straw", "Line", [1, 9], material=uniform(1)),
        barrel(material=moved),
    ]
    entries = [(MODULE | {"sensitive": number}, each) for number, each in enumerate(surfaces, 1)]
    with pytest.warns(gp.GpupropWarning) as caught:
        parts = read(files.material_map(*entries, volumes=[({"volume": 3}, {"material": {"type": "interpolated3D"}})]))
    (message,) = [str(each.message) for each in caught]
    for words in (
        "PerigeeSurface (2)",
        "bevels of cylinders (1)",
        "grid (1)",
        "eta on",
        "straws (1)",
        "volume material (1)",
        "frames",
    ):
        assert words in message
    assert parts.listed_only.tolist() == [True] * 2 + [False] * 5


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, key
        yield from places(tree[key])


@pytest.mark.parametrize("before", [(), (WHOLE,)])
def test_any_damaged_value_reads_or_is_an_input_error(read, before):
    tree, refused = copy.deepcopy(files.map_in_centimetres() if before else WHOLE), 0
    spots, random = list(places(tree)), np.random.default_rng(1)
    wrong = [None, "text", [], {}, -1, 0, math.nan, math.inf, [[1]], 10**30]
    for spot, value in zip(random.integers(len(spots), size=150), random.integers(len(wrong), size=150), strict=True):
        holder, key = spots[spot]
        kept, holder[key] = holder[key], wrong[value]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gp.GpupropWarning)
            try:
                assert all(np.isfinite(figure).all() for figure in read(*before, tree).material_table.properties)
            except gp.InputError:
                refused += 1
        holder[key] = kept
    assert refused > 50


def columns(path):
    return np.genfromtxt(gzip.open(path), delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_the_zoo_holds_the_points_that_acts_says(shared):
    parts = parts_of(gp.read_detector(shared / "data/detectors/zoo/tracking-geometry.json.gz"))
    points = columns(shared / "data/detectors/zoo/inside.csv.gz")[::5]
    for point, row in zip(
        points, np.searchsorted(parts.geometry_id, points["geometry_id"].astype(np.uint64)), strict=True
    ):
        within = depth(parts, row, (point["x"], point["y"], point["z"]))
        assert abs(within) < 1e-3 or (within > 0) == point["inside"]


@pytest.mark.parametrize(
    "names",
    [
        ("generic/detectors.csv.gz", "generic/material-map.json.gz"),
        ("generic/material-map.json.gz", "generic/material-map-v1.json.gz"),
        ("telescope/detectors.csv", "telescope/material-map.json"),
        ("telescope/surfaces.json",),
    ],
)
def test_exact_crossings_lie_within_bounds_and_have_their_material(shared, names):
    paths = [shared / "data/detectors" / name for name in names]
    parts, hits = parts_of(gp.read_detector(*paths)), columns(paths[0].parent / "exact.csv.gz")[:1500]
    for hit, row in zip(hits, np.searchsorted(parts.geometry_id, hits["geometry_id"].astype(np.uint64)), strict=True):
        point, direction = np.array([hit["x"], hit["y"], hit["z"]]), np.array([hit["dx"], hit["dy"], hit["dz"]])
        assert depth(parts, row, point) > -1e-3 and parts.sensitive[row] == hit["sensitive"]
        normal = point * (1, 1, 0) / parts.size[row] if parts.size[row] else np.cross(parts.u[row], parts.v[row])
        path = thickness_at(parts, row, point) / abs(normal @ direction)
        assert np.isclose(path / radiation_length(parts, row), hit["x_over_x0"], rtol=1e-4).any()
