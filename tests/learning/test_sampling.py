"""The sampler and its likelihoods, against autograd, enumeration and exact posteriors."""

import itertools

import numpy as np
import pytest
import torch
from scipy import special, stats

from prefnet.inference.loss import Loss
from prefnet.inference.smc import Tempering
from prefnet.inference.trainers import TRAINERS
from prefnet.likelihoods.choices import LAPSE, Choices, Rankings
from prefnet.likelihoods.pairs import Pairs
from prefnet.likelihoods.ratings import Ratings
from prefnet.likelihoods.rounds import RatedRounds, Reading
from prefnet.methods.training_data import _picks
from prefnet.models import ConcaveNetwork, build_network
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.informed import Informed
from prefnet.models.link import Bent, Link, Odds
from prefnet.models.network import Network
from solvers.dialogue.evidence import Ordered


def random(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


@pytest.mark.parametrize("informed", [False, True])
@pytest.mark.parametrize("k", [2, 5])
def test_the_gradient_by_hand_equals_autograd(k, informed):
    network = FlexibleNetwork(k)
    if informed:
        network = Informed(network, network.mean[:9].numpy(), random(3, 9))
    weights = network.reset(300).weights.detach().numpy()
    points, slopes = 1.2 * random(9, k) - 0.1, random(300, 9) - 0.5
    assert (weights[:, network.switches] > 0).any(axis=0).all()
    ours, theirs = network.pullback(weights, points), Network.pullback(network, weights, points)
    smooth = [i for i in range(network.size) if i not in network.steps]
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-9)
    np.testing.assert_allclose(ours[1](slopes)[:, smooth], theirs[1](slopes)[:, smooth], atol=1e-6)


def test_the_flexible_network_is_increasing_and_with_all_off_is_the_concave_one():
    network, points = FlexibleNetwork(4).reset(200), torch.tensor(random(40, 4))
    assert (
        network(points + 0.1 * torch.tensor(random(40, 4, seed=1))) >= network(points) - 1e-12
    ).all()
    network, concave = network.keep_off("wave", "split", "cut_offs").reset(20), ConcaveNetwork(4)
    concave.weights.data = network.weights[:, : network.core_size]
    assert torch.allclose(network(points), concave(points))


def rounds_and_values(noise=0.02):
    values = random(12)
    members = np.array([range(7), range(5, 12)])
    targets = 0.1 + 0.8 * values[members] + noise * (random(2, 7) - 0.5)
    targets[1, -2:] = np.nan
    return RatedRounds(members, targets, 12, 0.05), values


def test_the_gradient_of_the_ratings_agrees_with_differences():
    rounds, values = rounds_and_values(noise=0.1)
    mean, spread = (part.numpy() for part in rounds.link.prior())
    both = np.c_[
        np.tile(values, (30, 1)),
        mean + 0.3 * spread * np.random.default_rng(0).normal(size=(30, len(mean))),
    ]
    both[:, 12 + 9] = np.log(0.15)  # noise so large that all ratings count fully in a round's mean
    costs, *gradients = rounds.slopes(both[:, :12], both[:, 12:])
    moved = [both + 1e-7 * step for step in np.eye(both.shape[1])]
    differences = np.transpose(
        [(rounds.slopes(m[:, :12], m[:, 12:])[0] - costs) / 1e-7 for m in moved]
    )
    errors = np.abs(np.hstack(gradients) - differences) / (np.abs(differences) + 0.1)
    assert np.median(errors, axis=0).max() < 0.02


def test_the_ratings_fixed_scale_is_the_link_that_a_model_is_saved_with():
    rounds, values = rounds_and_values()
    weights = np.r_[0.1, -0.2, 0.7, 0, np.zeros(rounds.link.size - 4)][None]
    reading, saved = (
        Reading(rounds, values[None], weights),
        Bent()(torch.tensor(weights), torch.tensor(values[None])),
    )
    assert (reading.mean + reading.offsets)[0] == pytest.approx(saved[0].numpy()[rounds.members])


def chance(cls, tiers, logits):
    answer = Ordered(tiers, cls is Rankings)
    data = cls(Odds(), torch.zeros(1, len(logits), 1), *_picks([answer], "cpu"))
    return float((-data.misfit(torch.tensor([logits], dtype=torch.float64))).exp())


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
    network = build_network(torch.nn.Linear(3, 1, bias=False), 3)
    points, one = torch.eye(4, 3, dtype=torch.float64)[None], torch.ones(1, 1, dtype=torch.float64)
    picks = [Ordered([[2], [3]])] * 3 + [Ordered([[3], [2]])] * 2
    terms = [
        Ratings(Link(), points[:, :1], one, 0.7 * one),
        Pairs(Odds(), points, one, 0.8 * one, torch.tensor([[[1, 3]]])),
        Choices(Odds(), points, *_picks(picks, "cpu")),
    ]
    weights = TRAINERS["levenberg-marquardt"](Loss(network, terms), 0 * points[:, 0]).run(60)[0]
    expected = [0.7, special.logit(0.8), special.logit((0.6 - LAPSE / 2) / (1 - LAPSE))]
    assert weights[0].tolist() == pytest.approx(expected, abs=1e-3)


def test_tempering_gives_a_linear_models_exact_posterior():
    network, points = build_network(torch.nn.Linear(3, 1, bias=False), 3), random(8, 3)
    targets, count = points @ [1, -1, 0.5], 600
    tensors = (torch.tensor(np.tile(part, (count, 1))) for part in (np.full(8, 400.0), targets))
    data = Ratings(Link(), torch.zeros(count, 8, 3, dtype=torch.float64), *tensors)
    samples = Tempering(network, [data], points, np.random.default_rng(0)).run(count)
    covariance = np.linalg.inv(np.eye(3) + 400 * points.T @ points)
    mean = covariance @ (network.mean.numpy() + 400 * points.T @ targets)
    whitened = (samples - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert np.abs(whitened.mean(axis=0)).max() < 0.2
    assert np.abs(np.cov(whitened.T) - np.eye(3)).max() < 0.2


def test_leaps_keep_the_prior_of_a_switch():
    class Silent:
        link = Link()

        def slopes(self, values, link_weights):
            return np.zeros(len(values)), 0 * values, link_weights

    network = FlexibleNetwork(2)
    samples = Tempering(network, [Silent()], random(1, 2), np.random.default_rng(0)).run(3000)
    expected = stats.norm.cdf((network.mean / network.spread)[list(network.switches)])
    assert (samples[:, network.switches] > 0).mean(axis=0) == pytest.approx(expected, abs=0.02)
