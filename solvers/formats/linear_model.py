"""A linear model as a file or a modelling library gives it, with any number of objectives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers import checks
from solvers.errors import InfeasibleError, PrefnetError, listing, quote, suggest
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram


@dataclass(frozen=True)
class LinearModel:
    objectives: tuple[Objective, ...]
    variables: tuple[str, ...]
    program: LinearProgram
    name: str = ""

    def problem(self, maximize: Sequence[str] = (), minimize: Sequence[str] = ()) -> Problem:
        """Build the problem, with any named objectives, rows or variables in place of its own."""
        region = self.program.region
        for row in np.flatnonzero(np.isposinf(region.row_lower) | np.isneginf(region.row_upper)):
            raise InfeasibleError(
                f"The problem is infeasible: the constraint {quote(region.row_names[row])} "
                "asks for an infinite value."
            )
        own = checks.distinct([goal.name for goal in self.objectives], "the list of objectives")
        checks.distinct(self.variables, "the list of variables")
        if not (maximize or minimize):
            if len(own) == 1:
                raise PrefnetError(
                    f"A problem needs at least two objectives; this one has 1, {listing(own)}. "
                    "Name its objective, rows or variables with --maximize and --minimize."
                )
            return Problem(self.objectives, self.variables, self.program, self.name)
        wanted = checks.distinct([*maximize, *minimize], "The list")
        names = [*own, *region.row_names, *self.variables]
        places = [_place(name, names) for name in wanted]
        everything = [self.program.costs, region.matrix, sparse.eye_array(len(self.variables))]
        constants = np.pad(self.program.constants, (0, len(names) - len(own)))
        costs = sparse.vstack(everything, format="csr")
        program = LinearProgram(costs[places], constants[places], region)
        senses = ["max"] * len(maximize) + ["min"] * len(minimize)
        return Problem(tuple(map(Objective, wanted, senses)), self.variables, program, self.name)


def _place(name: str, names: Sequence[str]) -> int:
    # Pyomo writes a row "cap" as c_u_cap_, c_l_cap_ or c_e_cap_, and one with two sides twice.
    by_pyomo = {f"{prefix}_{name}_" for prefix in ("c_u", "c_l", "c_e", "r_u")}
    for spellings in ({name}, by_pyomo):
        places = [i for i, known in enumerate(names) if known in spellings]
        if len(places) > 1:
            raise PrefnetError(f"{len(places)} objectives, rows or variables are {quote(name)}.")
        if places:
            return places[0]
    raise PrefnetError(f"no objective, row or variable is {quote(name)}. {suggest(name, names)}")
