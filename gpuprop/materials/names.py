"""A column of material names as integer codes, so that no call has to compare text row by row."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xxhash

from gpuprop.basics.arrays import rows_of
from gpuprop.errors import InputError
from gpuprop.materials.material import Material

UNNAMED = 0  # the code of the empty name in every palette
BLOCK = 2**14  # rows of text that are handled at once, which bounds the temporary memory


@dataclasses.dataclass(frozen=True, eq=False)
class Palette:
    """The material names that integer codes stand for. It is immutable, so it can be the key of a cache."""

    names: tuple[str, ...]
    own: Mapping[str, Material]  # the materials that were given as objects

    @functools.cached_property
    def text(self) -> np.ndarray:
        return np.array(self.names)


NO_NAMES = Palette(("",), {})


class Coded(NamedTuple):
    """A column of names. A slice keeps the whole palette, so some of its names may be unused."""

    palette: Palette
    codes: np.ndarray  # int32, of shape () or (N,)
    digest: int | None = None  # of the text that the codes stand for, once it is known

    def rows(self, rows: int | slice | np.ndarray) -> "Coded":
        return Coded(self.palette, np.asarray(rows_of(self.codes, rows, 0))) if self.codes.ndim else self

    def text(self) -> np.ndarray:
        return np.asarray(self.palette.text[self.codes])


def encode(text: np.ndarray, own: Mapping[str, Material]) -> Coded:
    index, flat = {"": UNNAMED}, text.reshape(-1)
    codes = np.empty(len(flat), np.int32)
    for rows in _blocks(len(flat)):
        block = flat[rows]
        names = (block[:1] if len(block) == 1 or (block == block[0]).all() else block).tolist()
        for name in dict.fromkeys(names):
            index.setdefault(name, len(index))
        codes[rows] = list(map(index.__getitem__, names))
    palette = Palette(tuple(index), own) if own or len(index) > 1 else NO_NAMES
    return Coded(palette, codes.reshape(text.shape), _digest([text]) if text.ndim else None)


def up_to_date(coded: Coded, text: np.ndarray) -> Coded:
    """The codes of `text`, which may have been changed in place since `coded` was made from it."""
    palette, codes, digest = coded
    if codes.shape != text.shape:
        return encode(text, palette.own)
    if not text.ndim:
        return coded if palette.names[codes.item()] == text.item() else encode(text, palette.own)
    if digest is None:
        digest = _digest(palette.text[codes[rows]].astype(text.dtype, copy=False) for rows in _blocks(len(codes)))
    if digest != _digest(text[rows] for rows in _blocks(len(text))):
        return encode(text, palette.own)
    return coded if digest == coded.digest else Coded(palette, codes, digest)


def add_material(own: dict[str, Material], material: Material) -> None:
    known = own.setdefault(material.name, material)
    if known is not material and known != material:
        raise InputError(f"two different materials are named '{material.name}'")


@functools.lru_cache(maxsize=16)
def merge(palettes: tuple[Palette, ...]) -> tuple[Palette, Sequence[np.ndarray]]:
    """One palette for them all, and for each of them the array that turns its codes into the new ones."""
    index, recoding = {"": UNNAMED}, {}
    own: dict[str, Material] = {}
    for palette in dict.fromkeys(palettes):
        recoding[palette] = np.array([index.setdefault(name, len(index)) for name in palette.names], np.int32)
        for material in palette.own.values():
            add_material(own, material)
    return Palette(tuple(index), own), [recoding[palette] for palette in palettes]


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + BLOCK) for first in range(0, count, BLOCK)]


def _digest(blocks: Iterable[np.ndarray]) -> int:
    digest = xxhash.xxh3_64()
    for block in blocks:
        digest.update(np.ascontiguousarray(block).view(np.uint8).data)
    return digest.intdigest()
