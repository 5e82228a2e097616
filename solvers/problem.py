"""The ways to state a multi-objective problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Names, Sense
from solvers.errors import PrefnetError, import_extra
from solvers.formulas.program import Formulas
from solvers.reading.text import Upload, source_of, stem_of
from solvers.statements.formulation import Formulation
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region, checked_matrix, count_of
from solvers.statements.simulator import Simulator
from solvers.statements.statement import Statement
from solvers.statements.stored import StoredFormulas, StoredLinear, StoredProblem, StoredTable
from solvers.statements.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Formulation):
    """Conflicting objectives over a set of solutions. Build one with a class method.

    Example:
        >>> prefnet.Problem.from_points([[1, 2], [2, 1]]).size
        {'objectives': 2, 'alternatives': 2}
    """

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

        Returns:
            A linear `Problem`.

        Raises:
            PrefnetError: If the shapes do not agree, or a number is not finite.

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
            LinearProgram(costs, np.zeros(count), region),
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
        """State a problem from a cvxpy model.

        A solution's x has its variables as created, flattened by rows.

        Parameters count with the values that they have now.

        Args:
            objectives: {name: cp.Maximize or cp.Minimize}.
            constraints: A list, or a dict by name.
            units: Of the objectives.
            name: The problem's title.

        Returns:
            A `Problem` whose x has all the variables' entries.

        Raises:
            PrefnetError: If a parameter has no value, or a constraint's class is unknown.

        Example:
            >>> import cvxpy as cp
            >>> x = cp.Variable(2)
            >>> goals = {"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}
            >>> prefnet.Problem.from_cvxpy(goals, [cp.norm(x) <= 1]).kind
            'convex'
        """
        import cvxpy as cp

        from solvers.adapters.cvxpy_model import CvxpyModel

        goals = checks.by_name(objectives, "objectives")
        model = CvxpyModel(goals, checks.by_name(constraints, "constraints"))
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
        integer: Any = False,
        units: Names = None,
        variables: Names = None,
        name: str = "",
    ) -> Problem:
        """State a problem from torch functions. Solutions are local optima.

        Args:
            objectives: Functions from a tensor x (n,) to a number: a list, or a dict by name.
            bounds: One (min, max) pair for each variable.
            sense: "max", "min", or a list with one of them for each objective.
            constraints: Such functions, which must be ≤ 0.
            A_ub, b_ub, A_eq, b_eq: Linear constraints, as in SciPy's linprog.
            integer: A bool, or a mask (n,). The functions must take fractions too.
            units: Of the objectives.
            variables: The variables' names.
            name: The problem's title.

        Returns:
            A nonconvex `Problem`.

        Raises:
            PrefnetError: If the bounds or the linear constraints are not valid.

        Example:
            >>> goals = {"sine": lambda x: x[0].sin(), "cosine": lambda x: x[0].cos()}
            >>> prefnet.Problem.from_functions(goals, [(0, 1.5)]).kind
            'nonconvex'
        """
        from solvers.statements.functions import Functions

        size = count_of(bounds)
        goals = checks.by_name(objectives, "objectives")
        described = Objective.several(len(goals), sense, list(goals), units)
        region = Region.from_scipy(size, A_ub, b_ub, A_eq, b_eq, bounds, integer)
        program = Functions(goals, checks.by_name(constraints, "constraints"), region)
        return cls(described, checks.names(variables, size, "variables", "x"), program, name)

    @classmethod
    def from_simulator(
        cls,
        function: Callable[[Any], Any],
        bounds: Any,
        sense: Sense = "max",
        budget: int = 600,
        *,
        integer: Any = False,
        constraints: Any = (),
        workers: Any = 1,
        noisy: bool = False,
        names: Names = None,
        units: Names = None,
        variables: Names = None,
        name: str = "",
    ) -> Problem:
        """State a problem from a plain function, without gradients.

        Solutions are the best of the points called.

        A call that raises or returns NaN is recorded as failed, and the study goes on.

        Args:
            function: From x to the objective values (k,), or to a dict that has them under their
                `names`. x is an array of floats (n,) or, with named bounds, a dict.
            bounds: One finite (min, max) pair for each variable. Or a dict that has by name such a
                pair, (min, max, "log"), a `range`, or a list of choices.
            sense: "max", "min", or a list with one of them for each objective.
            budget: The most calls that a study may make.
            integer: A bool, a mask (n,), or with named bounds a list of names.
            constraints: Functions of x whose values must be ≤ 0: one, a list or a dict. They are
                run with each call. Or how many such values `function` gives after the objectives.
            workers: How many processes make calls; or a Dask client, or its scheduler's address.
            noisy: Whether calls at one point differ. Solutions then have estimates and their
                errors, and a promising call may be repeated. It needs the extra "gp".
            names, units: Of the objectives.
            variables: The variables' names.
            name: The problem's title.

        Returns:
            A `Problem` of the kind "simulator".

        Raises:
            PrefnetError: If a bound is not finite, or another argument is not valid.

        Example:
            >>> def beam(x):
            ...     return x[0] * x[1], 1 / (x[0] * x[1] ** 3)
            >>> problem = prefnet.Problem.from_simulator(beam, [(1, 2), (1, 4)], "min", budget=100)
            >>> prefnet.ranges(problem).ideal.round(2)
            array([1.  , 0.01])
        """
        if isinstance(bounds, Mapping) and variables is not None:
            raise PrefnetError("The bounds name the variables already, so leave variables out.")
        program = Simulator.stated(
            function, bounds, budget, integer, constraints, workers, noisy, names
        )
        given = list(bounds) if isinstance(bounds, Mapping) else variables
        named = checks.names(given, len(program.region.lower), "variables", "x")
        program.region.check_bounds(named)
        lists = [given for given in (sense, names, units) if not isinstance(given, str | None)]
        if lists and hasattr(lists[0], "__len__"):
            return cls(Objective.several(len(lists[0]), sense, names, units), named, program, name)
        Objective.several(2, sense, names, units)  # refuses any fault before a call is made
        return _Uncounted(str(sense), named, program, name)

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
        """State a problem from a list of alternatives. A solution's x is its row's index.

        Args:
            Z: Their objective values (rows, k).
            sense: "max", "min", or a list with one of them for each objective.
            names, units: Of the objectives.
            labels: Of the rows.
            name: The problem's title.

        Returns:
            A `Problem` of the kind "table".

        Raises:
            PrefnetError: If `Z` is empty or not finite, or the names or labels do not fit it.

        Example:
            >>> problem = prefnet.Problem.from_points([[900, 8], [1400, 15]], ["min", "max"])
            >>> prefnet.ranges(problem).ideal
            array([900.,  15.])
        """
        points = checks.numbers(Z, "Z", ndim=2)
        if not len(points):
            raise PrefnetError("Z has no rows.")
        named = None if labels is None else checks.texts(labels, len(points), "labels")
        table = Table(points, named)
        return cls(Objective.several(points.shape[1], sense, names, units), ("row",), table, name)

    @classmethod
    def from_table(
        cls,
        path: Any,
        maximize: Sequence[str] = (),
        minimize: Sequence[str] = (),
        label: str | list[str] | None = None,
        *,
        levels: Mapping[str, Sequence[str]] | None = None,
        targets: Mapping[str, float | str] | None = None,
        skip_bad_rows: bool = False,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        categories: Sequence[str] = (),
        free: Sequence[str] = (),
        missing: str = "refuse",
        picture: str | None = None,
    ) -> Problem:
        """State a problem from the columns of a table. Yes and no count as 1 and 0.

        Args:
            path: A CSV, TSV, text, Markdown or xlsx file, or a pandas or polars frame.
            maximize, minimize: The objectives' columns; those to maximise come first.
            label: The column that names each row, or a list of those that do so together.
            levels: By column, its words from least to most. They count as 0, 1, and so on.
            targets: By column, the best value, such as 7 or "800 g". The objective is the distance.
            skip_bad_rows: Leave out rows with a faulty cell, rather than refuse the file.
            decimal: "." or ",", if the numbers do not show it.
            encoding: If it is not detected rightly.
            sheet: Of a workbook.
            categories: Columns of districts, brands and the like. A study learns their worths.
            free: Columns of numbers for which a study learns what is best.
            missing: With "keep", a blank cell counts as unknown, and is no fault.
            picture: The column of each row's image: a file in the table's folder (for a frame, the
                working directory), or an https address.

        Returns:
            A `Problem` of the kind "table". Doubts about how it was read reach a result's notes.

        Raises:
            PrefnetError: If a column is missing, or a cell cannot be read. The message names the
                row and the column.

        Example:
            >>> prefnet.Problem.from_table("examples/laptops.csv", ["Benchmark"], ["Price"]).kind
            'table'
        """
        from solvers.reading.frames import Frame, is_frame, labelled
        from solvers.reading.sheet import Sheet, column_name, column_names
        from solvers.statements.alternatives import ColumnRoles, criteria, read_alternatives

        wanted = ColumnRoles(
            criteria(maximize, minimize, levels, targets),
            column_names(label if isinstance(label, list) else column_name(label)),
            column_names(free),
            column_names(categories),
            column_name(picture),
            checks.one_of(missing, "missing", ("refuse", "keep")) == "keep",
        )
        if len(wanted.criteria) < 2:
            what = "the frame" if is_frame(path) else path
            raise PrefnetError(f"Name at least two columns of {what} to maximise or minimise.")
        if is_frame(path):
            frame, index = labelled(path, wanted.compared)
            rows: Sheet = Frame(frame, can_skip=True, decimal=decimal)
            wanted = replace(wanted, labels=wanted.labels or column_names(index))
            objectives, table = read_alternatives(rows, wanted, skip_bad_rows, str(Path.cwd()))
            return cls(objectives, ("row",), table)
        reading: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        rows = Sheet(path, [*wanted.compared, *wanted.labels], may_turn=True, **reading)
        is_on_disk = not isinstance(path, Upload)
        folder = str(Path(path).absolute().parent) if is_on_disk else None
        objectives, table = read_alternatives(rows, wanted, skip_bad_rows, folder)
        source = source_of(path, rows.content) if is_on_disk else None
        return cls(objectives, ("row",), table, stem_of(path), source)

    @classmethod
    def from_pyomo(
        cls, model: Any, maximize: Sequence[str] = (), minimize: Sequence[str] = ()
    ) -> Problem:
        """State a problem from a concrete Pyomo model, with its parameters' present values.

        Args:
            model: Its objectives all count, whether they are active or not.
            maximize, minimize: Names of objectives, expressions, constraints or variables, to use
                in place of those.

        Returns:
            A linear, convex or nonconvex `Problem`, as the model is.

        Raises:
            PrefnetError: If a name is unknown, or a component cannot be represented. The message
                names it.

        Example:
            >>> import pyomo.environ as pyo
            >>> model = pyo.ConcreteModel()
            >>> model.make = pyo.Var(["bolts", "nuts"], bounds=(0, 9))
            >>> model.hours = pyo.Constraint(expr=sum(model.make.values()) <= 12)
            >>> problem = prefnet.Problem.from_pyomo(model, ["make[bolts]", "make[nuts]"])
            >>> prefnet.ranges(problem).nadir
            array([3., 3.])
        """
        import_extra("pyomo.environ", "pyomo", "from_pyomo")
        from solvers.adapters.pyomo_model import read_pyomo

        return cls(*read_pyomo(model, maximize, minimize))

    @classmethod
    def from_pymoo(cls, problem: Any, budget: int = 3000, *, workers: Any = 1) -> Problem:
        """State a problem from a pymoo problem, which is treated as a simulator.

        Args:
            problem: With bounds, or with mixed `vars`.
            budget, workers: As for `from_simulator`.

        Returns:
            A `Problem` of the kind "simulator".

        Raises:
            PrefnetError: If the "pymoo" extra is missing, or the problem has no bounds.

        Example:
            >>> from pymoo.problems import get_problem
            >>> prefnet.Problem.from_pymoo(get_problem("zdt1"), budget=600).size
            {'objectives': 2, 'variables': 30, 'calls': 600}
        """
        from solvers.adapters.pymoo_model import read_pymoo

        return cls(*read_pymoo(problem, budget, workers))

    @classmethod
    def from_optuna(
        cls,
        study: Any,
        objective: Callable[[Any], Any] | None = None,
        budget: int | None = None,
        *,
        noisy: bool = False,
    ) -> Problem:
        """State a problem from an Optuna study's complete, feasible trials, and any further ones.

        A solution's x is its trial's number, and its `variables` are that trial's parameters.

        Args:
            study: With two or more directions.
            objective: As for `study.optimize`. With it, further trials are run in that study,
                where the person's answers point.
            budget: The most further trials.
            noisy: As for `from_simulator`.

        Returns:
            A table of trials or, with an `objective`, a simulator.

        Raises:
            PrefnetError: If the study has one direction, or no complete trial and no `objective`.

        Example:
            >>> import optuna
            >>> def objective(trial):
            ...     depth = trial.suggest_int("depth", 1, 99)
            ...     return depth, depth**0.5
            >>> tuned = optuna.create_study(directions=["minimize", "maximize"])
            >>> tuned.optimize(objective, n_trials=5)
            >>> prefnet.Problem.from_optuna(tuned).size
            {'objectives': 2, 'alternatives': 5}
            >>> _ = prefnet.front(prefnet.Problem.from_optuna(tuned, objective, 10))
            >>> len(tuned.trials)
            15
        """
        from solvers.adapters import optuna_trials as trials
        from solvers.adapters.optuna_tuning import Tuning

        objectives = trials.objectives_of(study)
        program: Statement
        if objective is None and budget is None and noisy is False:
            program = trials.table_of(study)
        else:
            program = Tuning.checked(study, objective, budget, noisy)
        return cls(objectives, trials.VARIABLES, program, trials.title_of(study))

    @classmethod
    def restored(cls, stored: StoredProblem) -> Problem:
        return cls(stored.objectives, stored.variables, _program(stored), stored.name)


class _Uncounted(Problem):
    """A simulator with one `sense` and no names. Its first call counts the objectives."""

    def __init__(
        self, sense: str, variables: tuple[str, ...], program: Simulator, name: str
    ) -> None:
        vars(self).update(variables=variables, program=program, name=name, _sense=sense)

    def expect_objectives(self, count: int) -> None:
        if "objectives" not in vars(self):
            described = Objective.several(count, vars(self)["_sense"])
            vars(self)["objectives"] = Problem(described, self.variables, self.program).objectives

    def __getattr__(self, name: str) -> Any:
        if name != "objectives" or not isinstance(self.program, Simulator):
            raise AttributeError(name)
        self.expect_objectives(self.program.count_objectives())
        return self.objectives


def _program(problem: StoredProblem) -> Statement:
    match problem.program:
        case StoredTable() as table:
            return Table.restored(table)
        case StoredLinear(costs, constants, region):
            return LinearProgram(costs.restored(), constants.astype(float), region.restored())
        case StoredFormulas(box, objectives, constraints, definitions):
            parts = problem.variables, box.restored(), dict(objectives), dict(constraints)
            return Formulas(*parts, definitions=dict(definitions))
    raise ValueError("its problem cannot be rebuilt")
