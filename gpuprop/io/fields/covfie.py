"""covfie's .cvf, as detray and traccc use it: an affine map onto a row-major grid of three floats."""

import os
import struct
from pathlib import Path

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.errors import InputError
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import check_node_count
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.files import FilePath, read_head

OPENS, CLOSES = 0xC04F1EAB, 0xC04F1E70
FIELD, AFFINE, STRIDED, ARRAY = LAYERS = (0xAB000000, 0xAB020000, 0xAB020010, 0xAB010000)
HEADER = struct.Struct("<4I 12f 2I 3Q 2I I Q")
FOOTER = b"".join(struct.pack("<2I", CLOSES, layer + 0x20000000) for layer in reversed(LAYERS))


def _as_written(value: float, scale: float) -> float:
    """The short decimal that a value stands for, if float32 rounding at `scale` explains the difference."""
    decimals = (float(f"{value:.{digits}e}") for digits in range(7))
    return next((short for short in decimals if abs(short - value) < 2e-7 * scale), value)


def read_covfie(path: FilePath) -> Nodes:
    head, size = read_head(path, HEADER.size), os.path.getsize(path)
    if len(head) < HEADER.size:
        raise InputError("the covfie file ends within its header")
    words = HEADER.unpack(head)
    if words[:4] + words[16:18] + words[21:23] != tuple(word for layer in LAYERS for word in (OPENS, layer)):
        raise InputError("its covfie layers are not an affine map onto a strided array; save the field in that form")
    matrix, shape, (width, count) = np.reshape(words[4:16], (3, 4)), words[18:21], words[23:]
    if width not in (4, 8) or count != shape[0] * shape[1] * shape[2]:
        raise InputError(f"the covfie header is damaged: {count:,} nodes of {width} bytes on a grid of {shape}")
    expected = HEADER.size + 3 * width * count + len(FOOTER)
    if size != expected:
        raise InputError(f"the header claims {count:,} nodes, or {expected:,} bytes, but the file holds {size:,}")
    check_node_count(shape)
    scales = np.diag(matrix)
    if min(shape) < 2 or not np.isfinite(matrix).all() or not scales.all() or np.count_nonzero(matrix[:, :3]) != 3:
        raise InputError("the covfie grid must lie along x, y and z, with two nodes or more on each")
    with open(path, "rb") as file:
        file.seek(HEADER.size)
        b = np.fromfile(file, f"<f{width}", 3 * count).reshape(*shape, 3)
        if file.read() != FOOTER:
            raise InputError("the covfie file's end is damaged")
    with np.errstate(over="ignore", invalid="ignore"):
        np.divide(b, TESLA, out=b, dtype=np.float64, casting="same_kind")
    axes = []
    for scale, shift, nodes in zip(scales, matrix[:, 3], shape, strict=True):
        ends = -shift / scale, (nodes - 1 - shift) / scale
        first, last = (_as_written(end, max(map(abs, ends))) for end in ends)
        axes.append(np.linspace(first, last, nodes))
    return Nodes(axes, b, ["mm"] * 3, ["T"] * 3)


def write_covfie(path: Path, field: FieldMap) -> None:
    if field.geometry != "xyz":
        raise InputError("a .cvf file holds xyz maps only; write this rz map as .h5, .csv or .txt")
    scales = np.array([(len(axis) - 1) / (axis[-1] - axis[0]) for axis in field.axes])
    matrix = np.column_stack([np.diag(scales), -scales * [axis[0] for axis in field.axes]])
    shape = field.b.shape[:3]
    with open(path, "wb") as file:
        grid = (OPENS, STRIDED, *shape, OPENS, ARRAY, 4, field.b.size // 3)
        file.write(HEADER.pack(OPENS, FIELD, OPENS, AFFINE, *matrix.flat, *grid))
        for plane in field.b:
            file.write((plane.astype(float) * TESLA).astype("<f4").tobytes())
        file.write(FOOTER)
