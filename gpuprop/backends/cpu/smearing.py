"""Smears crossings into hits, on threads."""

import ctypes
from collections.abc import Iterable

import numpy as np

from gpuprop.backends.codegen.source import smearing_source
from gpuprop.backends.cpu.libraries import load_libraries
from gpuprop.backends.cpu.running import address_of, chunks_of, share_out
from gpuprop.backends.smearing import BLOCK, Smearing
from gpuprop.formulae.smeared_hit import SmearedHit


def smear(smearing: Smearing, threads: int) -> SmearedHit:
    count = len(smearing.row)
    hits = SmearedHit(*(np.empty(count) for _ in SmearedHit._fields))
    if not count:
        return hits
    (library,), _ = load_libraries([smearing_source()], count, "the CPU's smearing of hits")
    library.smear.argtypes, library.smear.restype = [ctypes.c_uint64] * 3, None
    words = np.array([*map(address_of, (*smearing, *hits)), smearing.parameters.shape[1]], np.uint64)

    def work(chunks: Iterable[range]) -> None:
        for chunk in chunks:
            library.smear(address_of(words), chunk.start, chunk.stop)

    chunks = chunks_of(count, BLOCK)
    share_out(work, chunks, min(threads, len(chunks)))
    return hits
