"""Arithmetic on fields, such as `p_in - p_out`. It is parsed here and never given to Python to run."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.errors import excerpt, nearest

_MOST_CHARACTERS, _MOST_FIELDS, _MOST_NESTING = 1000, 32, 20
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>\w+(?:\.\w+|\[[0-9]+\])*)
      | (?P<quoted>"[^"]+"|'[^']+'|`[^`]+`|\{[^{}]+\})
      | (?P<mark>\*\*|[-+*/^(),])
    )""",
    re.VERBOSE,
)
_OF_ONE: dict[str, Callable[[Floats], Floats]] = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log}
_OF_MANY: dict[str, Callable[[Floats, Floats], Floats]] = {"min": np.minimum, "max": np.maximum}
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}

Instruction = tuple[str, float]  # what to do, and the constant or the index of the field that it takes


@dataclass(frozen=True)
class Formula:
    fields: tuple[str, ...]
    program: tuple[Instruction, ...]  # in postfix order

    @property
    def is_sum(self) -> bool:
        """Whether it only adds and subtracts fields, so that all of them are in the result's unit."""
        return all(action in ("field", "+", "-", "negate") for action, _ in self.program)

    def __str__(self) -> str:
        """The same for every spelling of one formula, and for any names of its fields."""
        return " ".join(
            f"x{number:g}" if action == "field" else repr(number) if action == "constant" else action
            for action, number in self.program
        )

    def __call__(self, values: Sequence[Floats]) -> Floats:
        """`values` has an array for each field. NaN where one of them is NaN, or where the result is no number."""
        stack: list[Floats] = []
        with np.errstate(all="ignore"):
            for action, number in self.program:
                if action == "field":
                    stack.append(values[int(number)])
                elif action == "constant":
                    stack.append(np.full(len(values[0]), number))
                elif action == "negate":
                    stack.append(-stack.pop())
                elif action in _OF_ONE:
                    stack.append(_OF_ONE[action](stack.pop()))
                else:
                    right = stack.pop()
                    stack.append((_OPERATORS.get(action) or _OF_MANY[action])(stack.pop(), right))
        return np.where(np.isfinite([*values, stack[0]]).all(axis=0), stack[0], np.nan)


def parse(text: str) -> Formula:
    """Raises ValueError with the cause."""
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"a formula has at most {_MOST_CHARACTERS:,} characters")
    parser = _Parser(text.replace("\u2212", "-").rstrip())
    parser.sum()
    if parser.tokens:
        raise parser.unexpected("an operator")
    if not 1 <= len(parser.fields) <= _MOST_FIELDS:
        raise ValueError(f"a formula needs between 1 and {_MOST_FIELDS} fields")
    return Formula(tuple(parser.fields), tuple(parser.program))


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self.fields: list[str] = []
        self.program: list[Instruction] = []
        self.tokens: list[tuple[str, str]] = []  # each one's kind and text
        self.depth = position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None or match.lastgroup is None:
                rest = excerpt(text[position:].strip(), 20)
                raise ValueError(f"'{rest}' is no arithmetic; put a field's name in double quotes if it has such marks")
            self.tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()

    def unexpected(self, wanted: str) -> ValueError:
        if not self.tokens:
            return ValueError(f"the formula ends where {wanted} should follow")
        kind, text = self.tokens[0]
        hint = "; put a name with spaces in double quotes" if kind == "name" else ""
        return ValueError(f"expected {wanted} before '{excerpt(text)}'{hint}")

    def accept(self, *marks: str) -> str | None:
        if self.tokens and self.tokens[0][0] == "mark" and self.tokens[0][1] in marks:
            return self.tokens.pop(0)[1]
        return None

    def sum(self) -> None:
        self.product()
        while mark := self.accept("+", "-"):
            self.product()
            self.program.append((mark, 0))

    def product(self) -> None:
        self.power()
        while mark := self.accept("*", "/"):
            self.power()
            self.program.append((mark, 0))

    def power(self) -> None:
        """With its sign: -a^2 is -(a^2)."""
        self.depth += 1
        if self.depth > _MOST_NESTING:
            raise ValueError(f"the formula is nested more than {_MOST_NESTING} deep")
        if sign := self.accept("+", "-"):
            self.power()
            if sign == "-":
                self.program.append(("negate", 0))
        else:
            self.operand()
            if self.accept("^", "**"):
                self.power()
                self.program.append(("^", 0))
        self.depth -= 1

    def operand(self) -> None:
        if self.accept("("):
            self.sum()
            self.close()
            return
        if not self.tokens or self.tokens[0][0] == "mark":
            raise self.unexpected("a field or a number")
        kind, text = self.tokens.pop(0)
        if kind == "number":
            if not math.isfinite(float(text)):
                raise ValueError(f"{excerpt(text)} is too large")
            self.program.append(("constant", float(text)))
        elif kind == "name" and self.accept("("):
            self.call(text)
        else:
            name = text[1:-1] if kind == "quoted" else text
            if name not in self.fields:
                self.fields.append(name)
            self.program.append(("field", self.fields.index(name)))

    def call(self, function: str) -> None:
        if function not in _OF_ONE and function not in _OF_MANY:
            raise ValueError(f"'{excerpt(function)}' is no known function. {nearest(function, [*_OF_ONE, *_OF_MANY])}")
        self.sum()
        if function in _OF_ONE:
            self.program.append((function, 0))
        while function in _OF_MANY and self.accept(","):
            self.sum()
            self.program.append((function, 0))
        self.close()

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected("')'")
