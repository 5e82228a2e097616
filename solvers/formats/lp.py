"""The multi-objective LP format of Gurobi and CPLEX.

HiGHS's LP reader takes neither the objectives' headers nor names such as x[0], and gives no line
for an error, so this one is our own.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.errors import PrefnetError, quote
from solvers.formats.linear_model import LinearModel
from solvers.formats.lines import (
    NUMBER,
    coefficient,
    cut_short,
    limit,
    numbered_lines,
    on_line,
    unsupported,
)
from solvers.formats.lp_names import names_with_signs
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region, matrix_from_rows

_HEADINGS = {
    "objectives": r"(?:max|min)(?:imi[sz]e|imum)?(?:\s+multi-?\s?objectives?)?",
    "constraints": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints|user\s+cuts",
    "general constraints": r"gen(?:eral)?\s+constr(?:aints?|s)?|gencons|g\.c\.",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semi-continuous variables": r"semi-continuous|semis?",
    "SOS sets": r"sos",
    "piecewise-linear objectives": r"pwlobj",
    "end": r"end",
}
_ANY_HEADING = "|".join(f"({pattern})" for pattern in _HEADINGS.values())
_HEADING = re.compile(rf"\s*(?:{_ANY_HEADING})(?!\S)(?!\s*[:<>=])", re.IGNORECASE)
_TOKEN = re.compile(
    r"(?P<label>(?<!\S)[^\s:<>=≤≥]{1,255}|[^\s:+\-<>=]{1,255})\s*:"
    rf"|(?P<number>{NUMBER})|(?P<arrow>->)|(?P<relation><=?|>=?|=[<>=]?|[≤≥])|(?P<sign>[-+])"
    r"|(?P<name>[^\s:+\-<>=≤≥*^\[\].](?:\[[^\s\[\]]*\]|\([^\s()]*\)|[^\s:+\-<>=≤≥*^])*)"
    r"|(?P<other>\S)"
)
_WORD = re.compile(r"[^\s:<>=≤≥]+")
# As in DOcplex's "x- Rgrow". It cannot end a name, or two terms would have no sign between them.
_TRAILING_SIGN = re.compile(r"(?<=\S)([-+])(?=\s+[^\s:+\-<>=≤≥])")
_SETTINGS = ("priority", "weight", "abstol", "reltol")


class _LpToken(NamedTuple):
    kind: str
    text: str
    line: int


def read_lp(text: str) -> LinearModel:
    model = _LpModel()
    sections = _sections(text)
    every_line = [
        (number, line, section not in ("objectives", "constraints"))
        for section, _, lines in sections
        for number, line in lines
    ]
    names = names_with_signs(every_line)
    for section, heading, lines in sections:
        stream = _Stream([token for line in lines for token in _tokens(*line, names)])
        while stream.peek().kind != "end":
            try:
                model.read(section, heading, stream)
            except PrefnetError:
                with on_line(stream.peek().line):
                    raise
    return model.built()


def _sections(text: str) -> list[tuple[str, str, list[tuple[int, str]]]]:
    """Each section's kind, heading and numbered lines."""
    sections: list[tuple[str, str, list[tuple[int, str]]]] = []
    for number, whole_line in numbered_lines(text):
        line = whole_line.partition("\\")[0]
        heading = _HEADING.match(line)
        # An indented line with more on it is data, even if its first name is a keyword.
        if heading and not (sections and line[0].isspace() and line[heading.end() :].strip()):
            section = list(_HEADINGS)[(heading.lastindex or 1) - 1]
            if section == "end":
                return sections
            sections.append((section, heading[0].strip().lower(), []))
            line = line[heading.end() :]
        if line.strip() and not sections:
            raise PrefnetError(
                f'line {number}: expected "Maximize multi-objectives" or "Minimize".'
            )
        if line.strip():
            if sections[-1][0] in ("objectives", "constraints"):
                line = _TRAILING_SIGN.sub(r" \1", line)
            sections[-1][2].append((number, line))
    raise cut_short("End")


def _tokens(number: int, line: str, names_with_signs: set[str]) -> Iterator[_LpToken]:
    position = 0
    while match := _TOKEN.search(line, position):
        kind = match.lastgroup or ""
        word = _WORD.match(line, match.start()) if names_with_signs and kind == "name" else None
        if word and word[0] in names_with_signs:
            yield _LpToken(kind, word[0], number)
            position = word.end()
        else:
            yield _LpToken(kind, match[kind], number)
            position = match.end()


class _Stream:
    def __init__(self, tokens: list[_LpToken]) -> None:
        self.tokens, self.position = tokens, 0

    def peek(self, ahead: int = 0) -> _LpToken:
        if self.position + ahead < len(self.tokens):
            return self.tokens[self.position + ahead]
        return _LpToken("end", "", self.tokens[-1].line if self.tokens else 0)

    def accept(self, kind: str) -> str | None:
        token = self.peek()
        self.position += token.kind == kind
        return token.text if token.kind == kind else None

    def expect(self, kind: str) -> str:
        token = self.peek()
        if token.text in ("[", "^", "*"):
            raise unsupported("quadratic terms")
        if token.kind == "arrow":
            raise unsupported("indicator constraints")
        if (text := self.accept(kind)) is None:
            found = quote(token.text) if token.text else "the end of the section"
            raise PrefnetError(f"expected a {kind}, not {found}.")
        return text

    def sign(self) -> float:
        sign = 1.0
        while text := self.accept("sign"):
            sign *= -1 if text == "-" else 1
        return sign

    def is_at_limit(self, ahead: int = 0) -> bool:
        token = self.peek(ahead)
        return token.kind == "number" or token.text.lower() in ("inf", "infinity")

    def limit(self) -> float:
        sign = self.sign()
        is_spelled = self.is_at_limit() and self.peek().kind == "name"
        return sign * limit(self.expect("name" if is_spelled else "number"))

    def leading_limit(self) -> tuple[str, float] | None:
        """The "2 <=" of "2 <= x", as the relation and limit that x is subject to."""
        signs = int(self.peek().kind == "sign")
        if not self.is_at_limit(signs) or self.peek(signs + 1).kind != "relation":
            return None
        value = self.limit()
        return {"<": ">", ">": "<", "=": "="}[self.relation()], value

    def relation(self) -> str:
        text = self.expect("relation")
        return "<" if set(text) & set("<≤") else ">" if set(text) & set(">≥") else "="


class _LpModel:
    def __init__(self) -> None:
        self.variables: dict[str, int] = {}
        self.objectives: list[tuple[Objective, dict[int, float], float]] = []
        self.rows: list[tuple[str, dict[int, float], list[float]]] = []
        self.bounds: dict[int, list[float]] = {}
        self.types: dict[str, list[int]] = {"integers": [], "binaries": []}

    def variable(self, stream: _Stream) -> int:
        return self.variables.setdefault(stream.expect("name"), len(self.variables))

    def read(self, section: str, heading: str, stream: _Stream) -> None:
        """Read one statement."""
        if section == "objectives":
            self.objective(stream, heading.startswith("max"))
        elif section == "constraints":
            self.constraint(stream)
        elif section == "bounds":
            self.bound(stream)
        elif section in self.types:
            self.types[section].append(self.variable(stream))
        else:
            raise unsupported(section)

    def terms(self, stream: _Stream) -> tuple[dict[int, float], float]:
        """A linear expression's coefficients and constant."""
        coefficients: dict[int, float] = {}
        constant = 0.0
        while True:
            value = stream.sign()
            number = stream.accept("number")
            value *= coefficient(number or "1")
            if number and stream.peek().kind != "name":
                constant += value
            else:
                index = self.variable(stream)
                coefficients[index] = coefficients.get(index, 0.0) + value
            if stream.peek().kind != "sign":
                return coefficients, constant

    def objective(self, stream: _Stream, maximised: bool) -> None:
        name = stream.expect("label") if self.objectives else stream.accept("label") or "f1"
        while stream.peek().text.lower() in _SETTINGS and stream.peek(1).text == "=":
            setting, _ = stream.expect("name"), stream.relation()
            if stream.limit() < 0 and setting.lower() == "weight":
                maximised = not maximised
        is_empty = stream.peek().kind in ("label", "end")
        terms = ({}, 0.0) if is_empty else self.terms(stream)
        self.objectives.append((Objective(name, "max" if maximised else "min"), *terms))

    def constraint(self, stream: _Stream) -> None:
        name = stream.accept("label") or f"constraint {len(self.rows) + 1}"
        leading = stream.leading_limit()
        sides = [leading] if leading and stream.peek().kind != "label" else []
        is_empty = stream.peek().kind == "relation"
        coefficients, constant = ({}, 0.0) if is_empty else self.terms(stream)
        if not sides or stream.peek().kind == "relation":
            sides.append((stream.relation(), stream.limit()))
        following = stream.peek()
        if following.line == stream.peek(-1).line and following.kind not in ("label", "end"):
            stream.expect("new line after the right-hand side")
        limits = [-math.inf, math.inf]
        for relation, value in sides:
            _restrict(limits, relation, value - constant)
        self.rows.append((name, coefficients, limits))

    def bound(self, stream: _Stream) -> None:
        leading = stream.leading_limit()
        limits = self.bounds.setdefault(self.variable(stream), [0.0, math.inf])
        if leading:
            _restrict(limits, *leading)
        if stream.peek().text.lower() == "free":
            stream.expect("name")
            limits[:] = [-math.inf, math.inf]
        elif not leading or stream.peek().kind == "relation":
            _restrict(limits, stream.relation(), stream.limit())

    def built(self) -> LinearModel:
        size = len(self.variables)
        bounds = [self.bounds.get(i, (0.0, math.inf)) for i in range(size)]
        lower, upper = np.reshape(bounds, (-1, 2)).T
        binary = np.isin(np.arange(size), self.types["binaries"])
        general = np.isin(np.arange(size), self.types["integers"])
        lower = np.where(binary, lower.clip(0), lower)
        upper = np.where(binary, upper.clip(max=1), upper)
        row_lower, row_upper = np.reshape([limits for _, _, limits in self.rows], (-1, 2)).T
        matrix = matrix_from_rows([row for _, row, _ in self.rows], size)
        names = [name for name, _, _ in self.rows]
        box = Region.box(lower, upper, binary | general)
        region = box.with_rows(matrix, row_lower, row_upper, names)
        objectives = tuple(objective for objective, _, _ in self.objectives)
        costs = matrix_from_rows([row for _, row, _ in self.objectives], size)
        constants = np.array([constant for _, _, constant in self.objectives])
        program = LinearProgram(costs, constants, region)
        return LinearModel(objectives, tuple(self.variables), program)


def _restrict(limits: list[float], relation: str, value: float) -> None:
    if relation != "<":
        limits[0] = value
    if relation != ">":
        limits[1] = value
