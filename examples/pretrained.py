"""Pretrain a perceptron on simulated people once, and have it learn a new person in a study."""

import torch
from torch import nn

import prefnet


class Perceptron(prefnet.Utility):
    """Two layers over an option's features and the person's own numbers."""

    latent = 8

    def __init__(self, sizes, width=64):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(sizes.features + self.latent, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, 1),
        )

    def forward(self, batch):
        person = batch.latent[:, None].expand(*batch.available.shape, -1)
        return self.layers(torch.cat([batch.features, person], dim=2))[..., 0]


class Bilinear(prefnet.Utility):
    """The person's numbers weigh features that everybody shares."""

    latent = 8

    def __init__(self, sizes, width=64):
        super().__init__()
        self.features = nn.Sequential(
            nn.Linear(sizes.features, width), nn.SiLU(), nn.Linear(width, self.latent + 1)
        )

    def forward(self, batch):
        features = self.features(batch.features)
        return features[..., 0] + (features[..., 1:] * batch.latent[:, None]).sum(dim=2)


class Gated(prefnet.Utility):
    """The person's numbers scale and shift one hidden layer."""

    latent = 8

    def __init__(self, sizes, width=48):
        super().__init__()
        self.hidden = nn.Linear(sizes.features, width)
        self.gates = nn.Linear(self.latent, 2 * width)
        self.output = nn.Linear(width, 1)

    def forward(self, batch):
        scales, shifts = self.gates(batch.latent)[:, None].chunk(2, dim=2)
        hidden = self.hidden(batch.features) * 2 * scales.sigmoid() + shifts
        return self.output(nn.functional.silu(hidden))[..., 0]


if __name__ == "__main__":
    # A few people make this quick. The default of 3,000 takes about a minute, and learns more.
    people = prefnet.benchmark.population(objectives=3, people=60)
    model = prefnet.fit(people, Perceptron, max_iter=40)
    problem = prefnet.benchmark.paper_example()
    value = prefnet.benchmark.value_function("choquet", problem, "uneven")
    trial = prefnet.benchmark.run_trial(problem, value, model=model, habits="typical", rounds=3)
    print(f"Quality {trial.quality:.1f} after {trial.questions} rounds")
