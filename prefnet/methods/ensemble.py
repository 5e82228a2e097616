"""The default method: an ensemble of increasing networks that learns from any feedback.

Any problem. Each round shows the optimum of the mean network, and the solutions from which its
members hope most.

`model` is "concave", "monotone", "ffann" or your own module. "auto" uses the concave network
unless the monotone one explains the answers clearly better. `members` networks are trained as one
batch by `trainer`, for up to `max_iter` iterations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from prefnet.learning.preference_model import PreferenceModel
from prefnet.methods.base import LearningMethod, one_thread
from prefnet.methods.belief import Belief, form_belief
from prefnet.methods.candidates import VISIBLE, Search, opening
from prefnet.methods.insight import Learned, importances_and_rates
from prefnet.methods.memory import Memory
from prefnet.methods.training_data import as_model
from prefnet.models import NAMES, build_network
from prefnet.models.link import Bent, Link, Sharpened
from prefnet.models.stored import stored_network
from solvers import checks, display
from solvers.dialogue.history import History
from solvers.errors import SolverError
from solvers.methods.base import Context, Outcome
from solvers.methods.rounds import Proposal
from solvers.plain_data import from_plain, require, require_rows, require_stored
from solvers.problem import Problem

LITTLE_LEFT = 0.002  # the expected gain, as a share of the scale, below which stopping is offered


@dataclass(frozen=True, kw_only=True)
class Ensemble(LearningMethod[Memory]):
    model: Any = "auto"
    hidden: Sequence[int] | None = None
    members: int = 12
    trainer: Any = "levenberg-marquardt"

    state_type: ClassVar[Any] = Memory

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.model, str):
            checks.one_of(self.model, "model", ("auto", *NAMES))
        checks.whole(self.members, "members", 2, 1000)

    def stored_options(self, problem: Problem) -> dict[str, Any]:
        is_named = isinstance(self.model, str)
        model = "concave" if is_named and self.model == "auto" else self.model
        network = build_network(model, len(problem.objectives), self.hidden)
        return super().stored_options(problem) | {
            "model": self.model if is_named else stored_network(network)
        }

    def check_state(self, state: Memory, problem: Problem, solutions: int) -> None:
        k = len(problem.objectives)
        require_stored([state.best], solutions)
        require_rows(state.extreme_points, k)
        for name, fit in state.fits.items():
            network = build_network(name if self.model == "auto" else self.model, k, self.hidden)
            shape = (self.members + self.members // 3, network.size + self._link.size)
            require(fit.weights.shape == shape, "the members' weights do not fit their network")

    def check_outcome(self, outcome: Outcome, problem: Problem) -> None:
        if outcome.learned is not None:
            model = from_plain(outcome.learned, Learned).model
            PreferenceModel.from_data(model, self.model)

    @property
    def _link(self) -> Link:
        return Bent() if self.form.is_cardinal else Sharpened()

    def propose(self, context: Context, state: Memory, count: int) -> Proposal:
        subproblems = context.subproblems
        if context.history.favourite is None:
            return Proposal(opening(context, count))
        belief = self._belief(context, state)
        best = state.best = belief.recommendation(context)
        state.answers = len(context.history)
        assert best is not None
        search = Search(context, belief, state)
        beside = None if self.form.is_cardinal else best
        # Alone beside the incumbent, the mean's optimum would be a question with a known answer.
        is_last = len(context.history) + 1 >= self.questions
        first = search.optimum().solution if count > 1 or is_last else None
        solutions = search.candidates(count, first, beside, self._gap(len(context.history)))
        gain = search.gain_over(context.solutions[best])
        may_stop = gain < LITTLE_LEFT and len(context.solutions) >= 2 * subproblems.count + 4
        notes = [
            f"Little seems left to gain ({display.share(gain)} of your scale); you could stop."
        ]
        return Proposal(solutions, notes if may_stop else [], may_stop)

    def _gap(self, answered: int) -> float:
        """How far apart the solutions of a question must be. It narrows as the answers add up."""
        later = self.questions - answered - 1
        if later == 0:
            return VISIBLE / 2  # the result is one of those shown, so the last round cuts finer
        return VISIBLE * (1 + 2 * (later - 1) / max(1, self.questions - 3))

    def incumbent(self, context: Context, state: Memory) -> int | None:
        return self.best(context.history, state)

    def best(self, history: History, state: Memory) -> int | None:
        if state.best is not None and state.answers == len(history):
            return state.best
        return history.favourite

    @one_thread()
    def stop(self, context: Context, state: Memory) -> Outcome:
        if context.history.favourite is None:
            return super().stop(context, state)
        belief = self._belief(context, state)
        best = belief.recommendation(context) or 0
        solution = context.solutions[best]
        try:
            gain = Search(context, belief, state).gain_over(solution)
        except SolverError:
            gain = None  # the result itself needs no solver
        learned = {
            **importances_and_rates(context, belief, solution),
            "noise": belief.noise,
            "left_to_gain": gain,
            "model": as_model(context, belief.learner, belief.posterior).to_data(),
        }
        note = "You put another solution a little higher, but your answers as a whole favour this."
        is_favourite = best == context.history.favourite
        return Outcome(solution, () if is_favourite else (note,), learned)

    def _belief(self, context: Context, state: Memory) -> Belief:
        k = context.subproblems.count
        models = [self.model]
        if isinstance(self.model, str) and self.model == "auto":
            # Telling an S from a concave curve takes a few judgments for each objective.
            is_informed = self.form.is_cardinal and len(context.solutions) > 2 * k
            models = ["concave", "monotone"] if is_informed else ["concave"]
        # Each member keeps its own draw from the prior through all rounds.
        drawn = int(context.rng.integers(2**31))
        seed = state.seed = drawn if state.seed is None else state.seed
        learners = [
            self.learner(build_network(m, k, self.hidden), self._link, seed) for m in models
        ]
        return form_belief(context, state, learners, self.members)
