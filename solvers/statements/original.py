"""A model as its own library holds it, against which solutions of our translation are checked."""

from collections.abc import Sequence
from typing import Protocol

from solvers.checks import Array


class Original(Protocol):
    @property
    def library(self) -> str: ...

    @property
    def constraint_names(self) -> Sequence[str]: ...

    def values(self, x: Array) -> tuple[Array, Array]:
        """The objectives (k,) at `x` (n,), and the constraints' excess (q,), which must be ≤ 0."""
