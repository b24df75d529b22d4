"""Writes traced symbols as C++ statements."""

from collections.abc import Callable, Iterable

from gpuprop.backends.codegen.trace import Branch, Symbol, text_of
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


class Writer:
    """`results` are all the values that will be asked for. With `fuse`, a sum takes a product unrounded."""

    def __init__(self, results: Iterable[Value], fuse: bool) -> None:
        self.lines: list[str] = []
        self._needed = {symbol.number for symbol in ancestry(results)}
        self._written: set[int] = set()
        self._fuse = fuse

    def texts(self, values: Iterable[Value], interleave: bool = False) -> list[str]:
        """Write what the values still need. Interleaving lets chains that are independent run side by side."""
        values = list(values)
        if interleave:
            self._write(sorted(ancestry(values, self._is_written), key=lambda symbol: symbol.depth))
        self._write(values)
        return list(map(text_of, values))

    def _is_written(self, symbol: Symbol) -> bool:
        return symbol.number in self._written

    def _write(self, values: list[Value]) -> None:
        stack = [value for value in reversed(values) if isinstance(value, Symbol)]
        while stack:
            symbol = stack[-1]
            if self._is_written(symbol):
                stack.pop()
            elif symbol.branch:
                self._write_branch(symbol.branch)
            elif missing := [each for each in symbol.inputs if not self._is_written(each)]:
                stack += reversed(missing)
            else:
                ctype = "Real" if symbol.ctype == "Product" and not self._fuse else symbol.ctype
                self.lines.append(f"const {ctype} {symbol.name} = {symbol.expression()};")
                self._written.add(symbol.number)

    def _write_branch(self, branch: Branch) -> None:
        results = [result for result in branch.results if result.number in self._needed]
        thens, defaults = ([result.operands[i] for result in results] for i in (1, 2))
        inside = ancestry(thens, lambda symbol: symbol.number < branch.first)
        used = [*thens, *(each for symbol in inside for each in symbol.inputs)]
        self._write([branch.flag, *defaults, *(x for x in used if isinstance(x, Symbol) and x.number < branch.first)])

        self.lines += [
            f"{r.ctype} {r.name} = {text_of(default)};" for r, default in zip(results, defaults, strict=True)
        ]
        outer_lines, outer_written = self.lines, set(self._written)
        self.lines = []
        self._write(thens)
        body = [*self.lines, *(f"{result.name} = {result.expression()};" for result in results)]
        self.lines = [*outer_lines, f"if (any({branch.flag.name})) {{", *(f"  {line}" for line in body), "}"]
        self._written = outer_written | {result.number for result in results}

    def function(self, signature: str) -> str:
        return "\n".join([f"{signature} {{", *(f"  {line}" for line in self.lines), "}", ""])
