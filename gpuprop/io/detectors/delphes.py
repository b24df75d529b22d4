"""Delphes's DetectorGeometry: one layer a line, in metres, by itself or inside a Tcl card."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.detector.parts import Layering, Parts
from gpuprop.detector.shapes import radial, tube
from gpuprop.errors import InputError, warn
from gpuprop.io.detectors.listing import Entry, parts_from
from gpuprop.io.files import FilePath
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks
from gpuprop.materials.figures import scatterer_figures
from gpuprop.materials.stock import stock_of_figures
from gpuprop.surfaces.frame import Kind

METRE = 1000.0
COLUMNS = "type label min max position thickness X0 measurements stereo stereo sigma sigma flag"
OPENING = re.compile(r"^[^\S\n]*set\s+DetectorGeometry[^\S\n]+\{", re.MULTILINE)
LAYER_LINE = re.compile(r"^[^\S\n]*[12][^\S\n]+[A-Za-z_]\S*([^\S\n]+[-+.\d$]\S*){5}", re.MULTILINE)


class Layer(NamedTuple):
    """In mm."""

    barrel: bool
    low: float
    high: float
    position: float
    thickness: float
    radiation_length: float
    sensitive: bool


def is_delphes(text: str) -> bool:
    return bool(OPENING.search(text) or LAYER_LINE.search(text))


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line of the geometry, without comments."""
    openings = list(OPENING.finditer(text))
    if len(openings) > 1:
        raise InputError(f"the card sets DetectorGeometry {len(openings)} times; keep the one that is meant")
    start = openings[0].end() if openings else 0
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        content = re.sub(r"(^|\s)#.*", "", line)
        closing = re.search(r"\}", re.sub(r"\$\{\w*\}", lambda name: "$" * len(name[0]), content)) if openings else None
        yield number, content[: closing.start() if closing else None].split()
        if closing:
            return
    if openings:
        raise InputError("its DetectorGeometry has no closing brace; is the card complete?")


def _parse(words: list[str]) -> Layer | None:
    try:
        figures = [float(word) for word in words[2:13]]
    except ValueError:
        return None
    if len(figures) < 11 or words[0] not in ("1", "2"):
        return None
    if not all(map(math.isfinite, figures)):
        raise InputError("its numbers must be finite")
    low, high, position, thickness, radiation_length = (METRE * figure for figure in figures[:5])
    layer = Layer(words[0] == "1", low, high, position, thickness, radiation_length, figures[-1] > 0)
    if low >= high:
        raise InputError(f"its min, {words[2]}, must be below its max, {words[3]}")
    if position <= 0 if layer.barrel else low < 0:
        raise InputError("a radius must be positive")
    if thickness < 0 or (thickness > 0 and radiation_length <= 0):
        raise InputError(f"no layer has the thickness {words[5]} and the radiation length {words[6]}")
    return layer


def _layers(path: FilePath) -> list[Layer]:
    layers, skipped = [], []
    for number, words in _lines("".join(text_blocks(path, MAX_LINE))):
        try:
            layer = _parse(words)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if layer:
            layers.append(layer)
        elif words and (words[0][0].isdigit() or sum(word[-1].isdigit() for word in words) > 5):
            skipped.append(number)
    if not layers:
        raise InputError(f"no line is a layer of Delphes, which has the columns: {COLUMNS}")
    if skipped:
        warn(
            f"{path}: lines that look like layers but do not parse are left out ({len(skipped)}, the first is "
            f"line {skipped[0]}). A layer has these columns, as plain numbers but for the label: {COLUMNS}"
        )
    return layers


def read_delphes(path: FilePath) -> Parts:
    entries = []
    materials: dict[float, int] = {}
    for number, layer in enumerate(_layers(path)):
        layering = None
        if layer.thickness:
            row = materials.setdefault(layer.radiation_length, len(materials))
            layering = Layering((), np.array(layer.thickness), np.array(row))
        if layer.barrel:
            kind, z, v, radius = Kind.cylinder, 0.0, (0, 0, 1), layer.position
            patch = tube(radius, layer.low, layer.high)
        else:
            kind, z, v, radius = Kind.disc, layer.position, (0, 1, 0), 0.0
            patch = radial(layer.low, layer.high)
        entries.append(Entry(number, kind, (0, 0, z), (1, 0, 0), v, radius, layer.sensitive, (patch,), layering))
    return parts_from(entries, stock_of_figures(scatterer_figures(list(materials))))
