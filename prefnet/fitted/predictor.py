"""What a fitted model computes, on tensors: values, predictions and choice probabilities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from prefnet.data.encoding import rows_of
from prefnet.fitted.posterior import ChoiceSets, Posterior, Values
from prefnet.likelihoods.choices import Choices
from prefnet.models.link import CHOICE_NOISE, Link, Odds
from prefnet.models.personal import Personal
from solvers.checks import Array

_NUMBERS_AT_ONCE = 2**23
_HIDDEN = 64  # about as many as a network holds for each option


@dataclass(frozen=True)
class Predictor:
    """The values of `parts` add up, and a prediction is `low` + `height` times their sum.

    Those two and `noise` have one entry, or one for each person and then any population.
    """

    parts: tuple[Posterior, ...]
    low: Array
    height: Array
    noise: Array  # of a judgment, on the scale of the predictions
    gives_odds: bool  # whether values are log-odds
    lapse: float  # as in the likelihood that was fitted
    rivals: Tensor | None = None  # (j, k): a typical set, if rivals count

    @property
    def like(self) -> Tensor:
        """A tensor with the device and the precision of predictions."""
        return self.parts[0].network.mean[:0].double()

    def values(self, offer: ChoiceSets) -> Values:
        width = offer.available.shape[1]
        if self.rivals is not None and (added := len(self.rivals) - width) > 0:
            # A network may count on the width of the sets that it was trained on.
            options = functional.pad(offer.options, (0, 0, 0, added))
            available = functional.pad(offer.available, (0, added))
            offer = offer._replace(options=options, available=available)
        found = [part.values(offer) for part in self.parts]
        draws = torch.arange(max(len(own.draws) for own in found), device=self.like.device)
        found = [own._replace(draws=own.draws[draws % len(own.draws)]) for own in found]
        sums = (sum(terms[1:], terms[0]) for terms in zip(*found, strict=True))
        return Values(*(total[..., :width] for total in sums))

    def values_alone(self, offer: ChoiceSets) -> Values:
        """The values of options that each stand alone.

        Where rivals count, each option joins the typical set.

        There it replaces the first option of its categories. Only differences within a set mean
        anything, so its value is its lead over the others, plus theirs in the unchanged set.
        """
        if self.rivals is None:
            return self.values(offer)
        usual = self.rivals.to(self.like).expand(len(offer.person), -1, -1)
        attributes = self.parts[0].encoding.features.attributes
        categories = [place for place, attribute in enumerate(attributes) if attribute.levels]
        unlike = (usual[..., categories] != offer.options[..., categories]).sum(dim=2)
        unlike = unlike + (usual.isnan() != offer.options.isnan()).sum(dim=2)
        is_own = functional.one_hot(unlike.argmin(dim=1), len(self.rivals)).bool()
        full = offer._replace(options=usual, available=torch.ones_like(is_own))
        joined = self.values(full._replace(options=offer.options.where(is_own[..., None], usual)))
        others = (~is_own).double() / (len(self.rivals) - 1)
        lead = is_own.double() - others
        others = others - 1 / len(self.rivals)
        both = zip(joined, self.values(full), strict=True)
        return Values(*((new * lead + old * others).sum(dim=-1, keepdim=True) for new, old in both))

    def _scaled(self, values: Values, person: Tensor) -> Values:
        low = rows_of(self.like.new_tensor(self.low), person[:, None])
        height = rows_of(self.like.new_tensor(self.height), person[:, None])
        return Values(*(low + height * part for part in values))

    def predictions(self, offer: ChoiceSets) -> Values:
        """The predictions for options that each stand alone."""
        return self._scaled(self.values_alone(offer), offer.person)

    def estimates_and_spreads(self, offer: ChoiceSets) -> Tensor:
        """The estimate and its spread (s, 2) for options that each stand alone."""
        draws, estimate, centre = self.predictions(offer)
        variances = (draws - centre).square().sum(dim=0) / max(1, len(draws) - 1)
        return torch.cat([estimate, variances.sqrt()], dim=1)

    def values_and_logits(self, offer: ChoiceSets) -> tuple[Tensor, Tensor]:
        """The mean values (s, j), and each draw's logits (draws, s, j).

        From ratings, a choice is as noisy as a rating.
        """
        is_rated = not self.gives_odds and offer.available.shape[1] > 1
        values = self._each_alone(offer) if is_rated else self.values(offer)
        if self.gives_odds:
            return values.estimate, values.draws
        sharpness = self.like.new_tensor(CHOICE_NOISE * self.height / self.noise.clip(1e-9))
        logits = values.draws * rows_of(sharpness, offer.person[:, None])
        return self._scaled(values, offer.person).estimate, logits

    def estimates_and_probabilities(self, offer: ChoiceSets) -> Tensor:
        """Each option's estimate and its chance of being chosen from its set, (s, j, 2)."""
        estimates, logits = self.values_and_logits(offer)
        places = logits.new_zeros(offer.available.shape).where(offer.available, torch.nan)
        choices = Choices.of(Odds(), places[None], False, self.lapse)
        probabilities = choices.probabilities(logits)[:, :, 0].mean(dim=0) * offer.available
        return torch.stack([estimates, probabilities], dim=2)

    def _each_alone(self, offer: ChoiceSets) -> Values:
        """Value each option as a set of one, which is all that a model of ratings has seen."""
        count, width = offer.available.shape
        options = offer.options.flatten(0, 1)[:, None]
        available = offer.available.new_ones(count * width, 1)
        about = (tensor.repeat_interleave(width, dim=0) for tensor in offer[2:])
        found = self.values(ChoiceSets(options, available, *about))
        return Values(*(part.reshape(*part.shape[:-2], count, width) for part in found))

    @torch.no_grad()
    def in_blocks(self, compute: Callable[..., Tensor], offer: ChoiceSets, *more: Tensor) -> Array:
        """`compute(offer, *more)` (s, ...) for any number of sets, in bounded memory."""
        width = max(offer.available.shape[1], 0 if self.rivals is None else len(self.rivals))
        each = max(len(p.latent) * (_HIDDEN * width + p.network.latent) for p in self.parts)
        size = max(1, _NUMBERS_AT_ONCE // each)
        found = []
        for start in range(0, len(offer.person), size):
            rows = slice(start, start + size)
            found.append(compute(offer.only(rows), *(t[rows] for t in more)).cpu())
        return torch.cat(found).numpy()

    def draws(self, offer: ChoiceSets) -> Array:
        """Each draw's predictions (s, draws) for options that each stand alone."""
        return self.in_blocks(lambda own: self.predictions(own).draws[..., 0].T, offer)

    def estimates(self, offer: ChoiceSets) -> Array:
        """The estimates (s,) for options that each stand alone."""
        return self.in_blocks(lambda own: self.predictions(own).estimate[:, 0], offer)

    def without_link(self) -> Predictor:
        """The predictor of each person's bare network, before any map to ratings or log-odds."""
        first = self.parts[0]
        assert isinstance(first.network, Personal)
        bare = Personal(first.network.base, Link())
        first = replace(first, network=bare, latent=first.latent[..., : bare.latent], scale=1.0)
        return replace(self, parts=(first,), low=np.zeros(1), height=np.ones(1), rivals=None)

    def for_typical_person(self) -> Predictor:
        return replace(self, parts=tuple(part.of_typical_person() for part in self.parts))
