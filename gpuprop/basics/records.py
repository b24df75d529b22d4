"""Records: named tuples, vectors and lists whose leaves are Values. A part that is None is absent."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from gpuprop.basics.algebra import ZERO, Flag, Functions, Table, Value, Vec

Record = TypeVar("Record")


def leaves(record: Any) -> list[Value]:
    if isinstance(record, tuple | list | Vec):
        return [leaf for part in record for leaf in leaves(part)]
    return [] if record is None else [record]


@functools.cache
def members_of(record: Any) -> Mapping[str, Any]:
    """A record's fields with their types; none for a number or a flag."""
    if record is Vec:
        return dict.fromkeys("xyz", Value)
    return get_type_hints(record, include_extras=True) if hasattr(record, "_fields") else {}


def ctype_of(record: Any) -> str:
    if record is Flag or record is Table:
        return "Mask" if record is Flag else "Table"
    return "Vec3" if record is Vec else record.__name__ if members_of(record) else "Real"


def blank(record: Any, leaf: Callable[[str, str], Value] = lambda ctype, path: 0.0, path: str = "") -> Any:
    """An instance of a record type, whose leaves are made from their C++ types and paths."""
    members = members_of(record)
    if not members:
        return leaf(ctype_of(record), path)
    return record(*(blank(member, leaf, f"{path}.{name}") for name, member in members.items()))


def refilled(template: Record, values: Iterable[Value]) -> Record:
    """A record of the template's form, with these leaves."""
    return _refilled(template, iter(values))


def _refilled(template: Any, values: Iterator[Value]) -> Any:
    if not isinstance(template, tuple | list | Vec):
        return None if template is None else next(values)
    parts = [_refilled(part, values) for part in template]
    form: Any = type(template)
    return form(parts) if form in (tuple, list) else form(*parts)


def mapped(function: Callable[..., Value], first: Record, *others: Record) -> Record:
    return refilled(first, [function(*each) for each in zip(*map(leaves, (first, *others)), strict=True)])


def chosen(xp: Functions, flag: Flag, a: Record, b: Record) -> Record:
    """xp.where for whole records."""
    return mapped(lambda x, y: x if x is y else xp.where(flag, *(0.0 if z is ZERO else z for z in (x, y))), a, b)


def branch(xp: Functions, flag: Flag, then: Callable[[], Record], otherwise: Record) -> Record:
    """Like `chosen`, but `then` is computed only if one of the tracks that run together needs it."""
    if xp is not np:
        tracer: Any = xp  # which has a branch of its own
        return tracer.branch(flag, then, otherwise)
    if not np.any(flag):
        return otherwise
    return then() if np.all(flag) else chosen(xp, flag, then(), otherwise)


def repeated(xp: Functions, times: int, step: Callable[[Record], Record], first: Record) -> Record:
    """`step` applied so many times. A traced formula gets a loop, which compiles sooner than as many copies."""
    if xp is not np:
        return cast(Any, xp).repeated(times, step, first)
    for _ in range(times):
        first = step(first)
    return first


def repeated_while(
    xp: Functions, running: Callable[[Record], Flag], step: Callable[[Record], Record], first: Record
) -> Record:
    """`step` applied for as long as some track is `running`. It must leave the other tracks as they are."""
    if xp is not np:
        return cast(Any, xp).repeated(running, step, first)
    while np.any(running(first)):
        first = step(first)
    return first


def looked_up(xp: Functions, table: Table, row: Value) -> Value:
    """Compiled code does not check the row."""
    if xp is not np:
        return cast(Any, xp).call("load<1>", 1, table, row)[0]
    return table[np.asarray(row).astype(np.intp), 0]


def compute_early(xp: Functions, record: Record) -> None:
    """Ask a traced formula for these values in their order, and early, where that holds fewer at once."""
    if xp is not np:
        cast(Any, xp).early.extend(leaves(record))
