"""The question rule on real people: it picks among pairs that they have already answered.

Ten pairs say so little that weighted draws from the study's prior can stand in for its sampler.
"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.special import softmax

import prefnet
from experiments.common import data_files, print_table, run
from experiments.human_quality import with_error
from prefnet.inference.loss import normal_prior
from prefnet.likelihoods.choices import Choices
from prefnet.methods.acquisition import ValueOfPick
from prefnet.methods.prior import prior_factor, prior_samples
from prefnet.methods.sampled import PARTICLES
from prefnet.methods.training_data import LAPSE
from prefnet.models import ConcaveNetwork
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.link import CHOICE_NOISE, StudyLogitScale
from prefnet.models.network import Network
from prefnet.models.population_prior import PopulationPrior
from prefnet.models.uneven import UnevenWeightPrior
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.methods.base import Context
from solvers.subproblems import subproblems_for

_FOLDS, _SHUFFLES, _DRAWS = 4, 5, 8000
_POOL, _ASKED = 30, 10
_WAYS = ("no pairs", "10 at random", "10 by the rule", "all 30")


def pairs_by_person(path: Path) -> list[Array]:
    """Each person's pairs (n, 2, 3), the chosen patient first.

    Attributes run from 0 to 1, towards what most people favour: young, sober, with dependants.
    """
    wide = pd.read_csv(path)
    sides = np.stack([wide.filter(regex=f"^{side}_") for side in ("left", "right")], axis=1)
    sides = sides * [-1, -1, 1]
    sides = (sides - sides.min(axis=(0, 1))) / np.ptp(sides, axis=(0, 1))
    sides = np.where(wide.decision.to_numpy()[:, None, None] == 0, sides, sides[:, ::-1])
    return [sides[wide.user_id == person] for person in wide.user_id.unique()]


def _informed_by(people: list[Array]) -> Network:
    """The network of a study whose `prior` is the default fit to `people`."""
    pairs = np.concatenate(people)
    group = np.repeat(range(len(people)), list(map(len, people)))
    model = prefnet.fit(prefnet.Preferences.pairs(pairs[:, 0], pairs[:, 1], "max", group=group))
    problem = prefnet.Problem.from_points(np.eye(3))
    ranges = prefnet.ranges(problem)
    context = Context(subproblems_for(problem), ranges, np.random.default_rng(0), History(), [])
    found = prior_factor(prior_samples(model, problem, ranges), ConcaveNetwork(3), context)
    return PopulationPrior(FlexibleNetwork(3), found.centre, found.factor)


def _drawn(network: Network, pairs: Array) -> tuple[Array, Array, Array]:
    """For each draw: the values (m, n, 2), each answer's log-probability (m, n), and the noise."""
    mean, spread = normal_prior(network, [StudyLogitScale()])
    normals = np.random.default_rng(0).normal(size=(_DRAWS, len(mean)))
    weights, link = (mean + spread * torch.tensor(normals)).tensor_split([network.size], dim=1)
    points = torch.tensor(pairs).reshape(1, -1, 3).expand(_DRAWS, -1, -1)
    values = network.evaluate(weights, points).reshape(_DRAWS, -1, 2)
    places = torch.tensor([0.0, 1.0]).double().expand(1, len(pairs), 2)
    log_probs = Choices.of(StudyLogitScale(), places, False, LAPSE).log_prob_of(values, link)
    return values.numpy(), log_probs.numpy(), CHOICE_NOISE / link[:, 0].exp().numpy()


def _by_the_rule(
    values: Array, log_probs: Array, noises: Array, rng: np.random.Generator
) -> list[int]:
    """The rule is the same for either order of a pair, so it cannot see which side was chosen."""
    asked: list[int] = []
    for _ in range(_ASKED):
        members = rng.choice(_DRAWS, PARTICLES, p=softmax(log_probs[:, asked].sum(axis=1)))
        own = values[members]
        rule = ValueOfPick(own.reshape(PARTICLES, -1), float(np.median(noises[members])))
        worths = np.array([rule(own[:, i, :1], own[:, i, 1:])[0] for i in range(_POOL)]).round(9)
        worths[asked] = -np.inf
        asked.append(int(worths.argmax()))
    return asked


def _scores(network: Network, pairs: Array, seed: int) -> list[list[float]]:
    """For each of `_WAYS`, the log-loss and the hit rate on the pairs outside the pool."""
    values, log_probs, noises = _drawn(network, pairs)
    rng = np.random.default_rng(seed)
    scores = []
    for _ in range(_SHUFFLES):
        pool, others = np.split(rng.permutation(len(pairs)), [_POOL])
        picked = pool[_by_the_rule(values[:, pool], log_probs[:, pool], noises, rng)]
        for asked in (pool[:0], pool[:_ASKED], picked, pool):
            chances = softmax(log_probs[:, asked].sum(axis=1)) @ np.exp(log_probs[:, others])
            scores.append([-np.log(chances).mean(), (chances > 0.5).mean()])
    return list(np.reshape(scores, (_SHUFFLES, len(_WAYS), 2)).mean(axis=0).tolist())


def fold_scores(task: tuple[Path, int, bool]) -> list[Any]:
    path, fold, has_prior = task
    people = list(enumerate(pairs_by_person(path)))
    others = [pairs for number, pairs in people if number % _FOLDS != fold]
    network = _informed_by(others) if has_prior else UnevenWeightPrior(FlexibleNetwork(3))
    return [_scores(network, pairs, n) for n, pairs in people[fold::_FOLDS] if len(pairs) > _POOL]


def questions(arguments: Namespace) -> None:
    for path in data_files(arguments.data / "choices", "allocation.csv"):
        tasks = [(path, fold, has_prior) for has_prior in (False, True) for fold in range(_FOLDS)]
        results = run(fold_scores, tasks, arguments)
        rows = []
        for has_prior, name in enumerate(("prefnet's own", "the other people")):
            scores = np.concatenate([found for t, found in results.items() if t[2] == has_prior])
            cells = [f"{loss:.3f} ({hits:.1%})" for loss, hits in scores.mean(axis=0)]
            rows.append([name, *cells, with_error(scores[:, 2, 0] - scores[:, 1, 0], 3)])
        title = f"Log-loss (hit rate) on the other pairs of {len(scores)} people"
        print_table(title, ("prior", *_WAYS, "the rule less random"), rows)
