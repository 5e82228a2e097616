"""SMC and the likelihoods of studies, against enumeration and exact posteriors."""

import itertools

import numpy as np
import pytest
import torch
from scipy import special, stats

from prefnet.data.batch import Batch
from prefnet.inference.loss import Loss
from prefnet.inference.smc import SMC
from prefnet.inference.trainers import TRAINERS
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.choices import Choices, Rankings
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.likelihoods.rounds import RatingRounds, ResponseStyle
from prefnet.methods.training_data import LAPSE, rated
from prefnet.models import ConcaveNetwork
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.link import Link, Odds, RatingWarp
from prefnet.models.spec import resolve
from solvers.effort import Effort


def random(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def tensor(values):
    return torch.tensor(np.array(values), dtype=torch.float64)


def test_the_flexible_network_is_increasing_and_with_all_off_is_the_concave_one():
    network, points = FlexibleNetwork(4).reset(200), torch.tensor(random(40, 4))
    assert (
        network(points + 0.1 * torch.tensor(random(40, 4, seed=1))) >= network(points) - 1e-12
    ).all()
    network, concave = network.keep_off("wave", "split", "cut_offs").reset(20), ConcaveNetwork(4)
    concave.weights.data = network.weights[:, : network.core_size]
    assert torch.allclose(network(points), concave(points))


def test_a_round_of_ratings_may_shift_as_a_whole_and_hold_a_slip():
    values = tensor([[random(7)]])
    mean = ResponseStyle(1).prior()[0][None]

    def log_prob(targets):
        present, options = torch.ones_like(targets), torch.arange(7)[None, None]
        rounds = RatingRounds(
            ResponseStyle(1), values[..., 0], targets, present, 0.05, identities=options
        )
        return rounds.log_prob(values, mean).item()

    assert log_prob(values + 0.03) > log_prob(values + 0.03 * tensor([1, -1, 1, -1, 1, -1, 1]))
    slipped = values.clone()
    slipped[0, 0, 2] = 0.99
    # A wild rating costs about the log-odds of a slip, however wild it is.
    assert 4 < log_prob(values) - log_prob(slipped) < 7


def test_the_ratings_fixed_scale_is_the_link_that_a_model_is_saved_with():
    weights, values = tensor([[0.1, -0.2, 0.7, 0, *random(11)]]), tensor([random(12)])
    assert torch.allclose(ResponseStyle(2)(weights, values), RatingWarp()(weights, values))


def chance(cls, tiers, logits):
    places = {option: place for place, tier in enumerate(tiers) for option in tier}
    places = tensor([[[places[option] for option in range(len(logits))]]])
    data = cls.of(Odds(), places, cls is Rankings, LAPSE)
    return data.log_prob(tensor([[logits]]), None).exp().item()


def test_rankings_with_a_missing_option_are_plackett_luce():
    logits = tensor([[[0.3, 2.0, 9.0, -1.0]]])
    data = Choices.of(Odds(), tensor([[[2, 1, np.nan, 3]]]), True, lapse=1e-12)
    expected = special.softmax([0.3, 2, -1])[1] * special.expit(1.3)
    assert data.log_prob(logits, None).exp().item() == pytest.approx(expected)


def test_the_fisher_information_is_the_hessian_of_a_ranking():
    logits, data = tensor([[random(4)]]), Choices.of(Odds(), tensor([[[2, 1, 4, 3]]]), True, 1e-12)
    hessian = torch.autograd.functional.hessian(lambda v: -data.log_prob(v, None).sum(), logits)
    root = data.fisher_root(logits)[0, 0]
    assert torch.allclose(root.T @ root, hessian.reshape(4, 4), atol=1e-8)


def test_a_choice_is_a_softmax_with_lapses():
    logits = [0.3, 2.0, -1.0]
    found = [chance(Choices, [[i], [j for j in range(3) if j != i]], logits) for i in range(3)]
    assert found == pytest.approx((1 - LAPSE) * special.softmax(logits) + LAPSE / 3)


def test_rankings_are_a_distribution_that_forgives_one_misplaced_option():
    logits, orders = [9.0, 6.0, 3.0, 0.0], list(itertools.permutations(range(4)))
    found = {order: chance(Rankings, [[i] for i in order], logits) for order in orders}
    assert sum(found.values()) == pytest.approx(1, abs=0.02)
    assert max(found, key=found.get) == (0, 1, 2, 3)
    assert found[1, 2, 3, 0] == pytest.approx(found[3, 0, 1, 2], rel=0.6)
    assert found[1, 2, 3, 0] > 20 * found[3, 2, 1, 0]


def test_one_fit_takes_ratings_pairs_and_choices_together():
    """Each kind speaks of one weight alone, so each weight has a known best value."""
    network = resolve(torch.nn.Linear(3, 1, bias=False), 3).build(3)
    points = tensor(np.eye(4, 3))

    def picks(pair, wins, losses, lapse):
        places = tensor([[[0, 1]] * wins + [[1, 0]] * losses])
        options = points[pair].expand(1, wins + losses, 2, 3)
        return Term(Batch.of(options), Choices.of(Odds(), places, False, lapse))

    terms = [
        Term(Batch.of(points[None, :1, None]), RatingLikelihood.of(Link(), tensor([[0.7]]))),
        picks([1, 3], 4, 1, 1e-9),
        picks([2, 3], 3, 2, LAPSE),
    ]
    weights = TRAINERS["levenberg-marquardt"](Loss(network, terms), 0 * points[:1]).run(60)[0]
    expected = [0.7, special.logit(0.8), special.logit((0.6 - LAPSE / 2) / (1 - LAPSE))]
    assert weights[0].tolist() == pytest.approx(expected, abs=1e-3)


def test_smc_gives_a_linear_models_exact_posterior():
    network, points = resolve(torch.nn.Linear(3, 1, bias=False), 3).build(3), random(8, 3)
    targets, count = points @ [1, -1, 0.5], 600
    data = rated(points, [targets], Link(), network.mean, noise=0.05)
    samples = SMC(network, [data], count, Effort(), np.random.default_rng(0)).run().numpy()
    covariance = np.linalg.inv(np.eye(3) + 400 * points.T @ points)
    mean = covariance @ (network.mean.numpy() + 400 * points.T @ targets)
    whitened = (samples - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert np.abs(whitened.mean(axis=0)).max() < 0.2
    assert np.abs(np.cov(whitened.T) - np.eye(3)).max() < 0.2


@pytest.mark.parametrize(
    ("surprise", "revision", "resumes"), [(0, 0, 1), (0, 0.03, 1), (0, 1, 0), (3, 0, 0)]
)
def test_smc_goes_on_from_earlier_particles_to_the_exact_posterior(surprise, revision, resumes):
    network, points = resolve(torch.nn.Linear(3, 1, bias=False), 3).build(3), random(8, 3)
    targets, rng = points @ [1, -1, 0.5], np.random.default_rng(0)
    first = SMC(
        network, [rated(points[:5], [targets[:5]], Link(), network.mean, 0.05)], 600, Effort(), rng
    )
    first.run()
    targets[[0, -1]] += revision, surprise
    data = rated(points, [targets], Link(), network.mean, noise=0.05)
    second = SMC(network, [data], 600, Effort(), rng, first.particles())
    samples = second.run().numpy()
    covariance = np.linalg.inv(np.eye(3) + 400 * points.T @ points)
    mean = covariance @ (network.mean.numpy() + 400 * points.T @ targets)
    whitened = (samples - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert second.has_resumed == resumes
    assert np.abs(whitened.mean(axis=0)).max() < 0.2
    assert np.abs(np.cov(whitened.T) - np.eye(3)).max() < 0.2


def test_metropolis_steps_keep_the_prior_of_a_switch():
    network = FlexibleNetwork(2)
    silent = rated(random(1, 2), [[0.5]], Link(), network.mean, noise=1e6)
    samples = SMC(network, [silent], 3000, Effort(), np.random.default_rng(0)).run().numpy()
    expected = stats.norm.cdf((network.mean / network.spread)[list(network.switches)])
    assert (samples[:, network.switches] > 0).mean(axis=0) == pytest.approx(expected, abs=0.02)
