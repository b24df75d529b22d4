"""Surfaces as the command line and configs name them."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpuprop.detector.detector import Detector, known_rows
from gpuprop.errors import InputError, unknown
from gpuprop.io.units import parse_number
from gpuprop.surfaces import ConeSurface, Curvilinear, Cylinder, Disc, Line, PathLength, Plane, Point, Surface

FORMS = {
    "perigee": "perigee or perigee:X,Y,Z",
    "plane": "plane:z=1500 (or x, or y)",
    "disc": "disc:z=1500",
    "cylinder": "cylinder:r=1000",
    "point": "point:X,Y,Z",
    "path": "path:s=250",
    "curvilinear": "curvilinear",
    "geometry_id": "geometry_id:NUMBER, with a detector",
}
CLASSES: dict[str, Callable[..., Surface]] = {
    "plane": Plane,
    "line": Line,
    "cylinder": Cylinder,
    "disc": Disc,
    "cone": ConeSurface,
    "path": PathLength,
    "point": Point,
}
MATERIAL = ("layer", "thickness", "volume")


def split_name(text: str) -> tuple[str, list[str], dict[str, str], dict[str, Any]]:
    """The type, its bare values, its named values and its material."""
    kind, _, rest = text.strip().partition(":")
    items = [item.strip() for item in rest.split(",")] if rest.strip() else []
    pairs = [(key.strip().lower(), value.strip()) for key, _, value in (i.partition("=") for i in items if "=" in i)]
    named: dict[str, Any] = dict(pairs)
    if len(named) < len(pairs):
        raise InputError(f"the surface '{text}' gives one key twice")
    material = {key: named.pop(key) for key in MATERIAL if key in named}
    if "thickness" in material:
        material["thickness"] = _number(material["thickness"], text)
    return kind.strip().lower(), [item for item in items if "=" not in item], named, material


def _number(value: str, text: str) -> float:
    if (number := parse_number(value)) is None or not math.isfinite(number):
        raise InputError(f"in the surface '{text}', '{value}' is not a number of mm")
    return number


def _from_text(text: str, detector: Detector | None) -> Surface:
    kind, bare, named, material = split_name(text)
    if kind not in FORMS:
        raise unknown("surface", kind, FORMS)
    keys = list(named) if not bare else None
    if kind == "geometry_id" and len(bare) == 1 and not named and bare[0].isdecimal() and detector is not None:
        return detector.surfaces(int(bare[0]), **material)
    if kind == "perigee" and len(bare) in (0, 3) and not named:
        return Line([_number(value, text) for value in bare] or (0, 0, 0), **material)
    if kind == "point" and len(bare) == 3 and not named:
        return Point([_number(value, text) for value in bare], **material)
    if kind == "curvilinear" and keys == [] and not material:
        return Curvilinear()
    if kind == "cylinder" and keys == ["r"]:
        return Cylinder((0, 0, 0), (0, 0, 1), _number(named["r"], text), **material)
    if kind == "path" and keys == ["s"]:
        return PathLength(_number(named["s"], text), **material)
    if kind in ("plane", "disc") and keys in (["x"], ["y"], ["z"]):
        ((axis, value),) = named.items()
        normal, u, v = np.roll(np.eye(3), -"xyz".index(axis), axis=0)
        return CLASSES[kind](normal * _number(value, text) + 0.0, u, v, **material)
    raise InputError(f"cannot read the surface '{text}'; write {FORMS[kind]}")


def _from_table(table: Mapping[str, Any]) -> Surface:
    """A config's table: `kind`, and the arguments of that class."""
    arguments = dict(table)
    kind = arguments.pop("kind", None)
    if not isinstance(kind, str) or kind not in CLASSES:
        raise unknown("kind of surface", kind, CLASSES)
    parameters = {n: p for n, p in inspect.signature(CLASSES[kind]).parameters.items() if n != "material"}
    for key in arguments.keys() - {*parameters, *MATERIAL}:
        raise unknown(f"key of a {kind}", key, [*parameters, *MATERIAL])
    if missing := [name for name, p in parameters.items() if p.default is p.empty and name not in arguments]:
        raise InputError(f"a {kind} needs {' and '.join(missing)}")
    return CLASSES[kind](**arguments)


def as_surface(given: object, detector: Detector | None = None) -> Surface:
    if isinstance(given, Surface):
        return given
    if isinstance(given, Mapping):
        return _from_table(given)
    if isinstance(given, str):
        return _from_text(given, detector)
    raise InputError(f"{given!r} is not a surface; write {', '.join(FORMS.values())}")


def as_navigation_target(given: object, detector: Detector) -> Surface | int | None:
    """What ``navigate`` takes as `to`. A surface that is named by its id comes as its row of the detector."""
    if isinstance(given, list | tuple) and len(given) == 1:
        (given,) = given
    if given is None:
        return None
    if not isinstance(given, Surface | Mapping | str):
        raise InputError("navigation ends on one target: give `to` one surface or its name, and earlier hits `through`")
    if isinstance(given, str):
        kind, bare, named, material = split_name(given)
        if kind == "geometry_id" and len(bare) == 1 and not named and bare[0].isdecimal():
            if material:
                raise InputError(f"in navigation, the surface '{given}' has the detector's material and takes no other")
            return int(known_rows(detector, int(bare[0])))
    return as_surface(given, detector)
