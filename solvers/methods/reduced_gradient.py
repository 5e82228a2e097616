"""The interactive reduced-gradient method.

Park and Shin (2012), and the later note on its compounding problem. Differentiable objectives
over linear constraints, continuous variables. Its mathematics is in raw units.

The person says which trade-offs at the current point they would make, then picks a step from a
table. `rule` "improved" moves one nonbasic variable at a time; "2012" moves all of them by
estimated weights. `start` is a feasible x, by default the balanced compromise. `rounds` limits
the iterations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct, field

from solvers import checks
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, quote
from solvers.methods.base import Context, Method, Outcome
from solvers.plain_data import require_rows, require_stored
from solvers.problem import Problem
from solvers.search.standard_form import StandardForm
from solvers.subproblems.solutions import Solution
from solvers.subproblems.weights import WeightPrograms

STEPS = np.r_[0, 0.01, 0.03, np.linspace(0.1, 1, 10)]
_SHOWN_CHANGE = 0.1  # a trade is scaled so that its largest part is this share of a range
_FARTHEST = 3.0  # a step is cut off where it would move an objective by this many ranges
_MOST_VARIABLES = 2000  # the basis is dense
_VERDICTS = {"yes": 1, "no": -1, "unsure": 0}


class Position:
    """A feasible point, its basis, and the reduced gradients `trades` (d, k), all maximised."""

    def __init__(self, problem: Problem, x: Array, preferred: Sequence[int] = ()) -> None:
        assert problem.equations is not None
        self.program, self.x = problem.equations, x
        self.form = StandardForm(self.program.region)
        self.nonbasic, self.moves = self.form.basis(x, preferred)
        jacobian = np.nan_to_num(self.program.jacobian(x)).clip(-1e12, 1e12)
        self.gradients = problem.signs[:, None] * jacobian
        trades = self.moves @ self.gradients.T
        lengths = np.abs(self.moves).max(axis=1, initial=0)
        noise = 1e-10 * np.outer(lengths, np.abs(jacobian).max(axis=1))
        self.trades = np.where(np.abs(trades) > noise, trades, 0.0)
        self.can_fall = np.r_[self.form.slacks(x), 1.0][self.nonbasic] > 0


class Ascent(Struct):
    point: int  # the stored solution where the person stands
    round: int = 0
    fresh: bool = True  # whether the trade-offs at this point and basis are yet to be asked about
    preferred: list[int] = field(default_factory=list)  # slacks to make nonbasic
    asked: list[int] = field(default_factory=list)  # the trades in the latest question
    restrictions: list[list[float]] = field(default_factory=list)  # trades worth making
    moves: list[list[float]] = field(default_factory=list)  # directions still to offer
    move: list[float] = field(default_factory=list)  # the one in the latest question,
    steps: list[float] = field(default_factory=list)  # and how far along it each option lies


@dataclass(frozen=True, kw_only=True)
class ReducedGradient(Method[Ascent]):
    rule: str = "improved"
    start: Any = None
    rounds: int = 20

    state_type: ClassVar[Any] = Ascent

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", str(self.rule))  # 2012 may come as a number
        checks.one_of(self.rule, "rule", ("improved", "2012"))
        checks.whole(self.rounds, "rounds")

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        program = problem.equations
        if program is None or problem.has_integers:
            return "continuous variables"
        if not program.is_polyhedral:
            return "linear constraints"
        if not program.is_smooth:
            return "differentiable objectives, without abs, min or max"
        if len(problem.variables) > _MOST_VARIABLES:
            return f"at most {_MOST_VARIABLES:,} variables"
        return None

    def stored_options(self, problem: Problem) -> dict[str, Any]:
        if self.start is not None:
            _checked_start(problem, self.start)
        return super().stored_options(problem)

    def check_state(self, state: Ascent, problem: Problem, solutions: int) -> None:
        require_stored([state.point], solutions)
        require_rows(state.restrictions, len(problem.objectives))
        require_rows(state.moves + [state.move] * bool(state.steps), len(problem.variables))

    def begin(self, context: Context) -> Ascent:
        if self.start is None:
            start = context.subproblems.tchebycheff(np.ones(context.subproblems.count))
        else:
            start = _solution_at(context.problem, _checked_start(context.problem, self.start))
        return Ascent(context.keep(start))

    def step(self, context: Context, state: Ascent) -> Question | Outcome:
        if context.history and context.history[-1][0].kind == "tradeoffs":
            self._plan(context, state, context.answer)
        elif context.history and context.answer > 0:
            move = state.steps[context.answer] * np.array(state.move)
            x = context.solutions[state.point].x + move
            state.point = context.keep(_solution_at(context.problem, x))
            state.moves, state.preferred, state.fresh = [], [], True
        while True:
            if question := _step_question(context, state):
                return question
            if not state.fresh or state.round >= self.rounds:
                return self.stop(context, state)
            state.round, state.fresh = state.round + 1, False
            if question := _tradeoff_question(context, state):
                return question
            self._plan(context, state, [])

    def _plan(self, context: Context, state: Ascent, verdicts: list[str]) -> None:
        """Turn the verdicts into directions, the most promising first."""
        position = _position(context, state)
        trades = position.trades
        # A move that only gains, or only loses, needs no question.
        wishes = np.sign((trades > 0).any(axis=1) * 1 - (trades < 0).any(axis=1))
        for trade, verdict in zip(state.asked, verdicts, strict=True):
            wishes[trade] = _VERDICTS[verdict]
            if wishes[trade]:
                state.restrictions.append((wishes[trade] * trades[trade]).tolist())
        wishes[(wishes < 0) & ~position.can_fall] = 0
        if not wishes.any():
            return
        rule = _one_at_a_time if self.rule == "improved" else _all_at_once
        programs = WeightPrograms(context.subproblems)
        while True:
            restrictions = np.reshape(state.restrictions, (-1, trades.shape[1]))
            if (changes := rule(position, wishes, restrictions, programs)) is not None:
                break
            # A nonlinear value function outdates old answers, until no weights fit them all.
            del state.restrictions[0]
        blocked = None
        for change in changes:
            direction = change @ position.moves
            reach = np.abs(change @ trades / context.subproblems.span).max()
            length, blocker = position.form.longest_step(position.x, direction)
            if length > 0 and reach > 0:
                state.moves.append((min(length, _FARTHEST / reach) * direction).tolist())
            elif reach > 0 and blocked is None:
                blocked = (position.nonbasic[int(np.abs(change).argmax())], blocker)
        if blocked is not None:
            # At a degenerate point, swap the slack in the way into the nonbasic set and ask anew.
            others = [slack for slack in position.nonbasic if slack != blocked[0]]
            state.preferred, state.fresh = [blocked[1], *others], True

    def best(self, history: History, state: Ascent) -> int | None:
        return state.point

    def stop(self, context: Context, state: Ascent) -> Outcome:
        return Outcome(context.subproblems.improve(context.solutions[state.point]))


def _one_at_a_time(
    position: Position, wishes: Array, restrictions: Array, programs: WeightPrograms
) -> Array | None:
    """Rules (4) to (7): changes (j, d) of one nonbasic variable each, the best worth first."""
    wanted, worths = np.flatnonzero(wishes), []
    for index in wanted:
        worth = programs.best_worth(wishes[index] * position.trades[index], restrictions)
        if worth is None:
            return None
        worths.append(worth)
    return np.asarray(np.diag(wishes * 1.0)[wanted[np.argsort(-np.array(worths), kind="stable")]])


def _all_at_once(
    position: Position, wishes: Array, restrictions: Array, programs: WeightPrograms
) -> Array | None:
    """Rule (8): one change (1, d) of every nonbasic variable, by its estimated worth."""
    weights = programs.most_interior(restrictions)
    if weights is None:
        return None
    worths = position.trades @ weights
    return np.where((worths > 0) | position.can_fall, worths, 0.0)[None]


def _tradeoff_question(context: Context, state: Ascent) -> Question | None:
    position, span = _position(context, state), context.subproblems.span
    shares = position.trades / span
    shares /= np.maximum(np.abs(shares).max(axis=1, keepdims=True), 1e-300)
    asked = np.flatnonzero((shares > 0).any(axis=1) & (shares < 0).any(axis=1)).tolist()
    programs = WeightPrograms(context.subproblems)
    for index in [i for i in asked if not position.can_fall[i]]:
        # A trade is efficient if some weights favour it while favouring none of the others.
        others = -shares[[i for i in asked if i != index]]
        worth = programs.best_worth(shares[index], others, margin=0.0)
        if worth is not None and worth <= 1e-9:
            asked.remove(index)
    state.asked = asked
    if not asked:
        return None
    changes = _SHOWN_CHANGE * shares[asked] * span * context.problem.signs + 0.0
    return context.question("tradeoffs", changes, current=context.solutions[state.point].z)


def _step_question(context: Context, state: Ascent) -> Question | None:
    start = context.solutions[state.point]
    while state.moves:
        move = np.array(state.moves.pop(0))
        table = np.array([_solution_at(context.problem, start.x + t * move).z for t in STEPS])
        defined = np.isfinite(table).all(axis=1)
        if np.abs((table[defined] - start.z) / context.subproblems.span).max(initial=0) > 1e-4:
            state.move, state.steps = move.tolist(), STEPS[defined].tolist()
            tags = tuple(f"{t:.0%} of the way" if t else "stay here" for t in STEPS[defined])
            return context.question("step", table[defined], tags=tags, current=start.z)
    return None


def _position(context: Context, state: Ascent) -> Position:
    return Position(context.problem, context.solutions[state.point].x, state.preferred)


def _solution_at(problem: Problem, x: Array) -> Solution:
    assert problem.equations is not None
    x = problem.equations.region.tidy(x)
    return Solution(problem.equations.objective_values(x), x)


def _checked_start(problem: Problem, start: Any) -> Array:
    assert problem.equations is not None
    x, region = checks.numbers(start, "start", ndim=1), problem.equations.region
    if len(x) != len(problem.variables):
        raise PrefnetError(
            f"start has {len(x)} values, but there are {len(problem.variables)} variables."
        )
    matrix, lower, upper = region.limits_with_bounds()
    excess = np.maximum(matrix @ x - upper, lower - matrix @ x) / (1 + abs(matrix) @ np.abs(x))
    if excess.max() > 1e-8:
        name = (*region.row_names, *problem.variables)[excess.argmax()]
        raise PrefnetError(f"start is not feasible: it breaks the limit on {quote(name)}.")
    if not np.isfinite(problem.equations.objective_values(x)).all():
        raise PrefnetError("start lies outside the domain of an objective.")
    return x
