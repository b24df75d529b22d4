"""Small files in the formats of ACTS."""

import json

import gpuprop as gp
from gpuprop.detector.detector import parts_of

SILICON = [93.7, 465.2, 28.0855, 14.0, 2.329e-3 / 28.0855]
ALONG_X = [0, 0, 1, 1, 0, 0, 0, 1, 0]  # u = y, v = z, w = x
FRAME = "cx,cy,cz," + ",".join(f"rot_{row}{column}" for row in "xyz" for column in "uvw")
MODULE, APPROACH = {"volume": 3, "layer": 2, "sensitive": 5}, {"volume": 3, "layer": 2, "approach": 1}
MODULE_ID, APPROACH_ID = 3 << 56 | 2 << 36 | 5 << 8, 3 << 56 | 2 << 36 | 1 << 28


def slab(thickness):
    return {"material": SILICON if thickness else None, "thickness": thickness}


def uniform(thickness):
    return {"type": "homogeneous", "mapMaterial": True, "data": [[slab(thickness)]]}


def axis(value, low, high, bins, option="open"):
    return {"value": value, "min": low, "max": high, "bins": bins, "option": option, "type": "equidistant"}


def binned(axes, rows, **more):
    data = [[slab(thickness) for thickness in row] for row in rows]
    return {"type": "binned", "mapMaterial": True, "binUtility": {"binningdata": axes, **more}, "data": data}


def surface(kind, bounds, values, center=None, rotation=None, **more):
    transform = {"translation": center, "rotation": rotation}
    return {
        "type": f"{kind}Surface",
        "bounds": {"type": f"{bounds}Bounds", "values": values},
        "transform": transform,
    } | more


def module(**more):
    return surface("Plane", "Rectangle", [-1, -2, 3, 4], [50, 0, 0], ALONG_X, **more)


def barrel(**more):
    return surface("Cylinder", "Cylinder", [40, 100, 3.14159274, 0], **more)


def hierarchy(*entries):
    header = {"format-version": 0, "value-identifier": "surfaces"}
    return {"acts-geometry-hierarchy-map": header, "entries": [{**where, "value": value} for where, value in entries]}


def material_map(*entries, volumes=()):
    return {"Surfaces": hierarchy(*entries), "Volumes": hierarchy(*volumes)}


def gen3(*surfaces):
    return {"acts-geometry-volumes": {"format-version": 1}, "surfaces": list(surfaces), "volumes": [], "portals": []}


def map_in_centimetres():
    """Version 1, for the approach surface: 2 x 3 bins that are 1 to 6 mm thick."""
    material = {
        "kind": "material",
        "radiation_length": 9.37,
        "interaction_length": 46.52,
        "relative_atomic_mass": 28.0855,
        "atomic_number": 14,
        "molar_density": 2329 / 28.0855,
        "molar_electron_density": 14 * 2329 / 28.0855,
        "mean_excitation_energy": 0.18,
    }
    axes = [
        {"kind": "equidistant", "direction": "phi", "bins": 2, "range": [-180, 180], "boundary": "closed"},
        {"kind": "variable", "direction": "z", "edges": [-10, 0, 1, 10], "boundary": "bound"},
    ]
    values = [{"material": material, "thickness": tenths / 10} for tenths in range(1, 7)]
    units = {"length": "cm", "angle": "deg", "energy": "keV", "material_amount": "mmol"}
    target = {"kind": "geometry-id", "geometry_id": {"volume": 3, "layer": 2, "passive": 1}}
    return {
        "header": {"format": "acts-material-map", "version": 1, "units": units},
        "surfaces": [{"target": target, "material": {"kind": "binned", "binning": {"axes": axes}, "values": values}}],
    }


def table(*rows):
    """Rows of (id, layer, module, code, values), in the global frame."""
    lines = [f"geometry_id,layer_id,module_id,{FRAME},bounds_type," + ",".join(f"bound_param{i}" for i in range(7))]
    for *identity, code, values in rows:
        cells = [*identity, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, code, *values, *[-1] * (7 - len(values))]
        lines.append(",".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def read_from(folder, *contents, **layer):
    """The parts of a geometry, and of a map if there is one. The files' names tell nothing."""
    paths = [folder / name for name in ("detector.csv", "map.dat")[: len(contents)]]
    for path, content in zip(paths, contents, strict=True):
        text = json.dumps(content) if isinstance(content, dict) else content
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return parts_of(gp.read_detector(*paths, **layer))
