"""After RUMnet: Aouad and Désir (2022), Representing random utility choice models.

Small networks stand for samples of what is unobserved about an option and about a person. Each
pair of samples gives a logit, and the model is their mean.
"""

import torch
from torch import nn

import prefnet


def layers(inputs, width, outputs):
    return nn.Sequential(nn.Linear(inputs, width), nn.ELU(), nn.Linear(width, outputs))


class RUMnet(prefnet.Utility):
    def __init__(self, sizes, samples=3, unobserved=4, width=24):
        super().__init__()
        self.shape = (samples, unobserved)
        self.of_option = layers(sizes.features, width, samples * unobserved)
        self.of_person = layers(1 + sizes.covariates, width, samples * unobserved)
        self.option_input = nn.Linear(sizes.features + unobserved, width)
        self.person_input = nn.Linear(1 + sizes.covariates + unobserved, width)
        self.utility = nn.Sequential(nn.ELU(), layers(width, width, 1))

    def with_samples(self, observed, network):
        samples = network(observed).unflatten(-1, self.shape)
        return torch.cat([observed[..., None, :].expand(*samples.shape[:-1], -1), samples], dim=-1)

    def forward(self, batch):
        covariates = nn.functional.pad(batch.covariates, (1, 0), value=1.0)
        options = self.option_input(self.with_samples(batch.features, self.of_option))
        people = self.person_input(self.with_samples(covariates, self.of_person))
        values = self.utility(options[:, :, :, None] + people[:, None, None]).flatten(2)
        if values.shape[1] == 1:  # a rating
            return values.mean(dim=2)
        return values.masked_fill(~batch.available[..., None], -1e9).log_softmax(1).logsumexp(2)
