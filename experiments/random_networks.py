"""Random networks and problems for `optimize`, with optima that are found without prefnet."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import optimize
from torch import Tensor, nn

from solvers.checks import Array
from solvers.problem import Problem

# Each activation as a slope, a constant, and (factor, knot) for each of its ramps.
KINKS: dict[type[nn.Module], tuple[float, float, list[tuple[float, float]]]] = {
    nn.ReLU: (0.0, 0.0, [(1.0, 0.0)]),
    nn.LeakyReLU: (0.01, 0.0, [(0.99, 0.0)]),
    nn.Hardtanh: (0.0, -1.0, [(1.0, -1.0), (-1.0, 1.0)]),
}
CURVES = (nn.Tanh, nn.SiLU, nn.Softplus, nn.GELU)
KINDS = ("linear", "integer", "mixed")
_SHAPES = ([[12]], [[6, 6]], [[6], [4, 4]], [[4, 4, 4]])  # the layers of each member
_ITEMS = 16  # too many for `optimize` to list, and few enough for brute force here


class Program(NamedTuple):
    """Objectives `costs` x, subject to `rows` x ≤ `limits` and 0 ≤ x ≤ `upper`."""

    costs: Array
    rows: Array
    limits: Array
    upper: float
    integer: Array
    senses: list[str]

    def problem(self) -> Problem:
        bounds = (0, self.upper)
        parts = (self.costs, self.rows, self.limits, None, None, bounds, self.integer, self.senses)
        return Problem.linear(*parts)

    def extreme(self, direction: Array) -> Array:
        """The x whose objective values go farthest in a `direction` (k,), without integrality."""
        costs = -direction @ self.costs
        return np.asarray(optimize.linprog(costs, self.rows, self.limits, bounds=(0, self.upper)).x)

    def box(self) -> tuple[Array, Array]:
        axes = np.eye(len(self.costs))
        ends = np.array([self.costs @ self.extreme(axis) for axis in np.r_[axes, -axes]])
        return ends.min(axis=0), ends.max(axis=0)

    def every_point(self) -> Array:
        """Of a program in binaries."""
        grid = np.array(list(itertools.product((0, 1), repeat=len(self.integer))))
        return np.asarray(grid[(grid @ self.rows.T <= self.limits).all(axis=1)] @ self.costs.T)


def random_program(kind: str, objectives: int, seed: int) -> Program:
    """Its objectives differ in unit by up to a thousand times, and some are minimised."""
    rng = np.random.default_rng(seed)
    upper = 1.0 if kind == "integer" else 4.0
    costs = rng.uniform(-0.4, 1, (objectives, _ITEMS)) * 10.0 ** rng.integers(0, 4, (objectives, 1))
    rows = rng.integers(0, 10, (2 if kind == "integer" else 8, _ITEMS)).astype(float)
    limits = np.floor(rows.sum(axis=1) * upper * rng.uniform(0.3, 0.5, len(rows)))
    integer = np.arange(_ITEMS) < {"linear": 0, "mixed": _ITEMS // 2, "integer": _ITEMS}[kind]
    return Program(
        costs, rows, limits, upper, integer, rng.choice(["max", "min"], objectives).tolist()
    )


class Perceptron(nn.Module):
    """From the user's units, by a BatchNorm. With `skips`, the inputs also reach the output."""

    def __init__(
        self,
        box: tuple[Array, Array],
        widths: Sequence[int],
        activation: type[nn.Module],
        skips: bool,
    ) -> None:
        super().__init__()
        low, high = map(torch.tensor, box)
        self.norm = nn.BatchNorm1d(len(low), eps=1e-12, affine=False)
        self.norm.running_mean, self.norm.running_var = (low + high) / 2, ((high - low) / 3) ** 2
        sizes = [len(low), *widths]
        self.hidden: Any = nn.ModuleList(itertools.starmap(nn.Linear, itertools.pairwise(sizes)))
        self.activation = activation()
        self.output = nn.Linear(sizes[-1], 1)
        self.skip = nn.Linear(len(low), 1) if skips else None
        self.double().eval()

    def forward(self, z: Tensor) -> Tensor:
        hidden = inputs = self.norm(z)
        for layer in self.hidden:
            hidden = self.activation(layer(hidden))
        return torch.as_tensor(self.output(hidden) + (0.1 * self.skip(inputs) if self.skip else 0))


class Mean(nn.Module):
    def __init__(self, members: Sequence[Perceptron]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, z: Tensor) -> Tensor:
        return torch.stack([member(z) for member in self.members]).mean(dim=0)


def trained(network: nn.Module, program: Program, seed: int, is_monotone: bool) -> None:
    """Fit it to a simulated value: a distance from the ideal, or bumps anywhere in the box."""
    rng, (low, high) = np.random.default_rng(seed), program.box()
    shares = rng.random((400, len(low)))
    if is_monotone:
        gaps = np.where(np.array(program.senses) == "max", 1 - shares, shares)
        values = -np.linalg.norm(gaps * rng.uniform(1, 3, len(low)), axis=1)
    else:
        distances = np.square(shares[:, None] - rng.random((5, len(low)))).sum(axis=2)
        values = np.exp(-8 * distances) @ rng.uniform(0.6, 1, 5)
    z, targets = torch.tensor(low + shares * (high - low)), torch.tensor(values / values.std())
    optimizer = torch.optim.Adam(network.parameters(), 0.03)
    for _ in range(150):
        optimizer.zero_grad()
        (network(z)[:, 0] - targets + targets.mean()).square().mean().backward()
        optimizer.step()


@torch.no_grad()
def values_at(network: nn.Module, z: Array) -> Array:
    return np.asarray(network(torch.tensor(z))[:, 0].numpy())


def milp_optimum(program: Program, members: Sequence[Perceptron]) -> float:
    """The greatest mean value, by SciPy and the textbook big-M model with interval bounds."""
    size = len(program.integer)
    ramps = sum(
        len(KINKS[type(own.activation)][2]) * len(layer.bias)
        for own in members
        for layer in own.hidden
    )
    width = size + 2 * ramps + 1  # each affine function is a row, with its constant last
    unit = np.eye(width)
    rows = [
        np.r_[row, np.zeros(2 * ramps), -limit] for row, limit in zip(*program[1:3], strict=True)
    ]
    free = iter(range(size, size + ramps))

    def affine(layer: Any, functions: Array) -> Array:
        weight, bias = (part.detach().numpy() for part in (layer.weight, layer.bias))
        return np.asarray(weight @ functions + bias[:, None] * unit[-1])

    def ramp(sum_: Array, reach: float) -> Array:
        place = next(free)
        height, switch = unit[place], unit[place + ramps]
        rows.extend(
            [sum_ - height, height - sum_ - reach * (unit[-1] - switch), height - reach * switch]
        )
        return np.asarray(height)

    output = np.zeros(width)
    for member in members:
        mean, variance = (
            np.asarray(own) for own in (member.norm.running_mean, member.norm.running_var)
        )
        inputs = (
            np.c_[program.costs, np.zeros((len(mean), 2 * ramps)), -mean] / variance[:, None] ** 0.5
        )
        hidden, reach = inputs, np.full(len(mean), 1.5 + 1e-6)
        slope, constant, knots = KINKS[type(member.activation)]
        for layer in member.hidden:
            sums = affine(layer, hidden)
            reach = (layer.weight.abs() @ torch.tensor(reach) + layer.bias.abs()).detach().numpy()
            hidden = slope * sums + constant * unit[-1]
            for (factor, knot), row in itertools.product(knots, range(len(sums))):
                hidden[row] += factor * ramp(sums[row] - knot * unit[-1], reach[row] + abs(knot))
        output += affine(member.output, hidden)[0] / len(members)
        output += 0.1 * affine(member.skip, inputs)[0] / len(members) if member.skip else 0
    table = np.array(rows)
    found = optimize.milp(
        -output[:-1],
        constraints=optimize.LinearConstraint(table[:, :-1], ub=-table[:, -1]),
        integrality=np.r_[program.integer, np.zeros(ramps), np.ones(ramps)],
        bounds=optimize.Bounds(0, np.repeat([program.upper, np.inf, 1], [size, ramps, ramps])),
        options={"mip_rel_gap": 1e-9},
    )
    assert found.success
    # Its value may lean on the solver's tolerance, which that of its solution cannot.
    return float(values_at(Mean(members), (program.costs @ found.x[:size])[None])[0])


def dense_search(
    program: Program, network: nn.Module, rng: np.random.Generator
) -> tuple[Array, float]:
    """The values of many feasible points, and the best value found.

    Those are all points of an integer program. Otherwise they are 200,000 mixtures of 300 extreme
    points, and SLSQP goes on from the 20 best and from 20 others.
    """
    if program.integer.all():
        values = values_at(network, program.every_point())
        return values, float(values.max())
    low, high = program.box()
    corners = np.array(list(map(program.extreme, rng.normal(size=(300, len(low))) / (high - low))))
    shares = rng.dirichlet(np.full(len(low) + 1, 0.3), 200_000)
    x = np.r_[
        corners, np.einsum("nj,njk->nk", shares, corners[rng.integers(300, size=shares.shape)])
    ]
    values = values_at(network, x @ program.costs.T)

    def loss(own: Array) -> tuple[float, Array]:
        point = torch.tensor(own, requires_grad=True)
        value = -network((torch.tensor(program.costs) @ point)[None]).sum()
        return value.item(), torch.autograd.grad(value, point)[0].numpy()

    best = values.max()
    for start in np.r_[x[np.argsort(-values)[:20]], x[-20:]]:
        found = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, program.upper),
            constraints=optimize.LinearConstraint(program.rows, ub=program.limits),
            options={"ftol": 1e-10, "maxiter": 200},
        )
        if (program.rows @ found.x <= program.limits + 1e-7).all():
            best = max(best, -found.fun)
    return values, float(best)


class Case(NamedTuple):
    program: Program
    members: list[Perceptron]

    @property
    def network(self) -> nn.Module:
        return Mean(self.members)

    def scale(self) -> float:
        """The range of the network's values over the box of the objectives."""
        low, high = self.program.box()
        shares = np.random.default_rng(0).random((2000, len(low)))
        return float(np.ptp(values_at(self.network, low + shares * (high - low))))

    def truth(self) -> float:
        if self.program.integer.all():
            return float(values_at(self.network, self.program.every_point()).max())
        return milp_optimum(self.program, self.members)


def piecewise_case(seed: int) -> Case:
    """One or two small networks. Half are left as they were drawn, and few are monotone."""
    rng = np.random.default_rng(seed)
    program = random_program(KINDS[seed % 3], int(rng.integers(2, 6)), seed)
    activation = list(KINKS)[rng.integers(len(KINKS))]
    shapes = _SHAPES[rng.integers(len(_SHAPES))]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        box, skips = program.box(), bool(rng.integers(2))
        case = Case(program, [Perceptron(box, widths, activation, skips) for widths in shapes])
    if seed % 2:
        trained(case.network, program, seed, is_monotone=seed % 4 == 1)
    return case


def trained_case(kind: str, widths: Sequence[int], activation: type[nn.Module], seed: int) -> Case:
    """With three to five objectives. Every other network is monotone, as far as it has learned."""
    program = random_program(kind, 3 + seed % 3, seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        case = Case(program, [Perceptron(program.box(), widths, activation, skips=False)])
    trained(case.network, program, seed, is_monotone=seed % 2 == 0)
    return case
