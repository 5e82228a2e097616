"""What `optimize` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from prefnet.study.result import plain_solution
from solvers import display
from solvers.checks import Array
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.subproblems.solutions import NamedSolution


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(NamedSolution):
    """The solution that a model likes best: objective values `z` (k,) and variables `x` (n,).

    `value` is the model's prediction there. No feasible solution has more than `bound`, which is
    None if nothing is proved. `notes` says what is not exact, and what the value rests on. For a
    noisy simulator `errors` (k,) has the standard errors of `z`.
    """

    problem: Problem
    z: Array
    x: Array
    value: float
    bound: float | None
    notes: tuple[str, ...] = ()
    errors: Array | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `prefnet optimize --json` prints it.

        Returns:
            A dict with "z" and "x" by name, the "label", the "value", the "bound" and the "notes".

        Example:
            >>> problem = prefnet.Problem.from_points([[1, 0], [0, 1]])
            >>> prefnet.optimize(problem, model).to_dict()["z"]
            {'f1': 0.0, 'f2': 1.0}
        """
        about = {"value": self.value, "bound": self.bound, "notes": list(self.notes)}
        return plain_solution(self.problem, self.z, self.x, self.errors) | about

    def texts(self) -> list[str]:
        """The objective values, as a person reads them."""
        texts = list(map(Objective.text, self.problem.objectives, self.z))
        return display.with_errors(texts, self.z, self.errors)

    def summary(self) -> display.Summary:
        pairs = zip(self.problem.objectives, self.texts(), strict=True)
        rows = [[objective.heading, objective.sense, text] for objective, text in pairs]
        worth = f"The model's value is {display.number(self.value)}"
        if self.bound is not None:
            worth += f", and no solution has more than {display.number(self.bound)}"
        title = "The model's optimum" + (f": {self.label}" if self.label else "")
        header = ("objective", "sense", "value")
        return display.Summary(title, header, rows, [f"{worth}.", *self.notes])
