"""The one layer that talks to solvers."""

from solvers.adapters.optuna_tuning import Tuning
from solvers.problem import Problem
from solvers.simulation.ledger import Ledger
from solvers.statements.program import Program
from solvers.statements.simulator import Simulator
from solvers.statements.table import Table
from solvers.subproblems.base import Subproblems


def subproblems_for(
    problem: Problem,
    time_limit: float | None = None,
    solver: str | None = None,
    ledger: Ledger | None = None,
) -> Subproblems:
    """The layer that suits `problem`. `time_limit` is in seconds for each solve.

    `solver` is a cvxpy solver for linear and convex programs, in place of the built-in ones.
    A simulator's calls go in the `ledger`.
    """
    if isinstance(problem.program, Table):
        from solvers.subproblems.listed.table import TableSubproblems

        return TableSubproblems(problem, problem.program)
    if isinstance(problem.program, Simulator):
        from solvers.simulation.running import FunctionCaller
        from solvers.subproblems.listed.simulated import SimulatedSubproblems

        problem.program.region.check_bounds(problem.variables)
        caller = FunctionCaller(problem.program, len(problem.objectives), ledger or Ledger())
        return SimulatedSubproblems(problem, problem.program, caller)
    if isinstance(problem.program, Tuning):
        from solvers.simulation.trials import TrialCaller
        from solvers.subproblems.listed.simulated import SimulatedSubproblems

        trials = TrialCaller(problem.program, ledger or Ledger())
        return SimulatedSubproblems(problem, problem.program, trials)
    program = problem.matrices or problem.equations
    assert program is not None
    if problem.is_convex and (linear := program.piecewise_linear(problem.signs)):
        from solvers.subproblems.matrix.large import LargeSubproblems, is_large
        from solvers.subproblems.matrix.linear import LinearSubproblems

        kind = LargeSubproblems if is_large(linear) else LinearSubproblems
        return kind(problem, program, linear, time_limit, solver)
    is_small = problem.has_integers and program.region.grid_size <= program.enumerable
    if problem.is_convex and (solver or not is_small):
        from solvers.subproblems.convex.conic import ConicSubproblems

        return ConicSubproblems(problem, program, time_limit, solver)
    if is_small:
        from solvers.subproblems.listed.enumerated import EnumeratedSubproblems

        return EnumeratedSubproblems(problem, program)
    return local_subproblems_for(problem, program, time_limit)


def local_subproblems_for(
    problem: Problem, program: Program, time_limit: float | None
) -> Subproblems:
    """The layer that searches a program locally, whether or not that is convex."""
    if problem.has_integers:
        from solvers.subproblems.nonconvex.rounding import RoundingSubproblems

        return RoundingSubproblems(problem, program, time_limit)
    from solvers.subproblems.nonconvex.local import LocalSubproblems

    return LocalSubproblems(problem, program, time_limit)
