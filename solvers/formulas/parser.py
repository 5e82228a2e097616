"""Text to expression trees. Nothing is ever executed."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from solvers.errors import PrefnetError, quote, suggest
from solvers.formulas.expression import FUNCTIONS, Expression, Operation, evaluate
from solvers.limits import NESTING

NAME = r"[^\W\d²³][^\W²³]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<quoted>`(?:[^`]|``)+`)|(?P<symbol>\*\*|<=|>=|==|=<|=>|\S)"
)
# What word processors and PDF files make of the plain symbols.
_SPELLINGS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys(("≤", "⩽", "≦", "=<"), "<="),
    **dict.fromkeys(("≥", "⩾", "≧", "=>"), ">="),
    "÷": "/",
    "**": "^",
    "==": "=",
}
_SUPERSCRIPTS = {"²": 2.0, "³": 3.0}
_CONSTANTS = {"pi": math.pi, "π": math.pi}  # unless a variable has that name
_LOGARITHMS = {"ln": 1.0, "log2": 1 / math.log(2), "log10": 1 / math.log(10)}  # multiples of log
_RELATIONS = ("<=", ">=", "=")


class Relation(NamedTuple):
    """`expression` = 0 if `is_equality`, and otherwise `expression` ≤ 0."""

    expression: Expression
    is_equality: bool


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def in_formula(name: str) -> str:
    """A variable's name as a formula must have it, whatever its characters."""
    return "`{}`".format(name.replace("`", "``"))


def parse_expression(text: str, variables: Mapping[str, int]) -> Expression:
    """Parse a formula. `variables` gives each name's index."""
    parser = _Parser(text, variables)
    expression = parser.sum()
    parser.expect_end()
    return expression


def parse_relations(text: str, variables: Mapping[str, int]) -> list[Relation]:
    """Parse a constraint. A chain such as `0 <= x <= 5` gives one relation a link."""
    parser = _Parser(text, variables)
    left = parser.sum()
    relations = []
    while (relation := parser.token.text) in _RELATIONS:
        parser.advance()
        right = parser.sum()
        sign = -1.0 if relation == ">=" else 1.0
        relations.append(Relation(Expression().add(left, sign).add(right, -sign), relation == "="))
        left = right
    parser.expect_end()
    if not relations:
        raise parser.error("a constraint needs <=, >= or =")
    return relations


class _Parser:
    def __init__(self, text: str, variables: Mapping[str, int]) -> None:
        self.text = text
        self.variables = variables
        self.matches = _TOKEN.finditer(text)
        self.depth = 0
        self.token = self.previous = _Token("end", "", 0)
        self.advance()

    def advance(self) -> _Token:
        self.previous = self.token
        match = next(self.matches, None)
        if match is None:
            self.token = _Token("end", "", len(self.text))
        else:
            text = _SPELLINGS.get(match[0], match[0])
            self.token = _Token(match.lastgroup or "", text, match.start())
        return self.previous

    def error(self, cause: str, token: _Token | None = None, hint: str = "") -> PrefnetError:
        position = (token or self.token).position
        excerpt = self.text[max(0, position - 25) : position + 25]
        return PrefnetError(
            f"{cause} at character {position + 1}, in {quote(excerpt)}. {hint}".strip()
        )

    def unexpected(self) -> PrefnetError:
        if self.token.kind == "end":
            return self.error("the expression ends too early")
        hints = {
            "<": "Write <=; strict inequalities are not supported.",
            ">": "Write >=; strict inequalities are not supported.",
            ",": "Write numbers with a decimal point and no thousands separator.",
        }
        hint = hints.get(self.token.text, "")
        if self.token.kind != "symbol" or self.token.text == "(":
            hint = "Is an operator such as * missing?"
        return self.error(f"unexpected {quote(self.token.text)}", hint=hint)

    def expect_end(self) -> None:
        if self.token.kind != "end":
            raise self.unexpected()

    def sum(self) -> Expression:
        start = self.token
        total = Expression().add(self.product())
        while self.token.text in ("+", "-"):
            sign = -1.0 if self.advance().text == "-" else 1.0
            total.add(self.product(), sign)
        weights = [total.constant, *total.linear.values(), *(w for w, _ in total.terms)]
        if not all(map(math.isfinite, weights)):
            raise self.error("a number is too large", start)
        return total

    def product(self) -> Expression:
        scale, factors, dividing = 1.0, [], False
        while True:
            start = self.token
            factor = self.signed()
            if not factor.is_constant:
                factor = self.apply("^", [factor, Expression(-1.0)], start) if dividing else factor
                factors.append(factor)
            elif dividing and factor.constant == 0:
                raise self.error("division by zero", start)
            else:
                scale = scale / factor.constant if dividing else scale * factor.constant
            if self.token.text in ("*", "/"):
                dividing = self.advance().text == "/"
            elif not self.product_is_implied():
                break
            elif dividing:
                raise self.error("an ambiguous product", hint="Write 1/(2*x) or (1/2)*x.")
        if not factors:
            return Expression(scale)
        if len(factors) == 2 and factors[0] == factors[1]:
            factors = [self.apply("^", [factors[0], Expression(2.0)], start)]
        combined = factors[0] if len(factors) == 1 else self.apply("*", factors, start)
        return Expression().add(combined, scale)

    def product_is_implied(self) -> bool:
        """True between the 2 and the x of `2x`, and in `2(x + y)`."""
        opens_factor = self.token.kind == "name" or self.token.text == "("
        return self.previous.kind == "number" and opens_factor

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > NESTING:
            raise self.error(f"nesting deeper than the limit of {NESTING} levels")
        if self.token.text in ("+", "-"):
            sign = -1.0 if self.advance().text == "-" else 1.0
            result = Expression().add(self.signed(), sign)
        else:
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> Expression:
        base = self.atom()
        symbol = self.token
        if symbol.text in _SUPERSCRIPTS:
            exponent = Expression(_SUPERSCRIPTS[self.advance().text])
        elif symbol.text == "^":
            self.advance()
            exponent = self.signed()
            if self.product_is_implied():
                raise self.error("an ambiguous product", hint="Write x^(2*y) or x^2*y.")
        else:
            return base
        if exponent == Expression(1.0):
            return base
        if exponent == Expression(0.0):
            return Expression(1.0)
        return self.apply("^", [base, exponent], symbol)

    def atom(self) -> Expression:
        token = self.token
        if token.kind == "number":
            return Expression(float(self.advance().text.replace("−", "-")))
        if token.text == "(":
            return self.bracketed(several=False)[0]
        if token.kind not in ("name", "quoted"):
            raise self.unexpected()
        self.advance()
        if token.kind == "quoted":
            token = token._replace(text=token.text[1:-1].replace("``", "`"))
        if token.text in _LOGARITHMS and self.token.text == "(":
            logarithm = self.apply("log", self.bracketed(several=False), token)
            return Expression().add(logarithm, _LOGARITHMS[token.text])
        if token.text in FUNCTIONS and self.token.text == "(":
            return self.apply(token.text, self.bracketed(token.text in ("min", "max")), token)
        if token.text in self.variables:
            return Expression(linear={self.variables[token.text]: 1.0})
        if token.text in _CONSTANTS:
            return Expression(_CONSTANTS[token.text])
        what = "function" if self.token.text == "(" else "name"
        known = [*FUNCTIONS, *_LOGARITHMS] if what == "function" else self.variables
        raise self.error(f"unknown {what} {quote(token.text)}", token, suggest(token.text, known))

    def bracketed(self, several: bool) -> list[Expression]:
        opening = self.advance()
        arguments = [self.sum()]
        while several and self.token.text == ",":
            self.advance()
            arguments.append(self.sum())
        if self.token.kind == "end":
            raise self.error("a bracket is never closed", opening)
        if self.token.text != ")":
            raise self.unexpected()
        self.advance()
        return arguments

    def apply(self, name: str, arguments: list[Expression], token: _Token) -> Expression:
        result = Expression(terms=[(1.0, Operation(name, tuple(arguments)))])
        if not all(argument.is_constant for argument in arguments):
            return result
        with np.errstate(all="ignore"):
            value = float(evaluate(result, np.zeros(1)))
        if not math.isfinite(value):
            raise self.error(f"{quote(name)} has no finite value", token)
        return Expression(value)
