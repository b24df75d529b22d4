"""Evaluates GDML's arithmetic. No expression is ever run as Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping

from gpuprop.errors import InputError
from gpuprop.io.detectors.gdml.units import UNITS

LONGEST = 10_000  # characters
DEEPEST = 100
BUILT_IN = UNITS | {"pi": math.pi, "twopi": math.tau, "halfpi": math.pi / 2, "e": math.e, "gamma": 0.5772156649015329}
FUNCTIONS: dict[tuple[str, int], Callable[..., float]] = {  # by name and number of arguments
    (name, 1): getattr(math, name)
    for name in ["sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10"]
}
FUNCTIONS |= {("abs", 1): abs, ("min", 2): min, ("max", 2): max, ("pow", 2): math.pow, ("atan2", 2): math.atan2}
# With their precedence. All of them group from the left, as in CLHEP.
OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "||": (1, lambda left, right: bool(left or right)),
    "&&": (2, lambda left, right: bool(left and right)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (4, operator.lt),
    "<=": (4, operator.le),
    ">": (4, operator.gt),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "^": (7, math.pow),
    "**": (7, math.pow),
}
POWER = OPERATORS["^"][0]
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
SIGNED_NUMBER = re.compile(rf"\s*[-+]?{NUMBER}\s*")
TOKEN = re.compile(rf"{NUMBER}|\w+|\*\*|\|\||&&|[=!<>]=|\S")
INDICES = re.compile(r"\[([^\[\]]*)\]")


def evaluate(text: str, names: Mapping[str, float]) -> float:
    if len(text) > LONGEST:
        raise InputError(f"an expression is longer than the limit of {LONGEST:,} characters")
    try:
        value = float(text) if SIGNED_NUMBER.fullmatch(text) else _Parser(with_indices(text, names), names).whole()
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"cannot evaluate '{text[:80]}': {error}") from None
    if not math.isfinite(value):
        raise InputError(f"'{text[:80]}' is not finite")
    return value


def whole_number(text: str, names: Mapping[str, float]) -> int:
    value = evaluate(text, names)
    if abs(value - round(value)) > 1e-9:
        raise InputError(f"'{text[:80]}' must be a whole number, not {value:g}")
    return round(value)


def with_indices(text: str, names: Mapping[str, float]) -> str:
    """Writes m[2,3] as m_1_2, which is how Geant4 names the entries of a matrix and what a loop defines."""

    def suffix(match: re.Match[str]) -> str:
        return "".join(f"_{whole_number(index, names) - 1}" for index in match[1].split(","))

    for _ in range(DEEPEST):
        text, found = INDICES.subn(suffix, text)
        if not found:
            break
    return text


class _Parser:
    def __init__(self, text: str, names: Mapping[str, float]) -> None:
        self.tokens, self.names = ["", *reversed(TOKEN.findall(text))], names  # the next is last, and "" is the end

    def whole(self) -> float:
        value = self.expression(0, 0)
        self.expect("")
        return value

    def expect(self, token: str) -> None:
        if (found := self.tokens.pop()) != token:
            raise ValueError(f"'{found}' is out of place" if found else f"'{token}' is missing")

    def expression(self, weakest: int, depth: int) -> float:
        if depth > DEEPEST:
            raise ValueError(f"it is nested over {DEEPEST} deep")
        value = self.operand(depth + 1)
        while self.tokens[-1] in OPERATORS and OPERATORS[self.tokens[-1]][0] >= weakest:
            precedence, apply = OPERATORS[self.tokens.pop()]
            value = float(apply(value, self.expression(precedence + 1, depth + 1)))
        return value

    def operand(self, depth: int) -> float:
        token = self.tokens.pop()
        if token in ("+", "-"):
            return self.expression(POWER, depth) * (-1 if token == "-" else 1)
        if token == "(":
            value = self.expression(0, depth)
            self.expect(")")
            return value
        if SIGNED_NUMBER.fullmatch(token):
            return float(token)
        if not token.isidentifier():
            raise ValueError(f"'{token}' is out of place" if token else "it ends too early")
        if self.tokens[-1] == "(":
            return self.call(token, depth)
        if (known := self.names.get(token, BUILT_IN.get(token))) is None:
            raise ValueError(f"'{token}' is not defined")
        return known

    def call(self, name: str, depth: int) -> float:
        self.expect("(")
        arguments = [self.expression(0, depth)]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            arguments.append(self.expression(0, depth))
        self.expect(")")
        if (name, len(arguments)) not in FUNCTIONS:
            raise ValueError(f"there is no function '{name}' of {len(arguments)} arguments")
        return FUNCTIONS[name, len(arguments)](*arguments)
