"""BoTorch's preference exploration (Lin, Astudillo, Frazier and Bakshy, 2022), as a peer.

Models, acquisition functions and optimiser settings are those of BoTorch's tutorial, which runs one
stage of each kind. Here four stages of pairs alternate with four stages of calls. The tutorial's
`batch_limit` only saves memory, and is left out because it costs time.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.acquisition import LearnedObjective, qSimpleRegret
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import PairwiseLaplaceMarginalLogLikelihood, SingleTaskGP
from botorch.models.deterministic import FixedSingleSampleModel
from botorch.models.transforms import Normalize, Standardize
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from experiments.bope_shortcuts import QuickImprovement, QuickPairwiseGP
from solvers.checks import Array

_STAGES = 4
_BATCH = 4
_SOBOL_SHARE = 1 / 3
_OUTCOME_SAMPLES = 32


class Found(NamedTuple):
    best_call: Array  # (n,): the called point with the highest posterior mean utility
    best_guess: Array  # (n,): that mean's maximiser anywhere, which the tutorial reports
    batch_widths: list[float]  # the largest distance within each batch; 0 if it has collapsed


def bope(
    simulate: Callable[[Array], Array],
    first_wins: Callable[[Array, Array], bool],
    size: int,
    calls: int,
    pairs: int,
    seed: int,
) -> Found:
    """`simulate` takes a point of the unit cube (size,); `first_wins` takes two of its outcomes."""
    torch.manual_seed(seed)
    np.random.seed(seed)  # PairwiseGP draws its first utilities from there
    with warnings.catch_warnings(action="ignore"):
        loop = _Loop(simulate, first_wins, size)
        loop.call(_sobol(size, round(_SOBOL_SHARE * calls)))
        batches = np.array_split(np.arange(len(loop.x), calls, _BATCH), _STAGES)
        for stage in batches:
            for _ in range(pairs // _STAGES):
                loop.ask()
            for made in stage:
                loop.experiment(min(_BATCH, calls - int(made)))
        return loop.found()


def _sobol(size: int, count: int) -> Tensor:
    engine = torch.quasirandom.SobolEngine(size, scramble=True)  # type: ignore[no-untyped-call]
    return engine.draw(count, dtype=torch.float64)


def _fitted(model: Any, evidence: Any) -> Any:
    # A model whose fit fails keeps its first hyperparameters, so that the run goes on.
    with contextlib.suppress(ModelFittingError):
        fit_gpytorch_mll(evidence(model.likelihood, model))
    return model.eval()


class _Loop:
    def __init__(
        self,
        simulate: Callable[[Array], Array],
        first_wins: Callable[[Array, Array], bool],
        size: int,
    ) -> None:
        self.simulate = simulate
        self.first_wins = first_wins
        self.size = size
        self.x = torch.empty(0, size, dtype=torch.float64)
        self.z: list[Array] = []
        self.judged: list[Tensor] = []  # outcomes: each winner, and then its loser
        self.widths: list[float] = []
        self.utility: Any = None

    def call(self, points: Tensor) -> None:
        self.x = torch.cat([self.x, points])
        self.z += [self.simulate(point) for point in points.numpy()]
        z = torch.tensor(np.array(self.z))
        model = SingleTaskGP(
            self.x,
            z,
            input_transform=Normalize(self.size),
            outcome_transform=Standardize(z.shape[1]),
        )
        self.outcomes = _fitted(model, ExactMarginalLogLikelihood)

    def ask(self) -> None:
        """One pair of predicted outcomes: at random points first, and then by EUBO."""
        if self.judged:
            draw = FixedSingleSampleModel(self.outcomes)
            worth = AnalyticExpectedUtilityOfBestOption(self.utility, outcome_model=draw)
            pair = draw(self._maximized(worth, 2, sequential=False)).detach()
        else:
            pair = self.outcomes.posterior(_sobol(self.size, 2)).sample()[0]
        self.judged += list(pair if self.first_wins(*pair.numpy()) else pair.flip(0))
        points = torch.stack(self.judged)
        comparisons = torch.arange(len(points)).reshape(-1, 2)
        model = QuickPairwiseGP(points, comparisons, input_transform=Normalize(points.shape[1]))
        self.utility = _fitted(model, PairwiseLaplaceMarginalLogLikelihood)

    def experiment(self, count: int) -> None:
        improvement = QuickImprovement(
            self.outcomes,
            self.x,
            self._sampler(),
            LearnedObjective(self.utility),
            prune_baseline=True,
            incremental=False,  # otherwise a batch can collapse to one point
        )
        points = self._maximized(improvement, count, sequential=True)
        self.widths.append(float(torch.cdist(points, points).max()))
        self.call(points)

    def found(self) -> Found:
        mean = qSimpleRegret(self.outcomes, self._sampler(), LearnedObjective(self.utility))
        with torch.no_grad():
            utilities = self.utility.posterior(self.outcomes.posterior(self.x).mean).mean
        guess = self._maximized(mean, 1, sequential=True)[0]
        return Found(self.x[utilities.argmax()].numpy(), guess.numpy(), self.widths)

    def _sampler(self) -> Any:
        return SobolQMCNormalSampler(torch.Size([_OUTCOME_SAMPLES]))

    def _maximized(self, acquisition: Any, count: int, *, sequential: bool) -> Tensor:
        cube = torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, self.size)
        points: Tensor = optimize_acqf(
            acquisition,
            cube,
            count,
            num_restarts=8,
            raw_samples=64,
            sequential=sequential,
        )[0]
        return points.detach()
