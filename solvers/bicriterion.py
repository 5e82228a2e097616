"""What the two-objective methods share. "Right" is more of the first objective."""

from __future__ import annotations

from dataclasses import dataclass

from solvers.answers import TIE
from solvers.errors import SolverError
from solvers.judgments import History
from solvers.method import Context, Method, State
from solvers.problem import Problem


@dataclass(frozen=True, kw_only=True)
class PairwiseMethod(Method):
    """Asks only which of two points is better, and keeps an "incumbent" in its state."""

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        if len(problem.objectives) != 2:
            return f"exactly two objectives, not {len(problem.objectives)}"
        if not problem.is_discrete:
            return "a table, or objectives that depend on integer variables only"
        return None

    def best(self, history: History, state: State) -> int | None:
        incumbent: int | None = state.get("incumbent")
        # The state may not have taken in the latest answer yet.
        if history and history[-1][1] != TIE:
            question, answer = history[-1]
            if question.ids[1 - answer] == incumbent and question.ids[answer] is not None:
                return question.ids[answer]
        return incumbent


def front_ends(context: Context) -> tuple[int, int]:
    """The stored solutions at the left and the right end of the front."""
    left, right = (context.subproblems.lexicographic(order) for order in ((1, 0), (0, 1)))
    if left is None or right is None:
        raise SolverError("The solver found no solution, although the problem has one.")
    return context.keep(left), context.keep(right)
