"""Train one network on many people's ratings, then find each of them a plan and a product.

The people are simulated. To see the training: tensorboard --logdir runs
"""

import numpy as np
import pandas as pd
import torch
from torch import nn

import prefnet

# Forty people rate 25 solar installations each, and differ in how much the price weighs.
rng = np.random.default_rng(0)
thrift = dict(enumerate(rng.uniform(0.3, 1.5, 40)))
survey = pd.DataFrame({"person": np.repeat(list(thrift), 25)})
survey["energy"] = rng.uniform(0, 12, len(survey))  # MWh a year
survey["price"] = rng.uniform(0, 16, len(survey))  # thousands


def liking(options, person_thrift):
    return 9 * np.log1p(options["energy"]) - 2 * person_thrift * options["price"]


survey["rating"] = liking(survey, survey["person"].map(thrift)) + rng.normal(0, 0.5, len(survey))
data = prefnet.Preferences.from_frame(
    survey, rating="rating", group="person", maximize=["energy"], minimize=["price"]
)


class Tastes(prefnet.Utility):
    """Everybody shares the layers, and each person has one number of their own."""

    latent = 1

    def __init__(self, sizes):
        super().__init__()
        self.curves = nn.Sequential(nn.Linear(sizes.features, 24), nn.ReLU(), nn.Linear(24, 2))

    def forward(self, batch):
        common, personal = torch.unbind(self.curves(batch.features), dim=2)
        return common + batch.latent * personal


model = prefnet.fit(data, Tastes, logdir="runs/tastes")

# An integer model: how many of three kinds of panel to put on a roof of 60 m².
plan = prefnet.Problem.linear(
    [[0.25, 0.42, 0.55], [0.22, 0.45, 0.80]],
    A_ub=[[1.7, 1.9, 2.0]],
    b_ub=[60],
    integer=True,
    sense=["max", "min"],
    names=["energy", "price"],
    variables=["basic", "standard", "premium"],
)
plans = prefnet.optimize_all(plan, model, limits={"energy": 1, "price": 16})

# A catalogue of ready-made kits.
kits = pd.DataFrame(
    {
        "kit": ["Balcony", "Shed", "Cottage", "House", "Farm"],
        "energy": [0.8, 2.5, 4.5, 8.0, 11.5],
        "price": [0.9, 2.2, 4.0, 8.0, 14.0],
    }
)
rows = prefnet.optimize_all(prefnet.Problem.from_table(kits, ["energy"], ["price"], "kit"), model)

for person in sorted(thrift, key=thrift.get)[::13]:
    found = plans[person]
    print(f"Thrift {thrift[person]:.1f}: {found.variables}, rated {found.value:.1f};", end=" ")
    print(f"or the {rows[person].label} kit, rated {rows[person].value:.1f}")
