"""`fit` and `compare` beside plain PyTorch loops of the same steps, on one core."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import prefnet
from experiments.common import command_line, print_table, run
from prefnet.data.batch import Batch

SETS, OPTIONS, FEATURES = 7000, 3, 10  # about the size of Swissmetro
BATCH, PASSES = 256, 30
FOLDS, SEEDS = 5, 4
WIDTHS = (16, 32, 64, 128)

adam = partial(torch.optim.Adam, lr=0.003)


def layers(width: int, inputs: int = FEATURES) -> nn.Module:
    hidden = (nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
    return nn.Sequential(*hidden, nn.Linear(width, 1))


class Perceptron(prefnet.Utility):
    def __init__(self, width: int, sizes: Any) -> None:
        super().__init__()
        self.layers = layers(width, sizes.features)

    def forward(self, batch: Batch) -> Tensor:
        return torch.as_tensor(self.layers(batch.features)[..., 0])


def plain_loop(width: int, sets: Tensor, chosen: Tensor) -> nn.Module:
    network = layers(width).to(sets)
    optimizer = adam(network.parameters())
    for _ in range(PASSES):
        for rows in torch.split(torch.randperm(len(sets)), BATCH):
            optimizer.zero_grad()
            torch.autograd.backward(
                functional.cross_entropy(network(sets[rows])[..., 0], chosen[rows])
            )
            optimizer.step()
    return network


def _seconds(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def _medians(sides: dict[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The sides take turns."""
    times = np.median([list(map(_seconds, sides.values())) for _ in range(repeats)], axis=0)
    return dict(zip(sides, times.tolist(), strict=True))


def timed(task: tuple[int, int]) -> dict[str, float]:
    width, repeats = task
    rng = np.random.default_rng(0)
    points = rng.normal(size=(SETS, OPTIONS, FEATURES))
    picks = (np.tanh(points).sum(axis=2) + rng.gumbel(size=(SETS, OPTIONS))).argmax(axis=1)
    data = prefnet.Preferences.choices(points, picks)
    sets, chosen = torch.tensor(points).float(), torch.tensor(picks)
    model = partial(Perceptron, width)
    options: dict[str, Any] = {"trainer": adam, "batch_size": BATCH, "max_iter": PASSES}

    def loops() -> None:
        for _ in range(SEEDS):
            for fold in range(FOLDS):
                is_training = torch.arange(SETS) % FOLDS != fold
                plain_loop(width, sets[is_training], chosen[is_training])

    sides: dict[str, Callable[[], Any]] = {
        "loop": partial(plain_loop, width, sets, chosen),
        "fit": partial(prefnet.fit, data, model, **options),
        "float64 loop": partial(plain_loop, width, sets.double(), chosen),
        "plain module": partial(prefnet.fit, data, layers(width), members=1, **options),
    }
    prefnet.compare(data, [model], 2, trainer=adam, max_iter=1)  # for the imports
    together = partial(prefnet.compare, data, [model], FOLDS, seeds=SEEDS, **options)
    # Short timings scatter more, so they get more turns.
    return _medians(sides, 4 * repeats) | _medians({"loops": loops, "compare": together}, repeats)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--widths", type=int, nargs="+", default=WIDTHS)
    parser.add_argument("--repeats", type=int, default=2, help="of the long timings")
    arguments = parser.parse_args()
    results = run(timed, [(width, arguments.repeats) for width in arguments.widths], arguments)
    rows = [
        [
            width,
            f"{sum(p.numel() for p in layers(width).parameters()):,}",
            own["loop"],
            own["fit"] / own["loop"],
            own["plain module"] / own["loop"],
            own["plain module"] / own["float64 loop"],
            own["loops"],
            own["compare"] / own["loops"],
        ]
        for (width, _), own in results.items()
    ]
    header = ["width", "weights", "one loop, s", "fit of a Utility", "fit of a plain module"]
    header.append("the same, to a float64 loop")
    print_table("Times, and ratios to them", [*header, "twenty loops, s", "compare"], rows)
