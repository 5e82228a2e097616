"""From a study's answers to a belief: its options, and which engine learns."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import nn

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.newcomer import as_of_shares, for_newcomer, may_be_of_shares
from prefnet.fitted.stored import stored_network
from prefnet.methods.base import LearningMethod
from prefnet.methods.belief import Belief
from prefnet.methods.earlier import restated
from prefnet.methods.networks import StudyNetworks
from prefnet.methods.prior import (
    PriorFactor,
    PriorSamples,
    checked_prior,
    prior_factor,
    prior_samples,
)
from prefnet.methods.sampled import PARTICLES, SmcEngine, effort_for
from prefnet.methods.state import EnsembleState, StudyEvidence
from prefnet.methods.trained import RandomisedMapEngine, trained_members
from prefnet.methods.training_data import rounding_of
from prefnet.models.checking import check_training
from prefnet.models.link import USUAL_NOISE, Link, RatingWarp, StudyLogitScale
from prefnet.models.module import ModuleNetwork
from prefnet.models.spec import PERSONAL, TrainedModule, resolve
from prefnet.torch_state import one_thread
from solvers import checks
from solvers.dialogue.earlier import Restated
from solvers.dialogue.history import History
from solvers.errors import PrefnetError
from solvers.methods.base import Context
from solvers.plain_data import from_plain, require, require_rows, require_stored
from solvers.problem import Problem
from solvers.search.ranges import Ranges

ENGINES = ("auto", "smc", "ensemble")
_PRECISE = 0.008  # noise, as a share of the scale, below which a trainer beats the sampler
_MOST_SAMPLED_WEIGHTS = 300  # of the user's module; in more, a few hundred steps get nowhere
_NO_MODES = (
    "The model has layers such as Dropout or BatchNorm, but on a table with categories, free "
    "numbers or blanks it stays in evaluation mode."
)


@dataclass(frozen=True, kw_only=True)
class Inference(LearningMethod[EnsembleState]):
    """How a study's answers become a belief.

    By default the network is sampled, together with the person's habits.

    Ratings that turn out to be precise go to a trainer instead, and so does everything if the user
    names a `trainer`, or gives a `model` that is too large to sample. An `engine` overrules that.
    """

    model: Any = "auto"
    hidden: Sequence[int] | None = None
    members: int = 12
    trainer: Any = None
    engine: str = "auto"
    start: str = "reset"
    prior: Any = None  # a `PreferenceModel`, until the study has taken its `PriorSamples`

    state_type: ClassVar[Any] = EnsembleState

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.model, str):
            checks.one_of(self.model, "model", ("auto", *PERSONAL))
        self._check_engine_and_start()
        if self.is_pretrained:
            self._check_pretrained()
            with one_thread():
                object.__setattr__(self, "model", for_newcomer(self.model))
        checks.whole(self.members, "members", 2, 1000)
        if isinstance(self.prior, dict):
            object.__setattr__(self, "prior", from_plain(self.prior, PriorSamples))
        if not isinstance(self.prior, PreferenceModel | PriorSamples | None):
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
        if is_new and any(isinstance(layer, TrainedModule) for layer in self.model.modules()):
            raise PrefnetError(
                "A module from as_module takes your own units, and a study's model inputs from 0 "
                "to 1. Give the fitted model itself to the study, or to optimize."
            )

    def _check_pretrained(self) -> None:
        unfit = {
            "trainer": self.trainer is not None,
            'engine="ensemble"': self.engine == "ensemble",
            "hidden": self.hidden is not None,
            "prior": self.prior is not None,
            'start="given"': self.start == "given",
        }
        for option in filter(unfit.get, unfit):
            raise PrefnetError(
                "A fitted model keeps its weights, and the person's own numbers are sampled under "
                f"its population. So leave out {option}."
            )

    @property
    def is_pretrained(self) -> bool:
        return isinstance(self.model, PreferenceModel)

    @property
    def _has_prior_factor(self) -> bool:
        return self.prior is not None or self.start == "given"

    def has_prior(self, context: Context) -> bool:
        """Whether it knows anything of this person but their answers in this study."""
        return self._has_prior_factor or self.is_pretrained or self._was_told(context)

    def _was_told(self, context: Context) -> bool:
        return bool(context.history.importances or self.earlier_studies(context))

    def earlier_studies(self, context: Context) -> list[Restated]:
        """The earlier studies that it learns from."""
        studies = restated(context)
        return studies if studies and self.is_sampled(context.problem) else []

    def heeds_earlier_answers(self, problem: Problem) -> bool:
        return self.is_sampled(problem)

    def takes(self, steer: str, history: History) -> bool:
        return steer != "importance" or (self.trainer is None and self.engine != "ensemble")

    @one_thread()
    def prepared(self, problem: Problem, ranges: Ranges) -> Self:
        if self.is_pretrained and may_be_of_shares(self.model, ranges):
            return replace(self, model=as_of_shares(self.model))
        if self.is_pretrained:
            self._networks(problem, ranges).core()  # which refuses a model that does not fit
        if not isinstance(self.prior, PreferenceModel):
            return self
        return replace(self, prior=prior_samples(self.prior, problem, ranges))

    @one_thread()
    def stored_options(self, problem: Problem) -> dict[str, Any]:
        if isinstance(self.prior, PreferenceModel):
            checked_prior(self.prior, problem, None)
        elif self.prior is not None:
            shape = (*self.prior.values.shape[1:], len(problem.objectives))
            require(self.prior.points.shape == shape, "the prior does not fit the problem")
        network = self._networks(problem).plain[0]
        model = self.model
        if self.is_pretrained:
            model = {"fitted": self.model.to_data()}
        elif not isinstance(model, str):
            model = stored_network(network)
        return super().stored_options(problem) | {"model": model}

    @one_thread()
    def check_state(self, state: EnsembleState, problem: Problem, solutions: int) -> None:
        require_stored([state.best, *(state.front or ())], solutions)
        require_rows(state.extreme_points, len(problem.objectives))
        require((state.population is not None) == self._has_prior_factor, "the prior is missing")
        if state.particles:
            state.particles.check()
        if not (state.fits or state.population):
            return
        networks = self._networks(problem)
        if state.population:
            core = networks.core()
            prior = state.population
            require_rows([prior.centre, *prior.factor], core.size - core.tracked)
        sizes = {network.name: network.size for network in networks.trained(state.population)}
        for name, fit in state.fits.items():
            shape = (trained_members(self.members), sizes.get(name, 0) + self._link.size)
            require(fit.weights.shape == shape, "the members' weights do not fit their network")

    @one_thread()
    def begin(self, context: Context) -> EnsembleState:
        networks = self._networks(context.problem)
        check_training(networks.plain[0], has_modes=networks.tracks)
        if networks.plain[0].has_modes and context.problem.has_features:
            warnings.warn(_NO_MODES, stacklevel=2)
        if not self._has_prior_factor:
            return EnsembleState()
        core = networks.core()
        if self.prior is not None:
            return EnsembleState(population=prior_factor(self.prior, core, context))
        given = core.weights.detach()[0, : core.size - core.tracked].cpu().numpy()
        return EnsembleState(population=PriorFactor(given, np.zeros((1, len(given)))))

    @one_thread()
    def is_sampled(self, problem: Problem) -> bool:
        """Whether the sampler is there for answers that are not precise."""
        return self._samples(self._networks(problem))

    def _samples(self, networks: StudyNetworks) -> bool:
        if self.engine != "auto":
            return self.engine == "smc"
        if self.trainer is not None or self.is_pretrained or not networks.spec.is_own:
            return self.trainer is None
        return networks.plain[0].size <= _MOST_SAMPLED_WEIGHTS and networks.plain[0].is_batched

    def belief(self, context: Context, state: EnsembleState, *, is_final: bool = False) -> Belief:
        networks = self._networks(context.problem, context.ranges)
        answers = StudyEvidence(context, state, is_final)
        # Each trained member keeps its own draw from the prior through all rounds.
        drawn = int(context.rng.integers(2**31))
        state.seed = drawn if state.seed is None else state.seed
        if not (context.history.evidence or self._was_told(context)):
            return self._unanswered(networks, answers)
        is_sampled = self._samples(networks) or not context.history.evidence
        # A few noisy ratings can fit by chance. That may guide a question, but not the result.
        is_untested = is_final and not _has_enough_ratings(context)
        if not is_sampled or (self._may_be_precise(context, state) and not is_untested):
            trainer = RandomisedMapEngine(
                networks, self.members, self._link, self.trainer, self.max_iter
            )
            belief = trainer.infer(trainer.network(answers), answers)
            if not is_sampled or belief.noise < _PRECISE:
                return belief
        sampler = SmcEngine(networks, self.members, self.max_iter)
        return sampler.infer(sampler.network(answers), answers)

    def _may_be_precise(self, context: Context, state: EnsembleState) -> bool:
        """Whether the ratings may be precise: not if they are round numbers, nor once two rounds
        have shown otherwise.
        """
        if context.problem.has_features or self.engine == "smc" or self.is_pretrained:
            return False
        if restated(context):  # which no trainer would heed
            return False
        rounds = len(context.history.rated)
        noise = min((fit.noise for fit in state.fits.values()), default=0)
        is_noisy = rounds > 2 and noise > 2 * _PRECISE
        return bool(rounds) and rounding_of(context.history.rated) <= 0.01 and not is_noisy

    @property
    def _link(self) -> Link:
        return RatingWarp() if self.form.is_cardinal else StudyLogitScale()

    def _networks(self, problem: Problem, ranges: Ranges | None = None) -> StudyNetworks:
        spec = resolve(self.model, len(problem.objectives))
        is_given = self.start == "given"
        return StudyNetworks(
            problem, spec, self.hidden, self.device, callable(self.trainer), is_given, ranges
        )

    def _unanswered(self, networks: StudyNetworks, answers: StudyEvidence) -> Belief:
        """Draws from the prior."""
        state = answers.state
        network = networks.completed(networks.core(), state.population)
        generator = torch.Generator().manual_seed(state.seed or 0)
        count = max(self.members, PARTICLES) * (4 if answers.is_final and self.is_pretrained else 1)
        weights = network.draw(count, generator).to(self.device)
        if answers.is_final and self.start == "given":
            weights = network.mean.expand_as(weights)  # the given network itself
        if answers.is_final and self.is_pretrained:
            weights[:, list(network.switches)] = -1  # the population itself
        effort = effort_for(network, answers.context.subproblems.effort, answers.is_final)
        belief = Belief.of(network, Link(), weights, USUAL_NOISE)
        return replace(belief, is_sampled=True, effort=effort)


def _has_enough_ratings(context: Context) -> bool:
    """Whether there are more than a network could fit whatever they were."""
    return len(context.history.ratings) >= 2 * context.subproblems.count + 4
