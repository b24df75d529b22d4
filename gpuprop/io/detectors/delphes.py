"""Delphes's DetectorGeometry: one layer a line, in metres, by itself or inside a Tcl card.

A line is a cylinder (type 1) or a disc (type 2), with the columns ``type label min max position thickness X0
measurements stereo stereo sigma sigma flag``.

The layers are numbered from 0, and those with a flag above 0 are sensitive. The file gives only a radiation length, so
they scatter but take no energy. Efficiencies and the card's field are not used.

A cylinder measures along (cos a, -sin a) for each of Delphes's stereo angles a, so gpuprop's first stereo angle is
minus the card's. The second direction takes the sense that points along +z. On a disc, the first sigma is that of r phi
and the second that of r, and the angles are not used. A layer whose sigma is not positive, or whose two angles give one
direction, measures nothing, with a warning.

A layer may use ``$name`` for a number that the card has set before it, and ``[expr ...]`` with plain arithmetic, in
which 1/2 is 0. The card is never run, so ``source``, ``if`` and loops are not followed. gpuprop also replaces variables
between plain braces. Tcl does not, so Delphes itself skips such a layer. A layer that cannot be read is left out with a
warning, and keeps its number.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from gpuprop.detector.parts import Parts, SurfaceMaterial
from gpuprop.detector.shapes import radial, tube
from gpuprop.errors import InputError, warn
from gpuprop.io.detectors.surface_rows import SurfaceRow, parts_from
from gpuprop.io.detectors.tcl import Variables
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks
from gpuprop.io.units import parse_number
from gpuprop.materials.properties import scatterer_properties
from gpuprop.materials.table import tabulate_properties
from gpuprop.surfaces.frame import Kind
from gpuprop.surfaces.measuring import are_parallel

METRE = 1000.0
COLUMNS = "type label min max position thickness X0 measurements stereo stereo sigma sigma flag"
WIDTH = len(COLUMNS.split())
OPENING = re.compile(r'^[^\S\n]*set\s+DetectorGeometry[^\S\n]+(?:\{|"|\[subst[^\S\n]+\{)', re.MULTILINE)
LAYER_LINE = re.compile(r"^[^\S\n]*[12][^\S\n]+[A-Za-z_]\S*([^\S\n]+([-+.\d$]\S*|\[expr[^]\n]*\])){5}", re.MULTILINE)
RIGHT_ANGLE_ROUNDING = 1e-5  # rad; cards write a right angle as 1.5708
LISTED = 5  # lines that a warning names


def is_delphes(text: str) -> bool:
    return bool(OPENING.search(text) or LAYER_LINE.search(text))


def _without_comment(line: str) -> str:
    return re.sub(r"(^|[\s;])#.*", "", line)


def _end_of_block(line: str, quoted: bool) -> int | None:
    """Where the geometry ends in this line. A variable or an expr may have braces and quotes of its own."""
    depth = 0
    for mark in re.finditer(r'[][{}"]', line):
        if not depth and mark[0] == ('"' if quoted else "}"):
            return mark.start()
        depth += (mark[0] in "[{") - (mark[0] in "]}" and depth > 0)
    return None


def _lines(text: str, variables: Variables) -> Iterator[tuple[int, str]]:
    """The number and the text of each line of the geometry, without comments. Assignments go to `variables`."""
    openings = list(OPENING.finditer(text))
    if len(openings) > 1:
        raise InputError(f"the card sets DetectorGeometry {len(openings)} times; keep the one that is meant")
    start = openings[0].end() if openings else 0
    for line in text[:start].split("\n"):
        variables.read_line(_without_comment(line))
    for number, line in enumerate(map(_without_comment, text[start:].split("\n")), text.count("\n", 0, start) + 1):
        end = _end_of_block(line, text[start - 1] == '"') if openings else None
        if line.split()[:1] == ["set"]:
            variables.read_line(line[:end])
        else:
            yield number, line[:end]
        if end is not None:
            return
    if openings:
        raise InputError("its DetectorGeometry has no closing brace or quote; is the card complete?")


def _columns(words: list[str]) -> tuple[list[str], str]:
    """A layer's own columns, and what was done about any others."""
    if words[0] not in ("1", "2"):
        raise InputError(f"its type is '{words[0][:20]}', not 1 or 2")
    if wrong := next((word for word in words[2:WIDTH] if parse_number(word) is None), None):
        raise InputError(f"'{wrong[:20]}' is not a number")
    if len(words) < WIDTH:
        raise InputError(f"it has only {len(words)} columns")
    if len(words) == WIDTH or parse_number(words[WIDTH]) is None:  # text after the flag is a remark
        return words[:WIDTH], ""
    # FCC's card for IDEA has such a line. Its first columns would make it 2 m thick, and 100 radiation lengths.
    if float(words[4]) == float(words[5]) != 0 and float(words[8]) in (0, 1, 2):
        return words[:5] + words[6 : WIDTH + 1], "its position stands twice, and is read once"
    if float(words[7]) not in (0, 1, 2):
        raise InputError(f"it has {len(words)} columns, and the eighth, {words[7]}, is no number of measurements")
    return words[:WIDTH], f"only the first {WIDTH} of its {len(words)} columns are read"


def _layer(geometry_id: int, words: list[str], materials: dict[float, int]) -> SurfaceRow:
    """`materials` has the row of each radiation length, and gains any that is new."""
    values = [float(word) for word in words[2:]]
    if not all(map(math.isfinite, values)):
        raise InputError("its numbers must be finite")
    low, high, position, thickness, radiation_length = (METRE * value for value in values[:5])
    barrel, sensitive, material = words[0] == "1", values[-1] > 0, None
    if low >= high:
        raise InputError(f"its min, {words[2]}, must be below its max, {words[3]}")
    if position <= 0 if barrel else low < 0:
        raise InputError("a radius must be positive")
    if thickness < 0 or (thickness > 0 and radiation_length <= 0):
        raise InputError(f"no layer has the thickness {words[5]} and the radiation length {words[6]}")
    if thickness:
        row = materials.setdefault(radiation_length, len(materials))
        material = SurfaceMaterial((), np.array(thickness), np.array(row))
    if barrel:
        kind, z, v, radius, patch = Kind.cylinder, 0.0, (0, 0, 1), position, tube(position, low, high)
    else:
        kind, z, v, radius, patch = Kind.disc, position, (0, 1, 0), 0.0, radial(low, high)
    return SurfaceRow(geometry_id, kind, (0, 0, z), (1, 0, 0), v, radius, sensitive, (patch,), material)


def _measuring(layer: SurfaceRow, words: list[str]) -> SurfaceRow:
    """The sensitive layer with its resolution and its stereo angles."""
    count, first, second, *sigmas = (float(word) for word in words[7:12])
    if count not in (0, 1, 2):
        raise InputError(f"it has {words[7]} measurements")
    if not count:
        return layer
    widths = [METRE * sigmas[0], METRE * sigmas[1] if count == 2 else math.nan]
    if any(width <= 0 or width == math.inf for width in widths):
        raise InputError("a sigma is not a positive width")
    if layer.kind == Kind.disc:  # it measures r phi and then r, whatever its angles
        return layer._replace(resolution=widths[::-1])
    # Delphes measures along (cos a, -sin a). The second direction takes the sense that points along +z.
    angles = np.array([-math.remainder(first, math.tau), math.remainder(math.pi / 2 - second, math.pi)])
    if count == 1:
        angles[1] = angles[0]
    elif abs(angles[1]) < RIGHT_ANGLE_ROUNDING:
        angles[1] = 0.0
    if are_parallel(None, angles):
        raise InputError("its two stereo angles give one direction")
    return layer._replace(resolution=widths, stereo=angles)


def _listed(remarks: list[str]) -> str:
    return "; ".join(remarks[:LISTED]) + (f"; and {len(remarks) - LISTED:,} more" if len(remarks) > LISTED else "")


def read_delphes(path: FilePath) -> Parts:
    layers: list[SurfaceRow | None] = []  # None for one that cannot be read, so that later ones keep their numbers
    skipped, repaired, variables, materials = [], [], Variables(), dict[float, int]()
    unmeasured = []
    for number, line in _lines("".join(text_blocks(path, MAX_LINE)), variables):
        words = line.split()
        if not words or not (words[0][0].isdigit() or sum(word[-1].isdigit() for word in words) > 5):
            continue
        try:
            columns, remark = _columns(words[:2] + variables.substituted(" ".join(words[2:])).split())
        except InputError as error:
            skipped.append(f"line {number}: {error}")
            if words[0] in ("1", "2") and sum(bool(re.search(r"[\d$]", word)) for word in words[2:]) > 2:
                layers.append(None)
            continue
        if remark:
            repaired.append(f"line {number}: {remark}")
        with blaming(f"line {number}"):
            layer = _layer(len(layers), columns, materials)
        try:
            layer = _measuring(layer, columns) if layer.sensitive else layer
        except InputError as error:  # it still serves for navigation
            unmeasured.append(f"line {number}: {error}")
        layers.append(layer)
    if not any(layers):
        causes = f" ({_listed(skipped)})" if skipped else ""
        raise InputError(f"no line is a layer of Delphes, which has the columns: {COLUMNS}{causes}")
    if skipped:
        warn(f"{path}: lines that look like layers are left out ({_listed(skipped)}). The columns are: {COLUMNS}")
    if repaired:
        warn(f"{path}: layers have too many columns ({_listed(repaired)}). The columns are: {COLUMNS}")
    if unmeasured:
        warn(f"{path}: sensitive layers get no resolution ({_listed(unmeasured)}). The columns are: {COLUMNS}")
    return parts_from(list(filter(None, layers)), tabulate_properties(scatterer_properties(list(materials))))
