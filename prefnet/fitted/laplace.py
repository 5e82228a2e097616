"""How far a trained network's worths may be off, by the linearised Laplace approximation.

Near its weights the network is linear in them (MacKay, 1992; Immer, Korzepa and Bauer, 2021). The
posterior of that linear model is normal, and the evidence sets its prior's scale. The network's
error is that posterior's spread, together with the network's distance from its mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from prefnet.data.sets import Sets
from prefnet.data.splits import sample_of
from prefnet.fitted.posterior import ChoiceSets, Posterior
from prefnet.fitted.predictor import Predictor
from prefnet.inference.clusters import differ_clearly
from prefnet.inference.hmc import state_at
from prefnet.inference.loss import normal_prior
from prefnet.likelihoods.choices import Choices
from prefnet.models.link import Odds
from prefnet.models.personal import Personal
from solvers.checks import Array

DIRECTIONS = 256  # in the space of the weights, at most
_STEP = 0.01  # of the differences that stand for derivatives, as a share of the prior's spread
_SCALES = np.logspace(-3, 3, 49)  # of the prior, among which the evidence is weighed
_SETS_AT_ONCE = 1024
_TURNS, _SKETCHED = 8, 600  # in which directions are found, and the sets that serve for that
_BACKGROUNDS = 32
_FLAT = 1e-6  # a range of values that is rounding alone
_FLATTEST = 0.6  # that one network for all is, beside a typical person's
_LEAST_CLUSTERS = 3


class LaplaceErrors(NamedTuple):
    factor: Array  # (n, r): the errors at n options are this times r standard normals
    people_differ: bool = False  # by more than a model that they all share allows


class JudgedSets(NamedTuple):
    """Sets of one kind, as the model is offered them, and who judged each."""

    offer: ChoiceSets
    sets: Sets
    person: Array


class _NormalEquations(NamedTuple):
    """The normal equations of the linear model over D directions, for judgments of one kind."""

    information: Array  # (D, D)
    pull: Array  # (D,): the log-likelihood's gradient where the network would be all zeros
    scores: Array  # (s, D): each answer's gradient at the network as it is
    squares: float  # of the ratings; NaN for comparisons


class Linearised:
    """The Laplace approximation of the last part of `predictor`, at the options of `profile`.

    It waits until it is asked.
    """

    def __init__(
        self, predictor: Predictor, judged: list[JudgedSets], profile: ChoiceSets, places: Array
    ) -> None:
        """`places` (n,) says in which attribute each option of the profile is varied."""
        self.judged, self.profile, self.places = judged, profile, places
        # Where the network has numbers for each person, it is taken as the typical person's.
        *others, last = predictor.parts
        self.sampled = None if last.typical is None else predictor.for_typical_person()
        if last.typical is not None:
            centres = torch.unflatten(last.typical, 0, (-1, len(last.weights))).mean(dim=0)
            last = replace(last, latent=centres[:, None], typical=None)
        self.predictor = replace(predictor, parts=(*others, last))
        self._first, self._spread = _first_member(last)

    @cached_property
    @torch.inference_mode(False)
    @torch.no_grad()
    def errors(self) -> LaplaceErrors | None:
        """The worths' errors; None if the values are flat, or not finite near the weights."""
        moved = self._with_weights(self._first + _STEP * self._spread * self._directions())
        parts = [self._sums(moved, own) for own in self.judged]
        values = moved.draws(self.profile)
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
        if not all(np.isfinite(own).all() for own in (slopes, *(p.information for p in parts))):
            return None
        total = _weighed(parts)
        covariance = _posterior_covariance(total)
        centre = slopes @ covariance @ total.pull
        estimate = self._own.estimates(self.profile)
        person = np.concatenate([own.person for own in self.judged])
        people_differ = False
        if self._has_clusters(person):
            people_differ = differ_clearly(total.scores, person, covariance)
            covariance = _clustered(covariance, total.scores, person)
        strengths, axes = np.linalg.eigh(covariance)
        factor = slopes @ (axes * np.sqrt(strengths.clip(min=0)))
        centre, estimate = centre - centre.mean(), estimate - estimate.mean()
        if np.ptp(estimate) < _FLAT * np.abs(self.predictor.height).max():
            return None
        if len(self._first) > DIRECTIONS:
            factor = np.c_[factor, self._among_the_data() - estimate]
        if self.sampled is None:
            return LaplaceErrors(_compressed(np.c_[factor, centre - estimate]), people_differ)
        # One network for all is flatter than a typical person's, which is no error.
        flatness = np.clip(centre @ estimate / (estimate @ estimate), _FLATTEST, 1)
        factor = np.c_[factor, centre / flatness - estimate]
        return LaplaceErrors(_compressed(_beyond(factor, self.sampled.draws(self.profile))))

    def _among_the_data(self) -> Array:
        """Mean values (n,) if the other attributes are those of judged options, and not typical.

        Among many attributes no option is typical in all, and a large network may stray there.
        """
        judged = self.judged[0].offer
        options = judged.options[judged.available]
        options = options[options.isfinite().all(dim=1)]
        is_varied = torch.as_tensor(
            self.places[:, None] == np.arange(options.shape[1]), device=options.device
        )
        found = []
        for others in options[sample_of(len(options), _BACKGROUNDS)]:
            own = self.profile.options.where(is_varied[:, None], others)
            found.append(self._own.estimates(self.profile._replace(options=own)))
        return np.asarray(np.mean(found, axis=0))

    def _with_weights(self, rows: Tensor) -> Predictor:
        """The last part alone, with a draw for each of those `rows` (m, p)."""
        part = self.predictor.parts[-1]
        if isinstance(part.network, Personal):
            part = replace(part, latent=rows[:, None], first_leads=True)
        else:
            part = replace(part, weights=rows, latent=part.latent[:1].expand(len(rows), -1, -1))
        return replace(self.predictor, parts=(part,))

    def _directions(self) -> Tensor:
        """A row of zeros and then orthonormal ones, in units of the prior's spread.

        Of many weights, they span the gradients of random sums of the values that are reported or
        were judged (Halko, Martinsson and Tropp, 2011). No other direction changes those.
        """
        first = self._first
        if len(first) <= DIRECTIONS:
            return torch.eye(len(first) + 1, device=first.device)[:, 1:].to(first)
        generator, gradients = torch.Generator().manual_seed(0), []
        offers = [own.offer.only(sample_of(len(own.person), _SKETCHED)) for own in self.judged]
        for turn in range(_TURNS):

            def random_sums(rows: Tensor, is_reported: bool = turn % 2 == 0) -> Iterator[Tensor]:
                for offer in [self.profile] if is_reported else offers:
                    predictor = self._with_weights(rows)
                    values = (predictor.values_alone if is_reported else predictor.values)(offer)
                    signs = torch.randn(values.draws.shape, generator=generator, device="cpu")
                    yield (values.draws * signs.to(values.draws)).sum(dim=(1, 2))

            gradients.append(state_at(random_sums, first.repeat(DIRECTIONS // _TURNS, 1)).gradient)
        axes: Tensor = torch.linalg.qr((torch.cat(gradients) * self._spread).T).Q.T
        return torch.cat([0 * axes[:1], axes])

    @property
    def _own(self) -> Predictor:
        return replace(self.predictor, parts=self.predictor.parts[-1:])

    def _has_clusters(self, person: Array) -> bool:
        """Whether people answered repeatedly, and the model has no numbers for each of them."""
        has_own = any(p.typical is not None and p.latent.shape[1] > 1 for p in self.predictor.parts)
        return not has_own and _LEAST_CLUSTERS <= len(np.unique(person)) < len(person)

    def _sums(self, moved: Predictor, judged: JudgedSets) -> _NormalEquations:
        found = []
        for start in range(0, len(judged.person), _SETS_AT_ONCE):
            rows = slice(start, start + _SETS_AT_ONCE)
            offer = judged.offer.only(rows)
            values = moved.in_blocks(lambda own: moved.values(own).draws.movedim(0, 2), offer)
            whole, own = (_centres(predictor, offer) for predictor in (self.predictor, self._own))
            slopes = (values[..., 1:] - values[..., :1]) / _STEP
            root, gradient = self._derivatives(judged.sets, rows, offer, whole)
            weighted = (root @ slopes).reshape(-1, slopes.shape[2])
            scores = np.einsum("sj,sjd->sd", gradient, slopes)
            pull = (root @ own[..., None]).ravel() @ weighted + scores.sum(axis=0)
            squares = np.square(gradient + own).sum() if judged.sets.is_rating.all() else np.nan
            found.append(_NormalEquations(weighted.T @ weighted, pull, scores, squares))
        return _added(found)

    def _derivatives(
        self, sets: Sets, rows: slice, offer: ChoiceSets, values: Array
    ) -> tuple[Array, Array]:
        """Each answer's information root (s, r, j) and gradient, by the `values` (s, j)."""
        predictor = self.predictor
        if sets.is_rating.all():
            row = offer.person.cpu().numpy().clip(max=len(predictor.low) - 1)
            targets = (sets.ratings[rows] - predictor.low[row]) / predictor.height[row]
            return np.ones((len(targets), 1, 1)), targets[:, None] - values
        parts = (sets.places[rows], sets.is_ranking[rows], values)
        places, is_ranking, reports = (torch.tensor(own[None], device="cpu") for own in parts)
        choices = Choices.of(Odds(), places, is_ranking, predictor.lapse)
        state = state_at(lambda own: [choices.log_prob(own, own[:, 0, :0]).sum(dim=1)], reports)
        return choices.exact_fisher_root(reports)[0].numpy(), state.gradient[0].numpy()


def _beyond(factor: Array, draws: Array) -> Array:
    """The part of `factor`'s covariance that sampled `draws` (n, d) do not already have."""
    factor, draws = (own - own.mean(axis=0) for own in (factor, draws))
    strengths, axes = np.linalg.eigh(factor @ factor.T - np.cov(draws))
    return np.asarray(axes * np.sqrt(strengths.clip(min=0)))


def _centres(predictor: Predictor, offer: ChoiceSets) -> Array:
    return predictor.in_blocks(lambda own: predictor.values(own).centre, offer)


def _first_member(part: Posterior) -> tuple[Tensor, Tensor]:
    """The first member's weights (p,), and their prior's spread: 0 for running statistics."""
    network = part.network
    if isinstance(network, Personal):
        first, base = part.latent[0, -1], network.base
        spread = normal_prior(base, [network.link])[1].clone()
    else:
        first, base, spread = part.weights[0], network, network.spread.clone()
    spread[base.size - base.tracked : base.size] = 0
    return first, spread.to(first)


def _added(parts: list[_NormalEquations]) -> _NormalEquations:
    information, pull, scores, squares = zip(*parts, strict=True)
    return _NormalEquations(
        np.sum(information, 0), np.sum(pull, 0), np.concatenate(scores), sum(squares)
    )


def _weighed(parts: list[_NormalEquations]) -> _NormalEquations:
    """All kinds together, with the ratings weighed by the noise that the evidence favours."""
    weighed = []
    for part in parts:
        if np.isnan(part.squares):
            weighed.append(part)
            continue
        strengths, axes = np.linalg.eigh(part.information)
        ratios = (_SCALES**2 * 1e3)[:, None]  # of the prior's variance to the noise's
        gains = 1 + ratios * strengths.clip(min=0)
        explained = (ratios * np.square(part.pull @ axes) / gains).sum(axis=1)
        variances = (part.squares - explained).clip(1e-10 * (1 + part.squares)) / len(part.scores)
        evidence = -len(part.scores) * np.log(variances) - np.log(gains).sum(axis=1)
        variance = variances[evidence.argmax()]
        information, pull, scores = (own / variance for own in part[:3])
        weighed.append(_NormalEquations(information, pull, scores, np.nan))
    return _added(weighed)


def _posterior_covariance(sums: _NormalEquations) -> Array:
    """The covariance under the widest prior that the evidence allows, as the best is uncertain."""
    strengths, axes = np.linalg.eigh(sums.information)
    precisions = strengths.clip(min=0) + _SCALES[:, None] ** -2
    fits = np.square(sums.pull @ axes) / precisions
    evidence = (fits - np.log(precisions * _SCALES[:, None] ** 2)).sum(axis=1) / 2
    widest = np.flatnonzero(evidence >= evidence.max() - 1)[-1]
    return np.asarray(axes / precisions[widest] @ axes.T)


def _clustered(covariance: Array, scores: Array, person: Array) -> Array:
    """Add what each person's answers have in common, by a sandwich (Liang and Zeger, 1986)."""
    person = np.unique(person, return_inverse=True)[1]
    centred, people = scores - scores.mean(axis=0), person.max() + 1
    totals = np.zeros((people, scores.shape[1]))
    np.add.at(totals, person, centred)
    excess = totals.T @ totals * people / (people - 1) - centred.T @ centred
    few = (stats.t.ppf(0.9, people - 1) / stats.norm.ppf(0.9)) ** 2
    return np.asarray(few * (covariance + covariance @ excess @ covariance))


def _compressed(factor: Array) -> Array:
    """A factor with the same covariance, and no more columns than that needs."""
    axes, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray((axes * sizes)[:, sizes >= 1e-5 * sizes.max()], dtype=np.float32)
