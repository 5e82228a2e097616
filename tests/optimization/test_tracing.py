"""A traced network computes what the module does, and a module with a curve is never traced."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from prefnet.optimization.tracing import traced


class Between(nn.Module):
    """`function` of six hidden numbers, between two linear layers."""

    def __init__(self, function):
        super().__init__()
        self.first, self.function, self.last = nn.Linear(3, 6), function, nn.LazyLinear(1)

    def forward(self, rows):
        return self.last(self.function(3 * self.first(rows)))


def in_place(hidden):
    total = torch.zeros(len(hidden), 8).to(hidden)
    total[:, 1:7] += hidden
    total[:, ::2].relu_()
    total[:, 3] = 2.0
    hidden.mul_(2).clamp_(max=0.5)
    return torch.cat([total, hidden], dim=1)


def normalised():
    norm = nn.BatchNorm1d(6)
    norm(torch.randn(9, 6) * 3 + 1)
    return nn.Sequential(norm, nn.ReLU(inplace=True), nn.Dropout())


def deep_skip():
    block = nn.Sequential(nn.Linear(6, 6), nn.ReLU(), nn.Linear(6, 6)).double()
    return lambda h: (h + block(h + block(h))).relu()


LAYERS = {
    **{own.__name__: own for own in (nn.ReLU, nn.ReLU6, nn.LeakyReLU, nn.Hardtanh, nn.RReLU)},
    **{own.__name__: own for own in (nn.Hardsigmoid, nn.Softshrink, nn.PReLU, nn.Identity)},
    "PReLU by channel": lambda: nn.PReLU(6, -0.4),
    "threshold": lambda: nn.Threshold(0.3, 0.3),
    "BatchNorm": normalised,
    "skips": deep_skip,
    "convolution": lambda: nn.Sequential(
        nn.Unflatten(1, (1, 6)), nn.Conv1d(1, 2, 3), nn.ReLU(), nn.AvgPool1d(2), nn.Flatten()
    ),
    "pooling": lambda: nn.Sequential(nn.Unflatten(1, (1, 6)), nn.MaxPool1d(3, 2), nn.Flatten()),
    "weight norm": lambda: nn.utils.parametrizations.weight_norm(nn.Linear(6, 2)),
}
PIECEWISE = {
    "abs": torch.abs,
    "clamp": lambda h: h.clamp(-0.5, 1),
    "clamp below": lambda h: h.clamp(min=0.2),
    "clamp above": lambda h: h.clamp(max=0.2),
    "clamp by column": lambda h: h.clamp(
        h.new_tensor([-torch.inf, 0] * 3), h.new_tensor([0, 1] * 3)
    ),
    "clamp_min": lambda h: h.clamp_min(-1),
    "maximum": lambda h: torch.maximum(h[:, :3], h[:, 3:]),
    "minimum with a constant": lambda h: torch.min(h.new_tensor(0.5), h),
    "maxout": lambda h: h.reshape(-1, 2, 3).max(dim=2).values,
    "least": lambda h: h.amin(dim=1, keepdim=True),
    "in place": in_place,
    "einsum": lambda h: torch.einsum("nj,jk->nk", h.relu(), h.new_ones(6, 2).tril()),
    "arithmetic": lambda h: (1 - h / 4).relu().cumsum(1).flip(1)[:, [0, 2]] * torch.e,
    "a curve of constants": lambda h: h.relu() * torch.arange(6).to(h).softmax(0),
}
OTHERS = {
    "tanh": torch.tanh,
    "ELU": functional.elu,
    "product": lambda h: h * h.relu(),
    "quotient": lambda h: 1 / (9 + h.relu()),
    "jump": lambda h: functional.threshold(h, 0.5, 0.0),
    "a rare branch": lambda h: torch.where(h > 1e3, -h, h),
    "a rare if": lambda h: -h if h.sum() > 1e3 else h,
    "a rare branch in NumPy": lambda h: -h if h.detach().numpy().sum() > 1e3 else h,
    "floor": lambda h: h.div(1, rounding_mode="floor"),
    "whole numbers": lambda h: h.long().to(h),
    "the place of a maximum": lambda h: h + h.max(dim=1, keepdim=True).indices,
    "layer norm": lambda h: functional.layer_norm(h, (6,)),
    "sorting": lambda h: h.sort().values,
}


def traced_with_values(make):
    torch.manual_seed(0)
    module = Between(make()).double().eval()
    points = torch.randn(200, 3, dtype=torch.float64)
    values = module(points)[:, 0].detach().numpy()
    return traced(lambda point: module(point[None]), points[0].clone()), points.numpy(), values


@pytest.mark.parametrize("name", [*LAYERS, *PIECEWISE])
def test_the_pieces_give_the_modules_values(name):
    network, points, values = traced_with_values(LAYERS.get(name) or (lambda: PIECEWISE[name]))
    assert network(points) == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize("name", OTHERS)
def test_a_curve_or_a_jump_is_not_taken_for_pieces(name):
    assert traced_with_values(lambda: OTHERS[name])[0] is None


def test_bounds_hold_everywhere_in_their_boxes_and_folding_changes_no_value():
    network, rng = traced_with_values(deep_skip)[0], np.random.default_rng(0)
    lower = rng.normal(size=(30, 3))
    upper = lower + np.geomspace(1e-3, 3, 30)[:, None]
    bounds = network.bounds(lower, upper)
    for box in range(30):
        points = rng.uniform(lower[box], upper[box], (200, 3))
        assert (np.c_[points, np.ones(200)] @ bounds.output[box] >= network(points) - 1e-9).all()
        folded, _ = network.folded(bounds.least[:, box], bounds.most[:, box])
        assert folded(points) == pytest.approx(network(points))
        assert box or not folded.units
