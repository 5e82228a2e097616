"""The default method: many networks that each fit the answers, and questions that tell them apart.

Any problem, and any feedback. See `Inference` for how the answers are read, and docs/methods.md.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from prefnet.fitted.model import PreferenceModel
from prefnet.methods import remarks, standings
from prefnet.methods.acquisition import (
    QEUBO,
    KnowledgeGradient,
    OwnRule,
    Rule,
    ValueOfPick,
    VarianceReduction,
)
from prefnet.methods.belief import Belief
from prefnet.methods.candidates import Candidates, opening
from prefnet.methods.earlier import beyond_what_was_judged
from prefnet.methods.inference import Inference
from prefnet.methods.insight import Learned, cut_offs, importances_and_rates, left_to_gain, tastes
from prefnet.methods.posterior_optima import VISIBLE, PosteriorOptima
from prefnet.methods.pretraining import notes_on_model
from prefnet.methods.rows import Rows
from prefnet.methods.short_fronts import recall_front
from prefnet.methods.standings import LITTLE_LEFT
from prefnet.methods.state import EnsembleState
from prefnet.torch_state import one_thread
from solvers import display
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, SolverError, quote
from solvers.methods.base import Context, Outcome
from solvers.methods.rounds import Proposal
from solvers.methods.steered import limit_note
from solvers.plain_data import from_plain, require_rows, to_plain
from solvers.problem import Problem
from solvers.subproblems import watch
from solvers.subproblems.solutions import Solution

# How much worse than the best an option may be expected to be; half of it in the last round.
# Options that hardly differ tell a noisy person nothing, so theirs reach further.
_REACH = 0.15
# In noises. A pair has no room for a poor option beside one that could be the result, and in a
# ranking a poor option's place says little unless it slips.
_NOISY_REACH, _NOISY_REACHES = 8, {"pairs": 0, "ranking": 4}
_FEW_OBJECTIVES = 5  # with more, one round says too little to pay by itself
_NOISY_GAP = 0.04  # of a range; a person who is not precise cannot tell closer options apart


@dataclass(frozen=True, kw_only=True)
class Ensemble(Inference):
    acquisition: Any = None  # the user's rule: values (members, n) and reached (members,) to (n,)
    strict: bool = False  # whether every option on an integer model is proved nondominated

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.acquisition is not None and not callable(self.acquisition):
            raise PrefnetError("acquisition must be a function of values and reached.")
        if not isinstance(self.strict, bool):
            raise PrefnetError(f"strict must be true or false, not {quote(self.strict)}.")

    @property
    def skips_proofs(self) -> bool:
        return not self.strict

    def step(self, context: Context, state: EnsembleState) -> Question | Outcome:
        recall_front(context, state)
        return super().step(context, state)

    def check_outcome(self, outcome: Outcome, problem: Problem) -> None:
        if outcome.learned is not None:
            learned = from_plain(outcome.learned, Learned)
            PreferenceModel.from_data(learned.model, self.model)
            if learned.rows:
                require_rows(structs.astuple(learned.rows), problem.size.get("alternatives", -1))

    def explore(self, context: Context) -> None:
        """Once there is a belief, `propose` has it guide the calls."""
        if not (context.history.evidence or self.has_prior(context)):
            super().explore(context)

    def propose(self, context: Context, state: EnsembleState, count: int) -> Proposal:
        history = context.history
        if not (history.evidence or self.has_prior(context)):
            return Proposal(opening(context, state, count))
        listing = context.subproblems.listing
        if state.front and listing and len(history.eligible) >= len(listing.z):
            return Proposal([])
        watch.current().begin("Learning from your answers")
        belief = self.belief(context, state)
        context.subproblems.explore(self.share_of_calls(len(history)), belief.guides())
        peaks = PosteriorOptima(context, belief, state)
        if not history.evidence:
            return self._first_proposal(peaks, count)
        ranking = standings.best_first(history, belief, self.has_prior(context))
        state.best = next(iter(ranking), None)
        state.answers, state.digest = len(history), history.digest
        if state.best is None:
            return Proposal(self._options(peaks, count, None), is_complete=True)
        best = context.subproblems.current(context.solutions[state.best])
        options = self._options(peaks, count + (not self.form.is_cardinal), best)
        notes = remarks.on_answers(context, belief, only_latest=True)
        gain = float(peaks.gains_over(best).mean())
        may_stop = gain < LITTLE_LEFT and len(history.shown) >= 2 * len(best.z) + 4
        if may_stop:
            notes.append(
                f"Little seems left to gain ({display.share(gain)} of your scale); you could stop."
            )
        return Proposal(options, notes, may_stop, is_complete=True)

    def _first_proposal(self, peaks: PosteriorOptima, count: int) -> Proposal:
        """The first round's options, by what is known beforehand.

        After a previous study, that may be enough.
        """
        options = self._options(peaks, count, None)
        if not (options and self.earlier_studies(peaks.context)):
            return Proposal(options, is_complete=True)
        left = left_to_gain(peaks.belief, peaks.gains_over(options[0]))
        is_worth, note = self._on_a_first_round(peaks.context, left)
        return Proposal(options, [note], may_stop=not is_worth, is_complete=True)

    def _on_a_first_round(self, context: Context, left: float) -> tuple[bool, str]:
        """Whether one is worth it after a previous study, with so much `left` to gain; and why."""
        studies = self.earlier_studies(context)
        if beyond := beyond_what_was_judged(context, studies):
            cause = f"the range of {display.joined(beyond)} lies beyond what you have judged"
            return True, f"A round is worth it, since {cause}."
        rounds = sum(len(study.evidence) for study in studies) * self.rounds / self.questions
        if left / (rounds + 1) > LITTLE_LEFT:
            return True, "A round is probably worth it, though your earlier answers say much."
        return False, "A round would probably gain little, so you could stop."

    def _options(self, peaks: PosteriorOptima, count: int, best: Solution | None) -> list[Solution]:
        """The best so far, which ties the rounds together; the mean's optimum; then the rule's."""
        context, belief = peaks.context, peaks.belief
        later = max(0, self.questions_due(context.history) - len(context.history) - 1)
        is_last = later == 0
        gap = max(self._gap(later), _NOISY_GAP * belief.is_sampled)
        reach = max(_REACH, _NOISY_REACHES.get(self.feedback, _NOISY_REACH) * belief.noise)
        candidates = Candidates(peaks, gap, reach / (1 + is_last))
        is_carried_on = best is None and bool(self.earlier_studies(context))
        rule = self._rule(candidates, is_last and not is_carried_on)
        fixed = [] if best is None else [best]
        if best is None:
            # A few typical compromises, in case this person is unlike the prior's.
            typical = 0 if is_carried_on else count // 3
            fixed = [peaks.of_mean(), *(opening(context, peaks.state, typical) if typical else ())]
        elif count > 2 or is_last:
            # The result is one of the options, so the last optimum repays a longer search.
            with context.subproblems.slowed("careful" if is_last else "quick"):
                optimum = peaks.of_mean(is_interim=not is_last)
            fixed += [optimum] * candidates.is_new(optimum)
        elif self.feedback == "pairs" and belief.is_sampled and self.acquisition is None:
            # Beside the best so far, most pairs would be a question with a known answer.
            fixed = [candidates.first_of_pair(rule)]
        return candidates.options(
            count, fixed + _doubted_favourite(context, belief), rule, repeats=belief.is_sampled
        )

    def _rule(self, candidates: Candidates, is_last: bool) -> Rule:
        belief = candidates.belief
        if self.acquisition is not None:
            rows = np.linspace(0, len(belief.weights) - 1, self.members).round().astype(int)
            return OwnRule(self.acquisition, candidates.reached, rows)
        if not belief.is_sampled:
            return QEUBO(candidates.reached)
        # The result is a solution that was shown, so the last round must hold those that may win.
        finalists = candidates.shown if is_last else candidates.values[:, candidates.finalists]
        if self.feedback in ("choice", "pairs", "best-worst"):
            return ValueOfPick(finalists, belief.noise)
        has_many = candidates.context.subproblems.count > _FEW_OBJECTIVES
        if has_many and self.form.is_cardinal and not is_last:
            return VarianceReduction.among(candidates.values, belief.noise)
        seed = int(candidates.context.rng.integers(2**31))
        return KnowledgeGradient(finalists, belief.noise, seed)

    def _gap(self, later: int) -> float:
        """How far apart options must be. It narrows as the `later` questions get fewer."""
        if later == 0:
            return VISIBLE / 2
        return VISIBLE * (1 + 2 * (later - 1) / max(1, self.questions - 3))

    def reminders(self, context: Context) -> list[str]:
        """Only a trainer of the user's choice needs ratings to keep to one scale."""
        is_free = self.feedback == "ratings" and self.is_sampled(context.problem)
        return [] if is_free else super().reminders(context)

    def best(self, history: History, state: EnsembleState) -> int | None:
        return history.best_unless_stale(state.best, state.answers, state.digest)

    @one_thread()
    def stop(self, context: Context, state: EnsembleState) -> Outcome:
        recall_front(context, state)
        watch.current().begin("Learning from your answers")
        history = context.history
        if not (history.evidence or self.has_prior(context)):
            return super().stop(context, state)
        belief = self.belief(context, state, is_final=True)
        if history.evidence and context.subproblems.is_noisy:
            return self._by_latest_estimates(context, belief, state)
        has_prior = self.has_prior(context)
        ranking = standings.best_first(history, belief, has_prior) if history.evidence else []
        if not ranking:
            optimum = PosteriorOptima(context, belief, state).of_mean()
            if not context.allows(optimum) and context.subproblems.listing:
                optimum = _best_listed(context, belief)
            if not context.allows(optimum):
                return super().stop(context, state)
            if not history.evidence:
                return self._unasked_outcome(context, belief, state, optimum)
            return self._outcome(context, belief, state, optimum)
        best = ranking[0]
        favourite = standings.overruled_favourite(history, best)
        if favourite is not None:
            inputs = context.inputs([favourite])
            if context.subproblems.are_no_worse(inputs, context.solutions[best])[0]:
                best, favourite = favourite, None
        return self._outcome(context, belief, state, context.solutions[best], favourite)

    def _unasked_outcome(
        self, context: Context, belief: Belief, state: EnsembleState, optimum: Solution
    ) -> Outcome:
        """Stated importances give a model of this person, which a group needs."""
        if self.earlier_studies(context):
            return self._outcome(context, belief, state, optimum)
        notes = [] if self.prior is None else [remarks.STAND_IN]
        notes += self._on_model(context, optimum)
        if not context.history.importances:
            return Outcome(optimum, tuple(notes))
        learned: dict[str, Any] = {
            "importances": [],
            "tradeoffs": [],
            "cut_offs": [],
            "noise": belief.noise,
            "left_to_gain": None,
            "another_round": False,
            "favourite": None,
            "model": self._model_of(context, belief),
        }
        if context.problem.table:
            learned["rows"] = to_plain(Rows(context, belief, optimum).stored())
        return Outcome(optimum, (*_limit_costs(context, belief, optimum), *notes), learned)

    def _model_of(self, context: Context, belief: Belief) -> dict[str, Any]:
        few = belief.without_flags().simplified().thinned(self.members)
        return few.as_model(context).to_data()

    def _on_model(self, context: Context, solution: Solution) -> list[str]:
        return notes_on_model(self.model, context, solution) if self.is_pretrained else []

    def _by_latest_estimates(
        self, context: Context, belief: Belief, state: EnsembleState
    ) -> Outcome:
        """The outcome by the estimates of all calls. What was shown is outdated, and was lucky."""
        best = _best_listed(context, belief)
        outcome = self._outcome(context, belief, state, best)
        notes = outcome.notes
        if not any(np.array_equal(best.x, seen.x) for seen in context.seen):
            notes = ("You have not seen this one, but it suits your answers best.", *notes)
        favourite = context.history.favourite
        contenders = outcome.contenders if favourite is None else (favourite, *outcome.contenders)
        return replace(outcome, notes=notes, contenders=contenders)

    @one_thread()
    def accept(self, context: Context, state: EnsembleState, solution: int) -> Outcome:
        if not context.history.evidence:
            return super().accept(context, state, solution)
        belief = self.belief(context, state, is_final=True)
        return self._outcome(context, belief, state, context.solutions[solution])

    def _outcome(
        self,
        context: Context,
        belief: Belief,
        state: EnsembleState,
        solution: Solution,
        favourite: int | None = None,
    ) -> Outcome:
        """`favourite` is the solution that the person put above this one, if any."""
        history = context.history
        rows = Rows(context, belief, solution) if context.problem.table else None
        left, in_one_round = self._gains(context, belief, state, solution, rows)
        is_worth = in_one_round > LITTLE_LEFT and not history.is_stopped
        advice = ["Another round would probably still pay."] * is_worth
        if not history.evidence:
            is_worth, *advice = self._on_a_first_round(context, left or 0.0)
        learned = {
            **importances_and_rates(context, belief, solution),
            "cut_offs": cut_offs(context, belief),
            "noise": belief.unrounded_noise or belief.noise,
            "left_to_gain": left,
            "another_round": is_worth,
            "favourite": None if favourite is None else remarks.name_of(context, favourite),
            "model": self._model_of(context, belief),
        }
        on_blanks = []
        if rows:
            learned["rows"] = to_plain(rows.stored())
            on_blanks = rows.remarks_on_blanks()
        if context.problem.program.traits:
            learned["tastes"] = tastes(context, belief, solution)
        notes = (
            *on_blanks,
            *remarks.on_favourite(learned["favourite"]),
            *_limit_costs(context, belief, solution),
            *remarks.on_answers(context, belief),
            *self._on_model(context, solution),
            *remarks.on_population(belief),
            *remarks.on_sampling(belief),
            *([] if self._heeds_importances(context) else [remarks.UNHEEDED]),
            *advice,
        )
        others = [
            i for i in belief.ranked(history.eligible) if context.solutions[i] is not solution
        ]
        contenders, ranking = standings.runners_up(history, others)
        if favourite is not None:
            contenders = [favourite, *(i for i in contenders if i != favourite)]
        return Outcome(
            solution, notes, learned, tuple(ranking), tuple(contenders), belief.has_likings
        )

    def _heeds_importances(self, context: Context) -> bool:
        return not context.history.importances or self.is_sampled(context.problem)

    def _gains(
        self,
        context: Context,
        belief: Belief,
        state: EnsembleState,
        solution: Solution,
        rows: Rows | None,
    ) -> tuple[float | None, float]:
        """What any number of further questions are expected to gain, and what one round is."""
        history, listing = context.history, context.subproblems.listing
        has_run_out = len(history) < self.questions_due(history) and not history.is_stopped
        is_all_shown = has_run_out or (listing and len(history.eligible) >= len(listing.z))
        if history and is_all_shown and history.judged >= set(history.eligible):
            return 0.0, 0.0  # there is nothing more to ask about
        try:
            peaks = PosteriorOptima(context, belief, state, thorough=True)
        except SolverError:
            return None, 0.0  # the result itself needs no solver
        left = left_to_gain(belief, rows.gains() if rows else peaks.gains_over(solution))
        # A better solution that was never shown is gained at once. The rest falls as 1 / rounds.
        unshown = min(left, peaks.mean_gain_over_shown())
        rounds = len(history) * self.rounds / self.questions
        return left, 0.0 if is_all_shown else unshown + (left - unshown) / (rounds + 1)


def _best_listed(context: Context, belief: Belief) -> Solution:
    listing = context.subproblems.listing
    assert listing is not None
    order = np.argsort(-belief.values(context.subproblems.listed_inputs()).mean(axis=0))
    return next(filter(context.allows, map(listing.solution, order)), listing.solution(order[0]))


def _limit_costs(context: Context, belief: Belief, chosen: Solution) -> list[str]:
    """For each limit, what the members would pick without it."""
    subproblems, notes = context.subproblems, []
    for objective in np.flatnonzero(np.isfinite(subproblems.limits)).tolist():
        with contextlib.suppress(SolverError):  # the result stands without the note
            with subproblems.lifting(objective):
                freer = PosteriorOptima(context, belief, EnsembleState()).of_mean()
            gain = np.diff(belief.values(subproblems.inputs([chosen, freer])).mean(axis=0))[0]
            notes.append(limit_note(context, objective, chosen, freer if gain > 0 else None))
    return notes


def _doubted_favourite(context: Context, belief: Belief) -> list[Solution]:
    """The latest round's highest-rated solution, if that looks like a slip: it may be a find."""
    if not context.history.rated:
        return []
    latest, ratings = len(context.history.evidence) - 1, context.history.rated[-1].values
    doubted = [slip.solution for slip in belief.slips if slip.answer == latest]
    return [context.solutions[i] for i in doubted if ratings[i] == max(ratings.values())][:1]
