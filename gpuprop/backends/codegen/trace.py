"""Turns a formula written in Python into one fused C++ loop.

The formula is run once on symbols, which write down each operation instead of doing it. So the frames exist
once, in Python, and still cost no pass over memory for each intermediate array.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gpuprop.backends.codegen.layout import Rows
from gpuprop.backends.program import Formula
from gpuprop.basics.algebra import ZERO, Value
from gpuprop.formulae.plan import Plan

CTYPES = {"float64": "double", "int32": "int", "uint8": "unsigned char"}


def _operator(text: str, ctype: str = "Real", reflected: bool = False) -> Callable[["Symbol", Value], Any]:
    def method(self: "Symbol", other: Value) -> Any:
        if not isinstance(other, Symbol | float | int):
            return NotImplemented
        if text == "*" and isinstance(other, float) and other == 1.0:
            return self
        return self.tracer.emit(ctype, f"{{}} {text} {{}}", *((other, self) if reflected else (self, other)))

    return method


class Symbol:
    """A value that is known only as an expression of others."""

    def __init__(self, tracer: "Tracer", ctype: str, pattern: str, operands: tuple[Value, ...]) -> None:
        self.tracer, self.ctype, self.pattern, self.operands = tracer, ctype, pattern, operands
        self.name = f"v{len(tracer.symbols)}"

    __add__, __sub__, __mul__, __truediv__ = (_operator(text) for text in "+-*/")
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operator(text, reflected=True) for text in "+-*/")
    __lt__, __le__, __gt__, __ge__ = (_operator(text, "Mask") for text in ("<", "<=", ">", ">="))
    __eq__, __ne__, __and__, __or__ = (_operator(text, "Mask") for text in ("==", "!=", "&", "|"))

    def __neg__(self) -> "Symbol":
        return self.tracer.emit("Real", "-{}", self)

    def __invert__(self) -> "Symbol":
        return self.tracer.emit("Mask", "~{}", self)

    def __abs__(self) -> "Symbol":
        return self.tracer.emit("Real", "abs({})", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a track's values; use xp.where")


def _text(value: Value) -> str:
    if isinstance(value, Symbol):
        return value.name
    number = 0.0 if value is ZERO else float(value)
    return "not_a_number()" if math.isnan(number) else f"Real({number!r})"


def _function(name: str) -> Callable[..., Symbol]:
    def method(self: "Tracer", *operands: Value) -> Symbol:
        return self.emit("Real", f"{name}({', '.join(['{}'] * len(operands))})", *operands)

    return method


class Tracer:
    """Stands where NumPy would, as a formula's `xp`."""

    def __init__(self) -> None:
        self.symbols: dict[str, Symbol] = {}  # by expression, so that none is computed twice

    def emit(self, ctype: str, pattern: str, *operands: Value) -> Symbol:
        expression = pattern.format(*map(_text, operands))
        if expression not in self.symbols:
            self.symbols[expression] = Symbol(self, ctype, pattern, operands)
        return self.symbols[expression]

    where, sqrt, log, exp, arctan2 = map(_function, ("select", "sqrt", "log", "exp", "atan2"))
    minimum, maximum, sin, cos = map(_function, ("min", "max", "sin", "cos"))


@dataclasses.dataclass
class Traced:
    """A formula's C++. Its arguments are the count, each input's address and stride, the work arrays, the outputs."""

    body: str
    inputs: list[str]
    work: list[str]
    outputs: list[str]

    @property
    def argument_count(self) -> int:
        """After the count."""
        return 2 * len(self.inputs) + len(self.work) + len(self.outputs)


class _Reads(Mapping[str, list[Value]]):
    def __init__(self, tracer: Tracer, widths: Mapping[str, int], work: Mapping[str, Rows]) -> None:
        self._tracer, self._widths, self._work = tracer, widths, work
        self.origin: dict[str, str] = {}  # the array that each symbol is read from

    def __getitem__(self, name: str) -> list[Value]:
        array, _, row = name.partition(".")
        if row:
            rows = self._work[array]
            texts = [f"{array}.get({rows.first[row] + i})" for i in range(rows.widths[row])]
        else:
            texts = [f"in_{name}[{i}]" for i in range(self._widths[name])]
        symbols = [self._tracer.emit("Real", text) for text in texts]
        self.origin |= {symbol.name: array for symbol in symbols}
        return list(symbols)

    def __iter__(self) -> Iterator[str]:
        return iter(self._widths)

    def __len__(self) -> int:
        return len(self._widths)


def trace(formula: Formula, plan: Plan, widths: Mapping[str, int], work: Mapping[str, Rows]) -> Traced:
    reads = _Reads(Tracer(), widths, work)
    results = formula(reads._tracer, plan, reads)
    traced = Traced("", [], [], [])
    lines: list[str] = []
    written: set[str] = set()

    def use(array: str) -> None:
        if array in work and array not in traced.work:
            traced.work.append(array)
            lines.append(f"const Tiled<{work[array].height}> {array}({array}_data, batch.first);")
        elif array not in work and array not in traced.inputs:
            traced.inputs.append(array)
            lines.append(f"Real in_{array}[{widths[array]}];")
            lines.append(f"batch.load({array}_data, {array}_stride, in_{array});")

    def write(value: Value) -> str:
        """Write a value's statement just before its first use, which keeps few of them live."""
        if isinstance(value, Symbol) and value.name not in written:
            operands = [write(operand) for operand in value.operands]
            if value.name in reads.origin:
                use(reads.origin[value.name])
            written.add(value.name)
            lines.append(f"const {value.ctype} {value.name} = {value.pattern.format(*operands)};")
        return _text(value)

    for name, values in results.items():
        array, _, row = name.partition(".")
        texts = [write(value) for value in values]
        if row:
            use(array)
            lines += [f"{array}.set({work[array].first[row] + i}, {text});" for i, text in enumerate(texts)]
        else:
            traced.outputs.append(name)
            lines.append(f"const Real out_{name}[] = {{{', '.join(texts)}}};")
            lines.append(f"batch.store({name}_out, out_{name});")

    types = {name: CTYPES[np.dtype(dtype).name] for name, (_, dtype) in plan.outputs().items()}
    arguments = [
        *(f"const double* {name}_data, long long {name}_stride" for name in traced.inputs),
        *(f"double* {name}_data" for name in traced.work),
        *(f"{types[name]}* {name}_out" for name in traced.outputs),
    ]
    widest = max([*(widths[name] for name in traced.inputs), *(len(results[name]) for name in traced.outputs)])
    statements = "".join(f"    {line}\n" for line in lines)
    traced.body = f"GP_FORMULA({', '.join(arguments)}) {{\n  GP_EACH_BATCH({widest}) {{\n{statements}  }}\n}}\n"
    return traced
