"""A detector written by hand: [[surfaces]] and [[volumes]], each of which may repeat itself, and [materials]."""

import dataclasses
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from gpuprop.detector.bounds import Shape
from gpuprop.detector.from_surfaces import parts_from_surfaces, with_volumes
from gpuprop.detector.parts import Parts, SurfaceMaterial, no_surfaces
from gpuprop.detector.shapes import polygon
from gpuprop.errors import InputError, check_type, is_finite_number, unknown
from gpuprop.fields.sum import as_rotation
from gpuprop.io.detectors.resolution import widths_from
from gpuprop.io.detectors.surface_rows import SurfaceRow, parts_from
from gpuprop.io.files import FilePath, blaming, format_of
from gpuprop.io.material_tables import read_materials
from gpuprop.io.placement import read_rotation
from gpuprop.io.surface_names import as_surface, split_name
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks
from gpuprop.io.toml_text import read_toml
from gpuprop.materials.material import Material, find_material
from gpuprop.materials.table import tabulate_materials
from gpuprop.surfaces import Surface
from gpuprop.surfaces.cylinder import across_axis
from gpuprop.surfaces.frame import Kind
from gpuprop.surfaces.measuring import as_resolution, as_stereo, check_directions
from gpuprop.volumes.simple import Box, Cone, Tube, Volume, tree_of

MAX_SURFACES, MAX_VOLUMES = 1_000_000, 100_000
COMMON = ("bounds", "corners", "layer", "thickness", "sensitive", "geometry_id", "rotation", "z", "ring", "phi")
MEASURING = ("resolution", "stereo")
TABLES = ("surfaces", "volumes", "materials", "command")  # the last is for the command line
# The keys that place each kind, with their defaults. None marks a key that is needed, and ... the class's default.
PLACEMENT_KEYS: dict[str, dict[str, Any]] = {
    "cylinder": {"center": (0, 0, 0), "axis": (0, 0, 1), "radius": None, "u": ...},
    "cone": {"center": (0, 0, 0), "axis": (0, 0, 1), "half_angle": None, "u": ...},
    "disc": {"center": (0, 0, 0), "u": ..., "v": ...},
    "plane": {"center": (0, 0, 0), "u": None, "v": None},
    "line": {"center": (0, 0, 0), "direction": ...},
}
VOLUMES = {"box": Box, "tube": Tube, "cone": Cone}
NAMED = ("cylinder", "disc", "plane", "perigee")
TABLE_LINE = re.compile(r"^[^\S\n]*(\[\[\s*\w+\s*\]\]|\[\s*(surface|material)|surfaces\s*=)", re.MULTILINE)


def is_toml(path: FilePath, text: str) -> bool:
    return str(path).lower().removesuffix(".gz").endswith(".toml") or bool(TABLE_LINE.search(text))


def command_table(path: FilePath, command: str) -> dict[str, Any]:
    """The settings that a detector's file suggests for a command, in [command.NAME]. Only TOML has any."""
    try:
        head = next(text_blocks(path, MAX_LINE), "") if format_of(path) == "text" else ""
    except InputError:  # it may be CBOR, and its reader reports any fault
        return {}
    if not head or not is_toml(path, head):
        return {}
    document = read_toml(path)
    if not document.keys() & {"surfaces", "volumes"}:
        raise InputError("it has no [[surfaces]], and so is no detector; a config is given with --config")
    commands = document.get("command", {})
    check_type("command", commands, dict, f"a table that starts with [command.{command}]")
    for key in sorted(commands.keys() - {command}):
        raise unknown("command that takes settings from a detector", key, [command])
    check_type(f"command.{command}", commands.get(command, {}), dict, "a table")
    return commands.get(command, {})


def _numbers(name: str, given: Any, count: int | None = None, allow_infinite: bool = False) -> list[float]:
    """Without a count, one number or a list of any length."""
    values = given if isinstance(given, list | tuple) else [given]
    valid = all(is_finite_number(value) or (allow_infinite and value in (math.inf, -math.inf)) for value in values)
    if not (valid and values and count in (None, len(values))):
        expected = {None: "a number or a list of numbers", 1: "a number"}.get(count, f"a list of {count} numbers")
        raise InputError(f"{name} must be {expected}, not {given!r}")
    return [float(value) for value in values]


def _integer(name: str, given: object, low: int, high: int) -> int:
    if type(given) is not int or not low <= given <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {given!r}")
    return given


def _check_keys(table: Mapping[str, Any], *own: str) -> None:
    for key in table:
        if key not in (*own, *COMMON, *MEASURING):
            raise unknown("key", key, [*own, *COMMON, *MEASURING])


def _named(table: dict[str, Any]) -> tuple[Surface, dict[str, Any]]:
    """The surface, and the table with the layer that the name holds."""
    _check_keys(table, "surface")
    check_type("surface", table["surface"], str, 'a name such as "cylinder:r=34"')
    kind, _, _, material = split_name(table["surface"])
    if kind not in NAMED:
        raise unknown("surface of a detector", kind, NAMED)
    if "volume" in material:
        raise InputError("a detector's surface has no volume; give the run a material")
    if twice := sorted(material.keys() & table.keys()):
        raise InputError(f"{twice[0]} is given both in the name and as a key")
    return as_surface(table["surface"]), table | material


def _placed(table: dict[str, Any]) -> list[Surface]:
    """One surface, or a cylinder for each radius, or a cone for each half angle."""
    if "kind" not in table:
        _check_keys(table, "kind", "surface", *(key for keys in PLACEMENT_KEYS.values() for key in keys))
        raise InputError('it needs a kind, such as kind = "disc", or a name, such as surface = "disc:z=500"')
    kind = table["kind"]
    if not isinstance(kind, str) or kind not in PLACEMENT_KEYS:
        raise unknown("kind of surface", kind, PLACEMENT_KEYS)
    _check_keys(table, "kind", *PLACEMENT_KEYS[kind])
    given = {key: table.get(key, default) for key, default in PLACEMENT_KEYS[kind].items()}
    if missing := [key for key, value in given.items() if value is None]:
        raise InputError(f"a {kind} needs {' and '.join(missing)}")
    radii = [{"radius": each} for each in _numbers("radius", given.pop("radius"))] if kind == "cylinder" else [{}]
    if kind == "cone":
        radii = [{"half_angle": each} for each in _numbers("half_angle", given.pop("half_angle"))]
    vectors = {key: _numbers(key, value, 3) for key, value in given.items() if value is not ...}
    return [as_surface({"kind": kind, **vectors, **radius}) for radius in radii]


def _shape(table: Mapping[str, Any], surface: Surface) -> Shape:
    if ("bounds" in table) == ("corners" in table):
        raise InputError("it needs bounds = [l0 from, l0 to, l1 from, l1 to], or else the corners of a plane")
    if "corners" in table:
        if surface.kind != Kind.plane:
            raise InputError("only a plane has corners; give bounds")
        check_type("corners", table["corners"], list, "a list of points [l0, l1]")
        return (polygon([_numbers("a corner", corner, 2) for corner in table["corners"]]),)
    bounds = _numbers("bounds", table["bounds"], 4, allow_infinite=True)
    bare = Surface(surface.kind, surface.center, surface.u, surface.v, surface.size, bounds=bounds)
    parts, _ = parts_from_surfaces(bare, None, None, None)
    return parts.shapes[0]


def _layer(table: Mapping[str, Any], own: Mapping[str, Material], rows: dict[Material, int]) -> SurfaceMaterial | None:
    if ("layer" in table) != ("thickness" in table):
        raise InputError("a thin layer needs both layer and thickness")
    if "layer" not in table:
        return None
    check_type("layer", table["layer"], str, "a material's name")
    material, (thickness,) = find_material(table["layer"], own), _numbers("thickness", table["thickness"], 1)
    if thickness < 0:
        raise InputError("a layer's thickness cannot be negative")
    if material is None or thickness == 0:
        return None
    return SurfaceMaterial((), np.array(thickness), np.array(rows.setdefault(material, len(rows))))


def _measured(table: Mapping[str, Any], kind: int, count: int) -> dict[str, Any]:
    """The resolution and the stereo angles of a table's `count` surfaces."""
    if not table.get("sensitive", True) and table.keys() & MEASURING:
        raise InputError("a surface that is not sensitive measures nothing, so it takes no resolution or stereo")
    resolution = as_resolution(widths_from(table.get("resolution", math.nan)), kind)
    angles = _numbers("stereo", table.get("stereo", 0))
    if len(angles) > 2:
        raise InputError("stereo must be one angle, or one for each of the two directions; a table's copies share it")
    stereo = as_stereo(angles if len(angles) == 2 else angles[0])
    check_directions(resolution, stereo, count)
    return {"resolution": resolution, "stereo": stereo}


def _rotation_about_z(angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _tilt(table: Mapping[str, Any]) -> np.ndarray:
    given = read_rotation(table["rotation"]) if "rotation" in table else None
    return as_rotation(given, "a surface or a volume can only be turned")


def _entries(
    table: Any, earlier: list[SurfaceRow], own: Mapping[str, Material], rows: dict[Material, int]
) -> Iterator[SurfaceRow]:
    check_type("it", table, dict, "a table")
    if "surface" in table:
        surface, table = _named(table)
        surfaces = [surface]
    else:
        surfaces = _placed(table)
    layer, sensitive = _layer(table, own, rows), table.get("sensitive", True)
    check_type("sensitive", sensitive, bool, "true or false")
    shifts, (phi,) = _numbers("z", table.get("z", 0)), _numbers("phi", table.get("phi", 0), 1)
    ring = _integer("ring", table.get("ring", 1), 1, MAX_SURFACES)
    if len(earlier) + (count := len(surfaces) * len(shifts) * ring) > MAX_SURFACES:
        raise InputError(f"it brings the detector to more than {MAX_SURFACES:,} surfaces")
    following = earlier[-1].geometry_id + 1 if earlier else 0
    ids = itertools.count(_integer("geometry_id", table.get("geometry_id", following), 0, 2**64 - count))
    measured = _measured(table, int(surfaces[0].kind), count)
    tilt = _tilt(table)
    rotations = [_rotation_about_z(phi + math.tau * step / ring) for step in range(ring)]
    for surface in surfaces:
        kind, size, shape = int(surface.kind), float(surface.size), _shape(table, surface)
        u = across_axis(surface.v) if kind == Kind.line else surface.u
        for z, rotation in itertools.product(shifts, rotations):
            center = rotation @ surface.center + (0, 0, z)
            axes = rotation @ tilt @ u, rotation @ tilt @ surface.v
            yield SurfaceRow(next(ids), kind, center, *axes, size, sensitive, shape, layer, **measured)


def _volume(table: Mapping[str, Any], own: Mapping[str, Material]) -> Volume:
    """The keys are the arguments of the kind's class."""
    if "kind" not in table:
        raise InputError(f'it needs a kind, such as kind = "tube"; choose from {", ".join(VOLUMES)}')
    if not isinstance(kind := table["kind"], str) or kind not in VOLUMES:
        raise unknown("kind of volume", kind, VOLUMES)
    defaults = {field.name: field.default for field in dataclasses.fields(cast(Any, VOLUMES[kind]))} | {
        "center": (0, 0, 0)
    }
    for key in sorted(table.keys() - {"kind", "z", "ring", *defaults}):
        raise unknown(f"key of a {kind}", key, [*defaults, "z", "ring"])
    given = {key: table.get(key, default) for key, default in defaults.items()}
    if missing := [key for key, value in given.items() if value is dataclasses.MISSING]:
        raise InputError(f"a {kind} needs {' and '.join(missing)}")
    for key in table.keys() & {"center", "half_length", "half_lengths", "radii", "phi"}:
        for row in table[key] if isinstance(table[key], list) else [table[key]]:
            _numbers(key, row)  # NumPy would take true for 1
    check_type("material", given["material"], str, "a material's name")
    return VOLUMES[kind](**given | {"material": find_material(given["material"], own), "rotation": _tilt(table)})


def _volumes(table: Any, earlier: int, own: Mapping[str, Material]) -> Iterator[Volume]:
    check_type("it", table, dict, "a table")
    volume: Any = _volume(table, own)
    shifts, ring = _numbers("z", table.get("z", 0)), _integer("ring", table.get("ring", 1), 1, MAX_VOLUMES)
    if earlier + len(shifts) * ring > MAX_VOLUMES:
        raise InputError(f"it brings the detector to more than {MAX_VOLUMES:,} volumes")
    for z, step in itertools.product(shifts, range(ring)):
        turn = _rotation_about_z(math.tau * step / ring)
        yield dataclasses.replace(volume, center=turn @ volume.center + (0, 0, z), rotation=turn @ volume.rotation)


def read_toml_detector(path: FilePath) -> Parts:
    document = read_toml(path)
    for key in sorted(document.keys() - set(TABLES)):
        raise unknown("key of a detector", key, TABLES)
    tables, materials = document.get("surfaces", []), document.get("materials", {})
    check_type("surfaces", tables, list, "tables that each start with [[surfaces]]")
    check_type("volumes", document.get("volumes", []), list, "tables that each start with [[volumes]]")
    check_type("materials", materials, dict, "tables that each start with [materials.NAME]")
    own = read_materials(materials)
    entries: list[SurfaceRow] = []
    rows: dict[Material, int] = {}
    for number, table in enumerate(tables, 1):
        with blaming(f"[[surfaces]] number {number}"):
            entries += list(_entries(table, entries, own, rows))
    if twice := [number for number, count in Counter(entry.geometry_id for entry in entries).items() if count > 1]:
        raise InputError(f"two surfaces have the geometry_id {twice[0]}; a table's copies count up from its own")
    volumes: list[Volume] = []
    for number, table in enumerate(document.get("volumes", []), 1):
        with blaming(f"[[volumes]] number {number}"):
            volumes += list(_volumes(table, len(volumes), own))
    tree = tree_of(volumes, own)
    if tree is not None and not entries:
        return no_surfaces(tree)
    return with_volumes(parts_from(entries, tabulate_materials(list(rows)))._replace(named=list(rows)), tree)
