"""What a problem says of itself, however it was stated."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from solvers import display, limits
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.statements.calls import as_texts
from solvers.statements.objective import Objective, signs_of
from solvers.statements.program import LinearProgram, Program
from solvers.statements.statement import Statement
from solvers.statements.stored import StoredProblem
from solvers.statements.table import Table
from solvers.statements.traits import Trait


@dataclass(frozen=True, eq=False, repr=False)
class Formulation(display.Displayed):
    """Named objectives and variables, and the program or table that ties them together."""

    objectives: tuple[Objective, ...]
    variables: tuple[str, ...]
    program: Statement
    name: str = ""
    source: tuple[str, str] | None = None  # the file it was read from, and that file's SHA-256

    def __post_init__(self) -> None:
        if len(self.objectives) < 2:
            raise PrefnetError(
                f"A problem needs at least two objectives; this one has {len(self.objectives)}."
            )
        limits.check_limit(len(self.objectives), limits.OBJECTIVES, "objectives")
        if not self.variables:
            raise PrefnetError("A problem needs at least one variable.")

    @cached_property
    def signs(self) -> Array:
        """+1 for each maximised objective and -1 for each minimised one, (k,)."""
        return signs_of(self.objectives)

    @property
    def equations(self) -> Program | None:
        """The objectives and constraints as functions of the variables; None for a table."""
        return self.program if isinstance(self.program, Program) else None

    @property
    def table(self) -> Table | None:
        return self.program if isinstance(self.program, Table) else None

    @property
    def criteria(self) -> tuple[Objective | Trait, ...]:
        """The objectives, and then a table's traits."""
        return (*self.objectives, *self.program.traits)

    @property
    def has_features(self) -> bool:
        """Whether it is a table with traits or blanks, so that z does not say all of a row."""
        return self.table is not None and bool(self.table.traits or len(self.table.gapped))

    @property
    def matrices(self) -> LinearProgram | None:
        """The problem as matrices, if it is linear."""
        return None if self.equations is None else self.equations.linear

    @cached_property
    def is_convex(self) -> bool:
        """Whether the problem is convex once integrality is set aside."""
        return self.program.is_convex(self.signs, self.variables)

    @property
    def has_integers(self) -> bool:
        return self.program.has_integers

    @property
    def is_discrete(self) -> bool:
        """Whether the objective values come from a list or from integer variables alone."""
        return self.program.is_discrete

    @property
    def kind(self) -> str:
        """The kind of problem, such as "table", "linear", "mixed-integer convex" or "nonconvex"."""
        return self.program.kind(self.is_convex)

    @property
    def size(self) -> dict[str, int]:
        """How many objectives it has, and how many alternatives or variables and constraints."""
        return {"objectives": len(self.objectives)} | self.program.size

    def breaks(self, z: Array, x: Array, floors: Array) -> Array:
        """Which of the signed `floors` (k,) solutions miss, (..., k). A blank cannot meet any."""
        meets = self.signs * self.program.as_known(z, x) >= floors
        return np.asarray(~meets & (floors > -np.inf))

    def label_of(self, x: Array) -> str | None:
        """The name of the table row that `x` stands for; None for other problems."""
        return self.program.label(x)

    def facts_of(self, x: Array) -> dict[str, str]:
        return self.program.facts(self.objectives, x)

    def plan_of(self, x: Array) -> list[tuple[str, str]]:
        """The variables, or the rest of a table's row, as names and texts for a person."""
        return self.program.plan(self.variables, x) + as_texts(self.program.attributes(x))

    def expect_objectives(self, count: int) -> None:
        """A saved study says how many there are, which may spare a simulator a call."""

    def read_from(self, source: tuple[str, str], name: str) -> Self:
        """The same problem with that `source`, and that title unless it has one."""
        twin = copy.copy(self)
        vars(twin).update(source=source, name=self.name or name)
        return twin

    def stored(self) -> StoredProblem:
        return StoredProblem(self.name, self.objectives, self.variables, self.program.stored())

    def stored_by_any_version(self) -> Iterator[StoredProblem]:
        yield self.stored()
        for program in self.program.stored_by_earlier_versions(self.signs):
            yield StoredProblem(self.name, self.objectives, self.variables, program)

    def summary(self) -> display.Summary:
        size = ", ".join(f"{count} {what}" for what, count in self.size.items())
        rows = [(o.name, o.sense, o.unit) for o in self.objectives]
        title = f"Problem{' ' + self.name if self.name else ''}: {self.kind}, {size}"
        return display.Summary(title, ("objective", "sense", "unit"), rows)
