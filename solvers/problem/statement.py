"""What every way of stating a problem, a table or a program, says about itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from solvers.checks import Array
from solvers.problem.stored import StoredProgram


class Statement(ABC):
    """The defaults are those of a plain list of alternatives."""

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
        """For example "table" or "mixed-integer convex"."""

    def label(self, x: Array) -> str | None:
        """The name of the solution `x`, if solutions have names."""
        return None

    @abstractmethod
    def stored(self) -> StoredProgram:
        """What a study file keeps of it."""

    def stored_by_version_1(self) -> StoredProgram:
        """What a study file of that version took its fingerprint from."""
        return self.stored()
