import numpy as np
import pytest
import torch
from scipy import stats

import prefnet
from experiments.baselines import backpropagation
from prefnet.data.batch import Batch
from prefnet.inference.evidence import NOISE_LEVELS, log_evidence
from prefnet.inference.loss import Loss
from prefnet.inference.runs import watched_by
from prefnet.inference.trainers import TRAINERS
from prefnet.inference.trainers.line_search import line_search
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.models import FFANN, ConcaveNetwork, MonotoneNetwork
from prefnet.models.link import Link, RatingWarp
from prefnet.models.spec import resolve


def random(*shape, seed=0):
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def rating_loss(network, models=3, count=12):
    points, targets = random(models, count, network.inputs), random(models, count, seed=1)
    return Loss(network, [Term(Batch.of(points[:, :, None]), RatingLikelihood.of(Link(), targets))])


def points_of(loss):
    return loss.terms[0].batch.features[:, :, 0]


def targets_of(loss):
    return loss.terms[0].likelihood.targets


@pytest.mark.parametrize("hidden", [[], [3], [3, 2, 2]])
def test_every_node_hears_from_all_lower_layers(hidden):
    network, point = FFANN(4, hidden, temperature=2.5).reset(2), random(4)
    blocks = {name: block[1].detach() for name, block in network.blocks(network.weights).items()}
    outputs = []
    for layer, width in enumerate([*hidden, 1]):
        below = list(outputs)
        for node in range(width):
            total = blocks["biases"][len(outputs)] + blocks["inputs"][len(outputs)] @ point
            total += sum(blocks[f"arcs{layer}"][node, i] * value for i, value in enumerate(below))
            outputs.append(1 / (1 + torch.exp(-total / 2.5)))
    assert network(point)[1].item() == pytest.approx(outputs[-1].item())


def test_autograd_agrees_with_back_propagation_by_hand():
    network = FFANN(4, [3]).reset(3)
    loss = rating_loss(network)
    losses, gradients = loss.with_gradient(network.weights)
    data = (network.weights.detach(), points_of(loss), targets_of(loss))
    value, gradient = backpropagation(*(part[2].numpy() for part in data), hidden=3)
    assert (losses[2].item(), gradients[2].numpy()) == (
        pytest.approx(value),
        pytest.approx(gradient),
    )


def test_each_model_finds_its_own_step():
    network = FFANN(4, [3, 2]).reset(40)
    loss, goal = rating_loss(network, models=40), network.weights.detach()
    targets_of(loss)[:] = network.evaluate(goal, points_of(loss))
    # The loss is 0 at the goal, so the best step is the one that leads back there.
    offset, steps = 0.2 * random(40, network.size), torch.logspace(-6, 3, 40, dtype=torch.float64)
    start = loss(goal + offset)
    found, lowest = line_search(
        loss, goal + offset, -offset / steps[:, None], start, torch.ones_like(start)
    )
    assert found.numpy() == pytest.approx(steps.numpy(), rel=0.01)
    assert (lowest < 1e-4 * start).all()


@pytest.mark.parametrize("trainer", TRAINERS)
def test_trainers_reach_the_least_squares_solution(trainer):
    network = resolve(torch.nn.Linear(3, 1), 3).build(3).reset(3)
    loss = rating_loss(network)
    weights = TRAINERS[trainer](loss, network.weights.detach()).run(
        TRAINERS[trainer].default_iterations
    )[0]
    design = torch.cat([points_of(loss), torch.ones(3, 12, 1)], dim=2)
    exact = torch.linalg.lstsq(design, targets_of(loss)[..., None]).solution[..., 0]
    assert weights.numpy() == pytest.approx(exact.numpy(), abs=1e-3)


@pytest.mark.parametrize("trainer", TRAINERS)
def test_a_diverging_model_leaves_the_others_alone(trainer):
    network = FFANN(3, [2]).reset(3)
    loss, starts = rating_loss(network), network.weights.detach()
    targets_of(loss)[0] *= 1e300
    points_of(loss)[2, 0, 0] = torch.nan
    together = TRAINERS[trainer](loss, starts).run(8)[0]
    alone = TRAINERS[trainer](loss.select(torch.tensor([1])), starts[1:2]).run(8)[0]
    assert together.isfinite().all()
    assert together[1].numpy() == pytest.approx(alone[0].numpy(), rel=1e-6)
    assert not torch.equal(together[1], starts[1])


@pytest.mark.parametrize("rule", [{"least_decrease": 1e3}, {"least_gradient": 1e3}])
def test_both_stopping_rules(rule):
    network, seen = FFANN(3).reset(3), []
    TRAINERS["polak-ribiere"](rating_loss(network), network.weights.detach(), **rule).run(
        50, watched_by(seen.append)
    )
    assert len(seen) == 1


def test_directions_follow_equation_a10_with_its_cap_and_restarts():
    network = FFANN(2, []).reset(3)
    trainer = TRAINERS["polak-ribiere"](rating_loss(network), network.weights.detach(), cap=0.2)
    for iteration in (2, 3, 4):
        before, direction = trainer.gradient, trainer.direction
        trainer.step()
        after = trainer.gradient
        alpha = (((after - before) * after).sum(1) / (before * before).sum(1)).clamp(max=0.2)
        expected = -after + (iteration % network.size != 0) * alpha[:, None] * direction
        assert trainer.direction.numpy() == pytest.approx(expected.numpy())


def test_polak_ribiere_as_a_torch_optimizer():
    point = torch.nn.Parameter(torch.tensor([-1.2, 1.0, -1.2, 1.0], dtype=torch.float64))
    optimizer = prefnet.PolakRibiere([point])

    def rosenbrock():
        optimizer.zero_grad()
        loss = (100 * (point[1::2] - point[::2] ** 2) ** 2 + (1 - point[::2]) ** 2).sum()
        loss.backward()
        return loss

    losses = [optimizer.step(rosenbrock).item() for _ in range(60)]
    assert isinstance(optimizer, torch.optim.Optimizer)
    assert losses == sorted(losses, reverse=True)
    assert point.tolist() == pytest.approx([1] * 4, abs=1e-3)


@pytest.mark.parametrize("architecture", [ConcaveNetwork, MonotoneNetwork])
def test_shapes_hold_for_any_weights(architecture):
    network = architecture(4).reset(200)
    network.weights.data += random(200, network.size) - 0.5
    a, b = 1.4 * random(50, 4) - 0.2, 1.4 * random(50, 4, seed=1) - 0.2
    assert (network(a + 0.1 * random(50, 4, seed=2)) >= network(a) - 1e-12).all()
    is_concave = (network((a + b) / 2) >= (network(a) + network(b)) / 2 - 1e-9).all()
    assert is_concave == network.is_concave
    ends = network(torch.tensor([[0.0] * 4, [1.0] * 4])).detach().numpy()
    assert ends == pytest.approx(np.tile([0, 1], (200, 1)))


def test_the_rating_link_is_increasing():
    reports = RatingWarp()(6 * random(100, 4) - 3, torch.linspace(-0.5, 1.5, 200).expand(100, -1))
    assert (reports.diff(dim=1) > 0).all()


@pytest.mark.parametrize("count", [2, 12])
def test_the_evidence_of_a_linear_model_is_exact(count):
    network = resolve(torch.nn.Linear(3, 1, bias=False), 3).build(3).reset(1)
    data = rating_loss(network, models=1, count=count).terms[0]
    loss = Loss(network, [data], spread=torch.full((3,), 2.0, dtype=torch.float64))
    found = log_evidence(loss, network.weights.detach(), torch.zeros(3), torch.ones(1, 1))[0]
    inputs, noise = points_of(loss)[0].numpy(), NOISE_LEVELS[20].item()
    exact = stats.multivariate_normal(cov=4 * inputs @ inputs.T + noise**2 * np.eye(count))
    assert found[20].item() - count / 2 * np.log(2 * np.pi) == pytest.approx(
        exact.logpdf(targets_of(loss)[0].numpy())
    )
