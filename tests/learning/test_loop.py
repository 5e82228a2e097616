"""Early stopping, schedulers, the callback, own losses of whole sets, and what is logged."""

import sys

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata
from torch import nn
from torch.nn import functional
from torch.optim import lr_scheduler

from prefnet import Preferences, PrefnetError, fit
from tests.learning.training_cases import Net, Personal, adam, choices, plain

TRAINING, HELD_OUT = choices(300).split(0.5)
Z = np.random.default_rng(0).random((40, 3))
RATED = Preferences.ratings(Z, Z @ [1, 2, 3])


def scalars(tag, folder="log"):
    return [event.value for event in EventAccumulator(folder).Reload().Scalars(tag)]


@pytest.mark.parametrize(
    ("model", "people", "by"),
    [
        (Net, 0, "judgments"),
        (plain, 0, "judgments"),
        (plain, 10, "judgments"),
        (plain, 10, "people"),
        ("mlp", 10, "people"),
    ],
)
def test_patience_keeps_the_weights_that_validated_best(model, people, by):
    training, held_out = choices(300, people).split(0.5, by=by)
    steps = []
    options = {"trainer": adam, "batch_size": 32, "max_iter": 300, "members": 1}
    fitted = fit(training, model, validation=held_out, patience=4, callback=steps.append, **options)
    losses = [step.validation_loss for step in steps]
    assert [step.epoch for step in steps] == list(range(1, len(steps) + 1))
    assert len(steps) < 100
    assert min(losses) < min(losses[-4:])
    assert fitted.score(held_out)["set_log_loss"] == pytest.approx(min(losses), rel=1e-5)
    assert fitted.diagnostics["converged"] or by == "people"


def test_without_patience_validation_only_logs():
    steps = []
    options = {"trainer": adam, "batch_size": 32, "max_iter": 80}
    watched = fit(TRAINING, Net, validation=HELD_OUT, callback=steps.append, **options)
    assert watched.score(HELD_OUT) == fit(TRAINING, Net, **options).score(HELD_OUT)
    assert len(steps) == 80
    assert steps[-1].loss == pytest.approx(watched.score(TRAINING)["set_log_loss"], rel=1e-5)
    stopped = fit(TRAINING, Net, patience=5, **options)  # which holds out its own
    assert stopped.score(HELD_OUT)["set_log_loss"] < steps[-1].validation_loss - 0.02


@pytest.mark.hasty
@pytest.mark.filterwarnings("ignore:Sampling has not settled")
def test_patience_scores_people_by_their_own_numbers():
    training, held_out = choices(900, 30, spread=4).split(0.3)
    steps = []
    fit(training, Personal, validation=held_out, patience=8, callback=steps.append)
    common = fit(training, "logit").score(held_out)["set_log_loss"]
    assert min(step.validation_loss for step in steps) < common - 0.1


@pytest.mark.filterwarnings("ignore:Sampling has not settled")
@pytest.mark.parametrize("model", ["auto", "tastes", "logit", "concave", "mlp", Personal, plain])
@pytest.mark.hasty
def test_the_callback_stops_any_model(model):
    steps = []

    def report(step):
        steps.append(step)
        return step.epoch == 3

    fitted = fit(choices(320, 8), model, callback=report)
    assert [step.epoch for step in steps] == [1, 2, 3]
    assert all(0 < step.loss < 3 and step.validation_loss is None for step in steps)
    assert np.isfinite(fitted.predict(Z)).all()


def test_only_true_stops_and_the_callback_leaves_the_random_numbers_alone():
    options = {"batch_size": 32, "max_iter": 4}
    disturbed = fit(TRAINING, Net, callback=lambda step: len(torch.rand(3)), **options)
    assert disturbed.score(HELD_OUT) == fit(TRAINING, Net, **options).score(HELD_OUT)


SCHEDULERS = {
    "step": (lambda o: lr_scheduler.StepLR(o, 2, 0.5), 1),
    "cosine": (lambda o: lr_scheduler.CosineAnnealingLR(o, 6), 1),
    "cycle of passes": (lambda o: lr_scheduler.OneCycleLR(o, 0.1, total_steps=6), 1),
    "cycle of batches": (lambda o: lr_scheduler.OneCycleLR(o, 0.1, epochs=6, steps_per_epoch=2), 2),
}


@pytest.mark.parametrize("name", SCHEDULERS)
@pytest.mark.parametrize("members", [1, 2])
def test_a_scheduler_gives_the_weights_of_a_plain_loop(name, members):
    """With the same rating in every row, the order of the batches cannot matter."""
    schedule, batches = SCHEDULERS[name]

    def make(parameters):
        optimizer = torch.optim.SGD(parameters, lr=0.1, momentum=0.5)
        return optimizer, schedule(optimizer)

    class Constant(Net):
        def __init__(self, sizes=None):
            nn.Module.__init__(self)
            self.level = nn.Parameter(torch.ones(1))

        def forward(self, batch):
            return self.level.expand(batch.available.shape)

    module = Constant()
    optimizer, scheduler = make(list(module.parameters()))
    for step in range(1, 6 * batches + 1):
        optimizer.zero_grad()
        (module.level.square() / 2).backward()
        optimizer.step()
        if step < 6 * batches:
            scheduler.step()
    data = Preferences.ratings(Z, np.zeros(40))
    options = {"batch_size": 40 // batches, "max_iter": 6, "members": members}
    fitted = fit(data, Constant, trainer=make, **options)
    assert fitted.predict(Z[0]) == pytest.approx(module.level.item(), rel=1e-4)


def test_a_plateau_is_that_of_the_validation_loss():
    def make(parameters):
        optimizer = adam(parameters)
        return optimizer, lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=2)

    fit(TRAINING, Net, trainer=make, batch_size=32, max_iter=25, validation=HELD_OUT, logdir="log")
    optimizer, scheduler = make([nn.Parameter(torch.zeros(1))])
    expected = []
    for loss in scalars("validation/loss")[:25]:
        expected.append(optimizer.param_groups[0]["lr"])
        scheduler.step(loss)
    assert scalars("optimiser/learning_rate") == pytest.approx(expected)
    assert expected[-1] < expected[0]


@pytest.mark.parametrize("model", [Net, plain])
def test_a_loss_sees_whole_sets(model):
    """One that rewards the options that were not chosen learns the opposite taste."""
    sets = [np.random.default_rng(i).random((2 + i % 3, 2)) for i in range(200)]
    data = Preferences.choices(sets, [own.sum(axis=1).argmax() for own in sets])

    def cross_entropy(values, answers):
        return functional.cross_entropy(values, answers.chosen, reduction="none")

    def contrary(values, answers):
        return cross_entropy(torch.where(answers.available, -values, values), answers)

    steps = []
    options = {"trainer": adam, "max_iter": 60, "members": 1}
    fitted = fit(data, model, set_loss=cross_entropy, callback=steps.append, **options)
    assert fitted.score(data)["hit_rate"] > 0.9
    assert steps[-1].loss == pytest.approx(fitted.score(data)["set_log_loss"], abs=0.01)
    assert fit(data, model, set_loss=contrary, **options).score(data)["hit_rate"] < 0.1


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (TRAINING, Net, {"set_loss": lambda v, a: v.sum()}, "one value for each set"),
        (RATED, Net, {"set_loss": lambda v, a: v[:, 0]}, "For ratings, use loss"),
        (TRAINING, Net, {"set_loss": max, "loss": max}, "not both"),
        (TRAINING, Net, {"trainer": lambda p: (adam(p), "cosine")}, "scheduler of its first"),
        (TRAINING, "tastes", {"patience": 3}, "takes no patience"),
        (TRAINING, Net, {"patience": 0}, "patience"),
    ],
)
def test_a_faulty_option_is_refused(data, model, options, message):
    with pytest.raises(PrefnetError, match=message):
        fit(data, model, **options)


@pytest.mark.parametrize("model", [plain, Net])
@pytest.mark.parametrize("rate", [1e6, 30])
def test_a_model_that_diverges_keeps_its_best_weights(model, rate):
    options = {"trainer": lambda p: torch.optim.SGD(p, rate), "max_iter": 80, "logdir": "log"}
    with pytest.warns(UserWarning, match="diverged"):
        fitted = fit(RATED, model, **options)
    assert fitted.score(RATED)["loss"] < 50 * RATED.sets.ratings.var()
    assert fitted.diagnostics["converged"] is False


@pytest.mark.filterwarnings("ignore:Sampling has not settled")
@pytest.mark.parametrize("model", ["tastes", "concave", "attention", Personal])
@pytest.mark.hasty
def test_every_model_logs_comparable_losses_and_its_hyperparameters(model):
    training, held_out = choices(400, 8).split(0.5)
    fitted = fit(training, model, validation=held_out, max_iter=20, seed=7, logdir="log")
    assert len(scalars("training/loss")) == len(scalars("validation/loss")) > 5
    for tag, part in (("training/loss", training), ("validation/loss", held_out)):
        assert scalars(tag)[-1] == pytest.approx(fitted.score(part)["set_log_loss"], rel=1e-4)
    logged = EventAccumulator("log").Reload()
    content = logged.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    about = metadata.parse_session_start_info_plugin_data(content).hparams
    assert about["model"].string_value == getattr(model, "__name__", model)
    assert about["seed"].number_value == 7
    assert ("learning_rate" in about) == (model not in ("tastes", "concave"))
    assert set(logged.Tags()["images"]) == {"part_worths", "value_surface"}
    if "ess" in fitted.diagnostics:
        assert scalars("diagnostics/ess") == [pytest.approx(fitted.diagnostics["ess"])]


def test_a_missing_picture_library_loses_no_model(monkeypatch):
    monkeypatch.setitem(sys.modules, "PIL", None)
    assert fit(RATED, max_iter=9, logdir="log").score(RATED)["rank_correlation"] > 0.9
    assert EventAccumulator("log").Reload().Tags()["tensors"].count("pictures/text_summary") == 1
