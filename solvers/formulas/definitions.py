"""Named parts that formulas share. Each is computed once, and then counts as a further variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from solvers.formulas.expression import Expression, Operation
from solvers.formulas.tape import Tape
from solvers.limits import NESTING

_MOST_REPEATED = 50_000  # terms; cvxpy walks a shared part wherever it is used


class _Extent(NamedTuple):
    terms: int
    depth: int


class Definitions:
    """`formulas[i]` gives variable `size + i`, from those before it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.formulas: list[Expression] = []

    def add(self, formula: Expression) -> int:
        self.formulas.append(formula)
        return self.size + len(self.formulas) - 1

    def is_linear(self, formula: Expression) -> bool:
        return not formula.terms and all(index < self.size for index in formula.linear)

    def needed_by(self, formulas: Sequence[Expression]) -> dict[int, Expression]:
        """The definitions on which they depend, in order, by their variables' numbers."""
        found = {}
        wanted = set().union(*(formula.variables() for formula in formulas))
        for index, formula in reversed(list(enumerate(self.formulas, self.size))):
            if index in wanted:
                found[index] = formula
                wanted |= formula.variables()
        return dict(reversed(found.items()))

    def with_needed(self, formulas: Sequence[Expression]) -> list[Expression]:
        return [*formulas, *self.needed_by(formulas).values()]

    def tape(self, formulas: Sequence[Expression]) -> Tape:
        return Tape(self.size, self.needed_by(formulas), formulas)

    def written_out(self, formulas: Sequence[Expression]) -> list[Expression] | None:
        """`formulas` in the variables alone; None if that would be too long or too deep."""
        if not self.formulas:
            return list(formulas)
        extents: list[_Extent] = []
        for formula in (*self.formulas, *formulas):
            extents.append(self._extent(formula, extents))
        plain = [_Extent(0, 0)] * len(self.formulas)
        written = sum(self._extent(f, plain).terms for f in (*self.formulas, *formulas))
        longest = _MOST_REPEATED + 100 * written
        if sum(e.terms for e in extents) > longest or max(e.depth for e in extents) > NESTING:
            return None
        whole: list[Expression] = []
        for formula in (*self.formulas, *formulas):
            whole.append(self._substituted(formula, whole))
        return whole[len(self.formulas) :]

    def _extent(self, formula: Expression, known: Sequence[_Extent]) -> _Extent:
        parts = [known[index - self.size] for index in formula.linear if index >= self.size]
        for _, operation in formula.terms:
            inner = (self._extent(argument, known) for argument in operation.arguments)
            parts += [_Extent(terms + 1, depth + 1) for terms, depth in inner]
        terms = len(formula.linear) + sum(part.terms for part in parts)
        return _Extent(terms, max((part.depth for part in parts), default=0))

    def _substituted(self, formula: Expression, whole: Sequence[Expression]) -> Expression:
        own = {index: weight for index, weight in formula.linear.items() if index < self.size}
        result = Expression(formula.constant, own)
        for index, weight in formula.linear.items():
            if index >= self.size:
                result.add(whole[index - self.size], weight)
        for weight, operation in formula.terms:
            arguments = tuple(self._substituted(a, whole) for a in operation.arguments)
            result.terms.append((weight, Operation(operation.name, arguments)))
        return result
