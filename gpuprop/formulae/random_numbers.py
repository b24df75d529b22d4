"""Random numbers that depend only on where they are used. kernels/simulation/philox.h is the generator's twin.

It is Philox4x32-10 of Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3". The seed is its
key. Its counter holds the track's number, the place along the track, and the number of the draw at that place.
"""

import enum
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from gpuprop.basics.algebra import Flag, Functions, Value

MULTIPLIERS, KEY_STEPS, ROUNDS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85), 10
WORD = 2**32


class Stream(NamedTuple):
    """Each is a whole number below 2^32."""

    seed_low: Value
    seed_high: Value
    track_low: Value
    track_high: Value
    place: Value


class Draw(enum.IntEnum):
    """What four numbers are for. Where a loop draws again and again, each turn has its own."""

    soft = 0
    counts = 1
    collision = 2
    photon = 3
    displacement = 4
    hit = 5


class Countdown(NamedTuple):
    """A Poisson number of turns, by inverting its distribution term by term."""

    left: Value  # a uniform number, less the chances of the counts so far
    chance: Value  # of exactly the turns that are done


def words_of(number: int | np.ndarray) -> tuple[Value, Value]:
    """The low and the high half of 64 bits, as floats."""
    high, low = np.divmod(np.asarray(number, np.uint64), np.uint64(WORD))
    return low.astype(float), high.astype(float)


def philox(counter: Sequence[Value], key: Sequence[Value]) -> list[np.ndarray]:
    """Four words from four and two."""
    a, b, c, d = (np.atleast_1d(word).astype(np.uint32) for word in counter)
    keys = [np.atleast_1d(word).astype(np.uint32) for word in key]
    for _ in range(ROUNDS):
        first, second = (np.multiply(x, m, dtype=np.uint64) for x, m in zip((a, c), MULTIPLIERS, strict=True))
        a, c = (second >> 32).astype(np.uint32) ^ b ^ keys[0], (first >> 32).astype(np.uint32) ^ d ^ keys[1]
        b, d = second.astype(np.uint32), first.astype(np.uint32)
        keys = [word + np.uint32(step) for word, step in zip(keys, KEY_STEPS, strict=True)]
    return [a, b, c, d]


def uniforms(xp: Functions, stream: Stream, draw: Draw, turn: Value = 0.0) -> list[Value]:
    """Four numbers strictly between 0 and 1."""
    counter = stream.track_low, stream.track_high, stream.place, turn * float(len(Draw)) + float(draw)
    key = stream.seed_low, stream.seed_high
    words = philox(counter, key) if xp is np else cast(Any, xp).call("philox", 4, *counter, *key)
    return [(word + 0.5) * (1.0 / WORD) for word in words]


def on_circle(xp: Functions, radius: Value, uniform: Value) -> list[Value]:
    angle = math.tau * uniform
    return [radius * xp.cos(angle), radius * xp.sin(angle)]


def normal_pair(xp: Functions, first: Value, second: Value) -> list[Value]:
    """Box and Muller's, from two uniform numbers."""
    return on_circle(xp, xp.sqrt(-2.0 * xp.log(first)), second)


def normals(xp: Functions, stream: Stream, draw: Draw, turn: Value = 0.0) -> list[Value]:
    """Four numbers of a Gaussian of unit width."""
    a, b, c, d = uniforms(xp, stream, draw, turn)
    return [*normal_pair(xp, a, b), *normal_pair(xp, c, d)]


def countdown(xp: Functions, mean: Value, uniform: Value) -> Countdown:
    none = xp.exp(-mean)
    return Countdown(uniform - none, none)


def has_turn(count: Countdown) -> Flag:
    return count.left > 0.0


def after_turn(count: Countdown, mean: Value, turns_done: Value) -> Countdown:
    """A countdown that has run out stays so."""
    chance = count.chance * mean / turns_done
    return Countdown(count.left - chance, chance)
