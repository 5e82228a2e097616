"""The one layer that talks to solvers."""

from solvers.errors import PrefnetError
from solvers.problem import Problem
from solvers.problem.table import Table
from solvers.subproblems.base import Subproblems


def subproblems_for(
    problem: Problem, time_limit: float | None = None, solver: str | None = None
) -> Subproblems:
    """The layer that suits `problem`. `time_limit` is in seconds for each solve.

    `solver` is a cvxpy solver for linear and convex programs, in place of the built-in ones.
    """
    if isinstance(problem.program, Table):
        from solvers.subproblems.table import TableSubproblems

        return TableSubproblems(problem, problem.program)
    program = problem.matrices or problem.equations
    assert program is not None
    if problem.is_convex and (linear := program.piecewise_linear(problem.signs)):
        from solvers.subproblems.linear import LinearSubproblems

        return LinearSubproblems(problem, program, linear, time_limit, solver)
    if problem.is_convex:
        from solvers.subproblems.conic import ConicSubproblems

        return ConicSubproblems(problem, program, time_limit, solver)
    if problem.has_integers:
        raise PrefnetError(
            "The problem has integer variables and is not convex, and no solver here handles "
            "both. Make the variables continuous, or restate it so that maximised objectives "
            "are concave, minimised ones are convex, and equalities are linear."
        )
    from solvers.subproblems.local import LocalSubproblems

    return LocalSubproblems(problem, program, time_limit)
