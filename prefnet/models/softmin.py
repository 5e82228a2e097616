"""Networks that are increasing by construction: a curve for each input, then a soft minimum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from prefnet.models.network import Network

Blocks = Mapping[str, Tensor]


class SoftMinimum(Network):
    """What the increasing networks share. Each is 0 at the nadir and 1 at the ideal.

    Each input passes through a curve. 2k units take positive combinations of the curves, and the
    value is their soft minimum. k of the units start out watching one input each, and the rest all
    inputs. A high temperature makes the value additive, and a low one lets the weakest objective
    decide. The units share one importance for each input, so that a handful of judgments can
    already move them all.
    """

    is_increasing: ClassVar[bool] = True

    def __init__(self, inputs: int) -> None:
        super().__init__(inputs, self.priors(inputs))
        self.reset()

    @staticmethod
    def priors(k: int) -> dict[str, tuple[Tensor, float]]:
        # All but "origin" and "biases" are logarithms, which keeps what they stand for positive.
        return {
            "importance": (torch.zeros(k), 0.7),
            "temperature": (torch.tensor([-2.0]), 1.5),
            "leak": (torch.tensor([-3.0]), 1.5),
            "arcs": (torch.zeros(2 * k, k), 0.2),
            "origin": (torch.tensor([0.8]), 0.4),
            "biases": (torch.zeros(2 * k), 0.05),
            "curvature": (torch.tensor([-1.0]), 1.2),
            "curvatures": (torch.zeros(k), 0.5),
        }

    def lean_additive(self) -> None:
        """Expect a nearly linear value until the data says otherwise.

        That suits judgments of arbitrary options. On a front, only curvature can make a
        compromise the best, so a study keeps the default prior.
        """
        means, spreads = self.blocks(self.mean[None]), self.blocks(self.spread[None])
        changes = {"temperature": (1.5, 2.0), "curvature": (-2.0, 1.2), "curvatures": (0.0, 1.5)}
        for name, (mean, spread) in changes.items():
            means[name].fill_(mean)
            spreads[name].fill_(spread)

    @staticmethod
    def _rates(blocks: Blocks) -> Tensor:
        """How fast each input's returns diminish, (m, k)."""
        return 1e-3 + 20 * torch.sigmoid(blocks["curvature"] + blocks["curvatures"] - 3)

    def _curves(self, blocks: Blocks, inputs: Tensor) -> Tensor:
        """Each input (m, k, n) through its curve, which runs from (0, 0) to (1, 1)."""
        rates = self._rates(blocks)[..., None]
        return torch.expm1((-rates * inputs).clamp(max=100)) / torch.expm1(-rates)

    def _units(self, blocks: Blocks) -> tuple[Tensor, Tensor]:
        """The units' weights (m, 2k, k) and biases (m, 2k, 1), over the temperature."""
        k = self.inputs
        importance = blocks["importance"]
        own = torch.eye(k, dtype=importance.dtype, device=importance.device)
        watching = torch.cat([own, torch.ones_like(own)])
        pattern = torch.addcmul(watching, 1 - watching, blocks["leak"].sigmoid()[..., None])
        relative = importance - importance.mean(dim=1, keepdim=True)
        temperature = 1e-3 + blocks["temperature"].clamp(max=8).exp()
        scales = pattern / (pattern.sum(dim=2, keepdim=True) * temperature[..., None])
        weights = scales * (blocks["arcs"] + relative[:, None]).clamp(-30, 30).exp()
        biases = blocks["biases"] / temperature - blocks["origin"] * weights.sum(dim=2)
        return weights, biases[..., None]

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        blocks = self.blocks(weights)
        return self._soft_minimum(blocks, self._curves(blocks, points.mT))

    def _soft_minimum(self, blocks: Blocks, curves: Tensor) -> Tensor:
        """The values (m, n) of `curves` (m, k, n), scaled to 0 at the nadir and 1 at the ideal."""
        weights, biases = self._units(blocks)
        ends = torch.arange(2, dtype=curves.dtype, device=curves.device)
        curves = torch.cat([ends.expand(*curves.shape[:2], 2), curves], dim=2)
        return soft_minimum(weights, biases, curves)


def soft_minimum(weights: Tensor, biases: Tensor, curves: Tensor) -> Tensor:
    """The units' soft minimum (m, n) of `curves` (m, k, 2 + n). The first two become 0 and 1."""
    negated = torch.baddbmm(biases, weights, curves, beta=-1, alpha=-1)
    # logsumexp would compute the exponentials again for its gradient.
    largest = negated.detach().amax(dim=1)
    values = (negated - largest[:, None]).exp().sum(dim=1).log() + largest
    low, high, others = torch.split(values, [1, 1, values.shape[1] - 2], dim=1)
    return (others - low) / (high - low)


class ConcaveNetwork(SoftMinimum):
    """Increasing and concave for any weights: each input has diminishing returns.

    Args:
        inputs: The number of objectives, each scaled so that 0 is worst and 1 is best.

    Example:
        >>> prefnet.models.ConcaveNetwork(3).reset(5, seed=0)(torch.rand(10, 3)).shape
        torch.Size([5, 10])
    """

    name: ClassVar[str] = "concave"
    is_concave: ClassVar[bool] = True

    def to_cvxpy(self, weights: Tensor, point: Any) -> list[Any]:
        import cvxpy as cp

        blocks = self.blocks(weights.detach().cpu())
        slopes, biases = self._units(blocks)
        biases = biases[..., 0]
        nadir, ideal = (-(-(biases + end * slopes.sum(2))).logsumexp(1) for end in (0, 1))
        rates = self._rates(blocks)
        expressions = []
        for rate, height, slope, bias, low, high in zip(
            *(t.numpy() for t in (rates, -torch.expm1(-rates), slopes, biases, nadir, ideal)),
            strict=True,
        ):
            curves = cp.multiply(1 / height, 1 - cp.exp(cp.multiply(-rate, point)))
            expressions.append(-cp.log_sum_exp(low - bias - slope @ curves) / (high - low))
        return expressions


class MonotoneNetwork(SoftMinimum):
    """Increasing but not concave: each input's curve may be S-shaped, around a target level.

    Args:
        inputs: The number of objectives, each scaled so that 0 is worst and 1 is best.

    Example:
        >>> prefnet.models.MonotoneNetwork(3).reset(5, seed=0)(torch.rand(10, 3)).shape
        torch.Size([5, 10])
    """

    name: ClassVar[str] = "monotone"
    is_increasing: ClassVar[bool] = True

    @staticmethod
    def priors(k: int) -> dict[str, tuple[Tensor, float]]:
        return SoftMinimum.priors(k) | {
            "temperature": (torch.tensor([2.0]), 1.5),
            "target": (torch.tensor([0.5]), 0.15),
            "targets": (torch.zeros(k), 0.15),
            "steepness": (torch.tensor([2.0]), 0.5),
            "steepnesses": (torch.zeros(k), 0.25),
            "share": (torch.tensor([2.5]), 1.5),
            "shares": (torch.zeros(k), 1.0),
        }

    def _curves(self, blocks: Blocks, inputs: Tensor) -> Tensor:
        target = (blocks["target"] + blocks["targets"])[..., None]
        steepness = (blocks["steepness"] + blocks["steepnesses"])[..., None]
        share = (blocks["share"] + blocks["shares"])[..., None]
        target, steepness = target.clamp(-0.2, 1.2), steepness.clamp(-3, 4).exp()
        low, high = torch.sigmoid(-steepness * target), torch.sigmoid(steepness * (1 - target))
        s_shaped = (torch.sigmoid(steepness * (inputs - target)) - low) / (high - low)
        return torch.lerp(super()._curves(blocks, inputs), s_shaped, share.sigmoid())
