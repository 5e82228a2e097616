"""Your own network, trained by AdamW in mini-batches and then used as a torch module."""

import numpy as np
import torch
from torch import nn

import prefnet

rng = np.random.default_rng(0)
laptops = rng.uniform([500, 5], [2000, 20], (200, 2))  # price, hours of battery
ratings = 40 * np.sqrt(laptops[:, 1]) - laptops[:, 0] / 20 + rng.normal(0, 2, 200)  # simulated
data = prefnet.Preferences.ratings(laptops, ratings, sense=["min", "max"])
training, held_out = data.split(0.25)

network = nn.Sequential(nn.Linear(2, 32), nn.GELU(), nn.Dropout(0.02), nn.Linear(32, 1))
model = prefnet.fit(
    training,
    network,
    trainer=lambda parameters: torch.optim.AdamW(parameters, lr=0.01),
    batch_size=32,
    max_iter=100,
    loss=nn.HuberLoss(reduction="none", delta=5),
)
print(model.score(held_out))

laptop = torch.tensor([1200.0, 12.0], requires_grad=True)
model.as_module()(laptop).backward()
worth_of_an_hour = float(-laptop.grad[1] / laptop.grad[0])
print(f"An hour of battery is worth {worth_of_an_hour:.0f} in price.")
