"""Runs a formula on symbols, which write down each operation instead of doing it.

So the formulae exist once, in Python, and still cost no pass over memory for each intermediate array.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from gpuprop.basics.algebra import ZERO, Flag, Value
from gpuprop.basics.records import Record, leaves, mapped, refilled


def _operator(text: str, ctype: str = "Real", reflected: bool = False) -> Callable[["Symbol", Value], Any]:
    def method(self: "Symbol", other: Value) -> Any:
        if not isinstance(other, Symbol | float | int):
            return NotImplemented
        if text == "*" and isinstance(other, float) and other == 1.0:
            return self
        return self.tracer.emit(ctype, f"{{}} {text} {{}}", *((other, self) if reflected else (self, other)))

    return method


@dataclasses.dataclass(eq=False)
class Branch:
    """Symbols from the number `first` on are computed only if the flag is set for some track."""

    flag: "Symbol"
    first: int
    results: list["Symbol"] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(eq=False)
class Loop:
    """Symbols from the number `first` on are computed again and again, each time from the last time's `variables`."""

    times: "int | Symbol"  # a count, or a flag that some track must have set
    first: int
    variables: list["Symbol"]
    starts: list[Value]
    updates: list[Value]
    results: list["Symbol"] = dataclasses.field(default_factory=list)


class Symbol:
    """A value that is known only as an expression of others."""

    def __init__(self, tracer: "Tracer", ctype: str, pattern: str, operands: tuple[Value, ...]) -> None:
        self.tracer, self.ctype, self.pattern, self.operands = tracer, ctype, pattern, operands
        self.number = len(tracer.symbols)
        self.name = f"v{self.number}"
        self.inputs = [operand for operand in operands if isinstance(operand, Symbol)]
        self.depth: int = 1 + max((symbol.depth for symbol in self.inputs), default=0)
        self.block: Branch | Loop | None = None  # whose result it is

    __add__, __sub__, __truediv__ = (_operator(text) for text in "+-/")
    __radd__, __rsub__, __rtruediv__ = (_operator(text, reflected=True) for text in "+-/")
    __mul__, __rmul__ = _operator("*", "Product"), _operator("*", "Product", reflected=True)
    __lt__, __le__, __gt__, __ge__ = (_operator(text, "Mask") for text in ("<", "<=", ">", ">="))
    __eq__, __ne__, __and__, __or__ = (_operator(text, "Mask") for text in ("==", "!=", "&", "|"))

    def __neg__(self) -> "Symbol":
        return self.tracer.emit("Real", "-{}", self)

    def __invert__(self) -> "Symbol":
        return self.tracer.emit("Mask", "~{}", self)

    def __abs__(self) -> "Symbol":
        return self.tracer.emit("Real", "abs({})", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a track's values; use xp.where or branch")

    @property
    def fusible(self) -> "Symbol":
        """This product, which a sum may take unrounded even where a Writer rounds the others."""
        return (
            self.tracer.emit("Fusible", self.pattern, *self.operands, key="fusible ")
            if self.ctype == "Product"
            else self
        )

    def expression(self) -> str:
        return self.pattern.format(*map(text_of, self.operands))


def text_of(value: Value) -> str:
    if isinstance(value, Symbol):
        return value.name
    if isinstance(value, bool):
        return f"Mask({str(value).lower()})"
    number = 0.0 if value is ZERO else float(value)
    return "not_a_number()" if math.isnan(number) else f"Real({number!r})"


def _function(name: str) -> Callable[..., Symbol]:
    def method(self: "Tracer", *operands: Value) -> Symbol:
        return self.emit("Real", f"{name}({', '.join(['{}'] * len(operands))})", *operands)

    return method


def _select_type(value: Value) -> str:
    return "Mask" if isinstance(value, bool) or getattr(value, "ctype", "") == "Mask" else "Real"


class Tracer:
    """Stands where NumPy would, as a formula's `xp`."""

    def __init__(self, cones: bool = False) -> None:
        self.cones = cones  # whether formulae include their terms for cones
        self.symbols: dict[str, Symbol] = {}  # by expression, so that none is computed twice
        self.early: list[Value] = []  # from records.compute_early

    def emit(self, ctype: str, pattern: str, *operands: Value, key: str = "") -> Symbol:
        key += pattern.format(*map(text_of, operands))
        if key not in self.symbols:
            self.symbols[key] = Symbol(self, ctype, pattern, operands)
        return self.symbols[key]

    sqrt, log, exp, arctan2, floor = map(_function, ("sqrt", "log", "exp", "atan2", "floor"))
    minimum, maximum, sin, cos = map(_function, ("min", "max", "sin", "cos"))

    def call(self, function: str, count: int, *operands: Value) -> list[Symbol]:
        """A hand-written function of the kernels that returns so many Words."""
        words = self.emit("auto", f"{function}({', '.join(['{}'] * len(operands))})", *operands)
        return [self.emit("Real", f"{{}}.at[{i}]", words) for i in range(count)]

    def where(self, flag: Flag, a: Value, b: Value, key: str = "") -> Symbol:
        return self.emit(_select_type(a), "select({}, {}, {})", flag, a, b, key=key)

    def branch(self, flag: Symbol, then: Callable[[], Record], otherwise: Record) -> Record:
        block = Branch(flag, len(self.symbols))

        def merge(a: Value, b: Value) -> Value:
            if a is b or (isinstance(a, float) and isinstance(b, float) and a == b):
                return a
            result = self.where(flag, a, b, key=f"from {block.first}: ")
            if result.block is None:
                result.block = block
                block.results.append(result)
            return result

        return mapped(merge, then(), otherwise)

    def repeated(
        self, times: int | Callable[[Record], Flag], step: Callable[[Record], Record], first: Record
    ) -> Record:
        number, starts = len(self.symbols), leaves(first)
        variables = [self.emit("Real", f"loop{number}_{i}") for i in range(len(starts))]
        now = refilled(first, variables)
        loop = Loop(times if isinstance(times, int) else times(now), number, variables, starts, leaves(step(now)))
        for variable in variables:
            result = self.emit("Real", variable.pattern, *starts, *loop.updates, loop.times, key="after ")
            result.block = loop
            loop.results.append(result)
        return refilled(first, loop.results)
