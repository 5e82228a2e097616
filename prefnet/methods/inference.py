"""From a study's answers to a belief: which network, and whether it is sampled or trained."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import nn

from prefnet.fitted.model import PreferenceModel
from prefnet.inference.ensemble import Learner
from prefnet.inference.trainers import full_batch_trainer, training_for, warn_of_unused_modes
from prefnet.methods.base import LearningMethod, one_thread
from prefnet.methods.belief import Belief
from prefnet.methods.memory import Memory
from prefnet.methods.prior import Opinions, PriorFactor, columns_for, opinions_of, prior_factor
from prefnet.methods.sampled import PARTICLES, sampled_belief
from prefnet.methods.trained import trained_belief, trained_members
from prefnet.methods.training_data import rounding_of
from prefnet.models import ConcaveNetwork
from prefnet.models.alone import StudyInputs
from prefnet.models.checking import check_training
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.informed import Informed
from prefnet.models.link import JUDGMENT_NOISE, Bent, Discerning, Link
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.spec import PERSONAL, Trained, resolve
from prefnet.models.stored import stored_network
from prefnet.models.traits import WithTraits
from solvers import checks
from solvers.errors import PrefnetError
from solvers.methods.base import Context
from solvers.plain_data import from_plain, require, require_rows, require_stored
from solvers.problem import Problem
from solvers.search.ranges import Ranges

ENGINES = ("auto", "smc", "ensemble")
_PRECISE = 0.008  # noise, as a share of the scale, below which a trainer beats the sampler
_USUAL_NOISE = math.exp(JUDGMENT_NOISE[0])  # expected of a person who has not answered yet
_MOST_SAMPLED_WEIGHTS = 300  # of the user's module; in more, a few hundred steps get nowhere
_NO_MODES = (
    "The model has layers such as Dropout or BatchNorm, but on a table with categories, free "
    "numbers or blanks it stays in evaluation mode."
)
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
    names a `trainer`, or gives a `model` that is too large to sample. An `engine` overrules that.
    """

    model: Any = "auto"
    hidden: Sequence[int] | None = None
    members: int = 12
    trainer: Any = None
    engine: str = "auto"
    start: str = "reset"
    prior: Any = None  # a `PreferenceModel`, until the study has taken its `Opinions`

    state_type: ClassVar[Any] = Memory

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.model, str):
            checks.one_of(self.model, "model", ("auto", *PERSONAL))
        self._check_engine_and_start()
        checks.whole(self.members, "members", 2, 1000)
        if isinstance(self.prior, dict):
            object.__setattr__(self, "prior", from_plain(self.prior, Opinions))
        if not isinstance(self.prior, PreferenceModel | Opinions | None):
            raise PrefnetError(
                f"prior must be a model from fit or from a result, not {type(self.prior).__name__}."
            )

    def _check_engine_and_start(self) -> None:
        if checks.one_of(self.engine, "engine", ENGINES) == "smc" and self.trainer is not None:
            raise PrefnetError('engine="smc" samples, and so takes no trainer.')
        if checks.one_of(self.start, "start", ("reset", "given")) == "given":
            if isinstance(self.model, str):
                raise PrefnetError('start="given" needs a module as model, and this one is a name.')
            if self.prior is not None:
                raise PrefnetError('Give prior or start="given": each says where learning starts.')
        # A study that was saved with such a module comes with a network, and still opens.
        is_new = isinstance(self.model, nn.Module) and not isinstance(self.model, ModuleNetwork)
        if is_new and any(isinstance(layer, Trained) for layer in self.model.modules()):
            raise PrefnetError(
                "A module from as_module takes your own units, and a study's model inputs from 0 "
                "to 1. Give the fitted model to optimize, or to the study as prior=."
            )

    @property
    def has_prior(self) -> bool:
        """Whether it believes anything before the first answer."""
        return self.prior is not None or self.start == "given"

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
        network = self._networks(problem)[0]
        model = self.model if isinstance(self.model, str) else stored_network(network)
        return super().stored_options(problem) | {"model": model}

    def check_state(self, state: Memory, problem: Problem, solutions: int) -> None:
        require_stored([state.best, *(state.front or ())], solutions)
        require_rows(state.extreme_points, len(problem.objectives))
        require((state.population is not None) == self.has_prior, "the prior is missing")
        if not (state.fits or state.population):
            return
        networks = self._trained_networks(problem)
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
        network = self._networks(context.problem)[0]
        check_training(network, has_modes=self._tracks(context.problem))
        if network.has_modes and context.problem.has_features:
            warnings.warn(_NO_MODES, stacklevel=2)
        if not self.has_prior:
            return Memory()
        core = self._core(context.problem)
        if self.prior is not None:
            return Memory(population=prior_factor(self.prior, core, context))
        given = core.weights.detach()[0, : core.size - core.tracked].cpu().numpy()
        return Memory(population=PriorFactor(given, np.zeros((1, len(given)))))

    def is_sampled(self, problem: Problem) -> bool:
        """Whether the sampler is there for answers that are not precise."""
        if self.engine != "auto":
            return self.engine == "smc"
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
            return self._unanswered(context, state, is_final)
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
        if context.problem.has_features or self.engine == "smc":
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
        k, traits = len(problem.objectives), problem.program.traits
        levels = tuple(len(trait.levels) for trait in traits if trait.levels)
        study = StudyInputs(k, len(traits) - len(levels), levels)
        is_auto = isinstance(self.model, str) and self.model == "auto"
        specs = [resolve(own, k) for own in (["concave", "monotone"] if is_auto else [self.model])]
        tracks = self._tracks(problem)
        networks = [spec.build(k, self.hidden, tracks=tracks, study=study) for spec in specs]
        if self.start == "given" and isinstance(networks[0], ModuleNetwork):
            networks[0].scale_to_given(k)
        return [network.to(self.device) for network in networks]

    def _tracks(self, problem: Problem) -> bool:
        """Whether Dropout and BatchNorm train. Beside a table's further inputs, they do not."""
        return callable(self.trainer) and not problem.has_features

    def _trained_networks(self, problem: Problem) -> list[Network]:
        # With traits to learn as well, the answers cannot also tell an S from a concave curve.
        networks = self._networks(problem)[: 1 if problem.has_features else None]
        return [self._with_features(network, problem) for network in networks]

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
            self._trained_networks(context.problem)[: None if is_informed else 1],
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

    def _unanswered(self, context: Context, state: Memory, is_final: bool) -> Belief:
        """Draws from the population's prior."""
        core = self._core(context.problem)
        network = _informed(self._with_features(core, context.problem), state)
        generator = torch.Generator().manual_seed(state.seed or 0)
        weights = network.draw(max(self.members, PARTICLES), generator).to(self.device)
        if is_final and self.start == "given":
            weights = network.mean.expand_as(weights)  # the given network itself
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
