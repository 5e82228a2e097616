"""From a study's answers to a belief: which network, and whether it is sampled or trained."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch

from prefnet.fitted.model import PreferenceModel
from prefnet.inference.ensemble import Learner
from prefnet.inference.trainers import full_batch_trainer, training_for, warn_of_unused_modes
from prefnet.methods.base import LearningMethod, one_thread
from prefnet.methods.belief import Belief
from prefnet.methods.memory import Memory
from prefnet.methods.prior import Opinions, columns_for, opinions_of, prior_factor
from prefnet.methods.sampled import PARTICLES, sampled_belief
from prefnet.methods.trained import trained_belief, trained_members
from prefnet.methods.training_data import rounding_of
from prefnet.models import ConcaveNetwork
from prefnet.models.checking import check_training
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.informed import Informed
from prefnet.models.link import JUDGMENT_NOISE, Bent, Discerning, Link
from prefnet.models.network import Network
from prefnet.models.spec import PERSONAL, resolve
from prefnet.models.stored import stored_network
from prefnet.models.traits import WithTraits
from solvers import checks
from solvers.errors import PrefnetError
from solvers.methods.base import Context
from solvers.plain_data import from_plain, require, require_rows, require_stored
from solvers.problem import Problem
from solvers.search.ranges import Ranges

_PRECISE = 0.008  # noise, as a share of the scale, below which a trainer beats the sampler
_USUAL_NOISE = math.exp(JUDGMENT_NOISE[0])  # expected of a person who has not answered yet
_MOST_SAMPLED_WEIGHTS = 300  # of the user's module; in more, a few hundred steps get nowhere
# The shapes that the sampler may not use, for each name of a model.
_RULED_OUT = {
    "auto": (),
    "monotone": ("split", "cut_offs"),
    "concave": ("wave", "split", "cut_offs"),
}


@dataclass(frozen=True, kw_only=True)
class Inference(LearningMethod[Memory]):
    """By default the network is sampled, together with the person's habits.

    Ratings that turn out to be precise go to a trainer instead, and so does everything if the user
    names a `trainer`, or gives a `model` that is too large to sample.
    """

    model: Any = "auto"
    hidden: Sequence[int] | None = None
    members: int = 12
    trainer: Any = None
    prior: Any = None  # a `PreferenceModel`, until the study has taken its `Opinions`

    state_type: ClassVar[Any] = Memory

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.model, str):
            checks.one_of(self.model, "model", ("auto", *PERSONAL))
        checks.whole(self.members, "members", 2, 1000)
        if isinstance(self.prior, dict):
            object.__setattr__(self, "prior", from_plain(self.prior, Opinions))
        if not isinstance(self.prior, PreferenceModel | Opinions | None):
            raise PrefnetError(
                f"prior must be a model from fit or from a result, not {type(self.prior).__name__}."
            )

    @one_thread()
    def prepared(self, problem: Problem, ranges: Ranges) -> Self:
        if not isinstance(self.prior, PreferenceModel):
            return self
        return replace(self, prior=opinions_of(self.prior, problem, ranges))

    def stored_options(self, problem: Problem) -> dict[str, Any]:
        if isinstance(self.prior, PreferenceModel):
            columns_for(self.prior, problem)
        elif self.prior is not None:
            shape = (*self.prior.values.shape[1:], len(problem.objectives))
            require(self.prior.points.shape == shape, "the prior does not fit the problem")
        if problem.has_features and not self.is_sampled(problem):
            raise PrefnetError(
                "Categories, free numbers and blanks are learned by the sampler. So such a table "
                f"takes no trainer, and no model of over {_MOST_SAMPLED_WEIGHTS} weights."
            )
        network = self._networks(problem)[0]
        model = self.model if isinstance(self.model, str) else stored_network(network)
        return super().stored_options(problem) | {"model": model}

    def check_state(self, state: Memory, problem: Problem, solutions: int) -> None:
        require_stored([state.best, *(state.front or ())], solutions)
        require_rows(state.extreme_points, len(problem.objectives))
        require((state.population is None) == (self.prior is None), "the prior is missing")
        if not (state.fits or state.population):
            return
        networks = self._networks(problem)
        if state.population:
            core = self._core(problem)
            require_rows(
                [state.population.centre, *state.population.factor], core.size - core.tracked
            )
        sizes = {network.name: _informed(network, state).size for network in networks}
        for name, fit in state.fits.items():
            shape = (trained_members(self.members), sizes.get(name, 0) + self._link.size)
            require(fit.weights.shape == shape, "the members' weights do not fit their network")

    @one_thread()
    def begin(self, context: Context) -> Memory:
        check_training(self._networks(context.problem)[0], has_modes=callable(self.trainer))
        if self.prior is None:
            return Memory()
        return Memory(population=prior_factor(self.prior, self._core(context.problem), context))

    def is_sampled(self, problem: Problem) -> bool:
        """Whether the sampler is there for answers that are not precise."""
        if self.trainer is not None or isinstance(self.model, str):
            return self.trainer is None
        network = self._networks(problem)[0]
        return network.size <= _MOST_SAMPLED_WEIGHTS and network.is_batched

    def belief(self, context: Context, state: Memory, *, is_final: bool = False) -> Belief:
        is_sampled = self.is_sampled(context.problem)
        # Each trained member keeps its own draw from the prior through all rounds.
        drawn = int(context.rng.integers(2**31))
        state.seed = drawn if state.seed is None else state.seed
        if not context.history.evidence:
            return self._unanswered(context, state)
        # A few noisy ratings can fit by chance. That may guide a question, but not the result.
        is_untested = is_final and not _has_enough_ratings(context)
        if not is_sampled or (self._may_be_precise(context, state) and not is_untested):
            belief = trained_belief(context, state, self._learners(context, state), self.members)
            if not is_sampled or belief.noise < _PRECISE:
                return belief
        effort = context.subproblems.effort
        effort = replace(effort, stages=min(self.max_iter or effort.stages, effort.stages))
        network = self._sampled_network(context, state)
        return sampled_belief(context, network, max(self.members, PARTICLES), effort, is_final)

    def _may_be_precise(self, context: Context, state: Memory) -> bool:
        """Not in round numbers, nor once two rounds have shown ratings to be far from precise."""
        if context.problem.has_features:
            return False
        rounds = len(context.history.rated)
        is_noisy = (
            rounds > 2 and min((f.noise for f in state.fits.values()), default=0) > 2 * _PRECISE
        )
        return bool(rounds) and rounding_of(context.history) <= 0.01 and not is_noisy

    @property
    def _link(self) -> Link:
        return Bent() if self.form.is_cardinal else Discerning()

    @one_thread()
    def _networks(self, problem: Problem) -> list[Network]:
        """Those that a trainer may fit, the preferred one first."""
        k = len(problem.objectives)
        is_auto = isinstance(self.model, str) and self.model == "auto"
        return [
            resolve(model, k).build(k, self.hidden, tracks=callable(self.trainer)).to(self.device)
            for model in (["concave", "monotone"] if is_auto else [self.model])
        ]

    def _core(self, problem: Problem) -> Network:
        """The network whose weights a prior speaks of. The increasing ones all begin with these."""
        if isinstance(self.model, str) and self.model in _RULED_OUT:
            return ConcaveNetwork(len(problem.objectives)).to(self.device)
        return self._networks(problem)[0]

    def _learners(self, context: Context, state: Memory) -> list[Learner]:
        # Telling an S from a concave curve takes a few ratings for each objective.
        is_informed = len(context.history.ratings) > 2 * context.subproblems.count
        seed, networks = (
            state.seed or 0,
            self._networks(context.problem)[: None if is_informed else 1],
        )
        return [
            Learner(
                _informed(network, state),
                [self._link],
                training_for(
                    network, self.trainer or full_batch_trainer(network), self.max_iter, seed
                ),
                seed,
            )
            for network in networks
        ]

    def _sampled_network(self, context: Context, state: Memory) -> Network:
        if isinstance(self.model, str) and self.model in _RULED_OUT:
            flexible = FlexibleNetwork(context.subproblems.count).keep_off(*_RULED_OUT[self.model])
            return _informed(self._with_features(flexible, context.problem), state)
        network = self._networks(context.problem)[0]
        warn_of_unused_modes(network, "the sampler")
        return _informed(self._with_features(network, context.problem), state)

    def _with_features(self, network: Network, problem: Problem) -> Network:
        if problem.table and problem.has_features:
            network = WithTraits.for_table(network, problem.table)
        return network.to(self.device)

    def _unanswered(self, context: Context, state: Memory) -> Belief:
        """Draws from the population's prior."""
        core = self._core(context.problem)
        network = _informed(self._with_features(core, context.problem), state)
        generator = torch.Generator().manual_seed(state.seed or 0)
        weights = network.draw(max(self.members, PARTICLES), generator).to(self.device)
        return replace(Belief.of(network, Link(), weights, _USUAL_NOISE), is_sampled=True)


def _has_enough_ratings(context: Context) -> bool:
    """Whether there are more than a network could fit whatever they were."""
    return len(context.history.ratings) >= 2 * context.subproblems.count + 4


def _informed(network: Network, state: Memory) -> Network:
    known = state.population
    return (
        network
        if known is None
        else Informed(network, known.centre, known.factor).to(network.mean.device)
    )
