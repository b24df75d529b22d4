"""Writes traced symbols as C++ statements."""

from collections.abc import Callable, Iterable, Mapping

from gpuprop.backends.codegen.trace import Branch, Loop, Symbol, text_of
from gpuprop.basics.algebra import Value


def ancestry(values: Iterable[Value], is_known: Callable[[Symbol], bool] = lambda _: False) -> list[Symbol]:
    """The symbols that the values need, each after its inputs and just before its first use."""
    order: dict[int, Symbol] = {}
    stack = [(value, False) for value in reversed(list(values)) if isinstance(value, Symbol)]
    while stack:
        symbol, ready = stack.pop()
        if ready:
            order.setdefault(symbol.number, symbol)
        elif symbol.number not in order and not is_known(symbol):
            stack += [(symbol, True), *((each, False) for each in reversed(symbol.inputs))]
    return list(order.values())


def cheapest_first(values: Mapping[str, Value]) -> list[str]:
    """The keys, each time that whose value needs the fewest new symbols, so that shared work is used up soon."""
    needs: dict[int, int] = {}  # a bit for each symbol
    for symbol in ancestry(values.values()):
        needs[symbol.number] = 1 << symbol.number
        for each in symbol.inputs:
            needs[symbol.number] |= needs[each.number]
    left = {key: needs[value.number] if isinstance(value, Symbol) else 0 for key, value in values.items()}
    order: list[str] = []
    while left:
        order.append(min(left, key=lambda key: left[key].bit_count()))
        known = left.pop(order[-1])
        left = {key: bits & ~known for key, bits in left.items()}
    return order


def _outside_branches(values: Iterable[Value]) -> set[int]:
    """The numbers of the symbols that the values need even if no branch is taken."""
    found, stack = set(), list(values)
    while stack:
        if isinstance(symbol := stack.pop(), Symbol) and symbol.number not in found:
            found.add(symbol.number)
            stack += symbol.operands[::2] if isinstance(symbol.block, Branch) else symbol.operands
    return found


class Writer:
    """`results` are all the values that will be asked for. With `fuse`, a sum takes a product unrounded."""

    def __init__(self, results: Iterable[Value], fuse: bool) -> None:
        self.lines: list[str] = []
        results = list(results)
        self._needed = {symbol.number for symbol in ancestry(results)}
        self._always_needed = _outside_branches(results)
        self._written: set[int] = set()
        self._ctypes = {"Product": "Product" if fuse else "Real", "Fusible": "Product"}

    def texts(self, values: Iterable[Value], interleave: bool = False) -> list[str]:
        """Write what the values still need. Interleaving lets chains that are independent run side by side."""
        values = list(values)
        if interleave:
            self._write(sorted(ancestry(values, self._is_written), key=lambda symbol: symbol.depth))
        self._write(values)
        return list(map(text_of, values))

    def prepare(self, values: Iterable[Value]) -> None:
        """Write those of the values that a result needs."""
        self._write([value for value in values if isinstance(value, Symbol) and value.number in self._needed])

    def _is_written(self, symbol: Symbol) -> bool:
        return symbol.number in self._written

    def _write(self, values: list[Value]) -> None:
        stack = [value for value in reversed(values) if isinstance(value, Symbol)]
        while stack:
            symbol = stack[-1]
            if self._is_written(symbol):
                stack.pop()
            elif isinstance(symbol.block, Branch):
                self._write_branch(symbol.block)
            elif isinstance(symbol.block, Loop):
                self._write_loop(symbol.block)
            elif missing := [each for each in symbol.inputs if not self._is_written(each)]:
                stack += reversed(missing)
            else:
                ctype = self._ctypes.get(symbol.ctype, symbol.ctype)
                # Not const, or GCC would keep each Product in memory.
                self.lines.append(f"{ctype} {symbol.name} = {symbol.expression()};")
                self._written.add(symbol.number)

    def _write_outside(self, values: list[Value], is_outside: Callable[[Symbol], bool]) -> None:
        """Write what the values of a block need from outside it."""
        inside = ancestry(values, is_outside)
        used = [*values, *(each for symbol in inside for each in symbol.inputs)]
        self._write([value for value in used if isinstance(value, Symbol) and is_outside(value)])

    def _write_block(
        self, head: str, values: list[Value], closing: list[str], results: list[Symbol], running: Value = None
    ) -> None:
        outer_lines, outer_written = self.lines, set(self._written)
        self.lines = []
        if isinstance(running, Symbol):
            self._write([running])
            self.lines.append(f"if (!any({running.name})) break;")
        self._write(values)
        self.lines = [*outer_lines, f"{head} {{", *(f"  {line}" for line in (*self.lines, *closing)), "}"]
        self._written = outer_written | {result.number for result in results}

    def _write_branch(self, branch: Branch) -> None:
        results = [result for result in branch.results if result.number in self._needed]
        thens, defaults = ([result.operands[i] for result in results] for i in (1, 2))
        self._write([branch.flag, *defaults])
        # What only branches need is left to each of them, but for the results of other blocks.
        self._write_outside(
            thens, lambda s: s.number < branch.first and (s.number in self._always_needed or bool(s.block))
        )
        self.lines += [f"{r.ctype} {r.name} = {text_of(value)};" for r, value in zip(results, defaults, strict=True)]
        closing = [f"{result.name} = {result.expression()};" for result in results]
        self._write_block(f"if (any({branch.flag.name}))", thens, closing, results)

    def _write_loop(self, loop: Loop) -> None:
        self._write(loop.starts)
        self._write_outside([*loop.updates, loop.times], lambda symbol: symbol.number < loop.first)
        names = [variable.pattern for variable in loop.variables]
        self.lines += [f"Real {name} = {text_of(value)};" for name, value in zip(names, loop.starts, strict=True)]
        closing = [f"{name} = {text_of(value)};" for name, value in zip(names, loop.updates, strict=True)]
        head = f"GP_ROLLED for (int i = 0; i < {loop.times}; ++i)" if isinstance(loop.times, int) else "for (;;)"
        self._write_block(head, loop.updates, closing, loop.results, loop.times)
        self.lines += [f"const Real {result.name} = {result.pattern};" for result in loop.results]

    def function(self, signature: str) -> str:
        return "\n".join([f"{signature} {{", *(f"  {line}" for line in self.lines), "}", ""])
