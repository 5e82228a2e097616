"""The one figure by which training is followed: the mean loss of a judgment."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from prefnet.data.preferences import Preferences
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import ChoiceSets
from prefnet.fitted.predictor import Predictor
from prefnet.likelihoods.own_loss import OwnLoss, checked_losses
from prefnet.likelihoods.terms import likelihood_of
from prefnet.models.link import Odds
from solvers.checks import Array


class Scorer:
    """The mean loss on `data`, of any model with the columns and the people of `model`.

    A comparison costs minus the logarithm of its predicted probability, and a rating its squared
    error, unless the user has their own `loss`. Beside comparisons, ratings are standardised.
    """

    def __init__(self, model: PreferenceModel, data: Preferences, loss: OwnLoss | None) -> None:
        self.loss = loss
        self.parts = [(part, model.offer_of(part)) for part in data.parts]
        like = model.predictor.like
        compared = data.parts[0]
        self.likelihood = None
        if not compared.is_rated:
            sets = compared.sets.only(np.arange(len(compared.person))[None])
            self.likelihood = likelihood_of(sets, Odds(), (0, 1), like, loss, model.predictor.lapse)

    def __call__(self, model: PreferenceModel) -> float:
        losses = [self._losses(model.predictor, part, offer) for part, offer in self.parts]
        return float(np.concatenate(losses).mean())

    def _losses(self, predictor: Predictor, part: Preferences, offer: ChoiceSets) -> Array:
        if not part.is_rated:
            numbers = torch.arange(len(offer.person), device=offer.person.device)
            return predictor.in_blocks(partial(self._of_comparisons, predictor), offer, numbers)
        predicted, ratings = predictor.estimates(offer), part.sets.ratings
        if callable(self.loss):
            return checked_losses(self.loss, torch.tensor(predicted), torch.tensor(ratings)).numpy()
        unit = (ratings.var() or 1.0) if len(self.parts) > 1 else 1.0
        with np.errstate(over="ignore"):
            return np.asarray(np.square(predicted - ratings) / unit)

    def _of_comparisons(self, predictor: Predictor, offer: ChoiceSets, sets: Tensor) -> Tensor:
        assert self.likelihood
        values, logits = predictor.values_and_logits(offer)
        logits = logits if self.loss is None else values[None]
        own = self.likelihood.map(lambda tensor: tensor[:, sets])
        log_probs = own.log_prob(logits, logits[:, 0, :0])
        return math.log(len(logits)) - log_probs.logsumexp(dim=0)
