"""What every way of stating a problem, a table or a program, says about itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.statements.objective import Objective
from solvers.statements.shapes import shaped
from solvers.statements.stored import StoredProgram
from solvers.statements.traits import Trait

_SHORT_PLAN = 20


class Original(Protocol):
    """A model as its own library holds it. Solutions of our translation are checked against it."""

    @property
    def library(self) -> str: ...

    @property
    def constraint_names(self) -> Sequence[str]: ...

    def values(self, x: Array) -> tuple[Array, Array]:
        """The objectives (k,) at `x` (n,), and the constraints' excess (q,), which must be ≤ 0."""


class Statement(ABC):
    """The defaults are those of a plain list of alternatives."""

    original: Original | None = None  # if it is a translation of another library's model
    traits: tuple[Trait, ...] = ()

    @property
    def has_integers(self) -> bool:
        return False

    @property
    def is_discrete(self) -> bool:
        """Whether the objective values come from a list or from integer variables alone."""
        return True

    @property
    @abstractmethod
    def size(self) -> dict[str, int]:
        """How many alternatives it has, or how many variables and constraints."""

    @property
    def remarks(self) -> list[str]:
        """What a reader of the result should know about how it was read."""
        return []

    def is_convex(self, signs: Array, variables: Sequence[str]) -> bool:
        """Whether maximising `signs` (k,) times the objectives is convex, integers aside."""
        return False

    @abstractmethod
    def kind(self, is_convex: bool) -> str:
        """The kind of problem, such as "table" or "mixed-integer convex"."""

    def label(self, x: Array) -> str | None:
        """The name of the solution `x`, if solutions have names."""
        return None

    def features(self, x: Array) -> Array:
        """What counts of the solutions `x` (n, variables) beside their objectives, (n, f)."""
        return np.empty((len(x), 0))

    def as_known(self, z: Array, x: Array) -> Array:
        """The objective values `z` (n, k) of the solutions `x`, with NaN for any that is blank."""
        return z

    def facts(self, objectives: Sequence[Objective], x: Array) -> dict[str, str]:
        """What is shown of the solution `x` beside its objective values, as text by name."""
        return {}

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        """What the solution `x` consists of, as names and values."""
        return dict(zip(variables, x.tolist(), strict=True))

    def attributes(self, x: Array) -> dict[str, Any]:
        """The `user_attrs` of the solution `x`, as plain data, if it is an Optuna trial."""
        return {}

    def exported(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        """The solution `x` by name, as JSON can hold it."""
        return dict(zip(variables, x.tolist(), strict=True))

    def values(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        """The solution `x` by name, with indexed variables in their own shapes."""
        return shaped(self.entries(variables, x))

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        """What the solution `x` consists of, as names and texts. A long list has no zeros."""
        is_short = len(x) <= _SHORT_PLAN
        # What is left of a zero after an interior-point solve.
        is_zero = np.abs(x) <= 1e-9 * min(1.0, np.abs(x).max())
        listed = np.flatnonzero(is_short | ~is_zero).tolist()
        return [(variables[i], "0" if is_zero[i] else display.quantity(x[i])) for i in listed]

    @abstractmethod
    def stored(self) -> StoredProgram:
        """What a study file keeps of it."""

    def stored_by_earlier_versions(self, signs: Array) -> list[StoredProgram]:
        """What their study files took a fingerprint from, where that was something else."""
        return []
