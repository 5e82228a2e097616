"""The common course of methods that show a few new solutions in each round."""

from __future__ import annotations

import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from solvers import checks
from solvers.dialogue import ahp
from solvers.dialogue.history import History
from solvers.dialogue.question import KINDS, SKIP, Kind, Question
from solvers.errors import PrefnetError, listing, quote
from solvers.methods.base import Context, Method, Outcome, State
from solvers.methods.steered import offers
from solvers.search.sampling import dispersed
from solvers.simulation.merits import nearness
from solvers.subproblems.exploration import OPENING
from solvers.subproblems.solutions import Solution

FEEDBACK = ("ratings", "ahp", "ranking", "choice", "pairs", "best-worst")
_TOP_UPS = 3
_GUIDES, _AROUND = 50, 0.15  # points near the favourite that a simulator's calls head for
_NONE_FOUND = (
    "The search found no new solution to ask about, so the study ended early. Others may exist."
)


@dataclass
class Proposal:
    """The solutions to show next, and what to say beside them."""

    solutions: list[Solution]
    notes: list[str] = field(default_factory=list)
    may_stop: bool = False
    is_complete: bool = False  # whether the method has already put in the best so far, if at all


@dataclass(frozen=True, kw_only=True)
class RoundMethod(Method[State]):
    """The base of methods that show `candidates` new solutions in each of `rounds` rounds.

    A subclass gives `propose`. `feedback` is "ratings", "ahp", "ranking", "best-worst", "choice" or
    "pairs". Ordinal feedback shows the best solution so far beside the new ones. With "pairs", each
    question brings one new solution, so a round is `candidates` questions.

    Example:
        >>> class Random(prefnet.RoundMethod):
        ...     def propose(self, context, state, count):
        ...         weights = context.rng.dirichlet(np.ones(3), count)
        ...         return [context.subproblems.tchebycheff(row) for row in weights]
        >>> study = prefnet.Study(prefnet.benchmark.paper_example(), Random(candidates=4))
        >>> len(study.ask().options)
        4
    """

    feedback: str = "ratings"
    rounds: int = 5
    candidates: int = 7

    revisable: ClassVar[bool] = True
    accepted_feedback: ClassVar[tuple[str, ...]] = FEEDBACK

    def __post_init__(self) -> None:
        checks.whole(self.rounds, "rounds")
        checks.whole(self.candidates, "candidates", 1 if self.feedback == "pairs" else 2, 100)
        if checks.one_of(self.feedback, "feedback", FEEDBACK) not in self.accepted_feedback:
            raise PrefnetError(
                f"This method cannot learn from {quote(self.feedback)} feedback, only from "
                f'{listing(self.accepted_feedback)}. The method "ensemble" takes every kind.'
            )

    @property
    def form(self) -> Kind:
        """The kind of question that it asks."""
        return KINDS["pair" if self.feedback == "pairs" else self.feedback]

    @property
    def questions(self) -> int:
        if self.feedback == "pairs":
            return max(1, self.rounds * self.candidates - 1)
        return self.rounds

    def questions_due(self, history: History) -> int:
        """`questions`, or more if the person has asked for further rounds."""
        if (answered := history.extended_after) is None:
            return self.questions
        return max(self.questions, answered + (self.candidates if self.feedback == "pairs" else 1))

    @abstractmethod
    def propose(self, context: Context, state: State, count: int) -> Proposal | Sequence[Solution]:
        """Propose up to `count` nondominated solutions not yet shown. It may change `state`."""

    def takes(self, steer: str, history: History) -> bool:
        return steer != "importance"

    def share_of_calls(self, answered: int) -> float:
        progress = answered / (self.questions - 1) if self.questions > 1 else 1
        return OPENING + (1 - OPENING) * progress

    def explore(self, context: Context) -> None:
        """Spend this round's costly calls or solves, around the favourite if there is one."""
        subproblems, best = context.subproblems, context.history.favourite
        if not (subproblems.spends_calls or subproblems.mixes):
            return
        offsets = context.rng.normal(0, _AROUND, (_GUIDES, subproblems.count))
        targets = offsets[:0] if best is None else context.points([best]) + offsets
        guides = [partial(nearness, target=target) for target in targets]
        subproblems.explore(self.share_of_calls(len(context.history)), guides)

    def step(self, context: Context, state: State) -> Question | Outcome:
        history = context.history
        if len(history) >= self.questions_due(history) and not _owes_a_round(history):
            return self.stop(context, state)
        self.explore(context)
        question, notes = self._question(context, state)
        # A front that has been shown whole is a reason to make the next calls now.
        while question is None and _has_found_more(context):
            question, notes = self._question(context, state)
        if question is not None:
            return question
        subproblems = context.subproblems
        if not subproblems.listing or subproblems.spends_calls:
            notes.append(_NONE_FOUND)
        elif history:
            notes.append("No new solution was left to ask about, so the study ended early.")
        outcome = self.stop(context, state)
        return replace(outcome, notes=(*notes, *outcome.notes))

    def _question(self, context: Context, state: State) -> tuple[Question | None, list[str]]:
        """The next question, or None if nothing new is left; and notes on the person's steers."""
        history = context.history
        count = self.candidates
        if self.feedback == "pairs":
            count = 2 if history.favourite is None else 1
        proposal = self.propose(context, state, count)
        if not isinstance(proposal, Proposal):
            proposal = Proposal(list(proposal))
        offered, notes = offers(context)
        offered = [offer for offer in offered if context.allows(offer.solution)]
        solutions = _presentable(context, proposal.solutions)
        context.widen([*solutions, *(offer.solution for offer in offered)])
        ids = list(dict.fromkeys(context.keep(solution) for solution in solutions))
        is_cardinal = self.form.is_cardinal
        incumbent = self.best(history, state)
        if incumbent is not None and context.subproblems.is_noisy:
            incumbent = context.keep(context.subproblems.current(context.solutions[incumbent]))
        if incumbent is not None and not (is_cardinal or (proposal.is_complete and ids)):
            incumbent = context.keep(context.subproblems.undominated(context.solutions[incumbent]))
            ids = [incumbent, *(i for i in ids if i != incumbent)]
        reasons = {context.keep(offer.solution): offer.tag for offer in offered}
        if reasons:
            size = count + (incumbent is not None and not is_cardinal)
            ids = list(dict.fromkeys([*(i for i in ids if i == incumbent), *reasons, *ids]))[:size]
        if not (solutions or reasons) or (len(ids) < 2 and not (is_cardinal and history)):
            return None, notes
        tags = [", ".join(filter(None, (context.tag(i, incumbent), reasons.get(i)))) for i in ids]
        question = context.question_about(
            self.form.name,
            ids,
            tags=tuple(tags),
            rounds=max(self.questions_due(history), len(history) + 1),
            notes=(*dict.fromkeys(notes), *self.reminders(context), *proposal.notes),
            may_stop=proposal.may_stop,
            skippable=True,
        )
        return question, notes

    def reminders(self, context: Context) -> list[str]:
        """What helps a person to stay consistent with their earlier answers."""
        if self.feedback == "ahp" and context.history and context.answer != SKIP:
            return [ahp.review(*context.history[-1])[0]]
        best = context.history.favourite
        if self.feedback != "ratings" or best is None:
            return []
        question = context.history[0][0]
        solution = context.solutions[best]
        texts = question.formatted(context.problem.program.as_known(solution.z, solution.x))
        values = ", ".join(
            f"{o.title} {text}" for o, text in zip(question.objectives, texts, strict=True)
        )
        rating = 100 * context.history.ratings[best]
        return [f"Keep to one scale: your highest rating so far is {rating:.4g}, for {values}."]


def _has_found_more(context: Context) -> bool:
    """Make further calls until the front changes, or none is left."""
    subproblems = context.subproblems
    before = subproblems.listing
    while before and subproblems.explore_further():
        subproblems.keep_feasible()
        if subproblems.listing and not np.array_equal(subproblems.listing.z, before.z):
            return True
    return False


def _owes_a_round(history: History) -> bool:
    """Whether a steer after the last round gets another, since it rules something in or out."""
    if not history.unanswered:
        return False
    before = History(history.events[: -len(history.unanswered)])
    return (
        bool(history.open_wishes)
        or before.barred != history.barred
        or before.rejected != history.rejected
    )


def _presentable(context: Context, proposed: list[Solution]) -> list[Solution]:
    """`proposed`, with others for any that is ruled out, or that a later search has beaten."""
    subproblems, solutions = context.subproblems, proposed
    for tries_left in range(_TOP_UPS, -1, -1):
        better = [s for s in map(subproblems.undominated, solutions) if context.allows(s)]
        if len(better) == len(solutions) and all(map(operator.is_, better, solutions)):
            break
        solutions = list({subproblems.inputs([s]).tobytes(): s for s in better}.values())
        if tries_left and (missing := len(proposed) - len(solutions)):
            solutions += dispersed(subproblems, missing, context.rng, context.seen + solutions)
    return solutions
