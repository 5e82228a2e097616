"""A multi-objective problem, and the ways to state one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from solvers import checks, display, limits
from solvers.checks import Array, Names, Sense
from solvers.errors import PrefnetError
from solvers.problem.formulas import Formulas
from solvers.problem.objective import Objective, signs_of
from solvers.problem.program import Linear, Program
from solvers.problem.region import Region, checked_matrix
from solvers.problem.statement import Statement
from solvers.problem.stored import StoredFormulas, StoredLinear, StoredProblem, StoredTable
from solvers.problem.table import Table
from solvers.reading.text import stem_of


@dataclass(frozen=True, eq=False, repr=False)
class Problem(display.Displayed):
    """Conflicting objectives over a set of solutions. Build one with a class method.

    Example:
        >>> prefnet.Problem.from_points([[1, 2], [2, 1]]).size
        {'objectives': 2, 'alternatives': 2}
    """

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

    @classmethod
    def linear(
        cls,
        C: Any,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        integer: Any = False,
        sense: Sense = "max",
        *,
        names: Names = None,
        units: Names = None,
        variables: Names = None,
        name: str = "",
    ) -> Problem:
        """The objectives C x, over linear constraints.

        Args:
            C: (k, n), dense or sparse.
            A_ub, b_ub, A_eq, b_eq, bounds: The constraints, as in SciPy's linprog.
            integer: A bool, or a mask (n,).
            sense: "max", "min", or a list with one of them for each objective.
            names, units: Of the objectives.
            variables: The variables' names.
            name: The problem's title.

        Example:
            >>> problem = prefnet.Problem.linear([[3, 1], [1, 2]], A_ub=[[1, 1]], b_ub=[10])
            >>> prefnet.ranges(problem).ideal
            array([30., 20.])
        """
        costs = checked_matrix(C, "C")
        count, size = costs.shape
        region = Region.from_scipy(size, A_ub, b_ub, A_eq, b_eq, bounds, integer)
        return cls(
            Objective.several(count, sense, names, units),
            checks.names(variables, size, "variables", "x"),
            Linear(costs, np.zeros(count), region),
            name,
        )

    @classmethod
    def from_cvxpy(
        cls,
        objectives: Mapping[str, Any],
        constraints: Sequence[Any] | Mapping[str, Any] = (),
        *,
        units: Names = None,
        name: str = "",
    ) -> Problem:
        """From a cvxpy model. A solution's x has its variables as created, flattened by rows.

        Parameters count with the values that they have now.

        Args:
            objectives: {name: cp.Maximize or cp.Minimize}.
            constraints: A list, or a dict by name.
            units: Of the objectives.
            name: The problem's title.

        Example:
            >>> import cvxpy as cp
            >>> x = cp.Variable(2)
            >>> goals = {"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}
            >>> prefnet.Problem.from_cvxpy(goals, [cp.norm(x) <= 1]).kind
            'convex'
        """
        import cvxpy as cp

        from solvers.problem.cvxpy_model import CvxpyModel

        goals = _named(objectives, "objectives")
        model = CvxpyModel(goals, _named(constraints, "constraints"))
        sense = ["max" if isinstance(goal, cp.Maximize) else "min" for goal in goals.values()]
        described = Objective.several(len(goals), sense, list(goals), units)
        return cls(described, tuple(model.variable_names), model, name)

    @classmethod
    def from_functions(
        cls,
        objectives: Mapping[str, Callable[..., Any]] | Sequence[Callable[..., Any]],
        bounds: Any,
        sense: Sense = "max",
        *,
        constraints: Mapping[str, Callable[..., Any]] | Sequence[Callable[..., Any]] = (),
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        units: Names = None,
        variables: Names = None,
        name: str = "",
    ) -> Problem:
        """From torch functions. Solutions are local optima.

        Args:
            objectives: Functions from a tensor x (n,) to a number: a list, or a dict by name.
            bounds: One (min, max) pair for each variable.
            sense: "max", "min", or a list with one of them for each objective.
            constraints: Such functions, which must be ≤ 0.
            A_ub, b_ub, A_eq, b_eq: Linear constraints, as in SciPy's linprog.
            units: Of the objectives.
            variables: The variables' names.
            name: The problem's title.

        Example:
            >>> goals = {"sine": lambda x: x[0].sin(), "cosine": lambda x: x[0].cos()}
            >>> prefnet.Problem.from_functions(goals, [(0, 1.5)]).kind
            'nonconvex'
        """
        from solvers.problem.functions import Functions

        if not hasattr(bounds, "__len__") or not all(hasattr(b, "__len__") for b in bounds):
            raise PrefnetError("bounds must list one (min, max) pair for each variable.")
        goals = _named(objectives, "objectives")
        described = Objective.several(len(goals), sense, list(goals), units)
        region = Region.from_scipy(len(bounds), A_ub, b_ub, A_eq, b_eq, bounds, False)
        program = Functions(goals, _named(constraints, "constraints"), region)
        return cls(described, checks.names(variables, len(bounds), "variables", "x"), program, name)

    @classmethod
    def from_points(
        cls,
        Z: Any,
        sense: Sense = "max",
        *,
        names: Names = None,
        units: Names = None,
        labels: Names = None,
        name: str = "",
    ) -> Problem:
        """From a list of alternatives. A solution's x is its row's index.

        Args:
            Z: Their objective values (rows, k).
            sense: "max", "min", or a list with one of them for each objective.
            names, units: Of the objectives.
            labels: Of the rows.
            name: The problem's title.

        Example:
            >>> problem = prefnet.Problem.from_points([[900, 8], [1400, 15]], ["min", "max"])
            >>> prefnet.ranges(problem).ideal
            array([900.,  15.])
        """
        points = checks.numbers(Z, "Z", ndim=2)
        if not len(points):
            raise PrefnetError("Z has no rows.")
        table = Table(
            points, None if labels is None else checks.texts(labels, len(points), "labels")
        )
        return cls(Objective.several(points.shape[1], sense, names, units), ("row",), table, name)

    @classmethod
    def from_table(
        cls,
        path: str | PathLike[str],
        maximize: Sequence[str] = (),
        minimize: Sequence[str] = (),
        label: str | None = None,
        *,
        skip_bad_rows: bool = False,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Problem:
        """From the columns of a CSV, TSV or xlsx file.

        Args:
            path: The file.
            maximize, minimize: The objectives' columns; those to maximise come first.
            label: The column that names each row.
            skip_bad_rows: Leave out rows with a faulty cell, rather than refuse the file.
            decimal: "." or ",", if the numbers do not show it.
            encoding: If it is not detected rightly.
            sheet: Of a workbook.

        Example:
            >>> prefnet.Problem.from_table("examples/laptops.csv", ["Benchmark"], ["Price"]).kind
            'table'
        """
        from solvers.problem.alternatives import read_alternatives

        reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        objectives, table, source = read_alternatives(
            path, maximize, minimize, label, skip_bad_rows, **reading
        )
        return cls(objectives, ("row",), table, stem_of(path), source)

    @cached_property
    def signs(self) -> Array:
        """+1 for each maximised objective and -1 for each minimised one, (k,)."""
        return signs_of(self.objectives)

    @property
    def equations(self) -> Program | None:
        """The objectives and constraints as functions of the variables; None for a table."""
        return self.program if isinstance(self.program, Program) else None

    @property
    def matrices(self) -> Linear | None:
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
        """For example "table", "linear", "mixed-integer convex" or "nonconvex"."""
        return self.program.kind(self.is_convex)

    @property
    def size(self) -> dict[str, int]:
        """How many objectives it has, and how many alternatives or variables and constraints."""
        return {"objectives": len(self.objectives)} | self.program.size

    def label_of(self, x: Array) -> str | None:
        """The name of the table row that `x` stands for; None for other problems."""
        return self.program.label(x)

    def plan_of(self, x: Array) -> list[tuple[str, str]]:
        """The variables, or the rest of a table's row, as names and texts for a person."""
        return self.program.plan(self.variables, x)

    def stored(self) -> StoredProblem:
        return StoredProblem(self.name, self.objectives, self.variables, self.program.stored())

    def stored_by_version_1(self) -> StoredProblem:
        program = self.program.stored_by_version_1()
        return StoredProblem(self.name, self.objectives, self.variables, program)

    @classmethod
    def restored(cls, stored: StoredProblem) -> Problem:
        return cls(stored.objectives, stored.variables, _program(stored), stored.name)

    def summary(self) -> display.Summary:
        size = ", ".join(f"{count} {what}" for what, count in self.size.items())
        rows = [(o.name, o.sense, o.unit) for o in self.objectives]
        title = f"Problem{' ' + self.name if self.name else ''}: {self.kind}, {size}"
        return display.Summary(title, ("objective", "sense", "unit"), rows)


def _program(problem: StoredProblem) -> Statement:
    match problem.program:
        case StoredTable(points, labels, rows, skipped, hidden, details):
            points = checks.numbers(points, "points", ndim=2)
            return Table(points, labels, rows, skipped, hidden, details)
        case StoredLinear(costs, constants, region):
            return Linear(costs.restored(), constants.astype(float), region.restored())
        case StoredFormulas(box, objectives, constraints):
            return Formulas(problem.variables, box.restored(), dict(objectives), dict(constraints))
    raise ValueError("its problem cannot be rebuilt")


def _named(items: Any, what: str) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    if items is not None and not isinstance(items, list | tuple):
        raise PrefnetError(f"{what} must be a list or a dict, not {type(items).__name__}.")
    if what == "objectives":
        return {f"f{i + 1}": item for i, item in enumerate(items or ())}
    return {f"{what}[{i}]": item for i, item in enumerate(items or ())}
