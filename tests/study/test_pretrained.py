"""A fitted model as a study's model: its population is the prior of a new person."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import prefnet
from prefnet import Group, Preferences, PrefnetError, Problem, SimulatedDM, StorageError, Study
from prefnet.benchmark import Quality, population, value_function
from prefnet.fitted.newcomer import for_newcomer
from prefnet.methods.pretraining import pretrained
from solvers.methods.rounds import FEEDBACK
from tests.haste import hastened
from tests.helpers import run, write

pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")

NAMES, SENSES = ["speed", "price", "room"], ["max", "min", "max"]
WORST, SPANS = np.array([100.0, 900, 2]), np.array([80.0, -700, 6])
USUAL = np.array([0.7, 0.2, 0.1])
UNLIKE = "unlike the people"


class Tastes(prefnet.Utility):
    latent = 2

    def __init__(self, sizes):
        super().__init__()
        self.weights = nn.Linear(self.latent, sizes.features)

    def forward(self, batch):
        return (batch.features * self.weights(batch.latent)[:, None]).sum(dim=2)


def module(k):
    return nn.Linear(k, 1)


@cache
def fitted(architecture):
    """To simulated people who nearly all want speed."""
    rng = np.random.default_rng(0)
    shares = rng.random((40, 12, 3))
    ratings = (shares @ rng.dirichlet(40 * USUAL, 40)[..., None])[..., 0]
    ratings += rng.normal(0, 0.02, ratings.shape)
    Z, group = (WORST + SPANS * shares).reshape(-1, 3), np.arange(40).repeat(12)
    data = Preferences.ratings(Z, ratings.ravel(), SENSES, group, names=NAMES)
    with hastened():
        return prefnet.fit(data, architecture, max_iter=60 if architecture is Tastes else None)


def rows(count=150):
    points = np.abs(np.random.default_rng(1).normal(size=(count, 3)))
    return WORST + SPANS * points / np.linalg.norm(points, axis=1, keepdims=True)


def table():
    """With its columns in another order than the models'."""
    return Problem.from_points(rows()[:, ::-1], SENSES[::-1], names=NAMES[::-1])


def value_by(weights):
    return lambda z: (z[..., ::-1] - WORST) / SPANS @ weights


def quality(weights, result):
    return Quality(table(), value_by(weights), rows()[:, ::-1])(result.z)


ARCHITECTURES = [Tastes, "tastes", "concave", module]


@pytest.mark.parametrize("architecture", [*ARCHITECTURES, "logit"])
def test_with_no_answer_the_result_is_the_populations_best(architecture):
    assert quality(USUAL, Study(table(), model=fitted(architecture)).finish()) > 99


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_newcomer_has_the_populations_spread(architecture):
    """Speed's share of a person's weights is Beta(28, 12): 0.7, give or take 0.072."""
    problem = Problem.from_points(WORST + SPANS * np.eye(3), SENSES, names=NAMES)
    network = pretrained(for_newcomer(fitted(architecture)), problem, prefnet.ranges(problem))
    weights = network.draw(2000, torch.Generator().manual_seed(0))
    weights[:, network.rank + 1] = -1  # nobody departs
    ends = torch.tensor([[1.0, 0.5, 0.5], [0.0, 0.5, 0.5]]).double().expand(2000, -1, -1)
    shares = -network.evaluate(weights, ends).diff()
    assert float(shares.mean()) == pytest.approx(0.7, abs=0.05)
    assert float(shares.std()) == pytest.approx(0.072, rel=0.35)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_person_unlike_the_population_overrules_it_and_is_told(architecture):
    for weights, is_unlike in ((np.array([0.64, 0.24, 0.12]), False), (USUAL[::-1], True)):
        person = SimulatedDM(value_by(weights), 0.02, habits="rounding=5")
        result = prefnet.solve(table(), person, model=fitted(architecture), rounds=4)
        assert quality(weights, result) > 96
        assert any(UNLIKE in note for note in result.notes) == is_unlike


@pytest.mark.hasty
@pytest.mark.parametrize("feedback", FEEDBACK)
def test_every_kind_of_feedback_resumes_exactly(feedback):
    options = {"model": fitted(Tastes), "feedback": feedback, "rounds": 2, "candidates": 3}
    whole, broken = Study(table(), **options), Study(table(), path="s.json", **options)
    person = SimulatedDM(value_by(USUAL), habits="rounding=5")
    for study in (whole, broken):
        study.limit("price", 850)
        study.importance({"speed": 5})
    run(whole, person)
    while run(broken, person, 1):
        broken = Study.load("s.json", model=Tastes)
    assert broken.result.to_dict() == whole.result.to_dict()
    assert (broken.result.model.predict(rows(5)) == whole.result.model.predict(rows(5))).all()


@pytest.mark.hasty
def test_a_file_holds_the_model_but_not_its_code():
    Study(table(), model=fitted("tastes"), path="built-in.json").ask()
    assert Study.load("built-in.json").finish().z.shape == (3,)
    asked = Study(table(), model=fitted(Tastes), path="own.json").ask()
    assert (Study.load("own.json", model=fitted(Tastes)).ask().options == asked.options).all()
    with pytest.raises(PrefnetError, match="pass it as model="):
        Study.load("own.json")
    with open("built-in.json", encoding="utf-8") as file:
        document = json.load(file)
    document["options"]["model"]["fitted"]["parts"][0]["tensors"]["latent"]["shape"][2] += 1
    with pytest.raises(StorageError, match="damaged"):
        Study.load(write("bad.json", json.dumps(document)))


@pytest.mark.hasty
def test_the_results_model_is_an_ordinary_one():
    problem = Problem.linear(np.diag(SPANS), [[1, 1, 1]], [1], sense=SENSES, names=NAMES)
    person = SimulatedDM(lambda z: z / SPANS @ USUAL, habits="rounding=5")
    model = prefnet.solve(problem, person, model=fitted(Tastes), rounds=2).model
    model.save("mine.json")
    again = prefnet.PreferenceModel.load("mine.json", model=Tastes)
    assert again.predict(np.diag(SPANS)) == pytest.approx(model.predict(np.diag(SPANS)))
    assert prefnet.optimize(problem, again).x == pytest.approx([1, 0, 0], abs=0.1)
    assert Study(problem, model=again).finish().x[0] > 0.8


@pytest.mark.hasty
def test_a_group_shares_one_model():
    group = Group(table(), ["a", "b"], "g.json", model=fitted(Tastes), rounds=1)
    for name in group.people:
        run(group[name], SimulatedDM(value_by(USUAL), habits="rounding=5"))
    assert quality(USUAL, group.result) > 95
    assert Group.load("g.json", model=Tastes).result.label == group.result.label


def test_categories_units_and_blanks_are_matched_by_name():
    rng = np.random.default_rng(0)
    survey = pd.DataFrame({"mass": rng.uniform(1, 3, 600), "power": rng.random(600)})
    survey["brand"] = rng.choice(["ash", "elm", "oak"], 600)
    rating = survey.power - survey.mass + survey.brand.map({"ash": 0, "elm": 0.2, "oak": 0.9})
    survey = survey.assign(rating=rating + rng.normal(0, 0.05, 600), who=np.arange(600) // 20)
    survey["mass"] = [f"{mass} kg" for mass in survey.mass]
    roles = {"maximize": ["power"], "minimize": ["mass"], "categories": ["brand"]}
    with hastened():
        data = Preferences.from_frame(survey, rating="rating", group="who", **roles)
        model = prefnet.fit(data, "tastes")
    shop = {
        "name": ["light elm", "strong elm", "heavy oak", "fair oak", "unknown"],
        "mass": ["1000 g", "2000 g", "2900 g", "1500 g", "2500 g"],
        "power": [0.1, 0.9, 1.0, 0.3, None],
        "brand": ["elm", "elm", "oak", "oak", "elm"],
        "colour": ["red", "red", "blue", "red", "blue"],
    }
    roles["categories"] = ["colour", "brand"]
    problem = Problem.from_table(shop, label="name", missing="keep", **roles)
    assert Study(problem, model=model).finish().label == "fair oak"
    with hastened():
        study = Study(problem, model=model, rounds=1)
        study.tell([50] * len(study.ask().options))
        assert {taste["trait"] for taste in study.result.learned["tastes"]} == {"colour", "brand"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.hasty
def test_a_taste_for_a_brand_is_overruled_only_by_a_person_who_lacks_it(seed):
    rng, brands = np.random.default_rng(0), list("xyz")
    survey = pd.DataFrame(rng.random((600, 2)), columns=["a", "b"])
    survey = survey.assign(brand=rng.choice(brands, 600), who=np.arange(600) // 20)
    angles = rng.uniform(0, np.pi / 2, 45)
    shop = pd.DataFrame({"a": np.cos(angles), "b": np.sin(angles), "brand": brands * 15})

    def values(rows, order):
        return 25 * rows.a + 15 * rows.b + 30 * rows.brand.map(order.index)

    survey["rating"] = values(survey, "xyz") + rng.normal(0, 2, 600)
    roles = {"maximize": ["a", "b"], "categories": ["brand"]}
    data = Preferences.from_frame(survey, rating="rating", group="who", **roles)
    model = prefnet.fit(data, "tastes")
    for order, feedback in (("xyz", "choice"), ("zyx", "ratings")):
        study = Study(Problem.from_table(shop, **roles), seed=seed, model=model, feedback=feedback)
        while (question := study.ask()) is not None:
            own = values(shop, order).to_numpy()[question.x[:, 0].astype(int)]
            study.tell(int(own.argmax()) if feedback == "choice" else 5 * (own / 5).round())
        assert shop.brand[int(study.result.x[0])] == order[-1]
        assert any(UNLIKE in note for note in study.result.notes) == (order == "zyx")


@pytest.mark.hasty
def test_what_is_assumed_about_columns_and_units_is_said():
    Z = np.random.default_rng(0).random((200, 2))
    model = prefnet.fit(
        Preferences.ratings(Z, Z @ [0.7, 0.3], group=np.arange(200) // 20), "tastes"
    )
    near = Study(Problem.from_points([[0.55, 0], [0.5, 1.3]]), model=model).finish()
    assert (near.label, "well outside the training data" in near.notes[0]) == ("row 2", True)
    Study(Problem.from_points([[55, 0], [50, 130]]), model=model, path="s.json")
    far = Study.load("s.json", model=model).finish()
    assert (far.label, "from each objective's worst" in far.notes[0]) == ("row 1", True)
    with pytest.raises(PrefnetError, match='has "f2" as "max"'):
        Study(Problem.from_points([[0.5, 0], [0.6, 1]], ["max", "min"]), model=model)
    with pytest.raises(PrefnetError, match="differs from the one"):
        Study.load("s.json", model=fitted("tastes"))
    unnamed = Study(Problem.from_points(rows(), SENSES), model=fitted("tastes")).finish()
    assert "Columns were matched in order" in unnamed.notes[0]


@pytest.mark.parametrize("way", ["model", "prior", "optimize"])
def test_a_simulated_population_fits_any_units(way):
    """The same front in other units and directions gives the same row."""
    with hastened():
        model = prefnet.fit(population(3, 24, "l2"), "concave")
    shares = (rows() - WORST) / SPANS
    labels = set()
    for problem in (Problem.from_points(shares), Problem.from_points(rows(), SENSES, names=NAMES)):
        if way == "optimize":
            labels.add(prefnet.optimize(problem, model).label)
        else:
            labels.add(Study(problem, **{way: model}).finish().label)
    assert len(labels) == 1
    people = [value_function("l2", Problem.from_points(shares), "uneven", s) for s in range(200)]
    means = np.mean([value(shares) for value in people], axis=0)
    assert means[int(labels.pop().split()[1]) - 1] > np.quantile(means, 0.85)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Problem.from_points(np.eye(3), names=["speed", "cost", "room"]), {}, 'needs "price"'),
        (Problem.from_points(np.eye(3), names=NAMES), {}, 'has "price" as "min"'),
        (
            Problem.from_points(np.eye(4), [*SENSES, "max"], names=[*NAMES, "style"]),
            {},
            'knows nothing of "style"',
        ),
        (table(), {"trainer": "adam"}, "leave out trainer"),
        (table(), {"engine": "ensemble"}, "leave out engine"),
    ],
)
def test_what_does_not_fit_is_refused(problem, options, message):
    with pytest.raises(PrefnetError, match=message):
        Study(problem, model=fitted("tastes"), **options)


@pytest.mark.hasty
def test_a_model_needs_a_population_with_as_many_objectives():
    data = population(2, 3)
    with pytest.raises(PrefnetError, match="fitted apart"):
        Study(Problem.from_points(np.eye(2)), model=prefnet.fit(data, pooling=False, max_iter=1))
    with pytest.raises(PrefnetError, match="trained on 2 objectives, but the problem has 3"):
        Study(table(), model=prefnet.fit(data, max_iter=1))


@pytest.mark.parametrize("way", ["model", "prior"])
def test_one_lucky_rating_does_not_outweigh_the_population(way):
    study = Study(table(), **{way: fitted("tastes")})
    question = study.ask()
    values = 100 * value_by(USUAL)(question.options)
    lucky = np.argsort(values)[len(values) // 2 - 1]
    assert values[lucky] < values.max() - 5
    ratings = 5 * (values / 5).round()
    ratings[lucky] = ratings.max() + 10
    study.tell(ratings.tolist())
    result = study.finish()
    assert quality(USUAL, result) > 95
    assert (study.accept("favourite").z == question.options[lucky]).all()


@pytest.mark.hasty
def test_the_commands_take_a_saved_model_and_say_how_to_go_on_with_it(cli):
    fitted(Tastes).save("m.json")
    pd.DataFrame(rows(), columns=NAMES).to_csv("t.csv", index=False)
    solve = [
        "solve",
        "t.csv",
        "--maximize",
        "speed,room",
        "--minimize",
        "price",
        "--model",
        "m.json",
    ]
    own = ["--architecture", f"{__name__}:Tastes"]
    assert "--architecture module:function" in cli(*solve).err.replace("\n", " ")
    assert "Give one model" in cli(*solve, *own, "-o", "model=concave").err
    stopped = cli(*solve, *own, "--study", "s.json")
    assert f"prefnet resume s.json {' '.join(own)}" in " ".join(stopped.err.split())
    ended = cli("resume", "s.json", *own, "--json", typed=["finish"])
    z = np.array([json.loads(ended.out)["z"][name] for name in NAMES])
    values = (rows() - WORST) / SPANS @ USUAL
    assert (z - WORST) / SPANS @ USUAL > values.max() - 0.05 * np.ptp(values)
