"""A researcher's network in a study: a `Utility`, the engine, and where learning starts."""

import csv

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, Problem, SimulatedDM, Study
from prefnet.models.mlp import MLP
from tests.helpers import run, write
from tests.learning.training_cases import Net, Personal
from tests.study.saved_cases import small_module, wide

ANGLES = np.linspace(0, np.pi / 2, 40)
POINTS = 100 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
TABLE = Problem.from_points(POINTS)
FRAME = pd.DataFrame({"a": POINTS[:, 0], "b": POINTS[:, 1], "brand": ["ash", "elm"] * 20})
BRANDED = Problem.from_table(FRAME, ["a", "b"], categories=["brand"])
WEIGHTS = np.array([0.15, 0.85])  # whose best row lies far from the middle of the front


def share_of_best(z):
    values = POINTS @ WEIGHTS
    return (z @ WEIGHTS - values.min()) / np.ptp(values)


def rate_with_brands(study):
    while (question := study.ask()) is not None:
        is_elm = question.x[:, 0] % 2 == 1
        study.tell((5 * np.round((0.6 * question.options @ WEIGHTS + 30 * is_elm) / 5)).tolist())
    return study.result


class Coded(prefnet.Utility):
    def __init__(self, sizes):
        super().__init__()
        self.numbers = nn.Linear(2, 1)
        self.brands = nn.Embedding(sizes.levels[0], 1)

    def forward(self, batch):
        return (self.numbers(batch.features[..., :2]) + self.brands(batch.codes[..., 0]))[..., 0]


@pytest.mark.parametrize(("model", "engine"), [(Net, "smc"), (Net, "ensemble"), (Personal, "auto")])
@pytest.mark.hasty
def test_a_utility_learns_a_person_and_is_saved(model, engine):
    person = SimulatedDM(lambda z: z @ WEIGHTS, resolution=5)
    run(Study(TABLE, path="s.json", model=model, engine=engine, rounds=2), person, answers=1)
    study = Study.load("s.json", model=model)
    run(study, person)
    assert share_of_best(POINTS[20]) < 0.8 < 0.95 < share_of_best(study.result.z)
    learned = study.result.model
    assert learned.diagnostics["engine"] == engine.replace("auto", "smc")
    learned.save("m.json")
    again = PreferenceModel.load("m.json", model=model)
    assert again.predict(POINTS) == pytest.approx(learned.predict(POINTS))
    modules = [again.trained_module(member=member) for member in range(12)]
    assert {type(module) for module in modules} == {model}
    assert modules[0](again.encode(POINTS)).shape == (40, 1)


@pytest.mark.parametrize("engine", ["smc", "ensemble"])
@pytest.mark.parametrize("model", ["auto", wide, Coded])
def test_every_engine_learns_a_category_whatever_the_networks_size(model, engine):
    options = {"model": model, "engine": engine, "rounds": 3, "members": 4}
    result = rate_with_brands(Study(BRANDED, path="s.json", **options))
    assert result.model.diagnostics["engine"] == engine
    assert result.x[0] % 2 == 1
    assert share_of_best(result.z) > 0.9
    ash, elm = result.model.predict(pd.DataFrame({"a": 70, "b": 70, "brand": ["ash", "elm"]}))
    assert elm > ash + 10
    own = None if model == "auto" else model
    assert Study.load("s.json", model=own).result.model.predict(FRAME).tolist() == pytest.approx(
        result.model.predict(FRAME)
    )


class AgainstTheRest(Net):
    def forward(self, batch):
        values = super().forward(batch)
        return values - values[:, [1]]


class Centred(Net):
    def forward(self, batch):
        return super().forward(
            batch._replace(features=batch.features - batch.features.mean(1, True))
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": MLP}, "set of one, but this Utility's values depend on an option's rivals"),
        ({"model": Centred}, "depend on an option's rivals"),
        ({"model": AgainstTheRest}, "set of one, and this Utility fails on that"),
        ({"engine": "hmc"}, "engine"),
        ({"start": "given"}, "needs a module"),
        ({"model": wide, "start": "warm"}, "start"),
    ],
)
def test_what_a_study_cannot_use_is_refused_at_once(options, message):
    with pytest.raises(PrefnetError, match=message):
        Study(TABLE, **options)


def test_a_fitted_module_is_refused_since_it_takes_other_units():
    fitted = prefnet.fit(Preferences.ratings(POINTS, POINTS @ [3, 1]), nn.Linear(2, 1))
    for module in (fitted.as_module(), nn.Sequential(fitted.as_module())):
        with pytest.raises(PrefnetError, match="takes your own units"):
            Study(TABLE, model=module)


def given(weights):
    module = nn.Linear(2, 1)
    module.weight.data, module.bias.data = 50 * torch.tensor([weights]), torch.tensor([7.0])
    return module


@pytest.mark.parametrize("engine", ["smc", "ensemble"])
@pytest.mark.hasty
def test_given_weights_decide_until_the_answers_overrule_them(engine):
    options = {"model": given([1.0, 0.2]), "start": "given", "engine": engine, "rounds": 3}
    assert Study(TABLE, **options).finish().x[0] == (POINTS @ [1, 0.2]).argmax()
    person = SimulatedDM(lambda z: z @ WEIGHTS, resolution=5)
    run(Study(TABLE, path="s.json", **options), person, answers=1)
    study = Study.load("s.json", model=nn.Linear(2, 1))
    run(study, person)
    assert share_of_best(study.result.z) > 0.95


@pytest.mark.hasty
@pytest.mark.parametrize("seed", range(4))
def test_the_result_says_whenever_its_sampler_has_not_converged(seed):
    person = SimulatedDM(lambda z: z @ WEIGHTS)
    result = prefnet.solve(TABLE, person, seed=seed, model=small_module, engine="smc", rounds=2)
    assert result.model.diagnostics["engine"] == "smc"  # although the ratings are precise
    is_said = any("not fully settled" in note for note in result.notes)
    assert is_said != result.model.diagnostics["converged"]


@pytest.mark.hasty
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_takes_engines_and_starts(cli):
    write("mine.py", "import torch\ndef line(k):\n    return torch.nn.Linear(k, 1)\n")
    grid = 'architectures = "mine:line"\nrounds = 1\nengines = ["smc", "ensemble"]\n'
    assert cli("sweep", write("g.toml", grid + 'starts = ["reset", "given"]')).code == 0
    with open("g.csv") as file:
        rows = list(csv.DictReader(file))
    problem = prefnet.benchmark.random_problem(3, 5, 6, 0)
    value = prefnet.benchmark.value_function("l2", problem, "random", 0)
    for row in rows:
        options = {
            "model": lambda k: nn.Linear(k, 1),
            "engine": row["engine"],
            "start": row["start"],
        }
        trial = prefnet.benchmark.run_trial(problem, value, rounds=1, **options)
        assert float(row["quality"]) == pytest.approx(trial.quality)
    assert len({(row["engine"], row["start"]) for row in rows}) == 4
    assert len({row["quality"] for row in rows}) > 1
