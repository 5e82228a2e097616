"""An interrupted fit goes on, and ends as an unbroken one does."""

import pickle
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.optim import lr_scheduler

from prefnet import PreferenceModel, Preferences, PrefnetError, fit
from tests.learning.training_cases import Net, Noisy, Personal, adam, choices, plain
from tests.processes import FORKS, started

pytestmark = [pytest.mark.hasty, pytest.mark.filterwarnings("ignore:Sampling has not settled")]

ALONE = choices(120)
PANEL, HELD_OUT = choices(400, 8).split(0.2)
Z = np.random.default_rng(0).random((40, 3))
RATED = Preferences.ratings(Z, np.sqrt(Z).sum(axis=1), group=np.arange(40) % 2)


def scheduled(parameters):
    optimizer = adam(parameters)
    warm_up = lr_scheduler.LambdaLR(optimizer, lambda step: np.tanh(1 + step))
    decay = lr_scheduler.MultiStepLR(optimizer, [2, 4])
    return optimizer, lr_scheduler.SequentialLR(optimizer, [warm_up, decay], [3])


def on_plateau(parameters):
    optimizer = torch.optim.SGD([{"params": parameters[:1]}, {"params": parameters[1:]}], 0.5, 0.9)
    return optimizer, lr_scheduler.ReduceLROnPlateau(optimizer, patience=0)


def normalised(inputs):
    return nn.Sequential(nn.Linear(inputs, 4), nn.BatchNorm1d(4), nn.Dropout(0.1), nn.Linear(4, 1))


CALLS = {
    "dropout": (ALONE, Noisy, {"trainer": scheduled, "batch_size": 16, "max_iter": 9}),
    "patience": (PANEL, Noisy, {"trainer": on_plateau, "validation": HELD_OUT, "patience": 3}),
    "untuned": (PANEL, "mlp", {"members": 2}),
    "latent": (PANEL, Personal, {"max_iter": 6}),
    "default": (PANEL, "auto", {"max_iter": 20}),
    "each person": (RATED, "concave", {"max_iter": 12, "members": 2}),
    "statistics": (RATED, normalised, {"trainer": adam, "batch_size": 8, "max_iter": 4}),
    "adam": (ALONE, "monotone", {"trainer": "adam", "max_iter": 8}),
    "lbfgs": (RATED, plain, {"trainer": "lbfgs", "pooling": False, "members": 2, "max_iter": 90}),
    "line search": (ALONE, Net, {"trainer": "lbfgs", "max_iter": 5}),
    "conjugate": (ALONE, Net, {"trainer": "polak-ribiere", "max_iter": 5}),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupted_fit_ends_as_an_unbroken_one(name, set_effort):
    set_effort(quick_write=0)  # as on a slow disk
    data, model, options = CALLS[name]
    unbroken = []
    expected = fit(data, model, callback=unbroken.append, **options).to_data()
    steps = []
    breaks = {1, len(unbroken) // 2, len(unbroken) - 1}

    def interrupt(step):
        steps.append(step)
        if step.epoch in breaks:
            raise KeyboardInterrupt

    for _ in breaks:
        with pytest.raises(KeyboardInterrupt):
            fit(data, model, callback=interrupt, checkpoint="run.ckpt", **options)
    for _ in range(2):  # the second time, it has nothing left to do
        resumed = fit(data, model, callback=interrupt, checkpoint="run.ckpt", **options)
        assert resumed.to_data() == expected
        assert steps == unbroken


LONG = {"trainer": scheduled, "batch_size": 16, "max_iter": 24, "validation": HELD_OUT}


def train(pipe):
    def report(step):
        pipe.send(step.epoch)

    fit(PANEL, Noisy, callback=report, checkpoint="run.ckpt", logdir="log", **LONG).save("m.json")


def test_a_run_killed_at_random_moments_ends_with_the_same_weights():
    rng = np.random.default_rng(0)
    firsts = []
    for is_killed in (True, True, True, False):
        epochs, sender = FORKS.Pipe(duplex=False)
        with sender:
            process = started(train, sender)
        firsts.append(epochs.recv())
        if is_killed:
            for _ in range(rng.integers(2, 5)):
                epochs.recv()
            time.sleep(rng.uniform(0, 0.03))
            process.kill()
        process.join()
    assert 1 == firsts[0] < firsts[-1]
    unbroken = fit(PANEL, Noisy, logdir="unbroken", **LONG)
    assert (
        PreferenceModel.load("m.json", model=Noisy).to_data()["parts"]
        == unbroken.to_data()["parts"]
    )
    for tag in ("validation/loss", "optimiser/learning_rate"):
        ours, theirs = (EventAccumulator(f).Reload().Scalars(tag) for f in ("log", "unbroken"))
        assert [(e.step, e.value) for e in ours] == [(e.step, e.value) for e in theirs]


def test_a_run_goes_on_if_it_is_given_more_passes_or_no_longer_stopped():
    options = {"batch_size": 16, "checkpoint": "run.ckpt"}
    expected = [fit(ALONE, Noisy, batch_size=16, max_iter=n).predict(Z).tolist() for n in (2, 4, 7)]
    for _ in range(2):
        stopped = fit(ALONE, Noisy, max_iter=4, callback=lambda step: step.epoch >= 2, **options)
        assert stopped.predict(Z).tolist() == expected[0]
    assert fit(ALONE, Noisy, max_iter=4, **options).predict(Z).tolist() == expected[1]
    assert fit(ALONE, Noisy, max_iter=7, **options).predict(Z).tolist() == expected[2]


class Squashed(Noisy):
    def forward(self, batch):
        return super().forward(batch).tanh()


class Clamped(Noisy):
    def forward(self, batch):
        return super().forward(batch._replace(features=batch.features.clamp(-2, 2)))


class Shaken(Noisy):
    def forward(self, batch):
        return nn.functional.dropout(super().forward(batch), 0.5, self.training)


class Cautious(Noisy):
    def __init__(self, sizes):
        super().__init__(sizes)
        nn.init.normal_(self.layers[0].weight, std=0.01)


for edited in (Squashed, Clamped, Shaken, Cautious):
    edited.__name__ = "Noisy"


def decaying(parameters, rate=0.9):
    optimizer = adam(parameters)
    return optimizer, lr_scheduler.LambdaLR(optimizer, lambda step: rate**step)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": choices(120, seed=1)}, "other data"),
        ({"validation": HELD_OUT}, "other data"),
        ({"model": "mlp"}, "another model"),
        ({"model": lambda sizes: Noisy(sizes, 0.5)}, "another model"),
        *(
            ({"model": own}, "computes other values")
            for own in (Squashed, Clamped, Shaken, Cautious)
        ),
        ({"trainer": lambda p: decaying(p, 0.5)}, "another trainer"),
        ({"trainer": lambda p: torch.optim.Adam(p, 0.5)}, "another trainer"),
        ({"trainer": scheduled}, "another trainer"),
        ({"loss": torch.sub}, "another loss"),
        ({"seed": 1}, "another seed"),
        ({"max_iter": 2}, "another max_iter"),
    ],
)
def test_a_checkpoint_of_another_call_is_refused_and_kept(change, message):
    call = {
        "data": ALONE,
        "model": Noisy,
        "trainer": decaying,
        "max_iter": 3,
        "checkpoint": "run.ckpt",
    }
    fit(**call)
    content = Path("run.ckpt").read_bytes()
    with pytest.raises(PrefnetError, match=f"run.ckpt was made with .*{message}"):
        fit(**call | change)
    assert Path("run.ckpt").read_bytes() == content


def test_a_new_instance_of_the_same_module_is_the_same_model():
    first, again = (fit(ALONE, plain(3), max_iter=3, checkpoint="run.ckpt") for _ in range(2))
    assert first.predict(Z).tolist() == again.predict(Z).tolist()


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_foreign_or_damaged_file_is_refused_and_runs_no_code():
    fit(ALONE, Net, max_iter=2, checkpoint="run.ckpt")
    good = Path("run.ckpt").read_bytes()
    torch.save({"format": "prefnet-checkpoint", "stages": Trap()}, "trap.ckpt")
    weights = torch.load("run.ckpt")["stages"][0]["run"]["trainer"]["own"]["weights"]
    altered = good.replace(weights.numpy().tobytes(), (2 * weights).numpy().tobytes())
    for content in (
        Path("trap.ckpt").read_bytes(),
        pickle.dumps(Trap()),
        good[:-99],
        altered,
        b"a,b",
    ):
        Path("run.ckpt").write_bytes(content)
        with pytest.raises(PrefnetError, match="not a prefnet checkpoint, or is damaged"):
            fit(ALONE, Net, max_iter=2, checkpoint="run.ckpt")
        assert Path("run.ckpt").read_bytes() == content
    assert not Path("sprung").exists()
