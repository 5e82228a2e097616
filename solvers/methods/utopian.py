"""The walk from a utopian point.

Sadrabadi and Sadjadi (2009), "A new approach to solve multiple objective programming problems".
Linear problems with continuous variables. Its mathematics is in raw units.

The walk starts where all objectives are ideal, which is infeasible. Each step towards the
feasible set holds the objective that the person names. From the boundary it climbs to an
efficient point.

`losses` is the most that each objective may lose in a step, by default 5% of its range.
`step_length` shortens the δ that follows from it. `penalties` prices a unit outside each
constraint, by default as distance, and `bound_penalty` does so for the variables' bounds. `losses`
and `penalties` are lists, or dicts by name.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct
from scipy.sparse.linalg import norm as sparse_norm

from solvers import checks
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.dialogue.walk import MOST_STEPS
from solvers.errors import PrefnetError, SolverError
from solvers.methods.base import Context, Method, Outcome
from solvers.plain_data import require
from solvers.problem import Problem
from solvers.subproblems.walk import WalkPrograms

_DEFAULT_LOSS = 0.05
_WALK_QUESTIONS, _CLIMB_QUESTIONS = 20, 5  # what the suggested number of steps aims for
_MOST_SOLVES = 50  # an answer that covers more steps than this takes them in longer strides
_GAIN = 1e-5  # the least share of a range that counts as an improvement


def longest_safe_step(gradients: Array, losses: Array) -> float:
    """Equation 8: the δ at which no objective (k, n) loses too much while another is held."""
    lengths = np.linalg.norm(gradients, axis=1)
    moving = lengths > 0
    units = gradients[moving] / lengths[moving, None]
    cosines = (units @ units.T).clip(-1, 1)
    # Against an opposed objective the held one may rise, so the whole step can be a loss.
    sines = np.where(cosines < 0, 1.0, np.sqrt(1 - cosines**2))
    np.fill_diagonal(sines, 0)
    return float(1 / (lengths[moving] * sines.max(axis=1) / losses[moving]).max())


class WalkState(Struct):
    x: Array  # (n,): where the walk stands
    landed: bool  # whether it has reached the feasible set
    climbs: int  # answers since then


@dataclass(frozen=True, kw_only=True)
class UtopianWalk(Method[WalkState]):
    losses: Sequence[float] | Mapping[str, float] | None = None
    penalties: Sequence[float] | Mapping[str, float] | None = None
    bound_penalty: float = 1000.0
    step_length: float | None = None

    state_type: ClassVar[Any] = WalkState

    def __post_init__(self) -> None:
        checks.positive(self.bound_penalty, "bound_penalty")
        if self.step_length is not None:
            checks.positive(self.step_length, "step_length")

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        if problem.matrices is None or problem.has_integers:
            return "a linear problem with continuous variables"
        return None

    def stored_options(self, problem: Problem) -> dict[str, Any]:
        self._losses(problem, np.ones(len(problem.objectives)))
        self._penalties(problem)
        return super().stored_options(problem)

    def _losses(self, problem: Problem, span: Array) -> Array:
        names = [objective.name for objective in problem.objectives]
        return _with_defaults(self.losses, _DEFAULT_LOSS * span, names, "losses")

    def _penalties(self, problem: Problem) -> Array:
        assert problem.matrices is not None
        region = problem.matrices.region
        lengths = sparse_norm(region.matrix, axis=1)
        distances = 1 / np.where(lengths > 0, lengths, 1)
        rows = _with_defaults(self.penalties, distances, region.row_names, "penalties")
        return np.asarray(np.r_[rows, np.full(len(region.lower), self.bound_penalty)])

    def _walk(self, context: Context) -> _Walk:
        linear, subproblems = context.problem.matrices, context.subproblems
        assert linear is not None
        losses = self._losses(context.problem, subproblems.span)
        delta = longest_safe_step(linear.costs.toarray() * context.problem.signs[:, None], losses)
        programs = WalkPrograms(subproblems, linear, self._penalties(context.problem))
        delta = min(delta, self.step_length or delta)
        return _Walk(context, programs, delta, losses / subproblems.span)

    def check_state(self, state: WalkState, problem: Problem, solutions: int) -> None:
        require(state.x.shape == (len(problem.variables),), "the walk's point has the wrong size")

    def begin(self, context: Context) -> WalkState:
        return WalkState(self._walk(context).programs.utopian_point(), landed=False, climbs=0)

    def step(self, context: Context, state: WalkState) -> Question | Outcome:
        walk = self._walk(context)
        if state.landed:
            state.x, state.climbs = walk.climb(state.x, **context.answer), state.climbs + 1
        elif context.history:
            state.x, state.landed = walk.descend(state.x, **context.answer)
        state.landed = state.landed or walk.is_feasible(state.x)
        if not state.landed:
            return walk.hold_question(state.x)
        question = walk.improve_question(state.x, state.climbs)
        return question or self.stop(context, state)

    def best(self, history: History, state: WalkState) -> int | None:
        return None

    def stop(self, context: Context, state: WalkState) -> Outcome:
        subproblems, linear = context.subproblems, context.problem.matrices
        assert linear is not None
        point = subproblems.normalize(linear.objective_values(state.x))
        above = subproblems.maximize(np.ones(len(point)), point) if state.landed else None
        return Outcome(above or subproblems.project(np.minimum(point, 1)))


@dataclass(frozen=True)
class _Walk:
    context: Context
    programs: WalkPrograms
    delta: float
    losses: Array  # (k,), normalised

    def point(self, x: Array) -> Array:
        return self.context.subproblems.normalize(self.programs.linear.objective_values(x))

    def is_feasible(self, x: Array) -> bool:
        lengths = np.maximum(sparse_norm(self.programs.matrix, axis=1), 1e-300)
        return bool((self.programs.deviations(x) / lengths).max() <= 1e-6 * self.delta)

    def holdable(self, x: Array) -> list[int]:
        """The objectives at or below their ideal; if there is none, the one nearest to it."""
        ranges, point = self.context.ranges, self.point(x)
        point = np.where(ranges.ideal != ranges.nadir, point, np.inf)
        return np.flatnonzero(point <= max(1 + 1e-6, point.min())).tolist()

    def descend(self, x: Array, objective: int, steps: int) -> tuple[Array, bool]:
        """Steps 6 to 8: the next point, and whether it is on the feasible set's boundary."""
        stride = max(1.0, steps / _MOST_SOLVES)
        for _ in range(min(steps, _MOST_SOLVES)):
            point = self.point(x)
            floors = np.where(np.arange(len(point)) == objective, np.minimum(point, 1), -np.inf)
            if point[objective] > 1 + 1e-6:
                # No longer held in place, the objective no longer protects the others.
                floors = np.maximum(floors, point - stride * self.losses)
            following = self.programs.step(x, stride * self.delta, floors)
            if self.is_feasible(following):
                nearest = partial(self.programs.nearest_feasible, x)
                return _or_else(following, nearest, self.point(following)), True
            if self.programs.penalty(following) >= (1 - 1e-12) * self.programs.penalty(x):
                return self.context.subproblems.project(np.minimum(point, 1)).x, True
            x = following
        return x, False

    def climb(self, x: Array, objective: int, steps: int) -> Array:
        """Step 9: raise one objective at no loss in the others."""
        highest = partial(self.programs.climb, x, steps * self.delta, objective)
        return _or_else(x, highest, self.point(x))

    def hold_question(self, x: Array) -> Question:
        allowed, asked = self.holdable(x), len(self.context.history)
        nearest = self.programs.nearest_feasible(x, np.full(len(self.losses), -np.inf))
        left = 1 if nearest is None else math.ceil(np.linalg.norm(nearest - x) / self.delta)
        # The walk is longer than the straight line, so late answers cover ever more steps.
        growth = 1.3 ** max(0, asked - _WALK_QUESTIONS - 5)
        steps = math.ceil(left / max(_WALK_QUESTIONS - asked, 3) * growth)
        notes = [
            f"This point is not feasible yet: at least {left:,} more "
            f"step{'s' * (left != 1)} to go (penalty {self.programs.penalty(x):.5g})."
        ]
        if steps > 1:
            notes.append(
                f"The walk is long, so an answer covers {steps:,} steps unless you say otherwise."
            )
        return self._question("hold", x, allowed, steps, notes)

    def improve_question(self, x: Array, climbs: int) -> Question | None:
        """Steps 9 to 11. With one objective or none left to improve, there is nothing to ask."""
        subproblems, point = self.context.subproblems, self.point(x)
        distances = {}
        for objective, weights in enumerate(np.eye(len(point))):
            top = subproblems.maximize(weights, point)
            if top and subproblems.normalize(top.z)[objective] > point[objective] + _GAIN:
                distances[objective] = float(np.linalg.norm(top.x - x))
        if len(distances) < 2 or climbs > 10 * _CLIMB_QUESTIONS:
            return None
        steps = math.ceil(max(distances.values()) / self.delta / max(_CLIMB_QUESTIONS - climbs, 1))
        notes = ["This point is feasible, and can still be improved at no loss."]
        return self._question("improve", x, list(distances), steps, notes)

    def _question(
        self, kind: str, x: Array, allowed: list[int], steps: int, notes: list[str]
    ) -> Question:
        z, is_feasible = self.programs.linear.objective_values(x), kind == "improve"
        return self.context.question(
            kind,
            z[None],
            current=z,
            tags=("" if is_feasible else "not attainable",),
            attainable=(is_feasible,),
            allowed=tuple(allowed),
            steps=min(max(1, steps), MOST_STEPS),
            notes=tuple(notes),
        )


def _or_else(fallback: Array, solve: Callable[[Array], Array | None], floors: Array) -> Array:
    """Solve a program whose `floors` leave it almost no room."""
    for slack in (0.0, 1e-7):
        with contextlib.suppress(SolverError):
            if (x := solve(floors - slack)) is not None:
                return x
    return fallback


def _with_defaults(given: Any, defaults: Array, names: Sequence[str], what: str) -> Array:
    """Positive numbers, from a list in the order of `names` or a dict that may leave some out."""
    if given is None:
        return defaults
    if isinstance(given, Mapping):
        for name in given:
            checks.one_of(name, f"name in {what}", names)
        given = [given.get(name, default) for name, default in zip(names, defaults, strict=True)]
    values = checks.numbers(given, what, ndim=1)
    if len(values) != len(names) or (values <= 0).any():
        raise PrefnetError(f"{what} must hold {len(names)} numbers above zero.")
    return values
