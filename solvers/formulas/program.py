"""Objectives and constraints written as text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.formulas.definitions import Definitions
from solvers.formulas.expression import Expression
from solvers.formulas.parser import Relation, parse_expression, parse_relations
from solvers.formulas.tape import Tape
from solvers.statements.conic_form import ConicForm
from solvers.statements.program import LinearProgram, Program
from solvers.statements.region import Region, matrix_from_rows
from solvers.statements.stored import StoredFormulas, StoredRegion

Locate = Callable[[str, str], str]


class Formulas(Program):
    """Parsed formulas. Linear constraints become rows of the region.

    `locate(section, name)` says where an entry stands in its file, for error messages.
    Each of the `definitions` may use those before it, and the other formulas may use all.
    """

    enumerable = 2**21

    def __init__(
        self,
        variables: Sequence[str],
        box: Region,
        objectives: Mapping[str, str],
        constraints: Mapping[str, str],
        locate: Locate = lambda section, name: "",
        definitions: Mapping[str, str] | None = None,
    ) -> None:
        self.box = box
        self.texts = dict(objectives), dict(constraints), dict(definitions or {})
        index = {name: i for i, name in enumerate(variables)}
        self.definitions = Definitions(len(variables))
        for name, text in (definitions or {}).items():
            with _placed("definition", name, locate):
                index[name] = self.definitions.add(parse_expression(text, index))
        self.objectives = []
        rows: list[tuple[str, Relation]] = []
        others: list[tuple[str, Relation]] = []
        for name, text in objectives.items():
            with _placed("objective", name, locate):
                self.objectives.append(parse_expression(text, index))
        for name, text in constraints.items():
            with _placed("constraint", name, locate):
                for relation in parse_relations(text, index):
                    is_row = self.definitions.is_linear(relation.expression)
                    (rows if is_row else others).append((name, relation))
        limits = np.array([-row.expression.constant for _, row in rows])
        self.region = box.with_rows(
            matrix_from_rows([row.expression.linear for _, row in rows], len(variables)),
            np.where([row.is_equality for _, row in rows], limits, -np.inf),
            limits,
            [name for name, _ in rows],
        )
        self.nonlinear: list[Expression] = [relation.expression for _, relation in others]
        self.nonlinear_names = tuple(name for name, _ in others)
        self.nonlinear_equalities = tuple(relation.is_equality for _, relation in others)

    @cached_property
    def linear(self) -> LinearProgram | None:
        if self.nonlinear or not all(map(self.definitions.is_linear, self.objectives)):
            return None
        costs = matrix_from_rows([f.linear for f in self.objectives], len(self.region.lower))
        return LinearProgram(costs, np.array([f.constant for f in self.objectives]), self.region)

    @property
    def is_smooth(self) -> bool:
        parts = self.definitions.with_needed(self.objectives)
        return not any(f.operations() & {"abs", "min", "max"} for f in parts)

    def conic(self, signs: Array) -> ConicForm | None:
        from solvers.formulas.convex import conic_form

        if any(self.nonlinear_equalities):
            return None
        objectives = [Expression().add(f, s) for f, s in zip(self.objectives, signs, strict=True)]
        whole = self.definitions.written_out(objectives + self.nonlinear)
        if whole is None:
            return None
        return conic_form(whole[: len(signs)], whole[len(signs) :], self.region)

    def objective_variables(self) -> Array:
        used = set().union(*(f.variables() for f in self.definitions.with_needed(self.objectives)))
        return np.isin(np.arange(len(self.region.lower)), list(used))

    @cached_property
    def _objective_tape(self) -> Tape:
        return self.definitions.tape(self.objectives)

    @cached_property
    def _constraint_tape(self) -> Tape:
        return self.definitions.tape(self.nonlinear)

    def objective_values(self, x: Array) -> Array:
        return np.asarray(self._objective_tape.values(x[None])[0])

    def constraint_values(self, x: Array) -> Array:
        return self._constraint_tape.values(x[None])[0] if self.nonlinear else np.empty(0)

    def values_at(self, points: Array) -> tuple[Array, Array]:
        return self._objective_tape.values(points), self._constraint_tape.values(points)

    def jacobian(self, x: Array) -> Array:
        return np.vstack([self._objective_tape.jacobian(x), self._constraint_tape.jacobian(x)])

    def stored(self) -> StoredFormulas:
        return StoredFormulas(StoredRegion.of(self.box), *(list(t.items()) for t in self.texts))


@contextmanager
def _placed(what: str, name: str, locate: Locate) -> Iterator[None]:
    try:
        yield
    except PrefnetError as error:
        raise PrefnetError(f"{locate(what + 's', name)}{what} {quote(name)}: {error}") from None
