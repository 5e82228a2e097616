"""Stand-ins for the Python objects of a study, so that it can be looked at without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from solvers.adapters.optuna_trials import VARIABLES
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.errors import PrefnetError
from solvers.methods.base import Context, Method, Outcome
from solvers.problem import Problem
from solvers.statements.calls import BlackBox, Call, as_texts
from solvers.statements.objective import Objective
from solvers.statements.statement import Statement
from solvers.statements.stored import StoredProgram


class MissingPartError(PrefnetError):
    """A study needs a Python object that no file can hold."""


class Outline(Struct, omit_defaults=True):
    """What a file keeps of a problem that is made of Python objects."""

    name: str
    objectives: tuple[Objective, ...]
    variables: tuple[str, ...]
    kind: str
    is_noisy: bool = False

    @classmethod
    def of(cls, problem: Problem) -> Outline:
        is_noisy = isinstance(problem.program, BlackBox) and problem.program.is_noisy
        return cls(problem.name, problem.objectives, problem.variables, problem.kind, is_noisy)

    @property
    def runs_trials(self) -> bool:
        return self.variables == VARIABLES and self.kind == "simulator"

    @classmethod
    def of_version_1(cls, document: dict[str, Any]) -> Outline:
        """The outline of a problem in a study of version 1.

        That version kept no names, so they are numbered.
        """
        ends = zip(document["ranges"]["ideal"], document["ranges"]["nadir"], strict=True)
        objectives = [
            Objective(f"f{i}", "min" if a < b else "max") for i, (a, b) in enumerate(ends, 1)
        ]
        turns = document["turns"]
        solutions = [s for turn in turns for s in turn["found"]]
        solutions += [turn["outcome"]["solution"] for turn in turns if turn["outcome"]]
        size = len(solutions[0]["x"]) if solutions else 1
        return cls("", tuple(objectives), tuple(f"x{i + 1}" for i in range(size)), "")

    def problem(self, calls: Sequence[Call]) -> Problem:
        return Problem(self.objectives, self.variables, _Absent(self, calls), self.name)


class _Absent(Statement):
    """Stands in for a missing program. It knows named variables from a simulator's `calls`."""

    def __init__(self, outline: Outline, calls: Sequence[Call]) -> None:
        self.outline = outline
        self.named = {tuple(c.x): c.variables for c in calls if c.variables is not None}
        self.attached = {tuple(call.x): call.attributes or {} for call in calls}

    def attributes(self, x: Array) -> dict[str, Any]:
        return dict(self.attached.get(tuple(x), {}))

    def label(self, x: Array) -> str | None:
        is_trial = self.outline.runs_trials and "trial" not in self.entries((), x)
        return f"trial {int(x[0])}" if is_trial else None

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        named = self.named.get(tuple(x))
        return super().entries(self.outline.variables, x) if named is None else dict(named)

    def exported(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return self.entries(variables, x)

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        return as_texts(self.entries(variables, x)) if self.named else super().plan(variables, x)

    @property
    def size(self) -> dict[str, int]:
        return {"variables": len(self.outline.variables)}

    def kind(self, is_convex: bool) -> str:
        return self.outline.kind

    def stored(self) -> StoredProgram:
        raise PrefnetError("This problem is not at hand, so it cannot be saved.")


@dataclass(frozen=True, kw_only=True)
class ReadOnlyMethod(Method[Any]):
    """Stands in for a method that cannot be rebuilt.

    It can say what is best so far, and no more.
    """

    def takes(self, steer: str, history: History) -> bool:
        return False

    def best(self, history: History, state: Any) -> int | None:
        state = state or {}
        return history.best_unless_stale(*map(state.get, ("best", "answers", "digest")))

    def step(self, context: Context, state: Any) -> Outcome:
        raise MissingPartError("This study cannot go on without its Python objects.")
