"""The little of Tcl that a card's numbers need: `set`, `$name`, and arithmetic in `[expr ...]`. Nothing is run."""

import re
from typing import NamedTuple

from gpuprop.errors import InputError

NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
TOKEN = re.compile(rf"{NUMBER.pattern}|\S", re.ASCII)
VARIABLE = re.compile(r"\$(?:\{(?:::)?(\w+)\}|(?:::)?(\w+))")
INNERMOST_COMMAND = re.compile(r"\[([^\[\]]*)\]")
ASSIGNMENT = re.compile(r"set\s+(\w+)\s+(.*)")
ANY_CHANGE = re.compile(r"\b(?:set|incr|unset)\s+(?:::)?(\w+)")
LONGEST = 1000  # characters in a line with substitutions, which also bounds the depth of its brackets
LARGEST_INTEGER = 2**63


def _factor(tokens: list[str]) -> float:
    token = tokens.pop()
    if token in ("+", "-"):
        return _factor(tokens) * (-1 if token == "-" else 1)
    if token == "(":
        value = _sum(tokens)
        if tokens.pop() != ")":
            raise ValueError
        return value
    if not NUMBER.fullmatch(token) or re.fullmatch(r"0\d+", token):  # Tcl takes the second as octal
        raise ValueError
    return int(token) if token.isdigit() else float(token)


def _product(tokens: list[str]) -> float:
    value = _factor(tokens)
    while tokens and tokens[-1] in ("*", "/"):
        sign, other = tokens.pop(), _factor(tokens)
        if sign == "*":
            value *= other
        else:  # Tcl rounds the quotient of two integers down
            value = value // other if isinstance(value, int) and isinstance(other, int) else value / other
    return value


def _sum(tokens: list[str]) -> float:
    value = _product(tokens)
    while tokens and tokens[-1] in ("+", "-"):
        value = value + _product(tokens) if tokens.pop() == "+" else value - _product(tokens)
    return value


def _unquoted(word: str) -> str:
    return word[1:-1].strip() if word[:1] + word[-1:] in ("{}", '""') else word


def _result(command: str) -> str:
    """What a command in brackets gives, once its variables are replaced."""
    if expression := re.fullmatch(r"\s*expr\s(.*)", command):
        tokens = TOKEN.findall(_unquoted(expression[1].strip()))[::-1]  # reversed, so that pop() gives the next
        try:
            value = _sum(tokens)
            if not tokens and abs(value) < LARGEST_INTEGER:
                return repr(value)
        except (ValueError, IndexError, ArithmeticError, RecursionError):
            pass
    raise InputError(f"[{command[:60]}] is not an expr of numbers, + - * / and parentheses with a finite value")


class Scope(NamedTuple):
    is_module: bool
    values: dict[str, str | None]  # None for what is no number, or cannot be known without running the card


class Variables:
    """The numbers that a card has set so far, at its top level and in the blocks that are still open."""

    def __init__(self) -> None:
        self._scopes = [Scope(True, {})]

    def _value(self, variable: re.Match[str]) -> str:
        name = variable[1] or variable[2]
        scopes = self._scopes[:1] if "::" in variable[0] else self._scopes[::-1]
        value = next((scope.values[name] for scope in scopes if name in scope.values), None)
        if value is None:
            raise InputError(f"no plain set before it gives ${name} a number")
        return value

    def substituted(self, text: str) -> str:
        if len(text) > LONGEST and ("$" in text or "[" in text):
            raise InputError(f"it is longer than the limit of {LONGEST:,} characters")
        text, count = VARIABLE.sub(self._value, text), 1
        while count:
            text, count = INNERMOST_COMMAND.subn(lambda command: _result(command[1]), text)
        return text

    def _number(self, word: str) -> str | None:
        try:
            value = self.substituted(_unquoted(word))
        except InputError:
            return None
        return value if len(value) < 50 and NUMBER.fullmatch(value.lstrip("+-")) else None

    def read_line(self, line: str) -> None:
        """Records the assignments in the card's next line, whose comment has been removed."""
        for command in map(str.strip, line.split(";")):
            assignment = ASSIGNMENT.fullmatch(command)
            if assignment and (number := self._number(assignment[2])):
                self._scopes[-1].values[assignment[1]] = number
                continue
            for piece in re.split(r"([{}])", command):
                if piece == "{":
                    self._scopes.append(Scope(command.startswith("module"), {}))
                elif piece == "}" and len(self._scopes) > 1:
                    closed = self._scopes.pop()
                    if not closed.is_module:  # an `if` or a loop may or may not have run
                        self._scopes[-1].values.update(dict.fromkeys(closed.values))
                else:
                    self._scopes[-1].values.update(dict.fromkeys(ANY_CHANGE.findall(piece)))
