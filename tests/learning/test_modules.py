"""Any torch module trains, and a saved one predicts as it did."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, fit
from prefnet.models.network import Network

Z = np.random.default_rng(0).random((40, 3))
RATED = Preferences.ratings(Z, Z @ [1, 2, 3])


def adamw(parameters):
    return torch.optim.AdamW(parameters, lr=0.02)


class Tokens(nn.Module):
    """Each objective as a token for `mix`."""

    def __init__(self, mix, call):
        super().__init__()
        self.embed, self.mix, self.call = nn.Parameter(torch.randn(3, 4)), mix, call
        self.out = nn.Linear(12, 1)

    def forward(self, x):
        tokens = x.reshape(-1, 3, 1) * self.embed
        return self.out((tokens + self.call(self.mix, tokens)).flatten(1)).reshape(x.shape[:-1])


class Features(nn.Module):
    def __init__(self, keep, power=1):
        super().__init__()
        keep(self, "basis", torch.randn(3, 8))
        self.register_buffer("mask", torch.tensor([0.0] * 7 + [-torch.inf]))
        self.out, self.power = nn.Linear(8, 1), power

    def forward(self, x):
        self.latest = (x**self.power @ self.basis + self.mask).sigmoid()
        return self.out(self.latest).squeeze()


class Applying(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


class Squared(prefnet.models.ConcaveNetwork):
    def evaluate(self, weights, points):
        return super().evaluate(weights, points) ** 2


class Cubed(prefnet.models.FFANN):
    def evaluate(self, weights, points):
        return super().evaluate(weights, points) ** 3


class Negated(prefnet.models.FFANN):
    def forward(self, points):
        return 1 - super().forward(points)


def around(*layers, first=None):
    return nn.Sequential(first or nn.Linear(3, 4), *layers, nn.Linear(4, 1))


def used_twice():
    shared = nn.Linear(4, 4)
    return around(shared, nn.Tanh(), shared, nn.Tanh())


def tied():
    first, second = nn.Linear(4, 4), nn.Linear(4, 4)
    second.weight = first.weight
    return around(first, nn.Tanh(), second)


def old_weight_norm():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return around(nn.Tanh(), first=nn.utils.weight_norm(nn.Linear(3, 4)))


MODULES = {
    "attention": lambda: Tokens(
        nn.MultiheadAttention(4, 2, batch_first=True),
        lambda mix, t: mix(t, t, t, need_weights=False)[0],
    ),
    "transformer": lambda: Tokens(
        nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), lambda mix, t: mix(t)
    ),
    "attention across rows": lambda: around(nn.TransformerEncoderLayer(4, 2, 8)),
    "recurrent": lambda: Tokens(nn.LSTM(4, 4, batch_first=True), lambda mix, t: mix(t)[0]),
    "branching": lambda: around(Applying(lambda x: x.tanh() if x.abs().max() < 99 else x)),
    "used twice": used_twice,
    "tied": tied,
    "in place": lambda: nn.Sequential(nn.ELU(inplace=True), around(nn.Tanh())),
    "old weight_norm": old_weight_norm,
    "weight_norm": lambda: around(first=nn.utils.parametrizations.weight_norm(nn.Linear(3, 4))),
    "spectral_norm": lambda: around(first=nn.utils.parametrizations.spectral_norm(nn.Linear(3, 4))),
    "batch norm": lambda: around(nn.BatchNorm1d(4), nn.Tanh(), nn.Dropout(0.05)),
    "lazy": lambda: around(nn.Tanh(), first=nn.LazyLinear(4)),
    "float32": lambda: nn.Sequential(Applying(lambda x: x.float()), around(nn.Tanh())),
    "unsaved buffer": lambda: Features(lambda *a: nn.Module.register_buffer(*a, persistent=False)),
    "plain tensor": lambda: Features(setattr),
    "subclass": lambda: Squared(3),
    "subclass with a shortcut": lambda: Cubed(3, temperature=1),
    "subclass with a forward": lambda: Negated(3, temperature=1),
}


@pytest.mark.filterwarnings("ignore:The model (has layers|looks across)")
@pytest.mark.parametrize("trainer", [None, adamw])
@pytest.mark.parametrize("name", MODULES)
def test_a_module_trains_and_is_saved_whole(name, trainer):
    torch.manual_seed(0)
    passes = 30 if trainer is None else 300
    model = fit(RATED, MODULES[name](), trainer=trainer, members=2, max_iter=passes)
    assert model.score(RATED)["rank_correlation"] > 0.85
    assert model.predict(Z[:1]) == pytest.approx(model.predict(Z)[:1], rel=1e-4)
    model.save("m.json")
    loaded = PreferenceModel.load("m.json", model=MODULES[name]())
    assert loaded.predict(Z) == pytest.approx(model.predict(Z))
    assert loaded.as_module()(torch.tensor(Z)).tolist() == pytest.approx(model.predict(Z))


def test_a_module_that_computes_something_else_is_refused():
    fit(RATED, Features(setattr), max_iter=2).save("own.json")
    with pytest.raises(PrefnetError, match="differs"):
        PreferenceModel.load("own.json", model=Features(setattr, power=2))
    model = fit(RATED, Squared(3), max_iter=2)
    model.save("subclass.json")
    for given, message in (
        (None, "pass it as model="),
        (prefnet.models.ConcaveNetwork(3), "differs"),
    ):
        with pytest.raises(PrefnetError, match=message):
            PreferenceModel.load("subclass.json", model=given)
    with pytest.raises(PrefnetError, match="Only the concave"):
        model.to_cvxpy([1, 2, 3])


def test_a_module_that_is_always_random_is_refused():
    with pytest.raises(PrefnetError, match="random values"):
        fit(RATED, around(Applying(lambda x: nn.functional.dropout(x, training=True))))


@pytest.mark.parametrize("layer", [nn.Dropout(0.1), nn.BatchNorm1d(4)])
def test_a_full_batch_trainer_says_that_it_keeps_evaluation_mode(layer):
    with pytest.warns(UserWarning, match="Dropout or BatchNorm.*torch optimiser"):
        fit(RATED, around(layer), max_iter=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(RATED, around(layer), trainer=adamw, max_iter=1)
        fit(RATED, around(nn.Tanh()), max_iter=1)


def test_a_person_with_no_rows_is_left_out():
    data = Preferences.ratings(Z[:12], Z[:12].sum(1), group=np.repeat(range(4), 3))
    held_out = data.split(0.3)[1]
    assert len(held_out.people) < 4
    assert np.isfinite(fit(held_out, max_iter=2).predict(Z)).all()


def test_a_frame_is_read_by_its_column_names():
    frame = pd.DataFrame(Z, columns=["a", "b", "c"])
    model = fit(Preferences.ratings(frame, frame.a, names=list(frame)))
    assert model.predict(frame[["c", "b", "a"]]) == pytest.approx(frame.a, abs=0.02)
    with pytest.raises(PrefnetError, match='no column "b"'):
        model.predict(frame.rename(columns={"b": "d"}))


class Captured(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(3, 1)
        self.score = lambda x: self.layer(x)

    def forward(self, x):
        return self.score(x)


class Recomputed(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = around(nn.Tanh())

    def forward(self, x):
        return checkpoint(self.layers, x, use_reentrant=False)


class Reversed(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return x.tanh()

    @staticmethod
    def backward(context, gradient):
        return -gradient


FAULTY = {
    "lambda": (Captured, "through a lambda"),
    "checkpoint": (Recomputed, "torch.utils.checkpoint"),
    "detach": (
        lambda: around(Applying(torch.detach)),
        '"(module.)?0.weight".*would not be trained',
    ),
    "backward": (lambda: around(Applying(Reversed.apply)), "would not be trained"),
    "rows": (lambda: around(Applying(lambda x: x - x.mean(dim=0))), "Utility"),
}
WITH_FREE = Preferences.from_frame(
    dict(zip("abcd", [*Z.T, Z @ [1, 2, 3]], strict=True)), rating="d", free=list("abc")
)


@pytest.mark.parametrize("use", ["each person", "shared", "study"])
@pytest.mark.parametrize("name", FAULTY)
def test_a_module_that_would_train_wrongly_is_refused(name, use):
    make, message = FAULTY[name]
    module = make()
    calls = {
        "each person": lambda: fit(RATED, module),
        "shared": lambda: fit(WITH_FREE, module),
        "study": lambda: prefnet.Study(prefnet.Problem.from_points(Z), model=module).ask(),
    }
    with pytest.raises(PrefnetError, match=message):
        calls[use]()
    assert all(parameter.grad is None for parameter in module.parameters())


@pytest.mark.filterwarnings("ignore:The model's gradient")
def test_a_straight_through_estimator_trains():
    rounded = Applying(lambda x: x + ((4 * x).round() / 4 - x).detach())
    model = fit(RATED, around(rounded), trainer=adamw, members=1, max_iter=200)
    assert model.score(RATED)["rank_correlation"] > 0.7


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.hasty
def test_everything_works_where_gradients_are_switched_off(mode):
    goals = [lambda x, aim=aim: -(x - aim).square().sum() for aim in (0.3, 0.5, 0.7)]
    problem = prefnet.Problem.from_functions(goals, [(0, 1)] * 4)
    person = prefnet.SimulatedDM(lambda z: z.sum(axis=-1), resolution=5)

    def results():
        torch.manual_seed(0)
        module = around(nn.Tanh())
        fit(WITH_FREE, module, max_iter=5).save("m.json")
        loaded = PreferenceModel.load("m.json", model=module)
        study = prefnet.solve(problem, person, rounds=1, candidates=3, max_iter=2, model=module)
        return [*loaded.predict(Z), *fit(RATED, max_iter=5).predict(Z), *study.z]

    with mode():
        assert prefnet.ranges(problem).ideal == pytest.approx([0, 0, 0], abs=1e-8)
        found = results()
    assert found == pytest.approx(results())


class InTraining(nn.Module):
    """`layers`, through `change` in training mode."""

    def __init__(self, change):
        super().__init__()
        self.layers, self.out = nn.Sequential(nn.Linear(3, 4), nn.Tanh()), nn.Linear(4, 1)
        self.change = change
        self.steps = 0

    def forward(self, x):
        return self.out(self.change(self, x) if self.training else self.layers(x))


def warming_up(module, x):
    module.steps += 1
    return module.layers(x) * min(1, module.steps / 100)


def hooked():
    module = around()
    module[0].weight.register_hook(torch.zeros_like)
    return module


@pytest.mark.parametrize("data", [RATED, WITH_FREE])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: InTraining(lambda m, x: checkpoint(m.layers, x, use_reentrant=False)),
            "checkpoint",
        ),
        (lambda: InTraining(lambda m, x: m.layers(x).detach()), "would not be trained"),
        (lambda: InTraining(warming_up), 'steps" as it trains'),
        (hooked, "hook on its gradient"),
    ],
)
def test_a_fault_of_training_mode_is_refused(data, make, message):
    with pytest.raises(PrefnetError, match=message):
        fit(data, make(), trainer=adamw)


class Rooted(nn.Module):
    def __init__(self):
        super().__init__()
        self.squares = nn.Parameter(torch.full((3,), 0.05))

    def forward(self, x):
        return x @ self.squares.sqrt()


def test_starting_weights_stay_in_their_domain():
    assert fit(RATED, Rooted()).score(RATED)["rank_correlation"] > 0.9


def test_weights_start_with_the_fixed_tensors_that_they_were_made_for():
    class Cancelling(prefnet.Utility):
        def __init__(self, sizes):
            super().__init__()
            self.register_buffer("first", torch.randn(sizes.features))
            self.trained = nn.Parameter(self.first.clone())

        def forward(self, batch):
            return batch.features @ (self.trained - self.first)

    model = fit(RATED, Cancelling, trainer=lambda p: torch.optim.SGD(p, 0), max_iter=1, seed=3)
    assert np.ptp(model.predict(Z)) == 0


def test_any_increasing_network_gets_a_learned_scale_for_its_ratings():
    """With many objectives, no rated option is near the nadir's 0 or the ideal's 1."""

    class Average(Network):
        is_increasing = True

        def __init__(self, inputs):
            super().__init__(inputs, {"importance": (torch.zeros(inputs), 1.0)})

        def evaluate(self, weights, points):
            return (points @ weights.softmax(dim=1)[..., None])[..., 0]

    rng = np.random.default_rng(0)
    (known, new), weights = rng.random((2, 80, 8)), rng.dirichlet(np.full(8, 5))
    model = fit(Preferences.ratings(known, known @ weights), Average)
    assert np.std(model.predict(new) - new @ weights) < 0.1 * np.std(new @ weights)
