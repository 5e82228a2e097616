"""A problem's front, with no questions asked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet import storage
from prefnet.exports import as_frame, csv_text, solution_columns
from prefnet.study.result import caveats
from solvers import checks, display
from solvers.checks import Array
from solvers.problem import Problem
from solvers.reading.text import FilePath
from solvers.search.front import find_front
from solvers.search.ranges import Ranges, check_problem
from solvers.simulation.ledger import Ledger, usage
from solvers.statements.objective import Objective
from solvers.subproblems import subproblems_for
from solvers.subproblems.checking import confirm
from solvers.subproblems.engines.other_solvers import checked_solver

_SHOWN = 20  # rows of a summary


@dataclass(frozen=True, eq=False, repr=False)
class Front(display.Displayed):
    """Nondominated solutions: `z` (n, k) and `x` (n, variables), best first in the first objective.

    `is_complete` is false for a sample, and `notes` says what is not exact. For a noisy
    simulator, `errors` (n, k) has the standard errors of `z`.

    Example:
        >>> len(prefnet.front(prefnet.Problem.from_points([[1, 2], [2, 1], [0, 0]])))
        2
    """

    problem: Problem
    z: Array
    x: Array
    is_complete: bool
    notes: tuple[str, ...] = ()
    errors: Array | None = None

    def __len__(self) -> int:
        return len(self.z)

    @property
    def labels(self) -> list[str | None]:
        """The rows' names, if the problem is a table."""
        return [self.problem.label_of(x) for x in self.x]

    @property
    def title(self) -> str:
        what = "The whole front" if self.is_complete else "A sample of the front"
        return f"{what}: {len(self):,} solution{'s' * (len(self) > 1)}"

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each solution, with its objectives and variables.

        Args:
            library: "pandas" or "polars".

        Returns:
            A frame of that library.

        Raises:
            PrefnetError: If the library is unknown or not installed.

        Example:
            >>> prefnet.front(prefnet.Problem.from_points([[1, 2], [2, 1]])).to_frame().shape
            (2, 3)
        """
        return as_frame(solution_columns(self.problem, self.z, self.x, self.errors), library)

    def to_csv(self, path: FilePath | None = None) -> str:
        """Write the rows of `to_frame` as CSV.

        Args:
            path: A file to write them to as well.

        Returns:
            The CSV text.

        Raises:
            StorageError: If the file cannot be written.

        Example:
            >>> prefnet.front(prefnet.Problem.from_points([[1, 2]])).to_csv().splitlines()
            ['label,f1,f2', 'row 1,1.0,2.0']
        """
        columns = solution_columns(self.problem, self.z, self.x, self.errors)
        text = csv_text([list(columns), *zip(*columns.values(), strict=True)])
        if path is not None:
            storage.write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        return text

    def summary(self) -> display.Summary:
        objectives, spans = self.problem.objectives, np.fmax.reduce(self.z) - np.fmin.reduce(self.z)
        shown = np.linspace(0, len(self) - 1, min(len(self), _SHOWN)).round().astype(int)
        rows = []
        for i in shown:
            texts = list(map(Objective.text, objectives, self.z[i], spans))
            errors = None if self.errors is None else self.errors[i]
            name = self.problem.label_of(self.x[i]) or str(i + 1)
            rows.append([name, *display.with_errors(texts, self.z[i], errors)])
        title = self.title + f", of which {len(shown)} are shown" * (len(shown) < len(self))
        return display.Summary(title, ["", *(o.heading for o in objectives)], rows, self.notes)


def front(
    problem: Problem,
    *,
    points: int = 100,
    seconds: float = 300,
    time_limit: float | None = None,
    solver: str | None = None,
) -> Front:
    """The solutions that no other beats in every objective: all of them, or a labelled sample.

    It is whole for tables, and for integer and linear problems that take less than `seconds`. Of a
    linear problem's front it gives the corners. A simulator spends its whole budget.

    Args:
        problem: Any problem.
        points: The size of a sample.
        seconds: After these, it makes do with the solutions found so far.
        time_limit, solver: As for `Study`.

    Returns:
        A `Front`, whose `is_complete` says whether it is whole.

    Raises:
        InfeasibleError: If the problem has no solution.
        UnboundedError: If an objective can be improved without limit.

    Example:
        >>> problem = prefnet.Problem.linear(np.eye(2), [[1, 2], [2, 1]], [6, 6])
        >>> prefnet.front(problem).z
        array([[3., 0.],
               [2., 2.],
               [0., 3.]])
    """
    check_problem(problem)
    points, seconds = checks.whole(points, "points", 2), checks.positive(seconds, "seconds")
    limit = None if time_limit is None else checks.positive(time_limit, "time_limit")
    ledger = Ledger()
    subproblems = subproblems_for(problem, limit, checked_solver(solver), ledger)
    found = find_front(subproblems, points, seconds)
    for solution in found.solutions:
        confirm(problem, solution.z, solution.x)
    z, x = np.array([s.z for s in found.solutions]), np.array([s.x for s in found.solutions])
    order = np.lexsort((-problem.signs * z).T[::-1])
    first = found.survey.ranges
    exact = Ranges(first.ideal, first.nadir, True, first.ideal_is_exact, first.notes)
    notes = [*subproblems.warnings(), *found.notes, *caveats(problem, exact, subproblems.cut_short)]
    notes += subproblems.diagnostics
    notes += [usage(ledger.calls)] if ledger.calls else []
    z = problem.program.as_known(z, x)
    are_estimates = found.solutions[0].errors is not None
    errors = np.array([s.errors for s in found.solutions])[order] if are_estimates else None
    distinct = tuple(dict.fromkeys(notes))
    return Front(problem, z[order], x[order], found.is_complete, distinct, errors)
