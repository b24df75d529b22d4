import copy
import gzip
import json

import numpy as np
import pytest

from gpuprop.errors import GpupropWarning, InputError
from gpuprop.io.detectors.read import read_parts
from gpuprop.surfaces.frame import Kind
from tests.io.detectors.probes import depth, radiation_length, thickness_at, walls_at

PORTAL, SENSITIVE, PASSIVE = range(3)
ANNULUS, CYLINDER, CONCENTRIC, RECTANGLE, RING, TRAPEZOID, CELL, STRAW = 0, 2, 4, 5, 6, 7, 8, 9
UPRIGHT, ALONG_X = (1, 0, 0, 0, 1, 0, 0, 0, 1), (0, 1, 0, 0, 0, 1, 1, 0, 0)
SILICON = {"params": [93.7, 465.2, 28.0855, 14, 1.3e21, 8.2925e-5, 0]}


def document(tag, data):
    return {"header": {"common": {"version": "detray - 0.111.0", "detector": "test", "tag": tag}}, "data": data}


def surface(use, shape, *masks, at=(0, 0, 0), rotation=UPRIGHT, **more):
    return {
        "type": use,
        "transform": {"translation": list(at), "rotation": list(rotation)},
        "masks": [{"shape": shape, "volume_link": 0, "boundaries": list(mask)} for mask in masks],
        **more,
    }


def geometry(*volumes):
    return document("geometry", {"volumes": [{"index": i, "surfaces": each} for i, each in enumerate(volumes)]})


def slab(thickness, place=0, kind=6):
    return {"type": kind, "surface_idx": place, "thickness": thickness, "material": SILICON}


def homogeneous(*volumes, key="surface_material"):
    listed = [{"volume_link": index, key: slabs} for index, slabs in enumerate(volumes)]
    return document("homogeneous_material", {"volumes": listed})


def axis(bins, *edges, bounds=1):
    return {"bounds": bounds, "binning": int(len(edges) > 2), "bins": bins, "edges": list(edges)}


def maps(grid_type, axes, thickness):
    bins = [{"loc_index": list(place), "content": [slab(float(t))]} for place, t in np.ndenumerate(thickness)]
    grid = {"owner_link": 0, "grid_link": {"type": grid_type}, "axes": axes, "bins": bins[::-1]}
    return document("material_maps", {"grids": [{"volume_link": 0, "grid_data": [grid]}]})


@pytest.fixture
def read(tmp_path):
    def read(*documents):
        paths = [tmp_path / name for name in ("geometry.json", "material.json")[: len(documents)]]
        for path, content in zip(paths, documents, strict=True):
            path.write_text(json.dumps(content))
        return read_parts(*paths)

    return read


MODULE = surface(SENSITIVE, RECTANGLE, (10, 20), at=(100, 0, 0), rotation=ALONG_X)
TUBE = surface(PASSIVE, CYLINDER, (10, -100, 100))
WIRE = surface(SENSITIVE, STRAW, (2, 50))


def test_ids_count_through_the_file_and_rotations_are_by_columns(read):
    portal = surface(PORTAL, CONCENTRIC, (50, -9, 9), at=(1, 2, 3), rotation=ALONG_X)
    parts = read(geometry([portal, TUBE], [MODULE, surface(SENSITIVE, CELL, (2, 50), rotation=ALONG_X)]))
    assert parts.geometry_id.tolist() == [0, 1, 2, 3]
    assert parts.kind.tolist() == [Kind.cylinder, Kind.cylinder, Kind.plane, Kind.line]
    assert parts.sensitive.tolist() == [False, False, True, True]
    assert parts.listed_only.tolist() == [True, False, False, False]
    assert parts.center[0].tolist() == [0, 0, 0]
    assert parts.u.tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 1, 0]]
    assert parts.v.tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("shape", "masks", "point", "expected"),
    [
        (RECTANGLE, [(10, 20)], (-9, 15, 0), 1),
        (TRAPEZOID, [(10, 30, 10, 0.05)], (18, 0, 0), 2**0.5),
        (RING, [(10, 20), (40, 50)], (0, 43, 0), 3),
        (RING, [(10, 20), (40, 50), (30, 30)], (0, 30, 0), -10),
        (CYLINDER, [(5, 0, 10), (5, -30, 0)], (5, 0, 0), 10),
        (ANNULUS, [(50, 80, -0.5, 0.5, 0, -3, 0)], (75, 0, 0), 2),
        (STRAW, [(5, 50)], (4.5, 4.5, 0), 5 - 4.5 * 2**0.5),
        (CELL, [(5, 50)], (4.5, 4.5, 0), 0.5),
    ],
)
def test_masks(read, shape, masks, point, expected):
    assert depth(read(geometry([surface(SENSITIVE, shape, *masks)])), 0, point) == pytest.approx(expected)


def test_slabs_and_rods(read):
    parts = read(geometry([TUBE], [WIRE, MODULE]), homogeneous([], [slab(0.3, 1), slab(0.02, 0, kind=7)]))
    assert [layer and layer.thickness for layer in parts.layers] == [None, 0.02, 0.3]
    assert radiation_length(parts, 2) == 93.7
    assert parts.material_table.properties.density == pytest.approx([2.329], rel=1e-4)


def test_the_keys_of_version_0_83(read):
    old = {key: value for key, value in MODULE.items() if key != "masks"} | {"mask": MODULE["masks"][0], "barcode": 5}
    parts = read(geometry([old]), homogeneous([slab(0.3)], key="material_slabs"))
    assert walls_at(parts, (100, 9, 19)) == {0: 0.3}


@pytest.mark.parametrize(
    ("owner", "grid_type", "axes", "point", "expected"),
    [
        (TUBE, 3, [axis(2, -np.pi, np.pi, bounds=2), axis(3, -90, 90)], (0, 10, -95), 4),
        (TUBE, 4, [axis(2, 0, 20), axis(3, -90, 90)], (0, 10, 0), 5),
        (surface(PASSIVE, RING, (0, 50)), 0, [axis(2, 0, 10, 50), axis(3, -3, 3, bounds=2)], (0, 12, 0), 6),
        (MODULE, 1, [axis(2, -10, 10), axis(1, -5, 5, bounds=0)], (100, -3, 6), 3),
    ],
)
def test_maps(read, owner, grid_type, axes, point, expected):
    parts = read(geometry([owner]), maps(grid_type, axes, [[1, 2, 3], [4, 5, 6]]))
    assert thickness_at(parts, 0, point) == expected


def test_a_portal_that_two_volumes_list_counts_once(read):
    wall, outer = surface(PORTAL, CONCENTRIC, (20, -50, 50)), surface(PORTAL, CONCENTRIC, (40, -50, 50))
    parts = read(geometry([wall], [wall, outer]), homogeneous([slab(2)], [slab(2)]))
    assert walls_at(parts, (20, 0, 0)) == {1: 2}
    assert parts.listed_only.tolist() == [True, False, True]
    assert walls_at(read(geometry([wall], [wall, outer]), homogeneous([slab(2)])), (20, 0, 0)) == {0: 2}


@pytest.mark.parametrize("order", [1, -1])
def test_where_portals_overlap_in_part_the_outer_volume_decides(read, order):
    inner = [surface(PORTAL, CONCENTRIC, (20, -50, 50))]
    shifted = surface(PORTAL, CYLINDER, (20, 0, 20), at=(0, 0, 10), rotation=(1, 0, 0, 0, -1, 0, 0, 0, -1))
    outer = [shifted, surface(PORTAL, CONCENTRIC, (40, -10, 10))]
    with pytest.warns(GpupropWarning, match=r"different material .*\(1 portals\)"):
        parts = read(geometry(*[inner, outer][::order]), homogeneous(*[[slab(5)], [slab(1)]][::order]))
    assert [list(walls_at(parts, (20, 0, z)).values()) for z in (-11, -9, 9, 11, 51)] == [[5], [1], [1], [5], []]


def test_flat_portals_overlap_in_part(read):
    near = [surface(PORTAL, RECTANGLE, (30, 30), at=(0, 0, -10)), surface(PORTAL, RING, (0, 30), at=(0, 0, 10))]
    turned = surface(PORTAL, RECTANGLE, (5, 20), at=(20, 0, -10), rotation=(0, 1, 0, -1, 0, 0, 0, 0, 1))
    below = [turned, surface(PORTAL, RECTANGLE, (20, 5), at=(20, 0, -40))]
    above = [surface(PORTAL, RING, (20, 50), at=(0, 0, z)) for z in (10, 40)]
    parts = read(geometry(near, below, above), homogeneous([slab(1), slab(1, 1)], [slab(1)], [slab(1)]))
    expected = {(-1, 0, -10): 0, (1, 0, -10): 2, (10, 6, -10): 0, (10, -6, -10): 0, (35, 4, -10): 2}
    for point, row in (expected | {(19, 0, 10): 1, (21, 0, 10): 4, (45, 0, 10): 4}).items():
        assert walls_at(parts, point) == {row: 1}


def test_portals_of_other_outlines(read):
    one, other = (surface(PORTAL, TRAPEZOID, (half, 30, 10, 0.05)) for half in (10, 20))
    material = homogeneous([slab(1)], [slab(1)])
    assert len(walls_at(read(geometry([one], [one]), material), (0, 0, 0))) == 1
    with pytest.warns(GpupropWarning, match="the material of both counts"):
        read(geometry([one], [other]), material)


def test_what_is_not_used_is_counted(read):
    with pytest.warns(GpupropWarning, match=r"other shapes \(1\)"):
        assert read(geometry([surface(PASSIVE, 11, (1, 2)), MODULE])).listed_only.tolist() == [True, False]
    with pytest.warns(GpupropWarning, match=r"a volume's material \(1\)"):
        read(geometry([MODULE]), maps(5, [], [[[1]]]))
    with pytest.warns(GpupropWarning, match="1 surfaces are left without material"):
        read(geometry([MODULE, TUBE | {"material": {"type": 4}}]), homogeneous([slab(1)]))


@pytest.mark.parametrize(
    ("documents", "message"),
    [
        ((geometry([MODULE]), homogeneous([slab(1, 1)])), "no surface 1 in volume 0"),
        ((geometry([MODULE]), homogeneous([slab(1, -1)])), "no surface -1"),
        ((geometry([MODULE]), homogeneous([slab(1), slab(2)])), "twice"),
        ((geometry([MODULE]), homogeneous([slab(-1)])), "thickness"),
        ((geometry([MODULE]), homogeneous([slab(1, kind=7)])), "puts a rod on"),
        ((geometry([WIRE]), homogeneous([slab(1)])), "puts a slab on"),
        ((geometry([MODULE | {"material": {"type": 6}}] * 2), homogeneous([slab(1)])), "disagree"),
        ((geometry([MODULE]), maps(3, [axis(1, 0, 1)] * 2, [[1]])), "cylinder's map"),
        ((geometry([MODULE]), maps(1, [axis(2, 0, 1)] * 2, [[1]])), "2 bins"),
        ((geometry([MODULE]), maps(1, [axis(1, 1, 0)] * 2, [[1]])), "ascend"),
        ((geometry([MODULE]), geometry([MODULE])), "takes its material from"),
        ((geometry([MODULE]), {"header": {"common": {"tag": "material_maps", "detector": "x"}}}), "detector 'x'"),
        ((homogeneous([]),), "give the geometry file"),
        ((document("geometry", None),), "no surfaces"),
        ((geometry([surface(SENSITIVE, RING, (20, 10))]),), "no ring has"),
        ((geometry([surface(SENSITIVE, RING, (1, 2), rotation=[1] * 9)]),), "not a rotation"),
    ],
)
def test_faults(read, documents, message):
    with pytest.raises(InputError, match=message):
        read(*documents)


def damaged(tree):
    """Copies with one value missing, or of another type."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        deeper = damaged(tree[key]) if isinstance(tree[key], dict | list) else ()
        for value in (..., None, "text", [], float("nan"), *deeper):
            twin = copy.copy(tree)
            twin[key] = value
            if value is ...:
                del twin[key]
            yield twin


@pytest.mark.filterwarnings("ignore::gpuprop.errors.GpupropWarning")
@pytest.mark.parametrize("material", [homogeneous([slab(1)]), maps(4, [axis(1, 0, 1)] * 2, [[1]])])
def test_damage_gives_an_input_error_or_sound_numbers(read, material):
    whole, refused = geometry([TUBE | {"type": PORTAL, "material": {"type": 9}}]), 0
    for pair in [*((each, material) for each in damaged(whole)), *((whole, each) for each in damaged(material))]:
        try:
            parts = read(*pair)
        except InputError:
            refused += 1
        else:
            numbers = [parts.center, parts.u, parts.v, parts.size, *parts.material_table.properties]
            assert all(np.isfinite(each).all() for each in numbers)
    assert refused > 200


@pytest.mark.parametrize(
    ("stem", "suffix", "counts"),
    [
        ("detray_toy/toy_detector", ".json.gz", (4158, 4004, 4005)),
        ("detray_wire/wire_chamber", ".json.gz", (1933, 1890, 1890)),
        ("other/telescope_detector", ".json", (11, 5, 5)),
    ],
)
def test_detrays_own_files(shared, stem, suffix, counts):
    paths = (shared / f"data/detectors/{stem}_{tag}{suffix}" for tag in ("geometry", "homogeneous_material"))
    parts = read_parts(*paths)
    assert (len(parts.kind), parts.sensitive.sum(), sum(layer is not None for layer in parts.layers)) == counts


def test_every_wall_of_the_toy_detector_counts_once(shared):
    path = shared / "data/detectors/detray_toy/maps-toy_detector_geometry.json.gz"
    with pytest.warns(GpupropWarning, match="different material"):
        parts = read_parts(path, path.with_name("maps-toy_detector_material_maps.json.gz"))
    volumes = json.loads(gzip.decompress(path.read_bytes()))["data"]["volumes"]
    for portal in (each for volume in volumes for each in volume["surfaces"] if "material" in each):
        *radius, low, high = portal["masks"][-1]["boundaries"]
        within = low + 0.37 * (high - low)
        point = (radius[0], 0, within) if radius else (within, 0, portal["transform"]["translation"][2])
        assert len(walls_at(parts, point)) == 1 or low == high
