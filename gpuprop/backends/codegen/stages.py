"""The stages `depart` and `arrive` as C++, which reads the batch's tables and the work arrays."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from gpuprop.backends.batch import FORMS
from gpuprop.backends.codegen.layout import blank_end
from gpuprop.backends.codegen.statements import Writer
from gpuprop.backends.codegen.trace import Tracer
from gpuprop.basics.algebra import Value
from gpuprop.basics.records import Record, blank, leaves, refilled
from gpuprop.detector.geometry import Module
from gpuprop.formulae.arrival import arrive
from gpuprop.formulae.columns import columns_of, first_column
from gpuprop.formulae.departure import depart, read_input_track
from gpuprop.formulae.found_row import RowState, found_row
from gpuprop.formulae.leg import read_leg
from gpuprop.formulae.stages import Basis, BoundState, Plan, Row, Start

ARGUMENTS = "const Batch& batch, const Place& at, const Tile& start, const Tile& bound"
MERGED = ["noise", "jacobian", "transport_jacobian", "by_field", "by_energy_loss"]


class Stages(NamedTuple):
    depart: str
    arrive: str
    bound_height: int


class StageInputs:
    """Symbols for what a stage reads."""

    def __init__(self, forms: Mapping[str, tuple[str, int]], cones: bool = False) -> None:
        self.tracer, self._forms = Tracer(cones), forms

    def table(self, name: str) -> list[Value]:
        owner, width = self._forms[name]
        return self._load(f"batch.{name}", owner, width)

    def record(self, pointer: str, owner: str, template: Record) -> Record:
        """From an array of them."""
        width = len(leaves(template))
        return refilled(template, self._load(f"Table{{{{{pointer}, {width}}}}}", owner, width))

    def _load(self, table: str, owner: str, width: int) -> list[Value]:
        words = self.tracer.emit("auto", f"load<{width}>({table}, at.{owner})")
        return [self.tracer.emit("Real", f"{{}}.at[{i}]", words) for i in range(width)]

    def work(self, name: str, template: Record) -> Record:
        return refilled(template, [self.tracer.emit("Real", f"{name}.get({i})") for i in range(len(leaves(template)))])


def _set(writer: Writer, name: str, record: Any, first: int = 0) -> None:
    for row, value in enumerate(leaves(record), first):
        (text,) = writer.texts([value])
        writer.lines.append(f"{name}.set({row}, {text});")


def _set_bound(writer: Writer, name: str, bound: BoundState | None, parts: Iterable[str]) -> None:
    if bound is None:
        return
    for part in parts:
        first = len(leaves(bound[: BoundState._fields.index(part)]))
        if part == "fallback" and bound.fallback:  # which is seldom taken, and read only then
            _set(writer, name, bound.fallback.taken, first)
            taken, *by_local = writer.texts(leaves(bound.fallback))
            sets = " ".join(f"{name}.set({row}, {text});" for row, text in enumerate(by_local, first + 1))
            writer.lines.append(f"if (any({taken} != Real(0.0))) {{ {sets} }}")
        else:
            _set(writer, name, getattr(bound, part), first)


def _store(writer: Writer, row: Row, names: Iterable[str]) -> None:
    for name in names:
        if texts := writer.texts(leaves(getattr(row, name))):
            writer.lines.append(f"store(batch.out_{name}, at, Words<{len(texts)}>{{{{{', '.join(texts)}}}}});")


def _traced_departure(plan: Plan) -> tuple[Start, BoundState]:
    inputs = StageInputs(FORMS[plan.given_size], plan.cones)
    return depart(inputs.tracer, plan, read_input_track(inputs.table, plan))


def _returning(signature: str, record: Any) -> str:
    writer = Writer(leaves(record), fuse=False)
    texts = writer.texts(leaves(record))
    writer.lines.append(f"return {{{', '.join(texts)}}};")
    return writer.function(f"GP_INLINE {signature}(const Batch& batch, const Place& at)")


def start_source(plan: Plan) -> str:
    """The departure alone, for a search."""
    return _returning("Start start_of", _traced_departure(plan)[0])


def columns_source(columns: tuple[str, ...]) -> str:
    basis = blank(Basis, Tracer().emit, "basis")
    starts = [leaves(first_column(name, basis)[:2]) for name in columns]
    writer = Writer(leaves(starts), fuse=False)
    for place, start in enumerate(starts):
        texts = writer.texts(start)
        writer.lines.append(f"column[{place}] = {{{', '.join(texts)}}};")
    return writer.function("GP_INLINE void start_columns(Column* column, const Basis& basis)")


def leg_source() -> str:
    return _returning("Leg leg_at", read_leg(StageInputs(FORMS[5]).table))


def found_row_source(plan: Plan) -> str:
    inputs = StageInputs(FORMS[plan.given_size], plan.cones)
    module, kept = inputs.record("modules", "surface", blank(Module)), inputs.record("states", "leg", blank(RowState))
    row = found_row(inputs.tracer, plan, module.placement, kept, inputs.table("parameters"))
    writer = Writer(leaves(row), fuse=False)
    _store(writer, row, Row._fields)
    arguments = "const Batch& batch, const Place& at, const double* modules, const double* states"
    return writer.function(f"GP_INLINE void found_row({arguments})")


@functools.cache
def traced_stages(plan: Plan) -> Stages:
    """Products are rounded as NumPy rounds them, so that what is zero by symmetry stays zero."""
    start, bound = _traced_departure(plan)
    first = Writer(leaves([start, bound]), fuse=False)
    _set(first, "start", start)
    _set_bound(first, "bound", bound, BoundState._fields)

    inputs = StageInputs(FORMS[plan.given_size], plan.cones)
    species, leg = inputs.work("start", blank(Start)).species, read_leg(inputs.table)
    end = inputs.work("end", blank_end(columns_of(plan), plan.time, plan.volume_noise, plan.layers))
    carried, has_row = inputs.work("bound", bound), inputs.tracer.emit("Mask", "has_row(at)")
    row, next_bound = arrive(inputs.tracer, plan, species, leg, carried, end, has_row)
    last = Writer(leaves([row, next_bound]), fuse=False)
    # This order holds the fewest values at once, which a GPU's registers need.
    _set_bound(last, "next_bound", next_bound, ["basis", "fallback"])
    last.prepare(inputs.tracer.early)
    _set_bound(last, "next_bound", next_bound, ["covariance", "covariance_valid", "time"])
    _store(last, row, [name for name in Row._fields if name not in MERGED])
    _set_bound(last, "next_bound", next_bound, ["merged"])
    _store(last, row, MERGED)
    return Stages(
        first.function(f"GP_INLINE void depart({ARGUMENTS})"),
        last.function(f"GP_INLINE void arrive({ARGUMENTS}, const Tile& end, const Tile& next_bound)"),
        len(leaves(bound)),
    )
